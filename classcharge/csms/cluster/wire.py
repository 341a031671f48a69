"""Events, commands and their answers as JSON. Unknown fields are ignored, so that releases can be mixed."""

from functools import cache
from typing import Any

from pydantic import TypeAdapter

from classcharge.csms.contract import commands, events, ports

_TYPES = {
    name: kind for module in (commands, events, ports) for name, kind in vars(module).items() if isinstance(kind, type)
}


def pack(value: object) -> Any:
    if value is None:
        return None
    name = type(value).__name__
    return name, _adapter(name).dump_python(value, mode="json")


def unpack(packed: Any) -> Any:
    if packed is None:
        return None
    name, fields = packed
    return _adapter(name).validate_python(fields)


@cache
def _adapter(name: str) -> TypeAdapter[Any]:
    return TypeAdapter(_TYPES[name])
