"""One agent dies in mid-flight. The others must keep clear of its vehicle, and arrive."""

from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.certificate.packets import EVADING
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import load_scenario
from budget_dmpc_ros.simulation.fleet import Fleet
from trials.references.distances import length, pairwise_closest_approach
from trials.scenarios.files import ScenarioFile, agents_between, on_circle
from trials.scenarios.fleets import MIN_DISTANCE, reconfiguration

ON_SILENCE = ("follow", "brake", "coast")
MAX_STEPS = 1500
SETTLING_HORIZONS = 3  # for which the living must all have arrived or be stuck, to end a flight


@dataclass(frozen=True)
class DeathOutcome:
    """What became of the living. Distances are in multiples of `min_distance`.

    Attributes:
        closest_to_dead: The least distance of a living vehicle from the dead one.
        closest_among_living: The least distance between two living vehicles.
        certified: Whether the living certified every step.
        evaded: Whether any of them left its plan, which costs its certificate.
        not_arrived: How many of them did not arrive.
        arrived_or_blocked: Whether each arrived, or else said that the dead vehicle is on its goal, as it is.
    """

    closest_to_dead: float
    closest_among_living: float
    certified: bool
    evaded: bool
    not_arrived: int
    arrived_or_blocked: bool


def death_scenario(seed: int, on_silence: str) -> ScenarioFile:
    """Return 6 to 12 agents, of which one dies in the first 6 s.

    Even seeds are reconfigurations, and odd ones swaps across a circle.
    """
    random = np.random.default_rng([seed, 1])
    is_swap = seed % 2 == 1
    count = int(random.integers(6, 13))
    scenario = _swap(seed, count) if is_swap else reconfiguration(seed, count)
    dying = scenario["agents"][random.integers(count)]["name"]
    time = float(random.uniform(0.5, 6.0 if is_swap else 4.0))
    return scenario | {"plant": {"on_silence": on_silence}, "faults": {"crashes": [{"node": dying, "time": time}]}}


def _swap(seed: int, count: int) -> ScenarioFile:
    random = np.random.default_rng(seed)
    bearings = 2 * np.pi * (np.arange(count) + 0.2 * random.random(count)) / count
    starts = on_circle(random.uniform(2.5, 3.5), bearings)
    return {"coupling": {"min_distance": MIN_DISTANCE}, "agents": agents_between(starts, -starts)}


def fly_death(scenario: ScenarioFile) -> DeathOutcome:
    """Fly a `death_scenario` until the living have settled, and judge it from the true paths."""
    formation = Formation(load_scenario(scenario))
    fleet = Fleet(formation)
    dead_name = scenario["faults"]["crashes"][0]["node"]
    dead = formation.names.index(dead_name)
    living = [agent for agent in range(formation.size) if agent != dead]

    closest = np.full((formation.size, formation.size), np.inf)
    certified = True
    evaded = False
    settled_steps = 0
    while settled_steps < SETTLING_HORIZONS * formation.problem.horizon and fleet.plant.step < MAX_STEPS:
        frame = fleet.sample()
        paths = formation.problem.true_constraints.paths(frame.states, fleet.plant.states)
        closest = np.minimum(closest, pairwise_closest_approach(paths))
        statuses = [frame.statuses[agent] for agent in living]
        certified &= all(status.certified for status in statuses)
        evaded |= any(status.condition == EVADING for status in statuses)
        is_settled = dead not in frame.statuses and all(status.arrived or status.stuck for status in statuses)
        settled_steps = settled_steps + 1 if is_settled else 0

    goals = np.array([scenario["agents"][agent]["goal"]["position"] for agent in living])
    goals_covered = length(goals - fleet.plant.states[dead, :3]) < 1.02 * MIN_DISTANCE
    return DeathOutcome(
        closest_to_dead=float(closest[dead].min()) / MIN_DISTANCE,
        closest_among_living=float(closest[np.ix_(living, living)].min()) / MIN_DISTANCE,
        certified=certified,
        evaded=evaded,
        not_arrived=sum(not status.arrived for status in statuses),
        arrived_or_blocked=all(
            status.arrived or (is_covered and dead_name in status.stuck)
            for status, is_covered in zip(statuses, goals_covered, strict=True)
        ),
    )
