"""Outside chargers against the real binary."""

import asyncio
import json
from datetime import UTC, datetime, timedelta
from pathlib import Path

from charger import Charger, stamp
from gateway import Case, Gateway, until
from peer import VERSIONS, Json

NOW = stamp()
HASHES = {"hashAlgorithm": "SHA256", "issuerNameHash": "a", "issuerKeyHash": "b", "serialNumber": "1"}
SCHEDULE = {"id": 1, "chargingRateUnit": "A", "chargingSchedulePeriod": [{"startPeriod": 0, "limit": 16}]}
POINT = {"component": {"name": "EVSE"}, "variable": {"name": "Power"}}
BOTH: dict[str, Json] = {
    "Heartbeat": {},
    "DataTransfer": {"vendorId": "other"},
    "FirmwareStatusNotification": {"status": "Installed"},
    "LogStatusNotification": {"status": "Idle", "requestId": 1},
    "SecurityEventNotification": {"type": "SettingSystemTime", "timestamp": NOW, "techInfo": "x"},
    "SignCertificate": {"csr": "request"},
}
#: Every call that a charger can start, but for its boot and its transaction's own.
CALLS: dict[str, dict[str, Json]] = {
    "1.6": BOTH
    | {
        "Authorize": {"idTag": "TAG1"},
        "DiagnosticsStatusNotification": {"status": "Idle"},
        "SignedFirmwareStatusNotification": {"status": "Installed", "requestId": 1},
        "StatusNotification": {"connectorId": 1, "errorCode": "NoError", "status": "Charging"},
    },
    "2.0.1": BOTH
    | {
        "Authorize": {"idToken": {"idToken": "TAG1", "type": "Local"}},
        "ClearedChargingLimit": {"chargingLimitSource": "EMS"},
        "Get15118EVCertificate": {"iso15118SchemaVersion": "2", "action": "Install", "exiRequest": "x"},
        "GetCertificateStatus": {"ocspRequestData": HASHES | {"responderURL": "http://localhost"}},
        "MeterValues": {"evseId": 0, "meterValue": [{"timestamp": NOW, "sampledValue": [{"value": 1000}]}]},
        "NotifyChargingLimit": {"chargingLimit": {"chargingLimitSource": "EMS"}},
        "NotifyCustomerInformation": {"data": "x", "seqNo": 0, "generatedAt": NOW, "requestId": 1},
        "NotifyDisplayMessages": {"requestId": 1},
        "NotifyEVChargingNeeds": {"evseId": 1, "chargingNeeds": {"requestedEnergyTransfer": "AC_three_phase"}},
        "NotifyEVChargingSchedule": {"timeBase": NOW, "evseId": 1, "chargingSchedule": SCHEDULE},
        "NotifyEvent": {
            "generatedAt": NOW,
            "seqNo": 0,
            "eventData": [
                POINT
                | {"eventId": 1, "timestamp": NOW, "trigger": "Delta", "actualValue": "1"}
                | {"eventNotificationType": "CustomMonitor"}
            ],
        },
        "NotifyMonitoringReport": {"requestId": 1, "seqNo": 0, "generatedAt": NOW},
        "NotifyReport": {"requestId": 1, "seqNo": 0, "generatedAt": NOW},
        "PublishFirmwareStatusNotification": {"status": "Idle"},
        "ReportChargingProfiles": {
            "requestId": 1,
            "chargingLimitSource": "CSO",
            "evseId": 1,
            "chargingProfile": [
                {"id": 1, "stackLevel": 0, "chargingProfilePurpose": "TxDefaultProfile"}
                | {"chargingProfileKind": "Relative", "chargingSchedule": [SCHEDULE]}
            ],
        },
        "ReservationStatusUpdate": {"reservationId": 1, "reservationUpdateStatus": "Expired"},
        "StatusNotification": {"timestamp": NOW, "connectorStatus": "Occupied", "evseId": 1, "connectorId": 1},
    },
}


class Chargers(Case):
    async def test_whole_sessions_pass_the_official_schemas(self) -> None:
        chargers = [Charger(f"CP-{version}-{watts}", version, watts) for version in VERSIONS for watts in (False, True)]
        async with Gateway([charger.name for charger in chargers], amps=200) as gateway:
            await asyncio.gather(*(self.session(gateway, charger) for charger in chargers))
            recorded = {(s["charger"], s["state"], s["energy_wh"]) for s in await gateway.sessions()}
            self.assertEqual(recorded, {(charger.name, "ended", 3500) for charger in chargers})

    async def session(self, gateway: Gateway, charger: Charger) -> None:
        await charger.connect(gateway.url)
        await until(lambda: charger.limit() == 0, "it has its default profile")
        self.assertEqual(await charger.start("TAG1", 1000), "Accepted")
        await until(lambda: charger.limit() >= 6, "it may charge")
        for action, payload in CALLS[charger.version].items():
            await charger.peer.call(action, payload)
        for energy, status in ((7.5, "Accepted"), (-1, "Rejected")):
            bid = {"vendorId": "org.wattbid", "messageId": "Bid", "data": json.dumps({"energy_kwh": energy})}
            self.assertEqual((await charger.peer.call("DataTransfer", bid))["status"], status)
        await charger.sample(2000, amps=6)
        answer = await gateway.api(f"/chargers/{charger.name}/calls/ClearCache", {})
        self.assertEqual(answer, {"status": "Accepted"})
        await until(lambda: {"ChangeConfiguration", "SetVariables"} & set(charger.calls), "its metering is set up")
        await charger.stop(4500)
        await charger.close()

    async def test_the_rarer_calls_pass_the_official_schemas(self) -> None:
        forms = ("clear_old_profiles = true, clear_first = true, kind = 'relative'", "purpose = 'maximum'")
        chargers = [(Charger("CP1", version, reticent=True), form) for version in VERSIONS for form in forms]
        await asyncio.gather(*(self.rarer_calls(charger, form) for charger, form in chargers))
        both = {"SetChargingProfile", "ClearChargingProfile", "ReserveNow", "CancelReservation", "TriggerMessage"}
        old = {"GetConfiguration", "ChangeConfiguration", "RemoteStopTransaction"}
        new = {"GetVariables", "SetVariables", "RequestStopTransaction", "GetCompositeSchedule"}
        for charger, _ in chargers:
            self.assertEqual(set(charger.calls), both | (old if charger.version == "1.6" else new))

    async def rarer_calls(self, charger: Charger, quirks: str) -> None:
        async with Gateway([charger.name], charger=f"quirks = {{ {quirks} }}") as gateway:
            await charger.connect(gateway.url)
            await until(lambda: charger.limit() == 0, "it has its default profile")
            booking = await gateway.api("/reservations", {"id_tag": "04A2B3C4"})
            await until(lambda: "ReserveNow" in charger.calls, "it is reserved")
            await gateway.api(f"/sites/garage/reservations/{booking['id']}", method="DELETE")
            await charger.start("TAG1", 0, datetime.now(UTC) - timedelta(hours=1))
            await until(lambda: charger.limit() == 32 and "TriggerMessage" in charger.calls, "it has caught up")
            (session,) = await gateway.sessions()
            await gateway.api(f"/sites/garage/sessions/{session['id']}/stop", method="POST")
            await until(lambda: any(call.endswith("StopTransaction") for call in charger.calls), "it is stopped")
            await charger.stop(100)
            await until(lambda: charger.limit() == 0, "it is back at its default")
            await gateway.reconfigure("id_tags", 'mode = "observe"\nid_tags')
            await until(lambda: not charger.schedules, "it is released")
            await charger.close()

    async def test_a_remote_start_an_expiring_profile_and_a_lost_event_pass_the_official_schemas(self) -> None:
        await asyncio.gather(*(self.remote_start(Charger("CP1", version)) for version in VERSIONS))

    async def remote_start(self, charger: Charger) -> None:
        keys = "autostart_tag = 'HOME'\nquirks = { max_periods = 1, switches_phases = true }"
        async with Gateway([charger.name], charger=keys) as gateway:
            await charger.connect(gateway.url)
            start, end = ((datetime.now(UTC) + timedelta(hours=hours)).isoformat() for hours in (1, 2))
            await gateway.api("/sites/garage/limits", {"kw": 0, "start": start, "end": end})
            old = {"connectorId": 1, "errorCode": "NoError", "status": "Preparing"}
            new = {"timestamp": datetime.now(UTC).isoformat(), "connectorStatus": "Occupied", "evseId": 1}
            await charger.peer.call("StatusNotification", charger.pick(old, new | {"connectorId": 1}))
            await until(lambda: any(call.endswith("StartTransaction") for call in charger.calls), "it is started")
            await charger.start("HOME", 0)
            await until(lambda: charger.limit() == 32, "it has its full current until the limit begins")
            if charger.version == "2.0.1":
                charger.lose_event()
                await charger.sample(10)
                await until(lambda: "GetTransactionStatus" in charger.calls, "it is asked about the gap")
            await charger.close()

    async def test_chargers_in_ocpp_rpc_complete_sessions_in_strict_mode(self) -> None:
        async with Gateway(["RPC-1.6", "RPC-2.0.1"], amps=50) as gateway:
            script = str(Path(__file__).with_name("charger.mjs"))
            nodes = [await asyncio.create_subprocess_exec("node", script, gateway.url, v) for v in VERSIONS]
            self.assertEqual([await node.wait() for node in nodes], [0, 0])
            self.assertEqual([(s["state"], s["energy_wh"]) for s in await gateway.sessions()], [("ended", 3500)] * 2)

    async def test_one_circuit_is_shared_and_holds_when_a_charger_vanishes(self) -> None:
        chargers = [Charger(f"CP{n}", VERSIONS[n % 2]) for n in range(4)]
        worst = [0.0]

        def watch() -> None:
            for minutes in (0, 1, 10, 60, 600, 6000):
                at = datetime.now(UTC) + timedelta(minutes=minutes)
                worst[0] = max(worst[0], sum(c.limit(at) for c in chargers if c.transaction is not None))

        async with Gateway([charger.name for charger in chargers]) as gateway:

            async def arrive(charger: Charger) -> None:
                charger.watch = watch
                await charger.connect(gateway.url)
                await until(lambda: charger.limit() == 0, "it has its default profile")
                await charger.start(charger.name, 0)

            for charger in chargers[:3]:
                await arrive(charger)
            await until(lambda: all(charger.limit() >= 10 for charger in chargers[:3]), "three share", patience=20)
            await chargers[0].close()
            await arrive(chargers[3])
            await until(lambda: all(charger.limit() >= 6 for charger in chargers), "four share", patience=20)
            self.assertTrue(chargers[0].limit() >= 10 and 30 <= worst[0] <= 32.0001, worst)
            for charger in chargers[1:]:
                await charger.close()

    async def test_the_probe_command_reports_a_charger_that_obeys(self) -> None:
        charger = Charger("CP1", "1.6")
        async with Gateway([charger.name]) as gateway:
            await charger.connect(gateway.url)
            await charger.start("TAG1", 0)
            await until(lambda: "TxProfile" in charger.schedules, "it may charge")
            probe = asyncio.create_task(gateway.command("probe", charger.name, "--json"))
            while not probe.done():
                await charger.sample(0, amps=charger.limit())
                await asyncio.sleep(0.5)
            findings = {finding["check"]: finding["works"] for finding in json.loads(probe.result())["findings"]}
            self.assertTrue(findings["meter obeys"] and findings["pausing"] and all(findings.values()), findings)
            await until(lambda: charger.limit() == 32, "it has its limit back")
            await charger.close()
