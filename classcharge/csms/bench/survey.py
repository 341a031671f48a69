"""Finds out, before any limit is touched, which connectors a charger has and whether a transaction runs."""

import re

from classcharge.config.premises import MAX_CONNECTORS
from classcharge.csms.bench.rig import Rig
from classcharge.csms.contract.commands import GetConfiguration, RawCall, Trigger

_REPORT_S = 5
_STATUS_S = 2
_EVSE_KEY = re.compile(r"[^.@]+@([0-9]{1,2})[:.]")
_NO_TRANSACTION = ("available", "preparing", "finishing", "reserved", "unavailable")


async def survey(rig: Rig) -> None:
    backend, known = rig.backend, rig.backend.known_connectors
    rig.configuration = (await rig.send(GetConfiguration())).data.get("values", {})
    count = str(rig.configuration.get("NumberOfConnectors")).strip()
    if counted := count.isdecimal() and len(count) < 4:
        known.count(min(int(count), MAX_CONNECTORS))
    for evse in filter(None, map(_EVSE_KEY.match, rig.configuration)):
        known.see(min(int(evse[1]), MAX_CONNECTORS))
    # A status that came unasked may be of one connector alone; after a boot or a trigger all are sent.
    result = await rig.send(Trigger(message="status"))
    if result.outcome == "accepted":
        await rig.clock.sleep(_STATUS_S)
    # Triggers for single connectors reach only those that are known already.
    triggered = result.outcome == "accepted" and "connectors" not in result.data
    known.all_known = counted or (rig.connector.status is not None and (triggered or backend.boot is not None))


async def find_transaction(rig: Rig) -> None:
    """One that began under another central system shows only in its next message."""
    backend, connector = rig.backend, rig.connector
    if connector.transaction_id is not None or connector.status in _NO_TRANSACTION:
        return
    if backend.version == "1.6":
        await rig.send(Trigger(message="meter_values", connector_id=connector.id))
    else:
        request = {"requestedMessage": "TransactionEvent", "evse": {"id": connector.id}}
        await rig.send(RawCall(action="TriggerMessage", payload=request))
    if await rig.until(lambda: connector.transaction_id, _REPORT_S) or backend.version == "1.6":
        return
    # 2.0.1 names the EVSE only at the start, but refuses a TxProfile for the transaction of another one.
    for name in list(backend.unplaced):
        if await rig.hold(name):
            backend.adopt(name, connector)
            return
