import random

import pytest

from classcharge.csms.contract.commands import GetConfiguration, ListedToken, SendLocalList
from classcharge.csms.contract.events import Ready
from classcharge.errors import InputError
from tests.support.configurable import EVEREST, MAX_BYTES, MAX_KEYS, Configurable, wire_bytes
from tests.support.ocpp_rig import SILENCE, START, both_versions, simulated

MAX_TOKENS = {"1.6": "SendLocalListMaxLength", "2.0.1": "LocalAuthListCtrlr.ItemsPerMessage"}
MAX_LIST_BYTES = "LocalAuthListCtrlr.BytesPerMessage"


def reads(calls):
    return [payload.get("key") or payload["getVariableData"] for action, payload in calls if action.startswith("Get")]


def tokens(count):
    return tuple(ListedToken(token=f"card{number}") for number in range(count))


def updates(charger):
    """The kind, the version and the tokens of each."""
    return [
        (
            payload["updateType"],
            payload.get("listVersion") or payload["versionNumber"],
            [each.get("idTag") or each["idToken"]["idToken"] for each in payload.get("localAuthorizationList", [])],
        )
        for payload in charger.payloads("SendLocalList")
    ]


@pytest.mark.parametrize(
    ("version", "limit"),
    [
        *((version, {MAX_KEYS[version]: str(most)}) for version in MAX_KEYS for most in (2, 4, 5)),
        ("1.6", {MAX_KEYS["1.6"]: "1"}),
        ("2.0.1", {MAX_BYTES: "400"}),
    ],
    ids=str,
)
@simulated
async def test_set_up_keeps_to_the_size_of_request_that_the_charger_states(rig, version, limit):
    unlimited, limited = Configurable(EVEREST[version]), Configurable(EVEREST[version] | limit)
    await rig.ready(version, replies=unlimited.replies)
    await rig.ready(version, replies=limited.replies)
    assert (limited.too_large, limited.written, rig.told(Ready)[-1].max_stack_level) == ([], unlimited.written, 42)


@simulated
async def test_a_charger_that_takes_one_variable_is_asked_for_two_only_once(rig):
    settings = Configurable(EVEREST["2.0.1"] | {MAX_KEYS["2.0.1"]: "1"})
    await rig.ready("2.0.1", replies=settings.replies)
    assert (len(settings.too_large), settings.values["AlignedDataCtrlr.TxEndedInterval"]) == (1, "0")


@simulated
async def test_limits_wait_only_for_the_settings_that_they_depend_on(rig):
    settings = Configurable(EVEREST["1.6"] | {MAX_KEYS["1.6"]: "1"})
    charger, asked = await rig.connect(replies=settings.replies), []

    async def count(event):
        asked.extend([len(charger.calls)] * isinstance(event, Ready))

    rig.before_event = count
    await charger.boot()
    await rig.settle(30)
    assert (asked, len(reads(charger.calls))) == ([5], 14)


@both_versions
@simulated
async def test_the_limits_are_not_read_again_until_a_boot(rig, version):
    settings = Configurable(EVEREST[version])
    await rig.ready(version, replies=settings.replies)
    charger = await rig.connect(version, replies=settings.replies)
    await rig.settle(30)
    assert len(reads(charger.calls)) == 1


@both_versions
@simulated
async def test_an_operators_read_is_split_and_its_answers_are_joined(rig, version):
    values = {f"Acme.Key{number}": str(number) for number in range(9)}
    charger = await rig.ready(version, replies=Configurable(values | {MAX_KEYS[version]: "4"}).replies)
    result = await rig.send(GetConfiguration(keys=("Acme.Missing", *values)))
    assert [len(keys) for keys in reads(charger.calls)] == [4, 4, 2]
    assert (result.outcome, result.data["values"], result.data["unknown"]) == ("accepted", values, ["Acme.Missing"])


@simulated
async def test_a_read_that_is_cut_short_gives_the_values_so_far(rig):
    settings = Configurable({MAX_KEYS["1.6"]: "1", "A": "1", "B": "2"})
    charger = await rig.ready(replies=settings.replies)
    answer = charger.replies["GetConfiguration"]
    charger.replies["GetConfiguration"] = lambda payload: answer(payload) if payload["key"] == ["A"] else "NotSupported"
    result = await rig.send(GetConfiguration(keys=("A", "B", "C")))
    assert (result.outcome, result.detail) == ("unknown", "part 2 of 3: NotSupported")
    assert result.data["values"] == {"A": "1"}


@both_versions
@pytest.mark.parametrize(("partial", "first"), [(False, "Full"), (True, "Differential")])
@simulated
async def test_a_long_local_list_goes_in_parts_with_rising_versions(rig, version, partial, first):
    charger = await rig.ready(version, replies=Configurable({MAX_TOKENS[version]: "2"}).replies)
    result = await rig.send(SendLocalList(version=7, tokens=tokens(5), partial=partial))
    assert updates(charger) == [
        (first, 7, ["card0", "card1"]),
        ("Differential", 8, ["card2", "card3"]),
        ("Differential", 9, ["card4"]),
    ]
    assert (result.outcome, result.data["version"]) == ("accepted", 9)


@both_versions
@pytest.mark.parametrize("count", [0, 1, 300])
@simulated
async def test_a_local_list_goes_whole_to_a_charger_that_states_no_limit(rig, version, count):
    charger = await rig.ready(version)
    assert (await rig.send(SendLocalList(version=7, tokens=tokens(count)))).data["version"] == 7
    assert [len(names) for _, _, names in updates(charger)] == [count]


@simulated
async def test_a_local_list_waits_briefly_for_a_charger_that_does_not_say_its_limit(rig):
    await rig.ready(replies={"GetConfiguration": SILENCE})
    assert (await rig.send(SendLocalList(version=1, tokens=tokens(2)))).outcome == "accepted"
    assert rig.clock.now() == START + 35


@both_versions
@pytest.mark.parametrize(("taken", "outcome", "last"), [(0, "refused", None), (2, "unknown", 8)])
@simulated
async def test_a_local_list_ends_at_the_first_part_that_fails(rig, version, taken, outcome, last):
    charger = await rig.ready(version, replies=Configurable({MAX_TOKENS[version]: "1"}).replies)
    charger.replies["SendLocalList"] = lambda _: {"status": "Failed" if len(updates(charger)) > taken else "Accepted"}
    result = await rig.send(SendLocalList(version=7, tokens=tokens(5)))
    assert (result.outcome, result.data.get("version"), len(updates(charger))) == (outcome, last, taken + 1)


@both_versions
@simulated
async def test_no_part_of_a_local_list_is_sent_if_a_later_one_is_invalid(rig, version):
    charger = await rig.ready(version, replies=Configurable({MAX_TOKENS[version]: "2"}).replies)
    with pytest.raises(InputError, match="longer than"):
        await rig.send(SendLocalList(version=1, tokens=(*tokens(4), ListedToken(token="x" * 40))))
    assert updates(charger) == []


@simulated
async def test_every_token_is_sent_once_and_in_order_within_any_limits(rig):
    draw = random.Random(1)
    for _ in range(25):
        most_tokens, most_bytes = draw.randint(1, 60), draw.choice([10, 400, 1000, 4096])
        limits = {MAX_TOKENS["2.0.1"]: str(most_tokens), MAX_LIST_BYTES: str(most_bytes)}
        charger = await rig.ready("2.0.1", replies=Configurable(limits).replies)
        names = [f"{number}{'é' * draw.randint(0, 30)}" for number in range(draw.randint(2, 90))]
        listed = tuple(ListedToken(token=name, group=draw.choice([None, "fleet"])) for name in names)
        result = await rig.send(SendLocalList(version=3, tokens=listed))
        sent = updates(charger)
        assert [name for _, _, part in sent for name in part] == names
        assert [version for _, version, _ in sent] == list(range(3, result.data["version"] + 1))
        for payload, (_, _, part) in zip(charger.payloads("SendLocalList"), sent, strict=True):
            assert len(part) == 1 or (len(part) <= most_tokens and wire_bytes("SendLocalList", payload) <= most_bytes)
