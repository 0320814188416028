"""An online auction: each car is offered the cheapest slots that earlier promises have left, at their cost and a margin.

No offer depends on the driver's own bid, so bidding the true value is best. wattbid takes the offer that leaves the
driver best off, keeps the promise, and shows it in every later view.

wattbid replay --knowledge exact --mechanism-command "python3 examples/python/posted_price.py"
"""

import math

from wattbid_mechanism import Json, Mechanism, Room, amps_at, hours_in, round_up, serve

#: Added to the cost of each kWh.
MARGIN = 0.02
#: Each bid gets an offer for these shares of its energy.
SHARES = (1.0, 0.5)
#: A promise is planned with this much more, since a real car starts late and draws a little less than it may.
RESERVE = 1.1


class PostedPrice(Mechanism):
    name = "python-auction"
    bids = "offers"

    def start(self, site: Json, seed: int) -> None:
        self.horizon_slots = min(12 * 3600 // site["slot_seconds"], 2016)

    def offers(self, view: Json, car: Json) -> list[Json]:
        end = view["slot_start"] + self.horizon_slots * self.site["slot_seconds"]
        by = min(car["request"]["departure"], end)
        slots = range(math.ceil((by - view["slot_start"]) / self.site["slot_seconds"]))
        most = {slot: self.room(view, slot).most(car) for slot in slots}
        offers = (self.offer(view, car, most, car["wanted_kwh"] * share, by) for share in SHARES)
        return [offer for offer in offers if offer["energy_kwh"] > 0]

    def offer(self, view: Json, car: Json, most: dict[int, float], wanted: float, by: float) -> Json:
        prices, amps = view["supply"]["price"], dict.fromkeys(most, 0.0)
        planned = cost = 0.0
        for slot in sorted(most, key=lambda slot: prices[slot]):
            kwh_per_amp = car["watts_per_amp"] * hours_in(self.site, view, slot, by) / 1000
            if kwh_per_amp > 0:
                amps[slot] = min(most[slot], round_up(car["rates"], (wanted * RESERVE - planned) / kwh_per_amp))
                planned += amps[slot] * kwh_per_amp
                cost += amps[slot] * kwh_per_amp * (max(prices[slot], 0) + MARGIN)
        energy = min(wanted, planned / RESERVE)
        schedule = [*amps.items(), (len(amps), 0.0)]
        return {"energy_kwh": energy, "by": by, "price": cost * energy / (planned or 1), "schedule": schedule}

    def plan(self, view: Json) -> list[Json]:
        """Each promise keeps its schedule. Cars that are owed nothing get what is left now, in order of arrival."""
        room, allocations = self.room(view, 0), []
        for car in sorted(view["cars"], key=lambda car: car["request"]["arrival"]):
            if car["owed_kwh"] > 0:
                allocations.append({"car": car["id"], "schedule": car["promise"]["schedule"]})
            elif car["best_effort"] and car["plugged"]:
                amps = room.most(car)
                room.take(car, amps)
                allocations.append({"car": car["id"], "schedule": [(0, amps), (self.next_promise(view), 0.0)]})
        return allocations

    def room(self, view: Json, slot: int) -> Room:
        """What the promises leave of a slot."""
        room = Room(self.circuits, view, slot)
        for car in view["cars"]:
            if car["owed_kwh"] > 0:
                room.take(car, amps_at(car["promise"]["schedule"], slot))
        return room

    def next_promise(self, view: Json) -> int:
        """The first slot in which a promise may need current that is free now."""
        schedules = (car["promise"]["schedule"] for car in view["cars"] if car["owed_kwh"] > 0)
        changes = (slot for schedule in schedules for slot, amps in schedule if slot > 0 and amps > 0)
        return min(changes, default=self.horizon_slots)


if __name__ == "__main__":
    serve(PostedPrice())
