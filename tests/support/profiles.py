"""Charging profiles in the wire form of either OCPP version."""

from tests.support.mock_csms import iso

_PURPOSES = {"default": "TxDefaultProfile", "tx": "TxProfile"}
_MAXIMUM = {"1.6": "ChargePointMaxProfile", "2.0.1": "ChargingStationMaxProfile"}


def profile(version, limits, *, id=1, purpose="default", level=0, start=None, unit="A", phases=None, **extra):
    """`limits` is one limit or maps seconds to limits. Relative without a `start`, unless `kind` says otherwise."""
    limits = limits if isinstance(limits, dict) else {0: limits}
    periods = [
        {"startPeriod": second, "limit": limit} | ({"numberPhases": phases} if phases else {})
        for second, limit in limits.items()
    ]
    schedule = {"chargingRateUnit": unit, "chargingSchedulePeriod": periods}
    if start is not None:
        schedule["startSchedule"] = iso(start)
    if "duration" in extra:
        schedule["duration"] = extra.pop("duration")
    shared = {
        "stackLevel": level,
        "chargingProfilePurpose": _MAXIMUM[version] if purpose == "max" else _PURPOSES.get(purpose, purpose),
        "chargingProfileKind": extra.pop("kind", "Relative" if start is None else "Absolute"),
        **extra,
    }
    if version == "1.6":
        return shared | {"chargingProfileId": id, "chargingSchedule": schedule}
    return shared | {"id": id, "chargingSchedule": [schedule | {"id": 1}]}


async def send_profile(world, csms, limits, *, charger="CP1", connector=1, timeout_s=30, **options):
    """The status of the reply, or a CALLERROR's code. A TxProfile names the running transaction."""
    station = world.charger(charger)
    if options.get("purpose") == "tx" and connector and (running := world.connector(charger, connector).transaction):
        options.setdefault("transactionId", running.id)
    payload = profile(station.version, limits, **options)
    keys = ("connectorId", "csChargingProfiles") if station.version == "1.6" else ("evseId", "chargingProfile")
    reply = await csms.call(charger, "SetChargingProfile", {keys[0]: connector, keys[1]: payload}, timeout_s)
    return reply if isinstance(reply, str) else reply["status"]


async def charging(world, charger="CP1", connector=1, **options):
    """Plug a car in, and return its connector once the central system knows of the transaction."""
    plugged = world.connector(charger, connector)
    plugged.plug(**options)
    await world.clock.sleep(1)
    return plugged


async def currents(world, connector, *seconds):
    """The current at each of these times from now."""
    start, seen = world.clock.now(), []
    for second in seconds:
        await world.clock.sleep_until(start + second + 0.5)
        seen.append(round(connector.current_a, 3))
    return seen
