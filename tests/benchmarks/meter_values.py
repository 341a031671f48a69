"""The CPU that a meter value of ten samples costs `serve`, a stock `ocpp` server and npm's `ocpp-rpc`.

python -m tests.benchmarks.meter_values [CHARGERS]

Each server is a process of its own with the same chargers in a transaction, and they take turns. A server's CPU is
that of its whole process tree, so ours includes the store and the control loops. Each load is measured in rounds, and
the median round counts.
"""

import asyncio
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import AsyncExitStack, suppress
from datetime import UTC, datetime
from pathlib import Path

import psutil
from websockets.asyncio.client import connect

from tests.support.ocpp_rig import Charger, basic
from tests.support.ocpp_rpc import node_command
from tests.support.programs import free_port
from tests.support.serving import PASSWORD, Serve, site_settings

ROUNDS = 5
LOADS = {"as fast as they are answered": (None, 2000), "200 a second, evenly": (200, 600)}
"""Messages a second, and messages in a round."""
FIRST_WH = 1_000_000
STEADY = [
    ("Power.Active.Import", None, 4140, "W"),
    *(("Current.Import", phase, 6.0, "A") for phase in ("L1", "L2", "L3")),
    *(("Voltage", phase, 230.1, "V") for phase in ("L1-N", "L2-N", "L3-N")),
    ("Current.Offered", None, 32, "A"),
    ("SoC", None, 55, "Percent"),
]


def now():
    return datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


class Metering(Charger):
    wh = FIRST_WH
    sequence = 0

    async def begin(self):
        await self.boot()
        if self.version == "1.6":
            reply = await self.call("StartTransaction", connectorId=1, idTag="T", meterStart=self.wh, timestamp=now())
            self.transaction_id = reply["transactionId"]
        else:
            await self._event("Started", "Authorized", idToken={"idToken": "T", "type": "ISO14443"})

    async def report(self):
        self.wh += 1
        self.received.clear()
        if self.version == "1.6":
            await self.call("MeterValues", connectorId=1, transactionId=self.transaction_id, meterValue=self._values())
        else:
            await self._event("Updated", "MeterValuePeriodic")

    async def _event(self, kind, trigger, **fields):
        self.sequence += 1
        fields |= {"transactionInfo": {"transactionId": "T1"}, "evse": {"id": 1}, "meterValue": self._values()}
        await self.call(
            "TransactionEvent", eventType=kind, triggerReason=trigger, timestamp=now(), seqNo=self.sequence, **fields
        )

    def _values(self):
        samples = []
        for measurand, phase, value, unit in [("Energy.Active.Import.Register", None, self.wh, "Wh"), *STEADY]:
            sample = {"context": "Sample.Periodic", "measurand": measurand, **({"phase": phase} if phase else {})}
            old = {"value": str(value), "unit": unit}
            samples.append(
                sample | (old if self.version == "1.6" else {"value": value, "unitOfMeasure": {"unit": unit}})
            )
        return [{"timestamp": now(), "sampledValue": samples}]


async def fleet(stack, url, version, count):
    chargers = []
    for number in range(1, count + 1):
        name = f"CP{number:03d}"
        options = {"subprotocols": [f"ocpp{version}"], "compression": None, "ping_interval": None, "proxy": None}
        async with asyncio.timeout(60):
            while True:
                with suppress(ConnectionRefusedError):
                    socket = await connect(f"{url}/{name}", additional_headers=basic(name, PASSWORD), **options)
                    break
                await asyncio.sleep(0.1)
        chargers.append(Metering(socket, version, {}))
        stack.push_async_callback(chargers[-1].cut)
        await chargers[-1].begin()
    return chargers


def cpu_s(pid):
    """Of the process, and of its children."""
    own, *children = [
        sum(int((task / "schedstat").read_text().split()[0]) for task in Path(f"/proc/{each.pid}/task").iterdir()) / 1e9
        for each in (psutil.Process(pid), *psutil.Process(pid).children(recursive=True))
    ]
    return own, sum(children)


async def round_us(pid, chargers, rate, messages):
    """Microseconds of CPU for each message: in all, and of that in child processes."""
    each, began_at = max(1, messages // len(chargers)), time.monotonic()

    async def send(index, charger):
        for turn in range(each):
            if rate:
                await asyncio.sleep(began_at + (turn * len(chargers) + index) / rate - time.monotonic())
            await charger.report()

    before = cpu_s(pid)
    await asyncio.gather(*(send(index, charger) for index, charger in enumerate(chargers)))
    own, children = (
        (end - start) * 1e6 / (each * len(chargers)) for start, end in zip(before, cpu_s(pid), strict=True)
    )
    return own + children, children


def started(stack, command):
    port = free_port()
    process = stack.enter_context(subprocess.Popen([*command, str(port)]))
    stack.callback(process.kill)
    return process.pid, f"ws://127.0.0.1:{port}/ocpp"


async def compare(folder, version, count):
    async with AsyncExitStack() as stack:
        serve = stack.enter_context(Serve(folder, site_settings(count, {"grid_limit_kw": 25 * count})))
        servers = {
            "serve": (serve.process.pid, serve.ocpp_url),
            "stock": started(stack, [sys.executable, "-m", "tests.benchmarks.stock_server"]),
            "ocpp-rpc": started(stack, node_command("server.js")),
        }
        fleets = {name: await fleet(stack, url, version, count) for name, (_, url) in servers.items()}
        await asyncio.sleep(5)  # for set-up and the first grants
        for load, (rate, messages) in LOADS.items():
            rounds = {name: [] for name in servers}
            for _ in range(ROUNDS + 1):
                for name, (pid, _) in servers.items():
                    rounds[name].append(await round_us(pid, fleets[name], rate, messages))
            us = {name: statistics.median(total for total, _ in costs[1:]) for name, costs in rounds.items()}
            store_us = statistics.median(children for _, children in rounds["serve"][1:])
            print(
                f"OCPP {version}, {load}: serve {us['serve']:.0f} us (of which the store {store_us:.0f}), "
                f"stock {us['stock']:.0f} us, ocpp-rpc {us['ocpp-rpc']:.0f} us; serve / stock = "
                f"{us['serve'] / us['stock']:.2f}, serve / ocpp-rpc = {us['serve'] / us['ocpp-rpc']:.2f}",
                flush=True,
            )
        sent_wh = sum(charger.wh - FIRST_WH for charger in fleets["serve"])
        serve.stop(signal.SIGKILL)
        booked_wh = round(1000 * sum(session["energy_kwh"] for session in serve.start().items("sessions")))
        assert booked_wh == sent_wh, f"{sent_wh} Wh were acknowledged, and {booked_wh} Wh outlasted a kill"


def main(count=200):
    for version in ("1.6", "2.0.1"):
        with tempfile.TemporaryDirectory() as folder:
            asyncio.run(compare(Path(folder), version, count))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
