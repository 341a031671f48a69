import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from classcharge.matching import mismatch


@pytest.mark.parametrize(
    ("expected", "actual", "difference"),
    [
        ({"a": [{"k": 3}, {"v": 2}]}, {"a": [{"k": 1, "v": 2}, {"k": 3}], "b": 0}, None),
        ({"a": [{"k": 3, "v": 2}]}, {"a": [{"k": 1, "v": 2}, {"k": 3}]}, "a.0.k is 1, not 3"),
        ({"a": [1, 2]}, {"a": [1]}, "a.1 is missing"),
        ({"a": True}, {"a": 1}, "a is 1, not true"),
        ({"a": 16}, {"a": "16"}, 'a is "16", not 16'),
        ({"a": 16}, {"a": 16.0}, None),
        ({"a": ["x"]}, {"a": "x"}, 'a is "x", not ["x"]'),
        ({"a": {}}, {}, "a is missing"),
        ({"min": 6, "max": 16}, 16, None),
        ({"min": 6}, 5.9, 'the value is 5.9, not {"min":6}'),
        ({"min": "6"}, 7, 'the value is 7, not {"min":"6"}'),
        ({"min": 6}, {"min": 6, "max": 7}, None),
    ],
)
def test_the_first_difference_is_named(expected, actual, difference):
    assert mismatch(expected, actual) == difference


JSON = st.recursive(
    st.none() | st.booleans() | st.integers(-9, 9) | st.text("ab", max_size=2),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["a", "min", "max"]), inner),
    max_leaves=8,
)


@seed(1)
@settings(max_examples=100, database=None, deadline=None)
@given(JSON, JSON)
def test_a_value_matches_its_extensions_and_not_the_other_way_round(value, other):
    larger = {"a": [other, value], "b": other}
    assert mismatch({"a": [value]}, larger) is None
    assert mismatch(larger, {"a": [value, other]}) == "b is missing"
