import asyncio
import gc
import logging
import signal
import sys
from contextlib import suppress

import psutil
import pytest
import trustme
from pydantic import ValidationError

from classcharge.clock import Clock
from classcharge.config.store import StoreAddress, parse_store_url
from classcharge.csms.store import client, open_store
from classcharge.csms.store.changes import Put
from classcharge.errors import InputError, UnavailableError
from tests.support.programs import free_port
from tests.support.stores import RedisServer, Sentinel, embedded_servers, site_with
from tests.support.waiting import eventually

OWNER = """
import asyncio, itertools, pathlib, sys
from classcharge.clock import Clock
from classcharge.csms.store import open_store
from classcharge.csms.store.changes import Put
from tests.support.stores import site_with

async def main():
    async with open_store(site_with(), pathlib.Path(sys.argv[1]), Clock()) as store:
        for n in itertools.count():
            await store.commit(Put("t", "a", n), Put("t", "b", n))
            print(n, flush=True)

asyncio.run(main())
"""


async def opening(site, folder):
    async with open_store(site, folder, Clock()) as store:
        await store.commit(Put("t", "k", 1))


async def start_owner(folder, pytestconfig):
    owner = await asyncio.create_subprocess_exec(
        sys.executable, "-c", OWNER, folder, stdout=asyncio.subprocess.PIPE, cwd=pytestconfig.rootpath
    )
    for _ in range(20):
        assert await owner.stdout.readline()
    return owner


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGTERM])
async def test_the_embedded_server_ends_with_its_owner_and_keeps_what_it_acknowledged(tmp_path, pytestconfig, ending):
    owner = await start_owner(tmp_path, pytestconfig)
    assert embedded_servers(tmp_path)
    owner.send_signal(ending)
    acknowledged = int([19, *(await owner.communicate())[0].split()][-1])
    await eventually(lambda: not embedded_servers(tmp_path))
    async with open_store(site_with(), tmp_path, Clock()) as store:
        assert (await store.table("t"))["a"] == (await store.table("t"))["b"] >= acknowledged


async def test_a_server_that_outlived_its_owner_is_replaced(tmp_path, pytestconfig):
    owner = await start_owner(tmp_path, pytestconfig)
    (orphan,) = embedded_servers(tmp_path)
    (watcher,) = set(psutil.Process(owner.pid).children()) - {orphan}
    watcher.kill()
    owner.kill()
    await owner.communicate()
    await opening(site_with(), tmp_path)
    assert not embedded_servers(tmp_path)


async def test_a_killed_embedded_server_comes_back_with_its_data(tmp_path):
    async with open_store(site_with(), tmp_path, Clock()) as store:
        await store.commit(Put("t", "k", 1))
        embedded_servers(tmp_path)[0].kill()
        with pytest.raises(UnavailableError):
            await store.commit(Put("t", "k", 2))
        assert not store.healthy
        await eventually(lambda: store.healthy)
        assert (await store.table("t"))["k"] == 1
    assert not embedded_servers(tmp_path)


async def test_a_data_folder_with_a_long_odd_path_works_and_cannot_be_shared(tmp_path):
    folder = tmp_path / ("my 'site' é" * 12)
    async with open_store(site_with(), folder, Clock()) as store:
        with pytest.raises(UnavailableError, match="in use by another"):
            await opening(site_with(), folder)
        await store.commit(Put("t", "k", 1))


async def test_a_locale_that_is_not_installed_does_no_harm(tmp_path, monkeypatch):
    monkeypatch.setenv("LC_ALL", "xx_XX.UTF-8")
    await opening(site_with(), tmp_path)
    async with open_store(site_with(), tmp_path, Clock()) as store:
        assert (await store.table("t"))["k"] == 1


async def test_a_data_folder_that_cannot_be_used_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=r"data folder .*file: Not a directory"):
        await opening(site_with(), tmp_path / "file")
    await opening(site_with(), tmp_path)
    next(tmp_path.rglob("*.incr.aof")).write_bytes(b"rubbish\n")
    with pytest.raises(UnavailableError, match=r"did not start: .*append only file"):
        await opening(site_with(), tmp_path)


async def test_a_changed_site_id_is_pointed_out(tmp_path, caplog):
    await opening(site_with("before"), tmp_path)
    await opening(site_with("after"), tmp_path)
    assert "holds the data of site 'before'" in caplog.text


@pytest.mark.parametrize(
    ("fault", "repair"),
    [
        (("REPLICAOF", "127.0.0.1", free_port), ("REPLICAOF", "NO", "ONE")),
        (("CONFIG", "SET", "maxmemory", 1), ("CONFIG", "SET", "maxmemory", 0)),
    ],
    ids=["read-only", "memory full"],
)
async def test_a_server_that_refuses_writes_fails_commits_quietly_until_repaired(
    server, tmp_path, caplog, fault, repair
):
    async with open_store(site_with(url=server.url), tmp_path, Clock()) as store:
        server.client.execute_command(*(word() if callable(word) else word for word in fault))
        store.commit(Put("t", "ignored", 1))
        with pytest.raises(UnavailableError, match=r"READONLY|OOM"):
            await store.commit(Put("t", "k", 1))
        assert not store.healthy
        server.client.execute_command(*repair)
        await eventually(lambda: store.healthy)
        assert await store.table("t") == {}
    gc.collect()
    assert [record.name for record in caplog.records] == ["classcharge.csms.store.writer"]


async def test_a_frozen_server_fails_commits_in_time_and_none_overtakes_a_later_one(server, tmp_path, monkeypatch):
    monkeypatch.setattr(client, "REPLY_TIMEOUT_S", 1.0)
    async with open_store(site_with(url=server.url), tmp_path, Clock()) as store:
        await store.commit()
        server.process.send_signal(signal.SIGSTOP)
        with pytest.raises(UnavailableError, match="no answer"):
            await store.commit(Put("t", "k", "earlier" * 10_000))
        later = store.commit(Put("t", "k", "later"))
        server.process.send_signal(signal.SIGCONT)
        await later
        assert (await store.table("t"))["k"] == "later"


async def test_a_commit_under_a_lost_leader_lock_has_no_effect(store):
    await store.client.call("SET", f"{store.keys.root}lease", "mine")
    store.writer.accept_commits(store.keys, "mine")
    await store.commit(Put("t", "k", 1))
    await store.client.call("SET", f"{store.keys.root}lease", "another's")
    with pytest.raises(UnavailableError, match="no longer controls"):
        await store.commit(Put("t", "k", 2))
    assert (await store.table("t"))["k"] == 1


async def test_failures_to_connect_are_one_line_without_the_password(tmp_path):
    async def not_redis(_, writer):
        writer.write(b"HTTP/1.1 400 Bad Request\r\n\r\n")

    async with await asyncio.start_server(not_redis, "127.0.0.1", 0) as web:
        with RedisServer(tmp_path, password="right") as server:
            causes = {free_port(): "refused", server.port: "WRONGPASS", web.sockets[0].getsockname()[1]: "not a Redis"}
            for port, cause in causes.items():
                with pytest.raises(UnavailableError, match=rf"^[^\n]*127\.0\.0\.1:{port}: .*{cause}[^\n]*$") as failure:
                    await opening(site_with(url=f"redis://:s3cret@127.0.0.1:{port}"), tmp_path)
                assert "s3cret" not in str(failure.value)
            await opening(site_with(url=f"{server.url}/3"), tmp_path)
            assert list(server.client.info("keyspace")) == ["db3"]


async def test_tls_checks_the_server(tmp_path, monkeypatch):
    authority, port = trustme.CA(), free_port()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem := tmp_path / "server.pem")
    tls = "--tls-port", port, "--tls-cert-file", pem, "--tls-key-file", pem, "--tls-auth-clients", "no"
    with RedisServer(tmp_path, *tls):
        await opening(site_with(url=f"rediss://127.0.0.1:{port}", ca_file=tmp_path / "ca.pem"), tmp_path)
        with pytest.raises(UnavailableError, match="TLS failed"):
            await opening(site_with(url=f"rediss://127.0.0.1:{port}"), tmp_path)
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
        await opening(site_with(url=f"rediss://127.0.0.1:{port}"), tmp_path)
        trustme.CA().cert_pem.write_to_path(tmp_path / "other.pem")
        with pytest.raises(UnavailableError, match="TLS failed"):  # The file counts in place of the system's.
            await opening(site_with(url=f"rediss://127.0.0.1:{port}", ca_file=tmp_path / "other.pem"), tmp_path)


@pytest.mark.parametrize(
    ("options", "warnings"),
    [
        (("--maxmemory", "1gb"), []),
        (("--appendonly", "no"), ["a crash loses"]),
        (("--appendfsync", "everysec"), ["it is everysec"]),
        (("--rename-command", "CONFIG", ""), ["not disclosed"]),
        (("--maxmemory", "1gb", "--maxmemory-policy", "allkeys-lru"), ["may evict"]),
    ],
)
async def test_a_server_that_may_lose_data_is_warned_of(tmp_path, caplog, options, warnings):
    with RedisServer(tmp_path, *options) as server, caplog.at_level(logging.WARNING):
        await opening(site_with(url=server.url), tmp_path)
    assert all(expected in message for expected, message in zip(warnings, caplog.messages, strict=True))


async def test_sentinels_lead_to_the_master_and_replicas_are_waited_for(server, tmp_path):
    with Sentinel(tmp_path / "sentinel", server) as sentinel:
        place = f"redis+sentinel://127.0.0.1:{free_port()},127.0.0.1:{sentinel.port}"
        with pytest.raises(UnavailableError, match="no master of that name"):
            await opening(site_with(url=f"{place}/other"), tmp_path)
        with pytest.raises(UnavailableError, match="reached 0 of 1 replicas"):
            await opening(site_with(url=f"{place}/Hub", replicas=1), tmp_path)
        with RedisServer(tmp_path / "replica", "--replicaof", "127.0.0.1", server.port):

            async def written():
                with suppress(UnavailableError):
                    await opening(site_with(url=f"{place}/Hub", replicas=1), tmp_path)
                    return True

            await eventually(written)


@pytest.mark.parametrize(
    ("url", "address"),
    [
        ("redis://db/", StoreAddress(hosts=(("db", 6379),))),
        (
            "rediss://me:a%40b@[::1]:7/2",
            StoreAddress(hosts=(("::1", 7),), tls=True, database=2, username="me", password="a@b"),
        ),
        ("redis://:a/b@#?:@db?db=1", StoreAddress(hosts=(("db", 6379),), database=1, password="a/b@#?:")),
        ("unix:///run/redis.sock?db=4", StoreAddress(socket_path="/run/redis.sock", database=4)),
        ("redis+sentinel://a,b:1/Hub/5", StoreAddress(hosts=(("a", 26379), ("b", 1)), service="Hub", database=5)),
    ],
)
def test_urls_are_understood(url, address):
    assert parse_store_url(url) == address


@pytest.mark.parametrize(
    "url",
    [
        "s3cret:6379",
        "redis://",
        "redis://:s3cret",
        "redis://s3cret@db",
        "redis://db/x",
        "redis://a,b",
        "redis+sentinel://a",
        "redis://db?x=1",
    ],
)
def test_bad_urls_are_refused_without_being_quoted(url):
    with pytest.raises(ValidationError) as failure:
        site_with(url=url)
    assert "s3cret" not in failure.value.errors()[0]["msg"]
