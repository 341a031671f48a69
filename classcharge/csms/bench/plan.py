"""The steps of a test, their order, and what each needs."""

from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import NamedTuple

from classcharge.csms.bench import basics, limits, outages, together, user_steps
from classcharge.csms.bench.options import BenchOptions, Finding
from classcharge.csms.bench.rig import Rig
from classcharge.csms.bench.steps_file import UserStep


class BenchStep(NamedTuple):
    run: Callable[[Rig], Awaitable[Finding]]
    needs: tuple[str, ...] = ()
    optional: bool = False
    needs_default: bool = False
    """A leftover that overrides the default profile would make it fail."""


class PlannedStep(NamedTuple):
    name: str
    step: BenchStep
    connector_id: int | None
    """None for the charger as a whole."""
    from_zero: bool = False
    """What earlier steps have granted is taken back first, on every connector."""


STEPS = {
    "connect": BenchStep(basics.connect),
    "capabilities": BenchStep(basics.capabilities, ("connects",)),
    "start": BenchStep(basics.start, ("takes_profiles",)),
    "clock": BenchStep(basics.clock, ("starts",)),
    "default-limit": BenchStep(limits.default_limit, ("starts",), optional=True, needs_default=True),
    "meter-values": BenchStep(basics.meter_values, ("starts",)),
    "limit-steps": BenchStep(limits.limit_steps, ("draws",)),
    "pause-resume": BenchStep(limits.pause_resume, ("obeys",), optional=True),
    "grant-expiry": BenchStep(limits.grant_expiry, ("obeys",), optional=True, needs_default=True),
    "handover": BenchStep(limits.handover, ("expires", "pauses"), optional=True, needs_default=True),
    "link-loss": BenchStep(outages.link_loss, ("obeys",), optional=True),
    "reboot": BenchStep(outages.reboot, ("obeys",), optional=True, needs_default=True),
    "stop": BenchStep(basics.stop, ("starts",), optional=True),
}
STEPS_OF_ALL = {
    "connectors": BenchStep(together.connectors, ("connects",)),
    "together": BenchStep(together.together, ("all_at_zero",), optional=True),
}
"""Those that a test of all connectors adds."""
NEEDS = {
    "connects": "a connection",
    "all_at_zero": "every connector at 0 A",
    "takes_profiles": "a charger that takes profiles",
    "starts": "a transaction",
    "draws": "a current that can be measured",
    "obeys": "limits that act",
    "pauses": "a pause that works",
    "expires": "a grant that expires",
}


def plan_steps(options: BenchOptions, connector_ids: Sequence[int], own: Sequence[UserStep]) -> list[PlannedStep]:
    """One connector after another, then all together, then the user's steps, and last the stops."""
    each = {name: step for name, step in STEPS.items() if name not in ("connect", "stop")}
    planned = [PlannedStep("connect", STEPS["connect"], None)]
    if options.all_connectors:
        planned.append(PlannedStep("connectors", STEPS_OF_ALL["connectors"], None))
        each["capabilities"] = each["capabilities"]._replace(needs=("all_at_zero",))
    for connector_id in connector_ids:
        planned += [PlannedStep(name, step, connector_id, name == "capabilities") for name, step in each.items()]
    if options.all_connectors:
        planned.append(PlannedStep("together", STEPS_OF_ALL["together"], None, from_zero=True))
    for step in own:
        wrapped = BenchStep(partial(user_steps.run_user_step, step), user_steps.needs(step))
        planned.append(PlannedStep(step.name, wrapped, step.connector or connector_ids[0], step is own[0]))
    return planned + [PlannedStep("stop", STEPS["stop"], connector_id) for connector_id in connector_ids]
