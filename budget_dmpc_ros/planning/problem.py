"""One agent's local problem in one sample, and the acceptance rule that judges what a solver makes of it."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.certificate.checks import failed, local_excess, measured_update
from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.certificate.reserves import reserve_tolerance, reserves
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
    own, count, weights = _weights(formation, len(neighbours))
    targets = np.zeros((1 + own + count, *shift.shape))
    targets[0] = aim
    if own:
        targets[1] = shift
    if count:
        targets[1 + own :, :, POSITION] = formation.pattern.positions(others, agent, neighbours)
        targets[1 + own :, :, ATTITUDE] = formation.pattern.attitudes(others, agent, neighbours)
    vehicle = formation.vehicles[agent]
    feedforward = vehicle.dynamics.hold_input(targets[0, -1, POSITION])
    return Objective(targets, *weights, formation.weights["slew"], feedforward, previous_input, vehicle.terminal)


@functools.lru_cache(maxsize=64)
def _weights(formation: Formation, neighbours: int) -> tuple[bool, int, tuple[Array, Array, Array, Array]]:
    """Whether the own shift is a target, how many neighbours are, and the objective's arrays of weights."""
    weights = formation.weights
    own = bool(weights["shift_position"] or weights["shift_attitude"])
    count = neighbours if weights["relative_position"] or weights["relative_attitude"] else 0
    position, attitude = (
        np.array([weights[term]] + own * [weights["shift_" + term]] + count * [weights["relative_" + term]])
        for term in ("position", "attitude")
    )
    state = np.array([0.0] * 3 + [weights["velocity"]] * 3 + [0.0] * 4 + [weights["rate"]] * 3)
    return own, count, (position, attitude, state, np.repeat([weights["acceleration"], weights["torque"]], 3))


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
        passed = [worst <= 0 for worst in np.maximum.reduce(list(excess.values())).tolist()]
        passed[0] &= bool((problem.reserve >= problem.required - reserve_tolerance(formation)).all())
        updates = [0.0]
        if candidates:
            updates += measured_update(formation, states[1:], problem.shift.states).tolist()
            kept = reserves(formation, problem.agent, problem.neighbours, states[1:], problem.others)
            for number, slack in enumerate((kept - problem.required).min(axis=(1, 2, 3), initial=0.0).tolist(), 1):
                passed[number] &= slack >= -tolerance and updates[number] <= problem.radius + tolerance
        costs = problem.objective.value(states, inputs).tolist()
    admissible = [number for number, cost in enumerate(costs) if passed[number] and math.isfinite(cost)]
    best = min(admissible, key=costs.__getitem__, default=0)
    return Choice(names[best], plans[best], costs[best], updates[best], [names[n] for n in admissible], shift_faults)
