"""The official JSON schemas: strict for what we send, lenient for what we receive."""

import re
from functools import cache
from importlib.resources import files
from typing import Any

import jsonschema_rs
import orjson

from classcharge.csms.contract.events import Version
from classcharge.csms.ocpp.rpc.messages import CallError, ErrorCode, Payload
from classcharge.errors import InputError

Schema = dict[str, Any]

_FOLDERS: dict[Version, str] = {"1.6": "v16", "2.0.1": "v201"}
_METER_VALUES = {"meterValue", "transactionData"}
"""Not checked here: `read_samples` checks each sample on its own."""
_OPEN_ENUMS = {"errorCode", "triggerReason", "type"}
"""Vendors invent values for these, and we only pass them on."""
_CONNECTOR_IDS = {"connectorId", "evseId"}
_MAX_NUMBER = 2**53
_NUMBER = re.compile(r"\s*-?[0-9]{1,16}(\.[0-9]{1,16})?\s*")
_TYPES: dict[str, tuple[type, ...]] = {
    "object": (dict,),
    "array": (list,),
    "string": (str,),
    "boolean": (bool,),
    "integer": (int,),
    "number": (int, float),
}


@cache
def actions(version: Version) -> frozenset[str]:
    names = (entry.name for entry in (files("ocpp") / _FOLDERS[version] / "schemas").iterdir())
    return frozenset(name.removesuffix("Response.json") for name in names if name.endswith("Response.json"))


@cache
def load_all() -> None:
    """After this, no check opens a file."""
    for version in _FOLDERS:
        for action in actions(version):
            _schema(version, action, False)
            _schema(version, action, True)


def check_request(version: Version, action: str, payload: Payload) -> None:
    """Raises InputError unless the call is exactly what the specification allows."""
    if action not in actions(version):
        raise InputError(f"OCPP {version} has no action {action!r}")
    try:
        _validator(version, action).validate(payload)
    except jsonschema_rs.ValidationError as error:
        place = ".".join(map(str, [action, *error.instance_path]))
        raise InputError(f"{place}: {error.message[:200]} (OCPP {version})") from None
    except ValueError as error:
        raise InputError(f"{action}: {error}") from None


def conform(
    version: Version,
    action: str,
    payload: Payload,
    *,
    reply: bool = False,
    salvage: bool = False,
    dropped: list[str] | None = None,
) -> Payload:
    """The payload, with every field that the schema names of the type that it names. Raises CallError.

    Lengths, formats and unknown fields are not checked, and null counts as absent. `salvage` also converts between
    text and numbers, and drops invalid optional fields, which it describes in `dropped`.
    """
    dropped = [] if dropped is None else dropped
    result: Payload = _conform(_schema(version, action, reply), payload, action, dropped if salvage else None)
    return result


def _conform(schema: Schema, value: Any, name: str, dropped: list[str] | None) -> Any:
    """`dropped` is None where nothing may be salvaged."""
    kind = schema.get("type")
    if kind is None:
        return value
    if type(value) not in _TYPES[kind]:
        value = _convert(kind, value, name, dropped is not None)
    if kind == "object":
        return _conform_object(schema, value, dropped)
    if kind == "array":
        return value if name in _METER_VALUES else _conform_items(schema["items"], value, name, dropped)
    if kind == "string":
        return _member(schema["enum"], value, name) if "enum" in schema else value
    if abs(value) > _MAX_NUMBER or (name in _CONNECTOR_IDS and value < 0):
        raise CallError(ErrorCode.VALUE, f"{name} is out of range")
    return value


def _conform_object(schema: Schema, value: Payload, dropped: list[str] | None) -> Payload:
    required = schema.get("required", ())
    for name, field in schema.get("properties", {}).items():
        given = value.get(name)
        if given is None:
            if name in required:
                raise CallError(ErrorCode.MISSING, f"{name} is missing")
            value.pop(name, None)
            continue
        try:
            value[name] = _conform(field, given, name, dropped)
        except CallError as error:
            if error.fault is ErrorCode.VALUE and "enum" in field and (name in _OPEN_ENUMS or name not in required):
                value[name] = str(given)
            elif dropped is not None and name not in required:
                dropped.append(f"{name} ({error})")
                del value[name]
            else:
                raise
    return value


def _conform_items(schema: Schema, items: list[Any], name: str, dropped: list[str] | None) -> list[Any]:
    kept = []
    for item in items:
        try:
            kept.append(_conform(schema, item, name, dropped))
        except CallError as error:
            if dropped is None:
                raise
            dropped.append(f"an item of {name} ({error})")
    return kept


def _convert(kind: str, value: Any, name: str, salvage: bool) -> Any:
    if salvage and kind in ("integer", "number") and type(value) is str and _NUMBER.fullmatch(value):
        value = float(value)
        if kind == "number":
            return value
    if kind == "integer" and type(value) is float and (value.is_integer() or (salvage and name.startswith("meter"))):
        return int(value) if value.is_integer() else value
    if salvage and kind == "string" and type(value) in (int, float, bool):
        return orjson.dumps(value).decode()
    raise CallError(ErrorCode.TYPE, f"{name} must be of type {kind}")


def _member(members: list[str], value: str, name: str) -> str:
    if value in members:
        return value
    for member in members:
        if member.lower() == value.strip().lower():
            return member
    raise CallError(ErrorCode.VALUE, f"{name} must be one of {', '.join(members)}")


@cache
def _validator(version: Version, action: str) -> jsonschema_rs.Draft7Validator:
    return jsonschema_rs.Draft7Validator(_schema(version, action, False), validate_formats=True)


@cache
def _schema(version: Version, action: str, reply: bool) -> Schema:
    suffix = "Response" if reply else "" if version == "1.6" else "Request"
    path = files("ocpp") / _FOLDERS[version] / "schemas" / f"{action}{suffix}.json"
    root = orjson.loads(path.read_text(encoding="utf-8-sig"))
    return _inlined(root, root.get("definitions", {}))


def _inlined(schema: Schema, definitions: Schema) -> Schema:
    """Without references, so that it can be walked, and without annotations."""
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]]
    unused = ("$schema", "$id", "id", "definitions", "description", "comment", "title", "javaType")
    result = {key: value for key, value in schema.items() if key not in unused}
    if "properties" in result:
        result["properties"] = {name: _inlined(field, definitions) for name, field in schema["properties"].items()}
    if "items" in result:
        result["items"] = _inlined(schema["items"], definitions)
    return result
