"""Settings of the paper's policies, `nominal` and `robust`."""

from classcharge.controller.site.section import NonNegative, Section


class PaperSettings(Section):
    gamma: NonNegative = 4.3
    """The weight of satisfaction against cost."""
