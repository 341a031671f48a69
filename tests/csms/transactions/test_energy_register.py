"""What is booked from an energy register that misbehaves."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from classcharge.csms.contract.session import Session
from classcharge.csms.transactions import energy_register

RATED_KW = 22


def booked(readings_kwh, every_s=600):
    """The first reading is the start, and the last the stop."""
    session = Session(id=1, key="", charger_id="CP", connector_id=1, transaction_id="1", started_at=0)
    for index, reading_kwh in enumerate(readings_kwh):
        step_kwh = energy_register.read(session, reading_kwh, index * every_s, RATED_KW)
        assert step_kwh >= 0
        session.energy_kwh += step_kwh
    session.start_register_kwh, session.stop_register_kwh = readings_kwh[0], readings_kwh[-1]
    more_kwh = energy_register.correction_kwh(session, (len(readings_kwh) - 1) * every_s, RATED_KW)
    return session.energy_kwh + more_kwh, session.flags


@pytest.mark.parametrize(
    ("readings_kwh", "energy_kwh", "flags"),
    [
        pytest.param([500, 502, 504], 4, [], id="sound"),
        pytest.param([500, 502, 501.999, 504], 4, [], id="rounding"),
        pytest.param([500, 502, 0, 504, 505], 5, ["register_fell"], id="dip to zero"),
        pytest.param([500, 502, 0, 0, 0, 506], 6, ["register_fell"], id="long dip"),
        pytest.param([0, 2, 0, 3, 4], 4, ["register_fell"], id="dip of a small register"),
        pytest.param([500, 502, 99_999, 504], 4, ["register_jumped"], id="spike"),
        pytest.param([500, 502, 1, 3, 4], 6, ["register_fell"], id="restart at a boot"),
        pytest.param([500, 2, 4, 6, 506], 6, ["register_fell", "register_jumped"], id="samples start at zero"),
        pytest.param([500, 502, 9000, 9002, 9003], 5, ["register_jumped"], id="another meter"),
        pytest.param([500, 502, 0], 2, ["register_fell"], id="stop at zero"),
        pytest.param([500, 502, 4_294_967], 2, ["register_jumped"], id="absurd stop"),
        pytest.param([500, 490], 0, ["register_fell"], id="stop below start"),
        pytest.param([0, 30], 0, ["register_jumped"], id="more than the rating allows"),
    ],
)
def test_each_step_is_checked_against_time_and_rating(readings_kwh, energy_kwh, flags):
    assert booked(readings_kwh) == (pytest.approx(energy_kwh), flags)


def test_a_step_without_time_is_booked_only_with_a_flag():
    assert booked([0, 7], every_s=1) == (7, ["too_fast"])
    assert booked([0, 700], every_s=1) == (0, ["register_jumped"])


@pytest.mark.parametrize("readings_kwh", [[50, 52, 99, 53, 54], [50, 0, 1, 3, 54]], ids=["spike", "samples from zero"])
def test_a_step_without_time_is_taken_back_if_the_stop_shows_it_wrong(readings_kwh):
    assert booked(readings_kwh, every_s=1)[0] == 4


@given(st.lists(st.tuples(st.floats(0, 3.6), st.sampled_from([None, None, 0.0, 1e6])), min_size=1, max_size=30))
def test_glitches_between_sound_ends_change_nothing_and_are_flagged(steps):
    true_kwh, readings_kwh = 1000.0, [1000.0]
    for step_kwh, glitch_kwh in steps:
        true_kwh += step_kwh
        readings_kwh.append(true_kwh if glitch_kwh is None else glitch_kwh)
    energy_kwh, flags = booked([*readings_kwh, true_kwh])
    assert energy_kwh == pytest.approx(true_kwh - 1000, abs=1e-6)
    assert bool(flags) == any(glitch is not None for _, glitch in steps)
