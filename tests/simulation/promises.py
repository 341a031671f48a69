"""Drivers ask for energy of which all, a part or nothing is guaranteed, while another car is to charge first."""

import random
from dataclasses import dataclass

RULE = "guarantee"
_STAY_S = 900
_SLACK_KWH = 0.1
_FOUND_OUT_S = 240
"""A car's power is measured within three minutes. A shortfall must stand from then on."""
_CAR = {"phases": 3, "need_kwh": 100, "reaction_s": 3, "start_delay_s": 5}


def promises_of(seed, boxes, happenings, share=0.1):
    """Each with its time. Some are made during the trouble, and the others after it."""
    rng = random.Random(f"promises {seed}")
    if rng.random() >= share:
        return []
    end = max(each.at + each.details.get("for_s", 0) + each.details.get("down_s", 0) for each in happenings)
    found, begin = [], end + 150
    rival, *others = ({"charger": box.settings["id"], "connector": 1} for box in rng.sample(boxes, len(boxes)))
    for where in (rival, *others):
        found.append((begin, "plug", where | _CAR | {"max_current_a": rng.choice([16, 32])}))
    found.append((begin + 30, "steer", rival | rng.choice([{"mode": "now"}, {"priority": 5}])))
    for where in others:
        for at in (rng.uniform(0, end), begin + rng.uniform(40, 120)):
            need = {"energy_kwh": rng.choice([1.5, 4]), "guaranteed_kwh": rng.choice([None, 0, 0.4, 0.8, 1.4])}
            found.append((round(at, 1), "promise", where | need))
    return found


@dataclass
class _Promise:
    session: object
    """The simulator's own."""
    kwh: float
    """Counted from the start of that session."""
    made_at: float
    unreported_at: float
    """When the site last showed no shortfall."""
    is_judged: bool = True


class Promises:
    def __init__(self, run):
        self._run, self._open, self._latest_at = run, {}, 0.0

    @property
    def standing(self):
        return bool(self._open)

    async def make(self, live, connector, energy_kwh, guaranteed_kwh):
        run, where = self._run, (connector.station.id, connector.id)
        self.drop(connector)
        need = {"energy_kwh": energy_kwh, "guaranteed_kwh": guaranteed_kwh}
        await live.operations.declare(*where, **need, leaves_at=run.host_clock.now() + _STAY_S)
        if connector.session and (booked := live.registry.connector(*where).session):
            had_kwh = min(booked.energy_kwh, connector.session.energy_kwh)  # Some meters' samples are too high.
            kwh = had_kwh + (energy_kwh if guaranteed_kwh is None else guaranteed_kwh)
            self._open[connector] = _Promise(connector.session, kwh, run.now, run.now)

    def drop(self, connector):
        """For when it is asked for something else."""
        self._open.pop(connector, None)
        self._latest_at = self._run.now

    def check(self, all_is_well):
        """A promise is judged only if nothing else has gone wrong since it was made."""
        run, live = self._run, self._run.host.live
        for connector, promise in list(self._open.items()):
            name = f"{connector.station.id}/{connector.id}"
            if connector.session is None or connector.session is not promise.session:
                del self._open[connector]
                continue
            promise.is_judged &= bool(all_is_well and connector.wanted_kw and not run.is_held_back(connector))
            if promise.is_judged:
                booked = live.registry.connector(connector.station.id, connector.id).session
                short_kwh = live.planner.plan.shortfall_kwh.get(str(booked and booked.id), 0.0)
                promise.unreported_at = promise.unreported_at if short_kwh else run.now
                if short_kwh > promise.kwh + _SLACK_KWH and run.now > promise.made_at + 10:
                    run.fail(RULE, f"{name} is said to lack {short_kwh:.2f} kWh of a guarantee of {promise.kwh:.2f}")
            if run.now >= promise.made_at + _STAY_S:
                del self._open[connector]
                if promise.is_judged:
                    self._judge(name, connector, promise)

    def _judge(self, name, connector, promise):
        connector.book_energy()
        lacks_kwh = promise.kwh - connector.session.energy_kwh
        is_kept = lacks_kwh <= _SLACK_KWH
        self._run.log(f"the guarantee of {name} is {'kept' if is_kept else 'missed'}")
        if not is_kept and promise.unreported_at > self._latest_at + _FOUND_OUT_S:
            self._run.fail(RULE, f"{name} lacks {lacks_kwh:.2f} kWh of its guarantee, which was not reported at once")
