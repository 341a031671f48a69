"""What is stored for each charger that is passed on. These are stored formats: only add to them."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any, Literal

from classcharge.csms.contract.events import TokenStatus, Version
from classcharge.csms.store import Store
from classcharge.csms.store.tables import RecordTable

MessageKind = Literal["started", "updated", "ended"]


@dataclass(slots=True)
class LinkRecord:
    """What a charger would remember if it spoke to the backend itself."""

    boot: tuple[Version, str] | None = None
    """The payload of its last BootNotification."""
    boot_due: bool = False
    """The backend has yet to accept that."""
    link_id: str = ""
    statuses: dict[str, str] = field(default_factory=dict)
    """The payload of each connector's last StatusNotification on that connection."""
    settings: dict[str, str] = field(default_factory=dict)
    """The backend's values of the settings that the site keeps for itself, by their names in small letters."""
    passwords: list[str] = field(default_factory=list, repr=False)
    """Those that the backend or an operator has given, the latest first."""
    passwords_host: str = ""
    """They are shown to no other."""
    host: str = ""
    """Of the last connection. Another gets a boot."""
    since: float = 0.0
    """When it first connected while it was passed on."""
    cache_cleared_at: float = 0.0


@dataclass(frozen=True, slots=True)
class QueuedMessage:
    charger_id: str
    number: int
    """Its place in its charger's order."""
    version: Version
    action: str
    payload: str
    queued_at: float
    transaction_id: str | None = None
    """As the charger knows it."""
    kind: MessageKind | None = None
    token: str | None = None


@dataclass(slots=True)
class PassedTransaction:
    charger_id: str
    transaction_id: str
    """As the charger knows it."""
    seen_at: float = 0.0
    start: str | None = None
    """The digest of its start. None for one that the backend knew before the charger was passed on."""
    upstream_id: int | None = None
    """On 1.6, once the backend has answered the start."""
    host: str = ""
    """Of the backend that gave that id."""
    ended: bool = False
    digests: list[str] = field(default_factory=list)
    """Of its latest messages."""
    sampled_at: float = 0.0
    """The latest time in its periodic meter values."""
    verdict: tuple[str, TokenStatus] | None = None
    """A token, and the backend's word on it. The token is empty once it has been erased."""
    highest_sequence: int = -1
    left_out: int = 0
    """How many numbered messages the backend has not been given."""
    gaps: list[tuple[int, int, int]] = field(default_factory=list)
    """The first and last of each run of numbers that has not come yet, and how many were left out before it."""


@dataclass(frozen=True, slots=True)
class HeldProfile:
    """One that the backend has set."""

    connector_id: int
    profile: dict[str, Any]
    """As it was sent."""
    received_at: float
    transaction_id: str | None = None
    """Of a TxProfile, as the charger knows it. None while it waits for the transaction of a remote start."""
    token: str | None = None
    """Of that remote start."""


LINKS = RecordTable("upstream-links", LinkRecord, omit_defaults=True)
QUEUE = RecordTable("upstream-queue", QueuedMessage, omit_defaults=True)
TRANSACTIONS = RecordTable("upstream-transactions", PassedTransaction, omit_defaults=True)
PROFILES = RecordTable("upstream-profiles", list[HeldProfile], omit_defaults=True)


@dataclass(slots=True)
class StoredLink:
    record: LinkRecord = field(default_factory=LinkRecord)
    messages: list[QueuedMessage] = field(default_factory=list)
    transactions: list[PassedTransaction] = field(default_factory=list)
    profiles: list[HeldProfile] = field(default_factory=list)


async def read_links(store: Store) -> dict[str, StoredLink]:
    """By charger, in the order of their ids."""
    links: defaultdict[str, StoredLink] = defaultdict(StoredLink)
    for charger_id, record in (await LINKS.read(store)).items():
        links[charger_id].record = record
    for message in (await QUEUE.read(store)).values():
        links[message.charger_id].messages.append(message)
    for transaction in (await TRANSACTIONS.read(store)).values():
        links[transaction.charger_id].transactions.append(transaction)
    for charger_id, profiles in (await PROFILES.read(store)).items():
        links[charger_id].profiles = profiles
    return dict(sorted(links.items()))
