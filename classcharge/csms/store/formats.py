"""The versions of the stored format, and the migrations between them.

A record is one stored item in a form that does not depend on the layout of the keys:

    ["session", FIELDS]
    ["row", TABLE, KEY, VALUE]
    ["entry", LOG, KEY, INSTANT, VALUE]

Backups hold records, so the same migrations upgrade a store and an old backup.
"""

from collections.abc import Callable, Iterable
from typing import Any

from classcharge.csms.store import format_2
from classcharge.errors import InputError

Record = list[Any]
Migration = Callable[[Record], Iterable[Record]]

MIGRATIONS: list[Migration] = [format_2.migrate]
"""The first turns a record of format 1 into the records of format 2, and so on. Only ever append."""


def current() -> int:
    return 1 + len(MIGRATIONS)


def refuse_newer(version: int, source: str) -> None:
    if version > current():
        raise InputError(
            f"{source} has format {version}, and this release reads up to format {current()}; "
            "upgrade classcharge. Nothing was changed"
        )


def upgrade(record: Record, version: int) -> list[Record]:
    records = [record]
    for migration in MIGRATIONS[version - 1 :]:
        records = [new for old in records for new in migration(old)]
    return records
