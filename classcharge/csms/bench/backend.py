"""The bench's backend: it admits one charger, accepts every request, and records its messages."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from classcharge.clock import Clock
from classcharge.csms.bench.options import BenchOptions
from classcharge.csms.chargers.passwords import listed_hashes
from classcharge.csms.contract import events
from classcharge.csms.contract.dialect import Dialect
from classcharge.csms.contract.events import Answer, Event, Sample, Status, TransactionReport, Version
from classcharge.csms.contract.ports import Admission
from classcharge.errors import UnavailableError

MAX_KEPT = 100_000
"""Samples. A whole test brings about a thousand."""
MAX_NOTICES = 200
_IDENTITY = ("vendor", "model", "firmware")


class ReceivedSample(NamedTuple):
    received_at: float
    sample: Sample


class BenchBackend:
    def __init__(self, options: BenchOptions, clock: Clock, say: Callable[[str], None]) -> None:
        self.refusing = False
        """While set, connections are refused, to simulate an outage."""
        self.connected = False
        self.ready = False
        self.version: Version = "1.6"
        self.boot: events.Booted | None = None
        self.boots = 0
        self.dialect = Dialect()
        self.status: Status | None = None
        self.transaction_id: str | None = None
        self.stops: list[TransactionReport] = []
        self.samples: list[ReceivedSample] = []
        self.clock_offset_s: float | None = None
        """The charger's clock minus the bench's."""
        self.flags: set[str] = set()
        self.refusal = ""
        self.notices: list[str] = []
        self._options = options
        self._say = say
        hashes = listed_hashes(options.charger)
        self._admission = Admission.of(options.charger, password_hashes=hashes, voltage_v=options.voltage_v)
        self._numbers: dict[tuple[object, ...], int] = {}
        self._first_number = int(clock.now()) % 2**30
        self._connectors: dict[str, int] = {}
        self._ended: set[str] = set()

    async def admission(self, charger_id: str) -> Admission | None:
        if self.refusing:
            raise UnavailableError("the bench plays an outage")
        return self._admission if charger_id == self._options.charger.id else None

    async def handle(self, event: Event) -> Answer:
        match event:
            case TransactionReport():
                return self._transaction(event)
            case events.Metered() if event.connector_id == self._options.connector_id:
                self._keep(event.received_at, event.samples)
            case events.StatusChanged() if event.connector_id == self._options.connector_id:
                self.status = event.status
                if event.status == "available":
                    self.transaction_id = None
            case events.Connected():
                self.connected, self.version = True, event.version
            case events.Disconnected():
                self.connected = self.ready = False
                self._note(f"it disconnected: {event.reason}")
            case events.Booted():
                self.boot, self.boots, self.ready = event, self.boots + 1, False
                self._admission = replace(self._admission, **{key: getattr(event, key) for key in _IDENTITY})
            case events.Ready():
                self.ready, self.dialect = True, event.dialect
                self._admission = replace(self._admission, known_dialect=event.dialect)
            case events.Refused():
                refusal = f"{event.charger_id!r} from {event.address} was turned away: {event.detail}"
                if refusal != self.refusal:
                    self._say(refusal)
                self.refusal = refusal
            case events.Notice():
                self._note(f"{event.kind}: {event.detail}")
        return Answer()

    def _transaction(self, report: TransactionReport) -> Answer:
        number = None
        if report.assigned_id and report.kind == "started":
            key = report.connector_id, report.token, report.register_kwh, report.at
            number = self._numbers.setdefault(key, self._first_number + len(self._numbers) + 1)
        name = report.transaction_id or str(number)
        if report.connector_id is not None:
            self._connectors[name] = report.connector_id
        only = self._options.connector_id if self._options.charger.connectors == 1 else None
        if self._connectors.get(name, only) == self._options.connector_id:
            self._follow(name, report)
        return Answer(transaction_id=number)

    def _follow(self, name: str, report: TransactionReport) -> None:
        self.flags.update(report.flags)
        self.status = report.status or self.status
        self._update_clock_offset(report.at, report.received_at)
        if report.kind == "ended":
            self._ended.add(name)
            self.stops.append(report)
            if name == self.transaction_id:
                self.transaction_id = None
            return
        if report.kind == "started":
            self._ended.discard(name)  # ids may start again after a boot
        else:
            self._keep(report.received_at, report.samples)
        if name not in self._ended:
            self.transaction_id = name

    def _keep(self, received_at: float, samples: tuple[Sample, ...]) -> None:
        for sample in samples[: MAX_KEPT - len(self.samples)]:
            self.samples.append(ReceivedSample(received_at, sample))
            self._update_clock_offset(sample.at, received_at)

    def _update_clock_offset(self, at: float, received_at: float) -> None:
        """Delays only make a timestamp look older, so the largest offset is the best estimate."""
        if self.clock_offset_s is None or at - received_at > self.clock_offset_s:
            self.clock_offset_s = at - received_at

    def _note(self, text: str) -> None:
        if len(self.notices) < MAX_NOTICES:
            self.notices.append(text)
