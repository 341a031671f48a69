"""What the bench's gate lets through."""

import asyncio

import pytest

from classcharge.clock import SimulatedClock
from classcharge.config.ocpp import Ocpp
from classcharge.config.premises import Charger
from classcharge.config.safety import Safety
from classcharge.csms.bench.backend import BenchBackend
from classcharge.csms.bench.operators import Nobody
from classcharge.csms.bench.options import BenchOptions, NoVerdictError, RefusedProfileError
from classcharge.csms.bench.rig import BenchSupply, Rig
from classcharge.csms.contract.commands import Result
from tests.support.ocpp_rig import START

REFUSES = "the safety gate refuses"


class Answering:
    """Gives every command this outcome, or with None no reply at all."""

    def __init__(self):
        self.sent, self.outcome = [], "accepted"

    async def send(self, charger_id, command):
        self.sent.append(command)
        if self.outcome is None:
            await asyncio.Event().wait()
        return Result(outcome=self.outcome)


def on_bench(script, count, total_a=None, controlled=(1, 2)):
    """Runs `script` with a rig for each connector. Those that are `controlled` are at 0 A, in a transaction."""
    charger = Charger(id="CP", security_profile=0, connectors=count)
    options = BenchOptions(charger=charger, ocpp=Ocpp(), safety=Safety(), high_a=16, total_a=total_a)
    clock, chargers = SimulatedClock(START), Answering()
    backend = BenchBackend(options, clock, print)
    backend.ready, connectors = True, [backend.connector(number + 1) for number in range(count)]
    supply = BenchSupply(options, connectors, clock)
    rigs = [Rig(options, backend, connector, supply, chargers, Nobody(), clock, print) for connector in connectors]

    async def main():
        for rig in rigs:
            rig.others = [other for other in rigs if other is not rig]
            if rig.connector.id in controlled:
                rig.connector.transaction_id = f"on-{rig.connector.id}"
                await rig.set_default(0)
                supply.see_control(rig.connector.id)
        chargers.sent.clear()
        await script(*rigs)

    clock.run(main())
    return [(command.connector_id, command.periods[0][1]) for command in chargers.sent]


@pytest.mark.parametrize(("amperes", "later_a"), [(17, 8), (8, 17), (5, 0)])
def test_no_period_passes_the_gate_above_the_current_asked_for_or_below_the_minimum(amperes, later_a):
    async def script(rig):
        await rig.set_default(16)
        with pytest.raises(NoVerdictError, match=REFUSES):
            await rig.set_default(amperes, then=(rig.clock.now() + 60, later_a))

    assert on_bench(script, 1) == [(1, 16)]


def test_the_sum_is_kept_and_a_reduction_has_time_to_act():
    async def script(first, second):
        await first.grant(16)
        with pytest.raises(NoVerdictError, match=REFUSES):
            await second.grant(6)
        lowered_at = await first.grant(10)
        assert await second.grant(6) >= lowered_at + Safety().settle_s

    assert on_bench(script, 2) == [(1, 16), (1, 10), (2, 6)]


def test_a_larger_total_raises_no_single_connector():
    async def script(first, second):
        with pytest.raises(NoVerdictError, match=REFUSES):
            await first.grant(17)
        await first.grant(16)
        await second.grant(16)

    assert on_bench(script, 2, total_a=32) == [(1, 16), (2, 16)]


def test_a_connector_that_is_not_controlled_counts_at_its_rating():
    async def script(first, second):
        with pytest.raises(NoVerdictError, match=REFUSES):
            await first.grant(9)
        await first.grant(8)

    assert on_bench(script, 2, total_a=40, controlled=(1,)) == [(1, 8)]


def test_a_grant_counts_past_its_duration_and_an_unanswered_reduction_until_its_transaction_ends():
    async def script(first, second):
        await first.grant(16, until=first.clock.now() + 30)
        first.chargers.outcome = "unknown"
        with pytest.raises(RefusedProfileError):
            await first.grant(0)
        first.chargers.outcome = "accepted"
        await first.clock.sleep(300)
        with pytest.raises(NoVerdictError, match=REFUSES):
            await second.grant(6)
        first.connector.transaction_id = None
        await second.grant(16)

    assert [limit for limit in on_bench(script, 2) if limit[0] == 2] == [(2, 16)]


def test_an_interrupted_profile_does_not_block_the_next():
    async def script(rig):
        rig.chargers.outcome = None
        with pytest.raises(TimeoutError):
            async with rig.clock.timeout(5):
                await rig.grant(16)
        rig.chargers.outcome = "accepted"
        await rig.grant(0)

    assert on_bench(script, 1) == [(1, 16), (1, 0)]
