"""Runs the real binary on loopback. WATTBID_BINARY names it."""

import asyncio
import json
import os
import socket
import subprocess
import tempfile
import time
import unittest
import urllib.request
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

ROOT = Path(__file__).resolve().parents[2]
BINARY = os.environ.get("WATTBID_BINARY", str(ROOT / "target/debug/wattbid"))
TOKEN = "interop-suite-token-0123456789"
PATIENCE = 60.0


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


async def until(condition: Callable[[], object], what: str, patience: float = PATIENCE) -> None:
    deadline = time.monotonic() + patience
    while not condition():
        if time.monotonic() > deadline:
            raise AssertionError(f"timed out waiting until {what}")
        await asyncio.sleep(0.02)


class Case(unittest.IsolatedAsyncioTestCase):
    async def asyncSetUp(self) -> None:
        asyncio.get_running_loop().set_debug(False)


class Gateway:
    """One site whose chargers of 32 A share a circuit equally."""

    def __init__(self, chargers: list[str], amps: int = 32, site: str = "", charger: str = "") -> None:
        self._folder = tempfile.TemporaryDirectory()
        self._process: subprocess.Popen[bytes] | None = None
        ocpp, http = free_port(), free_port()
        self.url = f"ws://127.0.0.1:{ocpp}/ocpp"
        self._http = f"http://127.0.0.1:{http}"
        self._config = Path(self._folder.name, "wattbid.toml")
        entries = "".join(
            f'[[site.charger]]\nid = "{name}"\ncircuit = "main"\nmax_amps = 32\n{charger}\n' for name in chargers
        )
        self._config.write_text(
            f'[server]\nocpp = "127.0.0.1:{ocpp}"\nhttp = "127.0.0.1:{http}"\n'
            f'store = "sqlite://{self._folder.name}/wattbid.db"\n'
            '[[site]]\nid = "garage"\ntimezone = "Europe/Berlin"\nvolts = 230\nmechanism = "equal-share"\n'
            f'id_tags = "any"\ntariff = {{ price = 0.25 }}\n{site}\n'
            f'[[site.circuit]]\nid = "main"\namps = {amps}\n{entries}'
        )
        self._environment = {k: v for k, v in os.environ.items() if not k.startswith("WATTBID_")}
        self._environment["WATTBID_TOKEN"] = TOKEN

    async def __aenter__(self) -> Self:
        await self.start()
        return self

    async def __aexit__(self, failure: object, *_: object) -> None:
        self.kill()
        if failure:
            print(Path(self._folder.name, "log").read_text()[-4000:])
        self._folder.cleanup()

    async def start(self) -> None:
        self._spawn()
        await until(self._is_healthy, "the gateway is healthy")

    def kill(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()

    async def api(self, path: str, body: object = None, method: str | None = None) -> Any:
        return json.loads(await asyncio.to_thread(self._request, f"/api/v1{path}", body, method) or "null")

    async def reconfigure(self, old: str, new: str) -> None:
        self._config.write_text(self._config.read_text().replace(old, new))
        await self.api("/reload", method="POST")

    async def sessions(self) -> list[dict[str, Any]]:
        page = await self.api("/sessions")
        items = list(page["items"])
        while page["next"]:
            page = await self.api(f"/sessions?cursor={page['next']}")
            items += page["items"]
        return items

    async def command(self, *arguments: str) -> str:
        """Runs another command of the binary with the same configuration."""
        command = [BINARY, *arguments, "--config", str(self._config)]
        return await asyncio.to_thread(subprocess.check_output, command, env=self._environment, text=True)

    def _spawn(self) -> None:
        with Path(self._folder.name, "log").open("ab") as log:
            command = [BINARY, "serve", "--config", str(self._config)]
            self._process = subprocess.Popen(command, env=self._environment, stdout=log, stderr=log)

    def _is_healthy(self) -> bool:
        if self._process and self._process.poll() is not None:
            raise AssertionError(Path(self._folder.name, "log").read_text())
        try:
            self._request("/healthz", None)
        except OSError:
            return False
        return True

    def _request(self, path: str, body: object, method: str | None = None) -> bytes:
        headers = {"Authorization": f"Bearer {TOKEN}", "Content-Type": "application/json"}
        data = None if body is None else json.dumps(body).encode()
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        request = urllib.request.Request(self._http + path, data, headers, method=method)
        with opener.open(request, timeout=PATIENCE) as response:
            return bytes(response.read())
