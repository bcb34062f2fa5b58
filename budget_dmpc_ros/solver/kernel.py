"""The compiled fast path of the Gauss-Newton solver, from kernel/, which is built wherever there is a compiler.

It exploits the horizon's structure by Riccati recursion, where DAQP sees one dense problem. It solves translation and
rotation apart, and may give up; the SQP then takes over, as it does where the library was not built.
"""

import struct
from typing import Any

import numpy as np

from budget_dmpc_ros.certificate.limits import AgentLimits
from budget_dmpc_ros.compiled import entry_point
from budget_dmpc_ros.model.objective import CostWeights
from budget_dmpc_ros.model.solver_rows import PositionRows
from budget_dmpc_ros.solver.budgets import excess_share
from budget_dmpc_ros.solver.problem import ROTATING, TRANSLATING, LocalProblem, Solution
from budget_dmpc_ros.solver.regions import attitude_rows, position_rows

_NO_NEIGHBOURS: tuple[bytes, ...] = (bytes(32),)
_FOUR, _SIX = struct.Struct("4d"), struct.Struct("6d")


def kernel_entry_point() -> Any:
    """The solver's entry point; None if it is not built."""
    return entry_point("budget_dmpc_solve_5")


def _constants(limits: AgentLimits, weights: CostWeights, iterations: int, part: int) -> bytes:
    """What the kernel reads first, and what does not change from sample to sample."""
    model, rows, block = limits.dynamics, limits.terminal.rows, slice(6 * part, 6 * part + 6)
    motion: Any = model.matrices
    costs = [weights.velocity, weights.acceleration, weights.slew]
    if part == ROTATING:
        motion = ([model.sample_time, *model.inertia, model.substeps if model.exact else 0],)
        costs = [weights.rate, weights.torque, weights.slew]
    pieces = (
        [part],
        *motion,
        [limits.horizon, iterations, rows.is_stationary],
        costs,
        [rows.pose_stages, rows.accuracy],
        limits.actuator.inner_box[3 * part : 3 * part + 3],
        np.zeros(36) if rows.matrix is None else rows.matrix[block, block],
    )
    return np.concatenate(pieces, axis=None).astype(np.float64).tobytes()


def _neighbours(problem: LocalProblem) -> tuple[bytes, ...]:
    """What the kernel makes the separating planes from. In NumPy that takes as long as the solve."""
    (allowance, _, keep, _, _), edge = problem, problem.coupling.separation
    situation = allowance.neighbour_shifts
    reserve = situation.reserve[0]
    share = excess_share(allowance.scheme)
    header = _FOUR.pack(len(reserve), edge.distance + edge.margin, edge.per_metre * allowance.radius, share)
    if edge.radii:
        wider = edge.limits(situation.agent, situation.neighbours) - edge.distance
        reserve, keep = reserve + wider, keep + wider
    return header, situation.others.tobytes(), reserve.tobytes(), keep[0].tobytes()


def _rows(region: PositionRows | None) -> list[bytes]:
    return [np.asarray(piece, np.float64).tobytes() for piece in region] if region else []


def _packed(problem: LocalProblem, part: int, constants: bytes) -> bytes:
    """The kernel's one argument. Bytes are quicker to join than arrays, and to pass than an address."""
    objective, shift, allowance = problem.objective, problem.shift, problem.feasible_set
    planes, neighbours = None, _NO_NEIGHBOURS
    if part == ROTATING:
        weights, balls = objective.attitude_weights, attitude_rows(problem)
    else:
        chords = problem.coupling.separation.between_samples
        weights, (balls, planes) = objective.position_weights, position_rows(problem, separation=not chords)
        if chords and len(allowance.neighbour_shifts.others):
            neighbours = _neighbours(problem)
    scale, counts = problem.scale(part), (len(balls.radii) if balls else 0, len(planes.bounds) if planes else 0)
    reach = min(allowance.radius, allowance.scheme.max_budget) / scale
    pieces = (
        constants,
        objective.feedforward.tobytes(),
        objective.previous_input.tobytes(),
        struct.pack("d", len(weights)),
        weights.tobytes(),
        objective.targets.tobytes(),
        shift.states.tobytes(),
        shift.inputs.tobytes(),
        _SIX.pack(problem.rate_limit(part), problem.leeway(part), reach, allowance.radius / scale, *counts),
        *_rows(balls),
        *_rows(planes),
        *neighbours,
    )
    return b"".join(pieces)


class KernelSolver:
    """One agent's use of the library, which must be there."""

    def __init__(self, limits: AgentLimits, weights: CostWeights, iterations: int) -> None:
        self._solve, self._level = kernel_entry_point(), limits.terminal.rows.level
        self._constants = [_constants(limits, weights, iterations, part) for part in (TRANSLATING, ROTATING)]
        self._result = np.zeros(6 * limits.horizon + 1)  # the inputs, then the terminal cost
        self._address = self._result.ctypes.data

    def __call__(self, problem: LocalProblem) -> Solution | None:
        """The minimiser, or None if a part did not converge or the two together miss the terminal ellipsoid."""
        result, iterations = self._result, 0
        result[:-1], result[-1] = problem.shift.inputs.ravel(), 0.0
        for part, constants in enumerate(self._constants):
            if problem.moving[part]:
                if not (taken := self._solve(_packed(problem, part, constants), self._address)):
                    return None
                iterations = max(iterations, taken)
        return Solution(result[:-1].reshape(-1, 6).copy(), iterations) if result[-1] <= self._level else None
