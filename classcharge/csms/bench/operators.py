"""Who carries out the manual steps: a person at the terminal, a user's program, or nobody."""

import asyncio
import math
import os
import re
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Protocol

from classcharge.clock import Clock
from classcharge.csms.bench.options import NoVerdictError
from classcharge.errors import os_error_as

HOOK_TIMEOUT_S = 300
_PROMPTS = {
    "plug-in": "Plug in the car or the test adapter at connector {}, and let it ask for current.",
    "unplug": "Unplug the car or the test adapter from connector {}.",
    "power-cycle": "Cut the charger's power for 10 s and restore it. "
    "Once it is up, start a charge at connector {} as a driver would.",
}


class Operator(Protocol):
    async def do(self, task: str, connector_id: int) -> bool:
        """`task` is `plug-in`, `unplug`, `power-cycle` or a user's own words. False if there is nobody to do it."""

    async def read_current(self, connector_id: int, *, optional: bool = False) -> float | None:
        """Amperes on the busiest phase, if there is somebody to read them."""


class Nobody:
    async def do(self, task: str, connector_id: int) -> bool:
        return False

    async def read_current(self, connector_id: int, *, optional: bool = False) -> float | None:
        return None


class Person:
    """Prompts on the terminal. Once standard input has ended, it behaves like `Nobody`."""

    def __init__(self, say: Callable[[str], None], clock: Clock) -> None:
        self._say = say
        self._clock = clock

    async def do(self, task: str, connector_id: int) -> bool:
        prompt = _PROMPTS[task].format(connector_id) if task in _PROMPTS else f"{task.rstrip('.')}."
        self._say(f">>> {prompt} Then press Enter.")
        return await self._line() != ""

    async def read_current(self, connector_id: int, *, optional: bool = False) -> float | None:
        unit = "in amperes on the busiest phase (0 if it is off)"
        self._say(f">>> Type the current of connector {connector_id} now, {unit}, and press Enter.")
        if optional:
            self._say(">>> If you have no way to read it, press Enter alone.")
        while line := await self._line():
            if (amperes := _amperes(line)) is not None or (optional and line.isspace()):
                return amperes
            self._say(">>> Type a number, such as 15.8.")
        return None

    async def _line(self) -> str:
        """The thread is a daemon, so that Ctrl-C need not wait for Enter."""
        loop = asyncio.get_running_loop()
        typed: asyncio.Future[str] = loop.create_future()

        def deliver(line: str) -> None:
            if not typed.done():
                typed.set_result(line)

        def read() -> None:
            line = ""
            with suppress(OSError, ValueError):
                line = sys.stdin.readline()
            with suppress(RuntimeError):
                loop.call_soon_threadsafe(deliver, line)

        with self._clock.hold():
            threading.Thread(target=read, daemon=True).start()
            return await typed


class Hook:
    """A program that is run with the task as its last argument, and the connector in CLASSCHARGE_CONNECTOR."""

    def __init__(self, command: Sequence[str], clock: Clock) -> None:
        self._command = command
        self._clock = clock

    async def do(self, task: str, connector_id: int) -> bool:
        await self._run(task, connector_id, asyncio.subprocess.DEVNULL)
        return True

    async def read_current(self, connector_id: int, *, optional: bool = False) -> float | None:
        printed = await self._run("read-current", connector_id, asyncio.subprocess.PIPE)
        if (amperes := _amperes(printed)) is None and (printed.strip() or not optional):
            raise NoVerdictError(f"the hook printed {printed[:40]!r} for read-current, not a number of amperes")
        return amperes

    async def _run(self, task: str, connector_id: int, stdout: int) -> str:
        env = os.environ | {"CLASSCHARGE_CONNECTOR": str(connector_id)}
        with self._clock.hold():
            with os_error_as("the hook cannot be run", NoVerdictError):
                process = await asyncio.create_subprocess_exec(
                    *self._command, task, stdin=asyncio.subprocess.DEVNULL, stdout=stdout, env=env
                )
            try:
                printed, _ = await asyncio.wait_for(process.communicate(), HOOK_TIMEOUT_S)
            except TimeoutError:
                raise NoVerdictError(f"the hook did not finish {task} within {HOOK_TIMEOUT_S} s") from None
            finally:
                if process.returncode is None:
                    process.kill()
                    await process.wait()
        if process.returncode:
            raise NoVerdictError(f"the hook ended {task} with status {process.returncode}")
        return (printed or b"").decode(errors="replace")


def _amperes(text: str) -> float | None:
    found = re.fullmatch(r"\s*(\d+(?:[.,]\d+)?)\s*[aA]?\s*", text)
    amperes = float(found[1].replace(",", ".")) if found else math.inf
    return amperes if amperes < 1000 else None
