"""A CPMS must record the same through wattbid as without it."""

import asyncio
import base64
import csv
import gzip
import time
from collections.abc import Awaitable, Callable
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from charger import Charger
from cpms import Cpms
from gateway import ROOT, Case, Gateway, until
from peer import VERSIONS

DAY = "2019-09-03"
CAR_WATTS = 6600
Cues = dict[int, Callable[[], Awaitable[None]]]


class Step(NamedTuple):
    at: datetime
    #: 0 stops, 1 starts and 2 samples, so that at one instant a connector is freed first.
    kind: int
    station: str
    register: int


def caltech_day() -> list[Step]:
    """The day's sessions, moved so that the last has just ended. Each car charges at once."""
    rows = []
    for path in sorted((ROOT / "fixtures/acn").glob("caltech*.csv.gz")):
        with gzip.open(path, "rt") as file:
            rows += [row for row in csv.DictReader(file) if row["arrival"].startswith(DAY)]
    steps, registers = [], {row["station_id"]: 100_000 for row in rows}
    for row in sorted(rows, key=lambda row: row["arrival"]):
        arrival, departure = (datetime.fromisoformat(row[key]).astimezone(UTC) for key in ("arrival", "departure"))
        station, energy = row["station_id"], round(float(row["delivered_energy (kWh)"]) * 1000)
        start, stay = registers[station], departure - arrival
        registers[station] += energy
        steps += [Step(arrival, 1, station, start), Step(departure, 0, station, start + energy)]
        charging = min(timedelta(hours=energy / CAR_WATTS), stay - timedelta(seconds=1))
        for share in (0.01, 0.5, 1):
            steps.append(Step(arrival + charging * share, 2, station, start + round(energy * share)))
    shift = datetime.now(UTC) - max(steps).at
    return sorted(step._replace(at=step.at + shift) for step in steps)


async def play(steps: list[Step], chargers: dict[str, Charger], cues: Cues) -> None:
    for index, step in enumerate(steps):
        if index in cues:
            await cues[index]()
        charger = chargers[step.station]
        if step.kind == 1:
            assert await charger.start(f"tag-{index}", step.register, step.at) == "Accepted"
        else:
            await (charger.sample if step.kind else charger.stop)(step.register, step.at)


class Proxy(Case):
    async def test_a_caltech_day_in_16(self) -> None:
        await self.compare("1.6")

    async def test_a_caltech_day_in_201(self) -> None:
        await self.compare("2.0.1")

    async def compare(self, version: str) -> None:
        steps = caltech_day()
        async with Cpms() as direct:
            chargers = {step.station: Charger(step.station, version) for step in steps}
            await asyncio.gather(*(charger.connect(direct.url) for charger in chargers.values()))
            await play(steps, chargers, {})
            await asyncio.gather(*(charger.close() for charger in chargers.values()))
        self.assertGreater(len(direct.records), 30)
        for troubled in (False, True):
            proxied, recorded = await self.through_wattbid(steps, version, troubled)
            self.assertEqual((sorted(proxied.records), proxied.strays), (sorted(direct.records), []))
            self.assertEqual(recorded, sorted((r.charger, r.registers[-1] - r.registers[0]) for r in direct.records))

    async def through_wattbid(
        self, steps: list[Step], version: str, troubled: bool
    ) -> tuple[Cpms, list[tuple[str, float]]]:
        chargers = {step.station: Charger(step.station, version) for step in steps}
        async with Cpms() as cpms, Gateway(list(chargers), amps=400, site=f'upstream = "{cpms.url}"') as gateway:

            def has_heard(count: int) -> bool:
                return sum(len(record.registers) for record in cpms.records) >= count

            async def crash() -> None:
                gateway.kill()
                await asyncio.gather(*(charger.close() for charger in chargers.values()))
                await gateway.start()
                await asyncio.gather(*(charger.connect(gateway.url, boot=False) for charger in chargers.values()))

            async def recover() -> None:
                await cpms.start()
                since = time.monotonic()
                await until(lambda: len(cpms.peers) == len(chargers), "every twin is back")
                self.assertLess(time.monotonic() - since, 15)
                await until(lambda: has_heard(5 * tenth), "the backlog is delivered")

            tenth = len(steps) // 10
            await asyncio.gather(*(charger.connect(gateway.url) for charger in chargers.values()))
            cues: Cues = {tenth: cpms.stop, 3 * tenth: crash, 5 * tenth: recover, 7 * tenth: crash}
            await play(steps, chargers, cues if troubled else {})
            await until(lambda: has_heard(len(steps)), "the CPMS has heard all")
            await asyncio.gather(*(charger.close() for charger in chargers.values()))
            return cpms, sorted((s["charger"], s["energy_wh"]) for s in await gateway.sessions())

    async def test_the_cpms_keeps_its_say_but_cannot_raise_a_charger(self) -> None:
        for version in VERSIONS:
            await self.command(Charger("CP1", version))

    async def command(self, charger: Charger) -> None:
        login = "Basic " + base64.b64encode(b"CP1:a-long-enough-password").decode()
        async with Cpms() as cpms:
            entry = f'upstream = "{cpms.url}"\npassword = "a-long-enough-password"'
            async with Gateway(["CP1"], amps=10, charger=entry) as gateway:
                await charger.connect(gateway.url, authorization=login)
                self.assertEqual(cpms.logins, {"CP1": login})
                self.assertEqual(await charger.start("STOLEN", 0), "Blocked")
                await charger.stop(0)
                self.assertEqual(await charger.start("TAG1", 1), "Accepted")
                await self.bound(cpms, charger, asked=6, sent=6)
                await self.bound(cpms, charger, asked=32, sent=10)
                if charger.version == "2.0.1":
                    asked = {"requestId": 1, "chargingProfile": {"chargingProfilePurpose": "TxProfile"}}
                    self.assertEqual(await cpms.peers["CP1"].call("GetChargingProfiles", asked), {"status": "Accepted"})
                    await until(lambda: "ReportChargingProfiles" in cpms.actions, "its profile is reported")
                self.assertEqual(await cpms.peers["CP1"].call("ClearChargingProfile", {}), {"status": "Accepted"})
                self.assertNotIn("ClearChargingProfile", charger.calls)
                await charger.close()

    async def bound(self, cpms: Cpms, charger: Charger, asked: int, sent: int) -> None:
        schedule = {"chargingRateUnit": "A", "chargingSchedulePeriod": [{"startPeriod": 0, "limit": asked}]}
        profile = {"stackLevel": 5, "chargingProfilePurpose": "TxProfile", "chargingProfileKind": "Relative"}
        profile["transactionId"] = charger.transaction
        old = {"connectorId": 1, "csChargingProfiles": profile | {"chargingProfileId": 9, "chargingSchedule": schedule}}
        new = {"evseId": 1, "chargingProfile": profile | {"id": 9, "chargingSchedule": [schedule | {"id": 1}]}}
        peer = cpms.peers[charger.name]
        self.assertEqual(await peer.call("SetChargingProfile", charger.pick(old, new)), {"status": "Accepted"})
        await until(lambda: charger.limit() == sent, f"the charger has {sent} A")
        await charger.peer.call("Heartbeat", {})
        told = await peer.call(
            "GetCompositeSchedule", charger.pick({"connectorId": 1}, {"evseId": 1}) | {"duration": 60}
        )
        self.assertEqual((told.get("schedule") or told["chargingSchedule"])["chargingSchedulePeriod"][0]["limit"], sent)

    async def test_observe_mode_sends_no_profile_and_reports_the_saving(self) -> None:
        steps = caltech_day()
        chargers = {step.station: Charger(step.station, "1.6") for step in steps}
        async with Cpms() as cpms:
            site = f'upstream = "{cpms.url}"\nmode = "observe"'
            async with Gateway(list(chargers), amps=400, site=site) as gateway:
                await asyncio.gather(*(charger.connect(gateway.url) for charger in chargers.values()))
                await play(steps, chargers, {})
                report = await gateway.api("/sites/garage/saving")
                await asyncio.gather(*(charger.close() for charger in chargers.values()))
        self.assertLessEqual(
            {call for c in chargers.values() for call in c.calls}, {"GetConfiguration", "TriggerMessage"}
        )
        kwh = sum(record.registers[-1] - record.registers[0] for record in cpms.records) / 1000
        self.assertEqual(report["sessions"], len(cpms.records))
        self.assertAlmostEqual(report["metered"]["total_cost"], 0.25 * kwh, delta=0.05)
        # With room for all, equal shares hold no car back, so the replay is the day as it was metered.
        self.assertAlmostEqual(report["planned"]["kwh"], kwh, delta=0.01 * kwh)
        self.assertAlmostEqual(report["planned"]["peak_kw"] / report["metered"]["peak_kw"], 1, delta=0.1)
