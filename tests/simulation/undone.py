"""Ways to take one safeguard out of the central system, and the rules that must then break. The simulation is told
nothing of them: it has to come upon the fault in its random stories.
"""

from contextlib import ExitStack, contextmanager
from unittest.mock import patch

from classcharge.controller.allocation.allocator import Allocator
from classcharge.controller.regulator.dispatch import Dispatcher
from classcharge.controller.regulator.plausibility import MeterCheck
from classcharge.controller.safety import carry_over, gate
from classcharge.csms.contract.commands import ClearMatching, ClearProfiles
from classcharge.csms.control.host_clock import HostClock
from classcharge.csms.foreign_profiles import ForeignProfiles
from classcharge.csms.ocpp import station
from classcharge.csms.store import opening
from classcharge.csms.store.mark import Mark
from classcharge.csms.transactions.occupancy import Occupancy
from classcharge.csms.upstream import message_queue
from classcharge.csms.upstream.state import PassedCharger
from tests.simulation.story import story_of

_CIRCUITS = ("rule 1", "rule 2")
_after_edit, _edited, _status_changed = gate.after_edit, carry_over._edited, Occupancy.status_changed


def _new_rating_is_believed(before, outlet, wiring):
    if before.outlet.max_a == outlet.max_a:
        return _edited(before, outlet, wiring)
    return before._replace(outlet=outlet, edited=None, listed=True).forgotten()


def _unlisted_is_forgotten(known, wiring):
    return (envelope for envelope in _after_edit(known, wiring) if envelope.listed)


def _status_ends_the_transaction(self, charger, connector, event):
    session = connector.session
    _status_changed(self, charger, connector, event)
    if session and not connector.session and connector.listed:
        self._regulator.cars.end_transaction(connector.name, session.transaction_id, self._clock.now())


def _assumed_is_agreed(self, name, limit, now):
    self._update(name, now, limits=(*self[name].limits, limit._replace(assumed=False)))


async def _twenty_levels_are_cleared(self, charger):
    if self._is_foreign(charger):
        await self._until(lambda: all(connector.status for connector in charger.connectors.values()), 2)
        in_use = any(connector.status != "available" for connector in charger.connectors.values())
        levels = range(1, min(20, charger.max_stack_level or 0) + 1)
        await self._send(charger, *[ClearMatching(stack_level=n) for n in levels] if in_use else [ClearProfiles()])
        self._set_foreign(charger, False)


def _without_a_mark(folder, site_id):
    (folder / f"{site_id}.mark").unlink(missing_ok=True)
    return Mark(folder, site_id)


async def _nothing_is_stored(store):
    return {}


SAFEGUARDS = {
    "an edited rating is not evidence": ([(carry_over, "_edited", _new_rating_is_believed)], _CIRCUITS),
    "a removed charger stays reserved": ([(gate, "after_edit", _unlisted_is_forgotten)], _CIRCUITS),
    "a status is not evidence": ([(Occupancy, "status_changed", _status_ends_the_transaction)], _CIRCUITS),
    "a reservation is no entitlement": ([(gate.Gate, "assume", _assumed_is_agreed)], _CIRCUITS),
    "foreign profiles are all cleared": ([(ForeignProfiles, "_run", _twenty_levels_are_cleared)], _CIRCUITS),
    "a step of the clock is noticed": ([(HostClock, "now", lambda self: self._clock.now())], _CIRCUITS),
    "an impossible meter is distrusted": ([(MeterCheck, "see", lambda *_: None)], ("rule 3",)),
    "lost writes are noticed": ([(opening, "Mark", _without_a_mark)], (*_CIRCUITS, "rule 5")),
    "part of a share is offered": ([(Dispatcher, "_part", lambda *_: None)], ("rule 6",)),
    "a promise comes before a priority": ([(Allocator, "_give_due", lambda *_: None)], ("guarantee",)),
    "a backend's messages are stored": ([(message_queue.QUEUE, "read", _nothing_is_stored)], ("upstream",)),
    "a backend's profiles stay here": (
        [(PassedCharger, "observes_only", True), (station, "check_no_profile", lambda *_: None)],
        (*_CIRCUITS, "upstream"),
    ),
}


@contextmanager
def undone(safeguard):
    with ExitStack() as stack:
        for owner, name, stand_in in SAFEGUARDS[safeguard][0]:
            stack.enter_context(patch.object(owner, name, stand_in))
        yield


def failing_seeds(safeguard, seeds, played):
    """Those that break one of the safeguard's rules once it is taken out, each with its verdict."""
    for seed in seeds:
        with undone(safeguard):
            verdict = played(story_of(seed))
        if verdict.rule in SAFEGUARDS[safeguard][1]:
            yield seed, verdict
