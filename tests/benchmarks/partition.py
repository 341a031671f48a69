"""The leader's machine drops off the network, at full load and in real time. Needs root and iproute2.

unshare --net python -m tests.benchmarks.partition [CHARGERS]
"""

import subprocess
import sys
from contextlib import contextmanager
from functools import partial

from tests.benchmarks.takeover import measure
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


class Partition(Trial):
    async def leader_unplugged(self):
        """It loses the store, the other nodes and its chargers at once."""
        with another_machine() as machine, RedisServer(self.folder / "redis", password=PASSWORD, host=NEAR) as redis:
            far_away = partial(Serve, command=[*machine.inside, *CLASSCHARGE], host=FAR)
            async with self._site({"url": redis.url}, first=far_away) as (hub, nodes, settings):
                assert await leader_of(nodes) is nodes[0]
                return await self._leader_comes_back(hub, nodes, settings, machine.cut, machine.mend, everyone=True)


def main(chargers="200"):
    measure(Partition, "leader_unplugged", int(chargers))


if __name__ == "__main__":
    main(*sys.argv[1:])
