"""The bench's backend: it admits one charger, accepts every request, and records its messages."""

from collections.abc import Callable
from dataclasses import replace

from classcharge.clock import Clock
from classcharge.config.premises import MAX_CONNECTORS
from classcharge.csms.bench.connector import BenchConnector, ReceivedSample
from classcharge.csms.bench.known_connectors import KnownConnectors
from classcharge.csms.bench.options import BenchOptions
from classcharge.csms.chargers.passwords import listed_hashes
from classcharge.csms.contract import events
from classcharge.csms.contract.dialect import Dialect
from classcharge.csms.contract.events import IN_TRANSACTION, Answer, Event, Sample, TransactionReport, Version
from classcharge.csms.contract.ports import Admission
from classcharge.errors import UnavailableError

MAX_KEPT = 100_000
"""Samples, of all connectors together. The built-in steps bring about a thousand for each."""
MAX_NOTICES = 200
_IDENTITY = ("vendor", "model", "firmware")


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
        self.known_connectors = KnownConnectors(max(options.connector_id, options.charger.connectors))
        self.unplaced: set[str] = set()
        """Running transactions that have not named their connector."""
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
        self._tested = {options.connector_id: BenchConnector(options.connector_id)}
        self._kept = 0
        self._connectors: dict[str, int] = {}
        self._ended: set[str] = set()
        self._authorized: set[str] = set()

    def connector(self, connector_id: int) -> BenchConnector:
        return self._tested.setdefault(connector_id, BenchConnector(connector_id))

    def is_authorized(self, connector: BenchConnector) -> bool:
        """A transaction runs and may draw. On 2.0.1 one can begin at plug-in, before any token."""
        name = connector.transaction_id
        return name is not None and (self.version == "1.6" or name in self._authorized)

    def adopt(self, name: str, connector: BenchConnector) -> None:
        """For an unplaced transaction that has proved to be on this connector."""
        self._connectors[name], connector.transaction_id = connector.id, name
        self.unplaced.discard(name)

    async def admission(self, charger_id: str) -> Admission | None:
        if self.refusing:
            raise UnavailableError("the bench plays an outage")
        return self._admission if charger_id == self._options.charger.id else None

    async def handle(self, event: Event) -> Answer:
        match event:
            case TransactionReport():
                return self._transaction(event)
            case events.Metered() if self._is_tested(event.connector_id):
                self._keep(self.connector(event.connector_id), event.received_at, event.samples)
            case events.StatusChanged() if event.connector_id <= MAX_CONNECTORS:
                self._see_status(event)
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

    def _is_tested(self, connector_id: int) -> bool:
        return connector_id in self._tested or (self._options.all_connectors and 0 < connector_id <= MAX_CONNECTORS)

    def _see_status(self, event: events.StatusChanged) -> None:
        self.known_connectors.see(event.connector_id, event.status)
        if self._is_tested(event.connector_id):
            connector = self.connector(event.connector_id)
            connector.status, connector.status_age_s = event.status, max(0.0, event.received_at - event.at)
            if event.status == "available":
                connector.transaction_id = None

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
        connector_id = self._connectors.get(name, self._options.connector_id if self.known_connectors.single else None)
        self.unplaced.discard(name)
        if connector_id is not None:
            self.known_connectors.see(min(connector_id, MAX_CONNECTORS))
            if self._is_tested(connector_id):
                self._follow(self.connector(connector_id), name, report)
        elif report.kind != "ended" and len(self.unplaced) < MAX_CONNECTORS:
            self.unplaced.add(name)
        return Answer(transaction_id=number)

    def _follow(self, connector: BenchConnector, name: str, report: TransactionReport) -> None:
        self.flags.update(report.flags)
        connector.status = report.status or connector.status
        self._update_clock_offset(report.at, report.received_at)
        if report.kind == "ended":
            self._ended.add(name)
            connector.stops.append(report)
            if name == connector.transaction_id:
                connector.transaction_id = None
            return
        if report.kind == "started":
            self._ended.discard(name)  # ids may start again after a boot
        else:
            self._keep(connector, report.received_at, report.samples)
        if name not in self._ended:
            connector.transaction_id = name

    def _keep(self, connector: BenchConnector, received_at: float, samples: tuple[Sample, ...]) -> None:
        for sample in samples[: MAX_KEPT - self._kept]:
            self._kept += 1
            connector.samples.append(ReceivedSample(received_at, sample))
            self._update_clock_offset(sample.at, received_at)

    def _update_clock_offset(self, at: float, received_at: float) -> None:
        """Delays only make a timestamp look older, so the largest offset is the best estimate."""
        if self.clock_offset_s is None or at - received_at > self.clock_offset_s:
            self.clock_offset_s = at - received_at

    def _note(self, text: str) -> None:
        if len(self.notices) < MAX_NOTICES:
            self.notices.append(text)
