"""A fleet's latest frames, and the wait for a call among them."""

import asyncio
from collections import deque
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

from classcharge.matching import mismatch
from classcharge.simulator.live.charger.frames import FrameSender, OcppFrame

MAX_FRAMES = 100_000
Where = dict[str, Any] | Callable[[Any], object] | None
"""A part of a payload, or a test of one."""


class FrameHistory:
    def __init__(self) -> None:
        self.total = 0
        """Frames are numbered from 0. Those that have been forgotten count too."""
        self._frames: deque[OcppFrame] = deque(maxlen=MAX_FRAMES)
        self._claimed: set[int] = set()
        self._call_came = asyncio.Event()

    def add(self, frame: OcppFrame) -> None:
        self._frames.append(frame)
        self.total += 1
        self._claimed.discard(self.total - MAX_FRAMES - 1)
        if frame.kind == "call" and frame.sender == "csms":
            self._call_came.set()
            self._call_came = asyncio.Event()

    def find(
        self, charger_id: str | None, action: str | None, sender: FrameSender | None, since: int = 0
    ) -> Iterator[tuple[int, OcppFrame]]:
        """With their numbers, oldest first. None stands for any."""
        newest = list(islice(reversed(self._frames), max(0, self.total - since)))
        for number, frame in enumerate(reversed(newest), self.total - len(newest)):
            if (
                charger_id in (None, frame.charger_id)
                and action in (None, frame.action)
                and sender in (None, frame.sender)
            ):
                yield number, frame

    async def claim_call(self, charger_id: str, action: str, where: Where, since: int = 0) -> OcppFrame:
        """The oldest call that fits and has not been claimed. It may have come already, so a test has no race."""
        while True:
            for number, call in self._unclaimed(charger_id, action, since):
                if where(call.payload) if callable(where) else where is None or not mismatch(where, call.payload):
                    self._claimed.add(number)
                    return call
            since = self.total
            await self._call_came.wait()

    def why_none(self, charger_id: str, action: str, where: Where) -> str:
        """For a wait that has ended with no call."""
        others = [call for _, call in self._unclaimed(charger_id, action, 0)]
        if not others:
            return f"{charger_id} got no {'further ' * any(self._calls(charger_id, action, 0))}{action}"
        cause = mismatch(where, others[-1].payload) if isinstance(where, dict) else others[-1].text[:300]
        return f"{charger_id} got {len(others)} {action}, but none that fits. The last: {cause}"

    def _calls(self, charger_id: str, action: str, since: int) -> Iterator[tuple[int, OcppFrame]]:
        return (each for each in self.find(charger_id, action, "csms", since) if each[1].kind == "call")

    def _unclaimed(self, charger_id: str, action: str, since: int) -> Iterator[tuple[int, OcppFrame]]:
        return (each for each in self._calls(charger_id, action, since) if each[0] not in self._claimed)
