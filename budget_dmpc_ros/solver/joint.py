"""Translation and rotation as one program, with the constraints that tie the two together."""

import math
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.state import INPUT_SIZE, STATE_SIZE, displace
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.constraints.pairwise.base import Edge
from budget_dmpc_ros.model.solver_rows import StateRows
from budget_dmpc_ros.solver.problem import LEEWAY, LocalProblem
from budget_dmpc_ros.solver.program import NonlinearProgram
from budget_dmpc_ros.solver.regions import state_rows
from budget_dmpc_ros.solver.subproblem_constants import LAST_INPUT_SHARE
from budget_dmpc_ros.solver.subproblems import RotationSubproblem, TranslationSubproblem

_DIFFERENCE_STEP = 1e-6  # of the centred differences, in each local coordinate
# Displacements of the six pose coordinates, and of all twelve local coordinates.
_POSE_PROBES = _DIFFERENCE_STEP * np.eye(12)[[0, 1, 2, 6, 7, 8]][:, None, None]
_STATE_PROBES = _DIFFERENCE_STEP * np.eye(12)[:, None]
_LEVEL_BACKOFF = 1e-5  # share of the terminal ellipsoid's level by which the solver aims inside it


class _CustomEdgeRows(NamedTuple):
    """The solver's constraints from one user-defined constraint between agents (an edge), known only by its values.

    Attributes:
        edge: The edge.
        kept_reserves: The slack to keep in it, to each of n neighbours at each stage, (n, H).
        applies: Whether the edge binds that neighbour at that stage, (n, H).
    """

    edge: Edge
    kept_reserves: Array
    applies: np.ndarray


class JointProgram(NonlinearProgram):
    """The whole local problem as one nonlinear program, in the inputs of both translation and rotation.

    Its constraints are, in order: those of translation, those of rotation, user-defined edges, state rows, the
    actuator's input rows, and the terminal ellipsoid. User-defined edges and state rows come without derivatives, so
    theirs are centred differences.
    """

    def __init__(self, problem: LocalProblem, translation: TranslationSubproblem, rotation: RotationSubproblem) -> None:
        self._problem = problem
        self._parts = (translation, rotation)
        self._translation_size = len(translation.start)
        self.start = np.concatenate([translation.start, rotation.start])
        self.limits = np.concatenate([translation.limits, rotation.limits])

        level = problem.limits.terminal.rows.level
        self._terminal_level = level if math.isfinite(level) else None
        self._custom_edges = _custom_edge_rows(problem)
        self._state_rows = state_rows(problem)
        self._input_matrix, self._input_bounds = _input_constraints(problem, translation, rotation)

        joint_leeway = self._joint_leeway()
        always_active = np.full(len(joint_leeway), np.inf)
        self.leeway = np.concatenate([translation.leeway, rotation.leeway, joint_leeway])
        self.activation_margin = np.concatenate(
            [translation.activation_margin, rotation.activation_margin, always_active]
        )

    def evaluate(self, point: Array) -> None:
        translation, rotation = self._parts
        translation.evaluate(point[: self._translation_size])
        rotation.evaluate(point[self._translation_size :])
        self.cost = translation.cost + rotation.cost
        self.residual = np.concatenate([translation.residual, rotation.residual])
        self._states = np.hstack([translation.states, rotation.states]).reshape(1, -1, STATE_SIZE)

        values = [translation.values, rotation.values]
        if self._custom_edges:
            values.append(self._custom_edge_values(self._states))
        for rows in self._state_rows:
            values.append(rows.function(self._states[0, rows.stages]) - rows.bounds)
        values.append(self._input_matrix @ point - self._input_bounds)
        if self._terminal_level is not None:
            terminal_value = translation.terminal_value + rotation.terminal_value
            values.append(np.array([terminal_value - self._terminal_level * (1 - _LEVEL_BACKOFF)]))
        self.values = np.concatenate(values)

    def derivatives(self) -> tuple[Array, Array]:
        gradients, hessians = zip(*(part.derivatives() for part in self._parts), strict=True)
        return np.concatenate(gradients), _block_diagonal(*hessians)

    def jacobians(self) -> tuple[Array, Array]:
        of_values, of_residuals = zip(*(part.jacobians() for part in self._parts), strict=True)
        blocks = [_block_diagonal(*of_values)]
        if self._custom_edges:
            blocks.append(self._custom_edge_jacobian())
        blocks += map(self._state_row_jacobian, self._state_rows)
        blocks.append(self._input_matrix)
        if self._terminal_level is not None:
            terminal_gradients = [part.terminal_derivatives()[0] for part in self._parts]
            blocks.append(np.concatenate(terminal_gradients)[None])
        return np.concatenate(blocks), _block_diagonal(*of_residuals)

    def curvature(self, multipliers: Array) -> Array:
        blocks = []
        first_row = 0
        for part in self._parts:
            size = len(part.start)
            end_row = first_row + len(part.values)
            block = np.zeros((size, size)) + part.curvature(multipliers[first_row:end_row])
            if self._terminal_level is not None:
                _, terminal_hessian = part.terminal_derivatives()
                block = block + multipliers[-1] * terminal_hessian
            blocks.append(block)
            first_row = end_row
        return _block_diagonal(*blocks)

    def _joint_leeway(self) -> list[float]:
        """Return the leeway of each constraint that belongs to neither subproblem."""
        count = sum(int(rows.applies.sum()) for rows in self._custom_edges)
        count += sum(len(rows.stages) for rows in self._state_rows)
        count += len(self._input_bounds)
        leeway = [LEEWAY * self._problem.limits.tolerance] * count
        if self._terminal_level is not None:
            leeway.append(_LEVEL_BACKOFF * self._terminal_level)
        return leeway

    def _custom_edge_values(self, states: Array) -> Array:
        """Return the constraint values of the user-defined edges, (..., rows), for `states`, (..., 1, H, 13)."""
        shifts = self._problem.neighbour_shifts
        values = []
        for edge, kept_reserves, applies in self._custom_edges:
            at_stages = edge.value_at(states, shifts.others[:, 1:], shifts.agent, shifts.neighbours)
            values.append((at_stages + edge.margin + kept_reserves)[..., applies])
        return np.concatenate(values, axis=-1)

    def _custom_edge_jacobian(self) -> Array:
        """Return the derivatives of the user-defined edges' values by the unknowns."""
        ahead = self._custom_edge_values(displace(self._states, _POSE_PROBES))
        behind = self._custom_edge_values(displace(self._states, -_POSE_PROBES))
        by_pose = (ahead - behind).T / (2 * _DIFFERENCE_STEP)
        stages = np.concatenate([np.nonzero(rows.applies)[1] for rows in self._custom_edges])

        blocks = []
        for index, part in enumerate(self._parts):
            by_own_pose = by_pose[:, None, 3 * index : 3 * index + 3]
            pose_by_unknowns = part.stage_sensitivities()[stages, :3]
            blocks.append((by_own_pose @ pose_by_unknowns)[:, 0])
        return np.hstack(blocks)

    def _state_row_jacobian(self, rows: StateRows) -> Array:
        """Return the derivatives of some state rows by the unknowns."""
        states = self._states[0, rows.stages]
        ahead = rows.function(displace(states, _STATE_PROBES))
        behind = rows.function(displace(states, -_STATE_PROBES))
        by_state = (ahead - behind).T / (2 * _DIFFERENCE_STEP)
        by_part = by_state.reshape(-1, 2, 1, 6)  # each subproblem has six local coordinates
        blocks = [by_part[:, index] @ part.stage_sensitivities()[rows.stages] for index, part in enumerate(self._parts)]
        return np.concatenate(blocks, axis=-1)[:, 0]


def _custom_edge_rows(problem: LocalProblem) -> list[_CustomEdgeRows]:
    """Return the constraints of each edge that gives no balls or half-spaces of its own."""
    shifts = problem.neighbour_shifts
    if not len(shifts.neighbours):
        return []
    return [
        _CustomEdgeRows(edge, problem.kept_reserves[index], np.isfinite(shifts.reserve[index]))
        for index, edge in enumerate(problem.coupling.edges)
        if not edge.has_regions
    ]


def _input_constraints(
    problem: LocalProblem, translation: TranslationSubproblem, rotation: RotationSubproblem
) -> tuple[Array, Array]:
    """Return the actuator's rows as a matrix on the unknowns of both subproblems, and their upper bounds."""
    rows = problem.input_rows()
    if rows is None:
        return np.empty((0, len(translation.start) + len(rotation.start))), np.empty(0)

    horizon = len(rows.bounds)
    # By row, by the stage whose input it bounds, and by that input's component.
    by_input = np.einsum("kni,kj->knji", rows.normals, np.eye(horizon)).reshape(-1, horizon, INPUT_SIZE)
    blocks = []
    for part in (translation, rotation):
        by_own_inputs = by_input[..., part.inputs].reshape(len(by_input), -1)
        blocks.append(by_own_inputs[:, part.constants.columns])

    bounds = rows.bounds.copy()
    if problem.limits.terminal.rows.is_stationary:
        bounds[-1] *= LAST_INPUT_SHARE
    return np.hstack(blocks), bounds.ravel()


def _block_diagonal(first: Array, second: Array) -> Array:
    rows, columns = first.shape
    matrix = np.zeros(np.add(first.shape, second.shape))
    matrix[:rows, :columns] = first
    matrix[rows:, columns:] = second
    return matrix
