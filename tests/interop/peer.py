"""One end of an OCPP connection, on PyPI `ocpp`, which holds each message to the official schemas."""
# mypy: disable-error-code="import-untyped"

import asyncio
import contextlib
import json
from collections.abc import Callable
from typing import Any

from ocpp import v16, v201
from ocpp.charge_point import camel_to_snake_case, remove_nones, serialize_as_dict, snake_to_camel_case
from ocpp.exceptions import OCPPError
from ocpp.messages import Call, validate_payload
from ocpp.v16 import call as call16
from ocpp.v16 import call_result as result16
from ocpp.v201 import call as call201
from ocpp.v201 import call_result as result201
from websockets.asyncio.connection import Connection
from websockets.exceptions import ConnectionClosed

Json = dict[str, Any]
VERSIONS = ("1.6", "2.0.1")
LIBRARY: dict[str, Any] = {"1.6": (v16, call16, result16), "2.0.1": (v201, call201, result201)}


class Peer:
    """Speaks in the wire's own names. `answer` gives the result of each call that arrives."""

    def __init__(self, name: str, version: str, socket: Connection, answer: Callable[[str, Json], Json]) -> None:
        package, self._calls, self._results = LIBRARY[version]
        self._version, self._socket, self._answer = version, socket, answer
        self._point = package.ChargePoint(name, socket, response_timeout=60)
        #: The calls that arrived and break the schemas. A result that does makes `call` raise.
        self.invalid: list[str] = []

    async def listen(self) -> None:
        with contextlib.suppress(ConnectionClosed):
            async for text in self._socket:
                frame = json.loads(text)
                if frame[0] == 2:
                    await self._route(Call(frame[1], frame[2], json.loads(text)[3]), frame[3])
                await self._point.route_message(text)

    async def call(self, action: str, payload: Json) -> Json:
        request = getattr(self._calls, action)(**camel_to_snake_case(payload))
        result = await self._point.call(request, suppress=False)
        return dict(snake_to_camel_case(remove_nones(serialize_as_dict(result))))

    async def close(self) -> None:
        await asyncio.wait_for(self._socket.close(), 30)

    async def _route(self, call: Call, payload: Json) -> None:
        try:
            await validate_payload(call, self._version)
        except OCPPError as error:
            self.invalid.append(f"{call.action} {payload}: {error}")

        def handle(**_: object) -> object:
            return getattr(self._results, call.action)(**camel_to_snake_case(self._answer(call.action, payload)))

        self._point.route_map[call.action] = {"_on_action": handle}
