import asyncio

import pytest

from classcharge.csms.contract.commands import Reset
from classcharge.csms.contract.dialect import Dialect
from classcharge.csms.contract.events import Booted, Notice, Ready, TransactionReport
from classcharge.csms.ocpp.dialects import _entries, resolve_dialect
from classcharge.errors import InputError
from tests.support.ocpp_rig import SILENCE, START, both_versions, configured, simulated

ENERGY = "Energy.Active.Import.Register"
WANTED = f"{ENERGY},Current.Import,Power.Active.Import"


def written(calls):
    return [
        (item["variable"]["name"], item["attributeValue"]) if "variable" in item else (item["key"], item["value"])
        for action, payload in calls
        if action in ("ChangeConfiguration", "SetVariables")
        for item in payload.get("setVariableData", [payload])
    ]


@both_versions
@simulated
async def test_it_is_asked_for_the_meter_values_we_need(rig, version):
    charger = await rig.ready(version)
    old = [("MeterValuesSampledData", WANTED), ("MeterValueSampleInterval", "60")]
    new = [("TxUpdatedMeasurands", WANTED), ("TxUpdatedInterval", "60")]
    new += [("TxStartedMeasurands", ENERGY), ("TxEndedMeasurands", ENERGY)]
    assert written(charger.setup_calls) == (old if version == "1.6" else new)


@simulated
async def test_only_settings_that_are_wrong_are_written(rig):
    values = {
        "MeterValuesSampledData": WANTED.replace(",", ", "),
        "MeterValueSampleInterval": "60",
        "HeartbeatInterval": "86400",
        "WebSocketPingInterval": "900",
    }
    charger = await rig.ready(replies=configured(values) | {"ChangeConfiguration": {"status": "NotSupported"}})
    assert written(charger.setup_calls) == [("HeartbeatInterval", "300"), ("WebSocketPingInterval", "60")]
    assert rig.gateway.is_connected("CP1")


@simulated
async def test_a_rejected_list_of_measurands_is_shortened(rig):
    def no_current(payload):
        return {"status": "Rejected" if "Current" in payload["value"] else "Accepted"}

    charger = await rig.ready(replies={"ChangeConfiguration": no_current})
    lists = [value for key, value in written(charger.setup_calls) if key == "MeterValuesSampledData"]
    by_phase = f"{ENERGY},Current.Import.L1,Current.Import.L2,Current.Import.L3,Power.Active.Import"
    assert lists == [WANTED, by_phase, f"{ENERGY},Current.Import", f"{ENERGY},Power.Active.Import"]
    assert not rig.told(Notice)


@simulated
async def test_a_rejected_meter_interval_is_lengthened(rig):
    def not_so_often(payload):
        return {"status": "Rejected" if payload["value"] in ("8", "10") else "Accepted"}

    await rig.start(meter_interval_s=8)
    charger = await rig.ready(replies={"ChangeConfiguration": not_so_often})
    assert [value for _, value in written(charger.setup_calls)[1:]] == ["8", "10", "30"]


@simulated
async def test_measurands_follow_the_make_and_the_length_it_allows(rig):
    charger = await rig.ready(vendor="Alfen BV", replies=configured({"MeterValuesSampledDataMaxLength": "4"}))
    assert written(charger.setup_calls)[0][1] == f"{ENERGY},Current.Import.L1,Current.Import.L2,Current.Import.L3"


@simulated
async def test_a_dialects_own_settings_and_shortest_interval_are_written(rig):
    await rig.start(meter_interval_s=10)
    rig.admit(dialect_overrides={"configuration": {"OfflineCurrent": "6", "k" * 60: "1"}})
    charger = await rig.ready(vendor="Easee")
    assert written(charger.setup_calls)[1:] == [("MeterValueSampleInterval", "30"), ("OfflineCurrent", "6")]
    assert "longer than 50" in rig.told(Notice)[0].detail


@simulated
async def test_a_charger_that_reboots_when_configured_is_soon_left_alone(rig):
    assert [bool(written((await rig.ready()).setup_calls)) for _ in range(5)] == [True, True, True, False, False]


@both_versions
@pytest.mark.parametrize(
    ("reply", "within_s"), [("NotImplemented", 0), ({"status": 5}, 0), (b'[3,"ID",{"config', 0), (SILENCE, 5)]
)
@simulated
async def test_set_up_ends_promptly_whatever_the_charger_answers(rig, version, reply, within_s):
    charger = await rig.ready(version, replies={"*": reply})
    (ready,) = rig.told(Ready)
    assert (ready.received_at - START, ready.dialect) == (within_s, Dialect())
    assert len(charger.setup_calls) < 12
    assert rig.gateway.is_connected("CP1")


@both_versions
@pytest.mark.parametrize(
    ("stated", "unit"),
    [("Power", "W"), ("power", "W"), (" W", "W"), ("Current", "A"), ("Power,Current", "A"), ("A,W", "A"), ("?", "A")],
)
@simulated
async def test_the_unit_is_read_loosely_and_amperes_preferred(rig, version, stated, unit):
    keys = ("ChargingScheduleAllowedChargingRateUnit", "SmartChargingCtrlr.RateUnit")
    await rig.ready(version, replies=configured(dict.fromkeys(keys, stated)))
    assert rig.dialect.unit == unit


@simulated
async def test_a_charger_that_takes_one_key_at_a_time_is_asked_for_its_unit(rig):
    answer = configured({"ChargingScheduleAllowedChargingRateUnit": "W"})["GetConfiguration"]
    await rig.ready(replies={"GetConfiguration": lambda p: answer if len(p["key"]) == 1 else "ProtocolError"})
    assert rig.dialect.unit == "W"


@simulated
async def test_the_site_file_outranks_the_make_which_outranks_the_charger(rig):
    rig.admit(dialect_overrides={"resend_after_resume": False})
    values = {"ChargingScheduleAllowedChargingRateUnit": "Power", "ChargingScheduleMaxPeriods": "1"}
    await rig.ready(vendor="go-e", replies=configured(values))
    assert (rig.dialect.resend_after_resume, rig.dialect.unit, rig.dialect.max_periods) == (False, "A", 1)


@simulated
async def test_an_override_ends_when_it_is_removed(rig):
    rig.admit(known_dialect=resolve_dialect(overrides={"unit": "W"}), vendor="Acme", model="One", firmware="1.0")
    await rig.ready()
    assert rig.dialect.unit == "A"


@pytest.mark.parametrize(
    ("identity", "field", "value"),
    [
        (("Easee", "Charge", ""), "writes_per_day", 25),
        (("go-e", "V3", "56.2"), "keeps_limit_offline", False),
        (("go-e", "V3", "56.8"), "keeps_limit_offline", True),
        (("United Chargers", "Grizzl-E", "5.633"), "keeps_limit_on_reboot", False),
        (("Huawei", "SCharger", ""), "unit", "W"),
        (("Timxon", "A0", ""), "purpose", "default"),
        (("Wall Box Chargers", "PLP1", ""), "expires", False),
        (("Schneider Smart Wallbox", "", ""), "kind", "absolute"),
        (("myenergi", "Zappi 2", ""), "min_write_interval_s", 300),
    ],
)
def test_makes_are_recognised(identity, field, value):
    assert getattr(resolve_dialect(*identity), field) == value


def test_every_entry_of_the_catalogue_is_a_dialect():
    for entry in _entries():
        fields = {key: value for key, value in entry.items() if key not in ("vendor", "model", "firmware")}
        assert fields.keys() <= resolve_dialect(overrides=fields).model_fields_set


@pytest.mark.parametrize("overrides", [{"unit": "kW"}, {"units": "A"}, {"step_a": 0.01}])
def test_a_wrong_override_names_its_key(overrides):
    with pytest.raises(InputError, match=f"^dialect.{next(iter(overrides))}: "):
        resolve_dialect(overrides=overrides)


@both_versions
@simulated
async def test_every_boot_is_followed_by_ready_and_set_up_touches_no_profile(rig, version):
    levels = {"ChargeProfileMaxStackLevel": "32", "SmartChargingCtrlr.ProfileStackLevel": "32"}
    charger = await rig.ready(version, replies=configured(levels))
    await charger.boot()
    await rig.settle()
    again = await rig.ready(version)
    assert "ClearChargingProfile" not in dict(charger.setup_calls + charger.calls + again.setup_calls)
    assert [ready.max_stack_level for ready in rig.told(Ready)] == [32, 32, None]


@both_versions
@simulated
async def test_a_charger_that_returns_without_a_boot_is_served_and_asked_for_its_status(rig, version):
    rig.admit(known_dialect=Dialect(), vendor="Huawei")
    charger = await rig.connect(version)
    await rig.settle(3)
    assert rig.dialect.unit == "W"
    assert charger.payloads("TriggerMessage") == [{"requestedMessage": "StatusNotification"}]
    await charger.exchange(*charger.start_call())
    assert rig.told(TransactionReport)


@simulated
async def test_a_boot_is_triggered_at_most_once(rig):
    triggers = []
    for _ in range(3):
        charger = await rig.connect()
        await rig.settle(60)
        triggers += [payload["requestedMessage"] for payload in charger.payloads("TriggerMessage")]
    assert triggers.count("BootNotification") == 1


@simulated
async def test_no_command_goes_ahead_of_the_boot_reply(rig):
    rig.before_event = lambda event: rig.clock.sleep(5 if isinstance(event, Booted) else 0)
    charger = await rig.connect()
    early = asyncio.create_task(rig.send(Reset()))
    await rig.settle(1)
    await charger.boot()
    assert (await early).outcome == "accepted"
    assert charger.received[0][0] == 3
