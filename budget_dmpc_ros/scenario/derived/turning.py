"""Derives the settings of attitude control, for plans that end at rest and for plans that coast."""

import math

from budget_dmpc_ros.scenario.derived.actuators import plan_actuator_of
from budget_dmpc_ros.scenario.derived.settings import distinct_vehicles, fill_omitted, resolved_value
from budget_dmpc_ros.scenario.schema import AgentSection, Scenario

RELATIVE_ANGLE_SAMPLES = 3  # the fewest samples in which a plan may turn through `coupling.max_relative_angle`


def angular_acceleration(scenario: Scenario, agent: AgentSection) -> float:
    """Return the angular acceleration that an agent's plans can have about any body axis, in rad/s²."""
    return plan_actuator_of(scenario, agent).guaranteed_torque / _largest_moment(agent)


def best_angular_acceleration(scenario: Scenario) -> float:
    """Return the largest `angular_acceleration` in the fleet, in rad/s²."""
    return max(angular_acceleration(scenario, agent) for agent in distinct_vehicles(scenario))


def despin_time(scenario: Scenario, agent: AgentSection) -> float:
    """Return the time that an agent's plans need to stop the spin of its start, in s. Without a start, it is 0."""
    if not agent.start:
        return 0.0
    rate = math.hypot(*agent.start.angular_velocity)
    return rate * _largest_moment(agent) / plan_actuator_of(scenario, agent).guaranteed_torque


def turn_per_sample(scenario: Scenario, max_turn: float, braking_time: float) -> float:
    """Return the angle by which a full budget should let a plan turn, in rad.

    Args:
        scenario: Its input reserve must be resolved.
        max_turn: An upper limit on the answer, in rad.
        braking_time: The time within which a plan must be able to stop turning, in s.
    """
    rate = min(scenario.vehicle.max_angular_rate, best_angular_acceleration(scenario) * braking_time)
    max_relative_angle = scenario.coupling.max_relative_angle or math.inf
    return min(max_turn, scenario.controller.sample_time * rate, max_relative_angle / RELATIVE_ANGLE_SAMPLES)


def fill_attitude_length(scenario: Scenario, derived_budget: float, turn: float) -> None:
    """Set the omitted attitude length, so that a full budget allows a `turn` of so many radians.

    The `derived_budget`, in m, stands in for a maximum that the file sets to 0.
    """
    budget = resolved_value(scenario.controller.budget.maximum) or derived_budget
    fill_omitted(scenario.coupling, attitude_length=budget / turn)


def fill_attitude_weights(scenario: Scenario, turn: float, settling_time: float) -> None:
    """Set the omitted weights of attitude, rate and torque.

    Each term of the cost is then 1 for an error of `turn` radians that is removed in `settling_time` seconds.
    """
    inertia = max(_largest_moment(agent) for agent in scenario.agents)
    fill_omitted(
        scenario.controller.weights,
        attitude=1 / turn**2,
        rate=(settling_time / turn) ** 2,
        torque=(settling_time**2 / turn / inertia) ** 2,
    )


def _largest_moment(agent: AgentSection) -> float:
    return max(resolved_value(agent.vehicle.inertia))
