"""What a demand charge is paid on."""

from datetime import datetime
from typing import Any, Self
from zoneinfo import ZoneInfo

_QUARTER_S = 900


class MonthPeak:
    """The highest mean import of any quarter hour on the clock, for each local calendar month."""

    def __init__(self, timezone: str | ZoneInfo) -> None:
        self._zone = ZoneInfo(str(timezone))
        self.peaks: dict[str, float] = {}
        """Kilowatts by month, such as "2025-06"."""
        self._quarter = 0
        self._month = self._month_of(0)
        self._imported_kws = 0.0

    def add(self, start: float, end: float, import_kw: float) -> None:
        """Count a stretch of constant power, in order of time. Exports do not offset imports."""
        while start < end:
            quarter = int(start // _QUARTER_S)
            if quarter != self._quarter:
                self._quarter, self._month, self._imported_kws = quarter, self._month_of(start), 0.0
            until = min(end, (quarter + 1) * _QUARTER_S)
            self._imported_kws += max(0.0, import_kw) * (until - start)
            self.peaks[self._month] = max(self.peaks.get(self._month, 0.0), self._imported_kws / _QUARTER_S)
            start = until

    def peak_kw(self, now: float) -> float:
        """This month's peak so far, with what the open quarter hour has already made certain."""
        return self.peaks.get(self._month_of(now), 0.0)

    def to_json(self) -> dict[str, Any]:
        start, kwh = self._quarter * _QUARTER_S, self._imported_kws / 3600
        return {"peaks_kw": dict(self.peaks), "quarter_start": start, "quarter_kwh": kwh}

    @classmethod
    def from_json(cls, timezone: str | ZoneInfo, data: dict[str, Any]) -> Self:
        peak = cls(timezone)
        peak.peaks = dict(data["peaks_kw"])
        peak._quarter = int(data["quarter_start"] // _QUARTER_S)
        peak._month = peak._month_of(data["quarter_start"])
        peak._imported_kws = data["quarter_kwh"] * 3600
        return peak

    def _month_of(self, instant: float) -> str:
        return f"{datetime.fromtimestamp(instant, self._zone):%Y-%m}"
