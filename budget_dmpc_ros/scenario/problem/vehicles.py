"""Builds the models of a scenario's vehicles and objects."""

import dataclasses
import math
from collections.abc import Sequence

from budget_dmpc_ros.geometry.vectors import Indices
from budget_dmpc_ros.model.dynamics import Dynamics
from budget_dmpc_ros.model.vehicle import VehicleModel
from budget_dmpc_ros.scenario.derived.actuators import actuator_of, plan_actuator_of
from budget_dmpc_ros.scenario.derived.environment import perturbation_of
from budget_dmpc_ros.scenario.derived.goals import first_goal_states
from budget_dmpc_ros.scenario.derived.objects import object_dynamics
from budget_dmpc_ros.scenario.modes.choice import mode_of
from budget_dmpc_ros.scenario.schema import Scenario

TURN_PER_SUBSTEP = 0.3  # rad that the fastest start turns in one Runge-Kutta substep
MAX_SUBSTEPS = 16


def make_vehicles(scenario: Scenario, neighbours: Sequence[Indices]) -> list[VehicleModel]:
    """Build the model of each agent's vehicle. An agent without a start is taken to start at its goal."""
    mode = mode_of(scenario)
    environment = mode.environment(scenario)
    substeps = _substeps(scenario)

    vehicles = []
    for agent, goal, own_neighbours in zip(scenario.agents, first_goal_states(scenario), neighbours, strict=True):
        inertia_x, inertia_y, inertia_z = agent.vehicle.inertia or scenario.vehicle.inertia
        dynamics = Dynamics(
            mean_motion=scenario.world.mean_motion,
            sample_time=scenario.controller.sample_time,
            inertia=(inertia_x, inertia_y, inertia_z),
            exact=scenario.controller.integrator == "exact",
            substeps=substeps,
        )
        plan_actuator = plan_actuator_of(scenario, agent)
        vehicle = VehicleModel(
            name=agent.name,
            dynamics=dynamics,
            terminal=mode.terminal(scenario, dynamics, plan_actuator.inner_box, goal=goal, degree=len(own_neighbours)),
            actuator=actuator_of(scenario, agent),
            plan_actuator=plan_actuator,
            planar=scenario.vehicle.planar,
            start=environment.charted_state(agent.start) if agent.start else goal,
            goal=goal,
            perturbation=perturbation_of(environment.chart, agent),
            aims_with_torque=mode.aims_with_torque,
        )
        vehicles.append(vehicle)
    return vehicles


def make_objects(scenario: Scenario, model: VehicleModel) -> list[VehicleModel]:
    """Build the objects, as bodies for a plant to fly. They never thrust, so any vehicle will do as their `model`."""
    environment = mode_of(scenario).environment(scenario)
    return [
        dataclasses.replace(
            model,
            name=body.name,
            dynamics=object_dynamics(scenario, body),
            start=environment.charted_state(body.start) if body.start else model.goal,
            perturbation=perturbation_of(model.perturbation.chart) if model.perturbation else None,
        )
        for body in scenario.objects
    ]


def _substeps(scenario: Scenario) -> int:
    """Return the number of Runge-Kutta substeps in a sample that the fastest spin of a start needs."""
    spins = [math.hypot(*agent.start.angular_velocity) for agent in scenario.agents if agent.start]
    substeps = math.ceil(scenario.controller.sample_time * max(spins, default=0.0) / TURN_PER_SUBSTEP)
    return min(max(1, substeps), MAX_SUBSTEPS)
