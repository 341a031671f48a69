"""The bench's backend: it admits one charger, accepts every request, and records its messages."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from classcharge.clock import Clock
from classcharge.config.premises import MAX_CONNECTORS
from classcharge.csms.bench.neighbours import Neighbours
from classcharge.csms.bench.options import BenchOptions
from classcharge.csms.chargers.passwords import listed_hashes
from classcharge.csms.contract import events
from classcharge.csms.contract.dialect import Dialect
from classcharge.csms.contract.events import IN_TRANSACTION, Answer, Event, Sample, Status, TransactionReport, Version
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
        self.max_stack_level: int | None = None
        self.neighbours = Neighbours(options.connector_id, options.charger.connectors)
        self.status: Status | None = None
        self.status_age_s = 0.0
        """Of the last status when it came. Until a transaction tells more, its clock may be this far behind."""
        self.transaction_id: str | None = None
        self.unplaced: set[str] = set()
        """Running transactions that have not named their connector."""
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
        self._authorized: set[str] = set()

    @property
    def authorized(self) -> bool:
        """A transaction runs and may draw. On 2.0.1 one can begin at plug-in, before any token."""
        return self.transaction_id is not None and (self.version == "1.6" or self.transaction_id in self._authorized)

    def stopped_since(self, instant: float) -> bool:
        """The transaction has ended since then, with the car still plugged in."""
        if self.transaction_id is not None or not self.stops or self.status == "available":
            return False
        return self.stops[-1].received_at >= instant and self.stops[-1].reason != "EVDisconnected"

    def adopt(self, name: str) -> None:
        """For an unplaced transaction that has proved to be on the tested connector."""
        self._connectors[name], self.transaction_id = self._options.connector_id, name
        self.unplaced.discard(name)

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
                self.status, self.status_age_s = event.status, max(0.0, event.received_at - event.at)
                if event.status == "available":
                    self.transaction_id = None
            case events.StatusChanged() if event.connector_id <= MAX_CONNECTORS:
                self.neighbours.see(event.connector_id, event.status)
            case events.Connected():
                self.connected, self.version = True, event.version
            case events.Disconnected():
                self.connected = self.ready = False
                self._note(f"it disconnected: {event.reason}")
            case events.Booted():
                self.boot, self.boots, self.ready = event, self.boots + 1, False
                self._admission = replace(self._admission, **{key: getattr(event, key) for key in _IDENTITY})
            case events.Ready():
                self.ready, self.dialect, self.max_stack_level = True, event.dialect, event.max_stack_level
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
        if report.kind == "started":
            self._authorized.discard(name)
        if report.token or report.status in IN_TRANSACTION:
            self._authorized.add(name)
        connector_id = self._connectors.get(name, self._options.connector_id if self.neighbours.ruled_out else None)
        self.unplaced.discard(name)
        if connector_id == self._options.connector_id:
            self._follow(name, report)
        elif connector_id is not None:
            self.neighbours.see(min(connector_id, MAX_CONNECTORS))
        elif report.kind != "ended" and len(self.unplaced) < MAX_CONNECTORS:
            self.unplaced.add(name)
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
