"""What drivers pay."""

import math
from typing import Annotated

from fastapi import APIRouter
from pydantic import Field

from classcharge.csms.books.prices import Price, Terms
from classcharge.csms.drivers.driver import GroupName
from classcharge.csms.views.books import PriceView
from classcharge.csms.views.shapes import GivenTime, Page, instant_of
from classcharge.csms.web.context import ClockDep, LedgerDep, RegistryDep, Zone
from classcharge.errors import InputError

router = APIRouter(tags=["books"])


class NewPrice(Terms):
    group: GroupName | None = None
    """Without it, for everyone whose group has no price of its own."""
    valid_from: GivenTime | None = None
    """For sessions that start from then on; without it, from now. It may lie in the past of a month that is open."""


class PricePage(Page[PriceView]):
    currency: Annotated[str, Field(description="That of `[tariff]`.")]


def _view(price: Price, ledger: LedgerDep, now: float) -> PriceView:
    return PriceView.of(price, in_force=ledger.prices.at(price.group, now) is price)


@router.get("/prices")
async def list_prices(ledger: LedgerDep, registry: RegistryDep, clock: ClockDep) -> PricePage:
    """All of them, the latest `valid_from` first."""
    items = [_view(price, ledger, clock.now()) for price in ledger.prices.all.values()]
    return PricePage(items=items, currency=registry.site.currency)


@router.post("/prices")
async def add_price(body: NewPrice, ledger: LedgerDep, zone: Zone, clock: ClockDep) -> PriceView:
    """It replaces the group's price with the same `valid_from`. Earlier sessions keep theirs."""
    if body.model_fields_set.isdisjoint(Terms.model_fields):
        raise InputError("give a price or a fee; for free charging, a price_per_kwh of 0")
    valid_from = math.floor(instant_of(body.valid_from, zone) or clock.now())
    return _view(await ledger.add_price(body, body.group, valid_from), ledger, clock.now())


@router.delete("/prices/{price_id}", status_code=204)
async def remove_price(price_id: str, ledger: LedgerDep) -> None:
    """For one that was entered by mistake, and that no closed month has used."""
    await ledger.remove_price(price_id)
