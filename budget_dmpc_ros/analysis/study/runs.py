"""The study's closed-loop runs, and the series that its tables and figures take from them."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.geometry.state import INPUT_SIZE, POSITION, STATE_SIZE, full_distance
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.record.folder import create_folder
from budget_dmpc_ros.resources import share_dir
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import load_scenario
from budget_dmpc_ros.simulation.fleet import Fleet
from budget_dmpc_ros.simulation.run import fly

SEEDS = (3, 7, 11, 19, 23)
REJECTED_STEP = 2  # at which the solver's answer is thrown away, to test the fallback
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
    """One closed-loop simulation of the paper's study, of T steps and with no packet lost, held in memory.

    Attributes:
        formation: What was flown.
        summary: The contents of summary.json.
        frames: The record of each step.
        states: The true states, (T + 1, N, 13).
        plans: The accepted plans, with states (T, N, H + 1, 13) and inputs (T, N, H, 6).
        shifts: (T, N, H + 1, 13).
    """

    formation: Formation
    summary: dict[str, Any]
    frames: list[StepRecord]
    states: Array
    plans: Plan
    shifts: Array

    def reported(self, name: str) -> Array:
        """Return one field of every agent's status, (T, N)."""
        return _packet_field(self.frames, "statuses", name)

    @property
    def position_errors(self) -> Array:
        """The positions relative to the goals, (T + 1, N, 3)."""
        return self.states[..., POSITION] - self.formation.goals[:, POSITION]

    @property
    def displacements(self) -> Array:
        """The full-state updates χ, (T, N)."""
        return full_distance(self.plans.states, self.shifts).max(axis=-1)


def fly_scenario(name: str, overrides: Iterable[str] = (), out: Path | None = None) -> StudyRun:
    """Fly the bundled scenario `name`, never a file of that name, and record it in `out` if that is given."""
    formation = Formation(load_scenario(share_dir() / "config" / f"{name}.yaml", overrides))
    fleet = Fleet(formation)
    folder = create_folder(out, formation.scenario) if out else None
    all_frames: list[StepRecord] = []
    summary = fly(fleet, folder, lambda frame, _: all_frames.append(frame))

    states = np.array([frame.states for frame in all_frames])
    frames = all_frames[:-1]  # the closing step record has no packets
    by_stage = (len(frames), formation.size, -1)
    plans = Plan(
        _packet_field(frames, "plans", "states").reshape(*by_stage, STATE_SIZE),
        _packet_field(frames, "plans", "inputs").reshape(*by_stage, INPUT_SIZE),
    )
    shifts = _packet_field(frames, "shifts", "states").reshape(*by_stage, STATE_SIZE)
    return StudyRun(formation, summary, frames, states, plans, shifts)


def fly_all(folder: Path) -> dict[str, StudyRun]:
    """Fly every run of the study, and record each in a run folder of its name under `folder`."""
    return {name: fly_scenario(scenario, overrides, folder / name) for name, (scenario, *overrides) in RUNS.items()}


def _packet_field(frames: list[StepRecord], kind: str, name: str) -> Array:
    """Return one field of every agent's packets of one kind, such as "plans", as (T, N, ...)."""
    rows = []
    for frame in frames:
        packets = getattr(frame, kind)
        rows.append([getattr(packets[agent], name) for agent in range(len(frame.states))])
    return np.array(rows)
