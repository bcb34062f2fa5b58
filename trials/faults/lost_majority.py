"""Agents die where no majority is left to write them off. The living hold, and must evade what they can see."""

from typing import Any

import numpy as np

from budget_dmpc_ros.certificate.packets import EVADING, state_rows
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import load_scenario
from budget_dmpc_ros.simulation.fleet import Fleet
from trials.references.distances import closest_approach, pairwise_closest_approach
from trials.scenarios.files import ScenarioFile, agents_between, on_circle
from trials.scenarios.fleets import MIN_DISTANCE

SAFE_SHARE = 0.8  # of `min_distance`, that the living must keep
AFTERMATH = 7.0  # s that are flown after the deaths
NOISY_PLANT = {"model": "continuous", "noise": {"position": 0.001, "velocity": 0.001}}


def lost_majority_scenario(seed: int) -> ScenarioFile:
    """Return 2 to 6 agents. Half of them or more die, or one dies while the rest are cut off from each other."""
    random = np.random.default_rng([seed, 2])
    count = int(random.integers(2, 7))
    starts, goals = _convoy(random, count) if random.random() < 0.6 else _swap(random, count)
    agents = agents_between(starts, goals, first=0)
    names = [agent["name"] for agent in agents]
    time_of_death = float(random.uniform(0.4, 3.5))
    on_silence = str(random.choice(["brake", "coast"]))

    # In a convoy, the danger is a leader that brakes, or a last vehicle that coasts.
    most_dangerous = names[0] if on_silence == "brake" else names[-1]
    others = random.permutation([name for name in names if name != most_dangerous]).tolist()
    faults: dict[str, Any] = {}
    dying = [most_dangerous]
    if count > 2 and random.random() < 0.4:
        time_of_partition = max(time_of_death - float(random.uniform(0, 0.7)), 0.2)
        faults["partitions"] = [{"nodes": others[: count // 2], "time": time_of_partition}]
    else:
        dying += others[: (count - 1) // 2]
    faults["crashes"] = [{"node": name, "time": time_of_death} for name in dying]

    plant = NOISY_PLANT if seed % 3 == 0 else {}
    return {
        "seed": seed,
        "vehicle": {"planar": bool(random.random() < 0.4)},
        "world": {"mean_motion": float(random.choice([0.0, 0.012]))},
        "coupling": {"min_distance": MIN_DISTANCE},
        "controller": {"sample_time": float(random.choice([0.1, 0.14, 0.2]))},
        "plant": {"on_silence": on_silence, **plant},
        "faults": faults,
        "agents": agents,
    }


def _convoy(random: np.random.Generator, count: int) -> tuple[Array, Array]:
    """Return the starts and goals of vehicles that fly in single file, with the leader first."""
    heading = random.uniform(0, 2 * np.pi)
    ahead = np.array([np.cos(heading), np.sin(heading), 0.0])
    starts = -np.cumsum(random.uniform(0.8, 1.3, count))[:, None] * ahead
    starts[:, :2] += random.normal(0, 0.03, (count, 2))
    return starts, starts + random.uniform(4, 9) * ahead


def _swap(random: np.random.Generator, count: int) -> tuple[Array, Array]:
    """Return the starts and goals of vehicles that swap across a circle."""
    bearings = 2 * np.pi * (np.arange(count) + 0.4 * random.random(count)) / count
    starts = on_circle(random.uniform(2, 3.5), bearings)
    return starts, -starts


class LostMajorityFlight:
    """A `lost_majority_scenario`, flown until `AFTERMATH` after its deaths. Distances are in `min_distance`.

    Attributes:
        states: The true states, (agents, samples, 13).
        dead: The numbers of the agents that died.
        living: Those of the rest.
        last_step_alive: The last step in which the dead committed a plan.
    """

    def __init__(self, scenario: ScenarioFile) -> None:
        self.formation = Formation(load_scenario(scenario))
        crashes = scenario["faults"]["crashes"]
        steps = round((crashes[0]["time"] + AFTERMATH) / self.formation.sample_time)
        fleet = Fleet(self.formation)
        self._frames = [fleet.sample() for _ in range(steps)]
        self.states = np.stack([frame.states for frame in self._frames], axis=1)
        self.dead = [self.formation.names.index(crash["node"]) for crash in crashes]
        self.living = [agent for agent in range(self.formation.size) if agent not in self.dead]
        self.last_step_alive = max(frame.step for frame in self._frames if self.dead[0] in frame.plans)

    def evaded(self) -> bool:
        """Return whether any agent left its plan."""
        return any(status.condition == EVADING for frame in self._frames for status in frame.statuses.values())

    def path_if_held(self, agent: int, step: int) -> Array:
        """Return the positions, (samples, 3), that an agent would have flown had it kept to its plan of `step`."""
        plan = state_rows(self._frames[step].plans[agent].states)
        stages = np.minimum(np.arange(len(self._frames) - step), len(plan) - 1)
        return np.vstack([self.states[agent, :step, :3], plan[stages, :3]])

    def distance_to_dead(self, path: Array) -> float:
        """Return how close a `path`, (samples, 3), comes to any dead vehicle."""
        return float(closest_approach(self.states[self.dead, :, :3], path).min()) / MIN_DISTANCE

    def closest_to_dead(self) -> Array:
        """Return how close each living vehicle came to a dead one."""
        return np.array([self.distance_to_dead(self.states[agent, :, :3]) for agent in self.living])

    def closest_to_dead_if_held(self) -> Array:
        """Return how close each living vehicle would have come to a dead one, had it never left its plan."""
        paths = [self.path_if_held(agent, self.last_step_alive + 1) for agent in self.living]
        return np.array([self.distance_to_dead(path) for path in paths])

    def closest_among_living(self) -> float:
        """Return the least distance between two living vehicles, or infinity if only one lives."""
        return float(pairwise_closest_approach(self.states[self.living, :, :3]).min()) / MIN_DISTANCE
