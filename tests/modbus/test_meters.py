"""The real binary against pymodbus on loopback. WATTBID_BINARY names it."""

import asyncio
import json
import os
import socket
import tempfile
import unittest
import urllib.request
from pathlib import Path

from pymodbus.server import ModbusTcpServer

from devices import device, f32, i32, sunspec, sunspec_model

BINARY = os.environ.get("WATTBID_BINARY", str(Path(__file__).resolve().parents[2] / "target/debug/wattbid"))
TOKEN = "modbus-suite-token-0123456789"
SHOWN = "7.25 kW of import, L1 5.5 A, L2 10.0 A, L3 16.5 A"
AMPS = [5.5, 10.0, 16.5]
SCALED = {"AphA": 55, "AphB": 100, "AphC": 165, "A_SF": -1, "W": 725, "W_SF": 1}
FLOATS = {"AphA": 5.5, "AphB": 10, "AphC": 16.5, "W": 7250}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def floats(currents, power, watts=7250.0, order="big"):
    return {address: f32(value, order) for address, value in zip([*currents, power], [*AMPS, watts], strict=True)}


class Meters(unittest.IsolatedAsyncioTestCase):
    async def asyncSetUp(self):
        asyncio.get_running_loop().set_debug(False)
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.http, self.port, self.server, self.connections = free_port(), free_port(), None, 0
        self.addAsyncCleanup(self.switch_off)

    async def serve(self, *devices):
        def count(connected):
            self.connections += connected

        await self.switch_off()
        self.server = ModbusTcpServer(list(devices), address=("127.0.0.1", self.port), trace_connect=count)
        await self.server.serve_forever(background=True)

    async def switch_off(self):
        if self.server:
            await self.server.shutdown()
        self.server = None

    async def wattbid(self, tables, *arguments, **pipes):
        (self.folder / "wattbid.toml").write_text(
            f'[server]\nocpp = "127.0.0.1:0"\nhttp = "127.0.0.1:{self.http}"\n'
            '[[site]]\nid = "s"\ntimezone = "UTC"\nvolts = 230\ntariff = { price = 0.25 }\n'
            '[[site.circuit]]\nid = "main"\namps = 63\n[site.meter]\nsafe_kw = 30\nstale_seconds = 3\n'
            + "".join(f'[site.{name}]\naddress = "127.0.0.1:{self.port}"\n{keys}\n' for name, keys in tables.items())
        )
        environment = {k: v for k, v in os.environ.items() if not k.startswith("WATTBID_")} | {"WATTBID_TOKEN": TOKEN}
        return await asyncio.create_subprocess_exec(BINARY, *arguments, cwd=self.folder, env=environment, **pipes)

    async def assert_live(self, shown, works=True, **tables):
        pipes = {"stdout": asyncio.subprocess.PIPE, "stderr": asyncio.subprocess.STDOUT}
        process = await self.wattbid(tables, "check", "--live", **pipes)
        output = (await process.communicate())[0].decode()
        self.assertIn(shown, output)
        self.assertEqual(process.returncode == 0, works, output)

    async def await_site(self, building_kw, alerts):
        def state():
            headers = {"Authorization": f"Bearer {TOKEN}"}
            request = urllib.request.Request(f"http://127.0.0.1:{self.http}/api/v1/sites/s", headers=headers)
            try:
                with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as reply:
                    site = json.load(reply)
            except OSError:
                return None
            return round(site["slots"][0]["building_kw"]), {alert["kind"] for alert in site["alerts"]}

        for _ in range(600):
            if (found := await asyncio.to_thread(state)) == (building_kw, alerts):
                return
            await asyncio.sleep(0.1)
        self.fail(f"the site shows {found}")

    async def test_every_preset_reads_the_same_load(self):
        em24 = {
            12: i32(5500, "little"),
            14: i32(10_000, "little"),
            16: i32(16_500, "little"),
            40: i32(72_500, "little"),
        }
        presets = [
            ("eastron-sdm630", 4, floats([6, 8, 10], 52)),
            ("carlo-gavazzi-em24", 4, em24),
            ("janitza-umg96rm", 3, floats([19012, 19014, 19016], 19026)),
            ("janitza-b-series", 3, floats([19012, 19014, 19016], 19026)),
            ("janitza-umg604", 3, floats([1325, 1327, 1329], 1369)),
            ("schneider-iem3000", 3, floats([2999, 3001, 3003], 3059, watts=7.25)),
            ("shelly-pro-3em", 4, dict(sorted(floats([1022, 1042, 1062], 1013, order="little").items()))),
        ]
        await self.serve(*(device(unit, *preset[1:]) for unit, preset in enumerate(presets, 1)))
        for unit, (model, _, _) in enumerate(presets, 1):
            with self.subTest(model):
                await self.assert_live(SHOWN, modbus=f'model = "{model}"\nunit = {unit}')
        await self.assert_live("exception 2", works=False, modbus='model = "janitza-umg604"')
        await self.assert_live("word order", works=False, modbus='model = "eastron-sdm630"\nword_order = "low-first"')

    async def test_registers_of_another_meter_are_described_and_added(self):
        await self.serve(device(1, 3, {100: i32(8000), 102: i32(750), 110: [550, 1000, 1650]}))
        power = '[{ register = 100, type = "u32" }, { register = 102, type = "u32", scale = -1 }]'
        currents = ", ".join(f'{{ register = {at}, type = "u16", scale = 0.01 }}' for at in (110, 111, 112))
        await self.assert_live(SHOWN, modbus=f"function = 3\npower = {power}\ncurrents = [{currents}]")

    async def test_every_sunspec_meter_is_found_behind_other_models(self):
        general = {"AL1": 55, "AL2": 100, "AL3": 165, "A_SF": -1, "W": 725, "W_SF": 1}
        models = {n: SCALED for n in range(201, 205)} | {n: FLOATS for n in range(211, 215)} | {701: general}
        for (number, values), base in zip(models.items(), [40_000, 50_000, 0] * 3, strict=True):
            with self.subTest(number):
                await self.serve(sunspec(1, sunspec_model(120, {}), sunspec_model(number, values), base=base))
                phases = min(number % 10, 3) if number != 701 else 3
                await self.assert_live(", ".join(SHOWN.split(", ")[: phases + 1]) + "\n", modbus='model = "sunspec"')

    async def test_a_sunspec_inverter_and_its_meter_share_one_connection(self):
        meter = sunspec_model(203, SCALED | {"W": -725})
        for number, values in [(103, {"W": 4200, "W_SF": 0}), (113, {"W": 4200}), (701, {"W": 42, "W_SF": 2})]:
            await self.serve(sunspec(1, sunspec_model(number, values), meter))
            tables = {"modbus": 'model = "sunspec"\ninvert = true', "solar_modbus": 'model = "sunspec"'}
            for shown in (SHOWN, "solar output 4.20 kW"):
                self.connections = 0
                await self.assert_live(shown, **tables)
                self.assertEqual(self.connections, 1)

    async def test_a_sunspec_value_that_is_not_implemented_is_no_zero(self):
        for missing in ("AphB", "W_SF"):
            await self.serve(sunspec(1, sunspec_model(203, {k: v for k, v in SCALED.items() if k != missing})))
            await self.assert_live("not available", works=False, modbus='model = "sunspec"')
        await self.serve(sunspec(1, sunspec_model(103, {})))
        await self.assert_live("[1, 103] have none of a meter", works=False, modbus='model = "sunspec"')

    async def test_the_site_falls_to_its_safe_load_while_the_meter_is_off_or_in_error(self):
        working = floats([6, 8, 10], 52, watts=7000)
        await self.serve(device(1, 4, working))
        gateway = await self.wattbid({"modbus": 'model = "eastron-sdm630"'}, "serve", stdout=asyncio.subprocess.DEVNULL)
        self.addAsyncCleanup(gateway.wait)
        self.addCleanup(gateway.kill)
        await self.await_site(7, set())
        await self.switch_off()
        await self.await_site(30, {"feed_down", "site_meter_stale"})
        await self.serve(device(1, 3, working))
        await self.await_site(30, {"feed_unreadable", "site_meter_stale"})
        await self.serve(device(1, 4, working))
        await self.await_site(7, set())
