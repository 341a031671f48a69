"""Exact amounts."""

from decimal import ROUND_HALF_UP, Decimal
from functools import cache

ZERO = Decimal(0)
WH = Decimal("0.001")
"""Energy is billed in kWh, to this step."""
_WHOLE = frozenset("BIF CLP DJF GNF ISK JPY KMF KRW PYG RWF UGX VND VUV XAF XOF XPF".split())  # noqa: SIM905
_THOUSANDTHS = frozenset(("BHD", "IQD", "JOD", "KWD", "LYD", "OMR", "TND"))


@cache
def smallest_unit(currency: str) -> Decimal:
    """By ISO 4217."""
    code = currency.upper()
    return Decimal("1" if code in _WHOLE else "0.001" if code in _THOUSANDTHS else "0.01")


def exact(value: float) -> Decimal:
    """Without the noise of binary fractions, which would decide which way a half is rounded."""
    return Decimal(f"{value:.7f}")


def rounded_to(step: Decimal, value: Decimal) -> Decimal:
    """A half goes away from zero."""
    return value.quantize(step, ROUND_HALF_UP) + ZERO  # The sum turns -0.00 into 0.00.
