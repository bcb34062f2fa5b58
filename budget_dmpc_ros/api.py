"""The public Python API. Import its names from `budget_dmpc_ros`."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from budget_dmpc_ros.analysis.audit.findings import AuditResult
from budget_dmpc_ros.analysis.audit.stream import audit
from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.errors import BudgetDmpcError
from budget_dmpc_ros.geometry.state import INPUT_SIZE, STATE_SIZE
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.constraints.pairwise.custom import PairConstraint
from budget_dmpc_ros.planning.budget_rules import BudgetContext, BudgetRule
from budget_dmpc_ros.record.folder import RunFolder, create_folder
from budget_dmpc_ros.record.references import REPORTED_SIZE, compare_with_references, reported_references
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import load_scenario
from budget_dmpc_ros.scenario.schema import Scenario
from budget_dmpc_ros.simulation.fleet import Fleet
from budget_dmpc_ros.simulation.run import fly

__all__ = [
    "AuditResult",
    "BudgetContext",
    "BudgetDmpcError",
    "BudgetRule",
    "PairConstraint",
    "Run",
    "Scenario",
    "audit",
    "load_run",
    "load_scenario",
    "simulate",
]


@dataclass(frozen=True)
class Run:
    """The result of a simulated or recorded run of T steps by N agents, as arrays.

    What was not recorded, as of a crashed agent, is NaN.
    """

    scenario: Scenario
    """Every setting, resolved."""
    summary: dict[str, Any]
    """The contents of summary.json."""
    names: list[str]
    """The agents, in the order of the arrays' second axis."""
    times: Array
    """(T + 1,) seconds."""
    states: Array
    """(T + 1, N, 13): position, velocity, quaternion x y z w, angular velocity."""
    inputs: Array
    """(T, N, 6): acceleration in the Hill frame, torque in the body frame."""
    budgets: Array
    """(T, N): the announced budgets ρ, in metres."""
    folder: Path | None
    """The run folder, if there is one."""
    objects: dict[str, Array] = field(default_factory=dict)
    """By name, the states of each object, (T + 1, 13)."""
    references: Array = field(default_factory=lambda: np.empty((0, 0, 7)))
    """(T, N, 7): each agent's reference at the start of each step, as position and quaternion x y z w."""
    reference_errors: Array = field(default_factory=lambda: np.empty((0, 0, 2)))
    """(T, N, 2): each vehicle's distance in metres, and angle in radians, from that reference."""
    formation_errors: Array = field(default_factory=lambda: np.empty((0, 0, 2)))
    """(T, N, 2): likewise, the error of its pose relative to the other vehicles."""

    @property
    def certified(self) -> bool:
        """Whether the run finished and every step passed every check."""
        return bool(self.summary["certified"])


def simulate(scenario: Scenario | Mapping[str, Any] | str | Path, out: str | Path | None = None) -> Run:
    """Fly a scenario, or anything that `load_scenario` takes, in this process. With `out`, write a run folder there.

    Raises `BudgetDmpcError` for bad input, or if no certified start exists.
    """
    formation = Formation(load_scenario(scenario))
    fleet = Fleet(formation)
    folder = None if out is None else create_folder(out, formation.scenario)
    steps: list[_StepArrays] = []
    summary = fly(fleet, folder, lambda record, _: steps.append(_step_arrays(record)))
    return _make_run(formation, summary, steps, folder)


def load_run(folder: str | Path) -> Run:
    """Read a run folder, as far as it goes. Nothing that it names is imported.

    The stored verdict is taken as it is; `audit` checks it.
    """
    stored = RunFolder(folder)
    formation = stored.formation
    summary = stored.summary()
    steps = [_step_arrays(record) for record in stored.frames()]
    run = _make_run(formation, summary, steps, stored.path)
    return replace(run, scenario=stored.scenario)


class _StepArrays(NamedTuple):
    """The part of one step's record that a `Run` keeps."""

    agents: Array  # (N, 20): each agent's state, command and budget
    objects: Array  # (number of objects, 13)
    references: Array  # as `reported_references` gives them


def _step_arrays(record: StepRecord) -> _StepArrays:
    commands_and_budgets = np.full((len(record.states), INPUT_SIZE + 1), np.nan)
    for agent, status in record.statuses.items():
        commands_and_budgets[agent] = (*status.command, status.budget)
    return _StepArrays(np.hstack([record.states, commands_and_budgets]), record.objects, reported_references(record))


def _make_run(formation: Formation, summary: dict[str, Any], steps: list[_StepArrays], folder: Path | None) -> Run:
    """Stack the steps into a `Run`. The last holds only the final states, and no command."""
    shape = (len(steps), formation.size, STATE_SIZE + INPUT_SIZE + 1)
    table = np.array([step.agents for step in steps]).reshape(shape)
    objects = {}
    for index, body in enumerate(formation.objects):
        objects[body.name] = np.array([step.objects[index] for step in steps])

    times = formation.sample_time * np.arange(len(table), dtype=float)
    reported = np.array([step.references for step in steps]).reshape(len(steps), formation.size, REPORTED_SIZE)
    comparison = compare_with_references(
        table[:-1, :, :STATE_SIZE],
        reported[:-1],
        times[:-1],
        formation.problem.chart,
        planar=formation.scenario.vehicle.planar,
    )
    return Run(
        scenario=formation.scenario,
        summary=summary,
        names=formation.names,
        times=times,
        states=table[..., :STATE_SIZE],
        inputs=table[:-1, :, STATE_SIZE:-1],
        budgets=table[:-1, :, -1],
        folder=folder,
        objects=objects,
        references=comparison.poses,
        reference_errors=comparison.reference_errors,
        formation_errors=comparison.formation_errors,
    )
