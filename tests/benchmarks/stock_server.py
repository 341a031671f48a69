"""A central system on the stock class of the `ocpp` package, which stores nothing: python -m ... PORT"""

import asyncio
import sys
from contextlib import suppress
from datetime import UTC, datetime

from ocpp import v16, v201
from ocpp.routing import on
from websockets.asyncio.server import serve
from websockets.exceptions import ConnectionClosed


class Old(v16.ChargePoint):
    @on("BootNotification")
    def boot(self, **_):
        return v16.call_result.BootNotification(datetime.now(UTC).isoformat(), 300, "Accepted")

    @on("StartTransaction")
    def start_transaction(self, **_):
        return v16.call_result.StartTransaction(1, {"status": "Accepted"})

    @on("MeterValues")
    def meter_values(self, **_):
        return v16.call_result.MeterValues()


class New(v201.ChargePoint):
    @on("BootNotification")
    def boot(self, **_):
        return v201.call_result.BootNotification(datetime.now(UTC).isoformat(), 300, "Accepted")

    @on("TransactionEvent")
    def transaction_event(self, **_):
        return v201.call_result.TransactionEvent()


async def talk(socket):
    with suppress(ConnectionClosed):
        await (Old if socket.subprotocol == "ocpp1.6" else New)(socket.request.path, socket).start()


async def main(port):
    async with serve(talk, "127.0.0.1", port, subprotocols=["ocpp1.6", "ocpp2.0.1"]) as server:
        await server.serve_forever()


if __name__ == "__main__":
    asyncio.run(main(int(sys.argv[1])))
