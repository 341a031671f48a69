"""The site's power, and its log by minute and by quarter hour."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal

from classcharge.csms.store import Store
from classcharge.csms.store.changes import Append
from classcharge.csms.store.tables import RecordLog

Span = Literal["minutes", "quarters"]
SPAN_S: dict[Span, int] = {"minutes": 60, "quarters": 900}


@dataclass(frozen=True, slots=True)
class Flows:
    """The site's power, in the signs of `Readings`. None is unknown.

    As an entry of the log "site" it is a stored format: only add to it.
    """

    grid_kw: float | None
    """Without a meter, what the other flows add up to."""
    pv_kw: float | None
    battery_kw: float | None
    cars_kw: float
    building_kw: float | None
    battery_kwh: float
    limit_kw: float
    price_per_kwh: float
    export_price_per_kwh: float


_FLOWS = RecordLog("site", Flows)


def log_entry(span: Span, number: int, flows: Flows) -> Append:
    """Minutes and quarter hours are numbered from the epoch."""
    return _FLOWS.append(span, float(number * SPAN_S[span]), flows)


async def read_log(store: Store, span: Span, since: float, **more: float) -> dict[int, Flows]:
    """By number, in order. `more` takes the keywords of `Store.entries`."""
    return {int(at // SPAN_S[span]): flows for at, flows in await _FLOWS.read(store, span, since=since, **more)}


def mean_flows(samples: Sequence[Flows]) -> Flows:
    means: dict[str, Any] = {}
    for field in fields(Flows):
        known = [value for sample in samples if (value := getattr(sample, field.name)) is not None]
        means[field.name] = round(sum(known) / len(known), 3 if field.name.endswith("_kw") else 6) if known else None
    return Flows(**means)
