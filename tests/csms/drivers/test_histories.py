"""Random edits against a plain model of who had which card, and random searches against a scan."""

import random

from classcharge.clock import Clock
from classcharge.csms.drivers.directory import Drivers
from classcharge.csms.drivers.names import SearchText
from classcharge.csms.drivers.sessions import sessions_of, spans_found, spans_of
from classcharge.csms.store import SessionQuery, open_store, selection
from classcharge.csms.store.changes import SaveSession
from classcharge.csms.store.format_2 import migrate
from classcharge.csms.store.selection import Selection
from classcharge.csms.transactions.card_draft import CardDraft
from tests.support.stores import a_session, site_with

CARDS = ("A1", "B2", "C3", "A4")
NAMES = ("Van", "Bus", "Cab")
END = 60


def edited(rng):
    """A draft after an edit in each second, and the holder of each card in each second."""
    draft, expected = CardDraft({}, {}, 0), {card: [None] * (END + 1) for card in CARDS}
    ids = [draft.add_driver(name).id for name in NAMES]
    for now in range(1, END):
        draft = CardDraft(draft.tokens, draft.drivers, now)
        card, driver_id = rng.choice(CARDS), rng.choice([*ids, None])
        since = rng.choice([None, None, max(0, now - rng.randrange(20))])
        if driver_id is not None:
            draft.give(card, driver_id, since)
        elif card in draft.tokens:
            draft.remove_token(card)
        first = now if since is None or driver_id is None else since
        first = 0 if since is None and not any(expected[card]) else first
        expected[card][first:] = [driver_id] * (END + 1 - first)
    return draft, expected


def test_a_card_has_the_one_holder_that_the_edits_gave_it():
    for seed in range(30):
        draft, expected = edited(random.Random(seed))
        holdings = [(held, driver) for driver in draft.drivers.values() for held in driver.cards]
        for card, holders in expected.items():
            for at, holder in enumerate(holders):
                found = [driver.id for held, driver in holdings if held.card == card and held.covers(at)]
                assert found == ([holder] if holder else []), (seed, card, at)
            assert not holders[-1] or draft.tokens[card].label == draft.drivers[holders[-1]].name


def test_a_clock_that_was_set_back_takes_nothing_from_the_past():
    draft = CardDraft({}, {}, 100)
    first, second, third = (draft.add_driver(name).id for name in NAMES)
    draft.give("A1", first)
    draft.give("A1", second)
    draft.now = 50
    draft.give("A1", third)
    assert draft.drivers[first].cards[0].until == 100


def test_a_card_is_matched_only_where_that_is_allowed():
    draft = CardDraft({}, {}, 100)
    draft.give("04AABB", driver_id := draft.add_driver("Van").id)
    texts = [SearchText(text, match_cards=allowed) for text in ("aab", "van") for allowed in (True, False)]
    assert [text.finds(draft.drivers[driver_id]) for text in texts] == [True, False, True, True]


def test_each_labelled_token_of_format_1_becomes_a_driver_of_its_own():
    rows = [["row", "tokens", card, {"id": card.lower(), "label": "Van"}] for card in ("A1", "B2")]
    (token, first), (_, second) = (list(migrate(row)) for row in rows)
    assert (token, first[3]["name"], first[3]["cards"]) == (rows[0], "Van", [{"card": "A1"}])
    assert first[2] == first[3]["id"] != second[2]
    for other in ["row", "tokens", "A1", {"label": " "}], ["row", "tokens", "A1", 7], ["session", {"label": "Van"}]:
        assert list(migrate(other)) == [other]


async def test_a_search_finds_what_a_scan_would_page_by_page(tmp_path, monkeypatch):
    monkeypatch.setattr(selection, "_STRIDE", 3)
    rng = random.Random(1)
    sessions = [
        a_session(
            number,
            started_at=rng.randrange(END) + rng.choice([0, 0.5, -1e-7]),
            token=rng.choice([*CARDS, "UNLISTED", None]),
            charger_id=rng.choice(["CP1", "CP2", "Bus:stop"]),
            ended_at=rng.choice([None, *[END] * 9]),
            flags=["no_meter"] * (rng.random() < 0.2),
        )
        for number in range(1, 201)
    ]
    async with open_store(site_with(), tmp_path, Clock(), durable=False) as store:
        drivers = Drivers(store)
        await drivers.change(edited(rng)[0].drivers, *map(SaveSession, sessions))
        found_in_all = 0
        for _ in range(80):
            query = SessionQuery(
                *(rng.choice([None, None, None, each]) for each in ("CP1", "A1", 10, 40, rng.random() < 0.5, True))
            )
            text, match_cards = rng.choice(["a", "van", "bus", "b", "2", "listed", "x"]), rng.random() < 0.7
            driver = rng.choice([None, None, rng.choice(list(drivers.all.values()))])
            expected = []
            async for session in store.all_sessions(query):
                holder = drivers.holder_of(session)
                words = [holder and holder.name, session.charger_id, match_cards and session.token]
                if text in " ".join(filter(None, words)).lower() and (
                    not driver or (holder and holder.id == driver.id)
                ):
                    expected.append(session)
            spans = await spans_found(store, drivers, SearchText(text, match_cards=match_cards))
            wanted = Selection(query, (spans_of(driver), spans) if driver else (spans,))
            pages = [await wanted.page(store, limit=rng.randint(1, 30))]
            while cursor := pages[-1].next_cursor:
                pages.append(await wanted.page(store, cursor=cursor, limit=rng.randint(1, 30)))
            assert [each for page in pages for each in page.items] == expected
            assert [each async for each in wanted.sessions(store)] == expected
            found_in_all += len(expected)
        assert found_in_all > 1000
        for driver in drivers.all.values():
            theirs = {each.id for each in sessions if drivers.holding(each.token, each.started_at) is driver}
            assert {each.id async for each in sessions_of(store, driver)} == theirs
