import re

import pytest

from classcharge.config import Site
from classcharge.config.check import check_for_serving, check_site, warnings_for
from classcharge.errors import InputError

NATIVE = {"preset": "classcharge"}
BATTERY = {"capacity_kwh": 10, "max_power_kw": 5}
GARAGE = {"id": "garage", "limit_a": 20}
TARIFF = {"price_per_kwh": 0.2}


def site(site=None, **sections):
    return Site.model_validate({"site": {"timezone": "UTC", "grid_limit_kw": 100, **(site or {})}, **sections})


def chargers(count, **settings):
    return [{"id": f"CP{n}", "password": "long enough for a charger", **settings} for n in range(1, count + 1)]


def chain_of(count):
    return [{"id": str(n), "limit_a": 10, "parent": str(n - 1) if n else None} for n in range(count)]


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"chargers": chargers(1) * 2}, "chargers: the id 'CP1' is used 2 times"),
        ({"chargers": chargers(800, connectors=64)}, "at most 50,000 connectors"),
        ({"circuits": [GARAGE, GARAGE]}, "circuits: the id 'garage' is used 2 times"),
        (
            {"circuits": [GARAGE], "chargers": chargers(1, circuit="Garage")},
            "chargers[CP1].circuit: there is no circuit 'Garage'; did you mean garage?",
        ),
        ({"circuits": [GARAGE | {"parent": "main"}]}, "circuits[garage].parent: there is no circuit 'main'"),
        ({"meter": NATIVE | {"circuit": "main"}}, "meter.circuit: there is no circuit 'main'"),
        ({"circuits": [GARAGE | {"parent": "garage"}]}, "it feeds itself: garage < garage"),
        ({"circuits": [{"id": a, "limit_a": 9, "parent": b} for a, b in ["ab", "bc", "cb"]]}, "itself: b < c < b"),
        ({"circuits": chain_of(17)}, "nested at most 16 deep"),
        ({"circuits": [GARAGE | {"reserve_a": 21}]}, "circuits[garage].reserve_a: is above limit_a"),
        ({"site": {"building_reserve_kw": 101}}, "site.building_reserve_kw: is above grid_limit_kw"),
        ({"site": {"fallback_current_a": 5}}, "site.fallback_current_a: must be 0, or at least 6 A"),
        ({"chargers": chargers(1, fallback_current_a=1)}, "chargers[CP1].fallback_current_a: must be 0, or at least"),
        ({"site": {"fallback_current_a": 6}, "chargers": chargers(1, min_current_a=8)}, "of 8 A, and is 6 A"),
        ({"chargers": chargers(2, password_hash="x")}, "chargers[CP1] and 1 more: give password or password_hash"),
        ({"meter": {}}, "meter: needs a preset, or power_kw"),
        ({"pv": {"peak_kw": 1, "topic": "roof"}}, "pv: needs a preset, or power_kw"),
        ({"meter": {"preset": "victron"}}, "meter.topic: is missing"),
        ({"meter": {"power_kw": {"path": "watts"}}}, "meter.topic: is missing"),
        ({"circuits": [GARAGE], "meter": {"preset": "evcc", "circuit": "garage"}}, "meter.current_l1_a: is missing"),
        ({"meter": {"topic": "m", "power_kw": {}, "current_l1_a": {"path": "a"}}}, "meter.current_l2_a: is missing"),
        ({"pv": [NATIVE | {"peak_kw": 1}] * 2}, "pv[2]: reads the same value on 'classcharge/pv' as pv[1]"),
        ({"battery": BATTERY | {"topic": "b", "power_kw": {}, "setpoint": {}}}, "battery.soc_pct: is missing"),
    ],
)
def test_a_site_that_contradicts_itself_is_refused(sections, message):
    with pytest.raises(InputError, match=re.escape(message)):
        check_site(site(**sections))


ROTATED = ["L1L2L3", "L2L3L1", "L3L1L2"]
ON_GARAGE = {"circuit": "garage", "fallback_current_a": 10}


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"chargers": chargers(2, **ON_GARAGE)}, None),
        ({"chargers": chargers(3, **ON_GARAGE)}, "30 A on L1 of circuit 'garage', which has 20 A"),
        ({"chargers": chargers(1, connectors=3, **ON_GARAGE)}, "30 A on L1 of circuit 'garage'"),
        ({"chargers": chargers(3, enabled=False, **ON_GARAGE)}, None),
        ({"chargers": chargers(2, connectors=3, phases=1, rotation=ROTATED, **ON_GARAGE)}, None),
        ({"chargers": chargers(3, phases=1, rotation="L3L1L2", **ON_GARAGE)}, "30 A on L3 of circuit 'garage'"),
        ({"chargers": chargers(2, **ON_GARAGE), "circuits": [GARAGE | {"reserve_a": 1}]}, "which has 19 A"),
        (
            {"chargers": chargers(2, **ON_GARAGE), "circuits": [GARAGE | {"parent": "0"}, *chain_of(1)]},
            "20 A on L1 of circuit '0', which has 10 A",
        ),
        ({"chargers": chargers(24), "site": {"fallback_current_a": 6}}, None),
        (
            {"chargers": chargers(24), "site": {"fallback_current_a": 6, "building_reserve_kw": 1}},
            "99.36 kW on the grid connection, which has 99 kW",
        ),
        ({"chargers": chargers(25, phases=1), "site": {"fallback_current_a": 6}}, "150 A on L1 of the grid connection"),
    ],
)
def test_fallback_currents_must_fit_every_phase_of_every_circuit(sections, message):
    candidate = site(**{"circuits": [GARAGE]} | sections)
    if message is None:
        check_site(candidate)
    else:
        with pytest.raises(InputError, match=re.escape(message)):
            check_site(candidate)


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"chargers": chargers(3, password=None)}, "chargers[CP1] and 2 more: needs a password"),
        ({"chargers": chargers(1, security_profile=2)}, "need [ocpp.tls], or a proxy"),
        (
            {"chargers": chargers(1, security_profile=3), "ocpp": {"tls": {"certificate": "c", "key": "k"}}},
            "needs ocpp.tls.client_ca",
        ),
        ({"tariff": None}, "tariff: needs price_per_kwh"),
        ({"tariff": {"fee_per_kwh": 0.1}}, "tariff: needs price_per_kwh"),
        ({"tariff": {"topic": "prices"}}, "tariff: is read over MQTT"),
        ({"meter": NATIVE}, "meter: is read over MQTT"),
        ({"http": {"listen": "127.0.0.1:9000"}}, "http.listen: is the same as ocpp.listen"),
    ],
)
def test_what_only_serving_needs(sections, message):
    candidate = site(**{"tariff": TARIFF} | sections)
    check_site(candidate)
    with pytest.raises(InputError, match=re.escape(message)):
        check_for_serving(candidate)


def test_a_proxy_stands_in_for_tls_and_described_devices_need_no_broker():
    behind_proxy = chargers(1, security_profile=3, password=None)
    check_for_serving(site(chargers=behind_proxy, ocpp={"trusted_proxies": ["::1"]}, tariff=TARIFF, battery=BATTERY))


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({}, None),
        ({"chargers": chargers(5)}, None),
        ({"chargers": chargers(6)}, "5 such connectors leave nothing for the others on the grid connection"),
        ({"circuits": [GARAGE], "chargers": chargers(2, circuit="garage")}, "1 such connector leaves nothing"),
        ({"chargers": chargers(1, fallback_current_a=0)}, "no fallback_current_a"),
        ({"chargers": chargers(1, password="short")}, "fewer than 16 characters"),
        ({"chargers": chargers(1, security_profile=0)}, "can pose as the charger"),
        ({"chargers": []}, "no charger is listed"),
        ({"battery": BATTERY}, "a live site does not"),
        ({"pv": NATIVE | {"peak_kw": 5}}, "no grid meter"),
        ({"meter": NATIVE, "site": {"fallback_current_a": 6}}, "building_reserve_kw is 0"),
        ({"meter": NATIVE, "battery": BATTERY | {"preset": "evcc"}}, "has no setpoint"),
    ],
)
def test_warnings(sections, message):
    usual = {"site": {"fallback_current_a": 6, "building_reserve_kw": 1}, "chargers": chargers(1)}
    warnings = warnings_for(site(**usual | sections))
    assert [message in warning for warning in warnings] == ([True] if message else [])
