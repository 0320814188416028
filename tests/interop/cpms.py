"""A CPMS that keeps a record of each transaction, and is not forgiving of repeats or strange ids."""

from dataclasses import dataclass, field
from typing import Self

from websockets.asyncio.server import ServerConnection, serve
from websockets.typing import Subprotocol

from charger import stamp
from gateway import free_port
from peer import VERSIONS, Json, Peer


@dataclass(order=True)
class Record:
    charger: str
    started: str
    tag: str
    registers: list[float]
    stopped: str = ""


@dataclass
class Cpms:
    port: int = field(default_factory=free_port)
    records: list[Record] = field(default_factory=list)
    #: Messages about a transaction that it does not know.
    strays: list[Json] = field(default_factory=list)
    actions: set[str] = field(default_factory=set)
    peers: dict[str, Peer] = field(default_factory=dict)
    logins: dict[str, str | None] = field(default_factory=dict)
    _known: dict[tuple[str, object], Record] = field(default_factory=dict)

    @property
    def url(self) -> str:
        return f"ws://127.0.0.1:{self.port}/cpms"

    async def __aenter__(self) -> Self:
        await self.start()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.stop()

    async def start(self) -> None:
        protocols = [Subprotocol(f"ocpp{version}") for version in VERSIONS]
        self._server = await serve(self._serve, "127.0.0.1", self.port, subprotocols=protocols)

    async def stop(self) -> None:
        self._server.close()
        await self._server.wait_closed()
        assert not [problem for peer in self.peers.values() for problem in peer.invalid]
        self.peers.clear()

    async def _serve(self, socket: ServerConnection) -> None:
        assert socket.request and socket.subprotocol
        name = socket.request.path.removeprefix("/cpms/")
        self.logins[name] = socket.request.headers.get("Authorization")
        version = socket.subprotocol.removeprefix("ocpp")
        self.peers[name] = Peer(name, version, socket, lambda action, call: self._answer(name, action, call))
        await self.peers[name].listen()

    def _answer(self, charger: str, action: str, call: Json) -> Json:
        self.actions.add(action)
        tag = call.get("idTag") or call.get("idToken", {}).get("idToken")
        verdict = {"status": "Blocked" if tag == "STOLEN" else "Accepted"}
        result: Json = {"idTagInfo" if "idTag" in call else "idTokenInfo": verdict} if tag else {}
        if action == "BootNotification":
            return {"status": "Accepted", "interval": 300, "currentTime": stamp()}
        if action == "Heartbeat":
            return {"currentTime": stamp()}
        if action not in ("StartTransaction", "MeterValues", "StopTransaction", "TransactionEvent"):
            return result
        transaction = call.get("transactionInfo", call).get("transactionId")
        if action == "StartTransaction":
            transaction = result["transactionId"] = 7000 + len(self.records)
        if action == "StartTransaction" or call.get("eventType") == "Started":
            self.records.append(Record(charger, call["timestamp"], tag, []))
            self._known[charger, transaction] = self.records[-1]
        record = self._known.get((charger, transaction))
        if record is None or record.stopped:
            self.strays.append(call)
            return result
        record.registers += [float(call[key]) for key in ("meterStart", "meterStop") if key in call]
        record.registers += [float(entry["sampledValue"][0]["value"]) for entry in call.get("meterValue", [])]
        if action == "StopTransaction" or call.get("eventType") == "Ended":
            record.stopped = call["timestamp"]
        return result
