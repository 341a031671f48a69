from dataclasses import replace
from datetime import UTC
from zoneinfo import ZoneInfo

import pytest

from classcharge.csms.contract.events import Sample
from classcharge.csms.ocpp.meter_values import read_samples
from classcharge.csms.ocpp.times import format_time, parse_time
from tests.support.ocpp_rig import START, TIME

POWER, CURRENT = "Power.Active.Import", "Current.Import"


def read(*sampled):
    flags = set()
    (sample,) = read_samples([{"timestamp": TIME, "sampledValue": list(sampled)}], UTC, 0, flags)
    return replace(sample, at=0), flags


def value(number, measurand=None, **fields):
    return {"value": number, "measurand": measurand, **fields}


@pytest.mark.parametrize(
    "sampled",
    [
        {"value": "1500"},
        {"value": " 1500 "},
        {"value": 1500},
        {"value": "1.5", "unit": "kWh"},
        {"value": "1.5", "unit": "KWH", "measurand": "energy.active.import.register"},
        {"value": 15, "unitOfMeasure": {"multiplier": 2}},
        {"value": 1500, "unitOfMeasure": {"unit": "kWh", "multiplier": -3}},
    ],
)
def test_each_sample_is_converted_by_its_own_unit(sampled):
    sample, flags = read(sampled, value("2", POWER, unit="kW"))
    assert (sample.energy_kwh, sample.power_kw, flags) == (pytest.approx(1.5), 2, set())


@pytest.mark.parametrize(
    "sampled",
    [
        *(value(number) for number in ("NaN", "inf", "", "1,5", None, True, [], 1e300, 10**400)),
        value("1", unit="furlong"),
        value("1", unit="A"),
        value("27", "Amperage"),
        value("27", CURRENT, phase="L4"),
        value(1, unitOfMeasure={"multiplier": 9999}),
        value(1, unitOfMeasure="Wh"),
        value("1", ["a list"]),
        "not a sample",
    ],
    ids=lambda sampled: str(sampled)[:40],
)
def test_a_sample_that_cannot_be_understood_is_dropped_alone_and_flagged(sampled):
    assert read(sampled, value("2000", POWER)) == (Sample(at=0, power_kw=2), {"dropped_sample"})


def test_readings_that_we_have_no_use_for_are_passed_over_in_any_spelling():
    others = [value("50", "Frequency", unit=unit) for unit in ("Hz", "Hertz")]
    others += [value("20", "Temperature", unit=unit) for unit in ("C", "Celsius", "Celcius")]
    others += [value("0.3", CURRENT, phase="N")]
    others += [value("900", "Power.Reactive.Import", unit="var"), value("400", "Voltage", phase="L1-L2")]
    others += [value("0", name) for name in ("Current.Export", "Power.Active.Export", "Energy.Active.Export.Register")]
    assert read(*others, value("1000")) == (Sample(at=0, energy_kwh=1), set())


@pytest.mark.parametrize(
    ("sampled", "fields"),
    [
        ([value("27", "Current.Export")], {"unphased_current_a": 27}),
        ([value("0", CURRENT, phase="L1"), value("27", "Current.Export.L2")], {"current_a": (0, 27, 0)}),
        ([value("-27", CURRENT)], {"unphased_current_a": 27}),
        ([value("15.6", CURRENT, phase="N")], {"unphased_current_a": 15.6}),
        ([value("16", CURRENT, phase="L2-L3")], {"current_a": (0, 16, 0)}),
        ([value("0", POWER), value("-7", "Power.Active.Export", unit="kW")], {"power_kw": 7}),
        ([value("2000", "Energy.Active.Export.Register")], {"energy_kwh": 2}),
        ([value("2000", "Energy.Active.Net")], {"energy_kwh": 2}),
        ([value("500", "Energy.Active.Export.Interval")], {"interval_kwh": 0.5}),
    ],
)
def test_a_load_that_shows_only_indirectly_is_read_and_marked(sampled, fields):
    assert read(*sampled) == (Sample(at=0, indirect=True, **fields), set())


def test_an_indirect_reading_does_not_count_beside_a_direct_one():
    others = value("16", CURRENT, phase="N"), value("30", "Current.Export"), value("9", "Energy.Active.Export.Register")
    sample, _ = read(*others, value("16", CURRENT, phase="L1"), value("1000"))
    assert sample == Sample(at=0, energy_kwh=1, current_a=(16, 0, 0))


def test_evidence_that_cannot_be_used_is_flagged_if_there_is_no_other():
    sampled = value("900", "Energy.Apparent.Import", unit="VAh")
    assert read(sampled) == (Sample(at=0), {"dropped_sample"})


def test_phases_are_read_in_every_spelling():
    sample, _ = read(value("1", CURRENT, phase="L1"), value("2", CURRENT, phase="L2-N"), value("-3", f"{CURRENT}.L3"))
    assert sample.current_a == (1, 2, 3)
    sample, _ = read(value("16", CURRENT, phase="L2"), value("9", CURRENT), value("32", "Current.Offered", phase="L1"))
    assert sample == Sample(at=0, current_a=(0, 16, 0), unphased_current_a=9, offered_a=32)


def test_a_total_is_used_if_present_and_otherwise_the_sum_of_the_phases():
    phases = [value("1000", POWER, phase=phase) for phase in ("L1", "L2", "L3")]
    assert read(*phases)[0].power_kw == 3
    assert read(value("2000", POWER), *phases)[0].power_kw == 2
    assert read(value("0", POWER), *phases)[0].power_kw == 3
    assert read(*phases[:2], value("-1000", POWER, phase="L3"))[0].power_kw == 3


@pytest.mark.parametrize("order", [1, -1])
def test_the_outlets_meter_outranks_the_inlets(order):
    sampled = [value("1000", location="Outlet"), value("9000", location="Inlet")]
    assert read(*sampled[::order])[0].energy_kwh == 1


@pytest.mark.parametrize("order", [1, -1])
def test_the_first_reading_of_a_transaction_does_not_hide_the_present_one(order):
    sampled = [value("646", context="Sample.Periodic"), value("0", context="Transaction.Begin")]
    assert read(*sampled[::order])[0].energy_kwh == 0.646


def test_entries_are_joined_by_time_and_sorted():
    later = "2030-03-04T08:01:00Z"
    entries = [(later, value("2000")), (TIME, value("1000")), (later, value("4000", POWER))]
    samples = read_samples([{"timestamp": at, "sampledValue": [one]} for at, one in entries], UTC, 0, set())
    assert samples == (Sample(at=START, energy_kwh=1), Sample(at=START + 60, energy_kwh=2, power_kw=4))


@pytest.mark.parametrize(
    ("text", "instant", "flags"),
    [
        ("2030-03-04T10:00:00+02", START, set()),
        ("2030-03-04T09:30:00+0130", START, set()),
        (" 2030-03-04 08:00:00.000000000z", START, set()),
        ("2030-03-04T09:00:00", START, {"no_time_zone"}),
        ("1970-01-01T00:00:05Z", 5, set()),
        *((text, None, {"unreadable_time"}) for text in ("", "0000-00-00T00:00:00Z", "9999-01-01T00:00Z", None)),
    ],
)
def test_times_are_read_broadly_and_doubts_flagged(text, instant, flags):
    found = set()
    assert (parse_time(text, ZoneInfo("Europe/Rome"), found), found) == (instant, flags)


def test_our_times_are_utc_in_whole_seconds():
    assert format_time(START + 0.9) == "2030-03-04T08:00:00Z"
