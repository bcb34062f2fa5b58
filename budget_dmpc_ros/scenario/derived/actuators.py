"""Builds the actuators that a scenario describes."""

import functools

import numpy as np

from budget_dmpc_ros.model.actuators.base import Actuator
from budget_dmpc_ros.model.actuators.box import BodyBoxActuator, HillBoxActuator
from budget_dmpc_ros.scenario.derived.settings import resolved_value
from budget_dmpc_ros.scenario.schema import AgentSection, Scenario

_BOXES = {"hill": HillBoxActuator, "body": BodyBoxActuator}  # by `vehicle.thrust_frame`
_OUT_OF_PLANE = slice(2, 5)  # of an input: the thrust along z, and the torques about x and y


def actuator_of(scenario: Scenario, agent: AgentSection) -> Actuator:
    """Return an agent's actuator, with the full thrust and torque of its hardware."""
    own = agent.vehicle
    fleet = scenario.vehicle
    return _box(
        fleet.thrust_frame,
        resolved_value(own.mass),
        resolved_value(own.max_acceleration),
        resolved_value(own.max_torque),
        fleet.planar,
    )


def plan_actuator_of(scenario: Scenario, agent: AgentSection) -> Actuator:
    """Return the actuator that an agent's plans may use, which is the full one less the input reserve."""
    return actuator_of(scenario, agent).for_plans(resolved_value(scenario.controller.input_reserve))


@functools.lru_cache(maxsize=64)  # deriving the settings asks for the same few many times
def _box(frame: str, mass: float, acceleration: float, torque: float, planar: bool) -> Actuator:
    """Build an actuator with a limit on each axis, along the axes of the given `thrust_frame`."""
    half_widths = np.repeat([acceleration, torque], 3)
    if planar:
        half_widths[_OUT_OF_PLANE] = 0.0
    return _BOXES[frame](mass, half_widths)
