"""What a draft changes, with a sentence for each change."""

from collections.abc import Iterator, Mapping
from datetime import UTC, datetime, time
from zoneinfo import ZoneInfo

from classcharge.csms.drivers.driver import DAY_NAMES, Driver, UsualNeed
from classcharge.csms.transactions.card_draft import CardDraft
from classcharge.csms.transactions.token import Token, expiry_text


def changes_in_words(draft: CardDraft, zone: ZoneInfo) -> list[str]:
    """For a draft that removes nothing. Cards that are unblocked or moved come first."""
    cards = draft.changed_cards()
    listed = [card for card in cards if card in draft.tokens_before]
    return [
        *(sentence for card in listed for sentence in _who_may_charge(draft, card)),
        *(sentence for driver_id in draft.changed_drivers() for sentence in _driver_changes(draft, driver_id)),
        *(_new_card(draft, card, zone) for card in cards if card not in draft.tokens_before),
        *(sentence for card in listed for sentence in _card_changes(draft, card, zone)),
    ]


def token_facts(token: Token, zone: ZoneInfo) -> dict[str, str | None]:
    """Its settings in words, apart from its label and its status."""
    expiry = None if token.expires_at is None else datetime.fromtimestamp(token.expires_at, UTC)
    return {
        "token group": token.group,
        "expiry": None if expiry is None else expiry_text(expiry, zone),
        "priority": None if token.priority is None else str(token.priority),
        "usual need": None if token.energy_kwh is None else f"{token.energy_kwh:g} kWh",
        "guaranteed energy": None if token.guaranteed_kwh is None else f"{token.guaranteed_kwh:g} kWh",
        "usual departure": None if token.departure is None else _clock_text(token.departure),
    }


def _who_may_charge(draft: CardDraft, card: str) -> Iterator[str]:
    before, after = draft.tokens_before[card], draft.tokens[card]
    giver, taker = draft.holder_before(card), draft.holder(card)
    whose = f"card {after.id}" + (f" of {taker.title}" if taker else "")
    if before.status != after.status:
        yield f"Blocks {whose}." if after.status == "blocked" else f"Unblocks {whose}."
    elif before.status_at(draft.now) != after.status_at(draft.now):
        yield f"Lets {whose} expire." if after.has_expired(draft.now) else f"Makes the expired {whose} valid again."
    if taker and draft.changes_hands(card):
        moves = f"Moves card {after.id} from {giver.title}" if giver else f"Gives card {after.id}"
        yield f"{moves} to {taker.title}{_reach(taker, card)}."


def _new_card(draft: CardDraft, card: str, zone: ZoneInfo) -> str:
    token, holder = draft.tokens[card], draft.holder(card)
    kind = {"accepted": "", "blocked": "the blocked ", "expired": "the expired "}[token.status_at(draft.now)]
    whose = f" for {holder.title}" if holder else ""
    return f"Adds {kind}card {token.id}{whose}{_stated(token_facts(token, zone))}."


def _card_changes(draft: CardDraft, card: str, zone: ZoneInfo) -> Iterator[str]:
    before, after = draft.tokens_before[card], draft.tokens[card]
    old, new = ({"spelling": token.id, **token_facts(token, zone)} for token in (before, after))
    return _differences(f"card {after.id}", old, new)


def _driver_changes(draft: CardDraft, driver_id: str) -> Iterator[str]:
    before, after = draft.drivers_before.get(driver_id), draft.drivers[driver_id]
    if before is None:
        facts = _driver_facts(after) | {"reference": None} | ({"chargers": None} if after.chargers is None else {})
        yield f"Adds the driver {after.title}{_stated(facts)}."
        return
    if before.name != after.name:
        yield f"Renames {before.title} to {after.name}."
    yield from _differences(after.title, _driver_facts(before), _driver_facts(after))


def _driver_facts(driver: Driver) -> dict[str, str | None]:
    days: dict[str, list[str]] = {}
    for day in filter(driver.needs.__contains__, DAY_NAMES):
        days.setdefault(_need_text(driver.needs[day]), []).append(day.capitalize())
    needs = (f"{need} {'every day' if len(on) == 7 else 'on ' + ', '.join(on)}" for need, on in days.items())
    return {
        "reference": driver.reference or None,
        "group": driver.group,
        "chargers": "all" if driver.chargers is None else ", ".join(driver.chargers) or "none",
        "usual need": " and ".join(needs) or None,
    }


def _need_text(need: UsualNeed) -> str:
    energy = "" if need.energy_kwh is None else f"{need.energy_kwh:g} kWh"
    energy += f" ({need.guaranteed_kwh:g} guaranteed)" if energy and need.guaranteed_kwh is not None else ""
    return f"{energy} by {_clock_text(need.departure)}".strip() if need.departure is not None else energy


def _clock_text(moment: time) -> str:
    return moment.isoformat("seconds" if moment.second else "minutes")


def _reach(holder: Driver, card: str) -> str:
    since_ever = any(held.card == card and held.until is None and not held.since for held in holder.cards)
    return ", with its earlier sessions" if since_ever else ""


def _stated(facts: Mapping[str, str | None]) -> str:
    stated = "; ".join(f"{name} {value}" for name, value in facts.items() if value is not None)
    return f": {stated}" if stated else ""


def _differences(subject: str, before: Mapping[str, str | None], after: Mapping[str, str | None]) -> Iterator[str]:
    for name, value in after.items():
        if value != before[name]:
            yield f"Changes the {name} of {subject} from {before[name] or 'none'} to {value or 'none'}."
