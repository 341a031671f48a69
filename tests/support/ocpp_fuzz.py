"""Seeded damage to OCPP payloads and frames."""

import copy
import json

ODD_VALUES = [
    *(None, True, False, 0, -1, 1, 2, 65, 2**31, 2**63, -(2**63), 10**30, 0.5, -1e308, 1e308, float("nan")),
    *("", " ", "0", "-1", "1e999", "NaN", "٣", "x" * 3000, "\0", "\ud800", "<b>", "=1+1", "A\r\nB", "ftp://u:p@h/"),
    *("0001-01-01T00:00:00", "1970-01-01T00:00:00Z", "2999-12-31T23:59:59-23:59", "9999-12-31T23:59:59Z"),
    *("Started", "Ended", "Faulted", "Transaction.End", "Current.Import", "kWh", "L1", "AvailabilityState"),
    *([], [[]], [None], [{}], {}, {"id": {}}, {"value": []}),
]


def damaged_payload(rng, payload):
    """A copy with up to three values replaced, removed or doubled."""
    payload = copy.deepcopy(payload)
    for _ in range(rng.randint(1, 3)):
        places = list(_places(payload))
        if not places:
            break
        parent, key = rng.choice(places)
        chance = rng.random()
        if chance < 0.15:
            del parent[key]
        elif chance < 0.4 and isinstance(parent, list):
            parent.append(copy.deepcopy(parent[key]))
        else:
            parent[key] = copy.deepcopy(rng.choice(ODD_VALUES))
    return payload


def damaged_bytes(rng, action, payload):
    """A call with its envelope damaged, or cut short, or with some bytes changed."""
    frame = [2, "damaged", action, payload]
    chance = rng.random()
    if chance < 0.3:
        frame[rng.randrange(4)] = rng.choice([*ODD_VALUES, 3, 4, 5])
    data = bytearray(json.dumps(frame[: rng.choice([4, 4, 4, 3, 1])]).encode())
    if chance > 0.8:
        del data[rng.randrange(len(data)) :]
    elif chance > 0.3:
        for _ in range(rng.randint(1, 3)):
            data[rng.randrange(len(data))] = rng.randrange(256)
    return bytes(data)


def _places(value):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from _places(value[key])
