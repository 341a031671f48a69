"""What the API's requests and answers have in common."""

from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from typing import Annotated, Generic, TypeVar

from fastapi import Query
from pydantic import BaseModel, ConfigDict, PlainSerializer, WithJsonSchema

T = TypeVar("T")
_LAST_INSTANT = 253_402_300_799


def iso(instant: float) -> str:
    moment = datetime.fromtimestamp(min(max(0.0, instant), _LAST_INSTANT), UTC)
    return moment.isoformat(timespec="seconds").replace("+00:00", "Z")


Instant = Annotated[float, PlainSerializer(iso), WithJsonSchema({"type": "string", "format": "date-time"})]
"""Seconds since the epoch inside, ISO 8601 in UTC outside."""
Cursor = Annotated[str | None, Query(max_length=200, description="The `next_cursor` of the page before.")]
Limit = Annotated[int, Query(ge=1, le=1000, description="The most items on a page.")]


class Shape(BaseModel):
    model_config = ConfigDict(
        use_attribute_docstrings=True, json_schema_serialization_defaults_required=True, defer_build=True
    )


class Page(Shape, Generic[T]):
    items: list[T]
    next_cursor: str | None = None
    """Null on the last page."""


def page_of(things: Iterable[T], key: Callable[[T], str], cursor: str | None, limit: int) -> tuple[list[T], str | None]:
    """In the order of their keys, so that a change between two pages neither repeats nor hides the others."""
    rest = sorted((thing for thing in things if cursor is None or key(thing) > cursor), key=key)
    return rest[:limit], key(rest[limit - 1]) if len(rest) > limit else None
