"""The part of a need that is a promise. It belongs to the energy that it was given with, and None stands for all."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field

GuaranteedKwh = Annotated[float, Field(ge=0, le=1000)]


def check_guarantee(guaranteed_kwh: float | None, energy_kwh: float | None) -> None:
    """Raises ValueError for one that is no part of the energy."""
    if guaranteed_kwh and energy_kwh is None:
        raise ValueError("guaranteed_kwh is a part of energy_kwh, so give that too")
    if guaranteed_kwh and energy_kwh is not None and guaranteed_kwh > energy_kwh:
        raise ValueError(f"guaranteed_kwh must not be more than the need of {energy_kwh:g} kWh")


def with_changes(known: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of a token or a usual need. Another energy is a promise in full, unless the changes say otherwise."""
    is_new_need = "energy_kwh" in changes and changes["energy_kwh"] != known.get("energy_kwh")
    return {**known, **({"guaranteed_kwh": None} if is_new_need else {}), **changes}
