"""A replay's site with another grid connection, PV array or battery."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self, TypeVar

from classcharge.config import Site
from classcharge.config.energy import Battery, Pv
from classcharge.controller.battery import Storage
from classcharge.errors import InputError
from classcharge.simulator.replay.history import History, Replay

_Equipment = TypeVar("_Equipment", Pv, Battery)
_NEW_BATTERY = Battery(capacity_kwh=1, max_power_kw=0.5, round_trip_efficiency=0.9, grid_charging=True)


@dataclass(frozen=True, order=True)
class Sizes:
    grid_kw: float
    pv_kw: float
    battery_kwh: float
    """That of the batteries that can be steered."""

    @classmethod
    def of(cls, site: Site) -> Self:
        pv_kw = sum(array.peak_kw for array in site.pv)
        return cls(site.premises.grid_limit_kw, pv_kw, Storage.of(site.battery).capacity_kwh)

    def __str__(self) -> str:
        pv = f"{self.pv_kw:g} kW of PV" if self.pv_kw else "no PV"
        battery = f"a {self.battery_kwh:g} kWh battery" if self.battery_kwh else "no battery"
        return f"{self.grid_kw:g} kW with {pv} and {battery}"


def resized(replay: Replay, sizes: Sizes) -> Replay:
    """The PV's power is scaled with its array. All else about the site stays as it is."""
    return replace(replay, site=resized_site(replay.site, sizes), history=_with_pv_of(replay.history, sizes.pv_kw))


def resized_site(site: Site, sizes: Sizes) -> Site:
    premises = site.premises.model_copy(update={"grid_limit_kw": sizes.grid_kw})
    pv, battery = arrays_of(site, sizes.pv_kw), _batteries_of(site.battery, sizes.battery_kwh)
    return site.model_copy(update={"premises": premises, "pv": pv, "battery": battery})


def arrays_of(site: Site, peak_kw: float) -> tuple[Pv, ...]:
    """The site's arrays in their proportions, or else one that faces the equator."""
    arrays = site.pv or (Pv(peak_kw=1),)
    if not (factor := peak_kw / sum(array.peak_kw for array in arrays)):
        return ()
    return tuple(_scaled(array, factor, "peak_kw") for array in arrays)


def _batteries_of(own: Sequence[Battery], capacity_kwh: float) -> tuple[Battery, ...]:
    others = tuple(battery for battery in own if battery.read_only)
    steered = [battery for battery in own if not battery.read_only] or [_NEW_BATTERY]
    if not (factor := capacity_kwh / Storage.of(steered).capacity_kwh):
        return others
    return (*(_scaled(battery, factor, "capacity_kwh", "max_power_kw", "reserve_kwh") for battery in steered), *others)


def _scaled(device: _Equipment, factor: float, *keys: str) -> _Equipment:
    """To 12 digits, so that it equals a device whose sizes were typed into a site file."""
    return device.model_copy(update={key: float(f"{getattr(device, key) * factor:.12g}") for key in keys})


def _with_pv_of(history: History, peak_kw: float) -> History:
    if history.pv_kw is None or not peak_kw:
        return replace(history, pv_kw=None, pv_peak_kw=None)
    if not history.pv_peak_kw:
        raise InputError("the site file has no [pv], so give the size of the array behind --pv with --pv-file-peak-kw")
    power_kw = replace(history.pv_kw, values=history.pv_kw.values * (peak_kw / history.pv_peak_kw))
    return replace(history, pv_kw=power_kw, pv_peak_kw=peak_kw)
