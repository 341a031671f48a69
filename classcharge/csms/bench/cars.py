"""Gets a car onto a connector and charging, and the other cars out of the way."""

from collections.abc import Sequence
from contextlib import suppress

from classcharge.controller.readings import exceeds
from classcharge.csms.bench.ammeter import START_S, Reaction, draws
from classcharge.csms.bench.options import NoVerdictError, RefusedProfileError, SkippedError
from classcharge.csms.bench.rig import FAR_S, Rig
from classcharge.csms.contract.commands import RemoteStart

_OWN_START_S = 15
_UNPLUG_S = 30


async def plug_in(rig: Rig) -> None:
    """Asks for a car, unless a transaction shows that one is there."""
    connector = rig.connector
    if connector.transaction_id is not None or connector.stopped_since(0):
        return
    if not await rig.operator.do("plug-in", connector.id):
        rig.say(f"Waiting for a car at connector {connector.id}.")


async def unplug_others(rig: Rig) -> None:
    """Asks for the cars on the other tested connectors to be unplugged. With nobody to do it, they stay."""
    known = rig.backend.known_connectors
    used = [other.connector.id for other in rig.others if not known.is_empty(other.connector.id)]
    unplugged = [connector_id for connector_id in used if await rig.operator.do("unplug", connector_id)]
    await rig.until(lambda: all(map(known.is_empty, unplugged)), _UNPLUG_S)


def spare_neighbours(rig: Rig) -> None:
    """An outage is of the whole charger. A reboot ends every TxProfile, and a faulty charger drops all its limits."""
    if risk := rig.backend.known_connectors.at_risk(rig.connector.id):
        raise SkippedError(f"{risk}, and an outage could lift another car's limit. Repeat this with no other car")


async def prepare_outage(rig: Rig) -> None:
    """Raises SkippedError if another car stays."""
    await unplug_others(rig)
    spare_neighbours(rig)


async def start_transaction(rig: Rig) -> bool:
    """Leaves time for the charger's own start, or a card, before it asks for one. True if it had to ask."""
    options, connector, round_s = rig.options, rig.connector, min(60, rig.options.wait_s)

    def authorized() -> bool:
        return rig.backend.is_authorized(connector)

    if rig.starts_on_current and connector.transaction_id is None:
        await rig.set_default(options.low_a)
    if await rig.until(authorized, _OWN_START_S):
        return False
    deadline, offered = rig.clock.now() + options.wait_s, rig.starts_on_current
    rig.say("Asking the charger to start. If it does not, show it any card.")
    while rig.clock.now() < deadline:
        result = await rig.send(RemoteStart(token=options.token, connector_id=connector.id))
        had_car = connector.status not in (None, "available")
        if result.outcome == "refused" and connector.transaction_id is not None:
            return False  # It was authorized before the bench came.
        if await rig.until(authorized, round_s) or connector.transaction_id is not None:
            return True
        if had_car and result.outcome == "accepted" and not offered:
            offered = True
            if await _starts_when_offered(rig):
                return True
    raise NoVerdictError(f"no transaction began in {options.wait_s:g} s; the remote start got {result.detail}")


async def charge_at(rig: Rig, amperes: float) -> Reaction:
    """Brings the car to draw within a limit, if need be by sending it twice."""
    await start_transaction(rig)
    for _ in range(2):
        since = await rig.grant(amperes)
        change = await rig.ammeter.follow(since, lambda a: draws(a) and not exceeds(a, amperes), due_s=START_S)
        if change.followed:
            return change
    raise NoVerdictError(f"the car could not be brought to {amperes:g} A first: it draws {change.last_a:.1f} A")


async def take_back_grants(rigs: Sequence[Rig]) -> None:
    """Leaves the cars time to stop. What cannot be taken back goes on counting in the gate."""
    stopping_s = 0.0
    for rig in rigs:
        latest = {each.profile.purpose: each.profile for each in rig.accepted}
        for purpose in ("default", "transaction"):
            if rig.backend.ready and purpose in latest and any(amperes for _, amperes in latest[purpose].periods):
                with suppress(NoVerdictError, RefusedProfileError):
                    await (rig.set_default(0) if purpose == "default" else rig.pause())
                if rig.connector.transaction_id is not None:
                    stopping_s = max(stopping_s, rig.reaction_s)
    if stopping_s:
        await rigs[0].clock.sleep(stopping_s)


async def _starts_when_offered(rig: Rig) -> bool:
    """For a charger that does not tell its start point."""
    await rig.set_default(rig.options.low_a)
    if await rig.until(lambda: rig.connector.transaction_id, START_S):
        rig.proposed["dialect"]["starts_on_current"] = True
        return True
    await rig.set_default(0, then=(rig.clock.now() + FAR_S, rig.options.low_a))
    return False
