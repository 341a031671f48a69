import asyncio
import signal
import socket
import subprocess
import sys

import psutil
import pytest
import trustme

from classcharge.clock import Clock
from classcharge.config.devices import Mqtt
from classcharge.csms.mqtt.broker import embedded_broker
from classcharge.csms.mqtt.client import MqttClient
from classcharge.errors import InputError, UnavailableError
from tests.support.mqtt import Mosquitto, on_simulated_time, rig
from tests.support.programs import free_port, require
from tests.support.waiting import eventually


def connect(url, **settings):
    return MqttClient(Mqtt(url=url, **settings), Clock())


async def inbox(bus, topic):
    messages = []
    bus.subscribe(topic, lambda payload, _: messages.append(payload))
    await bus.flush()
    return messages


async def round_trip(bus):
    messages = await inbox(bus, "echo")
    bus.publish("echo", "hello")
    await eventually(lambda: messages)
    return messages == [b"hello"]


async def test_messages_reach_every_subscriber_in_order_though_one_fails(url, caplog):
    async with connect(url) as bus:
        bus.subscribe("count", lambda payload, _: 1 / int(payload))
        messages = await inbox(bus, "count")
        bus.publish("no/#/wildcards", "")
        for n in range(300):
            bus.publish("count", str(n))
        await eventually(lambda: len(messages) == 300)
        assert messages == [b"%d" % n for n in range(300)]
        assert (bus.received, bus.published) == (300, 301)
    assert "ZeroDivisionError" in caplog.text


async def test_wildcards(url):
    async with connect(url) as bus:
        messages = await inbox(bus, "prices/+/today")
        bus.publish("prices/DE/today", "1")
        await eventually(lambda: messages == [b"1"])


async def test_an_unreachable_broker_is_one_line():
    url = f"mqtt://127.0.0.1:{free_port()}"
    with pytest.raises(UnavailableError, match=rf"^cannot use the MQTT broker at {url}: .*refused$"):
        await connect(url).__aenter__()


async def test_passwords(tmp_path):
    subprocess.run([require("mosquitto_passwd"), "-c", "-b", tmp_path / "users", "hub", "right one"], check=True)  # noqa: ASYNC221
    with Mosquitto(tmp_path, f"password_file {tmp_path / 'users'}") as broker:
        async with connect(broker.url, username="hub", password="right one") as bus:
            assert await round_trip(bus)
        with pytest.raises(UnavailableError, match="Not authorized") as refusal:
            await connect(broker.url, username="hub", password="wrong one").__aenter__()
    assert "wrong one" not in str(refusal.value)


async def test_tls_checks_the_broker_and_shows_a_client_certificate(tmp_path):
    authority, ca, server, client = trustme.CA(), tmp_path / "ca.pem", tmp_path / "server.pem", tmp_path / "client.pem"
    authority.cert_pem.write_to_path(ca)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(server)
    authority.issue_cert("hub").private_key_and_cert_chain_pem.write_to_path(client)
    tls = [f"cafile {ca}", f"certfile {server}", f"keyfile {server}", "require_certificate true"]
    with Mosquitto(tmp_path, "allow_anonymous true", *tls) as broker:
        url = f"mqtts://127.0.0.1:{broker.port}"
        async with connect(url, ca_file=ca, cert_file=client) as bus:
            assert await round_trip(bus)
        for wrong in [connect(url, cert_file=client), connect(f"mqtts://localhost:{broker.port}", ca_file=ca)]:
            with pytest.raises(UnavailableError, match="certificate verify failed"):
                await wrong.__aenter__()


def test_an_unreadable_certificate_is_bad_input(tmp_path):
    with pytest.raises(InputError, match=r"ca\.pem: No such file"):
        connect("mqtts://127.0.0.1", ca_file=tmp_path / "ca.pem")


async def test_after_a_broker_restart_subscriptions_and_retained_messages_are_back_but_no_old_command(tmp_path):
    with Mosquitto(tmp_path) as broker:
        async with connect(broker.url) as bus:
            commands, states = await inbox(bus, "command"), await inbox(bus, "state")
            broker.kill()
            await eventually(lambda: not bus.connected)
            assert not bus.publish("command", "old")
            bus.publish("state", "first", retain=True)
            bus.publish("state", "last", retain=True)
            broker.start()
            await eventually(lambda: states)
            assert bus.publish("command", "new")
            await eventually(lambda: commands)
    assert (commands, states) == ([b"new"], [b"last"])


@on_simulated_time
async def test_retries_slow_down(tmp_path, clock):
    attempts = []

    async def refuse(reader, writer):
        attempts.append(clock.now())
        await reader.read(1000)
        writer.write(bytes([0x20, 2, 0, 3]))  # CONNACK: server unavailable
        writer.close()

    with Mosquitto(tmp_path) as broker:
        async with MqttClient(Mqtt(url=broker.url), clock):
            broker.kill()
            async with await asyncio.start_server(refuse, "127.0.0.1", broker.port):
                lost_at = clock.now()
                await clock.sleep(120)
    assert attempts[0] - lost_at <= 1
    assert 7.5 <= attempts[-1] - attempts[-2] <= 15


async def test_a_heartbeat_does_not_vouch_for_readings_from_before_an_outage(tmp_path):
    meter = {"power_kw": {"topic": "power"}, "heartbeat_topic": "beat", "max_age_s": 600}
    with Mosquitto(tmp_path) as broker:
        async with rig(broker.url, Clock(), meter=meter) as site:
            assert (await site.say("power", "5")).grid_kw == 5
            broker.kill()
            await eventually(lambda: not site.bus.connected and not site.hardware.connected)
            broker.start()
            await eventually(lambda: site.bus.connected and site.hardware.connected)
            await site.bus.flush()
            assert (await site.say("beat", "1")).grid_kw is None
            assert (await site.say("power", "6")).grid_kw == 6


async def test_the_status_is_offline_after_a_kill_and_after_the_last_node_has_stopped(tmp_path):
    node = """if True:
        import asyncio, sys
        from tests.csms.mqtt.test_client import connect
        async def main():
            async with connect(sys.argv[1]):
                await asyncio.sleep(300)
        asyncio.run(main())"""
    with Mosquitto(tmp_path) as broker:
        async with connect(broker.url, prefix="observer") as observer:
            status = await inbox(observer, "classcharge/site/status")
            process = await asyncio.create_subprocess_exec(sys.executable, "-c", node, broker.url)
            await eventually(lambda: status)
            process.kill()
            await process.wait()
            await eventually(lambda: status == [b"online", b"offline"])
            async with connect(broker.url):
                async with connect(broker.url):
                    status.clear()
                # The broker may add the will, if the socket closes before it has read the goodbye.
                await eventually(lambda: b"offline" in status and status[-1] == b"online")
            await eventually(lambda: status[-1] == b"offline")


async def test_the_last_messages_reach_a_broker_that_is_behind(tmp_path):
    with Mosquitto(tmp_path) as broker:
        async with connect(broker.url, prefix="battery") as battery:
            setpoints = await inbox(battery, "setpoint")
            async with connect(broker.url) as bus:
                await inbox(bus, "reading")
                broker.process.send_signal(signal.SIGSTOP)
                asyncio.get_running_loop().call_later(0.2, broker.process.send_signal, signal.SIGCONT)
                for topic in "reading", "reading", "reading", "setpoint":
                    bus.publish(topic, "0")
            assert await eventually(lambda: setpoints, 20) == [b"0"]


async def test_a_frozen_broker_does_not_prevent_a_stop(tmp_path, caplog):
    with Mosquitto(tmp_path) as broker:
        async with asyncio.timeout(60), connect(broker.url):
            broker.process.send_signal(signal.SIGSTOP)
    assert "no connection to the MQTT broker" in caplog.text


def test_the_embedded_broker_is_silent_stays_on_loopback_and_leaves_nothing(capfd):
    before = psutil.Process().children()
    with embedded_broker() as port:
        (child,) = set(psutil.Process().children()) - set(before)
        assert [tuple(c.laddr) for c in child.net_connections() if c.status == "LISTEN"] == [("127.0.0.1", port)]
    assert not child.is_running()
    assert capfd.readouterr() == ("", "")


async def test_the_embedded_broker_ends_with_a_parent_that_is_killed():
    script = "from classcharge.csms.mqtt.broker import *\nwith embedded_broker(): print(flush=True); time.sleep(300)"
    parent = await asyncio.create_subprocess_exec(sys.executable, "-c", script, stdout=subprocess.PIPE)
    await parent.stdout.readline()
    (child,) = psutil.Process(parent.pid).children()
    parent.send_signal(signal.SIGKILL)
    await parent.wait()
    await eventually(lambda: has_ended(child))


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_the_embedded_broker_names_a_taken_port():
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(UnavailableError, match="is taken"):
        embedded_broker(taken.getsockname()[1]).__enter__()


async def test_a_broker_that_hangs_up_over_tls_is_explained(tmp_path, monkeypatch):
    monkeypatch.setattr("classcharge.csms.mqtt.client._TIMEOUT_S", 1)
    authority, ca, server = trustme.CA(), tmp_path / "ca.pem", tmp_path / "server.pem"
    authority.cert_pem.write_to_path(ca)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(server)
    tls = [f"cafile {ca}", f"certfile {server}", f"keyfile {server}", "require_certificate true"]
    with Mosquitto(tmp_path, "allow_anonymous true", *tls) as broker:
        with pytest.raises(UnavailableError, match=r"asks for a client certificate, so set mqtt\.cert_file"):
            await connect(f"mqtts://127.0.0.1:{broker.port}", ca_file=ca).__aenter__()
        with pytest.raises(UnavailableError, match="if it expects TLS, write mqtts://"):
            await connect(broker.url).__aenter__()
