"""The vehicles that a scenario describes."""

import dataclasses
import math
from collections.abc import Sequence

from budget_dmpc_ros.geometry.vectors import Indices
from budget_dmpc_ros.model.dynamics import Dynamics
from budget_dmpc_ros.model.vehicle import VehicleModel
from budget_dmpc_ros.scenario.derived.actuators import actuator_of, plan_actuator_of
from budget_dmpc_ros.scenario.derived.environment import perturbation_of
from budget_dmpc_ros.scenario.derived.poses import state_of
from budget_dmpc_ros.scenario.modes.choice import mode_of
from budget_dmpc_ros.scenario.schema import Scenario

TURN_PER_SUBSTEP = 0.3  # rad that the fastest start turns in one Runge-Kutta substep
MOST_SUBSTEPS = 16


def make_vehicles(scenario: Scenario, neighbours: Sequence[Indices]) -> list[VehicleModel]:
    """One for each agent."""
    controller, mode = scenario.controller, mode_of(scenario)
    spin = max((math.hypot(*agent.start.angular_velocity) for agent in scenario.agents if agent.start), default=0.0)
    substeps = min(max(1, math.ceil(controller.sample_time * spin / TURN_PER_SUBSTEP)), MOST_SUBSTEPS)
    environment = mode.environment(scenario)
    vehicles = []
    for agent, linked in zip(scenario.agents, neighbours, strict=True):
        x, y, z = agent.vehicle.inertia or scenario.vehicle.inertia
        dynamics = Dynamics(
            mean_motion=scenario.world.mean_motion,
            sample_time=controller.sample_time,
            inertia=(x, y, z),
            exact=controller.integrator == "exact",
            substeps=substeps,
        )
        goal = state_of(agent.goal, scenario.world, scenario.vehicle.planar)
        plan_actuator = plan_actuator_of(scenario, agent)
        vehicles.append(
            VehicleModel(
                name=agent.name,
                dynamics=dynamics,
                terminal=mode.terminal(scenario, dynamics, plan_actuator.inner_box, goal=goal, degree=len(linked)),
                actuator=actuator_of(scenario, agent),
                plan_actuator=plan_actuator,
                planar=scenario.vehicle.planar,
                start=environment.charted_state(agent.start) if agent.start else goal,
                goal=goal,
                perturbation=perturbation_of(environment.chart, agent),
                aims_with_torque=mode.aims_with_torque,
            )
        )
    return vehicles


def make_objects(scenario: Scenario, model: VehicleModel) -> list[VehicleModel]:
    """The objects as bodies for a plant to fly. They never thrust, so any vehicle will do as their `model`."""
    environment = mode_of(scenario).environment(scenario)
    dynamics = dataclasses.replace(model.dynamics, inertia=(1.0, 1.0, 1.0))
    return [
        dataclasses.replace(
            model,
            name=thing.name,
            dynamics=dynamics,
            start=environment.charted_state(thing.start) if thing.start else model.goal,
            perturbation=model.perturbation and perturbation_of(model.perturbation.chart),
        )
        for thing in scenario.objects
    ]
