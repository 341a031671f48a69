"""Finds a person's name, reference and cards in free text, and leaves alone what may mean someone else."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable

GONE = "(erased)"
_SEPARATORS = re.compile(r"[\s:-]")
_HEXADECIMAL = re.compile(r"[0-9A-Fa-f]{8,}")
_LEAST_CHARACTERS = 6


class Mentions:
    """Only whole words count, in capitals or not.

    A term is distinctive if it can stand for nothing else: a name of several words, or a long number, that nobody and
    nothing else has. The others, such as "Max" or "1234", count only in a text that is known to be about the person.
    """

    def __init__(self, names: Collection[str], numbers: Collection[str], of_others: Iterable[str]) -> None:
        """`numbers` are cards, references and ids. `of_others` are the same of everyone and everything else."""
        terms = {name: (_name_pattern(name), _is_full_name(name)) for name in names if name.strip()}
        terms |= {each: (_number_pattern(each), is_long_number(each)) for each in numbers if each.strip()}
        parts = [_name_pattern(part) for name in names for part in re.findall(r"[^\W\d_]{3,}", name)]
        everything = _any_of([*(pattern for pattern, _ in terms.values()), *parts])
        alike = [other for other in of_others if everything.search(other)]
        distinctive = [
            pattern
            for pattern, is_long in terms.values()
            if is_long and not any(re.fullmatch(pattern, other.strip(), re.IGNORECASE) for other in alike)
        ]
        self.has_common_terms = len(distinctive) < len(terms)
        # "Anna Berg" is not found in "Anna Berg-Olsen", nor "Anna" in "Anna Lind".
        spared = [_name_pattern(other) for other in alike if not everything.fullmatch(other.strip())]
        self._distinctive = _any_of(distinctive, spared)
        self._all = _any_of([*(pattern for pattern, _ in terms.values()), *parts], spared)

    def found_in(self, text: str) -> bool:
        return any(match["term"] for match in self._distinctive.finditer(text))

    def removed_from(self, text: str, replacement: Callable[[str], str] = lambda term: GONE) -> str:
        """For a text that may be about anyone."""
        return self._distinctive.sub(lambda match: replacement(match[0]) if match["term"] else match[0], text)

    def removed_from_own(self, text: str, replacement: Callable[[str], str] = lambda term: GONE) -> str:
        """For a text about this person. A part of the name goes too."""
        return self._all.sub(lambda match: replacement(match[0]) if match["term"] else match[0], text)


def is_long_number(term: str) -> bool:
    has_digit, has_letter = any(map(str.isdigit, term)), any(map(str.isalpha, term))
    return bool(_HEXADECIMAL.fullmatch(term)) or (has_digit and len(term) >= _LEAST_CHARACTERS - has_letter)


def _is_full_name(name: str) -> bool:
    return len(name.strip()) >= _LEAST_CHARACTERS and (len(name.split()) > 1 or "@" in name)


def _name_pattern(name: str) -> str:
    """Also with the surname first, with accents stored either way, and with quotes as JSON writes them."""
    spellings = []
    for form in dict.fromkeys((unicodedata.normalize("NFC", name), unicodedata.normalize("NFD", name))):
        words = [re.escape(word).replace('"', r'\\?"') for word in form.replace(",", " ").split()] or [re.escape(form)]
        spellings += [r"[\s,]+".join(order) for order in (words, words[-1:] + words[:-1], words[1:] + words[:1])]
    return "|".join(dict.fromkeys(spellings))


def _number_pattern(number: str) -> str:
    """A long one is also found as people type it: 04:A1:B2:C3 is 04A1B2C3."""
    if not is_long_number(number):
        return re.escape(number.strip())
    return r"[ :-]?".join(map(re.escape, _SEPARATORS.sub("", number)))


def _any_of(terms: Iterable[str], spared: Iterable[str] = ()) -> re.Pattern[str]:
    """The group `term` is unset where one of `spared` has matched."""
    found, kept = ("|".join(sorted(each, key=len, reverse=True)) or "(?!)" for each in (terms, spared))
    return re.compile(rf"(?<![^\W_])(?:{kept}|(?P<term>{found}))(?![^\W_])", re.IGNORECASE)
