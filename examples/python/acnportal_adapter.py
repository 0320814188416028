"""Runs an unchanged acnportal algorithm as a wattbid mechanism. It needs `pip install -r requirements.txt`.

wattbid replay --ideal --knowledge exact --mechanism-command "python3 examples/python/acnportal_adapter.py llf"

For an algorithm of your own, name a function or class that makes it, as MODULE:NAME, or call
serve(Adapter(algorithm)) from your own script.
"""

import argparse
import cmath
import importlib
import math
import os
import sys
from datetime import datetime, timezone
from typing import Any

import numpy as np
from acnportal import algorithms
from acnportal.acnsim.interface import InfrastructureInfo, Interface, SessionInfo

from wattbid_mechanism import Json, Mechanism, amps_at, serve

BUILT_IN = {
    "llf": lambda: algorithms.SortedSchedulingAlgo(algorithms.least_laxity_first),
    "edf": lambda: algorithms.SortedSchedulingAlgo(algorithms.earliest_deadline_first),
    "fcfs": lambda: algorithms.SortedSchedulingAlgo(algorithms.first_come_first_served),
    "round-robin": lambda: algorithms.RoundRobin(algorithms.first_come_first_served),
}
#: ACN-Sim takes a car that lacks less than this for full.
FULL_KWH = 1e-3


class Infrastructure:
    """A site's limits in ACN-Sim's form: one phase angle for each station, and a real coefficient on each limit."""

    def __init__(self, site: Json) -> None:
        self.site = site
        phasors = np.zeros((len(site["limits"]), len(site["outlets"])), dtype=complex)
        for row, limit in zip(phasors, site["limits"]):
            for load in limit["loads"]:
                row[load["outlet"]] = complex(load["re"], load["im"])
        angles = np.array([cmath.phase(next((p for p in column if p), 1)) for column in phasors.T])
        turned = phasors * np.exp(-1j * angles)
        #: Sums of plain amps are safe on any wiring, and the only form that can hold a limit on power.
        self.plain = np.abs(phasors), np.zeros(len(angles))
        #: A three-phase station has no single angle.
        self.exact = (turned.real, np.degrees(angles)) if np.allclose(turned.imag, 0) else self.plain

    def info(self, view: Json) -> InfrastructureInfo:
        outlets, limits, supply = self.site["outlets"], self.site["limits"], view["supply"]
        kw = supply["capacity_kw"][0]
        matrix, angles = self.exact if kw is None else self.plain
        names = [f"{limit['circuit']} {'primary ' * limit['primary']}{limit['line']}" for limit in limits]
        amps = [limit["amps"] - limit["building_share"] * supply["building_amps"][0] for limit in limits]
        if kw is not None:
            matrix = np.vstack([matrix, [outlet["watts_per_amp"] / 1000 for outlet in outlets]])
            names, amps = [*names, "power"], [*amps, kw]
        reserved = np.zeros(len(outlets))
        for entry in view["reserved"]:
            reserved[entry["outlet"]] += amps_at(entry["schedule"], 0)
        # What a car knows of itself outranks its outlet's figures, and its floor is part of its own current.
        stations = list(outlets)
        for car in view["cars"]:
            stations[car["outlet"]] = car
            reserved[car["outlet"]] -= car["floor_amps"]
        rates = [station["rates"] for station in stations]
        return InfrastructureInfo(
            constraint_matrix=matrix,
            constraint_limits=np.maximum(amps - np.abs(matrix) @ np.maximum(reserved, 0), 0),
            phases=angles,
            voltages=np.array([station["watts_per_amp"] for station in stations]),
            constraint_ids=names,
            station_ids=[outlet["station"] for outlet in outlets],
            max_pilot=np.array([rate["max_amps"] for rate in rates]),
            min_pilot=np.array([rate["min_amps"] for rate in rates]),
            allowable_pilots=[np.array([0, *(rate["levels"] or [rate["max_amps"]])]) for rate in rates],
            is_continuous=np.array([not rate["levels"] for rate in rates]),
        )


class ViewInterface(Interface):
    """Answers an algorithm's questions from wattbid's latest view, where ACN-Sim would ask its simulator."""

    def __init__(self, site: Json) -> None:
        self._site, self._infrastructure = site, Infrastructure(site)
        self._view: Json = {}
        self._origin: float | None = None
        #: By session, the amps that it drew in the last slot, and its kWh when this slot began.
        self._drawn: dict[str, float] = {}
        self._meters: dict[str, float] = {}

    def update(self, view: Json) -> None:
        if view["site"]:
            self._infrastructure = Infrastructure(view["site"])
        if self._origin is None:
            self._origin = view["slot_start"]
        hours = (view["slot_start"] - self._view.get("slot_start", -math.inf)) / 3600
        self._view, self._info = view, self._infrastructure.info(view)
        self.cars = {str(car["id"]): car for car in view["cars"] if car["plugged"] and car["wanted_kwh"] > FULL_KWH}
        if hours > 0:
            self._drawn = {
                name: (car["delivered_kwh"] - self._meters.get(name, 0)) * 1000 / hours / car["watts_per_amp"]
                for name, car in self.cars.items()
            }
            self._meters = {name: car["delivered_kwh"] for name, car in self.cars.items()}

    def _period_of(self, time: float) -> int:
        return int((time - (self._origin or 0)) // self._site["slot_seconds"])

    @property
    def current_time(self) -> int:
        return self._period_of(self._view["now"])

    @property
    def current_datetime(self) -> datetime:
        return datetime.fromtimestamp(self._view["slot_start"], timezone.utc)

    @property
    def period(self) -> float:
        return float(self._site["slot_seconds"] / 60)

    @property
    def max_recompute_time(self) -> int:
        return 1

    @property
    def last_applied_pilot_signals(self) -> dict[str, float]:
        return {name: amps_at(car["running"], 0) for name, car in self.cars.items() if name in self._drawn}

    @property
    def last_actual_charging_rate(self) -> dict[str, float]:
        return {name: self._drawn.get(name, 0.0) for name in self.cars}

    def _active_sessions(self) -> list[SessionInfo]:
        def session(name: str, car: Json) -> SessionInfo:
            request, now = car["request"], self.current_time
            return SessionInfo(
                station_id=self._info.station_ids[car["outlet"]],
                session_id=name,
                requested_energy=request["energy_kwh"],
                energy_delivered=car["delivered_kwh"],
                arrival=min(self._period_of(request["arrival"]), now),
                # A car that stays longer than it said may leave at any moment.
                departure=max(self._period_of(request["departure"]), now + 1),
                current_time=now,
                max_rates=math.inf if car["ceiling"] is None else amps_at(car["ceiling"], 0),
            )

        return [session(name, car) for name, car in self.cars.items()]

    def _infrastructure_info(self) -> InfrastructureInfo:
        return self._info

    def is_feasible(
        self,
        load_currents: dict[str, list[float]],
        linear: bool = False,
        violation_tolerance: float | None = None,
        relative_tolerance: float | None = None,
    ) -> bool:
        info, slots = self._info, max(map(len, load_currents.values()), default=0)
        rates = np.array([load_currents.get(station, [0] * slots) for station in info.station_ids])
        phasors = info.constraint_matrix * np.exp(1j * np.radians(info.phases))
        currents = np.abs((np.abs(phasors) if linear else phasors) @ rates)
        slack = np.maximum(violation_tolerance or 1e-5, (relative_tolerance or 1e-7) * info.constraint_limits)
        return bool(np.all(currents.T <= info.constraint_limits + slack))

    def get_prices(self, length: int, start: int | None = None) -> Any:
        first = 0 if start is None else start - self.current_time
        prices = self._view["supply"]["price"]
        if first < 0 or first + length > len(prices):
            raise ValueError(f"prices are known for the next {len(prices)} periods: raise --horizon")
        return np.array(prices[first : first + length])

    def get_demand_charge(self, start: int | None = None) -> float:
        return float(sum(charge["price_per_kw"] for charge in self._view["demand_charges"]))

    def get_prev_peak(self) -> float:
        """In amps, as ACN-Sim gives it."""
        return float(self._view["peak_kw"] * 1000 / self._info.voltages[0])


class Adapter(Mechanism):
    def __init__(self, algorithm: Any, name: str = "acnportal", horizon_slots: int = 288) -> None:
        self.algorithm, self.name, self.horizon_slots = algorithm, name, horizon_slots

    def start(self, site: Json, seed: int) -> None:
        self.interface = ViewInterface(site)
        self.algorithm.register_interface(self.interface)

    def plan(self, view: Json) -> list[Json]:
        self.interface.update(view)
        if not self.interface.cars:
            return []
        schedules, allocations = self.algorithm.run(), []
        for car in self.interface.cars.values():
            amps = schedules.get(self.site["outlets"][car["outlet"]]["station"], [0])
            # A solver's zero may be a hair below it.
            steps = [(slot, max(float(current), 0.0)) for slot, current in enumerate(amps)]
            allocations.append({"car": car["id"], "schedule": steps})
        return allocations


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("algorithm", help=f"{', '.join(BUILT_IN)}, or MODULE:NAME")
    parser.add_argument("--horizon", type=int, help="how many periods of prices it may ask for (default: 288)")
    args = parser.parse_args()
    module, _, name = args.algorithm.rpartition(":")
    if module:
        sys.path.insert(0, os.getcwd())
        make, horizon = getattr(importlib.import_module(module), name), args.horizon or 288
    elif name in BUILT_IN:
        make, horizon = BUILT_IN[name], 1
    else:
        parser.error(f"{name} is not one of {', '.join(BUILT_IN)}, nor of the form MODULE:NAME")
    serve(Adapter(make(), f"acnportal-{name}"[:40], horizon))


if __name__ == "__main__":
    main()
