"""The check itself: small programs are changed, and it must object to exactly the changes that would break a user."""

from dataclasses import make_dataclass
from types import SimpleNamespace
from typing import Annotated, Literal

import pytest
import typer
from fastapi import FastAPI
from pydantic import Field, create_model

from tests.interface import declared
from tests.interface.compatibility import breaks, read, write
from tests.interface.record import record
from tests.interface.schemas import from_openapi, from_sample, from_schema

FIELDS = {
    "id": (str, ...),
    "limit_a": (Annotated[int, Field(ge=6, le=32)], 16),
    "mode": (Literal["now", "smart"], "smart"),
    "label": (str | None, None),
}
INPUT_CHANGES = [
    ({"note": (str, "")}, None),
    ({"id": (str, "CP001")}, None),
    ({"limit_a": (Annotated[float, Field(gt=0)], 16)}, None),
    ({"mode": (Literal["now", "smart", "paused"], "smart")}, None),
    ({"mode": (str, "smart")}, None),
    ({"extra": (create_model("Extra", url=(str, ...)) | None, None)}, None),
    ({"mode": None}, "mode: is gone"),
    ({"note": (str, ...)}, "note: is new, and required"),
    ({"mode": (Literal["now", "smart"], ...)}, "mode: has become required"),
    ({"mode": (Literal["now", "smart"], "now")}, "mode: default was 'smart'"),
    ({"mode": (Literal["smart", "paused"], "smart")}, "mode: lost the choices ['now']"),
    ({"id": (int, ...)}, "id: type was"),
    ({"label": (str, None)}, "label: type was"),
    ({"id": (Literal["a", "b"], ...)}, "id: takes less: choices"),
    ({"id": (Annotated[str, Field(max_length=8)], ...)}, "id: takes less: maxLength"),
    ({"id": (Annotated[str, Field(pattern="^CP")], ...)}, "id: takes less: pattern"),
    ({"limit_a": (Annotated[int, Field(gt=6, le=32)], 16)}, "limit_a: takes less: exclusiveMinimum"),
    ({"limit_a": (Annotated[int, Field(ge=6, le=16)], 16)}, "limit_a: takes less: maximum"),
]


def model(name, changes):
    return create_model(name, **{key: field for key, field in (FIELDS | changes).items() if field})


def assert_objection(before, after, expected):
    found = breaks(before, after)
    assert any(expected in line for line in found) if expected else not found, found


def api(body=None, answer=None, path="/cars"):
    app = FastAPI()

    @app.post(path)
    def add(cars: list[body or model("Car", {})]) -> answer or model("Answer", {}): ...

    return from_openapi(app.openapi())


@pytest.mark.parametrize(("changes", "expected"), INPUT_CHANGES)
def test_settings(changes, expected):
    def settings(section):
        return from_schema("site-file", create_model("Site", chargers=(list[section], [])).model_json_schema())

    assert_objection(settings(model("Charger", {})), settings(model("Renamed", changes)), expected)


@pytest.mark.parametrize(("changes", "expected"), INPUT_CHANGES)
def test_requests(changes, expected):
    assert_objection(api(), api(body=model("Renamed", changes)), expected)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"note": (str, ...)}, None),
        ({"label": (str, ...)}, None),
        ({"mode": (Literal["now", "smart", "paused"], "now")}, None),
        ({"id": None}, "200.id: is gone"),
        ({"id": (str | None, ...)}, "200.id: type was"),
        ({"id": (str, "")}, "200.id: has become optional"),
        ({"limit_a": (float, 16)}, "200.limit_a: type was"),
    ],
)
def test_responses(changes, expected):
    assert_objection(api(), api(answer=model("Renamed", changes)), expected)


def test_a_route_that_has_moved():
    assert_objection(api(), api(path="/vehicles"), "POST /cars: is gone")


def command(site: str, hours: Annotated[int, typer.Option(min=1)] = 24): ...
def with_option(site: str, hours: Annotated[float, typer.Option(min=0)] = 24, seed: int = 0): ...
def with_argument(site: str, log: str, hours: Annotated[int, typer.Option(min=1)] = 24): ...
def with_required_option(site: str, hours: int = 24, *, seed: Annotated[int, typer.Option()]): ...
def renamed(site: str, duration: int = 24): ...
def other_default(site: str, hours: int = 12): ...
def bounded(site: str, hours: Annotated[int, typer.Option(min=1, max=48)] = 24): ...
def swapped(hours: int = 24, site: str = ""): ...
def by_keyword(site: str, *, hours: int = 24): ...
def by_position(site: str, /, hours: int = 24): ...
async def awaited(site: str, hours: int = 24): ...


@pytest.mark.parametrize(
    ("changed", "expected"),
    [
        (with_option, None),
        (with_argument, "<2>: is new, and required"),
        (with_required_option, "--seed: is new, and required"),
        (renamed, "--hours: is gone"),
        (other_default, "--hours: default was 24"),
        (bounded, "--hours: takes less: maximum"),
    ],
)
def test_commands(changed, expected):
    def commands(function):
        app = typer.Typer(add_completion=False)
        app.command()(function)
        return declared.commands(app)

    assert_objection(commands(command), commands(changed), expected)


def module(value):
    return declared.from_module(SimpleNamespace(__name__="api", __all__=["thing"], thing=value))


@pytest.mark.parametrize(
    ("changed", "expected"),
    [
        (with_option, None),
        (with_argument, "log: is new, and required"),
        (renamed, "hours: is gone"),
        (other_default, "hours: default was 24"),
        (swapped, "site: position was 1"),
        (by_keyword, "hours: position was 2"),
        (by_position, "site: has become positional_only"),
        (awaited, "is_async was False"),
    ],
)
def test_functions(changed, expected):
    assert_objection(module(command), module(changed), expected)


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        (["id", ("full", bool, False)], None),
        (["id", "full"], "full: is new, and required"),
        (["key"], "thing.id: is gone"),
    ],
)
def test_dataclasses(fields, expected):
    assert_objection(module(make_dataclass("Car", ["id"])), module(make_dataclass("Car", fields)), expected)


@pytest.mark.parametrize(
    ("payload", "expected"),
    [
        ({"items": [{"power_kw": 2, "soc_pct": 50}]}, None),
        ({"items": [{"power_kw": None}]}, None),
        ({"items": [{"power_w": 1500}]}, "power_kw: is gone"),
        ({"items": [{"power_kw": "1.5"}]}, "power_kw: type was number"),
    ],
)
def test_payloads(payload, expected):
    assert_objection(from_sample("state", {"items": [{"power_kw": 1.5}]}), from_sample("state", payload), expected)


def test_a_metric_of_another_kind():
    assert_objection({"plans": {"kind": "counter"}}, {"plans": {"kind": "gauge"}}, "plans: kind was 'counter'")


def test_a_file_keeps_an_interface(tmp_path):
    write(tmp_path / "http.txt", api())
    assert read(tmp_path / "http.txt") == api()


def test_a_release_is_not_recorded_twice(tmp_path):
    with pytest.raises(SystemExit, match="only once"):
        record(tmp_path)
