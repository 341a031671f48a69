"""How quickly a limit follows its share. The live site keeps to these rules, and the stepper models them."""

MIN_WRITE_INTERVAL_S = 30.0
"""Unless a charger's dialect says otherwise."""
MEMORY_S = 90.0
"""Raises go by the readings of this long, so that neither passing clouds nor late meter values move limits."""
_SMALL_RAISE_AFTER_S = 300.0


def raise_wait_s(from_a: float, to_a: float, deadband_a: float, interval_s: float = MIN_WRITE_INTERVAL_S) -> float:
    """How long a limit stands before it is raised. Each profile wears a charger's flash memory."""
    return max(interval_s, _SMALL_RAISE_AFTER_S if from_a and to_a - from_a < deadband_a else 0.0)
