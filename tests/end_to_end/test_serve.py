"""`serve` as its operator meets it: starting, reloading and stopping."""

import os
import signal
import socket
from contextlib import AsyncExitStack
from functools import partial

import psutil
import pytest

from classcharge.clock import SimulatedClock
from classcharge.config import Site
from classcharge.csms.node import Node
from classcharge.csms.store.program import server_program
from classcharge.errors import InputError
from tests.support.full_load import (
    FOR_A_FAST_CLOCK,
    MAIN_A_PER_CHARGER,
    BusyHub,
    fast_clock,
    hub_settings,
    stored_sessions,
)
from tests.support.programs import classcharge, free_port
from tests.support.serving import API_TOKEN, PASSWORD, Serve, site_settings, toml_of
from tests.support.stores import START, RedisServer


async def test_limits_tariff_and_chargers_reload_without_dropping_a_connection(tmp_path):
    clock, settings = fast_clock(), hub_settings(4, ranked=False, safety=FOR_A_FAST_CLOCK)
    with Serve(tmp_path, settings, clock) as serve:
        async with BusyHub(settings, clock, serve.ocpp_url, stay_s=1e6) as hub:
            await hub.at_full_load()
            sockets = peers(serve)

            await serve.reload(settings | {"site": settings["site"] | {"grid_limt_kw": 10}})
            assert "keeps its settings" in serve.log and "grid_limit_kw" in serve.log

            await serve.reload(
                settings
                | {"circuits": [{"id": "main", "limit_a": 40}, *settings["circuits"][1:]]}
                | {"chargers": [*settings["chargers"], {"id": "NEW", "password": PASSWORD, "max_current_a": 8}]}
                | {"tariff": {"price_per_kwh": 0.5}, "store": {"sample_days": 3}}
            )
            assert "changes to store take effect only after a restart" in serve.log
            assert "NEW" in [item["id"] for item in serve.items("chargers")]
            await hub.sees(lambda: 24 <= hub.grid.current_a("main")[0] <= 40)
            hub.swap_cars(1)
            await hub.sees(lambda: hub.sessions[-1].energy_kwh > 0.05)
            assert peers(serve) == sockets
            await hub.judge(serve.sessions)
        newest = serve.items("sessions")[0]
        assert newest["cost"] == pytest.approx(0.5 * newest["energy_kwh"], abs=1e-3)


def peers(serve):
    connections = psutil.Process(serve.process.pid).net_connections()
    return {each.raddr for each in connections if each.laddr.port == serve.ocpp_port and each.raddr}


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM], ids=["Ctrl-C", "SIGTERM"])
def test_stopping_leaves_no_process(tmp_path, how):
    with Serve(tmp_path) as serve:
        children = psutil.Process(serve.process.pid).children(recursive=True)
        assert server_program().name in [child.name() for child in children]
        os.killpg(serve.process.pid, how)
        assert serve.process.wait(60) == 0
        assert not [child for child in children if child.is_running()]
    assert serve.log.endswith("stopped\n")


@pytest.fixture
def taken():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield f"127.0.0.1:{listener.getsockname()[1]}"


@pytest.mark.parametrize(
    ("sections", "status", "cause"),
    [
        ({"ocpp": {"listen": "TAKEN"}}, 1, "cannot listen for chargers on TAKEN: Address already in use"),
        ({"http": {"listen": "TAKEN"}}, 1, "cannot listen for HTTP on TAKEN: Address already in use"),
        ({"store": {"url": "redis://CLOSED"}}, 1, "cannot use the Redis store at CLOSED: Connection refused"),
        ({"mqtt": {"url": "mqtt://CLOSED"}}, 1, "cannot use the MQTT broker at mqtt://CLOSED"),
        ({"chargers": [{"id": "CP1", "password": PASSWORD, "circuit": "attic"}]}, 2, "there is no circuit 'attic'"),
    ],
    ids=["OCPP port", "HTTP port", "Redis", "broker", "site file"],
)
def test_a_start_that_fails_says_why_in_one_line(tmp_path, taken, sections, status, cause):
    closed = f"127.0.0.1:{free_port()}"

    def placed(text):
        return text.replace("TAKEN", taken).replace("CLOSED", closed)

    (tmp_path / "site.toml").write_text(placed(toml_of(site_settings() | sections)))
    environment = os.environ | {"CLASSCHARGE_API_TOKEN": API_TOKEN}
    done = classcharge("serve", "--site", "site.toml", "--data", "data", cwd=tmp_path, env=environment, timeout=120)
    assert done.returncode == status
    (line,) = done.stderr.splitlines()
    assert placed(cause) in line


def test_a_reload_that_is_wrong_without_its_restart_changes_nothing(tmp_path):
    meter = {"preset": "classcharge", "circuit": "garage"}
    site = Site.model_validate(site_settings(circuits=[{"id": "garage", "limit_a": 40}], meter=[meter]))
    with pytest.raises(InputError, match=r"changes to meter need a restart.*no circuit 'garage'"):
        Node(site, tmp_path, SimulatedClock(START)).reload(Site.model_validate(site_settings()))


def test_the_restart_of_a_lone_node_changes_no_cars_current(tmp_path):
    clock, port = SimulatedClock(START), free_port()
    settings = hub_settings(4, ranked=False, ocpp={"listen": f"127.0.0.1:{port}"})
    node = partial(Node, Site.model_validate(settings), tmp_path, clock)

    async def main():
        async with AsyncExitStack() as stack, AsyncExitStack() as first:
            limits = (await first.enter_async_context(node())).live.limits
            for charger in settings["chargers"]:
                await limits.hold(f"{charger['id']}/1", "operator", MAIN_A_PER_CHARGER, None)
            hub = await stack.enter_async_context(BusyHub(settings, clock, f"ws://127.0.0.1:{port}/ocpp", stay_s=1e6))
            await hub.sees(lambda: hub.currents_a() == {MAIN_A_PER_CHARGER})
            with hub.watching(hub.currents_a) as currents_a:
                await first.aclose()
                await clock.sleep(300)
                second = await first.enter_async_context(node())
                await clock.sleep(3600)
            assert set().union(*currents_a) == {MAIN_A_PER_CHARGER}
            await hub.judge(partial(stored_sessions, second.store))

    clock.run(main())


def test_two_sites_with_the_same_chargers_share_one_redis(tmp_path):
    clock = SimulatedClock(START)

    async def main(redis):
        async with AsyncExitStack() as stack:
            sites = []
            for name, chargers in ("north", 4), ("south", 6):
                settings = hub_settings(chargers, {"id": name}, store={"url": redis.url, "lease_s": 60})
                node = await stack.enter_async_context(Node(Site.model_validate(settings), tmp_path / name, clock))
                hub = BusyHub(settings, clock, f"ws://127.0.0.1:{node.gateway.port}/ocpp")
                sites.append((node, await stack.enter_async_context(hub)))
            await clock.sleep(1200)
            for node, hub in sites:
                await hub.under_control()
                await hub.judge(partial(stored_sessions, node.store))

    with RedisServer(tmp_path / "redis") as redis:
        clock.run(main(redis))
