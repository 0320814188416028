"""A charger with one connector, in either version, that shares no code with wattbid."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime

from websockets.asyncio.client import connect
from websockets.typing import Subprotocol

from peer import Json, Peer

RATING = 32.0
WATTS_PER_AMP = 690.0


def stamp(at: datetime | None = None) -> str:
    return (at or datetime.now(UTC)).strftime("%Y-%m-%dT%H:%M:%SZ")


@dataclass
class Charger:
    name: str
    version: str
    watts: bool = False
    #: In 2.0.1, it does not say which unit it takes.
    reticent: bool = False
    #: Called after each profile that it takes.
    watch: Callable[[], None] = lambda: None
    transaction: int | str | None = None
    calls: list[str] = field(default_factory=list)
    schedules: dict[str, Json] = field(default_factory=dict)
    _purposes: dict[int, str] = field(default_factory=dict)
    _sequence: int = 0

    async def connect(self, url: str, boot: bool = True, authorization: str | None = None) -> None:
        protocols = [Subprotocol(f"ocpp{self.version}")]
        headers = {"Authorization": authorization} if authorization else {}
        socket = await connect(f"{url}/{self.name}", subprotocols=protocols, additional_headers=headers, proxy=None)
        self.peer = Peer(self.name, self.version, socket, self._answer)
        self._listener = asyncio.create_task(self.peer.listen())
        if boot:
            old = {"chargePointVendor": "Acme", "chargePointModel": "Box"}
            new = {"reason": "PowerUp", "chargingStation": {"vendorName": "Acme", "model": "Box"}}
            assert (await self.peer.call("BootNotification", self.pick(old, new)))["status"] == "Accepted"

    async def close(self) -> None:
        await self.peer.close()
        await self._listener
        assert not self.peer.invalid, self.peer.invalid

    def pick(self, old: Json, new: Json) -> Json:
        return old if self.version == "1.6" else new

    def limit(self, at: datetime | None = None) -> float:
        """What its profiles let a car draw on each phase."""
        schedule = self.schedules.get("TxProfile") or next(iter(self.schedules.values()), None)
        if not schedule:
            return RATING
        start = datetime.fromisoformat(schedule.get("startSchedule", stamp()))
        elapsed = ((at or datetime.now(UTC)) - start).total_seconds()
        limits = [period["limit"] for period in schedule["chargingSchedulePeriod"] if period["startPeriod"] <= elapsed]
        return float(limits[-1]) / (WATTS_PER_AMP if schedule["chargingRateUnit"] == "W" else 1.0)

    async def start(self, tag: str, register: int, at: datetime | None = None) -> str:
        """Gives the verdict on the tag."""
        if self.version == "1.6":
            start = {"connectorId": 1, "idTag": tag, "meterStart": register, "timestamp": stamp(at)}
            result = await self.peer.call("StartTransaction", start)
            self.transaction = result["transactionId"]
            return str(result["idTagInfo"]["status"])
        self.transaction, self._sequence = f"{self.name}-{register}", 0
        token = {"evse": {"id": 1, "connectorId": 1}, "idToken": {"idToken": tag, "type": "Local"}}
        result = await self._event("Started", [{"value": register, "context": "Transaction.Begin"}], at, token)
        return str(result["idTokenInfo"]["status"])

    async def sample(self, register: int, at: datetime | None = None, amps: float | None = None) -> None:
        samples: list[Json] = [{"value": register}]
        if amps is not None:
            samples += [{"value": amps, "measurand": "Current.Import", "phase": p} for p in ("L1", "L2", "L3")]
        if self.version == "1.6":
            values = [{"timestamp": stamp(at), "sampledValue": [s | {"value": str(s["value"])} for s in samples]}]
            await self.peer.call(
                "MeterValues", {"connectorId": 1, "transactionId": self.transaction, "meterValue": values}
            )
        else:
            await self._event("Updated", samples, at, {})

    def lose_event(self) -> None:
        """Skips a seqNo of its 2.0.1 transaction."""
        self._sequence += 1

    async def stop(self, register: int, at: datetime | None = None) -> None:
        if self.version == "1.6":
            stop = {"transactionId": self.transaction, "meterStop": register, "timestamp": stamp(at)}
            await self.peer.call("StopTransaction", stop)
        else:
            await self._event("Ended", [{"value": register, "context": "Transaction.End"}], at, {})
        self.transaction = None
        self.schedules.pop("TxProfile", None)

    async def _event(self, stage: str, samples: list[Json], at: datetime | None, rest: Json) -> Json:
        self._sequence += 1
        event = {
            "eventType": stage,
            "seqNo": self._sequence - 1,
            "timestamp": stamp(at),
            "triggerReason": {"Started": "Authorized", "Ended": "EVDeparted"}.get(stage, "MeterValuePeriodic"),
            "transactionInfo": {"transactionId": self.transaction},
            "meterValue": [{"timestamp": stamp(at), "sampledValue": samples}],
        }
        return await self.peer.call("TransactionEvent", event | rest)

    def _answer(self, action: str, call: Json) -> Json:
        self.calls.append(action)
        if action == "GetConfiguration":
            unit = "Power" if self.watts else "Current"
            keys = {"ChargingScheduleAllowedChargingRateUnit": unit, "ChargingScheduleMaxPeriods": "8"}
            return {"configurationKey": [{"key": k, "readonly": True, "value": v} for k, v in keys.items()]}
        if action == "GetVariables":
            values = {"RateUnit": "W" if self.watts else "A", "PeriodsPerSchedule": "8"}
            if self.reticent:
                del values["RateUnit"]
            results = []
            for item in call["getVariableData"]:
                value = values.get(item["variable"]["name"])
                known = {"attributeStatus": "Accepted", "attributeValue": value}
                results.append(item | (known if value else {"attributeStatus": "UnknownVariable"}))
            return {"getVariableResult": results}
        if action == "GetTransactionStatus":
            return {"ongoingIndicator": self.transaction is not None, "messagesInQueue": False}
        if action == "SetVariables":
            named = [{key: item[key] for key in ("component", "variable")} for item in call["setVariableData"]]
            return {"setVariableResult": [item | {"attributeStatus": "Accepted"} for item in named]}
        if action == "SetChargingProfile":
            profile = call.get("csChargingProfiles") or call["chargingProfile"]
            schedule, purpose = profile["chargingSchedule"], profile["chargingProfilePurpose"]
            if purpose == "TxProfile" and self.transaction is None:
                return {"status": "Rejected"}
            self._purposes[profile.get("chargingProfileId") or profile["id"]] = purpose
            self.schedules[purpose] = schedule if self.version == "1.6" else schedule[0]
            self.watch()
        if action == "ClearChargingProfile":
            number = call.get("id") or call.get("chargingProfileId")
            for purpose in [self._purposes.pop(number, "")] if number else list(self.schedules):
                self.schedules.pop(purpose, None)
        return {"status": "Accepted"}
