"""Users, their passwords, and API keys."""

import hashlib
import hmac
import json
import os
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from playwright.sync_api import expect
from typer.testing import CliRunner

from classcharge.cli.main import build_app
from classcharge.csms.store.changes import Put
from classcharge.csms.web.auth import passwords
from classcharge.errors import InputError
from tests.support.docs import example
from tests.support.people import PASSWORD, add_user, browser_of, log_in, new_key, new_user
from tests.support.programs import CLASSCHARGE
from tests.support.web import ADMIN, button, enter, events_of, visit

ANOTHER = "quite another password"
BEHIND_PROXY = {"trusted_proxies": ["127.0.0.1"]}


@pytest.fixture
def hashes(monkeypatch):
    """The thread of each scrypt hash."""
    threads, scrypt = [], hashlib.scrypt
    monkeypatch.setattr(
        hashlib, "scrypt", lambda *a, **k: threads.append(threading.current_thread()) or scrypt(*a, **k)
    )
    return threads


def test_users_keys_and_logins_outlast_a_restart_and_no_secret_is_stored(site):
    browser, key = new_user(site, "accountant", "Books"), new_key(site, "reader", "metrics")
    assert site.get("/keys")["items"][0]["last_used_at"] is None
    site.client(key).get("/status").raise_for_status()
    site.restart()
    assert browser.get("/login").json() == {"role": "accountant", "permissions": ["look", "bill"], "user": "Books"}
    assert site.get("/keys")["items"][0]["last_used_at"]
    assert site.get("/users")["items"][0]["last_login_at"]
    assert log_in(site.client(), " BOOKS").status_code == site.client(key).get("/status").status_code == 200
    stored = str([site.do(site.live.store.table(name)) for name in ("users", "api-keys", "logins")])
    assert "scrypt" in stored
    assert not [secret for secret in (PASSWORD, key, *browser.cookies.values()) if secret in stored]


def test_a_login_that_the_first_release_stored_still_works(site):
    proof = hmac.new(b"cookie", hashlib.sha256(ADMIN.encode()).hexdigest().encode(), "sha256").hexdigest()
    row = Put("logins", hashlib.sha256(b"cookie").hexdigest(), {"role": "admin", "proof": proof, "expires_at": 9e9})
    site.do(lambda: site.live.store.commit(row))
    site.restart()
    assert site.client(Cookie=f"classcharge_{site.hub.node.http_port}=cookie").get("/login").json()["role"] == "admin"


def test_a_change_takes_effect_at_once_and_ends_open_streams(site):
    changes = {
        "disabled": ("PATCH", "/users/disabled", {"enabled": False}, 401),
        "removed": ("DELETE", "/users/removed", None, 401),
        "reset": ("PATCH", "/users/reset", {"password": ANOTHER}, 401),
        "demoted": ("PATCH", "/users/demoted", {"role": "reader"}, 403),
        "revoked": ("DELETE", "/keys/revoked", None, 401),
    }
    key = new_key(site, "operator", "revoked")
    clients = {name: new_user(site, "operator", name) for name in changes if name != "revoked"}
    clients["revoked"], by_cookie = site.client(key), site.client()
    by_cookie.post("/login", json={"token": key}).raise_for_status()
    streams = {name: it.send(it.build_request("GET", "/events"), stream=True) for name, it in clients.items()}
    for name, (method, path, body, status) in changes.items():
        assert (streams[name].status_code, clients[name].delete("/import-limit").status_code) == (200, 204)
        site.admin.request(method, path, json=body).raise_for_status()
        assert clients[name].delete("/import-limit").status_code == status
    for stream in streams.values():
        list(events_of(stream))
    # Neither enabling nor a namesake brings a login back.
    site.admin.patch("/users/disabled", json={"enabled": True}).raise_for_status()
    add_user(site, "removed")
    new_key(site, "operator", "revoked")
    assert {it.get("/status").status_code for it in (clients["disabled"], clients["removed"], by_cookie)} == {401}


def test_a_request_whose_body_arrives_after_its_key_was_revoked_is_refused(site):
    def body():
        yield b'{"limit_kw":'
        while site.get("/keys")["items"][0]["last_used_at"] is None:
            pass
        site.admin.delete("/keys/operator").raise_for_status()
        yield b"5}"

    client = site.client(new_key(site, "operator"), **{"Content-Type": "application/json"})
    assert client.put("/import-limit", content=body()).status_code == 401
    assert site.get("/status")["import_limits"] == []


def test_a_user_changes_their_own_password(site):
    here, elsewhere = new_user(site, "reader"), browser_of(site, "reader")

    def change(client, old, new):
        return client.put("/login/password", json={"old_password": old, "password": new}).status_code

    assert [change(here, "wrong", ANOTHER), change(here, PASSWORD, "short"), change(site.admin, "", ANOTHER)] == [
        403,
        400,
        400,
    ]
    assert change(here, PASSWORD, "cafe\u0301 and a croissant") == 204
    assert (here.get("/status").status_code, elsewhere.get("/status").status_code) == (200, 401)
    assert log_in(site.client(), "reader").status_code == 401
    assert log_in(site.client(), "reader", "caf\u00e9 and a croissant").status_code == 200


def test_a_refused_login_does_not_tell_whether_the_name_exists(site, hashes):
    add_user(site, "there")
    add_user(site, "disabled")
    site.admin.patch("/users/disabled", json={"enabled": False})
    hashes.clear()
    tries = ("there", ANOTHER), ("there", ""), ("absent", PASSWORD), ("disabled", PASSWORD)
    answers = [log_in(site.nobody, *each) for each in tries]
    assert {(each.status_code, each.text) for each in answers} == {
        (401, '{"detail":"the name or the password is wrong"}')
    }
    assert len(hashes) == len(tries)
    assert site.do(threading.current_thread) not in hashes


def test_guesses_are_throttled_by_address_and_by_name_but_strangers_keep_nobody_out_of_a_known_address(serve):
    site = serve(http=BEHIND_PROXY)
    add_user(site, "duty")

    def status(name, password, address):
        return log_in(site.nobody, name, password, address).status_code

    assert {status("duty", PASSWORD, "192.0.2.200") for _ in range(12)} == {200}
    for name in ("duty", "absent"):
        assert [status(name, "a guess", f"192.0.2.{n}") for n in range(11)] == [401] * 10 + [429]
    assert (status("duty", PASSWORD, "192.0.2.100"), status("duty", PASSWORD, "192.0.2.200")) == (429, 200)
    with ThreadPoolExecutor(14) as pool:
        together = pool.map(lambda n: status(f"name{n}", "a guess", "198.51.100.1"), range(14))
    assert sorted(together) == [401] * 10 + [429] * 4


def test_only_so_many_passwords_wait_to_be_checked(site, monkeypatch):
    monkeypatch.setattr(passwords, "_MAX_WAITING", 1)
    begun, go_on = threading.Event(), threading.Event()
    monkeypatch.setattr(passwords, "hash_password", lambda *_: (begun.set(), go_on.wait(120)))
    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(log_in, site.client(), "first")
        assert begun.wait(120)
        statuses = log_in(site.nobody, "second").status_code, site.admin.get("/status").status_code
        go_on.set()
    assert (*statuses, first.result().status_code) == (429, 200, 401)


def test_bad_input_is_refused_with_its_cause_and_overwrites_nothing(site):
    add_user(site, "duty", "reader")
    for changes, cause in [
        ({"name": "DUTY"}, "there is a user 'DUTY' already"),
        ({"name": "the admin token"}, "no spaces"),
        ({"name": ""}, "name: write up to 64"),
        ({"name": "../keys"}, "name: write up to 64"),
        ({"role": "root"}, "role: Input should be"),
        ({"password": " short      "}, "at least 12 characters"),
    ]:
        answer = site.admin.post("/users", json={"name": "new", "role": "admin", "password": PASSWORD} | changes)
        assert (answer.status_code, cause in answer.text) == (400, True), answer.text
    assert [(each["name"], each["role"]) for each in site.get("/users")["items"]] == [("duty", "reader")]
    assert site.nobody.post("/login", json={"name": "duty"}).status_code == 400


def test_a_site_runs_on_users_alone_keeps_its_last_administrator_and_can_be_entered_again(site, monkeypatch):
    chief = new_user(site, "admin", "chief")
    site.restart(admin_token=None, reader_token=None)
    assert (site.admin.get("/status").status_code, chief.get("/status").status_code) == (401, 200)
    for method, body in ("DELETE", None), ("PATCH", {"role": "operator"}), ("PATCH", {"enabled": False}):
        assert "the last administrator" in chief.request(method, "/users/chief", json=body).json()["detail"]
    monkeypatch.setenv("CLASSCHARGE_API_TOKEN", ADMIN)
    site.restart()
    site.admin.patch("/users/chief", json={"password": ANOTHER}).raise_for_status()
    assert browser_of(site, "chief", ANOTHER).delete("/users/chief").status_code == 204


def test_the_recipe(site, tmp_path):
    launcher = tmp_path / "classcharge"
    launcher.write_text(f'#!/bin/sh\nexec {" ".join(CLASSCHARGE)} "$@"\n')
    launcher.chmod(0o755)
    (tmp_path / "password.txt").write_text(f"\ufeff{PASSWORD}\r\n", encoding="utf-8")
    env = {"CLASSCHARGE_URL": site.url, "CLASSCHARGE_API_TOKEN": ADMIN, "PATH": f"{tmp_path}:{os.defpath}"}
    env["PYTHONPATH"] = str(Path(__file__).parents[3])
    subprocess.run(["sh", "-ec", example("people.md", "sh")], cwd=tmp_path, env=os.environ | env, check=True)
    assert browser_of(site, "front-desk").get("/login").json()["role"] == "operator"
    assert site.client((tmp_path / "prometheus.key").read_text().strip()).get(f"{site.url}/metrics").status_code == 200


def test_the_commands(site):
    def run(*arguments, typed=None):
        runner = CliRunner(env={"CLASSCHARGE_API_TOKEN": ADMIN, "CLASSCHARGE_URL": site.url})
        return runner.invoke(build_app(arguments[0]), arguments, input=typed, catch_exceptions=False).stdout

    run("users", "add", "duty", "--role", "reader", typed=PASSWORD)
    assert run("users", "change", "duty", "--disable").split()[-4:] == ["duty", "reader", "disabled", "-"]
    run("users", "change", "duty", "--enable", "--role", "accountant", "--new-password", typed=ANOTHER)
    assert browser_of(site, "duty", ANOTHER).get("/login").json()["role"] == "accountant"
    assert json.loads(run("users", "list", "--json"))["items"] == site.get("/users")["items"]
    key = json.loads(run("keys", "add", "script", "--role", "operator", "--json"))["key"]
    assert run("keys", "list").splitlines()[1].split()[:2] == ["script", "operator"]
    assert run("keys", "revoke", "script") + run("users", "remove", "duty") == "Revoked script.\nRemoved duty.\n"
    assert site.client(key).get("/status").status_code == 401
    with pytest.raises(InputError, match="there is no user 'duty'"):
        run("users", "remove", "duty")


def test_in_the_console_a_user_is_added_logs_in_and_is_offered_only_what_they_may_do(site, page):
    enter(page, site)
    page.get_by_role("link", name="People").click()
    button(page, "Make API key").click()
    page.keyboard.type("metrics\n")
    assert site.client(page.get_by_label("Key", exact=True).input_value()).get("/login").json()["role"] == "reader"
    page.keyboard.press("Escape")
    button(page, "Add user").click()
    page.get_by_label("Name").fill("duty")
    page.get_by_label("Role").select_option("Operator")
    page.get_by_label("New password").fill(PASSWORD)
    button(page, "Add").click()
    expect(page.get_by_role("row").filter(has_text="duty")).to_contain_text("Operator")
    page.set_viewport_size({"width": 340, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 340
    button(page, "Log out").click()
    page.get_by_label("Name").fill("duty")
    page.get_by_label("Password").fill(PASSWORD)
    button(page, "Log in").click()
    expect(button(page, "Limit import")).to_be_visible()
    expect(page.get_by_role("link", name="People")).to_have_count(0)
    button(page, "Change your password").click()
    page.get_by_label("Old password").fill(PASSWORD)
    page.get_by_label("New password").fill(ANOTHER)
    button(page, "Save").click()
    expect(page.locator(".toast")).to_have_text("Your password is changed.")
    visit(page, "audit")
    expect(page.get_by_role("table")).to_contain_text("duty changed their own password.")
    site.admin.patch("/users/duty", json={"enabled": False}).raise_for_status()
    expect(page.get_by_label("Name")).to_be_visible()
