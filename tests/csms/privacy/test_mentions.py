import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st

from classcharge.csms.privacy.mentions import Mentions
from classcharge.csms.transactions.erased_keys import erased_key

OTHERS = ["Test Näme-Longer", "Test Other", "Same Name", "CP0012345"]


@pytest.mark.parametrize(
    ("term", "text", "left"),
    [
        ("Test Näme", "TEST  NÄME's car; Näme, Test", "(erased)'s car; (erased)"),
        ("Test Näme", unicodedata.normalize("NFD", "for test näme"), "for (erased)"),
        ("Test Näme", "Test Näme-Longer, Contest Näme; Test Nämes; Test", None),
        ("Same Name", "Same Name", None),
        ("Max", "max 16 A for Max", None),
        ("a.c (d", "abc (d or A.C (d", "abc (d or (erased)"),
        ("04A1B2C3", "04a1b2c3, 04:A1:B2:C3, 04A1B2C3D4", "(erased), (erased), 04A1B2C3D4"),
        ("1234", "1234 Wh", None),
        ("CP0012345", "CP0012345 is offline", None),
    ],
)
def test_only_what_can_mean_nobody_else_goes_from_the_texts_of_others(term, text, left):
    is_number = any(map(str.isdigit, term))
    mentions = Mentions([] if is_number else [term], [term] if is_number else [], OTHERS)
    assert (mentions.removed_from(text), mentions.found_in(text)) == (left or text, left is not None)


def test_a_part_of_the_name_goes_from_their_own_texts_unless_it_is_in_that_of_another():
    mentions = Mentions(["Test Näme"], ["12"], OTHERS)
    assert mentions.removed_from_own("Test gave 12 to Test Other, 120") == "(erased) gave (erased) to Test Other, 120"


@given(st.text(max_size=30), st.text(max_size=30), st.text(max_size=40))
def test_any_name_and_card_can_be_looked_for_and_a_text_without_them_stays(name, card, text):
    mentions = Mentions([name], [card], [text])
    assert mentions.found_in(text) or mentions.removed_from(text) == text
    assert mentions.removed_from_own("…") in ("…", "(erased)")


def test_a_key_loses_only_its_token():
    assert erased_key("CP/started/1/0.5/17.000/a/b") == erased_key("CP/started/1/0.5/17.000/erased")
    assert erased_key("CP/name/a/b/c/d/e") == "CP/name/a/b/c/d/e"
