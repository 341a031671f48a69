"""Sites, sessions and Redis servers for tests of the store."""

import signal
import subprocess
import time
from contextlib import asynccontextmanager, suppress
from zoneinfo import ZoneInfo

import psutil
import redis

from classcharge.config import Site
from classcharge.csms.contract.session import Session
from classcharge.csms.drivers.directory import Drivers
from classcharge.csms.drivers.totals import month_totals
from classcharge.csms.store import SessionQuery
from classcharge.csms.store.program import NAMES
from classcharge.csms.store.selection import Selection
from tests.support.programs import free_port, require
from tests.support.waiting import eventually

START = 1_780_000_000.0


def site_with(site_id="site", **store):
    return Site.model_validate({"site": {"id": site_id, "timezone": "UTC", "grid_limit_kw": 100}, "store": store})


def a_session(number, **fields):
    usual = {"key": f"key-{number}", "charger_id": "CP1", "connector_id": 1, "started_at": START + number}
    return Session(id=number, transaction_id=str(number), **(usual | fields))


async def totals(store, zone="UTC"):
    """Of all months, the newest first."""
    found, month = [], None
    while True:
        page, month = await month_totals(store, Drivers(store), ZoneInfo(zone), Selection(SessionQuery()), month)
        found += page
        if month is None:
            return found


def embedded_servers(data_dir):
    """The live processes that serve this data folder."""
    processes, folder = psutil.process_iter(["name", "cwd"]), str(data_dir / "store")
    return [found for found in processes if found.info["name"] in NAMES and found.info["cwd"] == folder]


class RedisServer:
    """The system's redis-server on a free loopback port. Durable unless the options say otherwise."""

    def __init__(self, folder, *options, password=None, host="127.0.0.1"):
        folder.mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        self.url = f"redis://{f':{password}@' if password else ''}{host}:{self.port}"
        self.client = redis.Redis(host, self.port, password=password, protocol=2, retry=None)
        self._command = [require("redis-server"), *self._configuration(folder), *map(str, options)]
        self._command += ["--bind", host, "--port", str(self.port), "--dir", str(folder)]
        self._command += ["--requirepass", password] if password else []

    def _configuration(self, folder):
        return ["--save", "", "--appendonly", "yes", "--appendfsync", "always", "--repl-diskless-sync-delay", "0"]

    def start(self):
        self.process = subprocess.Popen(self._command, stdout=subprocess.DEVNULL)
        while self.process.poll() is None:
            with suppress(redis.ConnectionError):
                self.client.ping()
                return self
            time.sleep(0.02)
        raise RuntimeError("redis-server did not start")

    def kill(self):
        self.client.close()
        self.process.kill()
        self.process.wait()

    __enter__ = start

    def __exit__(self, *_):
        self.kill()


class Sentinel(RedisServer):
    """Watches `master` under the name Hub."""

    def __init__(self, folder, master, quorum=1, password=None):
        self._watch = f"sentinel monitor Hub 127.0.0.1 {master.port} {quorum}\n"
        super().__init__(folder, password=password)

    def _configuration(self, folder):
        path = folder / "sentinel.conf"
        path.write_text(self._watch + "sentinel down-after-milliseconds Hub 2000\nsentinel failover-timeout Hub 4000\n")
        return [str(path), "--sentinel"]


class Replicated:
    """A master, a replica and a Sentinel."""

    def __init__(self, master, replica, sentinel):
        self.master, self.replica = master, replica
        self.url = f"redis+sentinel://127.0.0.1:{sentinel.port}/Hub"

    async def cut_replication(self):
        """The replica falls behind without knowing it, since Sentinel never promotes one that has long known."""
        self.master.client.set("replicated", 1)
        await eventually(lambda: self.replica.client.get("replicated"))
        self.replica.process.send_signal(signal.SIGSTOP)
        self.master.client.execute_command("CLIENT", "KILL", "TYPE", "replica")

    def kill_master(self):
        self.master.kill()
        self.replica.process.send_signal(signal.SIGCONT)


@asynccontextmanager
async def replicated(folder):
    with (
        RedisServer(folder / "master") as master,
        RedisServer(folder / "replica", "--replicaof", "127.0.0.1", master.port) as replica,
    ):
        await eventually(lambda: replica.client.info("replication")["master_link_status"] == "up")
        with Sentinel(folder / "sentinel", master) as sentinel:
            await eventually(
                lambda: any(not each["is_disconnected"] for each in sentinel.client.sentinel_slaves("Hub"))
            )
            yield Replicated(master, replica, sentinel)
