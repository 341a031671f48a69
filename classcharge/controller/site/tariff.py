"""What energy costs."""

from classcharge.controller.site.section import NonNegative, Section


class TariffSettings(Section):
    currency: str = "EUR"
    price_per_kwh: float | None = None
    """A fixed price."""
    demand_charge_per_kw: NonNegative = 0
    """Charged on each month's highest 15-minute mean import."""
