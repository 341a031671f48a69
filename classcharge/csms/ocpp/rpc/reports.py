"""Collects the reports that a 2.0.1 charger sends in parts, as calls of its own."""

import asyncio
from collections.abc import Awaitable
from dataclasses import dataclass, field, replace

import orjson

from classcharge.clock import Clock
from classcharge.csms.contract.commands import Result
from classcharge.csms.ocpp.rpc.messages import Payload

MAX_REPORT_BYTES = 4 * 2**20
MAX_REPORT_S = 300
PART_ACTIONS = {
    "CustomerInformation": "NotifyCustomerInformation",
    "GetBaseReport": "NotifyReport",
    "GetChargingProfiles": "ReportChargingProfiles",
    "GetDisplayMessages": "NotifyDisplayMessages",
    "GetMonitoringReport": "NotifyMonitoringReport",
    "GetReport": "NotifyReport",
}


@dataclass(slots=True)
class _Report:
    parts: list[Payload] = field(default_factory=list)
    size: int = 0
    complete: bool = False
    ended: bool = False
    news: asyncio.Event = field(default_factory=asyncio.Event)


class Reports:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._open: dict[tuple[str, int], _Report] = {}

    async def gather(self, action: str, request_id: int, request: Awaitable[Result], part_timeout_s: float) -> Result:
        """The request's result, with `parts` in its data. It is `unknown` if the last part never came."""
        key = PART_ACTIONS[action], request_id
        report = self._open[key] = _Report()  # before the request, since a part may overtake its reply
        try:
            result = await request
            if result.outcome != "accepted":
                return result
            if result.detail == "Accepted":
                await self._wait(report, part_timeout_s)
                if not report.complete:
                    result = replace(result, outcome="unknown", detail="the report is incomplete")
            return replace(result, data={**result.data, "parts": report.parts})
        finally:
            self._open.pop(key, None)

    def collect(self, action: str, part: Payload) -> bool:
        """False if no report waits for the part."""
        report = self._open.get((action, part["requestId"]))
        if report is None or report.ended:
            return False
        report.parts.append(part)
        report.size += len(orjson.dumps(part))
        report.complete = not part.get("tbc", False)
        report.ended = report.complete or report.size > MAX_REPORT_BYTES
        report.news.set()
        return True

    def spoil(self, action: str) -> None:
        """A part could not be read, so no report of its kind that is under way will be complete."""
        for (kind, _), report in self._open.items():
            if kind == action:
                report.ended = True
                report.news.set()

    def close(self) -> None:
        for report in self._open.values():
            report.ended = True
            report.news.set()

    async def _wait(self, report: _Report, part_timeout_s: float) -> None:
        deadline = self._clock.now() + MAX_REPORT_S
        while not report.ended and self._clock.now() < deadline and await self._clock.wait(report.news, part_timeout_s):
            report.news.clear()
