"""The cells that spreadsheets of tokens and of drivers have in common."""

import re
import unicodedata
from collections.abc import Mapping
from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

from classcharge.card_numbers import without_separators
from classcharge.csms.transactions.token import Token, folded
from classcharge.importers.moments import local_moment
from classcharge.importers.numbers import parse_number
from classcharge.importers.reading import listed, quoted
from classcharge.importers.stamps import parse_stamp
from classcharge.importers.table import Table

_A_FORMATTED_NUMBER = re.compile(r"\d{1,3}(?:([.,'])\d{3})(?:\1\d{3})+(?:[.,]0+)?|\d{4,}[.,]0+")


class TokenCells:
    """Each reader raises ValueError for a cell that is wrong."""

    def __init__(self, table: Table, expiry_column: int | None, known: Mapping[str, Token], zone: ZoneInfo) -> None:
        self._reading, self._known, self._zone = table.reading, known, zone
        self._order = None if expiry_column is None else _date_order(table, expiry_column)
        self._padded = {key.lstrip("0"): key for key in known if key.startswith("0")}

    def identifier(self, cell: str) -> str:
        """As a charger sends it. A token that is listed keeps its spelling, so that a block reaches it."""
        token_id = cell.removeprefix("'")
        compact = without_separators(token_id)
        if folded(token_id) in self._known:
            if compact != token_id:
                self._reading.note("tokens that are listed with separators keep them, although most chargers send none")
            return token_id
        if compact != token_id:
            self._reading.assume("the separators in tokens such as 04:AA:BB were left out, as chargers send 04AABB")
            return compact
        if _A_FORMATTED_NUMBER.fullmatch(token_id):
            raise ValueError(f"the token {quoted(cell)} is written as an amount; format the column as text")
        if token_id.isdecimal() and (longer := self._padded.get(token_id.lstrip("0"))):
            raise ValueError(f"{quoted(cell)} is the listed token {quoted(longer)} but for its zeros; write it in full")
        return token_id

    def note_short_numbers(self, token_ids: list[str]) -> None:
        """The cards of one site mostly have numbers of one length."""
        longest = max(map(len, token_ids), default=0)
        short = [each for each in token_ids if each.isdecimal() and longest - 4 <= len(each) < longest]
        if short and longest >= 8 and not any(each.startswith("0") for each in token_ids if each.isdecimal()):
            doubt = "shorter than the other tokens, as if a spreadsheet had dropped leading zeros"
            self._reading.note(f"{doubt}: {listed(short)}")

    @staticmethod
    def number(cell: str) -> float:
        number = parse_number(unicodedata.normalize("NFKC", cell))
        is_plain = number is not None and not number.is_ambiguous and number.unit.lower() in ("", "kwh")
        value = number.value(None) if number and is_plain else None
        if value is None:
            raise ValueError(f"{quoted(cell)} is not a plain number")
        return value

    @staticmethod
    def time_of_day(cell: str) -> time:
        stamp = parse_stamp(cell)
        if stamp is None or stamp.clock_s is None:
            raise ValueError(f"the departure {quoted(cell)} is not a time of day, such as 17:30")
        return (datetime.min + timedelta(seconds=round(stamp.clock_s))).time()  # noqa: DTZ901

    def expiry(self, cell: str) -> float:
        """A token with a date alone is good until that day ends."""
        stamp, order, zone = parse_stamp(cell, numbers=True), self._order, self._zone
        if stamp is None or not stamp.days:
            raise ValueError(f"the expiry {quoted(cell)} is not a date")
        days = {stamp.days[order]} if order in stamp.days else set(stamp.days.values())
        if len(days) > 1:
            raise ValueError(f"in {quoted(cell)} the day and the month cannot be told apart; write it as YYYY-MM-DD")
        if stamp.offset_s is None:
            remark = f"expiries were read in the site's time zone, {zone}; a date counts until that day ends"
            self._reading.assume(remark)
        # A workbook's dates come with a time of 00:00.
        wall_s = days.pop() * 86_400 + (stamp.clock_s or (86_400 if stamp.offset_s is None else 0))
        return local_moment(wall_s, zone).early if stamp.offset_s is None else wall_s - stamp.offset_s


def _date_order(table: Table, column: int) -> str | None:
    """The one order of day and month in which all of them are dates. Dates with dots have the day first."""
    orders, cells = {"dmy", "mdy", "ymd"}, table.cells(column)
    for stamp in map(parse_stamp, cells):
        if stamp is not None and stamp.days and "" not in stamp.days:
            orders &= stamp.days.keys()
    if len(orders) > 1 and "dmy" in orders and any(re.match(r"\d\d?\. ?\d\d?\. ?\d\d", cell) for cell in cells):
        table.reading.assume("dates with dots were read with the day first")
        return "dmy"
    return orders.pop() if len(orders) == 1 else None
