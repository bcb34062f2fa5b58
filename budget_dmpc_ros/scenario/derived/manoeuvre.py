"""The horizon, budget and weights that suit a manoeuvre whose plans end at rest."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry.state import VELOCITY, pose_errors
from budget_dmpc_ros.model.vehicle import VehicleModel
from budget_dmpc_ros.scenario.derived.actuators import plan_actuator_of
from budget_dmpc_ros.scenario.derived.motion import MAX_TURN_PER_SAMPLE, cruise_speed, largest_slew
from budget_dmpc_ros.scenario.derived.poses import state_of
from budget_dmpc_ros.scenario.derived.settings import fill_budget, fill_omitted, resolved_value
from budget_dmpc_ros.scenario.schema import MAX_HORIZON, AgentSection, Scenario

HORIZONS = (12, 32)  # the least and most samples, unless a start needs longer to brake


class _Tuning(NamedTuple):
    braking: float  # the share of the time to brake from a cruise that the horizon spans
    stride: float  # the largest budget, in samples of cruising
    following: float  # the share of the horizon in which a position settles


# Between walls a large budget costs the neighbours nothing, and a plan is drawn along a path that it can follow.
_BALL, _WALLS = _Tuning(0.85, 1.2, 0.12), _Tuning(1.0, 2.0, 0.06)


def agent_cruise_speed(scenario: Scenario, agent: AgentSection, span: float = math.inf) -> float:
    """The speed that an agent keeps up, if its plans must stop within `span` seconds."""
    thrust = plan_actuator_of(scenario, agent).guaranteed_acceleration
    return min(cruise_speed(scenario, thrust, agent.vehicle.max_speed), thrust * span)


def fill_manoeuvre(scenario: Scenario) -> None:
    """A plan must stop within its horizon, and its end advances by one budget a sample.

    The horizon suits the vehicle that needs longest, and all else the quickest, so that none is slowed by another.
    """
    controller, step, slew = scenario.controller, scenario.controller.sample_time, largest_slew(scenario)
    tuning = _WALLS if controller.budget.rule == "directional" else _BALL
    turning, braking, inertia, wanted = 0.0, 0.0, 0.0, []
    for agent in {repr(agent.vehicle): agent for agent in scenario.agents}.values():
        actuator = plan_actuator_of(scenario, agent)
        moment = max(resolved_value(agent.vehicle.inertia))
        inertia, turning = max(inertia, moment), max(turning, own := actuator.guaranteed_torque / moment)
        stopping = max(
            tuning.braking * agent_cruise_speed(scenario, agent) / actuator.guaranteed_acceleration,
            0.6 * math.sqrt(slew / own),
        )
        wanted.append(min(max(math.ceil(stopping / step), HORIZONS[0]), HORIZONS[1]))
    for agent in scenario.agents:
        if agent.start:
            actuator = plan_actuator_of(scenario, agent)
            moment = max(resolved_value(agent.vehicle.inertia))
            speed, rate = (
                np.abs(state_of(agent.start, scenario.world)[VELOCITY]).max(),
                math.hypot(*agent.start.angular_velocity),
            )
            braking = max(braking, speed / actuator.guaranteed_acceleration, rate * moment / actuator.guaranteed_torque)
    fill_omitted(controller, horizon=min(max(*wanted, math.ceil(1.2 * braking / step) + 2), MAX_HORIZON))
    span = resolved_value(controller.horizon) * step
    size = tuning.stride * step * max(agent_cruise_speed(scenario, agent, span) for agent in scenario.agents)
    fill_budget(scenario, size, floor=size / 25, margin=size / 50)
    span *= min(wanted) / max(wanted)

    turn = min(MAX_TURN_PER_SAMPLE, step * min(scenario.vehicle.max_angular_rate, turning * span))
    turn = min(turn, (scenario.coupling.max_relative_angle or math.inf) / 3)
    fill_omitted(scenario.coupling, attitude_length=(resolved_value(controller.budget.maximum) or size) / turn)
    # Each weight makes its term comparable with position, in units of one sample's budget and `settling` seconds.
    settling = max(0.12 * span, step)
    following = max(tuning.following * span, step)
    fill_omitted(
        controller.weights,
        position=1 / size**2,
        velocity=(following / size) ** 2,
        acceleration=(following**2 / size) ** 2,
        attitude=1 / turn**2,
        rate=(settling / turn) ** 2,
        torque=(settling**2 / turn / inertia) ** 2,
        **dict.fromkeys(("slew", "relative_position", "relative_attitude", "shift_position", "shift_attitude"), 0.0),
    )


def slowdown_factor(vehicles: Sequence[VehicleModel], span: float) -> float:
    """The time to the goals at the speeds that can be braked within `span` seconds, over that of the fastest flight."""
    thrust = np.array([vehicle.plan_actuator.guaranteed_acceleration for vehicle in vehicles])
    turning = np.array(
        [vehicle.plan_actuator.guaranteed_torque / max(vehicle.dynamics.inertia) for vehicle in vehicles]
    )
    distance, angle = pose_errors(np.array([v.start for v in vehicles]), np.array([v.goal for v in vehicles]))
    return math.sqrt(max(*distance / thrust, *angle / turning)) / (2 * span)
