"""Builds a pilot from a formation: its agent, its navigator, its object tracker and its tracking controller."""

import dataclasses
import importlib
import math
from collections.abc import Sequence

import numpy as np

from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.geometry.state import ACCELERATION, POSITION, RATE, TORQUE, VELOCITY
from budget_dmpc_ros.geometry.vectors import norm
from budget_dmpc_ros.model.vehicle import VehicleModel
from budget_dmpc_ros.pilot.estimation.channel import MotionChannel
from budget_dmpc_ros.pilot.estimation.estimator import NearestVehicle, StateEstimator
from budget_dmpc_ros.pilot.estimation.frames import FrameResolver
from budget_dmpc_ros.pilot.estimation.orbit_filter import OrbitKalmanFilter
from budget_dmpc_ros.pilot.estimation.plausibility import PlausibilityCheck
from budget_dmpc_ros.pilot.estimation.propagator import StatePropagator
from budget_dmpc_ros.pilot.fault_detection.supervisor import FaultSupervisor
from budget_dmpc_ros.pilot.navigator import Navigator, Reading, SourceSettings
from budget_dmpc_ros.pilot.object_tracker import ObjectTracker, ObservationRefiner
from budget_dmpc_ros.pilot.pilot import Pilot
from budget_dmpc_ros.pilot.return_to_plan import ReturnToPlan
from budget_dmpc_ros.pilot.tracking_controller import TrackingController
from budget_dmpc_ros.scenario.building.agent import make_agent
from budget_dmpc_ros.scenario.derived.plant import LAB_TIMING, expected_noise, model_errors
from budget_dmpc_ros.scenario.derived.settings import resolved_value
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.schema import AgentSection, ObjectSection, Scenario

# How far out a measured position must be, before it is taken for a fault of the sensor.
FAR_OUTSIDE_BOX = 0.5  # times the box's largest half-width
FAR_WITHOUT_BOX = 25.0  # times the scenario's extent, on a lab floor that has no box
FAR_IN_ORBIT = 250.0  # times that extent, in an orbit where the file does not say how far away the approach begins


def make_pilot(
    formation: Formation,
    index: int,
    run_id: int,
    first_plans: Sequence[Plan] | None = None,
    frames: FrameResolver | None = None,
) -> Pilot:
    """Build one vehicle's pilot, and the agent inside it.

    Args:
        formation: The fleet to which the vehicle belongs.
        index: The agent's number.
        run_id: The number that marks this run's packets.
        first_plans: As for `make_agent`.
        frames: Places measurements in the world frame. If omitted, only the world frame is known.
    """
    plant = formation.scenario.plant
    frames = frames or FrameResolver(plant.frame_id)
    object_tracker = _object_tracker(formation, index, frames)
    agent = make_agent(formation, index, run_id, first_plans, object_tracker.observation)
    controller = make_tracking_controller(formation, index)

    navigator = make_navigator(formation, index, agent.nearest_agent, frames)
    if first_plans and navigator.orbit_filter:
        navigator.orbit_filter.initialise(formation.vehicles[index].start)

    return Pilot(
        agent,
        navigator,
        object_tracker,
        controller=controller,
        return_to_plan=ReturnToPlan(formation.problem, controller, index),
        vehicle_follows=plant.on_silence == "follow",
    )


def make_tracking_controller(formation: Formation, index: int) -> TrackingController:
    """Build the feedback controller that holds one vehicle to its plan."""
    scenario = formation.scenario
    bandwidth = resolved_value(scenario.controller.tracking_bandwidth)
    turning_bandwidth = formation.mode.turning_bandwidth(scenario)
    turns_with_body = scenario.plant.model != "nominal"
    return TrackingController(formation.vehicles[index], bandwidth, turning_bandwidth, turns_with_body=turns_with_body)


def make_navigator(formation: Formation, index: int, nearest: NearestVehicle, frames: FrameResolver) -> Navigator:
    """Build the part of a pilot that estimates its vehicle's state. It has had no measurement yet."""
    scenario = formation.scenario
    vehicle = formation.vehicles[index]
    source = _source_settings(formation, index)
    channels = motion_channels(scenario, vehicle)

    # A semi-implicit plant's velocity leads its position by half a sample.
    is_semi_implicit = scenario.plant.model == "nominal" and not vehicle.dynamics.exact
    lead = formation.sample_time / 2 if is_semi_implicit else 0.0
    propagator = StatePropagator(vehicle.dynamics, vehicle.perturbation, lead)
    estimator = StateEstimator(
        channels,
        propagator,
        stale_after=source.stale_after,
        min_distance=scenario.coupling.min_distance,
        nearest=nearest,
    )

    input_reserve = resolved_value(scenario.controller.input_reserve)
    return Navigator(
        channels,
        propagator,
        estimator,
        source=source,
        frames=frames,
        plausibility=_plausibility_check(formation, vehicle),
        supervisor=FaultSupervisor(vehicle, channels, propagator, input_reserve, formation.mode.fault_policy),
        chart=formation.problem.chart,
        orbit_filter=_orbit_filter(formation, scenario.agents[index], vehicle),
    )


def _object_tracker(formation: Formation, index: int, frames: FrameResolver) -> ObjectTracker:
    """Build the part of a pilot that observes objects. An external plant's objects have no known starts."""
    starts = {body.name: body.start for body in formation.objects}
    refiners = {body.name: _observation_refiner(formation, number) for number, body in enumerate(formation.objects)}
    return ObjectTracker(
        _source_settings(formation, index),
        frames,
        sample_time=formation.sample_time,
        height=_plane_height(formation.vehicles[index]),
        starts={} if formation.external else starts,
        chart=formation.problem.chart,
        refiners=refiners,
    )


def _plane_height(vehicle: VehicleModel) -> float | None:
    """Return the z of a planar vehicle's plane, in m, or None for a vehicle that has all three axes."""
    return float(vehicle.goal[2]) if vehicle.planar else None


def _orbit_filter(
    formation: Formation, settings: AgentSection | ObjectSection, body: VehicleModel
) -> OrbitKalmanFilter | None:
    """Build the Kalman filter of a body's relative orbit, if the terminal mode gives it one."""
    navigation = formation.mode.navigation(formation.scenario, settings)
    return OrbitKalmanFilter(navigation, body.perturbation) if navigation else None


def _observation_refiner(formation: Formation, number: int) -> ObservationRefiner:
    """Build the part that filters the observations of one object."""
    body = formation.objects[number]
    orbit_filter = _orbit_filter(formation, formation.scenario.objects[number], body)
    if orbit_filter and not formation.external:
        orbit_filter.initialise(body.start)
    return ObservationRefiner(orbit_filter, body.perturbation, formation.problem.drift_bound, formation.sample_time)


def _source_settings(formation: Formation, index: int) -> SourceSettings:
    """Gather what is known of one vehicle's measurements, and of the scripted pushes that they will show."""
    plant = formation.scenario.plant
    pushes = [push for push in formation.timetable.pushes if push.agent == index]
    pushes.sort(key=lambda push: push.step)
    return SourceSettings(
        has_twist=not plant.is_pose_only,
        latency=plant.latency if formation.external else 0.0,
        command_delay=plant.command_delay,
        stale_after=resolved_value(plant.stale_after),
        pushes=[(push.step * formation.sample_time + plant.command_delay, push) for push in pushes],
    )


def motion_channels(scenario: Scenario, vehicle: VehicleModel) -> tuple[MotionChannel, MotionChannel]:
    """Return the limits and the noise of a vehicle's translation, and those of its rotation."""
    noise = expected_noise(scenario)
    mass_error, inertia_error = model_errors(scenario.plant)
    translation = MotionChannel(
        inputs=ACCELERATION,
        rates=VELOCITY,
        unit="m/s²",
        axes=2 if vehicle.planar else 3,
        inertia=(1.0, 1.0, 1.0),
        max_input=vehicle.actuator.guaranteed_acceleration,
        max_rate=math.inf,
        noise=noise.position,
        rate_noise=noise.velocity,
        disturbance=noise.acceleration,
        model_error=mass_error,
        sample_time=scenario.controller.sample_time,
        stamp_tolerance=LAB_TIMING if scenario.plant.is_lab else 0.0,
        mean_motion=vehicle.dynamics.mean_motion,
        tracking_bound=resolved_value(scenario.controller.tracking_bound),
    )
    rotation = dataclasses.replace(
        translation,
        inputs=TORQUE,
        rates=RATE,
        unit="N m",
        axes=1 if vehicle.planar else 3,
        inertia=vehicle.dynamics.inertia[2:] * 3 if vehicle.planar else vehicle.dynamics.inertia,
        max_input=vehicle.actuator.guaranteed_torque,
        max_rate=scenario.vehicle.max_angular_rate,
        noise=noise.attitude,
        rate_noise=noise.angular_velocity,
        disturbance=noise.torque,
        model_error=inertia_error,
        mean_motion=0.0,
        tracking_bound=resolved_value(scenario.controller.attitude_tracking_bound),
    )
    return translation, rotation


def _plausibility_check(formation: Formation, vehicle: VehicleModel) -> PlausibilityCheck:
    """Build the test that refuses a measured position which is far outside the scenario's region."""
    scenario = formation.scenario
    height = _plane_height(vehicle)
    min_distance = scenario.coupling.min_distance
    positions = np.vstack([formation.starts, formation.goals])[:, POSITION]
    extent = max(float(norm(positions).max()), min_distance)
    no_box = (0.0, 0.0, 0.0)

    # A simulated vehicle may truly have coasted anywhere while its node was down.
    if not (formation.external or scenario.faults.sensor):
        return PlausibilityCheck("", no_box, math.inf, extent, height)

    box = scenario.world.box
    if box is None:
        has_unknown_approach = scenario.world.mean_motion and not all(agent.start for agent in scenario.agents)
        factor = FAR_IN_ORBIT if has_unknown_approach else FAR_WITHOUT_BOX
        return PlausibilityCheck("the origin", no_box, factor * (extent + 2 * min_distance), extent, height)

    axes = 2 if vehicle.planar else 3
    slack = max(FAR_OUTSIDE_BOX * max(box[:axes]), min_distance)
    return PlausibilityCheck("the box", box, slack, extent, height, scenario.world.box_center)


def warm_up(formation: Formation, index: int) -> None:
    """Take a spare pilot through one sample, so that nothing is imported or built for the first time in flight."""
    pilot = make_pilot(formation, index, run_id=0)
    goal = formation.goals[index]
    for stamp in (-1.0, -0.75, -0.5, -0.25, 0.0):
        pilot.navigator.observe(Reading(stamp, goal))

    pilot.agent.restart_chain(0, goal)
    pilot.agent.begin(0, now=0.0, window=0.0)
    pilot.agent.advance(math.inf)
    pilot.execute(0.0, 0.0)

    if formation.external and pilot.agent.coordinator:  # it may have to find routes while a command is due
        importlib.import_module("scipy.sparse.csgraph")
        importlib.import_module("scipy.spatial")
