"""A seed's story, in which the site only observes for a while and another system writes profiles meanwhile."""

import json
import random
from contextlib import suppress
from dataclasses import replace
from unittest import mock

from classcharge.simulator.live.charger.profiles import ProfileRefusedError
from tests.simulation import run
from tests.simulation.service import Service
from tests.simulation.story import Happening, story_of
from tests.support.observed_days import QUESTIONS
from tests.support.shared_circuit import leave_profile

_BY_HAND = {
    *("RemoteStartTransaction", "RemoteStopTransaction", "RequestStartTransaction", "RequestStopTransaction"),
    *("Reset", "UnlockConnector", "ChangeAvailability", "GetBaseReport"),
}
_OF_CONTROL = {
    *("ignores_limits", "refuses_limits", "foreign_profiles", "circuit_at_risk", "reservation_held", "local_list"),
    *("car_waiting", "car_asleep", "withholds_current", "stopped_by_pause", "need_unmet", "unlisted_connector"),
    *("battery_short", "battery_conflict", "still_pending"),
}


def play_observed(played, seed, trace=None):
    """Returns the verdict, and how many frames the site took and sent while it observed."""
    story, rng, frames = story_of(seed), random.Random(f"observed {seed}"), []
    story.sections.pop("upstream", None)  # A backend's profiles would rightly reach the chargers.
    story = replace(story, happenings=tuple(it for it in story.happenings if not it.kind.startswith("backend_")))
    last = max((each.at for each in story.happenings), default=0)
    begin = rng.choice([0, rng.uniform(0, last / 2)])
    end = begin + 60 + rng.uniform(0, last / 2)
    restarts = [Happening(at, "restart", {"down_s": 2}) for at in (begin, end) if at]
    by_hand = _BY_HAND if any(each.kind == "command" for each in story.happenings) else set()

    class ObservedRun(run.Run):
        observes = False

        async def _start(self):
            was_observing, self.observes = self.observes, begin <= self.now - run.START < end and not self.ended
            self.file = self.file | {"control": self.file["control"] | {"observe_only": self.observes}}
            self.host._observers = [self]
            for station in self.world.chargers.values() if was_observing else ():
                self.trouble(station.id)
                self.circuits.disturb()
            await super()._start()
            self.later(20, self._write_as_another_system)

        def _write_as_another_system(self):
            for station in self.world.chargers.values() if self.observes else ():
                with suppress(ProfileRefusedError):
                    if station.connected:
                        leave_profile(station, rng.choice([0, 1]), rng.choice([16, 32]))

        def on_frame(self, charger_id, direction, frame, at):
            super().on_frame(charger_id, direction, frame, at)
            if self.observes:
                frames.append(message := json.loads(frame))
                if direction == "out" and message[0] == 2 and message[2] not in QUESTIONS | by_hand:
                    self.fail("observing", f"{charger_id} was sent {message[2]}")
                if direction == "out" and message[0] == 3 and message[2].get("status") == "Pending":
                    self.fail("observing", f"{charger_id} was answered Pending")

    class ServiceUnderControl(Service):
        def check(self):
            live = self._run.host.live
            if not self._run.observes:
                super().check()
                return
            self._since.clear()
            self._run.promises.check(all_is_well=False)
            if wrong := self._run.host.standing & _OF_CONTROL:
                self._run.fail("observing", f"the alarms {sorted(wrong)} stand")
            if live and live.devices.commands_sent:
                self._run.fail("observing", "a battery was sent a command")

    happenings = tuple(sorted([*story.happenings, *restarts], key=lambda each: each.at))
    with mock.patch.object(run, "Run", ObservedRun), mock.patch.object(run, "Service", ServiceUnderControl):
        return played(replace(story, happenings=happenings), trace), len(frames)
