"""Decides whether a vehicle that has been knocked off its plan can be flown back to it.

The others keep clear of the plan whether or not they hear from its owner, so it is the safer place to be.
"""

import dataclasses
import math

import numpy as np

from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.geometry.state import POSITION, pose_error
from budget_dmpc_ros.geometry.vectors import Array, nearest_on_chords, norm
from budget_dmpc_ros.pilot.tracking_controller import TrackingController

MAX_ATTITUDE_ERROR = 1.0  # rad from the planned attitude
SETTLING_TIME_CONSTANTS = 3.0  # of the tracking law, beyond the horizon, for which a return is simulated
MAX_SAMPLES = 200


class ReturnToPlan:
    """A check of whether a vehicle that is off its plan can safely return to it, by simulating its tracking controller.

    If the vehicle cannot, its agent plans anew from the measured state.

    Args:
        problem: The fleet's constraints.
        controller: The vehicle's tracking controller.
        agent: The index of its agent.
    """

    def __init__(self, problem: TightenedProblem, controller: TrackingController, agent: int) -> None:
        self._controller = controller
        separation = problem.coupling.separation
        self._max_position_error = separation.distance
        self._required_distance = separation.largest_limit + problem.tracking.position

        constraints = problem.true_constraints
        radius = float(constraints.radii[agent])
        keep_outs = [shapes.grown(radius) for shapes in constraints.world.keep_outs]
        if agent in constraints.corridors:
            keep_outs.append(constraints.corridors[agent])
        self._world = dataclasses.replace(constraints.world, keep_outs=tuple(keep_outs))

        sample_time = controller.vehicle.dynamics.sample_time
        settling_samples = math.ceil(SETTLING_TIME_CONSTANTS / (controller.bandwidth * sample_time))
        self._samples = min(problem.horizon + settling_samples, MAX_SAMPLES)

    def is_possible(self, state: Array, plan: Plan, *, others: Array, spheres: Array, cut_off: bool) -> bool:
        """Return whether the way back stays near the plan, and clear of the keep-outs and of the other agents.

        Args:
            state: The vehicle's state, (13,).
            plan: The plan to return to.
            others: The neighbours' shifts, (neighbours, H + 1, 13).
            spheres: The centre and radius of each distant agent's bounding sphere, (agents, 4).
            cut_off: Whether the agent cannot reach the others. They would then not give way to a new plan, so they
                are no reason to make one.
        """
        path = self._simulate_return(state, plan)
        if path is None or self._world.clearance(path) < 0:
            return False
        if cut_off:
            return True

        stages = np.minimum(np.arange(len(path)), len(plan.states) - 1)
        to_neighbours = norm(nearest_on_chords(others[:, stages][..., POSITION] - path))
        to_spheres = norm(nearest_on_chords(spheres[:, None, :3] - path)) - spheres[:, 3:]
        distances = np.concatenate([to_neighbours, to_spheres])
        return bool((distances >= self._required_distance).all())

    def _simulate_return(self, state: Array, plan: Plan) -> Array | None:
        """Return the positions on the way back, (samples, 3), or None if it strays by more than `min_distance`."""
        vehicle = self._controller.vehicle
        path = []
        for _ in range(self._samples):
            distance, angle = pose_error(state, plan.states[0])
            if not (distance <= self._max_position_error and angle <= MAX_ATTITUDE_ERROR):
                return None
            path.append(state[POSITION])

            command = self._controller.command(state, plan.states[0], plan.inputs[0])
            state = vehicle.dynamics.step(state, command.input)
            plan = plan.shifted(vehicle.terminal)
        return np.array(path)
