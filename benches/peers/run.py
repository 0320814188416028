"""Measures wattbid and its peers in one run, all on loopback, and prints each ratio with its target.

    cargo build --profile dist
    pip install -r benches/peers/requirements.txt
    python benches/peers/run.py [PART ...]

It needs Linux, and npm to install ocpp-rpc under target/.
"""

import argparse
import csv
import gzip
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from pathlib import Path
from statistics import median
from typing import Any

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
SEPTEMBER = ["--from", "2019-09-01", "--to", "2019-09-30"]
AS_ACN_SIM = ["--ideal", "--knowledge", "exact"]
TIMES = ["arrival", "departure", "estimated_departure"]
Figures = dict[str, Any]


@dataclass
class Run:
    """A command that has ended."""

    figures: Figures
    cpu_seconds: float
    resident_mb: list[float]


@dataclass
class Bench:
    wattbid: Path
    trace: Path
    seconds: int
    missed: int = 0

    def messages(self) -> None:
        """2,000 chargers sending MeterValues back to back."""
        size = ["--chargers", "2000"]
        results: dict[str, list[Figures]] = {"wattbid": [], "ocpp-rpc": []}
        # They take turns, so that a busy spell of the machine falls on both alike.
        for _ in range(3):
            results["wattbid"].append(self.load(*size))
            results["ocpp-rpc"].append(self.load_peer(ocpp_rpc(), *size))
        python = [sys.executable, str(HERE / "ocpp_server.py")]
        results["PyPI ocpp"] = [self.load_peer(python, *size)]
        for name, runs in results.items():
            for r in runs:
                print(
                    f"  {name:10} {r['cpu_us_per_message']:7.1f} µs a message"
                    f" {r['kb_per_charger']:6.1f} KB a charger"
                    f" {r['messages_per_second']:7.0f} messages/s, {r['errors']} errors"
                )
        self.at_most("errors", sum(r["errors"] for r in results["wattbid"]), 0)
        for what, key, target in [
            ("CPU a message", "cpu_us_per_message", 0.6),
            ("memory a charger", "kb_per_charger", 0.4),
        ]:
            ours, npm, pypi = (median(r[key] for r in rs) for rs in results.values())
            self.at_most(f"{what}, over ocpp-rpc's", ours / npm, target)
            print(f"  {what}, over PyPI ocpp's: {ours / pypi:.3f}")

    def pace(self) -> None:
        """5,000 charging cars at 100 sites, each reporting every 10 s."""
        size = ["--chargers", "5000", "--interval", "10"]
        seconds = max(self.seconds, 30)
        ours = self.load(*size, "--sites", "100", seconds=seconds)
        theirs = self.load_peer(ocpp_rpc(), *size, seconds=seconds)
        key = "cpu_us_per_message"
        print(f"  µs a message: wattbid {ours[key]:.0f}, ocpp-rpc {theirs[key]:.0f}")
        self.at_most("errors", ours["errors"], 0)
        self.at_most("CPU a message, over ocpp-rpc's", ours[key] / theirs[key], 1.0)

    def crowd(self) -> None:
        """15,000 chargers at 100 sites, each reporting every 10 s, and then a restart."""
        size = [
            "--chargers",
            "15000",
            "--sites",
            "100",
            "--interval",
            "10",
            "--restart",
        ]
        result = self.load(*size, seconds=max(self.seconds, 30))
        print(f"  {result['cpu_cores']:.2f} cores, {result['resident_mb']:.0f} MB")
        self.at_most("errors", result["errors"], 0)
        self.at_most("99th percentile, ms", result["p99_ms"], 50)
        self.at_most("seconds until all are back", result["reconnect_seconds"], 30)

    def proxy(self) -> None:
        """200 chargers reporting to ocpp-rpc every second, directly and through wattbid."""
        size = ["--chargers", "200", "--interval", "1"]
        with peer(ocpp_rpc()) as (url, _):
            direct, through = (
                self.load(*size, "--url", url),
                self.load(*size, "--upstream", url),
            )
        for key in ["p50_ms", "p99_ms"]:
            print(
                f"  {key}: {direct[key]:.2f} directly, {through[key]:.2f} through wattbid"
            )
        self.at_most("errors", through["errors"], 0)

    def replay(self) -> None:
        """Caltech's September 2019 under llf, against ACN-Sim."""
        month: list[str | Path] = [
            self.trace,
            "--site",
            "caltech",
            "--mechanism",
            "llf",
            *SEPTEMBER,
            *AS_ACN_SIM,
        ]
        theirs, direct, sockets = [], [], []
        # They take turns, so that a busy spell of the machine falls on all alike.
        for _ in range(5):
            theirs.append(run(sys.executable, HERE / "acnsim.py", self.trace).figures)
            direct += [self.play(*month, "--direct") for _ in range(10)]
            sockets.append(self.play(*month))
        acn_sim = median(figures["cpu_seconds"] for figures in theirs)
        fast, slow = (median(r.cpu_seconds for r in runs) for runs in (direct, sockets))
        print(
            f"  median CPU seconds: ACN-Sim {acn_sim:.2f},"
            f" WebSockets {slow:.2f}, --direct {fast:.3f}"
        )
        for key in ["kwh_delivered", "energy_cost", "peak_kw"]:
            apart = abs(direct[0].figures[key] / theirs[0][key] - 1)
            self.at_most(f"{key}, % apart", apart * 100, 1)
        self.at_least("--direct, times as fast", acn_sim / fast, 100)
        self.at_least("WebSockets, times as fast", acn_sim / slow, 1)

    def growth(self) -> None:
        """Ten times the chargers, months or sites, over one time."""
        for mechanism in ["llf", "adaptive"]:
            base = self.copies(mechanism, garages=1, months=1)
            for what, garages, months in [("chargers", 10, 1), ("months", 1, 10)]:
                grown = self.copies(mechanism, garages, months)
                name = f"{mechanism}, ten times the {what}"
                self.at_most(f"{name}: CPU", grown.cpu_seconds / base.cpu_seconds, 12)
                self.at_most(
                    f"{name}: memory",
                    max(grown.resident_mb) / max(base.resident_mb),
                    12,
                )
        small, large = (
            self.load(
                "--sites", str(sites), "--chargers", str(sites * 100), "--interval", "1"
            )
            for sites in (5, 50)
        )
        self.at_most(
            "ten times the sites: CPU", large["cpu_cores"] / small["cpu_cores"], 12
        )
        self.at_most(
            "ten times the sites: memory",
            large["resident_mb"] / small["resident_mb"],
            12,
        )

    def year(self) -> None:
        """Resident memory while adaptive runs for 385 days."""
        resident = self.copies("adaptive", garages=1, months=11).resident_mb
        quarters = [
            resident[(len(resident) - 1) * percent // 100]
            for percent in (25, 50, 75, 98)
        ]
        print("  MB after each quarter:", ", ".join(f"{mb:.1f}" for mb in quarters))

    def large(self) -> None:
        """One day of a trace that has 2 million rows."""
        with tempfile.TemporaryDirectory() as folder:
            trace = Path(folder, "trace.csv")
            with trace.open("w") as file:
                file.write("station,arrival,departure,energy_kwh\n")
                for day in range(2000):
                    on = date(2019, 1, 1) + timedelta(days=day)
                    file.writelines(
                        f"S{n:03},{on} 08:{n % 60:02},{on} 17:{n % 60:02},{n % 40 + 1}.25\n"
                        for n in range(1000)
                    )
            one_day = ["--from", "2021-09-01", "--to", "2021-09-01", "--direct"]
            site = ["--site", "auto", "--timezone", "UTC", "--mechanism", "llf"]
            resident = self.play(trace, *one_day, *site).resident_mb
            print(f"  the file has {trace.stat().st_size / 1e6:.0f} MB")
        self.at_most("peak memory, MB", max(resident), 300)

    def copies(self, mechanism: str, garages: int, months: int) -> Run:
        """Replays September side by side at one site, and again every five weeks."""
        with gzip.open(self.trace, "rt", newline="") as file:
            rows = [
                row
                for row in csv.DictReader(file)
                if row["arrival"].startswith("2019-09")
            ]
        stations = [
            f"{s}-{g}"
            for s in sorted({r["station_id"] for r in rows})
            for g in range(garages)
        ]
        with tempfile.TemporaryDirectory() as folder:
            trace, site = Path(folder, "trace.csv"), Path(folder, "site.toml")
            site.write_text(site_file(stations, amps=200 * garages))
            with trace.open("w", newline="") as file:
                writer = csv.DictWriter(file, rows[0].keys())
                writer.writeheader()
                for month in range(months):
                    writer.writerows(
                        copy(r, g, month) for r in rows for g in range(garages)
                    )
            return self.play(
                trace, "--site", site, "--mechanism", mechanism, *AS_ACN_SIM, "--direct"
            )

    def load(self, *flags: str, seconds: int | None = None) -> Figures:
        length = str(seconds or self.seconds)
        return run(self.wattbid, "bench", "--json", "--seconds", length, *flags).figures

    def load_peer(
        self, command: list[str], *flags: str, seconds: int | None = None
    ) -> Figures:
        with peer(command) as (url, pid):
            return self.load(*flags, "--url", url, "--pid", pid, seconds=seconds)

    def play(self, *flags: str | Path) -> Run:
        return run(self.wattbid, "replay", "--json", *flags)

    def at_most(self, what: str, value: float, target: float) -> None:
        self.judge(f"{what}: {value:.3g} (at most {target})", value <= target)

    def at_least(self, what: str, value: float, target: float) -> None:
        self.judge(f"{what}: {value:.3g} (at least {target})", value >= target)

    def judge(self, line: str, met: bool) -> None:
        print(f"  {line}{'' if met else '  MISSED'}", flush=True)
        self.missed += not met


def run(*command: str | Path) -> Run:
    """Runs a command that prints JSON, and samples its memory."""
    with tempfile.TemporaryFile() as output:
        resident = []
        child = subprocess.Popen(command, stdout=output)
        while not (ended := os.wait4(child.pid, os.WNOHANG))[0]:
            pages = int(Path(f"/proc/{child.pid}/statm").read_text().split()[1])
            resident.append(pages * os.sysconf("SC_PAGE_SIZE") / 2**20)
            time.sleep(0.01)
        child.returncode = os.waitstatus_to_exitcode(ended[1])
        if child.returncode:
            raise subprocess.CalledProcessError(child.returncode, command)
        output.seek(0)
        cpu = ended[2].ru_utime + ended[2].ru_stime
        return Run(json.load(output), cpu, resident)


@contextmanager
def peer(command: list[str]) -> Iterator[tuple[str, str]]:
    """Gives a peer's URL and process id."""
    environment = os.environ | {"NODE_PATH": str(ROOT / "target/peers/node_modules")}
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment) as server:
        assert server.stdout is not None
        try:
            yield f"ws://127.0.0.1:{int(server.stdout.readline())}", str(server.pid)
        finally:
            server.kill()


def ocpp_rpc() -> list[str]:
    folder = ROOT / "target/peers"
    if not (folder / "node_modules/ocpp-rpc").exists():
        subprocess.run(
            ["npm", "install", "-s", "--prefix", folder, "ocpp-rpc@2.2.1"], check=True
        )
    return ["node", str(HERE / "ocpp_rpc_server.cjs")]


def copy(row: dict[str, str], garage: int, month: int) -> dict[str, str]:
    """Each garage is a few minutes behind the one before, so that their events do not coincide."""
    shift = timedelta(weeks=5 * month, minutes=7 * garage)
    times = {
        key: str(datetime.fromisoformat(row[key]) + shift)
        for key in TIMES
        if key in row
    }
    names = {"station_id": f"{row['station_id']}-{garage}"}
    if "session_id" in row:
        names["session_id"] = f"{row['session_id']}-{garage}-{month}"
    return row | times | names


def site_file(stations: list[str], amps: int) -> str:
    head = (
        '[[site]]\nid = "copies"\ntimezone = "America/Los_Angeles"\nvolts = 208\nslot_minutes = 5\n'
        "tariff = { price = 0.15, demand_charge = 15 }\n"
        f'[[site.circuit]]\nid = "main"\namps = {amps}\n'
    )
    charger = (
        '[[site.charger]]\nid = "{}"\ncircuit = "main"\nmax_amps = 32\nphases = 1\n'
    )
    return head + "".join(charger.format(station) for station in stations)


def main() -> None:
    parts = ["messages", "pace", "crowd", "proxy", "replay", "growth", "year", "large"]
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}"
    )
    parser.add_argument("--wattbid", type=Path, default=ROOT / "target/dist/wattbid")
    parser.add_argument(
        "--trace", type=Path, default=next(ROOT.glob("fixtures/acn/*.csv.gz"))
    )
    parser.add_argument(
        "--seconds", type=int, default=10, help="how long each load is measured"
    )
    args = parser.parse_args()
    if unknown := set(args.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()!r}")
    bench = Bench(args.wattbid.resolve(), args.trace, args.seconds)
    for name in args.parts or parts:
        part: Callable[[], None] = getattr(bench, name)
        print(f"{name}: {part.__doc__}", flush=True)
        part()
    sys.exit(f"{bench.missed} targets missed" if bench.missed else 0)


if __name__ == "__main__":
    main()
