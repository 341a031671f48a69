"""Enters the rows of a spreadsheet of drivers into a draft: whom each row means, and what it changes."""

import re
from collections import Counter
from collections.abc import Collection
from typing import Any
from zoneinfo import ZoneInfo

from classcharge.config.problems import invalid_as, validated
from classcharge.csms.contract.guarantee import with_changes
from classcharge.csms.drivers.driver import DAY_NAMES, DayName, Driver
from classcharge.csms.drivers.names import name_key
from classcharge.csms.transactions.card_draft import CardDraft
from classcharge.csms.transactions.token import Token, folded
from classcharge.csms.web.driver_table import DriverRow, read_drivers
from classcharge.csms.web.imports import EnteredRows
from classcharge.errors import InputError
from classcharge.importers.reading import FileImport, listed, quoted

_FORMATTED_NUMBER = re.compile(r"(\d{1,3}([., '])\d{3}(?:\2\d{3})*|\d+)(?:[.,]00?)?")


def enter_drivers(data: bytes, name: str, draft: CardDraft, chargers: Collection[str], zone: ZoneInfo) -> EnteredRows:
    """An empty cell keeps what is known, and so do the drivers and cards that the file does not list."""
    reading = FileImport(name)
    rows, ignored = read_drivers(data, reading, draft.tokens_before, chargers, zone)
    entry = _Entry(draft, reading, rows)
    for row in rows:
        try:
            entry.enter(row)
        except InputError as error:
            raise reading.error(str(error), row.line) from None
    added = entry.driver_ids - draft.drivers_before.keys()
    holders = filter(None, map(draft.holder, draft.changed_cards()))
    changed = (entry.driver_ids - added) & {*draft.changed_drivers(), *(driver.id for driver in holders)}
    entry.note_namesakes(added)
    unchanged = len(entry.driver_ids) - len(added) - len(changed)
    return EnteredRows(len(added), len(changed), unchanged, ignored, reading.remarks())


class _Entry:
    def __init__(self, draft: CardDraft, reading: FileImport, rows: list[DriverRow]) -> None:
        self.driver_ids: set[str] = set()
        """Of those that the rows have meant."""
        self._draft, self._reading = draft, reading
        self._rows_by_name = Counter(name_key(row.fields["name"]) for row in rows)
        self._by_name: dict[str, list[Driver]] = {}
        for driver in draft.drivers_before.values():
            self._by_name.setdefault(name_key(driver.name), []).append(driver)
        drivers = draft.drivers_before.values()
        self._groups = {_group_key(it.group): it.group for driver in drivers for it in driver.groups if it.group}
        self._numbers = {it.reference.lstrip("0"): it for it in drivers if it.reference.isdecimal()}
        self._said: dict[tuple[str, str], tuple[object, int]] = {}
        """What a row has said of a driver or a card, and its line."""

    def enter(self, row: DriverRow) -> None:
        draft, fields = self._draft, dict(row.fields)
        if "reference" in fields:
            fields["reference"] = self._plain_reference(fields["reference"])
        driver = self._driver_meant(row, fields.get("reference", "")) or draft.add_driver(fields["name"])
        self.driver_ids.add(driver.id)
        if "group" in fields:
            fields["group"] = self._known_group(fields["group"])
        for (day, field), value in row.needs.items():
            self._say(driver, f"{field} on {day}", value, row)
        for field, value in fields.items():
            said = name_key(value) if isinstance(value, str) else value
            self._say(driver, field, said, row)
        if "group" in fields:
            with invalid_as("{key}"):
                draft.set_group(driver.id, fields.pop("group"))
        draft.change_driver(driver.id, **fields, needs=_needs_after(driver, row))
        for card in row.cards:
            self._say(folded(card), "driver", driver.id, row)
            draft.give(card, driver.id)
        card_fields = dict(row.card_fields)
        if not row.cards and card_fields.get("status") == "accepted":
            del card_fields["status"]  # That someone is still employed must not unblock the card that they lost.
        for card in map(folded, row.cards or draft.driver(driver.id).held_cards):
            for field, value in card_fields.items():
                self._say(card, field, value, row)
            draft.tokens[card] = validated(Token, dict(draft.tokens[card]) | card_fields)

    def note_namesakes(self, added: set[str]) -> None:
        drivers = self._draft.drivers.values()
        counts = Counter(name_key(driver.name) for driver in drivers)
        if names := sorted({it.name for it in drivers if it.id in added and counts[name_key(it.name)] > 1}):
            self._reading.assume(f"added as another person than the driver of the same name: {listed(names)}")

    def _driver_meant(self, row: DriverRow, reference: str) -> Driver | None:
        """By reference; else by name and card together. A name alone does only for a row that has neither."""
        name = name_key(row.fields["name"])
        if reference and (driver := self._draft.with_reference(reference)):
            return driver
        if reference.isdecimal() and (other := self._numbers.get(reference.lstrip("0"))):
            raise InputError(f"{quoted(reference)} is the reference of {other.title} but for its zeros")
        for holder in filter(None, (self._draft.holder(folded(card)) for card in row.cards)):
            if name_key(holder.name) == name and not (reference and holder.reference):
                return holder
        if reference or row.cards:
            return None
        namesakes = self._by_name.get(name, [])
        if len(namesakes) > 1 or self._rows_by_name[name] > 1:
            raise InputError(f"{quoted(row.fields['name'])} may be several people; give the row a reference or a card")
        return self._draft.driver(namesakes[0].id) if namesakes else None

    def _plain_reference(self, reference: str) -> str:
        """A spreadsheet shows 1042 as 1,042 or 1042.0, which would be another person."""
        number, known = _FORMATTED_NUMBER.fullmatch(reference), self._draft.with_reference(reference)
        if number is None or reference.isdecimal() or (known and known.reference == reference):
            return reference
        self._reading.assume("references that are written like 1,042 or 1042.0 were read as 1042")
        return re.sub(r"\D", "", number[1])

    def _known_group(self, group: str) -> str:
        """Groups that differ only in case would have prices and statements of their own."""
        known = self._groups.setdefault(_group_key(group), group)
        if known != group:
            self._reading.assume(f"the group {quoted(group)} was read as {quoted(known)}")
        return known

    def _say(self, subject: Driver | str, field: str, value: object, row: DriverRow) -> None:
        """Refuses a row that contradicts an earlier one about a driver or a card."""
        key, name = (subject.id, subject.name) if isinstance(subject, Driver) else (f"card {subject}", subject)
        said, line = self._said.setdefault((key, field), (value, row.line))
        if said != value:
            raise InputError(f"the {field} of {quoted(name)} differs from {self._reading.row_word} {line}")


def _needs_after(driver: Driver, row: DriverRow) -> dict[DayName, dict[str, Any]]:
    """A guarantee for every day passes over the days without an energy, if some day has one."""
    needs = {
        day: with_changes(
            dict(driver.needs.get(day, ())), {field: value for (on, field), value in row.needs.items() if on == day}
        )
        for day in DAY_NAMES
    }
    is_daily = all((day, "guaranteed_kwh") in row.needs for day in DAY_NAMES)
    passes_over = is_daily and any(need.get("energy_kwh") for need in needs.values())
    for need in needs.values():
        if not need.get("energy_kwh") and (passes_over or need.get("guaranteed_kwh") == 0):
            need["guaranteed_kwh"] = None
    return needs


def _group_key(group: str) -> str:
    return name_key(group).rstrip(".")
