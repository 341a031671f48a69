"""Settings of the paper's policies, `nominal` and `robust`."""

from typing import Annotated, Literal

from pydantic import Field

from classcharge.config.section import Section, Share


class PaperSettings(Section):
    gamma: Annotated[float, Field(ge=0, le=1e7)] = 4.3
    """The weight of satisfaction against cost, in money per full car and step. The default suits prices in euros."""
    beta_ratio: Share = 0.5
    """A car that needs one more step counts for this share as much."""
    top_class: Annotated[int, Field(ge=1, le=100)] = 30
    """Cars that need more steps than this are all in this class."""
    uncertainty: Share = 0.2
    """`robust` plans for this share fewer arrivals and more departures, and less PV if the forecast has no interval."""
    rounding: Literal["floor", "largest-remainder"] = "floor"
    """How the planned number of cars in each class is made whole."""
