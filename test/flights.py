"""Small scenarios and whole flights in one process."""

from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import load_scenario
from budget_dmpc_ros.simulation.fleet import Fleet
from budget_dmpc_ros.simulation.run import fly


def scenario(starts, goals, **sections):
    """The minimal file. A start or goal is a position, or a mapping."""

    def pose(value):
        return value if isinstance(value, dict) else {"position": np.asarray(value, dtype=float).tolist()}

    agents = [
        {"name": f"sc{n + 1}", "start": pose(s), "goal": pose(g)}
        for n, (s, g) in enumerate(zip(starts, goals, strict=True))
    ]
    return {"agents": agents, **sections, "coupling": {"min_distance": 0.7, **sections.get("coupling", {})}}


HEAD_ON = scenario([[-1.2, 0, 0], [1.2, 0, 0]], [[1.2, 0, 0], [-1.2, 0, 0]])


def formation_of(source, *overrides):
    return Formation(load_scenario(source, overrides))


@dataclass
class Flight:
    summary: dict
    frames: list

    @property
    def states(self):
        return np.array([frame.states for frame in self.frames])

    @property
    def statuses(self):
        return [status for frame in self.frames for status in frame.statuses.values()]

    def check_arrived(self):
        assert self.summary["certified"], self.summary["failures"]
        assert self.summary["arrived"], self.summary["stuck"]
        return self


def flight(source, *overrides, prepare=None, each=None):
    """Fly a scenario. `prepare(fleet)` is called first, and `each(fleet, frame)` after every sample."""
    fleet, frames = Fleet(formation_of(source, *overrides)), []
    if prepare:
        prepare(fleet)

    def watch(frame, _):
        frames.append(frame)
        if each:
            each(fleet, frame)
        return frame.step > 3000

    return Flight(fly(fleet, None, watch), frames)


def problems_of(source, *overrides):
    """The local problems that the solver meets in a flight."""
    problems = []

    def record(fleet):
        for agent in fleet.agents:
            proposer = agent.negotiator.proposer
            proposer.solver = lambda problem, solver=proposer.solver: problems.append(problem) or solver(problem)

    flight(source, *overrides, prepare=record)
    return problems
