"""One agent's local problem in one sample, and the acceptance rule that judges what a solver makes of it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.certificate.checks import failed, local_excess, measured_update
from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.certificate.reserves import reserve_tolerance, reserves
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION
from budget_dmpc_ros.geometry.vectors import Array, Indices
from budget_dmpc_ros.model.objective import Objective
from budget_dmpc_ros.scenario.formation import Formation

# A plan that starts afresh may break these, and can be steered out of them.
ESCAPABLE = frozenset({"box", "keep_out"})


@dataclass(frozen=True)
class LocalProblem:
    """Minimise `objective` within `radius` of `shift`, keeping reserves against the neighbours' shifts, `others`.

    The arrays (Q, n, H) are the shift's own `reserve`, the reserve `required` by the certificate, and the reserve that
    the solver is asked to `keep`, which is at least as large. Only the parts listed as `moving` are optimised.
    """

    formation: Formation
    agent: int
    shift: Plan
    radius: float
    objective: Objective
    neighbours: Indices
    others: Array
    reserve: Array
    required: Array
    keep: Array
    moving: tuple[bool, bool] = (True, True)  # translation, rotation
    recovering: bool = False


class Solution(NamedTuple):
    """What a solver returns: H inputs, or None. Its opinion of them is not asked."""

    inputs: Array | None
    iterations: int


class Choice(NamedTuple):
    """The accepted plan. `admissible` names every candidate that passed; `shift_faults` are the shift's local ones."""

    source: str
    plan: Plan
    cost: float
    measured_update: float
    admissible: list[str]
    shift_faults: dict[str, float]


def make_objective(
    formation: Formation,
    agent: int,
    aim: Array,
    shift: Array,
    neighbours: Indices,
    others: Array,
    previous_input: Array,
) -> Objective:
    """The paper's stage cost about `aim`, one state or a trajectory. Terms of zero weight are left out."""
    weights, vehicle = formation.weights, formation.vehicles[agent]
    own = bool(weights["shift_position"] or weights["shift_attitude"])
    count = len(neighbours) if weights["relative_position"] or weights["relative_attitude"] else 0
    targets = np.empty((1 + own + count, *shift.shape))
    targets[0] = aim
    if own:
        targets[1] = shift
    if count:
        goals, formed = formation.goals[neighbours], targets[1 + own :]
        formed[:] = others
        formed[..., POSITION] += (vehicle.goal[POSITION] - goals[:, POSITION])[:, None]
        turns = so3.between(goals[:, ATTITUDE], vehicle.goal[ATTITUDE])
        formed[..., ATTITUDE] = so3.multiply(others[..., ATTITUDE], turns[:, None])
    position, attitude = (
        np.array([weights[term]] + own * [weights["shift_" + term]] + count * [weights["relative_" + term]])
        for term in ("position", "attitude")
    )
    return Objective(
        targets,
        position,
        attitude,
        np.array([0.0] * 3 + [weights["velocity"]] * 3 + [0.0] * 4 + [weights["rate"]] * 3),
        np.array([weights["acceleration"]] * 3 + [weights["torque"]] * 3),
        weights["slew"],
        vehicle.dynamics.hold_input(targets[0, -1, POSITION]),
        previous_input,
        vehicle.terminal,
    )


def accept(problem: LocalProblem, candidates: dict[str, Plan]) -> Choice:
    """The cheapest of the shift and the rolled-out `candidates` that passes every hard check, else the shift."""
    formation, tolerance = problem.formation, problem.formation.tolerance
    names, plans = ["shift", *candidates], [problem.shift, *candidates.values()]
    states, inputs = np.array([plan.states for plan in plans]), np.array([plan.inputs for plan in plans])
    with np.errstate(all="ignore"):
        excess = local_excess(formation, problem.agent, states, inputs)
        shift_faults = failed(excess, 0)
        if problem.recovering:  # the step is uncertified already; a candidate need only be no worse
            for name in ESCAPABLE & shift_faults.keys():
                excess[name] = excess[name] - (shift_faults[name] + tolerance)
        passed = (np.array(list(excess.values())) <= 0).all(axis=0)
        passed[0] &= (problem.reserve - problem.required >= -reserve_tolerance(formation)).all()
        updates = [0.0]
        if candidates:
            moved = measured_update(formation, states[1:], problem.shift.states)
            kept = reserves(formation, problem.agent, problem.neighbours, states[1:], problem.others)
            passed[1:] &= (moved <= problem.radius + tolerance) & (kept >= problem.required - tolerance).all(
                axis=(1, 2, 3)
            )
            updates += moved.tolist()
        costs = problem.objective.value(states, inputs).tolist()
    admissible = [number for number, cost in enumerate(costs) if passed[number] and math.isfinite(cost)]
    best = min(admissible, key=costs.__getitem__, default=0)
    return Choice(names[best], plans[best], costs[best], updates[best], [names[n] for n in admissible], shift_faults)
