"""A PyPI `ocpp` central system whose handlers do nothing. It prints its port, and ends with its input."""

import asyncio
import sys
from contextlib import suppress
from datetime import UTC, datetime
from itertools import count

from ocpp.routing import on
from ocpp.v16 import ChargePoint, call_result
from websockets.asyncio.server import ServerConnection, serve
from websockets.exceptions import ConnectionClosed
from websockets.typing import Subprotocol

TRANSACTIONS = count(1)


class Charger(ChargePoint):
    @on("BootNotification")
    def boot(self, **_: object) -> object:
        return call_result.BootNotification(
            datetime.now(UTC).isoformat(), 60, "Accepted"
        )

    @on("StartTransaction")
    def begin(self, **_: object) -> object:
        return call_result.StartTransaction(next(TRANSACTIONS), {"status": "Accepted"})

    @on("StatusNotification")
    def status(self, **_: object) -> object:
        return call_result.StatusNotification()

    @on("MeterValues")
    def meter(self, **_: object) -> object:
        return call_result.MeterValues()


async def connected(socket: ServerConnection) -> None:
    with suppress(ConnectionClosed):
        await Charger(str(socket.id), socket).start()


async def main() -> None:
    protocols = [Subprotocol("ocpp1.6")]
    async with serve(
        connected, "127.0.0.1", 0, subprotocols=protocols, backlog=1024
    ) as server:
        print(next(iter(server.sockets)).getsockname()[1], flush=True)
        await asyncio.to_thread(sys.stdin.read)


if __name__ == "__main__":
    asyncio.run(main())
