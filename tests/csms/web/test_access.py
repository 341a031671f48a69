import asyncio
import logging
import signal
import time

import httpx
import pytest
from starlette.exceptions import HTTPException

from classcharge.csms.web.auth import access
from classcharge.csms.web.auth.peers import Throttle
from tests.support.people import OURS, every_route, filled
from tests.support.serving import API_TOKEN, Serve, site_settings
from tests.support.stores import RedisServer
from tests.support.waiting import eventually
from tests.support.web import ADMIN, READER, events_of

OPEN = {
    ("GET", "/"),
    ("GET", "/drive"),
    ("POST", "/api/v1/login"),
    ("GET", "/api/v1/driver/pass"),
    ("GET", "/api/v1/driver/account"),
    ("GET", "/api/v1/driver/{code}"),
    ("POST", "/api/v1/driver/{code}/pass"),
    ("PATCH", "/api/v1/driver/{code}/session"),
}


def wait_until(condition):
    asyncio.run(eventually(condition))


def logged_in(site, token=ADMIN):
    browser = site.client()
    browser.post("/login", json={"token": token}).raise_for_status()
    return browser


def test_only_health_login_files_and_the_drivers_page_answer_without_credentials(site):
    routes = every_route()
    assert len(routes) > 60
    answered = {
        (method, path) for method, path in routes if site.nobody.request(method, filled(site, path)).status_code != 401
    }
    assert answered == OPEN
    for path in ("/healthz", "/readyz", "/static/icon.svg"):
        assert site.nobody.get(site.url + path).status_code == 200
    for path in (
        "/api/v1/driver/%2e%2e/chargers",
        "/static/%2e%2e/access.py",
        "/static/..%2f..%2fapi/v1/status",
        "/docs",
    ):
        assert site.nobody.get(site.url + path).status_code in (401, 404)


@pytest.mark.parametrize("by_cookie", [False, True])
def test_a_reader_can_change_nothing(site, by_cookie):
    box = site.charging()
    reader = logged_in(site, READER) if by_cookie else site.reader
    before = site.get("/chargers"), len(box.calls)
    for method, path in every_route() - OPEN:
        if method != "GET" and not path.startswith("/api/v1/login"):
            assert reader.request(method, filled(site, path), headers=OURS).status_code == 403, (method, path)
    assert (site.get("/chargers"), len(box.calls)) == before


def test_without_any_token_only_health_answers_and_the_log_says_why(serve, caplog):
    site = serve(http={"admin_token": None, "reader_token": None})
    assert "set [http] admin_token" in caplog.text
    assert site.nobody.get(f"{site.url}/healthz").status_code == 200
    assert {site.nobody.request(method, filled(site, path)).status_code for method, path in OPEN} == {401}
    assert site.nobody.get("/status", headers={"Authorization": "Bearer"}).status_code == 401


def test_the_environment_supplies_an_administrator(serve, monkeypatch):
    monkeypatch.setenv("CLASSCHARGE_API_TOKEN", "from-the-environment-of-a-test\n")
    assert serve().client("from-the-environment-of-a-test").get("/login").json()["role"] == "admin"


def test_a_login_outlasts_a_restart_but_not_its_token(site):
    browser = logged_in(site)
    site.restart()
    assert browser.get("/login").json()["role"] == "admin"
    stored = str(site.do(site.live.store.table("logins")))
    assert ADMIN not in stored
    assert next(iter(browser.cookies.values())) not in stored
    site.restart(admin_token="another-administrator-token")
    assert browser.get("/login").status_code == 401


def test_a_login_and_a_printed_code_work_through_any_node_and_after_a_takeover(tmp_path):
    with RedisServer(tmp_path / "redis") as redis:
        settings = site_settings(store={"url": redis.url})
        with (
            Serve(tmp_path / "first", settings) as first,
            Serve(tmp_path / "second", settings) as second,
            httpx.Client(base_url=f"{second.http_url}/api/v1", timeout=120, trust_env=False) as browser,
        ):
            wait_until(lambda: second.http.get("/readyz").is_success)
            assert first.http.get("/readyz").json()["in_control"]
            browser.post("/login", json={"token": API_TOKEN}).raise_for_status()
            codes = browser.get("/driver-codes").raise_for_status().json()
            with browser.stream("GET", "/events") as stream:
                assert next(events_of(stream))[1]["items"][0]["id"] == "CP001"
            first.stop(signal.SIGTERM)
            wait_until(lambda: browser.get("/login").status_code != 503)
            assert browser.get("/driver-codes").json() == codes


def test_logging_out_ends_the_login_and_its_stream(site):
    browser = logged_in(site, READER)
    cookies = dict(browser.cookies)
    with browser.stream("GET", "/events") as stream:
        events = events_of(stream)
        next(events)
        assert browser.delete("/login", headers=OURS).status_code == 204
        list(events)
    site.restart()
    browser.cookies.update(cookies)
    assert browser.get("/status").status_code == 401


def test_a_login_expires(site, monkeypatch):
    monkeypatch.setattr(access, "LOGIN_S", -1)
    browser = logged_in(site)
    assert browser.cookies
    assert browser.get("/status").status_code == 401


def test_readers_cannot_crowd_out_an_administrator(site, monkeypatch):
    monkeypatch.setattr(access, "_MAX_LOGINS_PER_HOLDER", 3)
    browsers = [logged_in(site), *(logged_in(site, READER) for _ in range(5))]
    assert [browser.get("/status").status_code for browser in browsers] == [200, 401, 401, 200, 200, 200]


def test_the_cookie_is_hidden_from_scripts_and_other_sites(serve):
    site = serve(http={"trusted_proxies": ["127.0.0.1"]})
    plain = site.nobody.post("/login", json={"token": ADMIN}).headers["set-cookie"]
    assert "HttpOnly" in plain
    assert "SameSite=strict" in plain
    assert "Secure" not in plain
    assert (
        "Secure"
        in site.nobody.post("/login", json={"token": ADMIN}, headers={"X-Forwarded-Proto": "https"}).headers[
            "set-cookie"
        ]
    )


def test_another_sites_page_can_change_nothing(site):
    browser, limit = logged_in(site), {"limit_kw": 5}
    for headers in (
        {},
        OURS | {"Origin": "http://127.0.0.1:1"},
        OURS | {"Origin": "null"},
        OURS | {"Sec-Fetch-Site": "same-site"},
    ):
        assert browser.put("/import-limit", json=limit, headers=headers).status_code == 403
    assert (
        site.nobody.post("/login", json={"token": ADMIN}, headers={"Sec-Fetch-Site": "cross-site"}).status_code == 403
    )
    assert (
        site.nobody.post(
            "/login", content=f'{{"token": "{ADMIN}"}}', headers={"Content-Type": "text/plain"}
        ).status_code
        == 415
    )
    assert "access-control-allow-origin" not in browser.options("/import-limit", headers={"Origin": "null"}).headers
    assert site.get("/status")["grid_limit_kw"] == 100
    assert browser.put("/import-limit", json=limit, headers=OURS | {"Origin": site.url}).status_code == 204


def test_guessing_is_throttled_but_locks_out_no_login(site):
    browser = logged_in(site)
    for number in range(5):
        assert site.nobody.post("/login", json={"token": f"guess {number}"}).status_code == 401
        spoofed = {"Authorization": f"Bearer {number}", "X-Forwarded-For": f"192.0.2.{number}"}
        assert site.nobody.get("/status", headers=spoofed).status_code == 401
    refusal = site.nobody.post("/login", json={"token": ADMIN})
    assert refusal.status_code == site.admin.get("/status").status_code == 429
    assert 0 < int(refusal.headers["Retry-After"]) <= 300
    assert browser.get("/status").status_code == 200


def test_one_stale_token_locks_nobody_out(site, caplog):
    stale = site.client("yesterday's-token")
    assert {stale.get("/status").status_code for _ in range(15)} == {401}
    assert site.admin.get("/status").status_code == 200
    assert caplog.text.count("a wrong token came from 127.0.0.1") == 1


def test_behind_a_trusted_proxy_each_network_is_throttled_alone(serve):
    site = serve(http={"trusted_proxies": ["127.0.0.0/8"]})

    def status(token, forwarded):
        return site.nobody.post("/login", json={"token": token}, headers={"X-Forwarded-For": forwarded}).status_code

    assert {status(f"guess {n}", f"192.0.2.{n}, 2001:db8::{n}") for n in range(10)} == {401}
    assert status(ADMIN, "2001:db8::ffff") == 429
    assert status(ADMIN, "2001:db8:0:1::1") == 200
    assert site.get("/audit")["items"][0]["address"] == "2001:db8:0:1::1"


def test_tries_come_back_with_time():
    now = time.monotonic()
    throttle = Throttle(tries=2, window_s=60, now=lambda: now)
    throttle.count("a")
    now += 20
    throttle.count("a")
    with pytest.raises(HTTPException, match="wait 40 s"):
        throttle.check("a")
    now += 41
    throttle.check("a")


@pytest.mark.parametrize(
    ("content", "status", "cause"),
    [
        (b'{"limit_kw": NaN}', 400, "not JSON"),
        (b'{"limit_kw": "\\ud800"}', 400, "not JSON"),
        (b"[" * 30 + b"]" * 30, 400, "deeper than 20 levels"),
        (b"[" * 100_000, 400, "not JSON"),
        (b" " * (2**20 + 1), 413, "limit of 1,024 KB"),
        (b'{"limit_kw": -1}', 400, "limit_kw: Input should be greater than or equal to 0"),
        (b'{"limit_kw": 1, "minutes": 5}', 400, "minutes: Extra inputs"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_body_is_refused_with_its_cause(site, content, status, cause):
    answer = site.admin.put("/import-limit", content=iter([content]), headers={"Content-Type": "application/json"})
    assert (answer.status_code, cause in answer.json()["detail"]) == (status, True)


def test_commands_are_audited_without_their_secrets(site, caplog):
    caplog.set_level(logging.INFO, "classcharge")
    logged_in(site)
    made = site.admin.post("/chargers", json={"id": "NEW1"}).json()["password"]
    site.admin.post("/chargers", json={"id": "NEW2", "password": "a-given-password"})
    site.admin.post("/chargers/CP001/operations/update-firmware", json={"url": "ftp://me:hush@127.0.0.1/new.bin"})
    site.admin.delete("/tokens/NONE")
    site.restart()
    entries = site.get("/audit")["items"]
    assert [(each["role"], each["method"], each["path"], each["status"], each["result"]) for each in entries] == [
        ("admin", "DELETE", "/api/v1/tokens/NONE", 404, "there is no token 'NONE'"),
        (
            "admin",
            "POST",
            "/api/v1/chargers/CP001/operations/update-firmware",
            200,
            "not_sent: the charger is not connected",
        ),
        ("admin", "POST", "/api/v1/chargers", 201, ""),
        ("admin", "POST", "/api/v1/chargers", 201, ""),
        ("admin", "POST", "/api/v1/login", 200, ""),
    ]
    assert entries[2]["request"] == '{"id":"NEW2","password":"***"}'
    assert not [secret for secret in (made, "a-given-password", "hush", ADMIN) if secret in f"{entries}{caplog.text}"]


def test_the_audit_log_pages_through_entries_of_one_instant(site):
    for number in range(9):
        site.admin.put(f"/tokens/T{number}", json={})
        site.wait(0.1 * (number == 4))
    paths, cursor = [], {}
    while cursor.get("cursor", ...):
        page = site.get("/audit", limit=2, **cursor)
        paths += [entry["path"][-2:] for entry in page["items"]]
        cursor = {"cursor": page["next_cursor"]}
    assert paths == [f"T{number}" for number in reversed(range(9))]
