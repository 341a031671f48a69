"""Who gets how many amperes, and how often that changes."""

from collections import Counter
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from classcharge.controller.allocation.claims import Allocation, Claim
from classcharge.controller.readings import Readings
from classcharge.controller.regulator import Traits
from tests.support.power import Bench, site_of


def on_one_circuit(count, limit_a, traits=None, charger=None, **sections):
    chargers = [{"circuit": "feed", **(charger or {})}] * count if isinstance(count, int) else count
    return Bench(site_of(chargers, circuits=[{"id": "feed", "limit_a": limit_a}], **sections), traits)


def charge_all(bench, *cars):
    for index, car in enumerate(cars or [{}] * len(bench.chargers)):
        bench.plug(index, **car)
    bench.plan({index: 22 for index, charger in enumerate(bench.chargers) if charger.car})


def grants(charger):
    return [(at, write.periods[0][1]) for at, write in charger.log if write.limit.grant]


@given(
    st.lists(st.tuples(st.integers(6, 32), st.sets(st.integers(0, 2), min_size=1)), max_size=12), st.integers(0, 150)
)
def test_shares_are_zero_or_the_minimum_fit_every_row_and_leave_no_ampere_idle(cars, limit_a):
    claims = [Claim(rows=tuple((row, 1) for row in rows), min_a=6, ceiling_a=most_a) for most_a, rows in cars]
    Allocation([float(limit_a)] * 3).share(claims)
    free_a = [limit_a - sum(each.amperes for each in claims if (row, 1) in each.rows) for row in range(3)]
    assert min(free_a) >= 0
    for claim in claims:
        assert claim.amperes == 0 or 6 <= claim.amperes <= claim.ceiling_a
        room_a = min(free_a[row] for row, _ in claim.rows)
        assert claim.amperes == claim.ceiling_a or room_a < (1 if claim.amperes else 6)
        peers = [each.amperes for each in claims if each.rows == claim.rows]
        assert not 0 < claim.amperes < claim.ceiling_a or max(peers) <= claim.amperes + 1


def test_what_a_slow_car_leaves_goes_to_the_others():
    bench = on_one_circuit(3, 60)
    charge_all(bench, {"max_a": 10}, {}, {})
    bench.run(600)
    assert bench.limits_a() == [10, 25, 25]


def test_single_phase_cars_on_rotated_connectors_use_all_three_phases():
    bench = on_one_circuit([{"circuit": "feed", "rotation": each} for each in ("L1L2L3", "L2L3L1", "L3L1L2")], 32)
    charge_all(bench, *[{"phases": 1}] * 3)
    bench.run(30)
    assert sum(bench.limits_a()) == 32
    bench.run(300)
    assert bench.limits_a() == [32, 32, 32]
    bench.assert_circuits_hold_for_ever()


def test_a_car_that_later_takes_more_gets_it():
    bench = on_one_circuit(2, 50)
    charge_all(bench, {"max_a": 10}, {})
    bench.run(300)
    bench.chargers[0].car.max_a = 32
    bench.run(1800)
    assert bench.limits_a() == [25, 25]


def test_cars_take_turns_when_the_minimum_does_not_fit_them_all():
    bench = on_one_circuit(5, 14)
    charge_all(bench)
    charged_s = [0] * 5

    def count():
        for index, limit_a in enumerate(bench.limits_a()):
            assert limit_a == 0 or limit_a >= 6
            charged_s[index] += limit_a > 0

    bench.run(3 * 3600, each_second=count)
    assert min(charged_s) > 0.3 * 3 * 3600
    assert max(bench.ev(index).pauses for index in range(5)) <= 6


def test_a_waiting_car_gets_a_short_first_charge_and_is_woken_every_hour():
    bench = on_one_circuit(1, 32)
    bench.plug(0)
    bench.plan()
    bench.run(2 * 3600 + 600)
    changes = grants(bench.chargers[0])
    assert [amperes for _, amperes in changes] == [6, 0, 6, 0, 6, 0]
    lengths_s = [after - before for (before, _), (after, _) in pairwise(changes)]
    assert lengths_s == pytest.approx([120, 3600, 120, 3600, 120], abs=31)


@pytest.mark.parametrize(("charger", "pauses"), [({}, 3), ({"never_pause": True}, 0)])
def test_the_number_of_pauses_is_bounded(charger, pauses):
    bench = on_one_circuit(1, 32, charger=charger, sharing={"max_pauses": 3})
    bench.plug(0)
    for step in range(16):
        bench.plan({0: 22 * (step % 2 == 0)})
        bench.run(300)
    assert [amperes for _, amperes in grants(bench.chargers[0])].count(0) == pauses


def test_a_car_that_does_not_start_on_six_amperes_gets_eight():
    bench = on_one_circuit(1, 32)
    bench.plug(0, min_a=8)
    bench.plan({0: 4.1})
    bench.run(200)
    assert bench.chargers[0].drawn_a(bench.now) == 8


def test_a_short_rest_is_not_taken_for_full_and_a_full_car_yields():
    bench = on_one_circuit(2, 32)
    charge_all(bench)
    bench.run(200)
    bench.chargers[0].car.max_a = 0
    bench.run(120)
    assert bench.limits_a() == [16, 16]
    bench.run(600)
    assert (bench.limits_a(), bench.ev(0).estimate.full, bench.ev(0).estimate.asleep) == ([0, 32], True, False)


def test_a_car_that_does_not_resume_after_a_pause_is_known_to_be_asleep():
    bench = on_one_circuit(1, 32)
    charge_all(bench)
    bench.run(200)
    bench.plan()
    bench.run(600)
    bench.chargers[0].car.max_a = 0
    bench.plan({0: 22})
    bench.run(400)
    assert bench.ev(0).estimate.asleep


def test_a_steady_site_writes_only_renewals():
    bench = on_one_circuit(4, 63)
    charge_all(bench, {"max_a": 16}, {"max_a": 16, "phases": 1}, {}, {})
    bench.run(900)
    before = [len(each.log) for each in bench.chargers]
    bench.run(3600)
    assert max(len(each.log) - count for each, count in zip(bench.chargers, before, strict=True)) <= 10


def test_a_small_raise_waits_and_a_reduction_never_does():
    bench = on_one_circuit(1, 32)
    bench.plug(0)
    for kw, wait_s, limit_a in ((11, 5, 16), (11.7, 200, 16), (11.7, 120, 17), (11, 1, 16)):
        bench.plan({0: kw})
        bench.run(wait_s)
        assert bench.limits_a() == [limit_a]


def test_a_write_budget_holds_the_limit_still_except_for_safety():
    bench = on_one_circuit(1, 32, traits={0: Traits(timed=False, writes_per_day=24)})
    bench.plug(0)
    for step in range(72):
        bench.plan({0: 22 if step % 2 else 11})
        bench.run(300, meter_every_s=300)
    assert len(bench.chargers[0].log) <= 12 + 6 + 1
    bench.regulator.limit_import({"operator": 4.2})
    bench.run(1)
    assert bench.limits_a() == [6]


def test_a_charger_that_cannot_expire_grants_has_a_standing_reservation():
    bench = on_one_circuit(2, 32, traits={0: Traits(timed=False)}, fallback_current_a=8)
    bench.plug(1)
    bench.plan({1: 22})
    bench.run(60)
    assert bench.limits_a() == [8, 24]
    assert all(write.duration_s is None and len(write.periods) == 1 for _, write in bench.chargers[0].log)


def test_a_limit_is_sent_twice_after_a_pause_where_the_first_is_ignored():
    bench = on_one_circuit(1, 32, traits={0: Traits(resend_after_resume=True)})
    charge_all(bench)
    bench.run(20)
    assert [amperes for _, amperes in grants(bench.chargers[0])] == [32, 32]


def test_a_charger_that_drops_its_limit_with_the_link_always_counts_at_its_maximum():
    bench = on_one_circuit(2, 40, traits={0: Traits(holds_offline=False)})
    bench.plug(1)
    bench.plan({1: 22})
    bench.run(60)
    assert bench.limits_a() == [0, 8]
    charge_all(bench)
    bench.run(60)
    assert bench.limits_a() == [32, 8]


def test_no_car_is_lowered_only_to_move_an_odd_ampere():
    bench = on_one_circuit(4, 50)
    charge_all(bench)
    bench.run(60)
    before_a = bench.limits_a()
    bench.ev(before_a.index(13)).since -= 2 * bench.site.sharing.turn_s
    bench.run(600)
    assert (bench.limits_a(), sum(before_a)) == (before_a, 50)


def test_a_charger_that_loses_its_limit_in_a_reboot_counts_at_its_maximum_while_away():
    bench = on_one_circuit(2, 40, traits={0: Traits(keeps_limit=False)})
    charge_all(bench)
    bench.run(60)
    bench.disconnect(0)
    bench.run(1)
    assert bench.limits_a()[1] == 8


def test_left_alone_every_connector_ends_at_its_fallback_current():
    bench = on_one_circuit(4, 40, fallback_current_a=10)
    charge_all(bench, {})
    bench.run(7000, meter_every_s=600)
    assert bench.limits_a() == [32, 0, 0, 0]
    bench.assert_circuits_hold_for_ever()
    bench.now += bench.site.safety.handover_s + 60
    assert bench.limits_a() == [10] * 4


def test_a_reserve_counts_in_every_circuit_above_it():
    circuits = [{"id": "main", "limit_a": 40}, {"id": "shed", "limit_a": 32, "parent": "main", "reserve_a": 20}]
    bench = Bench(site_of([{"circuit": "main"}], circuits=circuits))
    bench.plug(0)
    bench.plan({0: 22})
    bench.run(5)
    assert bench.limits_a() == [20]


def test_renewals_are_spread_over_several_seconds():
    bench = Bench(site_of(250, grid_limit_kw=6000, fallback_current_a=6))
    bench.run(1500, meter_every_s=0)
    renewed_at = Counter(charger.log[1][0] for charger in bench.chargers)
    assert sorted(renewed_at.values()) == [50, 100, 100]


@pytest.mark.parametrize("circuit", [None, "feed"])
def test_a_meter_that_falls_silent_raises_nobody(circuit):
    meter = {"preset": "classcharge", "circuit": circuit}
    bench = on_one_circuit(1, 32, grid_limit_kw=22.08, meter=meter, safety={"margin_pct": 0})

    def with_other_load():
        total_a = 20 + bench.chargers[0].drawn_a(bench.now)
        return Readings(circuit_a={"feed": (total_a,) * 3}) if circuit else Readings(grid_kw=total_a * 0.69)

    bench.readings = with_other_load
    charge_all(bench)
    bench.run(300)
    assert bench.limits_a() == [12]
    bench.readings = Readings
    bench.run(300)
    assert bench.limits_a() == [12]
