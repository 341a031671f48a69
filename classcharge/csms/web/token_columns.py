"""Which column of a spreadsheet of tokens holds what, by its title in one of several languages."""

import re
from typing import NamedTuple

from classcharge.csms.web.token_status import StatusColumn, status_columns
from classcharge.importers.table import Table
from classcharge.text_files import words

_CARD = (
    r"token|uid|rfid|nfc|(id ?)?tag|id ?token|badge|fob|key ?fob|chip|transponder|card|(lade)?karten?|ausweis|carte"
    r"|tessera|scheda|tarjeta|cartao|(laad)?pas|kaart|(ladd|lade)?(kort|brikke|bricka)|kart[ay]"
)
_NUMBER = r"id|uid|no|nr|n|num|number|nummer|numero|numer|code|codice|codigo|serial|hex"
_A_CARDS_NUMBER = re.compile(
    rf"(({_NUMBER}) (de la |de |du |della |di |do )?)?((charge|charging|access) )?"
    rf"({_CARD})( ?({_CARD}))?( ?({_NUMBER})){{0,2}}"
)
_PERHAPS_A_CARD = re.compile(rf"\b({_CARD})(?: ?(?:{_NUMBER}))?( \d+| \w+ (?:{_NUMBER}))?$|\b(rfid|uid)\b")
TITLES = {
    "label": (
        *("label", "name", "full name", "driver", "driver name", "holder", "card holder", "cardholder", "owner"),
        *("user", "user name", "employee", "bezeichnung", "fahrer", "inhaber", "mitarbeiter", "nom", "nome", "nombre"),
        *("naam", "namn", "navn"),
    ),
    "group": ("group", "parent id tag", "parent", "gruppe", "groupe", "gruppo", "grupo", "groep"),
    "expires_at": (
        *("expires at", "expires", "expires on", "expiry", "expiry date", "expiration", "expiration date"),
        *("valid until", "valid to", "valid till", "valid thru", "valid through", "active until", "gultig bis"),
        *("gueltig bis", "ablauf", "ablaufdatum", "date d expiration", "valable jusqu au", "scadenza", "caducidad"),
        *("valido hasta", "validade", "geldig tot", "vervaldatum", "giltig till", "gyldig til"),
    ),
    "priority": ("priority", "prioritat", "priorite", "priorita", "prioridad", "prioriteit"),
    "energy_kwh": ("energy kwh", "energy", "kwh", "need kwh", "energie kwh", "energia kwh"),
    "guaranteed_kwh": (
        *("guaranteed kwh", "guaranteed", "guaranteed energy", "guaranteed energy kwh", "guarantee", "guarantee kwh"),
        *("garantiert kwh", "garanti kwh", "garantiti kwh", "gegarandeerd kwh"),
    ),
    "departure": ("departure", "departure time", "leaves", "leaves at", "abfahrt", "depart", "partenza", "vertrek"),
}
_PERHAPS_AN_EXPIRY = re.compile(r"expir|\bablauf|scadenz|caduc|verval")


class TokenColumns(NamedTuple):
    fields: dict[str, int]
    """By the field of a token that each fills."""
    statuses: list[StatusColumn]
    ignored: list[str]


def is_id_title(title: str) -> bool:
    return words(title) == "id" or _A_CARDS_NUMBER.fullmatch(words(title)) is not None


def is_read_title(title: str) -> bool:
    return any(words(title) in titles for titles in TITLES.values())


def token_columns(table: Table) -> TokenColumns:
    """Raises InputError for a column that may say who can charge, but is not understood."""
    fields = {}
    for key, titles in TITLES.items():
        found = [column for column, title in enumerate(table.header) if words(title) in titles]
        if len(found) > 1 and key != "label":
            raise table.reading.error(f"the columns {table.names(found)} could each be the {key}; rename all but one")
        if found:
            fields[key] = min(found, key=lambda column: titles.index(words(table.header[column])))
    others = [c for c, title in enumerate(table.header) if not (is_id_title(title) or title.startswith("#"))]
    statuses = status_columns(table, [column for column in others if not is_read_title(table.header[column])])
    used = {*fields.values(), *(status.position for status in statuses)}
    unknown = [column for column in others if column not in used and table.sample(column)]
    has_names = "label" in fields and words(table.header[fields["label"]]) != "label"
    fields["id"] = _id_column(table, unknown, has_names=has_names)
    if "expires_at" not in fields:
        refuse_unread_expiry(table, unknown)
    ignored = [title for column, title in enumerate(table.header) if title and column not in {*used, fields["id"]}]
    return TokenColumns(fields, statuses, ignored)


def refuse_unread_expiry(table: Table, unknown: list[int]) -> None:
    for column in unknown:
        if _PERHAPS_AN_EXPIRY.search(words(table.header[column])):
            cause = f"column {table.names([column])} may be the token's expiry"
            raise table.reading.error(f"{cause}; title it expires_at, or start its title with # to have it ignored")


def _id_column(table: Table, unknown: list[int], *, has_names: bool) -> int:
    """In a list of people, a plain "ID" beside a card's number is the person's. Beside "label" it may be our own id."""
    found = [column for column, title in enumerate(table.header) if is_id_title(title)]
    found = [column for column in found if not table.header[column].startswith("#")] or found
    cards = [column for column in found if words(table.header[column]) != "id"]
    if not cards:
        found += [column for column in unknown if _PERHAPS_A_CARD.search(words(table.header[column]))]
    elif len(cards) == 1 < len(found) and has_names:
        others = table.names(column for column in found if column not in cards)
        table.reading.assume(f"the tokens were read from column {table.names(cards)}, not from {others}")
        return cards[0]
    if len(found) > 1:
        cause = f"the columns {table.names(found)} could each be the id"
        raise table.reading.error(f"{cause}; title the one that a charger reads id, and start the others with #")
    return found[0]
