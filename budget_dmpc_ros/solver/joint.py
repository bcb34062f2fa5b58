"""Translation and rotation as one program, with the rows that neither part has by itself."""

import math

import numpy as np

from budget_dmpc_ros.geometry.state import INPUT_SIZE, STATE_SIZE, displace
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.solver_rows import StateRows
from budget_dmpc_ros.solver.problem import LEEWAY, LocalProblem
from budget_dmpc_ros.solver.program import NonlinearProgram
from budget_dmpc_ros.solver.regions import state_rows
from budget_dmpc_ros.solver.subproblems import LAST_INPUT_SHARE, RotationSubproblem, TranslationSubproblem

_PROBE = 1e-6
_PROBES = _PROBE * np.eye(12)[[0, 1, 2, 6, 7, 8]][:, None, None]
_STATE_PROBES = _PROBE * np.eye(12)[:, None]
_LEVEL_BACKOFF = 1e-5


def _diagonal(first: Array, second: Array) -> Array:
    joined = np.zeros(np.add(first.shape, second.shape))
    joined[: len(first), : first.shape[1]], joined[len(first) :, first.shape[1] :] = first, second
    return joined


def _input_rows(
    problem: LocalProblem, translation: TranslationSubproblem, rotation: RotationSubproblem
) -> tuple[Array, Array]:
    """Return the actuator's rows as a matrix on the unknowns of both parts, and their upper bounds."""
    rows = problem.input_rows()
    if rows is None:
        return np.empty((0, len(translation.start) + len(rotation.start))), np.empty(0)
    horizon = len(rows.bounds)
    # By row, by the stage whose input it bounds, and by that input's component.
    by_input = np.einsum("kni,kj->knji", rows.normals, np.eye(horizon)).reshape(-1, horizon, INPUT_SIZE)
    blocks = [
        by_input[..., part.inputs].reshape(len(by_input), -1)[:, part.constants.columns]
        for part in (translation, rotation)
    ]
    bounds = rows.bounds.copy()
    if problem.limits.terminal.rows.is_stationary:
        bounds[-1] *= LAST_INPUT_SHARE
    return np.hstack(blocks), bounds.ravel()


class JointProgram(NonlinearProgram):
    """It adds users' edges, state rows, input rows and the terminal ellipsoid to the rows of both parts.

    The first two come without derivatives, so theirs are centred differences.
    """

    def __init__(self, problem: LocalProblem, translation: TranslationSubproblem, rotation: RotationSubproblem) -> None:
        situation, level = problem.neighbour_shifts, problem.limits.terminal.rows.level
        self._problem, self._parts, self._split = problem, (translation, rotation), len(translation.start)
        self.start = np.concatenate([translation.start, rotation.start])
        self.limits = np.concatenate([translation.limits, rotation.limits])
        self._level = level if math.isfinite(level) else None
        self._custom = [
            (edge, problem.kept_reserves[number], np.isfinite(situation.reserve[number]))
            for number, edge in enumerate(problem.coupling.edges)
            if not edge.has_regions and len(situation.neighbours)
        ]
        tied = [LEEWAY * problem.limits.tolerance] * sum(int(applies.sum()) for _, _, applies in self._custom)
        self._state_rows = state_rows(problem)
        tied += [LEEWAY * problem.limits.tolerance] * sum(len(rows.stages) for rows in self._state_rows)
        self._input_rows, self._input_bounds = _input_rows(problem, translation, rotation)
        tied += [LEEWAY * problem.limits.tolerance] * len(self._input_bounds)
        tied += [] if self._level is None else [_LEVEL_BACKOFF * self._level]
        self.leeway = np.concatenate([translation.leeway, rotation.leeway, tied])
        self.activation_margin = np.concatenate(
            [translation.activation_margin, rotation.activation_margin, np.full(len(tied), np.inf)]
        )

    def _custom_values(self, states: Array) -> Array:
        situation, values = self._problem.neighbour_shifts, []
        for edge, keep, applies in self._custom:
            at_stages = edge.value_at(states, situation.others[:, 1:], situation.agent, situation.neighbours)
            values.append((at_stages + edge.margin + keep)[..., applies])
        return np.concatenate(values, axis=-1)

    def _state_jacobian(self, rows: StateRows) -> Array:
        """Return the derivatives of some state rows by the unknowns of both parts."""
        states = self._states[0, rows.stages]
        ahead = rows.function(displace(states, _STATE_PROBES))
        behind = rows.function(displace(states, -_STATE_PROBES))
        by_state = ((ahead - behind).T / (2 * _PROBE)).reshape(-1, 2, 1, 6)  # each part has six local coordinates
        blocks = [
            by_state[:, number] @ part.slopes.reshape(-1, 6, len(part.start))[rows.stages]
            for number, part in enumerate(self._parts)
        ]
        return np.concatenate(blocks, axis=-1)[:, 0]

    def evaluate(self, point: Array) -> None:
        translation, rotation = self._parts
        translation.evaluate(point[: self._split])
        rotation.evaluate(point[self._split :])
        self.cost = translation.cost + rotation.cost
        self.residual = np.concatenate([translation.residual, rotation.residual])
        values = [translation.values, rotation.values]
        self._states = np.hstack([translation.states, rotation.states]).reshape(1, -1, STATE_SIZE)
        if self._custom:
            values.append(self._custom_values(self._states))
        values += [rows.function(self._states[0, rows.stages]) - rows.bounds for rows in self._state_rows]
        values.append(self._input_rows @ point - self._input_bounds)
        if self._level is not None:
            values.append(
                np.array([translation.terminal_value + rotation.terminal_value - self._level * (1 - _LEVEL_BACKOFF)])
            )
        self.values = np.concatenate(values)

    def derivatives(self) -> tuple[Array, Array]:
        gradients, hessians = zip(*(part.derivatives() for part in self._parts), strict=True)
        return np.concatenate(gradients), _diagonal(*hessians)

    def jacobians(self) -> tuple[Array, Array]:
        own, resting = zip(*(part.jacobians() for part in self._parts), strict=True)
        rows = [_diagonal(*own)]
        if self._custom:
            ahead, behind = (self._custom_values(displace(self._states, probes)) for probes in (_PROBES, -_PROBES))
            slopes = (ahead - behind).T / (2 * _PROBE)
            stages = np.concatenate([np.nonzero(applies)[1] for _, _, applies in self._custom])
            blocks = [part.slopes.reshape(-1, 6, len(part.start))[stages, :3] for part in self._parts]
            rows.append(np.hstack([(slopes[:, None, 3 * n : 3 * n + 3] @ blocks[n])[:, 0] for n in range(2)]))
        rows += map(self._state_jacobian, self._state_rows)
        rows.append(self._input_rows)
        if self._level is not None:
            rows.append(np.concatenate([part.terminal_derivatives()[0] for part in self._parts])[None])
        return np.concatenate(rows), _diagonal(*resting)

    def curvature(self, multipliers: Array) -> Array:
        blocks, first = [], 0
        for part in self._parts:
            block = np.zeros((len(part.start),) * 2) + part.curvature(multipliers[first : first + len(part.values)])
            blocks.append(block if self._level is None else block + multipliers[-1] * part.terminal_derivatives()[1])
            first += len(part.values)
        return _diagonal(*blocks)
