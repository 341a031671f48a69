"""The simulation notices a session that goes to the wrong driver."""

from unittest.mock import patch

from classcharge.csms.drivers import history
from tests.simulation.seeds import player
from tests.simulation.story import story_of


def test_a_story_fails_once_a_card_takes_its_past_along():
    def without_card(driver, card, since, forget=history.without_card):
        return forget(driver, card, 0.0)

    stories = (story_of(seed) for seed in range(200))
    with player() as played:
        with patch.object(history, "without_card", without_card):
            with_cards = (each for each in stories if any(it.kind == "hand_over" for it in each.happenings))
            story = next(each for each in with_cards if played(each).rule == "holder")
        assert played(story).rule is None
