"""A seed becomes a story: a small site, its chargers' personalities and leftover profiles, and what happens to it."""

import random
from dataclasses import dataclass, field, replace
from itertools import starmap

from classcharge.config import Site
from classcharge.config.check import check_site
from classcharge.errors import InputError
from tests.simulation.dimming_story import dimming_of
from tests.simulation.holders import hand_overs_of
from tests.simulation.modbus import with_modbus
from tests.simulation.network import BACKEND_PORT
from tests.simulation.promises import promises_of
from tests.simulation.signed import with_signing

ROTATIONS = ("L1L2L3", "L2L3L1", "L3L1L2")
_COMMON = (
    *("watts-only", "spreads-watts", "amperes-only", "rejects-tx-profile", "relative-only", "small-store"),
    *("repeats-messages", "no-stop", "sparse-events", "energy-only", "kilo-units", "register-restarts"),
    *("clock-unset", "terse-settings", "starts-at-plug-in", "starts-on-current", "stops-on-zero"),
)
_RARE = ("everest", "few-items", "drops-events", "export-current", "zero-power", "hourly-register", "offset-samples")
SOUND = _COMMON + _RARE
"""These break none of the manual's assumptions, and take every limit that is sent in a form that they know."""
DECLARED = {
    "ignores-expiry": {"expires": False},
    "loses-limit-on-reboot": {"keeps_limit_on_reboot": False},
    "loses-limit-offline": {"keeps_limit_offline": False},
}
"""Faults that the site file owns up to, with the dialect that does so."""
TROUBLESOME = ("slow-flash", "slow-reconnect", "no-meter-values", "rejects-profiles", "silent-on-profiles")
DISOBEDIENT = ("ignores-limits", "never-pauses")
LINK_FAULTS = ("dropped_socket", "half_open_socket", "offline", "lost_replies", "late_replies", "rejected_profiles")
BACKEND_CALLS = (
    *("high default", "high grant", "clear", "start with a profile", "stop", "reset", "flood"),
    *("no meter values", "seldom meter values", "other measurands", "smart charging off", "password"),
)


@dataclass(frozen=True)
class Box:
    """A charger, and the state in which the central system finds it."""

    settings: dict
    version: str = "1.6"
    personality: str = "standard"
    max_stack_level: int = 8
    leftovers: tuple = ()
    """Profiles of an earlier backend, each a purpose, a connector, a stack level and amperes."""
    car: dict | None = None
    """One that began to charge under that backend."""
    powered_at: float = 0
    signs: str | None = None


@dataclass(frozen=True)
class Happening:
    at: float
    kind: str
    details: dict = field(default_factory=dict)

    def __str__(self):
        return f"{self.at:7.1f} s  {self.kind} " + " ".join(f"{key}={value}" for key, value in self.details.items())


@dataclass(frozen=True)
class Story:
    sections: dict
    """The site file, but for its chargers."""
    boxes: tuple
    happenings: tuple
    store_latency_s: float = 0.0
    aftermath_s: float = 420
    """How long it goes on at least after the last happening."""

    @property
    def settings(self):
        return self.sections | {"chargers": [box.settings for box in self.boxes]}

    def __str__(self):
        told = {key: value for key, value in self.sections.items() if key not in ("tariff", "authorization", "mqtt")}
        lines = [f"{key}: {value}" for key, value in told.items()] + [f"store latency: {self.store_latency_s} s"]
        for box in self.boxes:
            unusual = {key: value for key, value in vars(box).items() if value != getattr(Box, key, None)}
            lines.append(f"charger: {unusual}")
        return "\n".join([*lines, *map(str, self.happenings)])


def is_valid(settings):
    try:
        check_site(Site.model_validate(settings))
    except (InputError, ValueError):
        return False
    return True


def story_of(seed):
    rng = random.Random(seed)
    sections = _sections(rng)
    # In a crowded story all share one circuit and want more than it carries, and trouble waits until they charge.
    crowded = rng.random() < 0.5
    circuits = ["main"] if crowded else [*(circuit["id"] for circuit in sections["circuits"]), *["main"] * 5, None]
    odd, used = rng.choice([0, 0.3, 0.7]), rng.choice([0, 0, 0.6])
    boxes = tuple(_box(rng, name, circuits, odd, used) for name in "ABCD"[: rng.choice([2, 2, 3, 3, 4])])
    if crowded:
        boxes = tuple(replace(box, powered_at=0) for box in boxes)
    story = Story(sections, boxes, (), rng.choice([0, 0, 0.05]), rng.choice([90, 90, 420]))
    if not is_valid(story.settings):
        sections["site"]["partial_fallback"] = True
    story = replace(story, happenings=tuple(_happenings(rng, story, crowded)))
    story = _with_dimming(seed, with_modbus(seed, _with_extras(rng, story)))
    story = _with_upstream(random.Random(f"upstream {seed}"), story)
    story = with_signing(seed, story)
    if kind := random.Random(f"kind {seed}").choice([None, None, "workplace", "residential", "depot", "public"]):
        sections["site"] |= {"kind": kind, "country": "DE"}
    happenings = (*story.happenings, *starmap(Happening, hand_overs_of(seed, story.happenings)))
    is_sound = all(box.personality in ("standard", *SOUND) for box in story.boxes)
    if promises := promises_of(seed, story.boxes, happenings) if is_sound else []:
        story.sections["control"] = {"policy": "adaptive"}
    happenings = (*happenings, *starmap(Happening, promises))
    return replace(story, happenings=tuple(sorted(happenings, key=lambda each: each.at)))


def _with_extras(rng, story):
    """What fewer sites have: rare makes, pending boots, cars that negotiate, faults, blocked cards, wiring checks."""
    if rng.random() < 0.15:
        story.sections["ocpp"] = {"pending_until_set_up": True}
    boxes = tuple(
        replace(box, personality=rng.choice(_RARE)) if box.personality == "standard" and rng.random() < 0.1 else box
        for box in story.boxes
    )
    extras, end = [], max((each.at for each in story.happenings), default=0)
    for _ in range(rng.choice([0, 0, 2, 4])):
        where = {"charger": rng.choice(boxes).settings["id"], "connector": 1}
        kinds = {
            "negotiate": where | {"amperes": rng.choice([6, 63])},
            "report_fault": where | {"of_station": rng.random() < 0.5},
            "set_token": {"token": f"SPARE{rng.randrange(3)}", "status": rng.choice(["accepted", "blocked"])},
        }
        extras.append(Happening(round(rng.uniform(0, end), 1), *rng.choice(list(kinds.items()))))
    if "meter" in story.sections and rng.random() < 0.2:
        extras.append(Happening(round(rng.uniform(0, end), 1), "check_wiring"))
    return replace(story, boxes=boxes, happenings=(*story.happenings, *extras))


def _with_dimming(seed, story):
    section, changes = dimming_of(seed, "mqtt" in story.sections, max(each.at for each in story.happenings))
    happenings = (*story.happenings, *starmap(Happening, changes))
    return replace(story, sections=story.sections | section, happenings=happenings)


def _with_upstream(rng, story):
    """A backend that is slow, away, failing or hostile to the site's limits."""
    if rng.random() > 0.25:
        return story
    story.sections["upstream"] = {"url": f"ws://127.0.0.1:{BACKEND_PORT}/billing", "offline_cards": "any"}
    extras, end = [], max((each.at for each in story.happenings), default=0)
    for _ in range(rng.randint(3, 14)):
        where = {"charger": rng.choice(story.boxes).settings["id"], "connector": rng.choice([1, 1, 2])}
        trouble = rng.choice(["away", "away", "slow", "very slow", "silent", "failing", "hangs up", "pending"])
        kind, details = rng.choice(
            [
                *[("backend_trouble", {"trouble": trouble, "for_s": _seconds(rng)})] * 2,
                *[("backend_call", where | {"call": rng.choice(BACKEND_CALLS)})] * 3,
                ("backend_ceiling", {"charger": where["charger"], "amperes": rng.choice([0, 8, 10, 63])}),
            ]
        )
        extras.append(Happening(round(rng.uniform(0, end), 1), kind, details))
    return replace(story, happenings=(*story.happenings, *extras))


def _sections(rng):
    # A meter matters only where the cars can reach the grid limit.
    metered = rng.random() < 0.3
    limit_kw = rng.choice([15, 15, 25, 50] if metered else [15, 25, 50, 100])
    circuits = [{"id": "main", "limit_a": rng.choice([25, 40, 63, 63] if metered else [16, 20, 25, 32, 32, 40, 63])}]
    if rng.random() < 0.5:
        circuits += [{"id": "side", "limit_a": rng.choice([16, 20, 32]), "parent": rng.choice(["main", None])}]
    sections = {
        "site": {"timezone": "UTC", "grid_limit_kw": limit_kw, "fallback_current_a": rng.choice([0, 6, 6, 8])},
        "circuits": circuits,
        "safety": {"handover_s": rng.choice([600, 600, 900, 3600])},
        "control": {"policy": "adaptive" if rng.random() < 0.03 else "fifs"},
        "tariff": {"price_per_kwh": 0.2},
        "authorization": {"accept_any_token": True},
    }
    if metered:
        sections["site"]["building_reserve_kw"] = rng.choice([0.3, 0.6]) * limit_kw
        sections |= {"mqtt": {"url": "mqtt://127.0.0.1"}, "meter": [{"preset": "classcharge"}]}
        if rng.random() < 0.2:
            sections["meter"].append({"preset": "classcharge", "circuit": "main"})
        if rng.random() < 0.5:
            sections["pv"] = {"preset": "classcharge", "peak_kw": 20}
        if rng.random() < 0.3:
            sections["battery"] = {"preset": "classcharge", "capacity_kwh": 20, "max_power_kw": 10}
            sections["battery"]["ramp_kw_per_s"] = rng.choice([None, 0.4])
    return sections


def _box(rng, name, circuits, odd, used):
    settings = {"id": name, "security_profile": 0, "circuit": rng.choice(circuits)}
    extras = {"connectors": 2, "max_current_a": 16, "phases": 1, "priority": 1}
    settings |= {key: value for key, value in extras.items() if rng.random() < 0.15}
    settings["rotation"] = rng.choice(ROTATIONS)
    box = Box(settings, rng.choice(["1.6", "2.0.1"]), powered_at=rng.choice([0] * 9 + [rng.randrange(600)]))
    if rng.random() < odd:
        box = replace(box, personality=rng.choice([*_COMMON, *_COMMON, *DECLARED, *TROUBLESOME, *DISOBEDIENT]))
        if box.personality in DECLARED:
            settings["dialect"] = DECLARED[box.personality]
    if rng.random() < used and not box.powered_at:
        top = 0 if box.personality == "small-store" else rng.choice([8, 32, 32, 1000])
        leftovers = tuple(
            (rng.choice(["default", "default", "tx"]), rng.choice([0, 1, 1]), rng.choice([0, 1, top, top]), amperes)
            for amperes in rng.choices([0, 10, 16, 32, 32], k=rng.randrange(3))
        )
        box = replace(box, max_stack_level=top, leftovers=leftovers, car=rng.choice([None, _car(rng), _car(rng)]))
    return box


def _car(rng):
    phases, amperes = rng.choice([(3, 32), (3, 32), (3, 16), (1, 16), (1, 32)])
    delays = {"reaction_s": rng.choice([0, 3, 10]), "start_delay_s": rng.choice([0, 5, 30])}
    return {"phases": phases, "max_current_a": amperes, "need_kwh": rng.choice([0.5, 2, 100, 100, 100])} | delays


def _happenings(rng, story, crowded):
    together = rng.random() < 0.5 and _car(rng)
    for box in story.boxes:
        for connector in range(1, box.settings.get("connectors", 1) + 1):
            if crowded or rng.random() < 0.75:
                at, car = (20, together) if together else (rng.randrange(5, 60 if crowded else 200), _car(rng))
                where = {"charger": box.settings["id"], "connector": connector}
                yield Happening(at, "plug", where | car | ({"need_kwh": 100} if crowded else {}))
    if "meter" in story.sections:
        yield Happening(1, "building", {"share": rng.choice([0, 0.5, 1, 1]), "on_one_phase": False})
        if rng.random() < 0.5:
            yield Happening(rng.randrange(100), *_meter(rng, None))
    quiet_s = rng.choice([60, 60, 350]) if crowded else 0
    for each in _trouble(rng, story, rng.choice([300, 600] if crowded else [400, 800, 1200])):
        yield replace(each, at=round(each.at + quiet_s, 1))


def _trouble(rng, story, length_s):
    """Each story has a few kinds of it, often, since a rare mix of all would seldom bring two together."""
    names = [box.settings["id"] for box in story.boxes]
    kinds = ["plug", "unplug", *2 * rng.sample(_TROUBLES, rng.randint(1, 4))]
    kinds += ["power", "meter"] * ("meter" in story.sections)
    at, unlucky = 0.0, rng.choice(names)
    if rng.random() < 0.4:
        yield Happening(
            rng.randrange(length_s // 4), "fault", {"charger": unlucky, "fault": "offline", "for_s": length_s}
        )
    for _ in range(rng.randint(3, 12)):
        at = round(at + rng.choice([0.1, 1, 5, 20, 60]) if rng.random() < 0.3 else rng.uniform(0, length_s), 1)
        two = rng.choice([unlucky, rng.choice(names)]), rng.choice(names)
        where, elsewhere = ({"charger": name, "connector": rng.choice([1, 1, 2])} for name in two)
        yield Happening(at, *_DRAWS[rng.choice(kinds)](rng, where))
        # Any trouble is at its worst while a charger is out of reach, and while current is changing hands.
        if rng.random() < 0.3:
            yield Happening(max(0.0, round(at - rng.choice([0.1, 1, 5, 20]), 1)), *_link(rng, where))
        if rng.random() < 0.3:
            yield Happening(max(0.0, round(at + rng.choice([-20, -1, 1, 20]), 1)), *_DRAWS["plug"](rng, elsewhere))


def _seconds(rng):
    return rng.choice([1, 10, 40, 120, 120, 400, 900])


def _link(rng, where):
    fault = rng.choice([*LINK_FAULTS, *["offline"] * 4, "slow_link"])
    return "fault", {"charger": where["charger"], "fault": fault, "for_s": _seconds(rng)}


def _charger_fault(rng, where):
    fault = rng.choice(["reboot", "reboot", "ignored_profiles", "clock_skew"])
    return "fault", {"charger": where["charger"], "fault": fault, "for_s": min(400, _seconds(rng))}


def _edit_charger(rng, where):
    key, values = rng.choice(
        [
            *[("max_current_a", [10, 10, 16, 32])] * 3,
            *[("enabled", [False, False, True])] * 2,
            ("listed", [False, False, True]),
            ("circuit", ["main", "side", None]),
            ("rotation", ROTATIONS),
            ("connectors", [1, 2]),
            ("fallback_current_a", [0, 6, 10]),
            ("priority", [-1, 1]),
        ]
    )
    by = rng.choice(["reload", "reload", "restart"])
    return "edit_charger", {"charger": where["charger"], "key": key, "value": rng.choice(values), "by": by}


def _edit_site(rng, _):
    key, values = rng.choice(
        [
            ("limit_a", [16, 25, 40]),
            ("circuit_ids", ["renamed", "as at first"]),
            ("site.grid_limit_kw", [15, 25, 100]),
            ("site.fallback_current_a", [0, 6, 10]),
            ("site.partial_fallback", [True]),
            ("safety.handover_s", [600, 1500, 3600]),
            ("safety.learn_phases", [False, True]),
        ]
    )
    return "edit_site", {"key": key, "value": rng.choice(values), "by": rng.choice(["reload", "restart"])}


def _steer(rng, where):
    return rng.choice(
        [
            ("steer", where | {"mode": rng.choice(["paused", "now", "smart"])}),
            ("steer", where | {"priority": rng.choice([-1, 2])}),
            ("declare", where | {"energy_kwh": 5, "leaves_in_s": rng.choice([600, 7200])}),
            ("limit_connector", where | {"amperes": rng.choice([0, 8, 20]), "for_s": _seconds(rng)}),
            ("limit_import", {"kw": rng.choice([0, 5, 12]), "for_s": _seconds(rng)}),
        ]
    )


def _command(rng, where):
    commands = ["remote-stop", "remote-start", "reset", "unlock", "set-availability", "trigger", "get-configuration"]
    return rng.choice(
        [
            *[("command", where | {"name": rng.choice(commands)})] * 2,
            ("clear_profiles", where | {"release_for_s": rng.choice([0, 0, 120])}),
            ("switch_off", {"charger": where["charger"], "for_s": rng.choice([120, 400])}),
        ]
    )


def _outage(rng, _):
    return rng.choice(
        [
            ("restart", {"down_s": _seconds(rng)}),
            ("kill", {"after_frames": rng.choice([0, 1, 2, 3, 5]), "down_s": _seconds(rng)}),
            ("store_outage", {"for_s": min(400, _seconds(rng))}),
        ]
    )


def _power(rng, _):
    building = {"share": rng.choice([0, 0.5, 1]), "on_one_phase": rng.random() < 0.3}
    return rng.choice([("building", building), ("building", building), ("pv", {"kw": rng.choice([0, 8, 20])})])


def _meter(rng, _):
    lie = rng.choice(["sign", "sign", "frozen", "frozen", "scale", "silent", "no broker"])
    return "meter", {"lie": lie, "for_s": rng.choice([120, 600, 900])}


_DRAWS = {
    "plug": lambda rng, where: ("plug", where | _car(rng) | {"card_after_s": rng.choice([0, 0, 0, 300])}),
    "unplug": lambda _, where: ("unplug", where),
    "link": _link,
    "charger fault": _charger_fault,
    "stray status": lambda rng, where: (
        "stray_status",
        where | {"status": rng.choice(["Available"] * 3 + ["Faulted"])},
    ),
    "old message": lambda rng, where: ("repeat", {"charger": where["charger"], "back": rng.choice([1, 2, 5, 20])}),
    "edit charger": _edit_charger,
    "edit site": _edit_site,
    "steer": _steer,
    "command": _command,
    "outage": _outage,
    "lost writes": lambda rng, _: ("lose_writes", {"last_s": rng.choice([30, 200, 600, 1e6]), "down_s": 5}),
    "clock": lambda rng, _: ("step_clock", {"by_s": rng.choice([3600, 3600, -3600, 300, -300, 30, 200_000, -200_000])}),
    "power": _power,
    "meter": _meter,
}
_TROUBLES = [*(kind for kind in _DRAWS if kind not in ("plug", "unplug", "power", "meter")), "edit charger", "command"]
