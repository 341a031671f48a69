"""What a charger has told of one connector: its status, its transaction and its meter values."""

from typing import NamedTuple

from classcharge.csms.contract.events import Sample, Status, TransactionReport


class ReceivedSample(NamedTuple):
    received_at: float
    sample: Sample


class BenchConnector:
    def __init__(self, connector_id: int) -> None:
        self.id = connector_id
        self.status: Status | None = None
        self.status_age_s = 0.0
        """Of the last status when it came. Until a transaction tells more, the charger may be this far behind."""
        self.transaction_id: str | None = None
        self.stops: list[TransactionReport] = []
        self.samples: list[ReceivedSample] = []

    def stopped_since(self, instant: float) -> bool:
        """The transaction has ended since then, with the car still plugged in."""
        if self.transaction_id is not None or not self.stops or self.status == "available":
            return False
        return self.stops[-1].received_at >= instant and self.stops[-1].reason != "EVDisconnected"
