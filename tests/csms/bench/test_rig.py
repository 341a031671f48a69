import pytest

from classcharge.clock import Clock
from classcharge.config.ocpp import Ocpp
from classcharge.config.premises import Charger
from classcharge.config.safety import Safety
from classcharge.csms.bench.backend import BenchBackend
from classcharge.csms.bench.operators import Nobody
from classcharge.csms.bench.options import BenchOptions, NoVerdictError
from classcharge.csms.bench.rig import Rig
from classcharge.csms.contract.commands import Result


class Accepting:
    def __init__(self):
        self.sent = []

    async def send(self, charger_id, command):
        self.sent.append(command)
        return Result(outcome="accepted")


@pytest.mark.parametrize(("amperes", "later_a"), [(17, 8), (8, 17), (5, 0)])
async def test_no_period_passes_the_gate_above_the_current_asked_for_or_below_the_minimum(amperes, later_a):
    options = BenchOptions(charger=Charger(id="CP", security_profile=0), ocpp=Ocpp(), safety=Safety(), high_a=16)
    clock, chargers = Clock(), Accepting()
    rig = Rig(options, BenchBackend(options, clock, print), chargers, Nobody(), clock, print)
    rig.backend.ready = True
    await rig.set_default(16)
    with pytest.raises(NoVerdictError, match="the safety gate refuses"):
        await rig.set_default(amperes, then=(clock.now() + 60, later_a))
    assert [command.periods for command in chargers.sent] == [((0, 16),)]
