"""Whether a sound vehicle rides out a gust: it must keep its thrust, reach its goal, and miss the wall behind that.

A hit counts against the controller only if a reference vehicle, which brakes soon after the gust begins, avoids it.
"""

import dataclasses
import math
from dataclasses import dataclass

from benchmarks.tools.tables import print_table
from benchmarks.tools.targets import Target, all_of
from budget_dmpc_ros import simulate
from budget_dmpc_ros.geometry.state import POSITION, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array
from trials.faults.gusts import GOAL, PARKED_DISTANCE, PARKED_SPEED, gust_scenario, wall_clearance
from trials.scenarios.files import ScenarioFile

REACTION_SAMPLES = 3  # after a gust begins, at which the reference vehicle starts to brake


@dataclass(frozen=True)
class Outcome:
    """How one flight ended.

    Attributes:
        is_permanent: Whether the gust never stops.
        thrust_cut: Whether the fault detector cut the thrust.
        final_speed: In m/s.
        final_error: The distance from the goal, in metres.
        clearance: The least gap between the hull and the wall, in metres.
        braked_clearance: That of the reference vehicle.
    """

    is_permanent: bool
    thrust_cut: bool
    final_speed: float
    final_error: float
    clearance: float
    braked_clearance: float

    @property
    def hit_wall(self) -> bool:
        return self.clearance < 0

    @property
    def hit_wall_needlessly(self) -> bool:
        return self.hit_wall and self.braked_clearance >= 0

    @property
    def is_adrift(self) -> bool:
        """Whether its thrust was cut, or it is not parked. One that hit the wall is excused: it may be behind it."""
        is_parked = self.final_speed <= PARKED_SPEED and self.final_error <= PARKED_DISTANCE
        return self.thrust_cut or not (is_parked or self.hit_wall)


def _furthest_x_if_braked(scenario: ScenarioFile, states: Array) -> float:
    """Return how far the reference vehicle gets. It flies the `states` at first, then brakes with all its thrust."""
    gust = scenario["faults"]["vehicle"][0]
    sample_time = scenario["controller"]["sample_time"]
    step = round(gust["time"] / sample_time) + REACTION_SAMPLES
    thrust = scenario["vehicle"]["max_acceleration"] / (1 + scenario["plant"]["mass_error"])
    speed = max(states[step, VELOCITY][0], 0.0)

    gust_time_left = max(gust.get("duration", math.inf) - REACTION_SAMPLES * sample_time, 0.0)
    deceleration_in_gust = thrust - gust["acceleration"][0]
    speed_after_gust = max(speed - deceleration_in_gust * gust_time_left, 0.0)
    distance_in_gust = (speed**2 - speed_after_gust**2) / (2 * deceleration_in_gust)
    distance_after_gust = speed_after_gust**2 / (2 * thrust)
    stop = states[step, 0] + distance_in_gust + distance_after_gust
    return float(max(stop, states[: step + 1, 0].max()))


def _fly(seed: int) -> Outcome:
    scenario = gust_scenario(seed)
    run = simulate(scenario)
    states = run.states[:, 0]
    return Outcome(
        is_permanent="duration" not in scenario["faults"]["vehicle"][0],
        thrust_cut=any("thrust is cut" in alarm for alarm in run.summary["alarms"]),
        final_speed=math.hypot(*states[-1, VELOCITY]),
        final_error=math.dist(states[-1, POSITION], GOAL),
        clearance=wall_clearance(scenario, states[:, 0]),
        braked_clearance=wall_clearance(scenario, _furthest_x_if_braked(scenario, states)),
    )


def run(quick: bool) -> list[Target]:
    """Fly 200 seeds."""
    outcomes = [_fly(seed) for seed in range(2 if quick else 200)]

    rows = []
    for duration, is_permanent in (("0.4 to 8 s", False), ("For good", True)):
        group = [outcome for outcome in outcomes if outcome.is_permanent == is_permanent]
        cut = sum(outcome.thrust_cut for outcome in group)
        adrift = sum(outcome.is_adrift for outcome in group)
        hits = sum(outcome.hit_wall for outcome in group)
        needless_hits = sum(outcome.hit_wall_needlessly for outcome in group)
        rows.append((duration, len(group), cut, adrift, hits, needless_hits))
    print_table("Gusts", ("Duration", "Flights", "Cut", "Adrift", "Hit the wall", "Though braking would not"), rows)

    shortfalls = [
        (seed, *dataclasses.astuple(outcome))
        for seed, outcome in enumerate(outcomes)
        if outcome.is_adrift or outcome.hit_wall
    ]
    if shortfalls:
        fields = [field.name for field in dataclasses.fields(Outcome)]
        print_table("Flights that fell short", ("Seed", *fields), shortfalls)
    return [
        all_of("at rest at its goal, with its thrust on", (not outcome.is_adrift for outcome in outcomes)),
        all_of("clear of a wall that braking would avoid", (not outcome.hit_wall_needlessly for outcome in outcomes)),
    ]
