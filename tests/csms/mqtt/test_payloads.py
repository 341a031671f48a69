"""Payloads as publishers spell them."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from classcharge.csms.devices.mqtt.payloads import availability, decode, find, quoted, total

WATTS = ("kW", 0.001)
SPELLINGS = [
    ("online", "offline"),
    ("Online", "Offline"),
    (" ONLINE\r\n", "OFFLINE\0"),
    ('"online"', '"offline"'),
    ("true", "false"),
    ("True", "False"),
    ("1", "0"),
    ("1.0", "0.0"),
    ("ON", "OFF"),
    ("connected", "disconnected"),
    ("ready", "lost"),
    ('{"state":"online"}', '{"state":"offline"}'),
    ('\ufeff{"Status": "Online", "since": 5}', '{"Status": "Offline", "since": 5}'),
    ('{"online": true, "state": "online"}', '{"online": false}'),
    ('{"value": 1}', '{"value": 0}'),
]


@pytest.mark.parametrize(("online", "offline"), SPELLINGS, ids=ascii)
def test_availability(online, offline):
    assert (availability(online.encode()), availability(offline.encode())) == (True, False)


@pytest.mark.parametrize(
    "payload",
    ["", "null", "2", "-1", "not online", "{}", '["online"]', '{"up": 1}', '{"state": "online", "connected": false}'],
)
def test_availability_is_not_guessed(payload):
    assert availability(payload.encode()) is None


def test_a_devices_own_words_for_online():
    own = ["Running", '{"link": "up"}']
    payloads = [b"RUNNING", b'{"state": "running"}', b'{"link":"up"}', b'{"link":"down"}', b"offline"]
    assert [availability(payload, own) for payload in payloads] == [True, True, True, None, False]


@pytest.mark.parametrize(
    "payload", [b"1500", b"+1500.", b"01500", b"1.5E3", b'" 1500 "', b"1500 W", b"1500W\0", b"\xef\xbb\xbf1500\r\n"]
)
def test_numbers(payload):
    assert total(decode(payload), WATTS) == 1500


@pytest.mark.parametrize(
    "payload", ["1,500", "1 500", "1_500", "0x5DC", "1.5 kW", "1500 Wh", "1500 A", "true", "inf", "1e999", "\u0661"]
)
def test_numbers_are_not_guessed(payload):
    assert total(decode(payload.encode()), WATTS) is None


def test_a_key_may_hold_dots():
    assert find({"sml": {"1-0:16.7.0": {"values": [7, 8]}}}, "sml.1-0:16.7.0.values.1") == 8


DOCUMENTS = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from(["state", "a", "a.0", "0"]), inner),
    max_leaves=6,
)


@given(st.binary() | DOCUMENTS.map(lambda document: json.dumps(document).encode()), st.sampled_from(["", "a", "a.0"]))
def test_any_payload_gives_a_finite_number_or_none_and_can_be_quoted(payload, path):
    value = total(find(decode(payload), path), WATTS)
    assert value is None or abs(value) < 1e14
    assert availability(payload) in (True, False, None)
    assert quoted(payload).isprintable()
