"""What the API's requests and answers have in common."""

from collections.abc import Callable, Iterable
from datetime import datetime
from typing import Annotated, Generic, Self, TypeVar
from zoneinfo import ZoneInfo

from fastapi import Query
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, PlainSerializer, WithJsonSchema

from classcharge.clock import utc_text

T = TypeVar("T")


def instant_of(moment: datetime | None, zone: ZoneInfo) -> float | None:
    """A time without an offset is read on the site's clock."""
    return None if moment is None else moment.replace(tzinfo=moment.tzinfo or zone).timestamp()


def rounded(value: float | None, digits: int = 3) -> float | None:
    return None if value is None else round(value, digits) + 0.0


def _of_our_era(moment: datetime) -> datetime:
    if not 1971 <= moment.year <= 2200:
        raise ValueError("the year must be between 1971 and 2200")
    return moment


Instant = Annotated[float, PlainSerializer(utc_text), WithJsonSchema({"type": "string", "format": "date-time"})]
"""In answers: seconds since the epoch inside, ISO 8601 in UTC outside."""
GivenTime = Annotated[datetime, AfterValidator(_of_our_era)]
"""In requests. See `instant_of`."""
Cursor = Annotated[str | None, Query(max_length=200, description="The `next_cursor` of the page before.")]
PageSize = Annotated[int, Query(ge=1, le=1000, description="The most items on a page.")]
MADE_AT_RUN_TIME = ConfigDict(use_attribute_docstrings=False)
"""For a class without source. Looking for its docstrings takes pydantic 30 ms of every start."""


class Shape(BaseModel):
    """An answer, or a part of one."""

    model_config = ConfigDict(use_attribute_docstrings=True, json_schema_serialization_defaults_required=True)

    @classmethod
    def of(cls, source: object, **given: object) -> Self:
        """The fields that are not given are the source's attributes of the same names."""
        return cls(**given, **{name: getattr(source, name) for name in cls.model_fields.keys() - given.keys()})


class Body(BaseModel):
    """A request's body. A key that it does not know is a mistake."""

    model_config = ConfigDict(use_attribute_docstrings=True, extra="forbid", allow_inf_nan=False)


class Problem(Shape):
    detail: str
    """The cause, in one line."""


class Page(Shape, Generic[T]):
    model_config = MADE_AT_RUN_TIME

    items: list[T]
    next_cursor: Annotated[str | None, Field(description="Null on the last page.")] = None


def page_of(things: Iterable[T], key: Callable[[T], str], cursor: str | None, limit: int) -> tuple[list[T], str | None]:
    """In the order of their keys, so that a change between two pages neither repeats nor hides the others."""
    rest = sorted((thing for thing in things if cursor is None or key(thing) > cursor), key=key)
    return rest[:limit], key(rest[limit - 1]) if len(rest) > limit else None
