"""Settings of the policies."""

from typing import Annotated, Literal

from pydantic import Field

from classcharge.controller.site.paper import PaperSettings
from classcharge.controller.site.section import Section


class Control(Section):
    policy: Literal["adaptive", "nominal", "robust", "fifs"] = "adaptive"
    step_minutes: Literal[5, 10, 15, 30, 60] = 5
    """How often a plan is made."""
    solver_timeout_s: Annotated[float, Field(gt=0, le=300)] = 20
    """FIFS takes over for the step if the policy needs longer."""
    paper: PaperSettings = PaperSettings()
