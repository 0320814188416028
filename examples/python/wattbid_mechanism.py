"""What a mechanism in Python needs to talk to `wattbid replay --mechanism-command`. It needs only Python 3.10 or later.

Subclass Mechanism, and pass an instance to serve(). Views and cars are dictionaries, as schemas/mechanism.json
describes them. Times are Unix seconds, and slots count from the present one, which is 0.
"""

import itertools
import json
import math
import sys
from typing import Any

Json = dict[str, Any]
#: Pairs of a slot and the amps from then on.
Steps = list[tuple[int, float]]
ROUNDING = 1e-6


class Mechanism:
    """Only `plan` must be written. The attributes are the reply to wattbid's first request."""

    name = "python"
    #: "open" for no promises, "offers" to be asked for offers, or "decide" to judge each bid.
    bids = "open"
    #: How many slots of prices and supply each view has.
    horizon_slots = 1
    learns = False
    auctions_each_slot = False

    def start(self, site: Json, seed: int) -> None:
        """Called once, before any other request."""

    def set_site(self, site: Json) -> None:
        """Called before `start`, and again whenever an outlet counts on other phases."""
        self.site, self.circuits = site, Circuits(site)

    def plan(self, view: Json) -> list[Json]:
        """One {"car": id, "schedule": steps} for each car that should charge."""
        raise NotImplementedError

    def offers(self, view: Json, car: Json) -> list[Json]:
        """Any number of {"energy_kwh": ..., "by": time, "price": ...}."""
        raise NotImplementedError

    def decide(self, view: Json, car: Json) -> Json:
        """{"outcome": "won", "offer": ...}, or an outcome of "lost" or "open"."""
        raise NotImplementedError

    def learn(self, visit: Json) -> None:
        """Called for each finished stay, if `learns` is true."""


def serve(mechanism: Mechanism) -> None:
    """Answers wattbid until it closes the input. Meanwhile print() goes to standard error."""
    replies, sys.stdout = sys.stdout, sys.stderr
    for line in sys.stdin:
        print(json.dumps(answer(mechanism, json.loads(line)), allow_nan=False), file=replies, flush=True)


def answer(mechanism: Mechanism, request: Json) -> Json:
    kind = request["type"]
    if site := request.get("view", request).get("site"):
        mechanism.set_site(site)
    if kind == "start":
        mechanism.start(request["site"], request["seed"])
        keys = ("name", "bids", "horizon_slots", "learns", "auctions_each_slot")
        return {key: getattr(mechanism, key) for key in keys}
    if kind == "plan":
        return {"allocations": mechanism.plan(request["view"])}
    if kind == "offers":
        return {"offers": mechanism.offers(request["view"], request["car"])}
    if kind == "decide":
        return mechanism.decide(request["view"], request["car"])
    mechanism.learn(request["visit"])
    return {}


def amps_at(schedule: Steps, slot: int) -> float:
    return next((amps for start, amps in reversed(schedule) if start <= slot), 0.0)


def round_down(rates: Json, amps: float) -> float:
    """The highest current that the charger can set, up to `amps`. It may be zero."""
    if rates["levels"]:
        return max((level for level in rates["levels"] if level <= amps + ROUNDING), default=0.0)
    amps = math.floor(min(amps, rates["max_amps"]) * 10 + ROUNDING) / 10
    return amps if amps >= rates["min_amps"] else 0.0


def round_up(rates: Json, amps: float) -> float:
    """The lowest current that the charger can set from `amps` on, or else its highest."""
    highest: float = rates["max_amps"]
    if amps <= 0:
        return 0.0
    if rates["levels"]:
        return min((level for level in rates["levels"] if level >= amps - ROUNDING), default=highest)
    return min(max(math.ceil(amps * 10 - ROUNDING) / 10, float(rates["min_amps"])), highest)


def hours_in(site: Json, view: Json, slot: int, until: float = math.inf) -> float:
    """How much of a slot is still to come, and lies before `until`."""
    start = view["slot_start"] + slot * site["slot_seconds"]
    seconds: float = min(start + site["slot_seconds"], until) - max(start, view["now"])
    return max(seconds, 0) / 3600


class Circuits:
    """A site's limits, arranged by outlet. Make a Room from it for each slot of each plan."""

    def __init__(self, site: Json) -> None:
        self.site = site
        #: By outlet: each limit that it loads, the direction of its current there, and the amps for each of its own.
        self.loads: list[list[tuple[int, complex, float]]] = [[] for _ in site["outlets"]]
        for index, limit in enumerate(site["limits"]):
            for load in limit["loads"]:
                weight = math.hypot(load["re"], load["im"])
                direction = complex(round(load["re"] / weight, 9), round(load["im"] / weight, 9))
                self.loads[load["outlet"]].append((index, direction, weight))


class Room:
    """What is left of every limit in one slot, by the same rule as wattbid's dispatch."""

    def __init__(self, circuits: Circuits, view: Json, slot: int = 0) -> None:
        self._loads, self._outlets, self._slot = circuits.loads, circuits.site["outlets"], slot
        kw, building = view["supply"]["capacity_kw"][slot], view["supply"]["building_amps"][slot]
        self._watts: float = math.inf if kw is None else kw * 1000
        self._limits = [limit["amps"] - limit["building_share"] * building for limit in circuits.site["limits"]]
        self._sums: list[dict[complex, float]] = [{} for _ in self._limits]
        self._feeding: dict[int, int] = {}
        for reserved in view["reserved"]:
            self._add(reserved["outlet"], amps_at(reserved["schedule"], slot))

    def most(self, car: Json) -> float:
        """The highest current that the car can be given."""
        outlet, feed = car["outlet"], self._outlets[car["outlet"]]["feed"]
        top = car["rates"]["max_amps"] if car["ceiling"] is None else amps_at(car["ceiling"], self._slot)
        more = min(top - car["floor_amps"], self._watts / self._outlets[outlet]["watts_per_amp"])
        if self._feeding.get(feed, outlet) != outlet:
            more = 0
        for limit, direction, weight in self._loads[outlet]:
            if sum(self._sums[limit].values()) + more * weight > self._limits[limit]:
                more = min(more, self._spare(limit, direction) / weight)
        return round_down(car["rates"], min(top, car["floor_amps"] + max(more, 0)))

    def take(self, car: Json, amps: float) -> None:
        """Counts the car at this current. Call it once for each car."""
        self._add(car["outlet"], amps - car["floor_amps"])

    def _add(self, outlet: int, amps: float) -> None:
        if amps <= 0:
            return
        self._watts -= amps * self._outlets[outlet]["watts_per_amp"]
        if self._outlets[outlet]["feed"] is not None:
            self._feeding[self._outlets[outlet]["feed"]] = outlet
        for limit, direction, weight in self._loads[outlet]:
            self._sums[limit][direction] = self._sums[limit].get(direction, 0) + amps * weight

    def _spare(self, limit: int, direction: complex) -> float:
        """Currents at an angle can partly cancel, and any car may stop. So every subset of them must fit."""
        sums, allowed = self._sums[limit], max(self._limits[limit], 0)
        others = [(0j, other * amps) for other, amps in sums.items() if other != direction]
        spare = math.inf
        for subset in itertools.product(*others):
            total = sum(subset) / direction + sums.get(direction, 0)
            spare = min(spare, math.sqrt(max(allowed**2 - total.imag**2, 0)) - total.real)
        return spare
