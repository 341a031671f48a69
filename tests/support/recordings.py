"""Recordings: of simulated chargers at a whole central system, or written out by a test."""

import base64
import json

from classcharge.cli.recording import frame_recorder
from classcharge.clock import SimulatedClock
from classcharge.csms.node import Node
from classcharge.csms.store import SessionQuery
from classcharge.simulator.live.cars import Car
from classcharge.simulator.live.faults import Fault
from classcharge.simulator.live.world import World
from tests.support.hub import site

RECORDED_AT = 1_709_539_200
"""2024-03-04T08:00:00Z."""
CARD = "04A1B2C3D4E5F6"
HEADER = {"format": "classcharge-recording", "version": 1, "cards_masked": False}


def record_sessions(path, chargers, hours):
    """`chargers` maps an id to a version, a personality and a fault or None. Returns the energy booked for each."""
    clock = SimulatedClock(RECORDED_AT)
    listed = [{"id": charger_id, "ocpp_version": version} for charger_id, (version, _, _) in chargers.items()]
    hub = site(listed, site={"grid_limit_kw": 25 * len(listed), "fallback_current_a": 8})
    personalities = {charger_id: name for charger_id, (_, name, _) in chargers.items()}
    faults = [Fault(RECORDED_AT + 600, kind, name, 900) for name, (_, _, kind) in chargers.items() if kind]

    async def main(observers):
        node = Node(hub, path.parent / "recorded-data", clock, durable=False, frame_observers=observers)
        with clock.hold():
            await node.__aenter__()
        try:
            url = f"ws://127.0.0.1:{node.gateway.port}/ocpp"
            async with World(hub, clock, url, personalities=personalities, faults=faults) as world:
                await clock.sleep(60)
                for connector in world.connectors:
                    connector.plug(Car(max_kw=11), CARD, None)
                await clock.sleep(hours * 3600)
                await world.finish()
            return [session async for session in node.store.all_sessions(SessionQuery())]
        finally:
            with clock.hold():
                await node.__aexit__()

    with frame_recorder(path, mask_cards=True) as observers:
        sessions = sorted(clock.run(main(observers)), key=lambda session: session.id)
    return {name: [each.energy_kwh for each in sessions if each.charger_id == name] for name in chargers}


def write_recording(path, *events, version="1.6", charger_id="CP1"):
    """Each event is (seconds, "connect"), (seconds, "disconnect"), or (seconds, direction, a frame or its bytes)."""
    entries = [HEADER]
    for after_s, kind, *frame in (0, "connect"), *events:
        entry = {"at": RECORDED_AT + after_s, "charger": charger_id, "event": kind, "ocpp_version": version}
        if frame:
            data = frame[0] if isinstance(frame[0], bytes) else json.dumps(frame[0]).encode()
            entry |= {"event": "frame", "direction": kind, "base64": base64.b64encode(data).decode()}
        entries.append(entry)
    path.write_text("".join(json.dumps(entry) + "\n" for entry in entries))
    return path
