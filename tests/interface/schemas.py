"""JSON Schema, OpenAPI and sample payloads as items of an interface: by the path of each field, not by class."""

from tests.interface.compatibility import LOWER_BOUNDS, RESTRICTIONS, UPPER_BOUNDS

_JSON_TYPES = {bool: "boolean", int: "number", float: "number", str: "string", list: "array", dict: "object"}


def from_schema(name, schema, document=None, **traits):
    """`document` is what its references point into. `traits` are those of the whole, such as `output`."""
    return dict(_items(name, [schema], document or schema, traits, ()))


def from_openapi(document):
    items, errors = {}, {}
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            route = f"{method.upper()} {path}"
            items[route] = {"needs_token": False} if operation.get("security") == [] else {}
            for each in operation.get("parameters", ()):
                name = f"{route} {each['in']}:{each['name']}"
                items |= from_schema(name, each["schema"], document, required=each.get("required"))
            if body := operation.get("requestBody"):
                items |= _content(f"{route} body", body, document, required=body.get("required"))
            for status, response in operation["responses"].items():
                if status.startswith(("4", "5")):
                    errors.setdefault(status, []).append(_json_schema(response))
                else:
                    items |= _content(f"{route} {status}", response, document, output=True)
    for status, schemas in errors.items():
        items |= from_schema(f"any route {status}", {"anyOf": schemas}, document, output=True)
    return items


def from_sample(name, value, depth=9):
    """The fields of a payload that has no schema."""
    items = {name: {} if value is None else {"example": _JSON_TYPES[type(value)]}}
    if depth and isinstance(value, dict):
        for key, each in value.items():
            items |= from_sample(f"{name}.{key}", each, depth - 1)
    elif depth and isinstance(value, list):
        for each in value:
            items |= from_sample(f"{name}.[]", each, depth - 1)
    return items


def _json_schema(message):
    return message.get("content", {}).get("application/json", {}).get("schema", {})


def _content(name, message, document, **traits):
    items = from_schema(name, _json_schema(message), document, **traits)
    return items | {f"{name} {media}": {} for media in message.get("content", ()) if media != "application/json"}


def _items(name, schemas, document, traits, enclosing):
    variants = [variant for schema in schemas for variant in _variants(schema, document)]
    output = traits.get("output")
    yield name, {key: True for key, value in traits.items() if value} | _traits(schemas, variants, output)
    if variants in enclosing:
        return
    enclosing = (*enclosing, variants)
    objects = [variant for variant in variants if "properties" in variant]
    for key in {key for each in objects for key in each["properties"]}:
        always = all(key in each.get("required", ()) for each in objects)
        own = {"output": True, "optional": not always} if output else {"required": always}
        fields = [each["properties"][key] for each in objects if key in each["properties"]]
        yield from _items(f"{name}.{key}", fields, document, own, enclosing)
    for part, keyword in (("[]", "items"), ("*", "additionalProperties")):
        if members := [each[keyword] for each in variants if isinstance(each.get(keyword), dict) and each[keyword]]:
            yield from _items(f"{name}.{part}", members, document, {"output": output}, enclosing)


def _variants(schema, document):
    if "$ref" in schema:
        target = document
        for key in schema["$ref"].split("/")[1:]:
            target = target[key]
        return _variants(target, document)
    choices = schema.get("anyOf") or schema.get("oneOf")
    if not choices:
        return [schema]
    shared = {key: value for key, value in schema.items() if key not in ("anyOf", "oneOf")}
    return [shared | variant for choice in choices for variant in _variants(choice, document)]


def _traits(schemas, variants, output):
    traits = {}
    if all("type" in variant for variant in variants):
        traits["type"] = sorted({variant["type"] for variant in variants})
    scalars = [variant for variant in variants if variant.get("type") not in ("null", "array", "object")]
    if scalars and all("enum" in variant or "const" in variant for variant in scalars):
        traits["choices"] = sorted(
            {value for each in scalars for value in each.get("enum") or [each["const"]]}, key=str
        )
    if output:
        return traits
    for variant in variants:
        traits |= {key: variant[key] for key in (*LOWER_BOUNDS, *UPPER_BOUNDS, *RESTRICTIONS) if key in variant}
    # The default of a table is those of its keys, to which more may be added.
    if "default" in schemas[0] and not any("properties" in variant for variant in variants):
        default = schemas[0]["default"]
        traits["default"] = sorted(default) if variants[0].get("uniqueItems") else default
    return traits
