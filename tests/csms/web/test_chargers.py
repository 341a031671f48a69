import pytest
from websockets.exceptions import InvalidStatus

from classcharge.csms.contract.commands import OPERATIONS
from tests.support.web import CARD, events_of

SESSION = "/chargers/CP001/connectors/1/session"


def test_a_connector_shows_its_limit_its_reason_and_what_was_measured(site):
    box = site.charging()
    site.do(box.sample(150, watts=11_040, amperes=(16, 16, 16)))
    first, second = site.get("/chargers")["items"]
    connector = first["connectors"][0]
    assert (first["connected"], first["ocpp_version"], second["connected"]) == (True, "1.6", False)
    assert (connector["status"], connector["activity"]) == ("charging", "charging")
    assert (connector["power_kw"], connector["current_a"], connector["limit_a"]) == (
        11.04,
        [16, 16, 16],
        box.limits()[-1],
    )
    assert (connector["session"]["token"], connector["session"]["energy_kwh"]) == (CARD, 0.15)
    assert second["connectors"][0]["reason"]["text"].startswith("The charger has never connected")
    assert [each["id"] for each in site.get("/chargers", connected=False)["items"]] == ["CP002"]
    assert "password" not in site.admin.get("/chargers/CP001").text


def test_200_chargers_fit_the_default_page_and_pages_leave_none_out(serve):
    site = serve(200)
    whole = site.get("/chargers")
    assert (len(whole["items"]), whole["next_cursor"]) == (200, None)
    first = site.get("/chargers", limit=100)
    second = site.get("/chargers", limit=100, cursor=first["next_cursor"])
    assert (first["items"] + second["items"], second["next_cursor"]) == (whole["items"], None)


def test_pause_charge_now_and_a_cap_reach_the_charger(site):
    box = site.charging()
    steps = [
        ("PATCH", SESSION, {"mode": "paused"}, 0, "paused"),
        ("PATCH", SESSION, {"mode": "now", "priority": 3}, 32, "now"),
        ("PUT", "/chargers/CP001/connectors/1/limit", {"steps": [{"limit_a": 10}]}, 10, "capped"),
        ("DELETE", "/chargers/CP001/connectors/1/limit", None, 32, "now"),
    ]
    for method, path, body, limit_a, reason in steps:
        site.admin.request(method, path, json=body).raise_for_status()
        site.wait(60)
        assert (box.limits()[-1], site.connector()["reason"]["code"]) == (limit_a, reason)
    assert site.connector()["session"]["priority"] == 3


def test_a_refused_change_changes_nothing(site):
    site.charging()
    answer = site.admin.patch(SESSION, json={"mode": "paused", "leaves_at": "2001-01-01T00:00Z"})
    assert (answer.status_code, answer.json()["detail"]) == (400, "the departure must lie within the next 14 days")
    assert site.connector()["session"]["mode"] == "smart"
    assert site.admin.patch(SESSION.replace("CP001", "CP002"), json={"mode": "now"}).status_code == 404


def test_an_import_limit_turns_cars_down_until_it_ends(serve):
    site = serve(1)
    box = site.charging()
    site.admin.put("/import-limit", json={"limit_kw": 7, "duration_s": 600}).raise_for_status()
    site.wait(60)
    status, plan = site.get("/status"), site.get("/timeline")["plan"]
    assert (status["grid_limit_kw"], status["import_limits"][0]["source"], box.limits()[-1]) == (7, "operator", 10)
    assert (plan[0]["limit_kw"], plan[4]["limit_kw"]) == (7, 100)
    site.wait(600)
    assert (site.get("/status")["import_limits"], box.limits()[-1]) == ([], 32)


def test_circuits_show_the_load_on_the_grids_phases(serve):
    circuits = [{"id": "main", "limit_a": 63}, {"id": "row", "limit_a": 20, "parent": "main"}]
    site = serve([{"circuit": "row", "phases": 1, "rotation": "L2L3L1"}], circuits=circuits)
    site.do(site.charging().sample(50, watts=3680, amperes=(16, 0, 0)))
    main, row = site.get("/circuits")["items"]
    assert (row["parent"], row["limit_a"]) == ("main", 20)
    assert main["phases"] == row["phases"]
    assert [(phase["load_a"], phase["granted_a"]) for phase in row["phases"]] == [(0, 0), (16, 20), (0, 0)]


@pytest.mark.parametrize("version", ["1.6", "2.0.1"])
def test_an_operation_is_sent_with_times_read_on_the_sites_clock(serve, version):
    site = serve(site={"timezone": "Europe/Rome"})
    box = site.do(site.hub.connect(version))
    body = {"reservation_id": 7, "token": CARD, "expires_at": "2030-07-01T12:00"}
    assert site.admin.post("/chargers/CP001/operations/reserve", json=body).json()["outcome"] == "accepted"
    (sent,) = box.payloads("ReserveNow")
    assert (sent.get("expiryDate") or sent["expiryDateTime"]).startswith("2030-07-01T10:00:00")
    listed = {"version": 2, "tokens": [{"token": CARD, "expires_at": "2030-01-01T00:00Z"}]}
    assert site.admin.post("/chargers/CP001/operations/send-local-list", json=listed).json()["outcome"] == "accepted"
    assert "2030-01-01T00:00:00" in str(box.payloads("SendLocalList"))
    assert any("ReserveNow" in frame["text"] for frame in site.get("/chargers/CP001/frames")["items"])


def test_every_operation_is_offered_but_no_way_round_the_safety_rules(site):
    site.do(site.hub.connect())
    assert [each["name"] for each in site.get("/operations")["items"]] == list(OPERATIONS)
    assert site.admin.post("/chargers/CP001/operations/reset").json()["outcome"] == "accepted"
    raw = site.admin.post("/chargers/CP001/operations/raw", json={"action": "ClearChargingProfile"})
    assert (raw.status_code, "safety rules" in raw.json()["detail"]) == (400, True)
    assert site.admin.post("/chargers/CP001/operations/set-profile", json={}).status_code == 404


def test_a_released_connector_can_be_retaken(site):
    box = site.charging()
    cleared = site.admin.post("/chargers/CP001/connectors/1/clear-profiles", json={"release": True})
    assert (cleared.json()["outcome"], site.connector()["released"]) == ("accepted", True)
    written = len(box.limits())
    site.admin.post("/chargers/CP001/connectors/1/retake").raise_for_status()
    site.wait(60)
    assert (site.connector()["released"], len(box.limits()) > written) == (False, True)


def test_a_rotated_password_is_sent_and_never_shown(site):
    box = site.do(site.hub.connect("2.0.1"))
    answer = site.admin.post("/chargers/CP001/rotate-password")
    password = box.payloads("SetVariables")[-1]["setVariableData"][0]["attributeValue"]
    assert answer.json()["outcome"] == "accepted"
    assert password not in answer.text + site.admin.get("/chargers/CP001/frames").text
    site.do(site.hub.connect("2.0.1", password=password))


def test_an_unknown_charger_is_listed_adopted_and_removed(site):
    with pytest.raises(InvalidStatus):
        site.do(site.hub.connect(charger_id="NEW"))
    site.wait(1)
    assert [each["id"] for each in site.get("/unknown-chargers")["items"]] == ["NEW"]
    refusal = site.admin.post("/chargers", json={"id": "NEW", "circuit": "nowhere"})
    assert (refusal.status_code, "nowhere" in refusal.json()["detail"]) == (400, True)
    password = site.admin.post("/chargers", json={"id": "NEW", "max_current_a": 16}).json()["password"]
    site.do(site.hub.connect(charger_id="NEW", password=password))
    assert (site.get("/chargers/NEW")["connected"], site.get("/unknown-chargers")["items"]) == (True, [])
    assert [site.admin.delete(f"/chargers/{name}").status_code for name in ("NEW", "NEW", "CP001")] == [204, 404, 400]


def test_every_refused_connection_is_listed_with_its_cause(site):
    def listed(name):
        return [(each["id"], each["detail"]) for each in site.get("/unknown-chargers")[name]]

    site.knock(b"\x16\x03\x01")
    site.knock(b"GET /favicon.ico HTTP/1.1\r\n\r\n")
    for charger_id, password in ("CP001", "wrong"), ("NEW", "any"):
        with pytest.raises(InvalidStatus):
            site.do(site.hub.connect(charger_id=charger_id, password=password))
    site.wait(1)
    unknown = ("NEW", "no charger of this site has that id, or it is disabled")
    page = ("favicon.ico", "it asked for a web page; chargers connect here by WebSocket, at /ocpp/<id>")
    tls = ("", "it speaks TLS (wss://) to the port for ws://")
    assert listed("refusals") == [unknown, ("CP001", "the password is wrong"), page, tls]
    assert listed("items") == [unknown]
    site.do(site.hub.connect())
    assert [site.admin.delete(f"/unknown-chargers/{name}").status_code for name in ("NEW", "", "")] == [204, 204, 404]
    assert (listed("refusals"), listed("items")) == ([page], [])


def test_a_listed_charger_shows_why_its_request_was_refused(site):
    site.knock(b"POST /ocpp/CP001 HTTP/1.1\r\n\r\n")
    assert "OCPP over SOAP is not served" in site.get("/chargers/CP001")["refusal"]["detail"]


def test_the_stream_gives_everything_and_then_what_changes(site):
    site.admin.post("/chargers", json={"id": "NEW", "security_profile": 0}).raise_for_status()
    with site.reader.stream("GET", "/events") as stream:
        events = events_of(stream)
        first = dict(next(events) for _ in range(4))
        assert first["chargers"] == {"items": site.get("/chargers")["items"], "removed": [], "complete": True}
        assert (first["status"], first["circuits"]["items"]) == (site.get("/status"), site.get("/circuits")["items"])
        changes = (value for name, value in events if name == "chargers")
        site.admin.delete("/chargers/NEW")
        assert next(changes) == {"items": [], "removed": ["NEW"], "complete": False}
        site.do(site.hub.connect(charger_id="CP002"))
        assert [(each["id"], each["connected"]) for each in next(changes)["items"]] == [("CP002", True)]


def test_stopping_with_a_stream_open_logs_no_error(site, caplog):
    with site.reader.stream("GET", "/events") as stream:
        events = events_of(stream)
        next(events)
        site.do(site.hub.stop())
    assert [record.message for record in caplog.records if record.levelname == "ERROR"] == []
