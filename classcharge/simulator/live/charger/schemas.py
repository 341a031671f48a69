"""Checks payloads against the `ocpp` library's schema files, with a validator that is fast enough for a fleet."""

import json
from functools import cache
from importlib.resources import files

import jsonschema_rs

from classcharge.simulator.live.charger.personality import Version


@cache
def actions(version: Version) -> frozenset[str]:
    names = (path.name for path in files(_package(version)).joinpath("schemas").iterdir())
    return frozenset(name.removesuffix("Response.json") for name in names if name.endswith("Response.json"))


def fault_in(payload: object, version: Version, action: str, *, reply: bool = False) -> str | None:
    """What is wrong with a payload, if anything."""
    validator = _validator(version, action + ("Response" if reply else "" if version == "1.6" else "Request"))
    try:
        validator.validate(payload)
    except ValueError as error:
        place = ".".join(map(str, getattr(error, "instance_path", ())))
        return (f"{place}: " * bool(place) + str(error).partition("\n")[0])[:200]
    return None


@cache
def _validator(version: Version, name: str) -> jsonschema_rs.Draft6Validator:
    schema = json.loads(files(_package(version)).joinpath("schemas", f"{name}.json").read_text(encoding="utf-8-sig"))
    for key in ("$schema", "$id", "id"):
        schema.pop(key, None)
    return jsonschema_rs.Draft6Validator(schema, validate_formats=True)


def _package(version: Version) -> str:
    return "ocpp.v" + version.replace(".", "")
