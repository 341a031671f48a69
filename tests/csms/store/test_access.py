"""Client certificates and ACL users, against real servers."""

import asyncio
import re
from pathlib import Path

import pytest
import trustme
from pydantic import ValidationError

import classcharge
from classcharge.clock import Clock
from classcharge.csms.store import endpoint, open_store
from classcharge.csms.store.changes import Put
from classcharge.csms.store.opening import expire
from classcharge.errors import InputError, UnavailableError
from tests.support.deploy import charge
from tests.support.docs import example
from tests.support.programs import classcharge as command
from tests.support.programs import free_port
from tests.support.serving import PASSWORD, Serve, site_settings, toml_of
from tests.support.stores import RedisServer, Sentinel, site_with

_, USER, *RULES = example("operations.md", "acl").split()
COMMANDS = {rule[1:].partition("|")[0] for rule in RULES if rule.startswith("+")}


async def writing(folder, **store):
    async with open_store(site_with(**store), folder, Clock()) as opened:
        await opened.commit(Put("t", "k", 1))
        assert await opened.table("t") == {"k": 1}


@pytest.fixture
def pem(tmp_path):
    """The path of a certificate or key, by its name."""
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "server")
    client = authority.issue_cert("hub")
    client.cert_chain_pems[0].write_to_path(tmp_path / "client")
    client.private_key_pem.write_to_path(tmp_path / "key")
    trustme.CA().issue_cert("hub").private_key_and_cert_chain_pem.write_to_path(tmp_path / "stranger")
    return lambda name: str(tmp_path / name)


def tls_options(pem, port):
    files = "--tls-cert-file", pem("server"), "--tls-key-file", pem("server"), "--tls-ca-cert-file", pem("ca")
    return "--tls-port", port, *files


@pytest.mark.parametrize("version", ["TLSv1.2", "TLSv1.3"])
async def test_a_client_certificate_is_shown_and_each_failure_is_explained(tmp_path, pem, version):
    port = free_port()
    with RedisServer(tmp_path / "redis", *tls_options(pem, port), "--tls-protocols", version):
        tls = {"url": f"rediss://127.0.0.1:{port}", "ca_file": pem("ca")}
        await writing(tmp_path, **tls, cert_file=pem("client"), key_file=pem("key"))
        failures = {
            r"asks for a client certificate, so set store\.cert_file": tls,
            "does not accept the client certificate": tls | {"cert_file": pem("stranger")},
            r"TLS failed: .*signed by .*store\.ca_file": {"url": tls["url"]},
            "mismatch.*must name this host": tls | {"url": f"rediss://localhost:{port}"},
            "if it expects TLS, write rediss://": {"url": f"redis://127.0.0.1:{port}"},
        }
        for cause, store in [*failures.items()] * 5:  # Whether the alert or the reset is seen first varies.
            with pytest.raises(UnavailableError, match=cause):
                await writing(tmp_path, **store)


async def test_tls_to_a_port_without_it_is_explained(server, tmp_path, monkeypatch):
    monkeypatch.setattr(endpoint, "CONNECT_TIMEOUT_S", 0.5)
    with pytest.raises(UnavailableError, match="does not speak TLS, write redis://"):
        await writing(tmp_path, url=f"rediss://127.0.0.1:{server.port}")


async def test_sentinels_get_the_client_certificate_and_their_own_user(tmp_path, pem, monkeypatch):
    monkeypatch.setattr(endpoint, "SENTINEL_TIMEOUT_S", endpoint.CONNECT_TIMEOUT_S)

    class TlsSentinel(Sentinel):
        def _configuration(self, folder):
            self._watch = f"sentinel monitor Hub 127.0.0.1 {master_port} 1\n"
            return [*super()._configuration(folder), *map(str, tls_options(pem, port)), "--tls-replication", "yes"]

    master_port, port = free_port(), free_port()
    with (
        RedisServer(tmp_path / "master", *tls_options(pem, master_port)) as master,
        TlsSentinel(tmp_path / "sentinel", master, password="the default user's") as sentinel,
    ):
        sentinel.client.execute_command("ACL", "SETUSER", "hub", "on", ">s3cret", "+sentinel|get-master-addr-by-name")
        store = {"url": f"rediss+sentinel://127.0.0.1:{port}/Hub", "ca_file": pem("ca")}
        with pytest.raises(UnavailableError, match=r"no Sentinel names .*asks for a client certificate"):
            await writing(tmp_path, **store)
        store |= {"cert_file": pem("client"), "key_file": pem("key")}
        with pytest.raises(UnavailableError, match=r"Authentication required.*store\.sentinel_password"):
            await writing(tmp_path, **store)
        await writing(tmp_path, **store, sentinel_username="hub", sentinel_password="s3cret")


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"ca_file": "key"}, r"store\.ca_file: .*key: it holds no PEM certificate"),
        ({"cert_file": "client"}, r"store\.cert_file: .*client: .* its unencrypted key in the same file or key_file"),
        ({"cert_file": "client", "key_file": "absent"}, r"store\.key_file: .*absent: No such file"),
        ({"cert_file": "client", "key_file": "stranger"}, "stranger belongs to another certificate"),
    ],
)
async def test_a_certificate_that_cannot_be_used_is_named(tmp_path, pem, files, cause):
    with pytest.raises(InputError, match=cause):
        await writing(
            tmp_path, url=f"rediss://127.0.0.1:{free_port()}", **{key: pem(name) for key, name in files.items()}
        )


def test_check_reads_the_stores_certificate(tmp_path):
    store = {"url": f"rediss://127.0.0.1:{free_port()}", "cert_file": "absent.pem"}
    (tmp_path / "site.toml").write_text(toml_of(site_settings(store=store)))
    checked = command("check", tmp_path / "site.toml")
    assert (checked.returncode, "store.cert_file: cannot use" in checked.stderr) == (2, True)


@pytest.mark.parametrize(
    "store",
    [{"cert_file": "a"}, {"url": "redis://db", "cert_file": "a"}, {"key_file": "a"}, {"sentinel_username": "a"}],
)
def test_a_setting_that_would_have_no_effect_is_refused(store):
    with pytest.raises(ValidationError, match="needs a"):
        site_with(**store)


def as_user(server, *changes):
    server.client.execute_command("ACL", "SETUSER", USER, "reset", *RULES, *changes)
    return f"redis://{USER}:PASSWORD@127.0.0.1:{server.port}/2"


async def test_the_manuals_acl_is_enough_for_two_nodes_and_every_command_on_the_store(server, tmp_path):
    settings = site_settings(store={"url": as_user(server)})
    with Serve(tmp_path / "a", settings) as leader, Serve(tmp_path / "b", settings) as follower:
        assert await charge(f"{follower.ocpp_url}/CP001", PASSWORD) >= 6
        assert (await follower.sessions())[0]["energy_kwh"] == 1.5
    assert "Redis" not in leader.log + follower.log
    places = "--site", leader.site_file, "--data", leader.data_dir
    for arguments in [("backup", tmp_path / "b.gz"), ("restore", tmp_path / "b.gz", "--force")]:
        done = await asyncio.to_thread(command, *arguments, *places)
        assert done.returncode == 0, done.stderr
    server.client.execute_command("SELECT", 2)
    (sessions,) = server.client.keys("*:sessions")
    server.client.hset(sessions, 99, "damaged")
    assert (await asyncio.to_thread(command, "salvage", "--repair", *places)).returncode == 0
    site = site_with(**settings["store"])
    async with open_store(site, leader.data_dir, Clock()) as store:
        await expire(store.client, store.keys, site.store, 1e10)
    assert server.client.execute_command("ACL", "LOG") == []


def test_the_manuals_acl_has_exactly_the_commands_in_the_source(server):
    known = {name.lower() for name in server.client.command()}
    csms = Path(classcharge.__file__).parent / "csms"
    embedded_only = {"embedded.py", "log_files.py", "log_format.py", "log_rescue.py", "permissions.py"}
    paths = [
        path for part in ("store", "cluster") for path in (csms / part).rglob("*") if path.suffix in (".py", ".lua")
    ]
    source = "".join(path.read_text() for path in paths if path.name not in embedded_only)
    used = {name.lower() for name in re.findall(r"""["']([A-Z]+)["']""", source)} & known
    only_tried = {"bgrewriteaof", "bgsave", "slowlog", "reset"}  # After an erasure. RESET is that of SLOWLOG.
    assert used - {"sentinel", *only_tried} | {"select"} == COMMANDS  # redis-py sends SELECT.


@pytest.mark.parametrize("name", sorted(COMMANDS - {"config", "wait"}))
async def test_each_command_that_is_denied_is_named(shared_server, tmp_path, caplog, name):
    shared_server.client.flushall()
    shared_server.client.script_flush()
    try:
        await writing(tmp_path, url=as_user(shared_server, f"-{name}"))
    except UnavailableError as error:
        said = caplog.text + str(error)
    else:
        said = caplog.text
    assert re.search(rf"needs \+{name} in its ACL|'{name}' command; its ACL must allow", said), said


@pytest.fixture(scope="module")
def shared_server(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("redis"), "--appendonly", "no") as server:
        yield server


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (("-zadd", "-lpush"), r"needs \+lpush \+zadd in its ACL"),
        (("resetkeys", "~classcharge:other:*"), r"needs ~classcharge:site:\* in its ACL"),
        (("+@all", "-@dangerous"), "'info' command; its ACL must allow"),
        (("off",), r"user is disabled.*check the user and password in store\.url"),
    ],
)
async def test_a_user_who_cannot_finish_a_write_begins_none(server, tmp_path, changes, cause):
    with pytest.raises(UnavailableError, match=cause):
        await writing(tmp_path, url=as_user(server, *changes))
    assert server.client.info("keyspace") == {}
