"""The leader's machine drops off the network, at full load and in real time. Needs root and iproute2.

unshare --net python -m tests.benchmarks.partition [CHARGERS]
"""

import asyncio
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from classcharge.controller.site.store import StoreSettings
from tests.support.programs import CLASSCHARGE
from tests.support.serving import PASSWORD, Serve
from tests.support.stores import RedisServer
from tests.support.takeovers import Trial, leader_of

NEAR, FAR = "192.0.2.1", "192.0.2.2"


def ip(words, inside=()):
    return subprocess.run([*inside, "ip", *words.split()], check=True, stdout=subprocess.PIPE).stdout


class Machine:
    """A network namespace at the far end of a virtual cable. While that is cut, packets vanish without any error."""

    def __init__(self, pid):
        self.inside = ["nsenter", f"--target={pid}", "--net"]
        self._ends = (("near", NEAR, FAR, ()), ("far", FAR, NEAR, self.inside))
        ip(f"link add name near type veth peer name far netns {pid}")
        for device, own, _, inside in self._ends:
            for words in f"address add {own}/30 dev {device}", f"link set dev {device} up", "link set dev lo up":
                ip(words, inside)

    def cut(self):
        for device, _, other, inside in self._ends:
            ip(f"neighbour replace {other} lladdr 02:00:00:00:00:99 dev {device}", inside)

    def mend(self):
        for device, _, other, inside in self._ends:
            ip(f"neighbour delete {other} dev {device}", inside)


@contextmanager
def another_machine():
    if ip("link show up"):
        sys.exit("run this in an empty network namespace: unshare --net python -m tests.benchmarks.partition")
    command = ["unshare", "--net", "sh", "-c", "echo; read _"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as keeper:
        keeper.stdout.readline()
        yield Machine(keeper.pid)


@dataclass
class Partition(Trial):
    machine: Machine

    async def leader_unplugged(self):
        """It loses the store, the other nodes and its chargers at once."""
        with RedisServer(self.folder / "redis", password=PASSWORD, host=NEAR) as redis:
            async with self._site({"url": redis.url}) as (hub, nodes, settings):
                assert await leader_of(nodes) is nodes[0]
                cut, mend = self.machine.cut, self.machine.mend
                return await self._leader_comes_back(hub, nodes, settings, cut, mend, everyone=True)

    def _node(self, number, settings, clock):
        if number:
            return super()._node(number, settings, clock)
        return Serve(self.folder / "node0", settings, clock, [*self.machine.inside, *CLASSCHARGE], host=FAR)


def main(chargers="200"):
    with another_machine() as machine, tempfile.TemporaryDirectory() as folder:
        trial = Partition(Path(folder), int(chargers), speed=1, lease_s=StoreSettings().lease_s, machine=machine)
        figures = asyncio.run(trial.leader_unplugged())
    print("no overload, every session once")
    for event, seconds in figures.items():
        print(f"{event} after {seconds:.1f} s")


if __name__ == "__main__":
    main(*sys.argv[1:])
