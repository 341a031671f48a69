"""The files in deploy/, each checked with the program that reads it where that can run without a machine of its own."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from classcharge.clock import Clock
from classcharge.config.check import missing_for_serving
from classcharge.csms.mqtt.client import MqttClient
from classcharge.csms.store import open_store
from classcharge.errors import UnavailableError
from classcharge.importers.site_file import load_site
from tests.support.deploy import DEPLOY, ROOT, adapted, running
from tests.support.programs import classcharge, free_port, require

SECRETS = {name: f"{name.lower()}-for-a-test" for name in ("VALKEY_PASSWORD", "MQTT_PASSWORD", "MQTT_DEVICES_PASSWORD")}


@pytest.mark.parametrize("site", sorted((DEPLOY / "sites").glob("*.toml")), ids=lambda path: path.stem)
def test_an_example_site_passes_check_and_lacks_at_most_its_passwords(site):
    checked = classcharge("check", site)
    assert checked.returncode == 0, checked.stderr
    assert all("needs a password" in problem for problem in missing_for_serving(load_site(site)))


@pytest.mark.parametrize("page", ["cluster.md", "deployment.md", "devices.md", "first-site.md", "operations.md"])
def test_the_settings_shown_in_the_manual_are_valid(page, tmp_path):
    blocks = re.findall(r"```toml\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
    assert blocks
    for block in blocks:
        premises = "" if "[site]" in block else '[site]\ntimezone = "UTC"\ngrid_limit_kw = 50\n'
        (tmp_path / "site.toml").write_text(premises + block)
        load_site(tmp_path / "site.toml")


def test_systemd_accepts_the_unit_and_rates_it_as_hardened(tmp_path):
    unit = adapted("systemd/classcharge.service", tmp_path, {"/opt/classcharge/bin": Path(sys.executable).parent})
    analyze = require("systemd-analyze")
    verified = subprocess.run([analyze, "verify", unit], capture_output=True, text=True)
    assert verified.returncode == 0
    assert "classcharge.service" not in verified.stderr
    rated = subprocess.run([analyze, "security", "--offline=true", "--threshold=20", unit], capture_output=True)
    assert rated.returncode == 0, rated.stdout


@pytest.mark.parametrize(("synchronised_at_try", "limit_s", "gives_up"), [(3, 90, False), (10**9, 1, True)])
def test_the_unit_waits_for_the_clock_but_not_for_ever(tmp_path, synchronised_at_try, limit_s, gives_up):
    unit = adapted("systemd/classcharge-clock.service", tmp_path, {"timeout 90": f"timeout {limit_s}", "p 1": "p 0.01"})
    main = (DEPLOY / "systemd/classcharge.service").read_text()
    assert all(unit.name in re.search(rf"(?m)^{key}=.*", main)[0] for key in ("Wants", "After"))
    verified = subprocess.run([require("systemd-analyze"), "verify", unit], capture_output=True, text=True)
    assert (verified.returncode, unit.name in verified.stderr) == (0, False)

    (tmp_path / "timedatectl").write_text(
        "#!/bin/sh\necho >> tries\necho NTP=yes\n"
        f"[ $(wc -l < tries) -ge {synchronised_at_try} ] && echo NTPSynchronized=yes || echo NTPSynchronized=no\n"
    )
    (tmp_path / "timedatectl").chmod(0o755)
    command = shlex.split(re.search(r"(?m)^ExecStart=(.*)", unit.read_text())[1])
    path = {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    waited = subprocess.run(command, cwd=tmp_path, env=path, capture_output=True, text=True, check=True, timeout=120)
    assert ("not synchronised" in waited.stdout) == gives_up
    assert gives_up or (tmp_path / "tries").read_text().count("\n") == synchronised_at_try


async def test_the_compose_site_can_use_a_store_and_a_broker_started_as_compose_starts_them(
    tmp_path, monkeypatch, caplog
):
    store_port, broker_port = free_port(), free_port()
    listener = {"listener 1883": f"user root\nlistener {broker_port} 127.0.0.1", "/tmp/": f"{tmp_path}/"}
    adapted("container/mosquitto.conf", tmp_path, listener)
    local = {"/tmp/": f"{tmp_path}/", "/mosquitto/config/": f"{tmp_path}/", "valkey:6379": f"127.0.0.1:{store_port}"}
    local |= {f"${{{name}:?}}": secret for name, secret in SECRETS.items()} | {"$$": "$"}
    local |= {"exec mosquitto": f"exec {require('mosquitto')}", "valkey-server": require("redis-server")}
    services = yaml.safe_load(adapted("container/compose.yaml", tmp_path, local).read_text())["services"]
    for name, value in services["classcharge"]["environment"].items():
        monkeypatch.setenv(name, value)
    site = load_site(adapted("container/site/site.toml", tmp_path, {"mosquitto:1883": f"127.0.0.1:{broker_port}"}))
    assert not list(missing_for_serving(site))

    store = [*shlex.split(services["valkey"]["command"]), "--bind", "127.0.0.1", "--port", store_port]
    broker_environment = os.environ | services["mosquitto"]["environment"]
    with (
        running(store, store_port, cwd=tmp_path),
        running(services["mosquitto"]["command"], broker_port, env=broker_environment),
    ):
        async with open_store(site, tmp_path / "data", Clock()) as opened, MqttClient(site.mqtt, Clock()) as bus:
            assert opened.healthy and opened.shared and bus.connected
        assert not caplog.records, "the store is durable and never evicts"
        with pytest.raises(UnavailableError, match="Not authorized"):
            await MqttClient(site.mqtt.model_copy(update={"username": None, "password": None}), Clock()).__aenter__()
