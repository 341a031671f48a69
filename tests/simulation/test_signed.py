"""The seeded simulation finds a signed reading that is lost, or stored twice."""

from unittest.mock import patch

import pytest

from classcharge.csms.transactions import signed_booking
from tests.simulation.seeds import player
from tests.simulation.signed import RULE
from tests.simulation.story import story_of


@pytest.mark.parametrize(
    ("admitted", "detail"),
    [(lambda *_: ([], False), "is not stored"), (lambda _, offered, __: (offered, False), "has one twice")],
    ids=["lost", "twice"],
)
def test_a_random_story_fails_if_a_reading_is(admitted, detail):
    stories = (story for story in map(story_of, range(200)) if any(box.signs for box in story.boxes))
    with player() as played:
        with patch.object(signed_booking, "admitted", admitted):
            story, verdict = next((story, verdict) for story in stories if (verdict := played(story)).rule)
        assert (verdict.rule, detail in verdict.detail) == (RULE, True)
        assert played(story).rule is None
