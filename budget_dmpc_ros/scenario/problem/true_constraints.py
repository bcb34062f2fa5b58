"""Builds the user's limits on true states, and the model of the true paths between those states."""

import dataclasses
import functools

import numpy as np

from budget_dmpc_ros.certificate.coupling import Coupling
from budget_dmpc_ros.certificate.objects import ObjectConstraints
from budget_dmpc_ros.certificate.true_path.assumptions import (
    DeclaredPlant,
    StateErrors,
    estimated_path_model,
    fault_inputs,
    largest_inputs,
    object_path_model,
    vehicle_path_model,
)
from budget_dmpc_ros.certificate.true_path.path import PathModel
from budget_dmpc_ros.certificate.true_path.true_constraints import TrueConstraints
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.timetable import Timetable
from budget_dmpc_ros.scenario.derived.actuators import actuator_of
from budget_dmpc_ros.scenario.derived.environment import reference_of
from budget_dmpc_ros.scenario.derived.plant import expected_noise, model_errors
from budget_dmpc_ros.scenario.derived.settings import resolved_value
from budget_dmpc_ros.scenario.migration.rules import rules_of
from budget_dmpc_ros.scenario.modes.choice import mode_of
from budget_dmpc_ros.scenario.problem.constraints import make_constraints
from budget_dmpc_ros.scenario.problem.shapes import make_world
from budget_dmpc_ros.scenario.schema import Scenario


def make_true_constraints(
    scenario: Scenario, coupling: Coupling, objects: ObjectConstraints, timetable: Timetable
) -> TrueConstraints:
    """Gather the limits as the file gives them, against which the vehicles' true paths are tested."""
    vehicles = [agent.vehicle for agent in scenario.agents]
    world = make_world(scenario.world, bool(scenario.coupling.between_samples))
    path_model = agent_path_model(scenario, estimated=scenario.plant.model == "external")
    full_inputs = np.array([largest_inputs(actuator_of(scenario, agent)) for agent in scenario.agents])
    masses = np.array([resolved_value(vehicle.mass) for vehicle in vehicles])
    return TrueConstraints(
        coupling=coupling,
        constraints=make_constraints(scenario, world),
        world=world,
        radii=np.array([resolved_value(vehicle.radius) for vehicle in vehicles]),
        objects=objects,
        agent_model=path_model,
        object_model=object_path_model(path_model, objects.accelerations),
        pushes=_push_jumps(timetable, len(vehicles)),
        full_inputs=full_inputs,
        faults=functools.partial(fault_inputs, timetable, masses, full_inputs),
    )


def agent_path_model(scenario: Scenario, *, estimated: bool) -> PathModel:
    """Return what may be assumed of a vehicle's path between two samples, whose states are true or `estimated`."""
    model = vehicle_path_model(_declared_plant(scenario, estimated=estimated))
    if not estimated:
        return model
    if not rules_of(scenario).allows_for_estimation_error:
        return dataclasses.replace(model, estimated=True)

    # At long samples, two attitudes give a rate far better than a lab is assumed to measure it.
    noise = expected_noise(scenario)
    assumed_rate_noise = min(noise.angular_velocity, 2 * noise.attitude / model.sample_time)
    rate_noise = scenario.plant.noise.angular_velocity or assumed_rate_noise

    loops = mode_of(scenario).tracking_loops(scenario)
    distance, angle = loops.prediction_errors()
    speed, rate = loops.prediction_rate_errors()
    return estimated_path_model(
        model,
        noise=StateErrors(noise.position, noise.velocity, noise.attitude, rate_noise),
        prediction=StateErrors(distance, speed, angle, rate),
    )


def _push_jumps(timetable: Timetable, agents: int) -> dict[int, Array]:
    """Return the jumps of position and velocity, (N, 6), that scripted pushes make, by step."""
    jumps: dict[int, Array] = {}
    for push in timetable.pushes:
        jump = jumps.setdefault(push.step, np.zeros((agents, 6)))
        jump[push.agent] += np.concatenate([push.displacement, push.velocity])
    return jumps


def _declared_plant(scenario: Scenario, *, estimated: bool) -> DeclaredPlant:
    """Gather what the file declares of the plant. With `estimated` states, a lab's usual model errors are assumed."""
    plant = scenario.plant
    vehicles = [agent.vehicle for agent in scenario.agents]
    if estimated:
        mass_error, inertia_error = model_errors(plant)
    else:
        mass_error = abs(plant.mass_error)
        inertia_error = abs(plant.inertia_error)

    return DeclaredPlant(
        sample_time=scenario.controller.sample_time,
        mean_motion=scenario.world.mean_motion,
        reference=reference_of(scenario.world) if scenario.world.orbit else None,
        physical=plant.model != "nominal",
        semi_implicit=scenario.controller.integrator == "semi_implicit",
        planar=scenario.vehicle.planar,
        inertias=np.array([resolved_value(vehicle.inertia) for vehicle in vehicles]),
        areas_per_mass=np.array([(vehicle.drag_area or 0.0) / resolved_value(vehicle.mass) for vehicle in vehicles]),
        mass_error=mass_error,
        inertia_error=inertia_error,
        acceleration_noise=plant.noise.acceleration,
        torque_noise=plant.noise.torque,
    )
