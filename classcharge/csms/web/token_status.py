"""Whether a row of a spreadsheet accepts or blocks its token."""

import re
from typing import Literal, NamedTuple

from classcharge.importers.reading import quoted
from classcharge.importers.table import Table
from classcharge.text_files import words

ListedStatus = Literal["accepted", "blocked"]

_ACCEPTED = (
    r"accepted|active|activated|enabled|allowed|valid|ok|authori[sz]ed|approved|unblocked|unlocked|(may|can) charge"
    r"|aktiv|aktiviert|freigegeben|freigeschaltet|g(u|ue)ltig|erlaubt|berechtigt|actif|activee?|autorisee?|valide"
    r"|attiv[oa]|abilitat[oa]|activ[oa]|ativ[oa]|habilitad[oa]|valid[oa]|actief|geldig|aktywn[ay]"
)
_BLOCKED = (
    r"blocked|inactive|deactivated|disabled|invalid|lost|stolen|expired|locked|suspended|revoked|banned|barred|deleted"
    r"|cancell?ed|blacklisted|gesperrt|inaktiv|deaktiviert|ung(u|ue)ltig|verloren|abgelaufen|blockiert|bloquee?|inactif"
    r"|desactivee?|perdue?|bloccat[oa]|inattiv[oa]|disattiv(at)?[oa]|disabilitat[oa]|bloquead[oa]|inac?tiv[oa]"
    r"|geblokkeerd|inactief|sparrad|sperret|spærret|zablokowan[ay]"
)
_YES = r"true|yes|wahr|ja|vrai|oui|vero|si|verdadero|sim|waar|sant|tak|on"
_NO = r"false|no|falsch|nein|faux|non|falso|nao|onwaar|nee|nej|nei|falskt|nie|off"
_TICKS = frozenset(("1", "1.0", "y", "j", "x", "\u2713", "\u2714", "\u2705", "\u2611"))
_NO_TICKS = frozenset(("0", "0.0", "n", "-", "\u2013", "\u2610"))
_SUBJECT = r"(?:(?:is|card|token|tag|rfid|karten?) ?)*"
_STATUS_TITLE = re.compile(rf"{_SUBJECT}(status|state|statut|etat|stato|estado|zustand)")
_NEGATION = r"(?:not|nicht|non|no|niet|ikke|inte)"


class StatusColumn(NamedTuple):
    position: int
    yes_means: ListedStatus | None
    """None under a title such as "Status", where a yes says nothing."""

    def status(self, cell: str) -> ListedStatus:
        if status := _named(words(cell)):
            return status
        answer = _yes_or_no(cell)
        if answer is None or self.yes_means is None:
            raise ValueError(f"the status {quoted(cell)} is neither accepted nor blocked")
        return self.yes_means if answer else _opposite(self.yes_means)


def status_columns(table: Table, columns: list[int]) -> list[StatusColumn]:
    """Those of `columns` that give the status. Raises InputError for one that may do so."""
    found, unknown = [], []
    for column in columns:
        title = words(table.header[column])
        yes_means = _named(re.sub(rf"^{_SUBJECT}| (y n|yes no|ja nein|flag)$", "", title))
        if yes_means or _STATUS_TITLE.fullmatch(title):
            found.append(StatusColumn(column, yes_means))
        else:
            unknown.append(column)
    for column in unknown:
        if _may_give_the_status(table, column, is_the_only_one=not found):
            name = table.names([column]) if table.header[column] else column + 1
            advice = "title it status, active or blocked, or start its title with # to have it ignored"
            raise table.reading.error(f"column {name} may say who can charge; {advice}")
    for column, yes_means in found:
        if yes_means == "accepted":
            _check_gaps(table, column)
    return found


def row_status(row: list[str], columns: list[StatusColumn]) -> ListedStatus | None:
    """Any column may block a token."""
    statuses = {column.status(row[column.position]) for column in columns if row[column.position]}
    return "blocked" if "blocked" in statuses else "accepted" if statuses else None


def _may_give_the_status(table: Table, column: int, *, is_the_only_one: bool) -> bool:
    cells = {words(cell) for cell in set(table.cells(column)) if cell}
    if re.search(rf"\b({_BLOCKED})\b|sperr", words(table.header[column])):
        return bool(cells)
    if (
        is_the_only_one
        and cells
        and re.search(r"activ|aktiv|enabled|status|freigabe|access\b", words(table.header[column]))
    ):
        return all(_yes_or_no(cell) is not None or _named(cell) for cell in cells)
    answers = bool(cells) and all(re.fullmatch(f"{_YES}|{_NO}", cell) for cell in cells)
    return is_the_only_one and (answers or any(_named(cell) == "blocked" for cell in cells))


def _check_gaps(table: Table, column: int) -> None:
    """Where only the active tokens are ticked, an empty cell means blocked. Elsewhere it says nothing."""
    cells = table.cells(column)
    if "" not in cells or not any(cells):
        return
    if all(_yes_or_no(cell) for cell in cells if cell):
        cause = f"{table.names([column])} is empty, which may mean no; write yes or no in each row"
        raise table.reading.error(cause, table.lines[cells.index("")])
    table.reading.assume(f"where {table.names([column])} is empty, a token keeps its status, and a new one is accepted")


def _named(text: str) -> ListedStatus | None:
    plain = re.sub(f"^{_NEGATION} ", "", text)
    status: ListedStatus | None = "accepted" if re.fullmatch(_ACCEPTED, plain) else None
    status = "blocked" if re.fullmatch(_BLOCKED, plain) else status
    return _opposite(status) if status and plain != text else status


def _opposite(status: ListedStatus) -> ListedStatus:
    return "accepted" if status == "blocked" else "blocked"


def _yes_or_no(cell: str) -> bool | None:
    mark = cell.lower().removesuffix("\ufe0f")
    if mark in _TICKS or re.fullmatch(_YES, words(cell)):
        return True
    return False if mark in _NO_TICKS or re.fullmatch(_NO, words(cell)) else None
