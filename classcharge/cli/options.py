"""Options that several commands share: how to read an ambiguous file, when to run, and where to listen."""

from datetime import time
from typing import Annotated, Any, get_args

import typer

from classcharge.cli.output import tell
from classcharge.config.problems import invalid_as
from classcharge.config.section import host_and_port
from classcharge.config.source import ColumnRole, FileOptions
from classcharge.errors import InputError
from classcharge.importers.reading import ImportResult

_ROLES = get_args(ColumnRole)
_KEYS = (*(key for key in FileOptions.model_fields if key != "columns"), *_ROLES)


def read_as_option(flag: str, what: str) -> Any:
    text = f"How to read {what}, where that is not clear: unit=Wh, date_order=dmy, start=HEADER, ... Repeatable."
    return typer.Option(flag, metavar="KEY=VALUE", help=text, show_default=False)


SessionsAs = Annotated[list[str] | None, read_as_option("--sessions-as", "the session log")]
PricesAs = Annotated[list[str] | None, read_as_option("--prices-as", "the price file")]
PvAs = Annotated[list[str] | None, read_as_option("--pv-as", "the PV file")]
LoadAs = Annotated[list[str] | None, read_as_option("--load-as", "the building's load")]
TimezoneOption = Annotated[
    str | None, typer.Option("--timezone", metavar="TZ", help="The zone of times that name none, such as Europe/Oslo.")
]
ZoneOption = Annotated[
    str | None, typer.Option("--zone", metavar="Z", help="The bidding zone, such as DE-LU, if there are several.")
]


class _CommandOptions(FileOptions):
    flag: str
    own_flags: frozenset[str]

    def spell(self, key: str, value: str) -> str:
        return f"--{key.replace('_', '-')} {value}" if key in self.own_flags else f"{self.flag} {key}={value}"


def file_options(flag: str, pairs: list[str] | None, **own_flags: object) -> FileOptions:
    """From the KEY=VALUE pairs of `flag`, and the options for which the command has flags of their own."""
    values = {key: value for key, value in own_flags.items() if value is not None}
    for pair in pairs or ():
        key, equals, value = pair.partition("=")
        key = key.strip().replace("-", "_")
        if not equals or key not in _KEYS:
            raise InputError(f"{flag} {pair!r}: write KEY=VALUE, where KEY is one of {', '.join(_KEYS)}")
        values[key] = value.strip()
    columns = {role: values.pop(role) for role in _ROLES if role in values}
    with invalid_as("{key}"):
        return _CommandOptions.model_validate(values | {"columns": columns, "flag": flag, "own_flags": set(own_flags)})


def print_remarks(result: ImportResult) -> None:
    for remark in result.remarks:
        tell(remark)


def time_of_day(text: str) -> time:
    try:
        return time.fromisoformat(text.zfill(5)).replace(tzinfo=None)
    except ValueError:
        raise InputError(f"--start {text!r}: write a time of day, such as 07:00") from None


def checked_address(flag: str, address: str) -> str:
    try:
        host_and_port(address)
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None
    return address


def listed_numbers(flag: str, texts: list[str] | None, most: int) -> list[float]:
    """From a flag that is repeated, or lists numbers with commas between them. They are sorted, and each comes once."""
    try:
        numbers = {float(part) for text in texts or () for part in text.split(",")}
    except ValueError:
        raise InputError(f"{flag}: write numbers without units, with commas between them, such as 95,97.5") from None
    if len(numbers) > most:
        raise InputError(f"{flag}: give at most {most} values")
    return sorted(numbers)


def check_amount(flag: str, value: float | None, most: int) -> None:
    if value is not None and not 0 < value <= most:
        raise InputError(f"{flag} must be above 0 and at most {most:,}")
