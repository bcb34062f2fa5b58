"""How soon a crowd arrives, under separating hyperplanes (`directional`) and under one ball (`regrowing`).

A crowd has arrived once all its agents stay within 0.1 m of their goals.
"""

import functools
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.tools.parallel import parallel_map
from benchmarks.tools.tables import print_table
from benchmarks.tools.targets import Target, all_of, at_most
from budget_dmpc_ros import load_scenario, simulate
from budget_dmpc_ros.geometry.state import POSITION
from trials.references.distances import length
from trials.scenarios.crowds import CROWD_CASES, crowded_circle, crowded_room
from trials.scenarios.files import ScenarioFile

ARRIVAL_DISTANCE = 0.1  # m


@dataclass(frozen=True)
class Crowd:
    """A scenario, and the seconds within which it must arrive under `directional`."""

    name: str
    scenario: Path | ScenarioFile
    deadline: float


@dataclass(frozen=True)
class Outcome:
    """When a crowd arrived, in seconds or infinity, and its agents' mean Δv in m/s."""

    arrival_time: float
    mean_delta_v: float
    certified: bool


def _fly(crowd: Crowd, rule: str) -> Outcome:
    run = simulate(load_scenario(crowd.scenario, [f"controller.budget.rule={rule}"]))
    goals = np.array([agent.goal.position for agent in run.scenario.agents if agent.goal])
    furthest_from_goal = length(run.states[..., POSITION] - goals).max(axis=1)
    arrival_step = np.flatnonzero(furthest_from_goal > ARRIVAL_DISTANCE)[-1] + 1
    arrival_time = float(run.times[arrival_step]) if arrival_step < len(run.times) else math.inf
    return Outcome(arrival_time, run.summary["mean_delta_v"], run.certified)


def run(quick: bool) -> list[Target]:
    """Fly four kinds of crowd, the last in five seeds."""
    crowds = [Crowd("cube8", CROWD_CASES["cube8"], 3.5)]
    if not quick:
        crowds.append(Crowd("random20", CROWD_CASES["random20"], 4.0))
        crowds.append(Crowd("20 across a circle", crowded_circle(), 12.0))
        crowds += [Crowd(f"60 in the room, seed {seed}", crowded_room(seed), 7.0) for seed in range(5)]
    with_planes = parallel_map(functools.partial(_fly, rule="directional"), crowds)
    with_ball = parallel_map(functools.partial(_fly, rule="regrowing"), crowds)

    rows = []
    targets = [all_of("certified at every step", (outcome.certified for outcome in with_planes + with_ball))]
    for crowd, planes, ball in zip(crowds, with_planes, with_ball, strict=True):
        rows.append((crowd.name, planes.arrival_time, planes.mean_delta_v, ball.arrival_time, ball.mean_delta_v))
        targets.append(at_most(crowd.name, planes.arrival_time, crowd.deadline, " s"))
    print_table("Crowds", ("Case", "Hyperplanes, s", "Hyperplanes, m/s", "Ball, s", "Ball, m/s"), rows)
    return targets
