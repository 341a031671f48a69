"""A session's power and energy over time."""

from classcharge.csms.contract.session import Session
from classcharge.csms.store import Store
from classcharge.csms.transactions.session_book import CURVES
from classcharge.csms.views.shapes import Instant, Shape

_MAX_POINTS = 1000
_SHORTEST_S = 10
"""The mean power of a shorter stretch would be mostly rounding."""


class CurvePoint(Shape):
    at: Instant
    power_kw: float | None
    energy_kwh: float
    limit_a: float | None


async def curve_of(store: Store, session: Session) -> list[CurvePoint]:
    """Only a minute's first sample is stored, so the session itself gives the last point: its end, or its latest."""
    samples = await CURVES.read(store, session.id)
    shown = samples[: -1 : 1 + len(samples) // _MAX_POINTS] + samples[-1:]
    curve = [CurvePoint(at=at, power_kw=point[0], energy_kwh=point[1], limit_a=point[2]) for at, point in shown]
    if not curve:
        return curve
    last, energy_kwh = curve[-1], round(session.energy_kwh, 3)
    # The register's time is by the charger's clock, which may be wrong.
    latest_at = min(session.register_at or last.at, last.at + 60)
    span_s = max(0.0, (latest_at if session.ended_at is None else session.ended_at) - last.at)
    if energy_kwh != last.energy_kwh or (span_s >= 1 and session.ended_at is not None):
        rose_kwh = energy_kwh - last.energy_kwh
        power_kw = round(rose_kwh * 3600 / span_s, 3) if span_s >= _SHORTEST_S and rose_kwh >= 0 else last.power_kw
        curve.append(CurvePoint(at=last.at + span_s, power_kw=power_kw, energy_kwh=energy_kwh, limit_a=last.limit_a))
    return curve
