"""Forecasts of a vehicle whose agent has fallen silent, from its last known plan and from its state topic.

Silence has two causes. If the agent is alive, its vehicle flies a plan that is clear of ours, though we may not know
which. Extrapolating its velocity would then foretell collisions that never come. If the agent is dead, its vehicle
brakes or coasts, whatever is in its way. So a vehicle is a threat only once it has left its last known plan, and is
seen to brake or to coast.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.certificate.membership.distance import MEMORY
from budget_dmpc_ros.certificate.membership.written_off import ReachableTube
from budget_dmpc_ros.certificate.objects import Observation
from budget_dmpc_ros.geometry.state import ATTITUDE, INPUT_SIZE, POSITION, TRANSLATION, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array, nearest_on_chords, norm, unit
from budget_dmpc_ros.model.vehicle import VehicleModel

MIN_BRAKING_SHARE = 0.25  # share of its full braking from which a vehicle is taken to brake
MAX_COASTING_SHARE = 0.01  # share of its thrust up to which a vehicle is taken to coast


class ObservationErrors(NamedTuple):
    """Bounds on the errors with which another vehicle is observed, below which a deviation means nothing.

    Attributes:
        position: The distance from its plan at which a vehicle that tracks it can be seen, in metres.
        velocity: Likewise for its velocity, in m/s.
        velocity_change: The error in the difference of two measured velocities, in m/s.
        disturbance: The most that the declared disturbance changes a velocity in one sample, in m/s.
    """

    position: float
    velocity: float
    velocity_change: float
    disturbance: float


class OffPlanForecast(NamedTuple):
    """The two predicted paths of a silent vehicle that has left its last known plan, and which of them it fits.

    Paths are (K + 1, 3), from the coming sample on.

    Attributes:
        braking: Its path if it brakes as hard as it can.
        coasting: Its path if it has no thrust.
        brakes: Whether it is seen to brake.
        coasts: Whether it is seen to coast. Noisy observations can fit both.
        is_within_tube: Whether a change of plan that was not heard can explain where it is.
        has_steered: Whether it has been seen to do anything but brake or coast since it fell silent.
    """

    braking: Array
    coasting: Array
    brakes: bool
    coasts: bool
    is_within_tube: bool
    has_steered: bool


class SilentVehicleTracker:
    """A tracker of one silent agent's vehicle, which tells from observations if it keeps its plan, brakes or coasts."""

    def __init__(self, vehicle: VehicleModel, errors: ObservationErrors) -> None:
        self._vehicle = vehicle
        self._errors = errors
        self._full_delta_v = vehicle.actuator.guaranteed_acceleration * vehicle.dynamics.sample_time  # m/s a sample
        self._has_steered = False

        # Keep enough samples for braking to stand out of the noise.
        samples_needed = math.ceil(errors.velocity_change / (MIN_BRAKING_SHARE * self._full_delta_v))
        window = min(max(samples_needed, 2), MEMORY)
        self._off_plan_observations: deque[Observation] = deque(maxlen=window + 1)

    def forecast(self, observation: Observation, tube: ReachableTube, step: int, stages: int) -> OffPlanForecast | None:
        """Return what the vehicle may do, or None if it is on its plan.

        Args:
            observation: The newest observation of the vehicle.
            tube: The tube about its last known plan, from the sample before the observation or later.
            step: The first step of the forecast.
            stages: K, the samples that the forecast covers.
        """
        history = self._off_plan_observations
        plan_stage = observation.step - tube.step
        if plan_stage < 0 or self._is_on_plan(observation.state, tube.states[plan_stage]):
            history.clear()
            return None

        if not history or history[-1].step < observation.step:
            history.append(observation)
        earlier = history[0]
        if earlier.step == observation.step and plan_stage and not tube.radius:  # it has only now left the plan
            earlier = Observation(observation.step - 1, tube.states[plan_stage - 1])
        brakes, coasts = self._classify_motion(earlier, observation)
        if earlier.step < observation.step and not (brakes or coasts):
            self._has_steered = True

        age = step - observation.step
        braking = self._braking_states(observation.state, age + stages)[:, POSITION]
        coasting = self._vehicle.dynamics.free_flight(observation.state, age + stages)[:, POSITION]
        is_within_tube = self._is_within_tube(tube, plan_stage, braking)
        return OffPlanForecast(braking[age:], coasting[age:], brakes, coasts, is_within_tube, self._has_steered)

    def _is_on_plan(self, state: Array, planned: Array) -> bool:
        """Whether an observed state differs from the planned one by no more than the errors explain."""
        offset = state[TRANSLATION] - planned[TRANSLATION]
        return bool(norm(offset[POSITION]) <= self._errors.position and norm(offset[VELOCITY]) <= self._errors.velocity)

    def _is_within_tube(self, tube: ReachableTube, plan_stage: int, braking: Array) -> bool:
        """Whether the vehicle is within the tube's radius of its plan, and can stop within that too."""
        reach = tube.radius + self._errors.position
        planned = tube.states[:, POSITION]
        is_near = norm(braking[0] - planned[plan_stage]) <= reach
        can_stop = norm(nearest_on_chords(planned - braking[-1])).min() <= reach
        return bool(0 < tube.radius < math.inf and is_near and can_stop)

    def _classify_motion(self, earlier: Observation, later: Observation) -> tuple[bool, bool]:
        """Return whether the change of velocity between two observations fits braking, and whether it fits coasting."""
        samples = later.step - earlier.step
        if not samples:
            return False, False

        free_velocity = self._vehicle.dynamics.free_flight(earlier.state, samples)[-1, VELOCITY]
        braking_change = self._braking_states(earlier.state, samples)[-1, VELOCITY] - free_velocity
        observed_change = later.state[VELOCITY] - free_velocity
        noise = self._errors.velocity_change + self._errors.disturbance * math.sqrt(samples)
        noise += MAX_COASTING_SHARE * self._full_delta_v * samples

        braking_direction = unit(braking_change)
        along = float(observed_change @ braking_direction)
        across = float(norm(observed_change - along * braking_direction))
        brakes = along + noise >= max(MIN_BRAKING_SHARE * float(norm(braking_change)), across)
        coasts = bool(norm(observed_change) <= noise)
        return brakes, coasts

    def _braking_states(self, state: Array, samples: int) -> Array:
        """Return the vehicle's positions and velocities, (samples + 1, 6), as it brakes with all its thrust."""
        transition, input_matrix = self._vehicle.dynamics.matrices
        states = np.empty((samples + 1, 6))
        states[0] = state[TRANSLATION]
        command = np.zeros(INPUT_SIZE)
        for sample in range(samples):
            states[sample + 1] = transition @ states[sample]
            command[:3] = self._vehicle.dynamics.stopping_gain @ states[sample]
            states[sample + 1] += input_matrix @ self._vehicle.actuator.saturate(command, state[ATTITUDE])[:3]
        return states
