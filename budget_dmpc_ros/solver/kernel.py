"""The compiled fast path of the Gauss-Newton solver, from kernel/, which is built wherever there is a compiler.

The kernel exploits the horizon's structure by Riccati recursion, where DAQP sees one dense problem. It solves
translation and rotation apart, and may give up. The SQP then takes over, as it does where the library was not built.

The kernel's argument is a flat run of doubles, which kernel/kernel.cpp reads in the order in which it is packed here.
"""

import struct
from typing import Any

import numpy as np

from budget_dmpc_ros.certificate.limits import AgentLimits
from budget_dmpc_ros.compiled import entry_point
from budget_dmpc_ros.geometry.state import INPUT_SIZE
from budget_dmpc_ros.model.objective import CostWeights, Following
from budget_dmpc_ros.model.solver_rows import PositionRows
from budget_dmpc_ros.solver.budgets import excess_share
from budget_dmpc_ros.solver.problem import ROTATING, TRANSLATING, LocalProblem, Solution
from budget_dmpc_ros.solver.regions import attitude_rows, position_rows

_NEIGHBOUR_HEADER = struct.Struct("4d")
_CONSTRAINT_HEADER = struct.Struct("6d")
_NO_NEIGHBOURS: tuple[bytes, ...] = (bytes(_NEIGHBOUR_HEADER.size),)


def kernel_entry_point() -> Any:
    """Return the compiled solver's function, or None if the library is not built."""
    return entry_point("budget_dmpc_solve_5")


class KernelSolver:
    """One agent's interface to the compiled Riccati solver: it packs each local problem, and unpacks the answer.

    The library must be built; `kernel_entry_point` says whether it is.
    """

    def __init__(self, limits: AgentLimits, weights: CostWeights, iterations: int) -> None:
        self._solve = kernel_entry_point()
        self._follow = entry_point("budget_dmpc_follow_1")
        self._terminal_level = limits.terminal.rows.level
        self._limits = limits
        self._iterations = iterations
        self._set_weights(weights)
        self._result = np.zeros(INPUT_SIZE * limits.horizon + 1)  # the inputs, then the terminal cost
        self._result_address = self._result.ctypes.data

    def __call__(self, problem: LocalProblem) -> Solution | None:
        """Return the minimiser, or None if a part did not converge or the two together miss the terminal ellipsoid."""
        solve = self._solve
        prefix = b""
        following = problem.objective.following
        if following:
            solve = self._follow
            prefix = _pack_following(following)
        if not solve:  # the library was built from other sources
            return None

        if problem.objective.weights is not self._weights:
            self._set_weights(problem.objective.weights)

        result = self._result
        result[:-1] = problem.shift.inputs.ravel()
        result[-1] = 0.0

        iterations = 0
        for part, constants in enumerate(self._constants):
            if not problem.moving[part]:
                continue
            part_iterations = solve(_pack_problem(problem, part, prefix + constants), self._result_address)
            if not part_iterations:
                return None
            iterations = max(iterations, part_iterations)

        if result[-1] <= self._terminal_level:
            return Solution(result[:-1].reshape(-1, INPUT_SIZE).copy(), iterations)
        return None

    def _set_weights(self, weights: CostWeights) -> None:
        """Pack the constants of both parts for these `weights`, which seldom change."""
        self._weights = weights
        self._constants = [
            _pack_constants(self._limits, weights, self._iterations, part) for part in (TRANSLATING, ROTATING)
        ]


def _pack_constants(limits: AgentLimits, weights: CostWeights, iterations: int, part: int) -> bytes:
    """Return the start of the kernel's argument, which does not change from sample to sample."""
    dynamics = limits.dynamics
    motion: Any
    if part == ROTATING:
        substeps = dynamics.substeps if dynamics.exact else 0
        motion = ([dynamics.sample_time, *dynamics.inertia, substeps],)
        cost_weights = [weights.rate, weights.torque, weights.slew]
    else:
        motion = dynamics.matrices
        cost_weights = [weights.velocity, weights.acceleration, weights.slew]

    terminal = limits.terminal.rows
    block = slice(6 * part, 6 * part + 6)
    terminal_matrix = np.zeros((6, 6)) if terminal.matrix is None else terminal.matrix[block, block]
    pieces = (
        [part],
        *motion,
        [limits.horizon, iterations, terminal.is_stationary],
        cost_weights,
        [terminal.pose_stages, terminal.accuracy],
        limits.actuator.inner_box[3 * part : 3 * part + 3],
        terminal_matrix,
    )
    return np.concatenate(pieces, axis=None).astype(np.float64).tobytes()


def _pack_following(following: Following) -> bytes:
    """Return what comes before the rest of the kernel's argument, for a plan that follows a moving reference."""
    return struct.pack("d", len(following.shares)) + following.shares.tobytes() + following.inputs.tobytes()


def _pack_problem(problem: LocalProblem, part: int, constants: bytes) -> bytes:
    """Return the kernel's whole argument. Bytes are quicker to join than arrays, and to pass than an address."""
    objective = problem.objective
    feasible_set = problem.feasible_set
    planes = None
    neighbours = _NO_NEIGHBOURS
    if part == ROTATING:
        target_weights = objective.attitude_weights
        balls = attitude_rows(problem)
    else:
        target_weights = objective.position_weights
        kernel_separates = problem.coupling.separation.between_samples
        balls, planes = position_rows(problem, separation=not kernel_separates)
        if kernel_separates and len(feasible_set.neighbour_shifts.others):
            neighbours = _pack_neighbours(problem)

    scale = problem.scale(part)
    largest_move = min(feasible_set.radius, feasible_set.scheme.max_budget) / scale
    trust_radius = feasible_set.radius / scale
    ball_count = len(balls.radii) if balls else 0
    plane_count = len(planes.bounds) if planes else 0
    constraint_header = _CONSTRAINT_HEADER.pack(
        problem.rate_limit(part), problem.leeway(part), largest_move, trust_radius, ball_count, plane_count
    )

    shift = problem.shift
    pieces = (
        constants,
        objective.feedforward.tobytes(),
        objective.previous_input.tobytes(),
        struct.pack("d", len(target_weights)),
        target_weights.tobytes(),
        objective.targets.tobytes(),
        shift.states.tobytes(),
        shift.inputs.tobytes(),
        constraint_header,
        *_pack_rows(balls),
        *_pack_rows(planes),
        *neighbours,
    )
    return b"".join(pieces)


def _pack_rows(rows: PositionRows | None) -> list[bytes]:
    """Return the stages, vectors and bounds of some balls or half-spaces."""
    if not rows:
        return []
    return [np.asarray(field, np.float64).tobytes() for field in rows]


def _pack_neighbours(problem: LocalProblem) -> tuple[bytes, ...]:
    """Return what the kernel makes the separating planes from. Making them in NumPy takes as long as the solve."""
    feasible_set = problem.feasible_set
    shifts = feasible_set.neighbour_shifts
    separation = problem.coupling.separation
    reserves = shifts.reserve[0]  # the first edge is separation
    kept_reserves = problem.kept_reserves
    header = _NEIGHBOUR_HEADER.pack(
        len(reserves),
        separation.distance + separation.margin,
        separation.per_metre * feasible_set.radius,
        excess_share(feasible_set.scheme),
    )

    if separation.radii:  # the kernel knows one distance, so a pair's own excess over it is passed as reserve
        extra_distances = separation.limits(shifts.agent, shifts.neighbours) - separation.distance
        reserves = reserves + extra_distances
        kept_reserves = kept_reserves + extra_distances
    return header, shifts.others.tobytes(), reserves.tobytes(), kept_reserves[0].tobytes()
