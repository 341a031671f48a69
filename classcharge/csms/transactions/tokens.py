"""Who may charge, and what is assumed of their sessions."""

from collections.abc import Iterable
from datetime import datetime, time
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import Field

from classcharge.clock import next_at
from classcharge.config.section import Section
from classcharge.csms.contract.events import Answer, TokenStatus
from classcharge.csms.store import Store
from classcharge.csms.store.tables import RecordTable
from classcharge.errors import NotFoundError

Name = Annotated[str, Field(pattern=r"^[^\x00-\x1f\x7f]{1,36}$")]


class Token(Section):
    """A stored format: only add to it."""

    id: Name
    """What the charger reads from the card. Case does not matter."""
    label: Annotated[str, Field(max_length=200)] = ""
    status: Literal["accepted", "blocked"] = "accepted"
    group: Name | None = None
    """Tokens of one group may stop each other's sessions."""
    expires_at: Annotated[float, Field(ge=0, lt=32e9)] | None = None
    priority: Annotated[int, Field(ge=-100, le=100)] | None = None
    """In place of the charger's."""
    energy_kwh: Annotated[float, Field(gt=0, le=1000)] | None = None
    """What its driver needs, unless they say otherwise."""
    departure: time | None = None
    """When its driver leaves, by the site's clock."""

    def leaves_at(self, arrived_at: float, zone: ZoneInfo) -> float | None:
        arrival = datetime.fromtimestamp(arrived_at, zone)
        return None if self.departure is None else next_at(self.departure, arrival).timestamp()


_TOKENS = RecordTable("tokens", Token)


def folded(token_id: str) -> str:
    """Tokens are compared, and written into sessions, in capitals."""
    return token_id.strip().upper()


class Tokens:
    """The site's idTags. A change counts only once it is stored."""

    def __init__(self, store: Store) -> None:
        self.all: dict[str, Token] = {}
        """By folded id."""
        self._store = store

    async def load(self) -> None:
        self.all = await _TOKENS.read(self._store)

    def get(self, token_id: str) -> Token | None:
        return self.all.get(folded(token_id))

    def judge(self, token_id: str, now: float, *, accept_any: bool) -> Answer:
        token = self.get(token_id)
        if token is None:
            return Answer(token_status="accepted" if accept_any else "invalid")
        expired = token.status == "accepted" and token.expires_at is not None and token.expires_at <= now
        status: TokenStatus = "expired" if expired else token.status
        return Answer(token_status=status, token_group=token.group, token_expires_at=token.expires_at)

    async def put(self, tokens: Iterable[Token]) -> None:
        """Adds or replaces all of them, or none."""
        by_key = {folded(token.id): token for token in tokens}
        await self._store.commit(*(_TOKENS.put(key, token) for key, token in by_key.items()))
        self.all |= by_key

    async def remove(self, token_id: str) -> None:
        if self.get(token_id) is None:
            raise NotFoundError(f"there is no token {token_id[:40]!r}")
        await self._store.commit(_TOKENS.delete(folded(token_id)))
        self.all.pop(folded(token_id), None)
