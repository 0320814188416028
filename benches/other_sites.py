#!/usr/bin/env python3
"""Prints the tables of docs/benchmarks.md for three sites unlike Caltech, at equal service.

DATA holds a file for each site whose name begins with trondheim, mougins or dundee and ends in
.csv.gz, with the columns station, arrival, departure, energy and driver.
"""

import argparse
import calendar
import gzip
import json
import re
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path
from statistics import mean
from typing import Any

ROOT = Path(__file__).resolve().parent.parent

Figures = dict[str, Any]


@dataclass(frozen=True)
class Site:
    """One connection with no other limit. `stations` is a pattern for those that are kept."""

    name: str
    zone: str
    stations: str
    amps: int
    phases: int
    day_price: float
    night_price: float
    demand_charge: float
    months: tuple[str, ...]

    def write(self, data: Path, folder: Path) -> tuple[Path, Path]:
        """Its trace and its site file."""
        packed = next(data.glob(f"{self.name}*.csv.gz"), None)
        if packed is None:
            raise SystemExit(f"{data} has no file named like {self.name}*.csv.gz")
        header, *rows = gzip.decompress(packed.read_bytes()).decode().splitlines()
        rows = [row for row in rows if re.fullmatch(self.stations, row.split(",")[0])]
        trace, config = folder / f"{self.name}.csv", folder / f"{self.name}.toml"
        trace.write_text("\n".join([header, *rows]))
        config.write_text(f"""
[[site]]
id = "{self.name}"
timezone = "{self.zone}"
volts = 230
slot_minutes = 5
id_tags = "any"

[site.tariff]
price = {self.night_price}
demand_charge = {self.demand_charge}

[[site.tariff.season]]
bands = [{{ from = "06:00", to = "22:00", price = {self.day_price} }}]

[[site.circuit]]
id = "main"
amps = 5000

[[site.charger]]
id = {json.dumps(sorted({row.split(",")[0] for row in rows}))}
max_amps = {self.amps}
{'phases = "L1"' if self.phases == 1 else ""}
""")
        return trace, config


WINTER, SUMMER = ("2019-11", "2020-01"), ("2018-07", "2018-08")
SITES = [
    Site("trondheim", "Europe/Oslo", ".*", 32, 1, 0.12, 0.08, 9, WINTER),
    Site("mougins", "Europe/Paris", "(?!M1[34]).*", 16, 3, 0.18, 0.13, 8, WINTER),
    Site("dundee", "Europe/London", "DC.*-2", 72, 3, 0.15, 0.10, 10, SUMMER),
]


def compare(
    binary: str, files: tuple[Path, Path], month: str, *flags: str
) -> list[Figures]:
    days = calendar.monthrange(*map(int, month.split("-")))[1]
    line = [binary, "compare", str(files[0]), "--site", str(files[1]), *flags]
    line += ["--from", f"{month}-01", "--to", f"{month}-{days}"]
    line += ["--ideal", "--equal-service", "--no-hindsight", "--json"]
    output = subprocess.run(line, stdout=subprocess.PIPE, check=True)
    mechanisms: list[Figures] = json.loads(output.stdout)["mechanisms"]
    return mechanisms


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, metavar="DATA")
    parser.add_argument("--binary", default=str(ROOT / "target/release/wattbid"))
    parser.add_argument("--mechanism", default="adaptive")
    parser.add_argument("--knowledge", choices=["stated", "exact"], default="stated")
    args = parser.parse_args()
    flags = ["--mechanism", args.mechanism, "--knowledge", args.knowledge]
    row("month", "bill", "served", "over the best fixed cap", "over hindsight")
    print("|---" * 5 + "|")
    results = []
    with tempfile.TemporaryDirectory() as folder:
        for site in SITES:
            files = site.write(args.data, Path(folder))
            for month in site.months:
                [run] = compare(args.binary, files, month, *flags)
                bill, served = run["total_cost"], run["served"]
                ratios = bill / run["fixed_cap_cost"], bill / run["hindsight_cost"]
                results.append((served, *ratios))
                cells = f"{bill:.2f}", f"{served:.2%}", *(f"{r:.3f}" for r in ratios)
                row(f"{site.name.title()} {month}", *cells)
    served, *means = map(mean, zip(*results, strict=True))
    row("mean", "", f"{served:.2%}", *(f"{ratio:.3f}" for ratio in means))


if __name__ == "__main__":
    main()
