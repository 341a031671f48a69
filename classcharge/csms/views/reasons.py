"""Why a connector has the limit that it has, in plain words."""

import math
from typing import Literal

from classcharge.controller.regulator import ConnectorStatus, Regulator
from classcharge.csms.chargers.registry import ChargerRegistry
from classcharge.csms.chargers.state import LiveCharger, LiveConnector
from classcharge.csms.control.limits import Limits
from classcharge.csms.store import Store
from classcharge.csms.transactions.occupancy import REFUSED_TOKEN
from classcharge.csms.views.cards import CardText
from classcharge.csms.views.holders import Holders
from classcharge.csms.views.shapes import Shape

_CARD_S = 120
"""A card that is shown this long before a car is plugged in is taken to be that car's."""
_FRESH_S = 300
_UNUSED_A = 2.0
_BY_PLAN = ("plan", "plan_wait", "queue", "passed_on", "newcomer")
_ALL_ROOM = 0.9
_ROUNDED_KW = 0.5


class Reason(Shape):
    code: str
    text: CardText
    """In plain words, which may change between releases."""


_TEXTS = {
    "idle": "No session is running.",
    "plan_wait": "Waiting: the plan charges this car later, when energy is cheaper or others have been served.",
    "plan": "Charging as planned.",
    "now": "Charging at once, as asked.",
    "passed_on": "Charging with power that other cars leave unused.",
    "newcomer": "Just arrived, and charging with the room that the plan has left.",
    "queue": "Waiting for its turn: the power planned for now is in use.",
    "short_charge": "Getting a short charge, which keeps the car awake.",
    "wake_up": "Getting a short charge after a long wait, which keeps the car awake.",
    "never_pause": "Held at the minimum current, because this car is not to be paused again.",
    "standing": "Charging at the current that is always reserved for this charger.",
    "write_budget": "Keeping its limit, to spare the charger's flash memory.",
    "paused": "Paused by an operator.",
    "capped": "Held by a limit that was set for this connector.",
    "car_limit": "Charging as fast as the car takes.",
    "full": "The car takes no more: it is full, or waits on a timer of its own.",
    "unauthorised": "Waiting for a card or a remote start.",
    "offered": "Offered the minimum current, which this charger needs to start a session.",
    "grid": "Held back: the grid connection has no more room.",
    "circuit": "Held back: circuit {detail} has no more room.",
    "import_limit": "Held back: the import is limited to {detail} kW for now.",
    "dimmed": "Held back: the grid operator limits charging to {detail} kW from the grid for now.",
    "kept_free": "Held back: {detail}.",
    "not_installed": "The charger is listed as not installed. Nothing is kept free for it until it connects.",
    "pause_waiting": "A pause was asked for, but the charger has not confirmed it, so the car may still charge.",
    "card_refused": "A card was refused here: {detail}.",
    "unlisted": "Switched off: the site does not list this connector. Raise the charger's number of connectors.",
    "never_connected": "The charger has never connected, so its full current is kept free.",
    "switched_off": "An operator has said that the charger is switched off, so nothing is kept free for it.",
    "foreign_profiles": "The charger may hold another system's profiles, so its full current is kept free.",
    "offline": "The charger is offline. It keeps its last limit until that expires, and then its fallback current.",
    "setting_up": "The charger is being set up.",
    "faulted": "The charger reports a fault: {detail}.",
    "unavailable": "The connector is out of service.",
    "released": "An operator has taken it out of control, so its full current is kept free.",
    "ignores_limits": "It draws more than its limit, so what it really draws is kept free.",
    "refuses_limits": "The charger does not accept its limit ({detail}), so the last one may still be in force.",
    "token_refused": "The token was refused.",
    "external_limit": "Held by a limit that the charger got from elsewhere ({detail}).",
    "starting": "The session has just begun.",
    "store_down": "Waiting: no limit is raised while the store cannot record it.",
    "making_room": "About to get more, as soon as other connectors have come down.",
}


class Reasons:
    def __init__(self, registry: ChargerRegistry, regulator: Regulator, store: Store) -> None:
        self._registry, self._regulator, self._store = registry, regulator, store
        self._holders = Holders(registry, regulator)
        self._planned: tuple[object, float] = None, 0.0
        """A plan, and the power that it gives to cars."""

    def of(self, charger: LiveCharger, connector: LiveConnector, control: ConnectorStatus | None, now: float) -> Reason:
        if control is None:
            code, detail = "not_installed" if charger.awaited else "unlisted", ""
        else:
            code, detail = _trouble(charger, connector, control, now) or self._allocation(
                charger, connector, control, now
            )
        text = _TEXTS[code].format(detail=detail)
        if code in ("offline", "refuses_limits") and _awaits_pause(charger, connector, control):
            text = f"{text} {_TEXTS['pause_waiting']}"
        return Reason(code=code, text=text)

    def _allocation(
        self, charger: LiveCharger, connector: LiveConnector, control: ConnectorStatus, now: float
    ) -> tuple[str, str]:
        if control.assigned_a and not control.limit_a:
            return ("making_room" if self._store.healthy else "store_down"), ""
        if control.reason == "paused" and control.limit_a != 0:
            return "pause_waiting", ""
        if control.reason in ("grid", "circuit", "capped") and _takes_less(connector, control, now):
            return "car_limit", ""
        if control.reason == "capped" and control.caps_a:
            source = min(control.caps_a, key=control.caps_a.__getitem__)
            if source.startswith(Limits.EXTERNAL):
                return "external_limit", source.removeprefix(Limits.EXTERNAL)
        if control.reason in ("grid", "circuit"):
            return self._no_room(control, now) or (control.reason, control.reason_detail)
        is_short = control.assigned_a < charger.settings.max_current_a and not _takes_less(connector, control, now)
        cause = self._no_room(control, now) if control.reason in _BY_PLAN and is_short else None
        # A grid operator's limit can leave less than any car can use.
        unusable_kw = charger.settings.min_current_a * control.kw_per_a if cause and cause[0] == "dimmed" else 0.0
        return cause if cause and self._plan_takes_all_room(unusable_kw) else (control.reason, control.reason_detail)

    def _plan_takes_all_room(self, unusable_kw: float) -> bool:
        status = self._regulator.status
        if self._planned[0] is not status.plan:
            self._planned = status.plan, sum(status.plan.charge_kw.values())
        return self._planned[1] >= min(_ALL_ROOM * status.cars_room_kw - _ROUNDED_KW, status.cars_room_kw - unusable_kw)

    def _no_room(self, control: ConnectorStatus, now: float) -> tuple[str, str] | None:
        """The cause, where that is not just other cars."""
        circuit_id = control.reason_detail.rpartition(" ")[0] if control.reason == "circuit" else None
        if holders := self._holders.on(circuit_id, now):
            place = "the grid connection" if circuit_id is None else f"circuit {circuit_id}"
            return "kept_free", f"room on {place} is kept free for {holders}"
        if circuit_id is not None:
            return None
        status = self._regulator.status
        if status.dimmed_room_kw <= status.cars_room_kw + _ROUNDED_KW:
            return "dimmed", f"{status.dimmed_kw:g}"
        is_limited = status.limit_kw < self._registry.site.premises.grid_limit_kw
        return ("import_limit", f"{status.limit_kw:g}") if is_limited else None


def change_of(
    charger: LiveCharger, connector: LiveConnector, control: ConnectorStatus | None
) -> Literal["done", "waiting", "failed"]:
    """A small raise is not worth a write, so a car that has some current is not waiting."""
    if control is None or connector.session is None:
        return "done"
    most_a = min([0.0] if connector.session.mode == "paused" else [math.inf, *control.caps_a.values()])
    is_above = most_a < math.inf and (control.limit_a is None or control.limit_a > most_a or control.ignores_limits)
    # Offline, a limit that has run out is followed by the fallback current.
    is_unsure = most_a < math.inf and not charger.connected and bool(control.limit_a or connector.power_kw)
    if not (is_above or is_unsure or (control.assigned_a and not control.limit_a)):
        return "done"
    return "failed" if charger.connected and (control.failures or control.ignores_limits) else "waiting"


def _awaits_pause(charger: LiveCharger, connector: LiveConnector, control: ConnectorStatus | None) -> bool:
    is_paused = connector.session is not None and connector.session.mode == "paused"
    return is_paused and change_of(charger, connector, control) != "done"


def _refused_card(charger: LiveCharger, connector: LiveConnector, now: float) -> str:
    """Says which and why, if the charger's last card was refused and may have been meant for this connector."""
    card, session = charger.refused_token, connector.session
    if card is None or (session is not None and session.token is not None):
        return ""
    relevant_since = (now if connector.status == "available" else connector.status_heard_at) - _CARD_S
    return card.detail if card.at > relevant_since else ""


def _takes_less(connector: LiveConnector, control: ConnectorStatus, now: float) -> bool:
    """Its car has been measured well below a limit that it has had time to follow."""
    drawn_a = max(connector.current_a or (0.0,))
    is_steady = connector.sampled_at > control.followed_at and now - connector.sampled_at < _FRESH_S
    return is_steady and 0 < drawn_a < (control.limit_a or 0.0) - _UNUSED_A


def _trouble(
    charger: LiveCharger, connector: LiveConnector, control: ConnectorStatus, now: float
) -> tuple[str, str] | None:
    status = charger.status_of(connector)
    card = _refused_card(charger, connector, now)
    troubles = (
        ("switched_off", control.switched_off, ""),
        ("never_connected", not charger.connected and charger.dialect is None, ""),
        ("offline", not charger.connected, ""),
        ("setting_up", not charger.ready, ""),
        ("faulted", status == "faulted", charger.error_of(connector) or charger.error or "no detail given"),
        ("unavailable", status == "unavailable", ""),
        ("card_refused", card, card),
        ("released", control.released, ""),
        ("ignores_limits", control.ignores_limits, ""),
        ("refuses_limits", control.failures > 1, control.refusal or "no answer"),
        ("foreign_profiles", control.foreign, ""),
        ("token_refused", REFUSED_TOKEN in control.caps_a, ""),
    )
    return next(((code, detail) for code, holds, detail in troubles if holds), None)
