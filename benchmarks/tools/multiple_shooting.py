"""A local problem as a nonlinear program in multiple-shooting form, in CasADi's symbols.

It is written from the mathematical problem. It shares with the package's solver only the model, and the list of
constraints that the trust region can reach. It takes every advantage that a careful user would: one expanded SX graph,
exact Hessians, smooth squared norms scaled to 1, a cost scaled to 1, a start at the shift, and no unknowns for a part
that is settled.
"""

from typing import Any

import casadi
import numpy as np

from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION, RATE, ROTATION, STATE_SIZE, TRANSLATION, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.terminals.goal import GoalTerminal
from budget_dmpc_ros.solver.problem import LocalProblem
from budget_dmpc_ros.solver.regions import attitude_regions, position_regions

Expression = Any
"""A `casadi.SX`. CasADi has no type annotations."""

# The last input stays this far inside its limit, so that the proposer can remove the last of the final velocity.
LAST_INPUT_SHARE = 1 - 1e-4


def _relative_quaternion(start: Expression, end: Expression) -> tuple[Expression, Expression]:
    """Return the vector part and the scalar part of the rotation that leads from `start` to `end`."""
    vector = start[3] * end[:3] - end[3] * start[:3] - casadi.cross(start[:3], end[:3])
    return vector, casadi.dot(start, end)


def _relative_rotation(start: Expression, end: Expression) -> tuple[Expression, Expression]:
    """Return that rotation's angle, and its rotation vector. A tiny offset keeps both smooth at zero."""
    vector, scalar = _relative_quaternion(start, end)
    sine = casadi.sqrt(casadi.sumsqr(vector) + 1e-16)
    angle = 2 * casadi.atan(sine / scalar)
    return angle, angle / sine * vector


def _by_stage(states: Array, inputs: Array) -> Array:
    """Return H + 1 `states` and H `inputs` as one vector: a state, its input, the next state, and so on."""
    return np.concatenate([np.hstack([states[:-1], inputs]).ravel(), states[-1]])


class MultipleShooting:
    """The program of one `problem`. Unknowns and constraints go stage by stage, the order that Fatrop needs.

    A stage's state has (p, v) if translation moves, (q, ω) if rotation does, and the last input if slew has a cost.

    Attributes:
        program: The unknowns, parameters, cost and constraints, as `casadi.nlpsol` takes them.
        parameter_values: The values of the parameters in this problem.
        guess: The values of the unknowns on the shift.
        bounds: Each unknown lies within plus or minus its bound.
        is_equality: For each constraint, whether it must be zero. Any other must not be positive.
    """

    def __init__(self, problem: LocalProblem) -> None:
        self.problem = problem
        self._translates, self._rotates = problem.moving
        self._has_slew_cost = bool(problem.objective.weights.slew)
        self._state_indices = np.flatnonzero(np.repeat(problem.moving, (6, 7)))
        self._input_indices = np.flatnonzero(np.repeat(problem.moving, 3))
        self._balls, self._planes = position_regions(problem)
        self._attitude_balls = attitude_regions(problem)
        self._parameters: list[tuple[Expression, Array]] = []

        shift_states = self._stage_states_on_shift()
        self._state_size = shift_states.shape[1]
        self.guess = _by_stage(shift_states, problem.shift.inputs[:, self._input_indices])
        self.bounds = _by_stage(np.full(shift_states.shape, np.inf), self._input_bounds())

        unknowns = casadi.SX.sym("w", len(self.guess))
        cost, constraints, self.is_equality = self._cost_and_constraints(unknowns, first_state=shift_states[0])
        cost_on_shift = float(problem.objective.value(*problem.shift))
        cost *= self._parameter(1 / max(cost_on_shift, 1e-12))
        cost, constraints = casadi.cse([cost, constraints])
        symbols, values = zip(*self._parameters, strict=True)
        self.program = {"x": unknowns, "p": casadi.vertcat(*symbols), "f": cost, "g": constraints}
        self.parameter_values = np.concatenate(values)

    def inputs(self, unknowns: Array) -> Array:
        """Return the inputs, (H, 6), in a solution. Those of a settled part are the shift's."""
        inputs = self.problem.shift.inputs.copy()
        stages = unknowns[: -self._state_size].reshape(len(inputs), -1)
        inputs[:, self._input_indices] = stages[:, self._state_size :]
        return inputs

    def _stage_states_on_shift(self) -> Array:
        shift = self.problem.shift
        states = shift.states[:, self._state_indices]
        if not self._has_slew_cost:
            return states
        last_inputs = np.vstack([self.problem.objective.previous_input, shift.inputs])
        return np.hstack([states, last_inputs[:, self._input_indices]])

    def _input_bounds(self) -> Array:
        limits = self.problem.limits
        bounds = np.tile(limits.actuator.inner_box[self._input_indices], (limits.horizon, 1))
        if limits.terminal.rows.is_stationary:
            bounds[-1] *= LAST_INPUT_SHARE
        return bounds

    def _cost_and_constraints(
        self, unknowns: Expression, first_state: Array
    ) -> tuple[Expression, Expression, list[bool]]:
        """Return the cost, the column of all constraints, and which of those are equalities."""
        horizon = self.problem.limits.horizon
        stage_size = self._state_size + len(self._input_indices)
        stages = casadi.vertsplit(unknowns, [*range(0, unknowns.numel(), stage_size), unknowns.numel()])
        cost = 0
        constraints = []
        is_equality = []
        for k, stage in enumerate(stages):
            state = stage[: self._state_size]
            command = stage[self._state_size :, 0]
            equalities = []
            inequalities = []
            if k < horizon:
                equalities.append(stages[k + 1][: self._state_size] - self._next_state(state, command))
            if k == 0:
                equalities.append(state - self._parameter(first_state))
            else:
                inequalities += self._state_constraints(k, self._full_state(state))

            if k < horizon:
                cost += self._stage_cost(k, state, command)
            elif self.problem.limits.terminal.rows.is_stationary:
                cost += self.problem.limits.terminal.rows.pose_stages * self._pose_cost(k, self._full_state(state))
                equalities.append(self._velocities(self._full_state(state)))
            else:
                terminal_cost, level = self._terminal_cost_and_level(state)
                cost += terminal_cost
                inequalities.append(terminal_cost / level - 1)
            constraints += equalities + inequalities
            is_equality += [True] * sum(column.numel() for column in equalities) + [False] * len(inequalities)
        return cost, casadi.vertcat(*constraints), is_equality

    def _parameter(self, value: Array | float) -> Expression:
        """Return a new parameter of the program, which in this problem has that `value`."""
        symbol = casadi.SX.sym("p", np.size(value))
        self._parameters.append((symbol, np.ravel(value)))
        return symbol

    def _full_state(self, state: Expression) -> Expression:
        """Return the 13 components of a stage's `state`, with zeros for a part that is settled."""
        full_state = casadi.SX.zeros(STATE_SIZE)
        full_state[self._state_indices.tolist()] = state[: len(self._state_indices)]
        return full_state

    def _velocities(self, full_state: Expression) -> Expression:
        """Return the velocities of the parts that move."""
        parts = []
        if self._translates:
            parts.append(full_state[VELOCITY])
        if self._rotates:
            parts.append(full_state[RATE])
        return casadi.vertcat(*parts)

    def _next_state(self, state: Expression, command: Expression) -> Expression:
        dynamics = self.problem.limits.dynamics
        full_state = self._full_state(state)
        parts = []
        if self._translates:
            a, b = (casadi.sparsify(casadi.DM(matrix)) for matrix in dynamics.matrices)
            parts.append(a @ full_state[TRANSLATION] + b @ command[:3])
        if self._rotates:
            parts += dynamics.step_rotation(
                casadi.vertsplit(full_state[ROTATION]), casadi.vertsplit(command[-3:]), casadi
            )
        if self._has_slew_cost:
            parts.append(command)
        return casadi.vertcat(*parts)

    def _pose_cost(self, k: int, full_state: Expression) -> Expression:
        objective = self.problem.objective
        cost = 0
        for number, target in enumerate(objective.targets[:, k]):
            if self._translates:
                offset = full_state[POSITION] - self._parameter(target[POSITION])
                cost += objective.position_weights[number] * casadi.sumsqr(offset)
            if self._rotates:
                angle, _ = _relative_rotation(self._parameter(target[ATTITUDE]), full_state[ATTITUDE])
                cost += objective.attitude_weights[number] * angle**2
        return cost

    def _stage_cost(self, k: int, state: Expression, command: Expression) -> Expression:
        objective = self.problem.objective
        effort = command - self._parameter(objective.feedforward[self._input_indices])
        cost = casadi.dot(objective.input_weights[self._input_indices], effort**2)
        if self._has_slew_cost:
            last_command = state[len(self._state_indices) :]
            cost += objective.weights.slew * casadi.sumsqr(command - last_command)
        if k > 0:  # no input changes the cost of the present state
            full_state = self._full_state(state)
            cost += self._pose_cost(k, full_state) + casadi.dot(objective.state_weights, full_state**2)
        return cost

    def _terminal_cost_and_level(self, state: Expression) -> tuple[Expression, float]:
        """Return eᵀ P e at the last `state`, and the most that the paper's terminal set allows it to be."""
        terminal = self.problem.limits.terminal
        assert isinstance(terminal, GoalTerminal)
        _, attitude_error = _relative_rotation(casadi.SX(terminal.goal[ATTITUDE]), state[ATTITUDE])
        error = casadi.vertcat(state[TRANSLATION] - terminal.goal[TRANSLATION], attitude_error, state[RATE])
        matrix = casadi.sparsify(casadi.DM(terminal.matrix), 1e-12)
        return casadi.bilin(matrix, error, error), terminal.level

    def _state_constraints(self, k: int, full_state: Expression) -> list[Expression]:
        """Return the values that must not be positive at stage `k`. The regions count their stages from stage 1."""
        values = []
        if self._translates:
            values += self._position_constraints(k - 1, full_state[POSITION])
        if self._rotates:
            values += self._attitude_constraints(k - 1, full_state[ATTITUDE])
            values.append(casadi.sumsqr(full_state[RATE]) / self.problem.limits.rate_limit**2 - 1)
        return values

    def _position_constraints(self, stage: int, position: Expression) -> list[Expression]:
        values = []
        for row in np.flatnonzero(self._balls.stages == stage):
            offset = position - self._parameter(self._balls.centres[row])
            radius = self._balls.radii[row]  # negative for a ball that must be kept out of
            values.append(np.sign(radius) * (casadi.sumsqr(offset) * self._parameter(radius**-2) - 1))
        if self._planes is not None:
            for row in np.flatnonzero(self._planes.stages == stage):
                height = casadi.dot(self._parameter(self._planes.normals[row]), position)
                values.append(self._parameter(self._planes.bounds[row]) - height)
        return values

    def _attitude_constraints(self, stage: int, attitude: Expression) -> list[Expression]:
        balls = self._attitude_balls
        values = []
        for row in np.flatnonzero(balls.stages == stage):
            vector, _ = _relative_quaternion(self._parameter(balls.centres[row]), attitude)
            max_sine = np.sin(min(balls.radii[row], np.pi) / 2)
            values.append(casadi.sumsqr(vector) * self._parameter(max_sine**-2) - 1)
        return values
