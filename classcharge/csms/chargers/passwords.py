"""Which passwords let each charger in: the site file's, until one has been rotated."""

import asyncio
import hashlib
from dataclasses import dataclass

from classcharge.clock import Clock
from classcharge.config.premises import Charger
from classcharge.csms.contract.commands import ChangePassword, Result
from classcharge.csms.contract.ports import Chargers
from classcharge.csms.ocpp.transport.password_hashes import hash_password, new_password, quick_hash
from classcharge.csms.store import Store
from classcharge.csms.store.stand_ins import UNKNOWN_ROTATION
from classcharge.csms.store.tables import RecordTable
from classcharge.errors import InputError


@dataclass(frozen=True, slots=True)
class _Rotation:
    """A stored format: only add to it."""

    replaces: str
    """A fingerprint of the listed password. Listing another one voids the rotation."""
    current: str | None = None
    """None stands for the listed password."""
    pending: tuple[str, ...] = ()
    """Sent to the charger, and not yet seen in use. Newest first."""


ROTATIONS = RecordTable("passwords", _Rotation)


def listed_hashes(charger: Charger) -> tuple[str, ...]:
    """That of the site file's password, if it gives one."""
    hashed = quick_hash(charger.password.get_secret_value()) if charger.password else charger.password_hash
    return (hashed,) if hashed else ()


class Passwords:
    def __init__(self, store: Store, clock: Clock) -> None:
        self._store, self._clock = store, clock
        self._rotations: dict[str, _Rotation] = {}

    async def load(self) -> None:
        self._rotations = await ROTATIONS.read(self._store)

    def hashes(self, charger: Charger) -> tuple[str, ...]:
        rotation = self._rotation(charger)
        return *rotation.pending, *([rotation.current] if rotation.current else listed_hashes(charger))

    def used(self, charger: Charger, index: int) -> None:
        """It has connected with this one of its hashes. If that is a new password, the old one stops working."""
        rotation = self._rotation(charger)
        if index < len(rotation.pending):
            self._keep(charger, _Rotation(rotation.replaces, rotation.pending[index], rotation.pending[:index]))

    async def rotate(self, charger: Charger, chargers: Chargers) -> Result:
        """Both passwords work until the charger has come back with the new one, so a lost reply locks nobody out."""
        if charger.security_profile not in (1, 2):
            raise InputError(f"{charger.id} has security profile {charger.security_profile}, which uses no password")
        password = new_password()
        hashed = await self.hash(password)
        before = self._rotation(charger)
        await self._keep(charger, _Rotation(before.replaces, before.current, (hashed, *before.pending[:3])))
        result = await chargers.send(charger.id, ChangePassword(password=password))
        if result.outcome in ("refused", "not_sent"):
            now = self._rotation(charger)
            self._keep(charger, _Rotation(now.replaces, now.current, tuple(h for h in now.pending if h != hashed)))
        return result

    async def hash(self, password: str) -> str:
        with self._clock.hold():
            return await asyncio.to_thread(hash_password, password)

    def _rotation(self, charger: Charger) -> _Rotation:
        listed = charger.password.get_secret_value() if charger.password else charger.password_hash
        # Short, so that it says next to nothing about the password.
        fingerprint = hashlib.sha256(f"{charger.id}:{listed}".encode()).hexdigest()[:6]
        rotation = self._rotations.get(charger.id)
        if rotation and rotation.replaces == UNKNOWN_ROTATION:
            # The listed password was replaced, and must stay void.
            self._keep(charger, rotation := _Rotation(fingerprint, quick_hash(new_password())))
        return rotation if rotation and rotation.replaces == fingerprint else _Rotation(fingerprint)

    def _keep(self, charger: Charger, rotation: _Rotation) -> asyncio.Future[None]:
        self._rotations[charger.id] = rotation
        return self._store.commit(ROTATIONS.put(charger.id, rotation))
