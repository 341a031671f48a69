"""Judges a meter by what the chargers, the PV and the batteries behind it report."""

import math
from typing import Literal, NamedTuple

MeterFault = Literal["sign", "frozen", "low"]
"""The likely cause: a wrong sign, a value that is only repeated, or too little for any other reason."""

_LEAST_ERROR_KW = 1.0
_ERROR_SHARE = 0.1
_GROSS_S = 20.0
_LATE_S = 40.0
"""Added to the meter interval: how long a change may take to show in every reading."""
_LIVELY_READINGS = 30
_STILL_S = 300.0
_FIRST_DISTRUST_S = 120.0
_LONGEST_DISTRUST_S = 6 * 3600.0


class Behind(NamedTuple):
    """What is known of the loads and sources behind a meter, in kW."""

    cars_kw: float
    """What cars surely draw."""
    sources_kw: float
    """The most that PV and batteries give, by their readings."""
    rated_kw: float
    """The most that they could give."""
    exact: bool
    """Every car and source has a fresh reading."""


class MeterCheck:
    """Other loads cannot be negative, and a meter must move when what it measures does."""

    def __init__(self, meter_interval_s: float) -> None:
        self.suspect = False
        """Its last reading is too low, though perhaps only because other readings are late."""
        self.fault: MeterFault | None = None
        """It is distrusted."""
        self.moved = False
        """Its last reading differs from the one before."""
        self._late_s = meter_interval_s + _LATE_S
        self._values: object = None
        self._heard_at: float | None = None
        self._moved_at = self._distrusted_until = -math.inf
        self._moves, self._lively = 0, False
        self._known_kw: float | None = None
        """Cars less sources, once they have all reported after the meter last moved."""
        self._since: dict[str, float] = {}
        self._distrust_s = _FIRST_DISTRUST_S

    def see(self, now: float, reading_kw: float, values: object, heard_at: float | None, behind: Behind) -> None:
        """`values` are all that the meter said."""
        error_kw = max(_LEAST_ERROR_KW, _ERROR_SHARE * (behind.cars_kw + abs(behind.sources_kw)))
        known_kw = behind.cars_kw - behind.sources_kw
        self._follow(now, values, heard_at)
        if self._known_kw is None and behind.exact and now - self._moved_at >= self._late_s:
            self._known_kw = known_kw
        self.suspect = reading_kw < known_kw - error_kw
        gross = reading_kw < behind.cars_kw / 2 - behind.rated_kw - error_kw
        missed = behind.exact and self._known_kw is not None and abs(known_kw - self._known_kw) > error_kw
        low = self._lasted_s("low", self.suspect, now) >= self._late_s
        low |= self._lasted_s("gross", gross, now) >= _GROSS_S
        still = self._lasted_s("missed", missed, now) >= self._late_s
        still |= self._lively and reading_kw != 0 and now - self._moved_at >= _STILL_S
        if low and reading_kw < 0 and -reading_kw >= known_kw - error_kw:
            self._distrust(now, "sign")
        elif low or still:
            self._distrust(now, "frozen" if still or now - self._moved_at >= 2 * _GROSS_S else "low")
        elif self.fault and now >= self._distrusted_until and not self.suspect:
            if self.fault != "frozen" or self.moved:
                self.fault, self._distrust_s = None, min(_LONGEST_DISTRUST_S, 4 * self._distrust_s)
        elif not self.fault and now - self._distrusted_until > _LONGEST_DISTRUST_S:
            self._distrust_s = _FIRST_DISTRUST_S

    def see_nothing(self) -> None:
        """The meter is silent."""
        self._since.clear()
        self._moves, self._lively, self._known_kw = 0, False, None

    def shift_times(self, by_s: float) -> None:
        self._moved_at, self._distrusted_until = self._moved_at + by_s, self._distrusted_until + by_s
        self._since.clear()

    def _follow(self, now: float, values: object, heard_at: float | None) -> None:
        self.moved = values != self._values
        if self.moved:
            self._moves += 1
            self._moved_at, self._known_kw, self._lively = now, None, self._moves >= _LIVELY_READINGS
        elif heard_at != self._heard_at:
            self._moves = 0
        self._values, self._heard_at = values, heard_at

    def _lasted_s(self, name: str, holds: bool, now: float) -> float:
        if not holds:
            self._since.pop(name, None)
        return now - self._since.setdefault(name, now) if holds else -math.inf

    def _distrust(self, now: float, fault: MeterFault) -> None:
        self.fault, self._distrusted_until = fault, now + self._distrust_s
