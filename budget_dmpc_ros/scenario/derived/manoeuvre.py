"""Derives the horizon, the budget and the weights for plans that end at rest.

A plan must stop within its horizon, so the horizon spans the time to brake. A plan's end advances by one budget a
sample, so the budget sets the speed. The horizon suits the vehicle that needs longest, and all else suits the quickest,
so that no vehicle is slowed by another.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.state import VELOCITY, pose_errors
from budget_dmpc_ros.model.vehicle import VehicleModel
from budget_dmpc_ros.scenario.derived.actuators import plan_actuator_of
from budget_dmpc_ros.scenario.derived.motion import MAX_TURN_PER_SAMPLE, cruise_speed, largest_slew
from budget_dmpc_ros.scenario.derived.poses import state_of
from budget_dmpc_ros.scenario.derived.references import reference_needs
from budget_dmpc_ros.scenario.derived.settings import (
    distinct_vehicles,
    fill_omitted,
    fill_scaled_budget,
    resolved_value,
)
from budget_dmpc_ros.scenario.derived.turning import (
    angular_acceleration,
    despin_time,
    fill_attitude_length,
    fill_attitude_weights,
    turn_per_sample,
)
from budget_dmpc_ros.scenario.schema import MAX_HORIZON, AgentSection, Scenario

MIN_HORIZON = 12  # samples
MAX_CRUISE_HORIZON = 32  # samples; only a `max_speed`, or a start that needs longer to brake, gets more
SLEW_TIME_SHARE = 0.6  # of √(angle / angular acceleration) for the largest turn, that the horizon spans
START_BRAKING_FACTOR = 1.2  # times the time to brake from a start, that the horizon spans
START_SPARE_SAMPLES = 2  # that are added to those
ATTITUDE_SETTLING_SHARE = 0.12  # of the horizon, in which an attitude settles


class _Tuning(NamedTuple):
    """The factors from which the MPC's default horizon, cost weights and largest change of plan (budget) are derived.

    Attributes:
        braking_share: The share of the time to brake from a cruise that the horizon spans.
        budget_samples: The largest budget, as the number of samples of cruising that covers it.
        settling_share: The share of the horizon in which a position settles.
    """

    braking_share: float
    budget_samples: float
    settling_share: float


_BALL_TUNING = _Tuning(braking_share=0.85, budget_samples=1.2, settling_share=0.12)
# Between hyperplanes a large budget costs the neighbours nothing, and a plan is drawn along a path that it can follow.
_HYPERPLANE_TUNING = _Tuning(braking_share=1.0, budget_samples=2.0, settling_share=0.06)


def agent_cruise_speed(scenario: Scenario, agent: AgentSection, span: float = math.inf) -> float:
    """Return the speed that an agent keeps up, in m/s, if its plans must stop within `span` seconds."""
    thrust = plan_actuator_of(scenario, agent).guaranteed_acceleration
    return min(cruise_speed(scenario, thrust, agent.vehicle.max_speed), thrust * span)


def fill_manoeuvre(scenario: Scenario) -> None:
    """Set the omitted horizon, budget, attitude length and weights."""
    controller = scenario.controller
    sample_time = controller.sample_time
    tuning = _HYPERPLANE_TUNING if controller.budget.rule == "directional" else _BALL_TUNING

    references = reference_needs(scenario)
    slew = largest_slew(scenario)
    horizons = [_cruise_horizon(scenario, agent, tuning, slew) for agent in distinct_vehicles(scenario)]
    start_horizon = math.ceil(START_BRAKING_FACTOR * _start_braking_time(scenario) / sample_time) + START_SPARE_SAMPLES
    fill_omitted(controller, horizon=min(max(*horizons, start_horizon, references.horizon), MAX_HORIZON))
    horizon_time = resolved_value(controller.horizon) * sample_time

    speed = max(agent_cruise_speed(scenario, agent, horizon_time) for agent in scenario.agents)
    speed = max(speed, references.speed_within(horizon_time))
    budget = tuning.budget_samples * sample_time * speed
    fill_scaled_budget(scenario, budget)

    quickest_time = horizon_time * (min(horizons) / max(horizons))  # the horizon that the quickest vehicle needs
    turn = turn_per_sample(scenario, MAX_TURN_PER_SAMPLE, quickest_time)
    fill_attitude_length(scenario, budget, turn)

    # Each weight makes its term comparable with position, in units of one sample's budget and the settling time.
    position_settling = max(tuning.settling_share * quickest_time, sample_time)
    fill_omitted(
        controller.weights,
        position=1 / budget**2,
        velocity=(position_settling / budget) ** 2,
        acceleration=(position_settling**2 / budget) ** 2,
    )
    fill_attitude_weights(scenario, turn, settling_time=max(ATTITUDE_SETTLING_SHARE * quickest_time, sample_time))
    fill_omitted(
        controller.weights,
        slew=0.0,
        relative_position=0.0,
        relative_attitude=0.0,
        shift_position=0.0,
        shift_attitude=0.0,
    )


def _cruise_horizon(scenario: Scenario, agent: AgentSection, tuning: _Tuning, slew: float) -> int:
    """Return the samples that one vehicle needs to brake from its cruise, or from a turn through `slew` radians."""
    thrust = plan_actuator_of(scenario, agent).guaranteed_acceleration
    speed = agent_cruise_speed(scenario, agent)
    sample_time = scenario.controller.sample_time
    cruise_time = tuning.braking_share * speed / thrust
    slew_time = SLEW_TIME_SHARE * math.sqrt(slew / angular_acceleration(scenario, agent))
    samples = math.ceil(max(cruise_time, slew_time) / sample_time)
    samples = min(max(samples, MIN_HORIZON), MAX_CRUISE_HORIZON)
    if not agent.vehicle.max_speed:
        return samples
    braking_samples = math.ceil(speed / thrust / sample_time)  # a speed that the user has set is worth a longer horizon
    return min(max(samples, braking_samples), MAX_HORIZON)


def _start_braking_time(scenario: Scenario) -> float:
    """Return the longest time that a vehicle needs to stop the velocity or the spin of its start, in s."""
    longest = 0.0
    for agent in scenario.agents:
        if agent.start:
            speed = np.abs(state_of(agent.start, scenario.world)[VELOCITY]).max()
            thrust = plan_actuator_of(scenario, agent).guaranteed_acceleration
            longest = max(longest, speed / thrust, despin_time(scenario, agent))
    return longest


def slowdown_factor(vehicles: Sequence[VehicleModel], span: float) -> float:
    """Return how many times longer than the fastest flight the fleet takes, if plans must stop in `span` seconds."""
    thrusts = np.array([vehicle.plan_actuator.guaranteed_acceleration for vehicle in vehicles])
    torques = np.array([vehicle.plan_actuator.guaranteed_torque for vehicle in vehicles])
    inertias = np.array([max(vehicle.dynamics.inertia) for vehicle in vehicles])
    starts = np.array([vehicle.start for vehicle in vehicles])
    goals = np.array([vehicle.goal for vehicle in vehicles])

    distances, angles = pose_errors(starts, goals)
    angular_accelerations = torques / inertias
    half_fastest_time = math.sqrt(max(*distances / thrusts, *angles / angular_accelerations))
    return half_fastest_time / (2 * span)
