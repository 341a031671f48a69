"""The end of a transaction that repeats two meter values for each minute, as EVerest's libocpp is set up to."""

import orjson

from classcharge.csms.ocpp.times import format_time

MINUTES_PER_DAY = 1440
FIRST_WH, WH_PER_MINUTE, CHARGING_MINUTES = 500_000, 180, 300
CHARGED_KWH = WH_PER_MINUTE * CHARGING_MINUTES / 1000


def register_wh(minute):
    return FIRST_WH + WH_PER_MINUTE * min(minute, CHARGING_MINUTES)


def meter_value(version, began, minute, context):
    def sampled(measurand, unit, value, phase=None):
        fields = {"context": context, "location": "Outlet", "measurand": measurand} | (
            {"phase": phase} if phase else {}
        )
        if version == "1.6":
            return fields | {"unit": unit, "value": str(value)}
        return fields | {"unitOfMeasure": {"unit": unit}, "value": value}

    wh, amperes = register_wh(minute), 15.7 if minute < CHARGING_MINUTES else 0.0
    other = ("Voltage", "V", 229 + minute % 7 / 3) if context == "Sample.Clock" else ("Current.Import", "A", amperes)
    values = [sampled("Energy.Active.Import.Register", "Wh", wh)]
    for phase in "L1", "L2", "L3":
        values += [sampled("Energy.Active.Import.Register", "Wh", wh / 3, phase), sampled(*other, phase)]
    return {"sampledValue": values, "timestamp": format_time(began + 60 * minute)}


def long_end(version, transaction, began, minutes, sequence=1):
    """The action and the payload. Its keys are in alphabetical order, so the id and the time come last."""
    contexts = [(minute, kind) for minute in range(1, minutes) for kind in ("Sample.Periodic", "Sample.Clock")]
    contexts = [(0, "Transaction.Begin"), *contexts, (minutes, "Transaction.End")]
    values, at = [meter_value(version, began, *each) for each in contexts], format_time(began + 60 * minutes)
    if version == "1.6":
        fields = {"meterStop": register_wh(minutes), "timestamp": at, "transactionData": values}
        return "StopTransaction", fields | {"transactionId": transaction}
    fields = {"eventType": "Ended", "meterValue": values, "seqNo": sequence, "timestamp": at}
    return "TransactionEvent", fields | {
        "transactionInfo": {"transactionId": transaction},
        "triggerReason": "EVDeparted",
    }


def call_frame(action, payload, option=None):
    return orjson.dumps([2, "long", action, payload], option=option)
