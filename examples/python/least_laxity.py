"""Least laxity first: the car with the least time to spare gets the most current that fits, and so on.

wattbid replay --mechanism-command "python3 examples/python/least_laxity.py"
"""

from wattbid_mechanism import Json, Mechanism, Room, hours_in, round_up, serve


class LeastLaxity(Mechanism):
    name = "python-llf"

    def plan(self, view: Json) -> list[Json]:
        def priority(car: Json) -> tuple[bool, float]:
            hours_needed = car["wanted_kwh"] * 1000 / (car["rates"]["max_amps"] * car["watts_per_amp"])
            # A car that has had what was estimated for it may want more, but only after the others.
            return car["wanted_kwh"] <= 0, (car["request"]["departure"] - view["now"]) / 3600 - hours_needed

        room, allocations = Room(self.circuits, view), []
        for car in sorted((car for car in view["cars"] if car["plugged"]), key=priority):
            amps = room.most(car)
            if car["request"]["exact"]:
                finishing = car["wanted_kwh"] * 1000 / hours_in(self.site, view, 0) / car["watts_per_amp"]
                amps = min(amps, round_up(car["rates"], finishing))
            room.take(car, amps)
            allocations.append({"car": car["id"], "schedule": [(0, amps)]})
        return allocations


if __name__ == "__main__":
    serve(LeastLaxity())
