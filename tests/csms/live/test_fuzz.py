"""Damaged messages through the whole site: the listener, the booking, the control loops and the store."""

import copy
import math
import random
from dataclasses import asdict

import pytest
from pytest import approx

from classcharge.csms.ocpp.link import ADAPTERS
from classcharge.csms.ocpp.times import format_time
from tests.support.hub import in_hub
from tests.support.ocpp_examples import example
from tests.support.ocpp_fuzz import damaged_bytes, damaged_payload
from tests.support.ocpp_rig import both_versions


def restamped(value, now):
    if isinstance(value, dict):
        return {key: format_time(now) if key == "timestamp" else restamped(each, now) for key, each in value.items()}
    return [restamped(each, now) for each in value] if isinstance(value, list) else value


async def session_messages(box, clock, wh):
    messages = []
    for step in (box.begin(wh, name=f"T{wh}"), box.sample(wh + 50, watts=4000, amperes=(6, 6, 6)), box.end(wh + 100)):
        await step
        messages.append(copy.deepcopy(box.last))
        await clock.sleep(30)
    return messages


@both_versions
@pytest.mark.parametrize("seed", (0, 12))
@in_hub
async def test_damaged_messages_corrupt_no_session(hub, version, seed, caplog):
    """The fuzzer also sends the bystander's own messages, with its transaction id."""
    rng, clock = random.Random(seed), hub.clock
    await hub.start([{"connectors": 2}, {}])
    fuzzer, bystander = await hub.connect(version), await hub.connect(version, "CP002")
    await session_messages(fuzzer, clock, 10_000)
    finished = asdict(await hub.session())
    messages = await session_messages(fuzzer, clock, 20_000)
    await bystander.begin(0, name="B")
    wh = 0
    for turn in range(1, 801):
        if turn % 20 == 1:
            await clock.sleep(10)
            await bystander.sample(wh := wh + 10)
            messages[3:] = [bystander.last]
        action = rng.choice(sorted(ADAPTERS[version].handlers))
        action, payload = rng.choice(messages) if rng.random() < 0.7 else (action, example(version, action, full=True))
        payload = restamped(payload, clock.now()) if rng.random() < 0.5 else payload
        await fuzzer.socket.send(damaged_bytes(rng, action, payload), text=True)
        assert await fuzzer.exchange(action, damaged_payload(rng, payload), "checked"), "its socket closed"
    assert bystander.limits()[-1] >= 6
    await bystander.end(wh + 7)
    await fuzzer.say("Available")
    await session_messages(fuzzer, clock, 90_000)

    assert not hub.node.gateway.counters["internal_errors"]
    assert not [record for record in caplog.records if record.exc_info]
    await hub.restart()
    first, *others, last = sessions = await hub.sessions()
    (witness,) = [session for session in others if session.charger_id == "CP002"]
    assert (witness.energy_kwh, witness.flags, witness.stopped) == (approx((wh + 7) / 1000), [], True)
    assert (last.energy_kwh, last.flags, last.stopped) == (approx(0.1), [], True)
    booked = ("started_at", "ended_at", "energy_kwh", "cost", "token", "connector_id")
    assert [getattr(first, name) for name in booked] == [finished[name] for name in booked]
    assert len(sessions) > 20
    for session in sessions:
        assert 0 <= session.energy_kwh < math.inf and session.cost == approx(0.2 * session.energy_kwh, abs=1e-5)
        assert session.ended_at is None or session.started_at <= session.ended_at
        hours = ((session.ended_at or clock.now()) - session.started_at + 360) / 3600
        assert session.flags or session.energy_kwh <= 1.25 * 22.08 * hours, "billed without a flag"
