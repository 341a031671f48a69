"""Some chargers sign. Each signed reading that was acknowledged is stored once, to the byte, and passes its check."""

import base64
import json
import random
from collections import Counter
from dataclasses import replace
from types import SimpleNamespace

from classcharge.csms.store import SessionQuery
from classcharge.csms.views.signed_readings import signed_reading_views
from classcharge.simulator.live.charger.signing import SigningMeter

RULE = "signed readings"


def with_signing(seed, story, share=0.2):
    rng, boxes = random.Random(f"signing {seed}"), []
    for box in story.boxes:
        if rng.random() < share:
            box = replace(box, signs=rng.choice(["text", "hex", "json"]))
            if box.settings.get("connectors", 1) == 1 and rng.random() < 0.7:
                connector = SimpleNamespace(id=1, station=SimpleNamespace(id=box.settings["id"], seed=0))
                box = replace(box, settings=box.settings | {"meter_key": SigningMeter(connector).public_key})
        boxes.append(box)
    return replace(story, boxes=tuple(boxes))


async def check_signed(run):
    """For the end of a run, when every car has left and every message has been answered."""
    store = run.host.live.store
    for name, station in run.world.chargers.items():
        if not station.personality.signs or run.lost:
            continue
        stored = Counter()
        async for session in store.all_sessions(SessionQuery(charger_id=name)):
            readings = await signed_reading_views(store, session)
            stored.update({each.ocmf for each in readings})
            verdicts = {each.verdict for each in readings}
            if len({each.ocmf for each in readings}) < len(readings):
                run.fail(RULE, f"session {session.id} of {name} has one twice")
            if "invalid" in verdicts or ("meter_key" in run.world.boxes[name].settings and verdicts - {"valid"}):
                run.fail(RULE, f"those of session {session.id} of {name} are {sorted(verdicts)}")
            if wrong := {"bad_signature", "dropped_signed_reading"} & set(session.flags):
                run.fail(RULE, f"session {session.id} of {name} is flagged {sorted(wrong)}")
        sent = {record for _, message, _ in station.answered for record in _records(message.payload)}
        if missing := sent - set(stored):
            run.fail(RULE, f"{name} was answered for one that is not stored: {min(missing)}")


def _records(payload):
    for meter_value in payload.get("meterValue") or payload.get("transactionData") or ():
        for sampled in meter_value["sampledValue"]:
            value = sampled.get("signedMeterValue") or (sampled.get("format") == "SignedData" and sampled["value"])
            if isinstance(value, str) and not value.startswith("{"):
                yield value if value.startswith("OCMF") else bytes.fromhex(value).decode()
            elif value:
                structure = json.loads(value) if isinstance(value, str) else value
                yield base64.b64decode(structure["signedMeterData"]).decode()
