"""How one charger has to be spoken to."""

from typing import Literal

from classcharge.controller.site.section import NonNegative, Positive, Section


class Dialect(Section):
    unit: Literal["A", "W"] = "A"
    purpose: Literal["transaction", "default"] = "transaction"
    """The profile that carries a grant: a TxProfile, or the connector's TxDefaultProfile."""
    kind: Literal["absolute", "relative"] = "absolute"
    """A relative charger is only sent constant limits."""
    step_a: Positive = 1
    """Limits are rounded down to a multiple of this."""
    max_periods: int = 2
    expires: bool = True
    """It ends a profile when its duration is over, and changes period on time."""
    keeps_limit_offline: bool = True
    keeps_limit_on_reboot: bool = True
    resend_after_resume: bool = False
    """It ignores the first limit after a pause."""
    min_write_interval_s: NonNegative = 30
    """Between two raises on one connector."""
    writes_per_day: int | None = None
    """Profile writes that its flash can bear. Reductions for safety are exempt."""
