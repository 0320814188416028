"""Runs one month of a Caltech trace in ACN-Sim, and prints its figures and CPU time as JSON."""

import argparse
import csv
import gzip
import json
import time
import warnings
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from acnportal import acnsim, algorithms
from acnportal.signals.tariffs import TimeOfUseTariff

SLOT_MINUTES = 5
VOLTS = 208
MAX_KW = 32 * VOLTS / 1000
ORDERS = {
    "llf": algorithms.least_laxity_first,
    "edf": algorithms.earliest_deadline_first,
    "fcfs": algorithms.first_come_first_served,
}


def arrivals(trace: Path, start: datetime) -> list[object]:
    """A plug-in event for each session that arrives in the month of `start`."""

    def slot(text: str) -> int:
        seconds = datetime.fromisoformat(text).timestamp() - start.timestamp()
        return int(seconds // (SLOT_MINUTES * 60))

    events: list[object] = []
    with gzip.open(trace, "rt", newline="") as file:
        for number, row in enumerate(csv.DictReader(file)):
            if row["arrival"].startswith(f"{start:%Y-%m}"):
                kwh = float(row["delivered_energy (kWh)"])
                arrival, departure = slot(row["arrival"]), slot(row["departure"])
                battery = acnsim.Battery(kwh, 0, MAX_KW)
                car = acnsim.EV(
                    arrival, departure, kwh, row["station_id"], str(number), battery
                )
                events.append(acnsim.PluginEvent(arrival, car))
    return events


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trace", type=Path, help="a gzipped CSV, as in fixtures/acn")
    parser.add_argument("--month", default="2019-09")
    parser.add_argument("--mechanism", choices=[*ORDERS, "uncontrolled"], default="llf")
    parser.add_argument("--transformer-kw", type=float, default=150)
    args = parser.parse_args()

    warnings.simplefilter("ignore")
    zone = ZoneInfo("America/Los_Angeles")
    start = datetime.fromisoformat(f"{args.month}-01").replace(tzinfo=zone)
    simulator = acnsim.Simulator(
        acnsim.sites.caltech_acn(
            basic_evse=True, voltage=VOLTS, transformer_cap=args.transformer_kw
        ),
        algorithms.SortedSchedulingAlgo(ORDERS[args.mechanism])
        if args.mechanism in ORDERS
        else algorithms.UncontrolledCharging(),
        acnsim.EventQueue(arrivals(args.trace, start)),
        start,
        period=SLOT_MINUTES,
        signals={"tariff": TimeOfUseTariff("sce_tou_ev_4_march_2019")},
        verbose=False,
    )
    # Only the simulation is timed: not the imports, the reading or the scoring.
    began = time.process_time()
    simulator.run()
    figures = {
        "cpu_seconds": time.process_time() - began,
        "kwh_delivered": acnsim.total_energy_delivered(simulator),
        "energy_cost": acnsim.energy_cost(simulator),
        "peak_kw": max(acnsim.aggregate_power(simulator)),
        "demand_charge": acnsim.demand_charge(simulator),
    }
    print(json.dumps({name: float(value) for name, value in figures.items()}))


if __name__ == "__main__":
    main()
