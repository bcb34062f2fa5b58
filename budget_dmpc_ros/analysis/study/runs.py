"""The study's closed-loop runs, and the series that its tables and figures take from them."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from budget_dmpc_ros.certificate.packets import state_rows
from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.geometry.state import INPUT_SIZE, POSITION, full_distance
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.record.folder import create_folder
from budget_dmpc_ros.resources import share_dir
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import load_scenario
from budget_dmpc_ros.simulation.fleet import Fleet
from budget_dmpc_ros.simulation.run import fly

SEEDS = (3, 7, 11, 19, 23)
REJECTED_STEP = 2
_REJECT = f"faults.reject_solver_at=[{REJECTED_STEP}]"

# Each run is a bundled scenario, then its overrides.
RUNS = {
    "main_adaptive": ("main_adaptive",),
    "main_windowed": ("main_windowed",),
    "main_fixed": ("main_fixed",),
    "main_trajectory_only": ("main_adaptive", "controller.budget.rule=trajectory_only"),
    "main_slsqp": ("main_adaptive", "controller.solver.method=slsqp"),
    "boundary_adaptive": ("boundary_adaptive",),
    "boundary_fixed": ("boundary_fixed",),
    "rejected_adaptive": ("boundary_adaptive", _REJECT),
    "rejected_fixed": ("boundary_fixed", _REJECT),
    **{f"seed_{seed}": ("three_agents", f"seed={seed}") for seed in SEEDS},
    "six_agents": ("six_agents",),
}


@dataclass(frozen=True)
class StudyRun:
    """A run of T steps in which no packet was lost: `states` (T + 1, N, 13), and `plans` and `shifts` (T, N, ...)."""

    formation: Formation
    summary: dict[str, Any]
    frames: list[StepRecord]
    states: Array
    plans: Plan
    shifts: Array

    def reported(self, name: str) -> Array:
        """One field of every agent's status, (T, N)."""
        agents = range(self.formation.size)
        return np.array([[getattr(frame.statuses[agent], name) for agent in agents] for frame in self.frames])

    @property
    def offsets(self) -> Array:
        """Position errors, (T + 1, N, 3)."""
        return self.states[..., POSITION] - self.formation.goals[:, POSITION]

    @property
    def displacements(self) -> Array:
        """The full-state updates χ, (T, N)."""
        return full_distance(self.plans.states, self.shifts).max(axis=-1)


def fly_scenario(name: str, overrides: Iterable[str] = (), out: Path | None = None) -> StudyRun:
    """Fly the bundled scenario `name`, never a file of that name, and record it in `out` if that is given."""
    formation = Formation(load_scenario(share_dir() / "config" / f"{name}.yaml", overrides))
    fleet, frames, agents = Fleet(formation), list[StepRecord](), range(formation.size)
    summary = fly(fleet, create_folder(out, formation.scenario) if out else None, lambda frame, _: frames.append(frame))
    states, frames = np.array([frame.states for frame in frames]), frames[:-1]
    plans = Plan(
        np.array([[state_rows(frame.plans[agent].states) for agent in agents] for frame in frames]),
        np.array([[frame.plans[agent].inputs.reshape(-1, INPUT_SIZE) for agent in agents] for frame in frames]),
    )
    shifts = np.array([[state_rows(frame.shifts[agent].states) for agent in agents] for frame in frames])
    return StudyRun(formation, summary, frames, states, plans, shifts)


def fly_all(folder: Path) -> dict[str, StudyRun]:
    """Every run of the study, each recorded in a run folder of its name under `folder`."""
    return {name: fly_scenario(scenario, overrides, folder / name) for name, (scenario, *overrides) in RUNS.items()}
