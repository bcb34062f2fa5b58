"""The user's limits on true states, and what a scenario lets be assumed of the paths between those states."""

import dataclasses
import functools
import math

import numpy as np

from budget_dmpc_ros.certificate.coupling import Coupling
from budget_dmpc_ros.certificate.objects import Objects
from budget_dmpc_ros.certificate.true_path.path import PathModel, RealOrbit
from budget_dmpc_ros.certificate.true_path.truth import Reality
from budget_dmpc_ros.certificate.true_path.turning import FrameSpin, TurningModel
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.chart import Straight
from budget_dmpc_ros.model.timetable import Timetable
from budget_dmpc_ros.model.tube import NOISE_DEVIATIONS, TUBE_DEVIATIONS
from budget_dmpc_ros.scenario.derived.environment import reference_of
from budget_dmpc_ros.scenario.derived.plant import expected_noise, model_errors
from budget_dmpc_ros.scenario.derived.settings import given
from budget_dmpc_ros.scenario.derived.tracking import unforeseen_errors, unforeseen_rates
from budget_dmpc_ros.scenario.problem.shapes import make_corridor, make_world
from budget_dmpc_ros.scenario.schema import Scenario


def make_reality(scenario: Scenario, coupling: Coupling, objects: Objects, timetable: Timetable) -> Reality:
    """Gather the limits as the file gives them. Speeds and rates have the tolerance to which plans keep them."""
    vehicles = [agent.vehicle for agent in scenario.agents]
    tolerance = scenario.controller.tolerance
    model = agent_model(scenario, estimated=scenario.plant.model == "external")
    jumps: dict[int, Array] = {}
    for shove in timetable.shoves:
        jump = jumps.setdefault(shove.step, np.zeros((len(vehicles), 6)))
        jump[shove.agent] += np.concatenate([shove.displacement, shove.velocity])
    full_inputs = math.sqrt(3) * np.array([[given(own.max_acceleration), given(own.max_torque)] for own in vehicles])
    return Reality(
        coupling=coupling,
        world=make_world(scenario.world, bool(scenario.coupling.between_samples)),
        radii=np.array([given(vehicle.radius) for vehicle in vehicles]),
        max_speeds=np.array([vehicle.max_speed or math.inf for vehicle in vehicles]) + tolerance,
        max_rate=scenario.vehicle.max_angular_rate + tolerance,
        corridors={n: make_corridor(agent.corridor) for n, agent in enumerate(scenario.agents) if agent.corridor},
        objects=objects,
        agent_model=model,
        object_model=_object_model(scenario, model),
        shoves=jumps,
        full_inputs=full_inputs,
        faults=functools.partial(_fault_inputs, scenario, timetable, full_inputs),
    )


def _fault_inputs(scenario: Scenario, timetable: Timetable, full_inputs: Array, step: int) -> Array:
    """Bounds on the acceleration and the torque, (N, 2), that `faults.vehicle` adds to the commands of a `step`."""
    added = np.zeros(full_inputs.shape)
    for agent, fault in timetable.vehicle_faults(step):
        mass = given(scenario.agents[agent].vehicle.mass)
        scaled = np.abs(np.array([fault.force_share, fault.torque_share]) - 1).max(axis=1)
        # A fault scales what the faults before it have added, too.
        added[agent] += scaled * (full_inputs[agent] + added[agent])
        added[agent] += math.hypot(*fault.force) / mass + math.hypot(*fault.acceleration), math.hypot(*fault.torque)
    return added


def agent_model(scenario: Scenario, *, estimated: bool) -> PathModel:
    """A simulated plant holds its disturbances for a sample, and records true states.

    Where the states are `estimated`, they have the expected noise and the error of their prediction over the delays,
    and declared disturbances may vary at will.
    """
    plant = scenario.plant
    mass_error, inertia_error = model_errors(plant) if estimated else (abs(plant.mass_error), abs(plant.inertia_error))
    inertias = np.array([given(agent.vehicle.inertia) for agent in scenario.agents])
    areas = [(agent.vehicle.drag_area or 0.0) / given(agent.vehicle.mass) for agent in scenario.agents]
    turning = TurningModel(
        sample_time=scenario.controller.sample_time,
        inertias=inertias[:, [2, 2, 2]] if scenario.vehicle.planar else inertias,
        inertia_error=inertia_error,
        frame=frame_spin(scenario),
        disturbance=TUBE_DEVIATIONS * plant.noise.torque,
    )
    model = PathModel(
        mean_motion=scenario.world.mean_motion,
        turning=turning,
        flies_chords=plant.model == "nominal" and scenario.controller.integrator == "semi_implicit",
        physical=plant.model != "nominal",
        orbit=RealOrbit(Straight(reference_of(scenario.world)), np.array(areas)) if scenario.world.orbit else None,
        thrust_gain=1 / (1 - mass_error),
        disturbance=TUBE_DEVIATIONS * plant.noise.acceleration,
    )
    if not estimated:
        return model
    noise = expected_noise(scenario)
    # At long samples, two attitudes give a rate far better than a lab is assumed to measure it.
    rate_noise = plant.noise.angular_velocity or min(noise.angular_velocity, 2 * noise.attitude / model.sample_time)
    # The plans of format 1 kept no room for these errors, so its estimates stand for the true states.
    spare = scenario.recorded_format > 1
    distance, angle = unforeseen_errors(scenario)
    speed, rate = unforeseen_rates(scenario)
    return dataclasses.replace(
        model,
        turning=dataclasses.replace(
            turning,
            unsteady=spare * turning.disturbance,
            attitude_error=spare * (NOISE_DEVIATIONS * noise.attitude + angle),
            rate_error=spare * (NOISE_DEVIATIONS * rate_noise + rate),
        ),
        estimated=True,
        unsteady=spare * model.disturbance,
        position_error=spare * (NOISE_DEVIATIONS * noise.position + distance),
        velocity_error=spare * (NOISE_DEVIATIONS * noise.velocity + speed),
    )


def _object_model(scenario: Scenario, agents: PathModel) -> PathModel:
    """A simulated object flies freely. A real one may use its `max_acceleration` in any way."""
    count = len(scenario.objects)
    accelerations = np.array([thing.max_acceleration for thing in scenario.objects])
    return dataclasses.replace(
        agents,
        turning=TurningModel(agents.sample_time, np.ones((count, 3))),
        orbit=agents.orbit._replace(areas_per_mass=np.zeros(count)) if agents.orbit else None,
        thrusts=False,
        unsteady=accelerations if agents.estimated else 0.0,
    )


def frame_spin(scenario: Scenario) -> FrameSpin:
    """How the Hill frame turns, where the bodies feel that.

    Eccentricity varies its rate by about 2e once an orbit, and oblateness by a few J₂ once and twice an orbit.
    """
    if scenario.plant.model == "nominal" or scenario.vehicle.planar:
        return FrameSpin()
    n = scenario.world.mean_motion
    if not scenario.world.orbit:
        return FrameSpin(n)
    reference = reference_of(scenario.world)
    unevenness = 3 * reference.eccentricity + 20 * reference.earth.j2
    return FrameSpin(n * (1 + unevenness), unevenness * n**2, 2 * unevenness * n**3)
