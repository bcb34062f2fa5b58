"""How well agents evade dead vehicles when no majority is left, and how often they evade for nothing.

Each flight is compared with two that were not flown: holding the committed plan, and braking with all thrust as soon
as a dead vehicle is seen to leave its plan.
"""

from dataclasses import dataclass

import numpy as np

from benchmarks.tools.parallel import parallel_map
from benchmarks.tools.tables import SPREAD_COLUMNS, print_table, spread
from benchmarks.tools.targets import Target, all_of, at_most
from budget_dmpc_ros.certificate.packets import EVADING
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import load_scenario
from budget_dmpc_ros.simulation.fleet import Fleet
from trials.faults.lost_majority import AFTERMATH, SAFE_SHARE, LostMajorityFlight, lost_majority_scenario
from trials.references.distances import length


@dataclass(frozen=True)
class Outcome:
    """One flight with deaths. Distances are in multiples of `min_distance`.

    Attributes:
        as_flown: The least distance of each living vehicle from any dead one.
        if_braked: What that would have been, had the vehicle braked.
        if_held: What that would have been, had the vehicle held its plan.
        among_living: The least distance between two living vehicles.
        evaded: Whether any agent left its plan.
    """

    as_flown: Array
    if_braked: Array
    if_held: Array
    among_living: float
    evaded: bool

    def is_as_safe_as_braking(self) -> bool:
        """Return whether each living vehicle kept its distance if braking would have."""
        braking_suffices = self.if_braked >= SAFE_SHARE
        return bool((self.as_flown[braking_suffices] >= SAFE_SHARE).all())


def _fly(seed: int) -> Outcome:
    flight = LostMajorityFlight(lost_majority_scenario(seed))
    step = _first_step_off_plan(flight)
    braked_paths = [_path_if_braked(flight, agent, step) for agent in flight.living]
    return Outcome(
        as_flown=flight.closest_to_dead(),
        if_braked=np.array([flight.distance_to_dead(path) for path in braked_paths]),
        if_held=flight.closest_to_dead_if_held(),
        among_living=flight.closest_among_living(),
        evaded=flight.evaded(),
    )


def _first_step_off_plan(flight: LostMajorityFlight) -> int:
    """Return the first step in which a dead vehicle is further from its plan than the margin, or else the last."""
    plans = np.array([flight.path_if_held(agent, flight.last_step_alive) for agent in flight.dead])
    deviations = length(flight.states[flight.dead, :, POSITION] - plans).max(axis=0)
    steps_off_plan = np.flatnonzero(deviations > flight.formation.problem.coupling.separation.margin)
    return int(min(steps_off_plan, default=len(deviations) - 1))


def _path_if_braked(flight: LostMajorityFlight, agent: int, step: int) -> Array:
    """Return the positions, (samples, 3), of a vehicle that flies as it did up to `step`, and then brakes."""
    vehicle = flight.formation.vehicles[agent]
    states = flight.states[agent].copy()
    for later in range(step + 1, len(states)):
        state = states[later - 1]
        command = vehicle.actuator.saturate(vehicle.dynamics.stopping_input(state), state[ATTITUDE])
        states[later] = vehicle.dynamics.step(state, command)
    return states[:, POSITION]


def _evades_needlessly(seed: int) -> bool:
    """Return whether an agent evades in one seed's scenario if nobody dies, and a minority is only cut off."""
    scenario = lost_majority_scenario(seed)
    names = [agent["name"] for agent in scenario["agents"]]
    minority_size = max((len(names) - 1) // 2, 1)
    minority = np.random.default_rng(seed).permutation(names)[:minority_size].tolist()
    time = scenario["faults"]["crashes"][0]["time"]
    packet_loss = 0.15 if seed % 2 else 0.0
    scenario["faults"] = {"partitions": [{"nodes": minority, "time": time}], "packet_loss": packet_loss}
    formation = Formation(load_scenario(scenario))
    fleet = Fleet(formation)
    for _ in range(round((time + AFTERMATH) / formation.sample_time)):
        if any(status.condition == EVADING for status in fleet.sample().statuses.values()):
            return True
    return False


def run(quick: bool) -> list[Target]:
    """Fly 200 fleets of 2 to 6 agents with deaths, and 100 with only a partition."""
    outcomes = parallel_map(_fly, range(4 if quick else 200))
    closest = {
        "Its committed plan": [float(outcome.if_held.min()) for outcome in outcomes],
        "Braking at first sight": [float(outcome.if_braked.min()) for outcome in outcomes],
        "As flown": [float(outcome.as_flown.min()) for outcome in outcomes],
    }
    rows = []
    for label, distances in closest.items():
        too_close = sum(distance < SAFE_SHARE for distance in distances)
        rows.append((label, *spread(distances), too_close))
    header = ("Flying", *SPREAD_COLUMNS, f"Flights within {SAFE_SHARE}")
    print_table("Closest approach to a dead vehicle, in min_distance", header, rows)
    print(f"An agent evaded in {sum(outcome.evaded for outcome in outcomes)} flights.\n")

    needless = parallel_map(_evades_needlessly, range(2 if quick else 100))
    kept_from_dead = [outcome.is_as_safe_as_braking() for outcome in outcomes]
    kept_apart = [outcome.among_living >= SAFE_SHARE for outcome in outcomes]
    return [
        at_most("partitions without a death in which an agent evades", 100 * sum(needless) / len(needless), 2, "%"),
        all_of(f"the living keep {SAFE_SHARE} wherever braking would have", kept_from_dead),
        all_of(f"the living keep {SAFE_SHARE} from each other", kept_apart),
    ]
