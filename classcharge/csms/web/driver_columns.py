"""Which column of a spreadsheet of drivers holds what, by its title in one of several languages."""

import re
from typing import NamedTuple

from classcharge.csms.drivers.driver import DAY_NAMES, DayName, UsualNeed
from classcharge.csms.web.token_columns import TITLES, is_id_title, refuse_unread_expiry
from classcharge.csms.web.token_status import StatusColumn, status_columns
from classcharge.importers.table import Table
from classcharge.text_files import words

_TITLES = {
    "name": (*TITLES["label"], "employee name"),
    "first_name": ("first name", "firstname", "given name", "vorname", "prenom", "voornaam"),
    "last_name": ("last name", "lastname", "surname", "family name", "nachname", "cognome", "achternaam", "apellidos"),
    "group": (*(title for title in TITLES["group"] if "parent" not in title), "department", "abteilung", "afdeling"),
    "chargers": ("chargers", "charger", "charger s", "allowed chargers", "ladestationen", "ladepunkte", "bornes"),
    "expires_at": TITLES["expires_at"],
}
_REFERENCE = re.compile(
    r"ref|reference|referenz|matricule|matricola|personeelsnummer"
    r"|(staff|employee|personnel|personal|mitarbeiter|driver|user) ?(id|no|nr|number|nummer)"
)
_DAYS: dict[DayName, str] = {
    "mon": "mo|mon|monday|montag|lundi|lunedi|maandag",
    "tue": "di|tue|tues|tuesday|dienstag|mardi|martedi|dinsdag",
    "wed": "mi|wed|wednesday|mittwoch|mercredi|mercoledi|woensdag",
    "thu": "do|thu|thur|thurs|thursday|donnerstag|jeudi|giovedi|donderdag",
    "fri": "fr|fri|friday|freitag|vendredi|venerdi|vrijdag",
    "sat": "sa|sat|saturday|samstag|samedi|sabato|zaterdag",
    "sun": "so|sun|sunday|sonntag|dimanche|domenica|zondag",
}
_PLURAL_OR_COUNT = re.compile(r" ?s?( ?\d\d?)?$")


class NeedColumn(NamedTuple):
    position: int
    days: tuple[DayName, ...]
    field: str
    """One of `UsualNeed`."""


class DriverColumns(NamedTuple):
    fields: dict[str, int]
    cards: list[int]
    needs: list[NeedColumn]
    """Those for every day come before those for one."""
    statuses: list[StatusColumn]
    ignored: list[str]


def is_name_title(title: str) -> bool:
    return not title.startswith("#") and words(title) in (*_TITLES["name"], *_TITLES["last_name"])


def is_driver_title(title: str) -> bool:
    return _role(title) is not None


def driver_columns(table: Table) -> DriverColumns:
    """Raises InputError for a column that may say who can charge, but is not understood."""
    by_role: dict[str, list[int]] = {}
    for column, title in enumerate(table.header):
        if role := _role(title):
            by_role.setdefault(role, []).append(column)
    cards = by_role.pop("card", [])
    if len({_PLURAL_OR_COUNT.sub("", words(table.header[column])) for column in cards}) > 1:
        cause = f"the columns {table.names(cards)} could each be the card"
        raise table.reading.error(f"{cause}; title them card 1 and card 2, or start one with # to have it ignored")
    if plain_ids := by_role.pop("id", None):
        if not cards:
            raise table.reading.error(f"column {table.names(plain_ids)} may be a card or a reference; title it so")
        by_role.setdefault("reference", plain_ids)
    for role, found in by_role.items():
        if len(found) > 1:
            raise table.reading.error(f"the columns {table.names(found)} could each be the {role}; rename all but one")
    if not by_role.keys() & {"name", "last_name"}:
        raise table.reading.error("no column is titled name")
    needs = [
        NeedColumn(by_role.pop(role)[0], (day,) if day else DAY_NAMES, field)
        for day in (None, *DAY_NAMES)
        for field in UsualNeed.model_fields
        if (role := f"{field} on {day}" if day else field) in by_role
    ]
    fields = {role: found[0] for role, found in by_role.items()}
    others = [column for column, title in enumerate(table.header) if not (_role(title) or title.startswith("#"))]
    statuses = status_columns(table, others)
    used = {*fields.values(), *cards, *(each.position for each in needs), *(each.position for each in statuses)}
    if "expires_at" not in fields:
        refuse_unread_expiry(table, [column for column in others if column not in used and table.sample(column)])
    ignored = [title for column, title in enumerate(table.header) if title and column not in used]
    return DriverColumns(fields, cards, needs, statuses, ignored)


def _role(title: str) -> str | None:
    if title.startswith("#"):
        return None
    if (text := words(title)) == "id":
        return "id"
    if _REFERENCE.fullmatch(text):
        return "reference"
    if role := next((role for role, titles in _TITLES.items() if text in titles), None):
        return role
    return "card" if is_id_title(text) or is_id_title(_PLURAL_OR_COUNT.sub("", text)) else _need_role(text)


def _need_role(text: str) -> str | None:
    day = next((day for day, names in _DAYS.items() if re.search(rf"\b({names})\b", text)), None)
    rest = " ".join(re.sub(rf"\b({_DAYS[day]}|on)\b", "", text).split()) if day else text
    field = next((field for field in UsualNeed.model_fields if rest in TITLES[field]), None)
    return f"{field} on {day}" if field and day else field
