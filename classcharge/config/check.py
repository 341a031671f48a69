"""Checks of a site as a whole. Each yields what is wrong, beginning with the key."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import accumulate, chain
from pathlib import Path

from classcharge.config import Site
from classcharge.config.check_devices import device_problems, device_warnings
from classcharge.config.premises import MIN_CURRENT_A
from classcharge.config.problems import suggestion
from classcharge.config.section import host_and_port
from classcharge.config.wiring import FIRST_CIRCUIT_ROW, GRID_ROW, TOLERANCE_A, Wiring, rows_of
from classcharge.errors import InputError

MAX_CONNECTORS = 50_000
MAX_CIRCUIT_DEPTH = 16
_SHORT_PASSWORD = 16


def check_site(site: Site, path: Path | None = None) -> None:
    """Raises InputError if the site contradicts itself or is unsafe."""
    _refuse(chain(_names(site), _tree(site), _currents(site), _fallback_load(site), device_problems(site)), path)


def check_for_serving(site: Site, path: Path | None = None) -> None:
    """Raises InputError if the site lacks something that `serve` needs and a replay does not."""
    _refuse(missing_for_serving(site), path)


def missing_for_serving(site: Site) -> Iterator[str]:
    enabled = [charger for charger in site.chargers if charger.enabled]
    if ids := [c.id for c in enabled if c.security_profile in (1, 2) and not (c.password or c.password_hash)]:
        yield f"{_chargers(ids)}: needs a password or password_hash, or else security_profile = 0"
    direct = [] if site.ocpp.trusted_proxies else enabled
    if not site.ocpp.tls and (ids := [c.id for c in direct if c.security_profile > 1]):
        yield f"{_chargers(ids)}: security profiles 2 and 3 need [ocpp.tls], or a proxy in ocpp.trusted_proxies"
    if site.ocpp.tls and not site.ocpp.tls.client_ca and (ids := [c.id for c in direct if c.security_profile == 3]):
        yield f"{_chargers(ids)}: security profile 3 needs ocpp.tls.client_ca"
    if not (site.tariff and site.tariff.has_price):
        yield "tariff: needs price_per_kwh, periods with prices, a file, a url or a topic"
    listening = [device.kind for device in (*site.meter, *site.pv, *site.battery) if device.is_read]
    listening += ["pv.forecast" for pv in site.pv if pv.forecast.topic]
    listening += ["tariff"] if site.tariff and site.tariff.topic else []
    if listening and site.mqtt is None:
        yield f"{listening[0]}: is read over MQTT, so [mqtt] must give the broker's url"
    if host_and_port(site.ocpp.listen)[1] and site.ocpp.listen == site.http.listen:
        yield "http.listen: is the same as ocpp.listen"


def warnings_for(site: Site) -> list[str]:
    """What is allowed in a checked site, but may not be meant."""
    return [*_access_warnings(site), *_capacity_warnings(site), *device_warnings(site)]


def _refuse(problems: Iterable[str], path: Path | None) -> None:
    """Stops at the first problem, so each check may rely on those before it."""
    for problem in problems:
        raise InputError(f"{path}: {problem}" if path else problem)


def _chargers(ids: list[str]) -> str:
    return f"chargers[{ids[0]}]" + (f" and {len(ids) - 1} more" if len(ids) > 1 else "")


def _names(site: Site) -> Iterator[str]:
    if sum(charger.connectors for charger in site.chargers) > MAX_CONNECTORS:
        yield f"chargers: a site has at most {MAX_CONNECTORS:,} connectors"
    for key, entries in (("chargers", site.chargers), ("circuits", site.circuits)):
        for name, count in Counter(entry.id for entry in entries).items():
            if count > 1:
                yield f"{key}: the id {name!r} is used {count} times"
    known = {circuit.id for circuit in site.circuits}
    references = chain(
        ((f"circuits[{circuit.id}].parent", circuit.parent) for circuit in site.circuits),
        ((f"chargers[{charger.id}].circuit", charger.circuit) for charger in site.chargers),
        (("meter.circuit", meter.circuit) for meter in site.meter),
    )
    for key, circuit_id in references:
        if circuit_id is not None and circuit_id not in known:
            yield f"{key}: there is no circuit {circuit_id[:64]!r}{suggestion(circuit_id, sorted(known))}"
    if ids := [charger.id for charger in site.chargers if charger.password and charger.password_hash]:
        yield f"{_chargers(ids)}: give password or password_hash, not both"


def _tree(site: Site) -> Iterator[str]:
    parents = {circuit.id: circuit.parent for circuit in site.circuits}
    for circuit in site.circuits:
        path = [circuit.id]
        while (parent := parents[path[-1]]) is not None:
            if parent in path:
                yield f"circuits[{parent}].parent: it feeds itself: {' < '.join([*path[path.index(parent) :], parent])}"
            if len(path) == MAX_CIRCUIT_DEPTH:
                yield f"circuits[{circuit.id}].parent: circuits are nested at most {MAX_CIRCUIT_DEPTH} deep"
            path.append(parent)


def _currents(site: Site) -> Iterator[str]:
    if site.premises.building_reserve_kw > site.premises.grid_limit_kw:
        yield "site.building_reserve_kw: is above grid_limit_kw"
    for circuit in site.circuits:
        if circuit.reserve_a > circuit.limit_a:
            yield f"circuits[{circuit.id}].reserve_a: is above limit_a"
    if 0 < site.premises.fallback_current_a < MIN_CURRENT_A:
        yield f"site.fallback_current_a: must be 0, or at least {MIN_CURRENT_A:g} A, the least that a car can be told"
    for charger in site.chargers:
        if 0 < (fallback_a := site.fallback_a(charger)) < charger.min_current_a:
            yield (
                f"chargers[{charger.id}].fallback_current_a: must be 0, or at least its min_current_a of "
                f"{charger.min_current_a:g} A, and is {fallback_a:g} A"
            )


def _row_name(wiring: Wiring, row: int) -> str:
    if row == GRID_ROW:
        return "the grid connection"
    place = f"circuit {wiring.names[row]!r}" if row >= FIRST_CIRCUIT_ROW else "the grid connection"
    return f"L{(row - 1) % 3 + 1} of {place}"


def _amount(wiring: Wiring, row: int, amperes: float) -> str:
    return f"{round(wiring.kilowatts(amperes), 2):g} kW" if row == GRID_ROW else f"{round(amperes, 2):g} A"


def _fallback_load(site: Site) -> Iterator[str]:
    wiring = Wiring(site)
    capacity_a = wiring.firm_a
    load_a = [0.0] * len(capacity_a)
    for outlet in wiring.outlets:
        for row, weight in rows_of(outlet.circuits, outlet.phases):
            load_a[row] += weight * outlet.fallback_a
    for row, (load, capacity) in enumerate(zip(load_a, capacity_a, strict=True)):
        if load > max(capacity, 0) + TOLERANCE_A:
            yield (
                f"fallback_current_a: the fallback currents add up to {_amount(wiring, row, load)} on "
                f"{_row_name(wiring, row)}, which has {_amount(wiring, row, capacity)} for chargers; "
                "lower them, or set some to 0"
            )


def _capacity_warnings(site: Site) -> Iterator[str]:
    wiring = Wiring(site)
    capacity_a = wiring.firm_a
    if not wiring.outlets:
        yield "no charger is listed; adopt chargers in the console, or add [[chargers]]"
    elif not any(outlet.fallback_a for outlet in wiring.outlets):
        yield "no fallback_current_a is set, so cars stop charging if the central system is down for long"
    most_a: dict[int, list[float]] = defaultdict(list)
    starved: dict[int, None] = {}
    for outlet in wiring.outlets:
        for row, weight in rows_of(outlet.circuits, outlet.phases):
            most_a[row].append(weight * outlet.max_a)
            if weight * outlet.min_a > capacity_a[row] + TOLERANCE_A:
                starved[row] = None
    for row in list(starved)[:1]:
        yield f"{_row_name(wiring, row)} has less for chargers than a car's minimum current"
    blocking = [
        (count, row)
        for row, loads in most_a.items()
        for count, load in enumerate(accumulate(sorted(loads, reverse=True)[:-1]), 1)
        if load + MIN_CURRENT_A > capacity_a[row]
    ]
    if blocking and not starved:
        count, row = min(blocking)
        yield (
            f"a charger counts at its max_current_a until it has connected once, and {count} such "
            f"connector{'s leave' if count > 1 else ' leaves'} nothing for the others on {_row_name(wiring, row)}; "
            "set enabled = false on chargers that are not powered yet"
        )


def _access_warnings(site: Site) -> Iterator[str]:
    enabled = [charger for charger in site.chargers if charger.enabled]
    if ids := [charger.id for charger in enabled if charger.security_profile == 0]:
        yield f"{_chargers(ids)}: with security_profile = 0, anyone who reaches the port can pose as the charger"
    if ids := [c.id for c in enabled if c.password and len(c.password.get_secret_value()) < _SHORT_PASSWORD]:
        yield f"{_chargers(ids)}: the password has fewer than {_SHORT_PASSWORD} characters"
