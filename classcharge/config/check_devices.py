"""Checks of a site's meters, PV and batteries."""

from collections.abc import Iterator

from classcharge.config import Site
from classcharge.config.devices import Device, TopicValue
from classcharge.config.energy import Battery, Meter


def device_problems(site: Site) -> Iterator[str]:
    """Each problem begins with its key."""
    prefix = site.mqtt.prefix if site.mqtt else "classcharge"
    users: dict[tuple[str, str], str] = {}
    for key, given in _keyed(site):
        device = given.resolved()
        if not given.is_read:
            if isinstance(device, Meter) or device.topic:
                yield f"{key}: needs a preset, or power_kw to say where it is read"
            continue
        yield from (f"{key}.{problem}" for problem in _missing(device))
        for source in _main_sources(device):
            place = (source.topic.replace("{topic}", device.own_topic(prefix)), source.path)
            if place in users:
                yield f"{key}: reads the same value on {place[0]!r} as {users[place]}; give each its own topic"
            users[place] = key


def device_warnings(site: Site) -> Iterator[str]:
    for key, device in _keyed(site):
        if not device.is_read:
            yield f"{key}: has neither a preset nor power_kw, so replays use it but a live site does not"
        elif isinstance(device, Battery) and not (device.is_steered or device.read_only):
            yield f"{key}: has no setpoint, so it is only read; read_only = true says that this is meant"
    has_grid_meter = any(meter.circuit is None for meter in site.meter)
    if not has_grid_meter and any(device.is_read for device in (*site.pv, *site.battery)):
        yield "there is no grid meter, so nothing is granted on top of the grid limit for PV or a battery"
    if has_grid_meter and not site.premises.building_reserve_kw:
        yield "site.building_reserve_kw is 0, so nothing is kept free for other loads while the meter cannot be read"


def _keyed(site: Site) -> Iterator[tuple[str, Device]]:
    for devices in (site.meter, site.pv, site.battery):
        for position, device in enumerate(devices, 1):
            yield f"{device.kind}[{position}]" if len(devices) > 1 else device.kind, device


def _main_sources(device: Device) -> tuple[TopicValue, ...]:
    if isinstance(device, Meter) and device.circuit is not None:
        return sum(device.currents, ())
    return device.power_kw


def _missing(device: Device) -> Iterator[str]:
    if not device.topic and "{topic}" in device.model_dump_json(exclude={"forecast"}):
        yield "topic: is missing; give the device's base topic, or a Victron's portal id"
    if isinstance(device, Meter):
        if (device.circuit is not None or any(device.currents)) and not all(device.currents):
            yield f"current_l{device.currents.index(()) + 1}_a: is missing; a meter needs the currents of all phases"
        if device.circuit is None and not device.power_kw:
            yield "power_kw: is missing; a grid meter needs it"
    if isinstance(device, Battery) and device.setpoint and not (device.soc_pct or device.read_only):
        yield "soc_pct: is missing; a battery with a setpoint needs it"
