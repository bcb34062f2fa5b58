"""The compiled fast path of the Gauss-Newton solver, from kernel/, which is built with the messages.

It exploits the horizon's structure by Riccati recursion, where DAQP sees one dense problem. It solves translation and
rotation apart, and may give up; the SQP then takes over, as it does where the library was not built.
"""

import ctypes
import functools
from pathlib import Path
from typing import Any

import numpy as np

import budget_dmpc_ros
from budget_dmpc_ros.certificate.limits import Limits
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.objective import Weights
from budget_dmpc_ros.solver.problem import ROTATING, TRANSLATING, LocalProblem, Solution
from budget_dmpc_ros.solver.regions import attitude_regions, position_regions

LIBRARY = "libbudget_dmpc_kernel.so"
_NO_NEIGHBOURS: tuple[Any, ...] = (np.zeros(4),)


@functools.cache
def library() -> Any:
    """The kernel's entry point, from `lib` in the prefix that holds this package; None if it is not there."""
    for folder in budget_dmpc_ros.__path__:
        for prefix in Path(folder).absolute().parents[:5]:
            if (file := prefix / "lib" / LIBRARY).is_file():
                entry = getattr(ctypes.CDLL(str(file)), "budget_dmpc_solve_4", None)
                if entry:
                    entry.argtypes, entry.restype = (ctypes.c_void_p, ctypes.c_void_p), ctypes.c_int
                return entry
    return None


def _constants(limits: Limits, weights: Weights, iterations: int, part: int) -> Array:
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
        [limits.horizon, iterations, rows.stops],
        costs,
        [rows.pose_stages, rows.accuracy],
        limits.input[3 * part : 3 * part + 3],
        np.zeros(36) if rows.matrix is None else rows.matrix[block, block],
    )
    return np.concatenate(pieces, axis=None)


def _neighbours(problem: LocalProblem) -> tuple[Any, ...]:
    """What the kernel makes the separating planes from. In NumPy that takes as long as the solve."""
    situation, edge = problem.situation, problem.coupling.separation
    reach = problem.coupling.lipschitz[0] * problem.allowance.radius
    header = len(situation.others), edge.distance + edge.margin, reach, 0.5 * problem.allowance.budgets.walled
    wider = edge.limits(situation.agent, situation.neighbours) - edge.distance
    return header, situation.others, situation.reserve[0] + wider, problem.keep[0] + wider


def _packed(problem: LocalProblem, part: int, constants: Array) -> bytes:
    """The kernel's one argument. Bytes are quicker to join than arrays, and to pass than an address."""
    objective, shift, allowance = problem.objective, problem.shift, problem.allowance
    planes, neighbours = None, _NO_NEIGHBOURS
    if part == ROTATING:
        weights, balls = objective.attitude_weights, attitude_regions(problem)
    else:
        chords = problem.coupling.separation.between_samples
        weights, (balls, planes) = objective.position_weights, position_regions(problem, separation=not chords)
        if chords:
            neighbours = _neighbours(problem)
    reach = min(allowance.radius, allowance.budgets.maximum) / problem.scale(part)
    pieces: Any = (
        constants,
        objective.feedforward,
        objective.previous_input,
        [len(weights)],
        weights,
        objective.targets,
        shift.states,
        shift.inputs,
        [problem.top_rate(part), problem.leeway(part), reach, len(balls.radii), len(planes.bounds) if planes else 0],
        *balls,
        *(planes or ()),
        *neighbours,
    )
    return b"".join([np.asarray(piece, np.float64).tobytes() for piece in pieces])


class Kernel:
    """One agent's use of the library, which must be there."""

    def __init__(self, limits: Limits, weights: Weights, iterations: int) -> None:
        self._solve, self._level = library(), limits.terminal.rows.level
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
