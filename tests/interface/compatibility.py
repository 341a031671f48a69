"""How an interface is written down, and which changes to it break a program that was written against it.

An interface is a dictionary from the name of each item to its traits. The name of a part is the name of what holds it,
then a space or a dot, then its own. These traits have rules of their own, and any other must stay as it is:

    type       The JSON types that it takes or, for an `output`, may have. Without it: any.
    choices    The values that it takes, or that it is known to have.
    required   A program must give it. This may be dropped, and so may `positional_only`.
    output     A program reads it.
    optional   An output that may be absent.
    example    The type that an output had when it was seen, unless it was null.
    and the bounds of JSON Schema, which may be widened or dropped.
"""

import json
import re
from pathlib import Path

RELEASES = Path(__file__).with_name("releases")

LOWER_BOUNDS = ("minimum", "exclusiveMinimum", "minLength", "minItems")
UPPER_BOUNDS = ("maximum", "exclusiveMaximum", "maxLength", "maxItems")
RESTRICTIONS = ("pattern", "multipleOf")
_BURDENS = ("required", "optional", "positional_only")
_OWN_RULES = {"type", "choices", "example", *_BURDENS, *LOWER_BOUNDS, *UPPER_BOUNDS, *RESTRICTIONS}


def write(path, interface):
    lines = (f"{name}\t{json.dumps(traits, sort_keys=True)}\n" for name, traits in sorted(interface.items()))
    path.write_text("".join(lines), encoding="utf-8")


def read(path):
    lines = (line.split("\t") for line in path.read_text(encoding="utf-8").splitlines())
    return {name: json.loads(traits) for name, traits in lines}


def breaks(released, current):
    """A line for each change that a program written against `released` would notice."""
    found = [f"{name}: is gone" for name in released.keys() - current.keys()]
    for name in released.keys() & current.keys():
        found += [f"{name}: {change}" for change in _changes(released[name], current[name])]
    for name in current.keys() - released.keys():
        if current[name].get("required") and re.sub(r"[ .][^ .]*$", "", name) in released:
            found.append(f"{name}: is new, and required")
    return sorted(found)


def _changes(old, new):
    for trait in old.keys() - _OWN_RULES:
        if trait not in new or new[trait] != old[trait]:
            yield f"{trait} was {old[trait]!r}, and is {new.get(trait, 'gone')!r}"
    narrow, wide = (new, old) if old.get("output") else (old, new)
    if not _within(narrow.get("type"), wide.get("type")):
        yield f"type was {old.get('type', 'any')}, and is {new.get('type', 'any')}"
    if "example" in old and "example" in new and old["example"] != new["example"]:
        yield f"type was {old['example']}, and is {new['example']}"
    if "choices" in new and (lost := [value for value in old.get("choices", ()) if value not in new["choices"]]):
        yield f"lost the choices {lost}"
    for trait in _BURDENS:
        if new.get(trait) and not old.get(trait):
            yield f"has become {trait}"
    if not old.get("output"):
        yield from (f"takes less: {trait} is {new[trait]!r}" for trait in new if _is_stricter(trait, old, new))


def _within(types, others):
    if types is None or others is None:
        return others is None
    return all(each in others or (each == "integer" and "number" in others) for each in types)


def _is_stricter(trait, old, new):
    if trait in LOWER_BOUNDS or trait in UPPER_BOUNDS:
        sign = 1 if trait in LOWER_BOUNDS else -1
        bounds = LOWER_BOUNDS if sign == 1 else UPPER_BOUNDS
        alike = bounds[:2] if trait in bounds[:2] else [trait]
        was = [(sign * old[each], each.startswith("exclusive")) for each in alike if each in old]
        return not was or (sign * new[trait], trait.startswith("exclusive")) > max(was)
    if trait in RESTRICTIONS:
        return new[trait] != old.get(trait)
    return trait == "choices" and trait not in old
