"""What an operator can do about each kind of alarm. `{charger}` stands for the charger that it is about."""

_SWITCH_OFF = "If it has no power, say so on its page in the console, or run: classcharge switched-off {charger}"
_ITS_MANUAL = "Look the message up in the charger's manual."

ADVICE = {
    "ageing_failed": "Free the disk, or start Redis. It is tried again every hour.",
    "archiving_failed": "Close that month, or look at privacy.archive_dir and its disk. It is tried again every hour.",
    "battery_conflict": "Stop the other controller or mend the setting, or give the battery read_only = true.",
    "battery_short": (
        "Look for another controller or a limit in its own settings. If it is only slow, set its ramp_kw_per_s."
    ),
    "broker_down": "Start the broker, or correct mqtt.url and its credentials.",
    "car_asleep": "Have it plugged in again. If that recurs, set never_pause for the charger.",
    "car_waiting": "Look at the other alarms on its circuits. If there are none, have the car plugged in again.",
    "charger_fault": f"{_ITS_MANUAL} If the fault stays after a reset, call the installer.",
    "charger_offline": f"Look at its supply and its network. {_SWITCH_OFF}",
    "charger_refused": "Correct its password, certificate or OCPP version, in the charger or here.",
    "circuit_at_risk": "Connect those chargers. Or switch them off, and say so on their pages in the console.",
    "circuit_overload": "Lower the chargers in their own settings, or in the site's present load management.",
    "clock_stepped": "Have NTP set the clock before `serve` starts.",
    "device_stale": "Look at the device and its network, and at its topic or registers in the site file.",
    "dimming_contact": "Look at the device that reads the contact, at its network, and at [grid_operator].",
    "dimming_exceeded": "Switch off what cannot be lowered, and keep the record: classcharge grid-operator events",
    "duplicate_id": "Give one of the two chargers another id.",
    "energy_mismatch": "Compare the charger's own display with the session. If it labels kWh as Wh, set energy_scale.",
    "erasure_unfinished": "Free the disk, or start Redis. It is tried again every minute.",
    "event": _ITS_MANUAL,
    "feed": "Run `classcharge prices` on the site file, and correct the source that it names.",
    "firmware": "Check the file's address and signature, and send the update again.",
    "foreign_profiles": (
        "Remove them in its own settings. If it holds none, set check_profiles = false in its dialect."
    ),
    "ignores_limits": "Switch it off if its circuit is at risk, and run `classcharge bench-test` on it.",
    "import_over_limit": "Look at chargers that are offline or ignore limits, at other loads, and at the meter's sign.",
    "internal_error": "Report it, with the log.",
    "local_list": "Switch on the local authorization list in its own settings, or remove blocked tokens that are old.",
    "log": "Check that the charger can reach the address for the upload, and ask again.",
    "meter_implausible": "Correct the meter's sign or scale, restart it, or list the PV system.",
    "need_unmet": "Give that car priority, or tell its driver.",
    "never_connected": "Connect it. If it is not installed yet, disable it on its page in the console.",
    "nodes_differ": "Give all nodes the same site file, and reload.",
    "phase_over_limit": "Move other loads to another phase, or correct phase_limit_a.",
    "policy_fallback": "Raise control.solver_timeout_s, or report it with the log.",
    "profiles_left": "See that something else protects the circuits, and then run: classcharge clear-own-profiles",
    "refuses_limits": "Switch on smart charging, or control by the backend, in its own settings.",
    "reload_failed": "Run `classcharge check --serve` on the site file, correct it, and reload.",
    "reservation_held": f"Connect it. {_SWITCH_OFF}",
    "security": "Inspect the charger for damage, and fetch its security log.",
    "still_pending": "Restart it. If that recurs, switch ocpp.pending_until_set_up off.",
    "stopped_by_pause": "Set never_pause for the charger. If the car does not start again, its driver must start anew.",
    "store_down": "Free the disk, or start Redis.",
    "store_lost_data": "Check the latest changes and sessions. For a damaged value, run `classcharge salvage`.",
    "unlisted_connector": "Raise the number of connectors of {charger}.",
    "upstream_away": "Look at the backend, at this host's way to it, and at upstream.url and its credentials.",
    "upstream_thinned": "Check that session at the backend. Have the charger repeat fewer meter values at the end.",
    "upstream_undelivered": (
        "Read them under Upstream in the console. Have the backend take them and retry, or bill by hand and discard."
    ),
    "webhook_failed": "Look at the webhook's address in [http], and at the service behind it.",
    "withholds_current": "Look for a schedule or load management in its own settings, and at the unit in its dialect.",
    "wrong_clock": "Set its time source to the central system or to NTP, or correct its timezone.",
}


def advice_for(kind: str, subject: str) -> str:
    return ADVICE.get(kind, _ITS_MANUAL).format(charger=subject.rpartition("/")[0] or subject)
