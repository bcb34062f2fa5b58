"""A centralised tracking MPC on CasADi and Fatrop: one program for the whole fleet, solved anew in each sample.

It has the scenario's model, thrust limit, horizon and separation, and knows every reference and state exactly. It takes
every advantage that a careful user would: the reference's own input fed forward, one expanded SX graph, exact Hessians,
a start at its last answer, and no unknowns for an axis that is not driven. Its plans need not end at rest.
"""

import itertools
import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi
import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ACCELERATION, ATTITUDE, POSITION, TRANSLATION, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.scenario.formation import Formation

_FATROP_OPTIONS = {"print_level": 0, "max_iter": 200, "tol": 1e-6, "mu_init": 1e-4}


@dataclass(frozen=True)
class TrackingWeights:
    """The stage cost |p - p_r|² + `velocity` |v - v_r|² + `acceleration` |a - a_r|², in SI units."""

    velocity: float
    acceleration: float


class CentralisedFlight(NamedTuple):
    """A flight of T steps: positions, (T + 1, N, 3), accelerations, (T, N, 3), and each solve's processor time in s."""

    positions: Array
    accelerations: Array
    solve_times: Array


def reference_states(formation: Formation, steps: int) -> Array:
    """Return the states of the fleet's first goals at the start of so many `steps`, (steps, N, 13)."""
    times = formation.sample_time * np.arange(float(steps))
    return np.stack([goal.states(times) for goal in formation.goal_schedule.first], axis=1)


class CentralisedMpc:
    """The controller of one formation. Its vehicles must start at, and keep, the attitude of the world's axes.

    Rotation then needs no unknowns, and a thrust limit along the body's axes is one along the world's.
    """

    def __init__(self, formation: Formation) -> None:
        vehicle = formation.vehicles[0]
        self._formation = formation
        self._horizon = formation.problem.horizon
        self._axes = np.flatnonzero(vehicle.actuator.driven_axes[ACCELERATION])
        self._state_indices = np.concatenate([self._axes, 3 + self._axes])

        a, b = vehicle.dynamics.matrices
        fleet = np.eye(formation.size)
        self._a = np.kron(fleet, a[np.ix_(self._state_indices, self._state_indices)])
        self._b = np.kron(fleet, b[np.ix_(self._state_indices, self._axes)])
        self._state_size, self._input_size = self._b.shape

        program, is_equality = self._program()
        options = {"print_time": False, "error_on_fail": False, "calc_lam_p": False, "fatrop": _FATROP_OPTIONS}
        structure = {"structure_detection": "auto", "equality": is_equality}
        self._solver = casadi.nlpsol("fleet", "fatrop", program, options | structure)

        thrust_limit = formation.scenario.vehicle.max_acceleration
        bounds = self._by_stage(
            np.full((self._horizon + 1, self._state_size), np.inf),
            np.full((self._horizon, self._input_size), thrust_limit),
        )
        self._bounds = {
            "lbx": -bounds,
            "ubx": bounds,
            "lbg": np.where(is_equality, 0.0, -np.inf),
            "ubg": np.zeros(len(is_equality)),
        }

    def fly(self, steps: int, weights: TrackingWeights) -> CentralisedFlight | None:
        """Fly the formation on the nominal plant. Return None if a solve fails with these `weights`."""
        formation = self._formation
        references, feedforward = self._references(steps + self._horizon + 1)
        stage_size = self._state_size + self._input_size
        states = [formation.starts[:, self._state_indices].ravel()]
        inputs = []
        solve_times = []
        guess = self._by_stage(np.tile(states[0], (self._horizon + 1, 1)), np.zeros((self._horizon, self._input_size)))
        for step in range(steps):
            end = step + self._horizon
            targets = self._by_stage(references[step : end + 1], feedforward[step:end])
            parameters = np.concatenate([states[-1], targets, [weights.velocity, weights.acceleration]])
            answer, seconds = self._solve(guess, parameters)
            if answer is None:
                return None
            solve_times.append(seconds)
            inputs.append(answer[self._state_size : stage_size])
            states.append(self._a @ states[-1] + self._b @ inputs[-1])
            guess = np.concatenate([answer[stage_size:], answer[-stage_size:]])

        positions = np.tile(formation.starts[:, POSITION], (steps + 1, 1, 1))
        positions[..., self._axes] = np.reshape(states, (steps + 1, formation.size, 2, -1))[:, :, 0]
        accelerations = np.zeros((steps, formation.size, 3))
        accelerations[..., self._axes] = np.reshape(inputs, (steps, formation.size, -1))
        return CentralisedFlight(positions, accelerations, np.array(solve_times))

    def _solve(self, guess: Array, parameters: Array) -> tuple[Array | None, float]:
        """Return the unknowns or None, and the processor time of the solve alone. Arrays go through buffers."""
        buffer, solve = self._solver.buffer()
        for name, array in {"x0": guess, "p": parameters, **self._bounds}.items():
            buffer.set_arg(self._solver.index_in(name), array.data)
        answer = np.zeros(len(guess))
        buffer.set_res(self._solver.index_out("x"), answer.data)
        start = time.process_time()
        solve()
        seconds = time.process_time() - start
        return answer if buffer.stats()["success"] else None, seconds

    def _references(self, steps: int) -> tuple[Array, Array]:
        """Return the fleet's reference state in each step, and the input that gives the next one's velocity."""
        formation = self._formation
        states = reference_states(formation, steps)
        attitudes = np.concatenate([states, formation.starts[None]])[..., ATTITUDE]
        if so3.distance(attitudes, so3.IDENTITY).any():
            raise ValueError("the centralised MPC does not turn its vehicles")

        a, b = formation.vehicles[0].dynamics.matrices
        velocity_changes = states[1:, :, VELOCITY] - states[:-1, :, TRANSLATION] @ a[VELOCITY].T
        feedforward = velocity_changes @ np.linalg.inv(b[VELOCITY]).T
        return states[..., self._state_indices].reshape(steps, -1), feedforward[..., self._axes].reshape(steps - 1, -1)

    def _program(self) -> tuple[dict[str, Any], list[bool]]:
        """Return the program as `casadi.nlpsol` takes it, and which of its constraints are equalities."""
        stage_size = self._state_size + self._input_size
        size = self._horizon * stage_size + self._state_size
        unknowns = casadi.SX.sym("w", size)
        first_state = casadi.SX.sym("x", self._state_size)
        targets = casadi.SX.sym("r", size)
        velocity_weight = casadi.SX.sym("q")
        acceleration_weight = casadi.SX.sym("s")

        dimensions = len(self._axes)
        vehicle_weights = casadi.vertcat(casadi.DM.ones(dimensions), casadi.repmat(velocity_weight, dimensions))
        stage_weights = casadi.vertcat(
            casadi.repmat(vehicle_weights, self._formation.size), casadi.repmat(acceleration_weight, self._input_size)
        )
        weights = casadi.repmat(stage_weights, self._horizon + 1)[:size]

        model = casadi.sparsify(casadi.DM(np.hstack([self._a, self._b])))
        stages = casadi.vertsplit(unknowns, [*range(0, size, stage_size), size])
        constraints = []
        is_equality = []
        for k, stage in enumerate(stages):
            state = stage[: self._state_size]
            equalities = [stages[k + 1][: self._state_size] - model @ stage] if k < self._horizon else []
            inequalities = self._separations(state) if k > 0 else []
            if k == 0:
                equalities.append(state - first_state)
            constraints += equalities + inequalities
            is_equality += [True] * (len(equalities) * self._state_size) + [False] * len(inequalities)

        program = {
            "x": unknowns,
            "p": casadi.vertcat(first_state, targets, velocity_weight, acceleration_weight),
            "f": casadi.dot(weights, (unknowns - targets) ** 2),
            "g": casadi.vertcat(*constraints),
        }
        return program, is_equality

    def _separations(self, state: Any) -> list[Any]:
        """Return, for each pair in the fleet's `state`, a value that is positive if the two are too close."""
        dimensions = len(self._axes)
        positions = [vehicle[:dimensions] for vehicle in casadi.vertsplit(state, 2 * dimensions)]
        limit = self._formation.scenario.coupling.min_distance
        return [1 - casadi.sumsqr(first - second) / limit**2 for first, second in itertools.combinations(positions, 2)]

    @staticmethod
    def _by_stage(states: Array, inputs: Array) -> Array:
        """Return H + 1 `states` and H `inputs` as one vector, in the order that Fatrop needs."""
        return np.concatenate([np.hstack([states[:-1], inputs]).ravel(), states[-1]])
