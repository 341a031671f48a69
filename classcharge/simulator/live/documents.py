"""MQTT payloads as devices write and read them: a bare value, or JSON with values at dotted paths."""

from typing import Any

import orjson

_MAX_DEPTH = 16
"""The rest of a longer path becomes one key with dots in it."""


class Documents:
    """The payloads of several topics, put together value by value."""

    def __init__(self) -> None:
        self._by_topic: dict[str, Any] = {}

    def put(self, topic: str, path: str, value: object) -> None:
        """A later value replaces an earlier one. But a place that has parts keeps them, since they are its sum."""
        parent, key = self._by_topic, topic
        for part in path.split(".", _MAX_DEPTH) if path else ():
            if not isinstance(parent.get(key), dict):
                parent[key] = {}
            parent, key = parent[key], part
        if not isinstance(parent.get(key), dict):
            parent[key] = value

    def by_topic(self) -> dict[str, Any]:
        """In the order in which the topics were first used."""
        return {topic: _with_lists(document) for topic, document in self._by_topic.items()}


def _with_lists(node: Any) -> Any:
    if not isinstance(node, dict):
        return node
    positions = [str(position) for position in range(len(node))]
    if node.keys() == set(positions):
        return [_with_lists(node[position]) for position in positions]
    return {key: _with_lists(child) for key, child in node.items()}


def payload_of(document: Any) -> bytes:
    """A bare value that is unknown is an empty payload."""
    return b"" if document is None else orjson.dumps(document)


def number_in(payload: bytes, path: str) -> float | None:
    """None for null. Raises ValueError if there is neither that nor a number."""
    found = orjson.loads(payload)
    for key in path.split(".") if path else ():
        if not isinstance(found, dict) or key not in found:
            raise ValueError(path)
        found = found[key]
    if found is None or isinstance(found, int | float):
        return found
    raise ValueError(path)
