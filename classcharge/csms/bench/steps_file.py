"""Reads the file of a user's own steps."""

from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, StrictFloat, StrictInt, model_validator

from classcharge.config.premises import MAX_CONNECTORS, MIN_CURRENT_A
from classcharge.config.problems import validated
from classcharge.config.section import Section, one_or_many
from classcharge.csms.bench.options import BenchOptions
from classcharge.csms.contract.commands import RawCall
from classcharge.csms.contract.events import Version
from classcharge.csms.ocpp.link import ADAPTERS
from classcharge.csms.ocpp.operations import check_raw
from classcharge.csms.ocpp.rpc.schemas import actions, check_request
from classcharge.errors import InputError
from classcharge.importers.site_file import read_toml
from classcharge.text import as_json, nests_deeper

MAX_STEPS = 200
MAX_TOTAL_S = 12 * 3600
_MAX_DEPTH = 12
_ACTIONS = ("limit_a", "wait_s", "offline_s", "call", "ask")


def _not_too_deep(table: dict[str, Any]) -> dict[str, Any]:
    if nests_deeper(table, _MAX_DEPTH):
        raise ValueError(f"is nested more than {_MAX_DEPTH} deep")
    return table


def _range(value: Any) -> Any:
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError("write the least and the most, such as [9, 11]")
    return value


_Seconds = Annotated[StrictFloat, Field(ge=1, le=3600)]
_Amperes = Annotated[StrictFloat, Field(ge=0, le=1000)]
_Payload = Annotated[dict[str, Any], AfterValidator(_not_too_deep), AfterValidator(as_json)]


class UserStep(Section):
    name: Annotated[str, Field(pattern=r"^[^/\x00-\x1f\x7f]{1,40}$")]
    """In reports a slash and the connector may follow it."""
    connector: Annotated[StrictInt, Field(ge=1, le=MAX_CONNECTORS)] | None = None
    """If not the first that is tested."""
    ocpp_version: Version | None = None
    """On the other version the step is skipped."""
    limit_a: _Amperes | None = None
    wait_s: _Seconds | None = None
    offline_s: _Seconds | None = None
    call: Annotated[str, Field(min_length=1, max_length=64)] | None = None
    payload: _Payload = Field(default_factory=dict)
    expect_reply: _Payload | None = None
    ask: Annotated[str, Field(pattern=r"^[^\x00-\x1f\x7f]{1,300}$")] | None = None
    expect_a: Annotated[tuple[_Amperes, _Amperes], BeforeValidator(_range)] | None = None
    within_s: _Seconds = 60

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = [key for key in _ACTIONS if getattr(self, key) is not None]
        if len(given) > 1:
            raise ValueError(f"a step does one thing, but this has {given[0]} and {given[1]}")
        if not given and self.expect_a is None:
            raise ValueError(f"give one of {', '.join(_ACTIONS)} or expect_a")
        for key in ("payload", "expect_reply"):
            if key in self.model_fields_set and self.call is None:
                raise ValueError(f"{key} needs a call")
        if "within_s" in self.model_fields_set and self.expect_a is None:
            raise ValueError("within_s needs expect_a")
        if "within_s" in self.model_fields_set and (self.wait_s or self.offline_s):
            raise ValueError(f"with {given[0]}, expect_a must hold all that time; leave out within_s")
        if self.expect_a and self.expect_a[0] > self.expect_a[1]:
            raise ValueError("expect_a has the least first, and then the most")
        return self


class _StepsFile(Section):
    steps: Annotated[tuple[UserStep, ...], BeforeValidator(one_or_many), Field(min_length=1)]


def load_steps(path: Path, options: BenchOptions, built_in: Collection[str]) -> tuple[UserStep, ...]:
    """Refuses before the test what the gate or the OCPP layer would refuse during it. Raises InputError."""
    settings = read_toml(path)
    if isinstance(listed := settings.get("steps"), list) and len(listed) > MAX_STEPS:
        raise InputError(f"{path}: a file has at most {MAX_STEPS} steps")
    steps = validated(_StepsFile, settings, path).steps
    if sum(step.wait_s or step.offline_s or 0 for step in steps) > MAX_TOTAL_S:
        raise InputError(f"{path}: wait_s and offline_s come to more than {MAX_TOTAL_S // 3600} hours")
    taken = set(built_in)
    for number, step in enumerate(steps, start=1):
        if problem := _problem(step, options, taken):
            raise InputError(f"{path}: steps[{number}].{problem}")
        taken.add(step.name)
    return steps


def _problem(step: UserStep, options: BenchOptions, taken: Collection[str]) -> str:
    if step.name in taken:
        return f"name: there is already a step {step.name}"
    if step.connector not in (None, options.connector_id) and not options.all_connectors:
        return f"connector: only connector {options.connector_id} is tested; give --all-connectors"
    if step.limit_a and not MIN_CURRENT_A <= step.limit_a <= options.high_a:
        return f"limit_a: must be 0, or from {MIN_CURRENT_A:g} to the {options.high_a} A that --current allows"
    if step.call is not None and (problem := _call_problem(RawCall(action=step.call, payload=step.payload), step)):
        return f"call: {problem}"
    return ""


def _call_problem(call: RawCall, step: UserStep) -> str:
    """The charger's version is not known yet, so it is enough that one version takes the call."""
    versions: list[Version] = [step.ocpp_version] if step.ocpp_version else ["1.6", "2.0.1"]
    problems = []
    for version in sorted(versions, key=lambda version: call.action not in actions(version)):
        try:
            check_raw(ADAPTERS[version], call)
            check_request(version, call.action, call.payload)
        except InputError as error:
            problems.append(str(error))
        else:
            return ""
    return problems[0]
