"""Reads steps, and plays them in order until one fails."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from classcharge.config import Site
from classcharge.config.problems import suggestion, validated
from classcharge.config.section import Section
from classcharge.errors import ClassChargeError, InputError
from classcharge.importers.site_file import read_toml
from classcharge.simulator.kit.control import FleetControl
from classcharge.simulator.kit.steps import STEP_KINDS, OverrideStep, ScriptStep, UnmetExpectationError
from classcharge.simulator.live.charger.frames import OcppFrame
from classcharge.text import nests_deeper, printable

MAX_STEPS = 10_000
MAX_DEPTH = 20


class _ScriptFile(Section):
    steps: Annotated[tuple[dict[str, Any], ...], Field(min_length=1, max_length=MAX_STEPS)]


@dataclass(slots=True)
class StepResult:
    name: str
    outcome: Literal["passed", "failed", "skipped"] = "skipped"
    detail: str = ""
    seconds: float = 0.0
    """Real."""
    frame: OcppFrame | None = None


def read_script(path: Path, site: Site) -> list[ScriptStep]:
    tables = validated(_ScriptFile, read_toml(path), path).steps
    return [read_step(table, site, f"{path}: steps[{number}]") for number, table in enumerate(tables, 1)]


def read_step(table: Any, site: Site, source: str) -> ScriptStep:
    """Raises InputError."""
    verb = table.get("do") if isinstance(table, dict) else None
    if not isinstance(verb, str) or verb not in STEP_KINDS:
        hint = suggestion(str(verb), STEP_KINDS) if verb else ""
        raise InputError(f"{source}: do: must name a step{hint or ': ' + ', '.join(STEP_KINDS)}")
    if nests_deeper(table, MAX_DEPTH):
        raise InputError(f"{source}: is nested more than {MAX_DEPTH} deep")
    step = validated(STEP_KINDS[verb], table, source)
    if (charger_id := table.get("charger")) is not None:
        charger = next((each for each in site.enabled_chargers if each.id == charger_id), None)
        if charger is None:
            raise InputError(f"{source}: charger: {charger_id!r:.70} is not a simulated charger")
        if getattr(step, "connector", 0) > charger.connectors:
            raise InputError(f"{source}: connector: {charger_id} has only {charger.connectors}")
    return step


async def play_step(step: ScriptStep, fleet: FleetControl) -> StepResult:
    result, began = StepResult(_title(step)), time.monotonic()
    try:
        result.outcome, result.frame = "passed", await step.run(fleet)
    except (UnmetExpectationError, ClassChargeError, TimeoutError, ValueError) as error:
        result.outcome, result.detail = "failed", printable(str(error))
    result.seconds = round(time.monotonic() - began, 3)
    return result


class Script:
    """A step that has not been reached, as after a failure or an interruption, stays `skipped`."""

    def __init__(self, steps: Sequence[ScriptStep]) -> None:
        self.results = [StepResult(_title(step)) for step in steps]
        self._steps, self._played = steps, 0

    @property
    def failed(self) -> bool:
        return self._played > 0 and self.results[self._played - 1].outcome == "failed"

    async def prepare(self, fleet: FleetControl) -> None:
        """Overrides at the start of a script hold before the chargers connect, and so for the calls after a boot."""
        while self._has_next() and isinstance(self._steps[self._played], OverrideStep):
            await self._play_next(fleet)

    async def play(self, fleet: FleetControl) -> None:
        while self._has_next():
            await self._play_next(fleet)

    def _has_next(self) -> bool:
        return self._played < len(self._steps) and not self.failed

    async def _play_next(self, fleet: FleetControl) -> None:
        self.results[self._played] = await play_step(self._steps[self._played], fleet)
        self._played += 1


def _title(step: ScriptStep) -> str:
    words = (getattr(step, key, None) for key in ("do", "kind", "action", "charger"))
    return printable(step.name or " ".join(filter(None, words))[:200])
