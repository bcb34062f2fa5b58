"""A local problem in multiple-shooting form, for CasADi's Fatrop and Ipopt.

It is written from the mathematical problem and shares with the package's solver only the model and the list of
constraints that the trust region can reach. Every advantage that a careful user would take is taken: one expanded SX
graph for each shape of problem, built before any timing; exact Hessians; smooth squared norms, scaled to 1; the cost
scaled to 1; a start at the shift; a settled part left out; and calls through buffers, with no conversion of arrays.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import casadi
import numpy as np

from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.solver.problem import LocalProblem, Solution
from budget_dmpc_ros.solver.regions import attitude_regions, position_regions

# The last input stays this far inside its limit, so that the planner can remove the last of the final velocity.
LAST_INPUT_SHARE = 1 - 1e-4


class Tuning(NamedTuple):
    """An interior-point method's convergence tolerance and first barrier parameter."""

    tolerance: float
    barrier: float


def _options(method: str, tuning: Tuning, equality: list[bool], feasibility: float) -> dict[str, Any]:
    common = {"print_time": False, "error_on_fail": False, "calc_lam_p": False}
    own = {"print_level": 0, "max_iter": 200, "tol": tuning.tolerance, "mu_init": tuning.barrier}
    own |= {"constr_viol_tol": feasibility}
    if method == "fatrop":
        return common | {"structure_detection": "auto", "equality": equality, "fatrop": own}
    return common | {"ipopt": own | {"sb": "yes"}}


def _turn(start: Any, end: Any) -> tuple[Any, Any]:
    """Vector and scalar part of the quaternion that leads from `start` to `end`."""
    return start[3] * end[:3] - end[3] * start[:3] - casadi.cross(start[:3], end[:3]), casadi.dot(start, end)


def _log(start: Any, end: Any) -> tuple[Any, Any]:
    """That turn's angle, and its rotation vector. The offset keeps both smooth at zero."""
    vector, scalar = _turn(start, end)
    sine = casadi.sqrt(casadi.sumsqr(vector) + 1e-16)
    angle = 2 * casadi.atan(sine / scalar)
    return angle, angle / sine * vector


class Transcription:
    """The symbols of one shape of problem. Unknowns and constraints go stage by stage, the order that Fatrop needs.

    A stage's state is (p, v) if translation moves, (q, ω) if rotation does, and the last input if slew has a cost.
    """

    def __init__(self, problem: LocalProblem) -> None:
        self._problem, self._parameters = problem, list[Any]()
        self.values: list[Array] = []
        objective, horizon, last = problem.objective, problem.limits.horizon, problem.limits.terminal.rows
        self._vehicle, self._slews = problem.limits, bool(objective.weights.slew)
        self._rows = np.flatnonzero(np.repeat(problem.moving, (6, 7)))
        self.columns = np.flatnonzero(np.repeat(problem.moving, 3))
        self._balls, self._planes = position_regions(problem)
        self._cones = attitude_regions(problem)

        guess = problem.shift.states[:, self._rows]
        if self._slews:
            guess = np.hstack([guess, np.vstack([objective.previous_input, problem.shift.inputs])[:, self.columns]])
        self.width, count = guess.shape[1], len(self.columns)
        self.guess = self._interleaved(guess, problem.shift.inputs[:, self.columns])
        limits = np.tile(self._vehicle.actuator.inner_box[self.columns], (horizon, 1))
        limits[-1] *= LAST_INPUT_SHARE if last.stops else 1.0
        self.limits = self._interleaved(np.full(guess.shape, np.inf), limits)

        unknowns = casadi.SX.sym("w", len(self.guess))
        stages = casadi.vertsplit(unknowns, [*range(0, len(self.guess), self.width + count), len(self.guess)])
        cost, self.equality, constraints = 0, list[bool](), []
        for k, stage in enumerate(stages):
            state, command = stage[: self.width], stage[self.width :, 0]
            zero = [stages[k + 1][: self.width] - self._step(state, command)] if k < horizon else []
            zero += [state - self._given(guess[0])] if k == 0 else []
            negative = self._limits(k, self._whole(state)) if k else []
            if k < horizon:
                cost += self._stage_cost(k, state, command)
            elif last.stops:
                cost += last.pose_stages * self._pose_cost(k, self._whole(state))
                zero.append(self._whole(state)[[row for row in (3, 4, 5, 10, 11, 12) if row in self._rows]])
            else:
                cost += (end := self._terminal_cost(state))
                negative.append(end / self._vehicle.terminal.level - 1)
            constraints += zero + negative
            self.equality += [True] * sum(row.numel() for row in zero) + [False] * len(negative)
        cost *= self._given(1 / max(float(objective.value(*problem.shift)), 1e-12))
        cost, rows = casadi.cse([cost, casadi.vertcat(*constraints)])
        self.program = {"x": unknowns, "p": casadi.vertcat(*self._parameters), "f": cost, "g": rows}

    @staticmethod
    def _interleaved(states: Array, inputs: Array) -> Array:
        return np.concatenate([np.hstack([states[:-1], inputs]).ravel(), states[-1]])

    def _given(self, value: Array | float) -> Any:
        """A parameter of the program, which in this problem has `value`."""
        self.values.append(np.ravel(value))
        self._parameters.append(casadi.SX.sym("p", np.size(value)))
        return self._parameters[-1]

    def _whole(self, state: Any) -> Any:
        """The 13 components of a state, with zeros for a part that is left out."""
        whole = casadi.SX.zeros(13)
        whole[self._rows.tolist()] = state[: len(self._rows)]
        return whole

    def _step(self, state: Any, command: Any) -> Any:
        dynamics, whole, after = self._vehicle.dynamics, self._whole(state), []
        if self._problem.moving[0]:
            a, b = (casadi.sparsify(casadi.DM(matrix)) for matrix in dynamics.matrices)
            after.append(a @ whole[:6] + b @ command[:3])
        if self._problem.moving[1]:
            after += dynamics.turn(casadi.vertsplit(whole[6:]), casadi.vertsplit(command[-3:]), casadi)
        return casadi.vertcat(*after, *[command] * self._slews)

    def _pose_cost(self, k: int, state: Any) -> Any:
        objective, cost = self._problem.objective, 0
        for number, target in enumerate(objective.targets[:, k]):
            if self._problem.moving[0]:
                gap = state[POSITION] - self._given(target[POSITION])
                cost += objective.position_weights[number] * casadi.sumsqr(gap)
            if self._problem.moving[1]:
                angle = _log(self._given(target[ATTITUDE]), state[ATTITUDE])[0]
                cost += objective.attitude_weights[number] * angle**2
        return cost

    def _stage_cost(self, k: int, state: Any, command: Any) -> Any:
        objective, whole = self._problem.objective, self._whole(state)
        effort = command - self._given(objective.feedforward[self.columns])
        cost = casadi.dot(objective.input_weights[self.columns], effort**2)
        if self._slews:
            cost += objective.weights.slew * casadi.sumsqr(command - state[len(self._rows) :])
        if k:  # no input changes the cost of the present state
            cost += self._pose_cost(k, whole) + casadi.dot(objective.state_weights, whole**2)
        return cost

    def _terminal_cost(self, state: Any) -> Any:
        terminal = self._vehicle.terminal
        turn = _log(casadi.SX(terminal.goal[ATTITUDE]), state[ATTITUDE])[1]
        error = casadi.vertcat(state[:6] - terminal.goal[:6], turn, state[10:13])
        return casadi.bilin(casadi.sparsify(casadi.DM(terminal.matrix), 1e-12), error, error)

    def _limits(self, k: int, state: Any) -> list[Any]:
        """The values that must not be positive at stage `k`."""
        balls, planes, cones, values = self._balls, self._planes, self._cones, []
        if self._problem.moving[0]:
            for row in np.flatnonzero(balls.stages == k - 1):
                gap, radius = state[POSITION] - self._given(balls.centres[row]), balls.radii[row]
                values.append(np.sign(radius) * (casadi.sumsqr(gap) * self._given(radius**-2) - 1))
            for row in np.flatnonzero(planes.stages == k - 1) if planes else ():
                along = casadi.dot(self._given(planes.normals[row]), state[POSITION])
                values.append(self._given(planes.bounds[row]) - along)
        if self._problem.moving[1]:
            for row in np.flatnonzero(cones.stages == k - 1):
                vector = _turn(self._given(cones.centres[row]), state[ATTITUDE])[0]
                values.append(casadi.sumsqr(vector) * self._given(np.sin(min(cones.radii[row], np.pi) / 2) ** -2) - 1)
            values.append(casadi.sumsqr(state[10:]) / self._vehicle.max_rate**2 - 1)
        return values


class Shooting:
    """One problem, made ready for `method`. Only `solve` is timed."""

    def __init__(self, problem: LocalProblem, form: Transcription, method: str, tuning: Tuning) -> None:
        self._problem, self._columns, self._width = problem, form.columns, form.width
        options = _options(method, tuning, form.equality, problem.limits.tolerance)
        function = casadi.nlpsol("local", method, form.program, options)
        self._arguments = {
            "x0": form.guess,
            "p": np.concatenate(form.values),
            "lbx": -form.limits,
            "ubx": form.limits,
            "lbg": np.where(form.equality, 0.0, -np.inf),
            "ubg": np.zeros(len(form.equality)),
        }
        self._result = np.zeros(len(form.guess))
        self._buffer, solve = function.buffer()
        self.solve: Callable[[], None] = solve
        for name, array in self._arguments.items():
            self._buffer.set_arg(function.index_in(name), memoryview(array))
        self._buffer.set_res(function.index_out("x"), memoryview(self._result))

    def solution(self) -> Solution:
        """The answer of the last `solve`."""
        inputs = self._problem.shift.inputs.copy()
        inputs[:, self._columns] = self._result[: -self._width].reshape(len(inputs), -1)[:, self._width :]
        return Solution(inputs, int(self._buffer.stats()["iter_count"]))
