"""The connections that were lately refused, for the operator."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from classcharge.csms.chargers.state import LiveCharger
from classcharge.csms.contract.events import Refused

MAX_REFUSALS = 200


@dataclass(slots=True)
class RefusalRecord:
    id: str
    address: str
    seen_at: float
    attempts: int
    detail: str


class RefusalList:
    """One record for each id, address and cause. When it is full, the address with the most loses its oldest."""

    def __init__(self) -> None:
        self._records: dict[tuple[str, str, str], RefusalRecord] = {}
        """The latest last."""

    def add(self, event: Refused) -> None:
        key = event.charger_id, event.address, event.detail
        known = self._records.pop(key, None)
        attempts = known.attempts + 1 if known else 1
        self._records[key] = RefusalRecord(event.charger_id, event.address, event.received_at, attempts, event.detail)
        if len(self._records) > MAX_REFUSALS:
            busiest = Counter(address for _, address, _ in self._records).most_common(1)[0][0]
            del self._records[next(each for each in self._records if each[1] == busiest)]

    def remove(self, charger_id: str) -> bool:
        """False if it had no record."""
        before = len(self._records)
        self._records = {key: record for key, record in self._records.items() if record.id != charger_id}
        return len(self._records) < before

    def standing(self, chargers: Mapping[str, LiveCharger]) -> list[RefusalRecord]:
        """The latest first, without those of chargers that have been let in since."""
        return [record for record in reversed(self._records.values()) if not _is_over(record, chargers.get(record.id))]


def _is_over(record: RefusalRecord, charger: LiveCharger | None) -> bool:
    return charger is not None and charger.refusal is None and charger.changed_at > record.seen_at
