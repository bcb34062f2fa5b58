"""Predicts the bodies that make no plans: objects, and the vehicles of agents that are written off."""

from collections.abc import Collection, Sequence

import numpy as np

from budget_dmpc_ros.certificate.membership.written_off import WrittenOffTubes
from budget_dmpc_ros.certificate.objects import ObjectForecast, ObservationLookup
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.geometry.state import POSITION, RATE, ROTATION, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array, norm
from budget_dmpc_ros.model.dynamics import Dynamics
from budget_dmpc_ros.planning.proposers.avoidance import MAX_FORECAST_STAGES, ObstacleForecast

# An object's radius grows with its uncertainty for this many stages. A later plan deals with the rest.
GROWTH_STAGES = 4


class ObstaclePredictor:
    """A predictor of the paths of the obstacles that send no plans: objects, and the vehicles of agents taken for dead.

    Args:
        problem: The fleet's constraints.
        agent: The agent that is to avoid the obstacles.
        observe: Gives the newest observation of a body, by its name and the step.
        stages: How many stages the forecast of `threats` covers.
        decelerations: How hard each agent's vehicle brakes once it has left its plan, m/s². It is 0 if it coasts.
        object_dynamics: The model by which each object tumbles.
    """

    def __init__(
        self,
        problem: TightenedProblem,
        agent: int,
        observe: ObservationLookup,
        *,
        stages: int,
        decelerations: Sequence[float],
        object_dynamics: Sequence[Dynamics],
    ) -> None:
        self.observe = observe
        self._problem = problem
        self._agent = agent
        self._stages = stages
        self._decelerations = decelerations
        self._object_dynamics = object_dynamics

    def forecast_objects(self, step: int, stages: int) -> ObjectForecast | None:
        """Return the forecast of the objects for `stages` stages from `step`, or None if the scenario has none."""
        objects = self._problem.objects
        if not objects.names:
            return None
        observations = [self.observe(name, step) for name in objects.names]
        return objects.forecast(self._agent, step, observations, stages)

    def object_states(self, step: int, forecast: ObjectForecast) -> Array:
        """Return the objects' states in `step`, (m, 13), from the certificate's `forecast`, which lacks tumbling."""
        states = forecast.states[:, 0].copy()
        for row in np.flatnonzero(norm(states[:, RATE]) > 0).tolist():
            observation = self.observe(self._problem.objects.names[row], step)
            assert observation is not None
            rotation = observation.state[ROTATION].tolist()
            for _ in range(step - observation.step):
                rotation = self._object_dynamics[row].step_rotation(rotation, (0.0, 0.0, 0.0))
            states[row, ROTATION] = rotation
        return states

    def threats(self, step: int, written_off: WrittenOffTubes, strays: Collection[int]) -> ObstacleForecast | None:
        """Return the path and radius of each obstacle whose position is known, or None if there is no such obstacle.

        Args:
            step: The sample at which the paths begin.
            written_off: The reachable tubes of the agents that are written off.
            strays: The agents that have been observed outside their tubes, which therefore do not count.
        """
        problem = self._problem
        if not (written_off or problem.objects.names):
            return None

        stages = np.arange(self._stages + 1)
        obstacles: list[tuple[str, Array, Array]] = []
        if objects := self.forecast_objects(step, self._stages):
            object_radii = objects.radii[:, np.minimum(stages[:-1], GROWTH_STAGES)]
            obstacles += zip(problem.objects.names, objects.states[..., POSITION], object_radii, strict=True)

        for agent, tube in written_off.items():
            separation = problem.coupling.separation
            radius = float(np.max(separation.limits(self._agent, agent))) + separation.margin
            if tube and agent not in strays:
                path = tube.states[np.minimum(stages, problem.horizon), POSITION]
                radius = radius + tube.radius
            else:
                path = self._off_plan_path(agent, step)
            obstacles.append((problem.coupling.names[agent], path, np.full(self._stages, radius)))

        located = [(name, path, radii) for name, path, radii in obstacles if np.isfinite(path[0, 0] + radii[0])]
        if not located:
            return None
        names, paths, all_radii = zip(*located, strict=True)
        return ObstacleForecast(list(names), np.array(paths), np.array(all_radii))

    def _off_plan_path(self, agent: int, step: int) -> Array:
        """Return the positions of a vehicle that coasts or brakes from its last observation, or NaN without one."""
        observation = self.observe(self._problem.coupling.names[agent], step)
        if observation is None:
            return np.full((self._stages + 1, 3), np.nan)

        dynamics = self._problem.objects.dynamics
        age = min(step - observation.step, MAX_FORECAST_STAGES)
        state = observation.state
        deceleration = self._decelerations[agent]
        if not deceleration:
            return dynamics.free_flight(state, age + self._stages)[age:, POSITION]

        # Each axis brakes on its own, until it is at rest.
        velocity = state[VELOCITY]
        seconds = (age + np.arange(self._stages + 1.0)[:, None]) * dynamics.sample_time
        seconds = np.minimum(seconds, np.abs(velocity) / deceleration)
        return state[POSITION] + seconds * (velocity - 0.5 * deceleration * np.sign(velocity) * seconds)
