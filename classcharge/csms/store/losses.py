"""What a process has noticed to be lost or damaged, in sentences for an operator."""

import logging

log = logging.getLogger(__name__)

SALVAGE = "run `classcharge salvage`"


class Losses:
    def __init__(self, *, logged: bool = True) -> None:
        self.sentences: list[str] = []
        """Only ever appended to."""
        self._told: set[str] = set()
        self._logged = logged

    def add(self, sentence: str) -> None:
        if self._logged:
            log.error("%s", sentence)
        self.sentences.append(sentence)
        self._told.add(sentence)

    def add_once(self, sentence: str) -> None:
        if sentence not in self._told:
            self.add(sentence)

    def damaged(self, what: str, outcome: str = "is left out") -> None:
        """A value is reported once, however often it is read."""
        self.add_once(f"In the store, {what} is damaged and {outcome}.")
