"""For every route, by its name: the permission that it needs, and what the audit log calls it."""

from dataclasses import KW_ONLY, dataclass

from classcharge.csms.web.auth.roles import Permission


@dataclass(frozen=True, slots=True)
class Rule:
    permission: Permission | None
    """None asks for no credentials."""
    action: str = ""
    """As in "limit/limited the import[ to {limit_kw} kW]": both forms of the verb, then the rest.

    A field is a part of the path or a key of the body. What stands in brackets is left out if its field is missing.
    Every role is shown these fields, except those with "token" or "card" in their names.
    """
    _: KW_ONLY
    upload: bool = False
    """The body is a file."""
    secret: bool = False
    """Of the body, only the fields of `action` are recorded."""
    audited: bool = False
    """It is recorded even though it is a GET."""


UNLISTED = Rule("administer")
"""For a route that is missing here."""
_PUBLIC, _LOOK = Rule(None), Rule("look")
_AT = "{charger_id}/{connector_id}"
_IMPORTED = "[: {added} added][, {changed} changed]"

RULES: dict[str, Rule] = {
    # Pages, and logging in
    "console": _PUBLIC,
    "driver_page": _PUBLIC,
    "/static": _PUBLIC,
    "log_in": Rule(None, "log/logged in[ as {name}]", secret=True),
    "get_login": _LOOK,
    "log_out": Rule("look", "log/logged out"),
    "change_own_password": Rule("look", "change/changed their own password", secret=True),
    "openapi": _LOOK,
    "metrics": _LOOK,
    # People
    "list_audit": _LOOK,
    "list_users": Rule("administer", "list/listed the users"),
    "add_user": Rule("administer", "add/added a user[ named {name}][ as {role}]", secret=True),
    "change_user": Rule("administer", "change/changed the user {name}[: {changes}]", secret=True),
    "remove_user": Rule("administer", "remove/removed the user {name}"),
    "list_keys": Rule("administer", "list/listed the API keys"),
    "add_key": Rule("administer", "make/made an API key[ named {name}][ as {role}]", secret=True),
    "revoke_key": Rule("administer", "revoke/revoked the API key {name}"),
    # The site
    "get_status": _LOOK,
    "get_setup": _LOOK,
    "get_timeline": _LOOK,
    "get_saving": _LOOK,
    "get_observation": _LOOK,
    "stream_events": _LOOK,
    "list_alarms": _LOOK,
    "list_past_alarms": _LOOK,
    "acknowledge_alarm": Rule("operate", "acknowledge/acknowledged the alarm {alarm_id}"),
    "list_circuits": _LOOK,
    "put_circuit": Rule("operate", "set/set circuit {circuit_id}[ to {limit_a} A]"),
    "remove_circuit": Rule("operate", "remove/removed circuit {circuit_id}"),
    "get_wiring_check": _LOOK,
    "start_wiring_check": Rule("operate", "start/started the wiring check[ of {charger_id}]"),
    "cancel_wiring_check": Rule("operate", "cancel/cancelled the wiring check"),
    # Limits on the import
    "set_import_limit": Rule("operate", "limit/limited the import[ to {limit_kw} kW][ for {duration_s} s]"),
    "lift_import_limit": Rule("operate", "lift/lifted the import limit"),
    "list_announced_limits": _LOOK,
    "announce_limit": Rule("operate", "announce/announced an import limit[ of {limit_kw} kW][ from {starts_at}]"),
    "withdraw_announced_limit": Rule("operate", "withdraw/withdrew the import limit announced for {starts_at}"),
    "set_grid_operator_signal": Rule("operate", "set/set the grid operator's signal[ (dimmed: {dimmed})]"),
    "list_dimming_events": _LOOK,
    "list_dimmed_power": _LOOK,
    "export_dimming_events": _LOOK,
    "export_dimmed_power": _LOOK,
    # Backends
    "list_upstream_links": _LOOK,
    "get_upstream_link": _LOOK,
    "list_upstream_frames": _LOOK,
    "list_upstream_queue": _LOOK,
    "retry_upstream": Rule("operate", "send/sent the refused messages of {charger_id} to its backend again"),
    "discard_upstream_messages": Rule("operate", "discard/discarded messages of {charger_id} for its backend"),
    "set_upstream_password": Rule("administer", "set/set the password of {charger_id} at its backend", secret=True),
    # Chargers
    "list_chargers": _LOOK,
    "get_charger": _LOOK,
    "list_frames": _LOOK,
    "list_disabled_chargers": _LOOK,
    "list_unknown_chargers": _LOOK,
    "adopt_charger": Rule("operate", "add/added a charger[ named {id}]"),
    "change_charger": Rule("operate", "change/changed the settings of {charger_id}"),
    "remove_charger": Rule("operate", "remove/removed the charger {charger_id}"),
    "declare_switched_off": Rule("operate", "declare/declared {charger_id} switched off"),
    "dismiss_unknown_charger": Rule("operate", "dismiss/dismissed the unknown charger {charger_id}"),
    "clear_own_profiles": Rule("operate", "clear/cleared the site's own profiles on {charger_id}"),
    "rotate_password": Rule("operate", "give/gave {charger_id} a new password"),
    # Connectors
    "change_session": Rule("operate", f"change/changed the session on {_AT}[ to the mode {{mode}}]"),
    "set_connector_limit": Rule("operate", f"limit/limited the current of {_AT}"),
    "lift_connector_limit": Rule("operate", f"lift/lifted the limit on {_AT}"),
    "clear_profiles": Rule("operate", f"clear/cleared the profiles of {_AT}"),
    "retake_connector": Rule("operate", f"take/took {_AT} under control again"),
    # Remote operations
    "list_operations": _LOOK,
    "remote_start": Rule("operate", "start/started a session on {charger_id}[ with the token {token}]"),
    "remote_stop": Rule("operate", "stop/stopped a session on {charger_id}"),
    "reset": Rule("operate", "restart/restarted {charger_id}"),
    "unlock": Rule("operate", "release/released a cable on {charger_id}"),
    "set_availability": Rule("operate", "set/set the availability of {charger_id}[ (available: {available})]"),
    "get_configuration": Rule("operate", "read/read the configuration of {charger_id}"),
    "change_configuration": Rule("operate", "change/changed the configuration of {charger_id}[: {key}]"),
    "trigger": Rule("operate", "ask/asked {charger_id} for a message[: {message}]"),
    "clear_cache": Rule("operate", "clear/cleared the authorization cache of {charger_id}"),
    "get_local_list_version": Rule("operate", "read/read the version of the local list of {charger_id}"),
    "send_local_list": Rule("operate", "send/sent {charger_id} a local list"),
    "reserve": Rule("operate", "reserve/reserved {charger_id}[ for the token {token}]"),
    "cancel_reservation": Rule("operate", "cancel/cancelled a reservation on {charger_id}"),
    "update_firmware": Rule("administer", "order/ordered a firmware update of {charger_id}"),
    "get_log": Rule("operate", "ask/asked {charger_id} to upload its log"),
    "get_profiles": Rule("operate", "read/read the profiles of {charger_id}"),
    "get_composite_schedule": Rule("operate", "read/read the schedule of {charger_id}"),
    "data_transfer": Rule("operate", "send/sent {charger_id} a vendor's message"),
    "raw": Rule("administer", "send/sent {charger_id} a raw call[: {action}]"),
    # Sessions
    "list_sessions": _LOOK,
    "get_session": _LOOK,
    "export_sessions": _LOOK,
    "list_totals": _LOOK,
    "export_totals": _LOOK,
    "list_flags": _LOOK,
    # A signed reading names its card, and cannot be changed without breaking the signature.
    "export_signed_readings": Rule("operate", "export/exported signed readings"),
    "export_signed_readings_of_session": Rule("operate", "export/exported the signed readings of session {session_id}"),
    # The books
    "list_prices": _LOOK,
    "add_price": Rule("bill", "add/added a price[ for the group {group}][ from {valid_from}]"),
    "remove_price": Rule("bill", "remove/removed the price {price_id}"),
    "list_months": _LOOK,
    "get_month": _LOOK,
    "list_month_lines": _LOOK,
    "export_statement_csv": _LOOK,
    "export_statement_xlsx": _LOOK,
    "print_statement": _LOOK,
    "export_month_totals_csv": _LOOK,
    "export_month_totals_xlsx": _LOOK,
    "close_month": Rule("bill", "close/closed the month {month}"),
    "get_session_bill": _LOOK,
    "correct_session": Rule("bill", "correct/corrected the bill of session {session_id}"),
    # Tokens
    "list_tokens": _LOOK,
    "list_refused_tokens": _LOOK,
    "put_token": Rule("operate", "save/saved the token {token_id}[ for {label}][ as {status}]"),
    "remove_token": Rule("operate", "remove/removed the token {token_id}"),
    "import_tokens": Rule("operate", f"import/imported tokens{_IMPORTED}", upload=True),
    # Drivers
    "list_drivers": _LOOK,
    "list_groups": _LOOK,
    "get_driver": _LOOK,
    "add_driver": Rule("operate", "add/added a driver[ named {name}]"),
    "change_driver": Rule("operate", "change/changed the driver {driver_id}"),
    "remove_driver": Rule("operate", "remove/removed the driver {driver_id}"),
    "give_card": Rule("operate", "give/gave the driver {driver_id} a card[: {card}]"),
    "take_card_back": Rule("operate", "take/took the card {card} back from the driver {driver_id}"),
    "import_drivers": Rule("operate", f"import/imported drivers{_IMPORTED}", upload=True),
    # Privacy
    "export_driver": Rule("administer", "export/exported the data of driver {driver_id}", audited=True),
    "erase_driver": Rule("administer", "erase/erased a driver"),
    "erase_token": Rule("administer", "erase/erased a card"),
    # The driver's page
    "list_driver_codes": _LOOK,
    "draw_qr_code": _LOOK,
    "make_driver_link": Rule("operate", "make/made a driver's link[ for the token {token}][ for session {session_id}]"),
    "revoke_driver_passes": Rule("operate", "revoke/revoked all drivers' passes"),
    "check_pass": _PUBLIC,
    "get_account": _PUBLIC,
    "get_bay": _PUBLIC,
    "claim_pass": Rule(None, "open/opened a session on the driver's page with a card's number", secret=True),
    "change_own_session": Rule(None, "change/changed a session on the driver's page"),
}
