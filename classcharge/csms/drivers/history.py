"""Changes to a driver's cards and groups from some instant on. What came before that instant stays."""

from classcharge.csms.drivers.driver import Driver, Holding, Membership


def without_card(driver: Driver, card: str, since: float) -> Driver:
    kept = []
    for held in driver.cards:
        if held.card != card or (held.until is not None and held.until <= since):
            kept.append(held)
        elif held.since < since:
            kept.append(Holding(card=card, since=held.since, until=since))
    return driver.model_copy(update={"cards": tuple(kept)})


def with_card(driver: Driver, card: str, since: float) -> Driver:
    """A holding that reaches up to `since` goes on."""
    cards = without_card(driver, card, since).cards
    adjoining = next((held for held in cards if held.card == card and held.until == since), None)
    given = Holding(card=card, since=since if adjoining is None else adjoining.since)
    return driver.model_copy(update={"cards": (*(held for held in cards if held is not adjoining), given)})


def in_group(driver: Driver, group: str | None, since: float) -> Driver:
    earlier = driver.model_copy(update={"groups": tuple(each for each in driver.groups if each.since < since)})
    if earlier.group == group:
        return earlier
    return driver.model_copy(update={"groups": (*earlier.groups, Membership(group=group, since=since))})
