"""Payloads made from, and checked against, the official schemas, by code that the gateway does not share."""

import json
from functools import cache
from importlib.resources import files

import jsonschema_rs

from tests.support.ocpp_rig import TIME


@cache
def schema(version, action, reply=False):
    suffix = "Response" if reply else "" if version == "1.6" else "Request"
    path = files("ocpp") / f"v{version.replace('.', '')}" / "schemas" / f"{action}{suffix}.json"
    return {key: value for key, value in json.loads(path.read_text("utf-8-sig")).items() if key not in ("$id", "id")}


def is_valid_reply(version, action, payload):
    return jsonschema_rs.is_valid(schema(version, action, reply=True), payload, validate_formats=True)


def example(version, action, full=False, reply=False):
    """A valid payload with the required fields, or with all."""
    root = schema(version, action, reply)

    def make(part):
        part = root["definitions"][part["$ref"].rpartition("/")[2]] if "$ref" in part else part
        if "enum" in part:
            return part["enum"][0]
        if part.get("type") == "object":
            names = part.get("properties", {}) if full else part.get("required", ())
            return {name: make(part["properties"][name]) for name in names}
        if part.get("type") == "array":
            return [make(part["items"])]
        text = TIME if part.get("format") == "date-time" else "1"
        return {"integer": 1, "number": 1.5, "boolean": False}.get(part.get("type"), text)

    return make(root)
