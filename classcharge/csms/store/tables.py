"""Typed access to the store's tables and logs. Each is declared once, by the module that owns its records.

A name and its record type are a stored format: only add fields, and give them defaults.
"""

import math
from typing import Any, Generic, TypeVar, cast

from pydantic import TypeAdapter

from classcharge.csms.store.changes import Append, Delete, Put, Remove
from classcharge.csms.store.store import Store
from classcharge.csms.store.values import Validate

T = TypeVar("T")

TABLE_TYPES: dict[str, Validate] = {}
LOG_TYPES: dict[str, Validate] = {}
"""By name, for those that the imported modules have declared."""


class RecordTable(Generic[T]):
    """Records by key. `put` and `delete` make changes for `Store.commit`, which applies several together."""

    def __init__(self, name: str, kind: type[T], *, omit_defaults: bool = False) -> None:
        """With `omit_defaults`, a record follows the defaults of the release that reads it."""
        self.name, self._adapter, self._omit_defaults = name, TypeAdapter(kind), omit_defaults
        TABLE_TYPES.setdefault(name, self._adapter.validate_python)

    async def read(self, store: Store) -> dict[str, T]:
        """A damaged row is reported, and left out unless `stand_ins` says otherwise."""
        return await store.table(self.name, self._adapter.validate_python)

    def put(self, key: str, record: T) -> Put:
        return Put(self.name, key, self._adapter.dump_python(record, mode="json", exclude_defaults=self._omit_defaults))

    def delete(self, key: str) -> Delete:
        return Delete(self.name, key)


class RecordRing(Generic[T]):
    """The latest records of a numbered series, in a table that cannot grow: each replaces the one `size` before it."""

    def __init__(self, name: str, kind: type[T], size: int) -> None:
        self.size = size
        self._table: RecordTable[tuple[int, T]] = RecordTable(name, cast(Any, tuple)[int, kind])

    async def read(self, store: Store, newest: int) -> dict[int, T]:
        """The last `size` up to that number, as far as they were stored."""
        rows = await self._table.read(store)
        return {number: record for number, record in rows.values() if 0 <= newest - number < self.size}

    def put(self, number: int, record: T) -> Put:
        return self._table.put(str(number % self.size), (number, record))


class RecordLog(Generic[T]):
    """Records in the order of their instants, in one series for each key."""

    def __init__(self, name: str, kind: type[T], *, omit_defaults: bool = False) -> None:
        self.name, self._adapter, self._omit_defaults = name, TypeAdapter(kind), omit_defaults
        LOG_TYPES.setdefault(name, self._adapter.validate_python)

    async def read(self, store: Store, key: str | int, **span: Any) -> list[tuple[float, T]]:
        """`span` takes the keywords of `Store.entries`."""
        return list(await store.entries(self.name, key, validate=self._adapter.validate_python, **span))

    def append(self, key: str | int, at: float, record: T) -> Append:
        value = self._adapter.dump_python(record, mode="json", exclude_defaults=self._omit_defaults)
        return Append(self.name, key, at, value)

    def remove(self, key: str | int, first: float = -math.inf, last: float = math.inf) -> Remove:
        """The records from `first` through `last`; without them, the whole series."""
        return Remove(self.name, key, first, last)
