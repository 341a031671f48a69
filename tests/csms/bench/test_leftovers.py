"""Profiles and transactions that the bench finds on a charger, judged by the simulated charger's own store."""

import pytest

from classcharge.config.premises import Charger
from classcharge.csms.bench.plan import STEPS
from classcharge.simulator.live.charger.both_versions import BothVersions
from tests.support.bench import CAR, bench, having, like, proposed
from tests.support.ocpp_rig import PASSWORD, both_versions

DEFAULT, TX, MAXIMUM = "TxDefaultProfile", "TxProfile", "ChargePointMaxProfile"
SERVES = [(1, DEFAULT, 0, 0, 201), (2, DEFAULT, 0, 0, 202)]
OUTAGES = ["link-loss", "reboot"]
SHORT = frozenset({*OUTAGES, "handover"})


class Scene:
    """A charger as another central system left it. `limits` has each connector's, after every change of the store.

    A profile is its connector, purpose, stack level, amperes and, if that matters, its id.
    """

    def __init__(self, profiles, running):
        self.profiles, self.running, self.limits, self.drawing = profiles, running, {}, {}

    def __call__(self, station):
        self.station, store = station, station.smart_charging
        for number in self.running:
            connector = station.connectors[number - 1]
            reports, station.endpoint = station.endpoint, Mute()
            connector.plug(CAR, "EARLIER")
            station.endpoint = reports
            connector.transaction.id = 70 + number if station.version == "1.6" else f"earlier-{number}"
            connector.transaction.events = 9
        for number, profile in enumerate(self.profiles, start=1):
            store.install(self.payload(*(*profile, number)[:5]), profile[0])
        changed = store._on_change
        store._on_change = lambda: (self.note(), changed())
        self.note()

    def note(self):
        for connector in self.station.connectors:
            self.limits.setdefault(connector.id, []).append(connector.limit_a)
            if connector.transaction:
                self.drawing.setdefault(connector.id, []).append(connector.limit_a)

    def payload(self, connector_id, purpose, level, amperes, number):
        schedule = {
            "startSchedule": "2020-01-01T00:00:00Z",
            "chargingRateUnit": "A",
            "chargingSchedulePeriod": [{"startPeriod": 0, "limit": amperes}],
        }
        profile = {"stackLevel": level, "chargingProfilePurpose": purpose, "chargingProfileKind": "Absolute"}
        if purpose == TX:
            profile["transactionId"] = self.station.connectors[connector_id - 1].transaction.id
        if self.station.version == "1.6":
            return profile | {"chargingProfileId": number, "chargingSchedule": schedule}
        return profile | {"id": number, "chargingSchedule": [{"id": number, **schedule}]}


class Mute:
    """Stands for the central system that heard a transaction begin."""

    def __getattr__(self, name):
        return lambda *arguments: None


def run(version, profiles, running=(), personality="standard", *, connectors=2, connector_id=2, **options):
    scene, wiring = Scene(profiles, running), {"connectors": connectors}
    return bench(personality, version, wiring=wiring, connector_id=connector_id, before=scene, **options), scene


@both_versions
def test_an_empty_neighbour_stays_at_zero_through_every_step(version):
    report, scene = run(version, SERVES)
    assert list(having(report, "pass")) == list(STEPS)
    assert (set(scene.limits[1]), max(scene.limits[2]), scene.limits[2][-1]) == ({0}, 16, 0)


@both_versions
@pytest.mark.parametrize("personality", ["standard", like("standard", sparse_events=True)], ids=["full", "sparse"])
@pytest.mark.parametrize("running", [(1,), (2,), (1, 2)])
def test_sessions_left_by_serve_fail_no_sound_charger(version, running, personality):
    grants = [(number, TX, 0, 10, 100 + number) for number in running]
    report, scene = run(version, SERVES + grants, running, personality)
    assert (report["result"], having(report, "warn"), proposed(report)) == ("pass", {}, {})
    assert list(having(report, "skipped")) == (OUTAGES if 1 in running else [])
    assert ("begun before the test" in having(report, "pass")["start"]) == (2 in running)
    assert (set(scene.limits[1]), max(scene.limits[2])) == ({10 if 1 in running else 0}, 16)
    assert (scene.station.connectors[0].transaction is not None) == (1 in running)


@both_versions
@pytest.mark.parametrize("hidden", [False, True])
@pytest.mark.parametrize(
    "leftovers",
    [
        [(2, DEFAULT, 0, 10)],
        [(2, DEFAULT, 1, 32), (2, DEFAULT, 8, 10)],
        [(2, DEFAULT, 0, 32), (2, TX, 0, 10)],
        [(2, DEFAULT, 3, 32), (2, TX, 1, 32), (2, TX, 5, 10)],
    ],
)
def test_leftovers_are_cleared_without_uncovering_a_higher_one(version, leftovers, hidden):
    personality = like("standard", hides_stack_level=hidden)
    report, scene = run(version, [(1, DEFAULT, 4, 6), *leftovers], (2,), personality, skip=SHORT)
    assert (report["result"], having(report, "warn"), proposed(report)) == ("pass", {}, {})
    assert (set(scene.limits[1]), max(scene.limits[2]), scene.limits[2][-1]) == ({6}, 16, 0)


@both_versions
@pytest.mark.parametrize("level", [0, 2])
def test_a_default_of_the_whole_charger_is_cleared_if_it_has_one_connector_and_its_maximum_is_not(version, level):
    profiles = [(0, DEFAULT, level, 10), (0, MAXIMUM, 2, 20)]
    report, scene = run(version, profiles, (1,), connectors=1, connector_id=1, skip=SHORT)
    assert (report["result"], max(scene.limits[1])) == ("pass", 16)
    assert [profile.purpose for profile in scene.station.profiles if profile.connector_id == 0] == ["max"]


@pytest.mark.parametrize(("version", "level"), [("1.6", 2), ("2.0.1", 2), ("2.0.1", 0)])
@pytest.mark.parametrize("running", [(), (2,)])
def test_a_default_that_limits_a_neighbour_stays_and_is_reported(version, level, running):
    grants = [(2, TX, 0, 10, 102)] * len(running)
    report, scene = run(version, [(0, DEFAULT, level, 20), *grants], running)
    assert (report["result"], report["left_at_zero"], proposed(report)) == ("incomplete", False, {})
    assert "could raise another connector" in having(report, "unknown")["capabilities"]
    assert (set(scene.limits[1]), set(scene.drawing.get(2, ()))) == ({20}, {10, 0} if running else set())


def test_nothing_is_cleared_that_hides_a_listed_default_of_the_whole_charger():
    _, scene = run("2.0.1", [(0, DEFAULT, 2, 32), (2, DEFAULT, 5, 6)])
    assert set(scene.limits[2]) == {6}


def test_on_ocpp_16_the_connectors_default_outranks_the_chargers_at_level_zero():
    report, scene = run("1.6", [(0, DEFAULT, 0, 6)], skip=SHORT)
    assert (report["result"], set(scene.limits[1])) == ("pass", {6})


@both_versions
def test_a_second_connector_is_noticed_without_a_site_file(version):
    unlisted = Charger(id="CP1", password=PASSWORD)
    report, scene = run(version, [(0, DEFAULT, 2, 6)], connector_id=1, charger=unlisted)
    assert (list(having(report, "unknown")), set(scene.limits[2])) == (["capabilities"], {6})


def test_a_neighbours_profile_with_the_benchs_id_is_not_replaced():
    report, scene = run("2.0.1", [(1, DEFAULT, 0, 0, 202)])
    assert "profile 202 of connector 1" in having(report, "unknown")["capabilities"]
    assert scene.limits[1] == [0]


def test_a_leftover_that_cannot_be_seen_is_not_blamed_on_the_charger():
    blind = like("standard", unsupported=("GetCompositeSchedule",))
    report, scene = run("1.6", [(0, DEFAULT, 2, 10)], personality=blind)
    assert (report["result"], report["left_at_zero"], set(scene.limits[1])) == ("incomplete", False, {10})
    assert "may be a default profile of the whole charger" in having(report, "unknown")["default-limit"]


@both_versions
def test_a_leftover_that_it_will_not_clear_gives_no_verdict(version):
    deaf = like("standard", unanswered=("ClearChargingProfile",))
    report, _ = run(version, [(2, DEFAULT, 3, 10)], personality=deaf)
    assert (report["result"], report["left_at_zero"]) == ("incomplete", False)
    assert "would not clear" in having(report, "unknown")["capabilities"]


@both_versions
def test_a_neighbour_whose_limit_the_reboot_wiped_is_put_at_zero(version):
    report, scene = run(version, SERVES, personality="loses-limit-on-reboot")
    assert "Connector 1 may have lost its limit too, and is left at 0 A" in having(report, "fail")["reboot"]
    assert [(p.periods[0].limit, p.forgotten) for p in scene.station.profiles if p.connector_id == 1] == [(0, False)]


def clearing(monkeypatch, *, ignores=(), status=None):
    """Makes every simulated charger overlook these criteria of a clearing, or give one answer to all."""
    clear = BothVersions.clear

    def careless(self, profile_id, connector_id, criteria):
        kept = {key: value for key, value in criteria.items() if key not in ignores}
        answer = clear(self, profile_id, None if "connector" in ignores else connector_id, kept)
        return {"status": status} if status else answer

    monkeypatch.setattr(BothVersions, "clear", careless)


ALL_CRITERIA = ("connector", "chargingProfilePurpose", "stackLevel")


@pytest.mark.parametrize(
    ("ignores", "version", "hidden"),
    [
        (ALL_CRITERIA, "2.0.1", True),
        (ALL_CRITERIA, "1.6", False),
        (["chargingProfilePurpose"], "2.0.1", False),
        (["stackLevel"], "1.6", False),
    ],
)
def test_a_charger_that_clears_too_much_is_told_so_and_fails_no_other_step(monkeypatch, ignores, version, hidden):
    clearing(monkeypatch, ignores=ignores)
    personality = like("standard", hides_stack_level=hidden)
    report, scene = run(version, [], (), personality, connectors=1, connector_id=1, skip=SHORT)
    assert (report["result"], list(having(report, "warn"))) == ("pass", ["capabilities"])
    assert "clears its default when asked to clear other profiles" in having(report, "warn")["capabilities"]
    assert max(scene.drawing[1]) == 16


def test_a_neighbour_whose_limit_a_clearing_wiped_is_put_at_zero(monkeypatch):
    clearing(monkeypatch, ignores=ALL_CRITERIA)
    report, scene = run("2.0.1", SERVES, skip=SHORT)
    assert "Connector 1 may have lost its limit too, and is left at 0 A" in having(report, "warn")["capabilities"]
    assert scene.limits[1][-1] == 0


def test_a_charger_that_accepts_every_clearing_is_not_taken_to_clear_too_much(monkeypatch):
    clearing(monkeypatch, status="Accepted")
    report, _ = run("1.6", SERVES, skip=SHORT)
    assert (report["result"], having(report, "warn")) == ("pass", {})
