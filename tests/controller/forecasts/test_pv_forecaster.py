import numpy as np
import pytest

from classcharge.config.energy import Pv
from classcharge.controller.forecasts.pv.forecaster import KEPT_SLOTS, PvForecaster
from classcharge.controller.forecasts.pv.sun import Plane, place_of
from classcharge.controller.series import Series
from tests.support.files import instant

MIDNIGHT = instant("2025-06-14T00:00")
DAY_S = 86_400
BELL_KW = 60 * np.sin(np.pi * ((np.arange(96) - 20) / 50).clip(0, 1)).clip(0) ** 2


def forecaster(**forecast):
    return PvForecaster([Pv(peak_kw=100, forecast=forecast)], "Europe/Rome")


def days(first, count, share=1.0):
    return Series.regular(MIDNIGHT + first * DAY_S, 900, np.tile(BELL_KW * share, count))


def test_the_sun_keeps_to_the_almanac():
    """At Greenwich on 21 June it rises at 03:43, is highest at 12:02 and sets at 20:21, refraction included."""
    minutes = np.arange(1440)
    power_kw = Plane(1, 51.48, 0, 0, 180).clear_sky_kw(instant("2025-06-21") + 60.0 * minutes)
    lit = minutes[power_kw > 0]
    assert (lit[0], lit[-1]) == (pytest.approx(223, abs=9), pytest.approx(1221, abs=9))
    assert power_kw.argmax() == pytest.approx(722, abs=1)


def test_the_place_follows_the_time_zone():
    assert place_of("Australia/Sydney") == pytest.approx((-33.87, 151.22), abs=0.02)
    assert place_of("Etc/GMT-2") == (45, 30)


def test_without_history_the_day_follows_the_sun_and_the_panels_bearing():
    east, west = (forecaster(azimuth_deg=bearing).forecast(MIDNIGHT, 3600, 24)[0] for bearing in (90, 270))
    assert east.argmax() < 11 <= west.argmax()
    assert east[:3].sum() == west[20:].sum() == 0
    assert 45 < east.max() < 70


def test_a_site_without_pv_expects_none():
    pv = PvForecaster([], "UTC")
    pv.observe(MIDNIGHT, 5)
    assert [values.tolist() for values in pv.forecast(MIDNIGHT, 900, 2)] == [[0, 0], [0, 0]]


def test_the_usual_day_is_learned_and_handed_to_a_successor():
    pv, successor = forecaster(), forecaster()
    pv.prime(days(-10, 10))
    successor.prime(pv.history())
    for each in (pv, successor):
        assert each.forecast(MIDNIGHT, 900, 96)[0] == pytest.approx(BELL_KW, abs=1)


def test_a_provider_counts_where_it_has_a_say_and_its_bias_is_learned():
    pv = forecaster()
    pv.set_forecast(0, days(0, 1))
    assert pv.forecast(MIDNIGHT, 900, 96)[0] == pytest.approx(BELL_KW, abs=1e-6)
    assert pv.forecast(MIDNIGHT + DAY_S, 900, 96)[0] == pytest.approx(
        forecaster().forecast(MIDNIGHT + DAY_S, 900, 96)[0]
    )
    pv.set_forecast(0, days(0, 15))
    pv.prime(days(0, 14, share=0.5))
    assert pv.forecast(MIDNIGHT + 14 * DAY_S, 900, 96)[0].sum() / BELL_KW.sum() == pytest.approx(0.55, abs=0.06)


def test_a_cloud_lowers_the_next_hour_much_and_tomorrow_little():
    pv = forecaster()
    pv.set_forecast(0, days(0, 2))
    for slot in range(40, 44):
        pv.observe(MIDNIGHT + 900 * slot, 0.2 * BELL_KW[slot])
    pv.observe(MIDNIGHT + 900 * 43, float("nan"))
    power_kw, low_kw = pv.forecast(MIDNIGHT + 900 * 44, 900, 97)
    assert power_kw[0] < 0.45 * BELL_KW[44]
    assert power_kw[96] > 0.9 * BELL_KW[44]
    assert ((low_kw >= 0) & (low_kw <= power_kw)).all()


def test_the_lower_bound_widens_with_the_errors_seen():
    def low_share(spread):
        pv = forecaster()
        shares = np.repeat(np.random.default_rng(1).uniform(1 - spread, 1 + spread, 14 * 12), 8)
        pv.prime(Series.regular(MIDNIGHT - 14 * DAY_S, 900, np.tile(BELL_KW, 14) * shares))
        power_kw, low_kw = pv.forecast(MIDNIGHT, 900, 96)
        return low_kw.sum() / power_kw.sum()

    assert low_share(0.6) < 0.6 < 0.8 < low_share(0.02)


@pytest.mark.parametrize("seed", range(3))
def test_one_that_resumes_from_the_kept_slots_forecasts_the_same(seed):
    chance, first, second, slots = np.random.default_rng(seed), forecaster(), forecaster(), {}
    provided = days(0, 33, 1.3)
    first.set_forecast(0, provided)
    stop = int(chance.integers(30 * 96, 31 * 96))
    for index in range(stop + 40):
        if index == stop:
            second.resume({number: slot for number, slot in slots.items() if max(slots) - number < KEPT_SLOTS}, {})
            second.set_forecast(0, provided)
        power_kw = BELL_KW[index % 96] * chance.uniform(0.3, 1.1)
        if chance.random() < 0.9:
            for each in (first, second)[: 1 + (index >= stop)]:
                each.observe(MIDNIGHT + 900 * index, power_kw)
            slots.update([first.latest()])
        if index >= stop:
            ahead = MIDNIGHT + 900 * index, 900, 96
            assert np.array(second.forecast(*ahead)) == pytest.approx(np.array(first.forecast(*ahead)))
