"""Exports and erases on request, finishes what was interrupted, and applies the site's retention settings."""

import asyncio
import logging
import math
import secrets
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

from classcharge.config.privacy import PrivacySettings
from classcharge.csms.alarms import Alarm
from classcharge.csms.privacy.ageing import erase_before
from classcharge.csms.privacy.archiving import expect_outside, remove_before
from classcharge.csms.privacy.erasure import ORDERS, ErasureOrder, ErasureReport, carry_out, expect_at_rest, new_order
from classcharge.csms.privacy.export import export_driver
from classcharge.csms.privacy.person import DataSubject, Particulars, particulars_of
from classcharge.csms.privacy.services import PrivacyServices
from classcharge.csms.transactions.tokens import folded
from classcharge.errors import ClassChargeError, InputError

log = logging.getLogger(__name__)

_Work = Callable[[], Awaitable[None]]
_EVERY_S = 60
_DAY_S = 86_400
_RETRY_S = 3600
_BY_AGE = "by age"
"""The key of the order that has the store's files rewritten after a run of the retention settings."""


class Privacy:
    """Call `load`, and then keep `run` going. One thing is done at a time."""

    def __init__(self, services: PrivacyServices) -> None:
        self._services = services
        self._turn = asyncio.Lock()
        self._has_orders = False
        self._due: dict[str, tuple[PrivacySettings, float]] = {}
        """For each job, the settings that it last ran with, and when it is due again."""

    async def load(self) -> None:
        if (folder := self._services.registry.site.privacy.archive_dir) is not None:
            expect_outside(folder, self._services.store.data_dir)
        self._has_orders = bool(await ORDERS.read(self._services.store))

    async def export(self, driver_id: str) -> dict[str, Any]:
        async with self._turn:
            return await export_driver(self._services.drivers.get(driver_id), self._services)

    async def erase_driver(self, driver_id: str) -> ErasureReport:
        return await self._erase(
            lambda order: order.driver_id == driver_id,
            lambda: particulars_of(self._services.drivers.get(driver_id), self._services),
        )

    async def erase_card(self, token_id: str) -> ErasureReport:
        """What it did while it had no driver. It need not be listed, nor ever have been seen."""
        particulars = Particulars(own_cards=[card := folded(token_id)])

        async def checked() -> Particulars:
            if not card:
                raise InputError("the token is empty")
            if self._services.drivers.holding(card, math.inf) is not None:
                raise InputError("that card has a driver; erase the driver")
            return particulars

        return await self._erase(lambda order: order.particulars == particulars, checked)

    async def run(self) -> None:
        services = self._services
        while True:
            if self._has_orders:
                await self._attempt("erasure_unfinished", "An erasure could not be finished", self._finish_orders)
            await services.clock.sleep(_EVERY_S)
            settings, now = services.registry.site.privacy, services.clock.now()
            erase = remove = None
            if days := settings.erase_after_days:
                erase = partial(erase_before, now - days * _DAY_S, services)
            if (days := settings.remove_after_days) and settings.archive_dir:
                remove = partial(remove_before, now - days * _DAY_S, settings.archive_dir, services)
            await self._if_due("ageing_failed", "Drivers could not be erased by age", erase)
            await self._if_due("archiving_failed", "Old months could not be removed", remove)

    async def _erase(
        self, is_meant: Callable[[ErasureOrder], bool], who: Callable[[], Awaitable[Particulars]]
    ) -> ErasureReport:
        """Takes up an order that was interrupted, so that a person does not get two pseudonyms."""
        async with self._turn:
            orders = await ORDERS.read(self._services.store)
            key = next((key for key, order in orders.items() if is_meant(order)), None)
            if key is None:
                particulars = await who()
                await expect_at_rest(DataSubject(particulars, self._services), self._services)
                orders[key := secrets.token_hex(6)] = new_order(particulars)
            self._has_orders = True
            return await carry_out(key, orders[key], self._services)

    async def _finish_orders(self) -> None:
        for key, order in (await ORDERS.read(self._services.store)).items():
            report = await carry_out(key, order, self._services)
            log.log(logging.INFO if key == _BY_AGE else logging.WARNING, "%s", _told(key, report))
        self._has_orders = False

    async def _if_due(self, kind: str, what: str, work: _Work | None) -> None:
        """Once a day, at once if the settings have changed, and every hour after a failure."""
        settings, now = self._services.registry.site.privacy, self._services.clock.now()
        applied, due_at = self._due.get(kind, (None, now))
        if work is None:
            self._services.alarms.sync(kind, [])
        elif settings != applied or not 0 < due_at - now <= _DAY_S:
            has_worked = await self._attempt(kind, what, partial(self._with_order, work))
            self._due[kind] = settings, now + (_DAY_S if has_worked else _RETRY_S)

    async def _with_order(self, work: _Work) -> None:
        """Leaves an order to rewrite the store's files, unless the work has changed nothing."""
        store = self._services.store
        before = None if _BY_AGE in await ORDERS.read(store) else await store.revisions()
        self._has_orders = True
        await store.commit(ORDERS.put(_BY_AGE, ErasureOrder()))
        failure = None
        try:
            await work()
        except ClassChargeError as error:
            failure = error
        if await store.revisions() == before:
            await store.commit(ORDERS.delete(_BY_AGE))
        if failure:
            raise failure

    async def _attempt(self, kind: str, what: str, work: _Work) -> bool:
        """Returns whether it has succeeded. Until it does, an alarm stands."""
        alarms = []
        try:
            async with self._turn:
                await work()
        except ClassChargeError as error:
            alarms.append(Alarm(kind, "", f"{what}: {error}."))
        self._services.alarms.sync(kind, alarms)
        return not alarms


def _told(key: str, report: ErasureReport) -> str:
    done = "old data is gone from the store." if key == _BY_AGE else "an erasure that was interrupted is finished."
    return " ".join([done, *report.remaining])
