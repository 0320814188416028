"""The real binary on loopback, a charger that remembers its profiles, and headless Chromium."""

import base64
import json
import os
import re
import shutil
import subprocess
import tempfile
import threading
import time
import unittest
from collections.abc import Callable
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from pathlib import Path
from queue import Queue
from typing import Any, ClassVar
from urllib.parse import quote

from playwright.sync_api import Browser, Page, expect, sync_playwright
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect
from websockets.typing import Subprotocol

ROOT = Path(__file__).resolve().parents[2]
BINARY = os.environ.get("WATTBID_BINARY", str(ROOT / "target/debug/wattbid"))
TOKEN = "browser-suite-token-0123456789"
PATIENCE = 90.0
PHONE, DESKTOP = (360, 740), (1280, 800)


def until(condition: Callable[[], Any], what: str) -> Any:
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"timed out waiting until {what}")
        time.sleep(0.05)
    return result


class Program:
    """One run of the binary, in a folder of its own."""

    def __init__(self, *arguments: str, config: str = "") -> None:
        self._folder = tempfile.TemporaryDirectory()
        self.folder = Path(self._folder.name)
        (self.folder / "wattbid.toml").write_text(config)
        environment = {k: v for k, v in os.environ.items() if not k.startswith("WATTBID_")} | {"WATTBID_TOKEN": TOKEN}
        with (self.folder / "log").open("wb") as log:
            self.process = subprocess.Popen(
                [BINARY, *arguments], cwd=self.folder, env=environment, stdout=log, stderr=log
            )

    def printed(self, pattern: str) -> str:
        def search() -> re.Match[str] | None:
            ended = self.process.poll() is not None
            log = (self.folder / "log").read_text()
            found = re.search(pattern, log)
            if ended and not found:
                raise AssertionError(log)
            return found

        return str(until(search, f"it prints {pattern}")[1])

    def stop(self) -> None:
        self.process.terminate()
        self.process.wait()
        self._folder.cleanup()


class Charger:
    """OCPP 1.6 with one connector. It accepts every call."""

    def __init__(self, url: str, name: str, vendor: str = "test", password: str = "") -> None:
        self._open = ExitStack()
        login = {"Authorization": "Basic " + base64.b64encode(f"{name}:{password}".encode()).decode()}
        dial = connect(
            f"{url}/{quote(name, safe='')}",
            subprotocols=[Subprotocol("ocpp1.6")],
            additional_headers=login if password else None,
            proxy=None,
        )
        self._socket = self._open.enter_context(dial)
        self._answers: Queue[Any] = Queue()
        self._sent = 0
        self.transaction = 0
        self.calls: list[tuple[str, Any]] = []
        threading.Thread(target=self._listen, daemon=True).start()
        self.call("BootNotification", chargePointVendor=vendor, chargePointModel="by hand")
        until(lambda: "TxDefaultProfile" in str(self.calls), "the charger is set up")

    def call(self, action: str, **payload: object) -> Any:
        self._sent += 1
        self._socket.send(json.dumps([2, str(self._sent), action, payload]))
        return self._answers.get(timeout=PATIENCE)

    def start(self, tag: str, wh: int = 0, at: str = "") -> None:
        answer = self.call("StartTransaction", connectorId=1, idTag=tag, meterStart=wh, timestamp=at or now())
        self.transaction = answer["transactionId"]

    def meter(self, wh: int, watts: int) -> None:
        values = [{"value": str(wh)}, {"value": str(watts), "measurand": "Power.Active.Import", "unit": "W"}]
        sample = {"timestamp": now(), "sampledValue": values}
        self.call("MeterValues", connectorId=1, transactionId=self.transaction, meterValue=[sample])

    def stop(self, wh: int, at: str = "") -> None:
        self.call("StopTransaction", transactionId=self.transaction, meterStop=wh, timestamp=at or now())

    def asked(self, action: str) -> Any:
        """Waits for such a call, and takes it off the list."""
        call = until(lambda: next((call for call in self.calls if call[0] == action), None), f"it gets {action}")
        self.calls.remove(call)
        return call[1]

    def amps(self) -> float | None:
        """What the latest TxProfile allows half a minute from now."""
        for _, payload in reversed(self.calls):
            profile = payload.get("csChargingProfiles", {})
            if profile.get("chargingProfilePurpose") == "TxProfile":
                schedule = profile["chargingSchedule"]
                elapsed = time.time() + 30 - datetime.fromisoformat(schedule["startSchedule"]).timestamp()
                return float(
                    [p for p in schedule["chargingSchedulePeriod"] if p["startPeriod"] <= elapsed][-1]["limit"]
                )
        return None

    def close(self) -> None:
        self._open.close()

    def _listen(self) -> None:
        with suppress(ConnectionClosed):
            for text in self._socket:
                frame = json.loads(text)
                if frame[0] != 2:
                    self._answers.put(frame[2])
                    continue
                keys = [{"key": "ChargingScheduleMaxPeriods", "readonly": True, "value": "48"}]
                result = {"configurationKey": keys} if frame[2] == "GetConfiguration" else {"status": "Accepted"}
                self._socket.send(json.dumps([3, frame[1], result]))
                self.calls.append((frame[2], frame[3]))


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


class BrowserTest(unittest.TestCase):
    """Fails on any script error, and on anything that the content security policy had to block."""

    browser: ClassVar[Browser]

    @classmethod
    def setUpClass(cls) -> None:
        playwright = sync_playwright().start()
        cls.addClassCleanup(playwright.stop)
        cls.browser = playwright.chromium.launch(executable_path=shutil.which("chromium") or "chromium")
        cls.addClassCleanup(cls.browser.close)
        expect.set_options(timeout=PATIENCE * 1000)

    def run_program(self, *arguments: str, config: str = "") -> Program:
        program = Program(*arguments, config=config)
        self.addCleanup(program.stop)
        return program

    def serve(self, chargers: list[str], mechanism: str = "equal-share", keys: str = "") -> None:
        config = (
            '[server]\nocpp = "127.0.0.1:0"\nhttp = "127.0.0.1:0"\n'
            f'[[site]]\nid = "garage"\ntimezone = "Europe/Berlin"\nvolts = 230\nmechanism = "{mechanism}"\n'
            f'currency = "EUR"\nid_tags = "any"\ntariff = {{ price = 0.25 }}\n{keys}\n'
            '[[site.circuit]]\nid = "main"\namps = 32\n'
            f'[[site.charger]]\nid = {json.dumps(chargers)}\ncircuit = "main"\nmax_amps = 32\n'
        )
        program = self.run_program("serve", config=config)
        self.ocpp, self.http = program.printed(r"(ws://\S+/ocpp)/"), program.printed(r"(http://\S+)/\n")

    def charger(self, name: str, vendor: str = "test", password: str = "") -> Charger:
        charger = Charger(self.ocpp, name, vendor, password)
        self.addCleanup(charger.close)
        return charger

    def visitor(self, size: tuple[int, int] = PHONE, script: bool = True, language: str = "en-GB") -> Page:
        """A browser with no cookies."""
        context = self.browser.new_context(
            viewport={"width": size[0], "height": size[1]}, java_script_enabled=script, locale=language
        )
        context.set_default_timeout(PATIENCE * 1000)
        page = context.new_page()
        faults: list[str] = []
        page.on("pageerror", lambda error: faults.append(error.message))
        page.on("console", lambda m: faults.append(m.text) if "Content Security Policy" in m.text else None)
        page.on("dialog", lambda d: d.accept() if d.type == "confirm" else faults.append(d.message))
        self.addCleanup(lambda: self.assertEqual(faults, []))
        self.addCleanup(context.close)
        return page

    def operator(self, size: tuple[int, int] = DESKTOP, token: str = TOKEN) -> Page:
        page = self.visitor(size)
        page.goto(f"{self.http}/login?token={token}")
        return page

    def api(self, page: Page, path: str, body: object = None) -> Any:
        method, headers = "GET" if body is None else "POST", {"Authorization": f"Bearer {TOKEN}"}
        data = None if body is None else json.dumps(body)
        response = page.request.fetch(f"{self.http}/api/v1{path}", method=method, headers=headers, data=data)
        self.assertTrue(response.ok, response.text())
        return response.json()

    def look(self, page: Page, name: str) -> None:
        """Checks the page at both widths. With SCREENSHOTS set to a folder, it also saves pictures there."""
        before = page.viewport_size
        for width, height in [PHONE, DESKTOP]:
            page.set_viewport_size({"width": width, "height": height})
            self.assert_readable(page)
            expect(page.locator("img, body script")).to_have_count(0)
            if folder := os.environ.get("SCREENSHOTS"):
                page.screenshot(path=f"{folder}/{name}-{width}.png", full_page=True)
        if before:
            page.set_viewport_size(before)

    def assert_readable(self, page: Page) -> None:
        """Nothing sticks out sideways, there is one title, and every control has a name."""
        self.assertLessEqual(page.evaluate("document.documentElement.scrollWidth - innerWidth"), 0, page.url)
        expect(page.locator("h1")).to_have_count(1)
        nameless = """controls => controls
            .filter(c => !(c.labels?.length || c.ariaLabel || c.textContent.trim())).map(c => c.outerHTML)"""
        self.assertEqual(
            page.locator("a, button, textarea, input:not([type=hidden])").evaluate_all(nameless), [], page.url
        )
