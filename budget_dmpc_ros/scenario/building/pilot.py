"""Puts a pilot together from a formation."""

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

FAR_OUT = 0.5  # of the box's largest half-width, beyond which a vehicle is not just slightly outside it
FAR_FROM_HOME = 25.0  # times the scenario's own extent, beyond which a vehicle is not on a lab floor that has no box
FAR_IN_ORBIT = 250.0  # likewise in an orbit, where the file does not say how far away the approach begins


def make_pilot(
    formation: Formation,
    index: int,
    run_id: int,
    first_plans: Sequence[Plan] | None = None,
    frames: FrameResolver | None = None,
) -> Pilot:
    """With an agent from `make_agent`. Without `frames`, it knows only the world's."""
    frames, vehicle = frames or FrameResolver(formation.scenario.plant.frame_id), formation.vehicles[index]
    lookout = ObjectTracker(
        _source(formation, index),
        frames,
        sample_time=formation.sample_time,
        height=float(vehicle.goal[2]) if vehicle.planar else None,
        starts={} if formation.external else {thing.name: thing.start for thing in formation.objects},
        chart=formation.problem.chart,
        refiners={thing.name: _refiner(formation, number) for number, thing in enumerate(formation.objects)},
    )
    agent, tracker = (
        make_agent(formation, index, run_id, first_plans, lookout.observation),
        make_tracker(formation, index),
    )
    navigator = make_navigator(formation, index, agent.nearest_agent, frames)
    if first_plans and navigator.orbit_filter:
        navigator.orbit_filter.initialise(vehicle.start)
    homing, follows = (
        ReturnToPlan(formation.problem, tracker, index),
        formation.scenario.plant.on_silence == "follow",
    )
    return Pilot(agent, navigator, lookout, controller=tracker, return_to_plan=homing, vehicle_follows=follows)


def make_tracker(formation: Formation, index: int) -> TrackingController:
    """For the scenario's plant."""
    bandwidth, plant = resolved_value(formation.scenario.controller.tracking_bandwidth), formation.scenario.plant
    turning = formation.mode.turning_bandwidth(formation.scenario)
    return TrackingController(formation.vehicles[index], bandwidth, turning, turns_with_body=plant.model != "nominal")


def _orbit_filter(
    formation: Formation, settings: AgentSection | ObjectSection, body: VehicleModel
) -> OrbitKalmanFilter | None:
    navigation = formation.mode.navigation(formation.scenario, settings)
    return OrbitKalmanFilter(navigation, body.perturbation) if navigation else None


def _refiner(formation: Formation, number: int) -> ObservationRefiner:
    body = formation.objects[number]
    if (own := _orbit_filter(formation, formation.scenario.objects[number], body)) and not formation.external:
        own.initialise(body.start)
    return ObservationRefiner(own, body.perturbation, formation.problem.drift_bound, formation.sample_time)


def make_navigator(formation: Formation, index: int, nearest: NearestVehicle, frames: FrameResolver) -> Navigator:
    """One that has had no measurement yet."""
    scenario, source, vehicle = formation.scenario, _source(formation, index), formation.vehicles[index]
    channels = _channels(scenario, vehicle)
    semi_implicit = scenario.plant.model == "nominal" and not vehicle.dynamics.exact
    reckoner = StatePropagator(
        vehicle.dynamics, vehicle.perturbation, formation.sample_time / 2 if semi_implicit else 0.0
    )
    reserve = resolved_value(scenario.controller.input_reserve)
    spacing = scenario.coupling.min_distance
    return Navigator(
        channels,
        reckoner,
        StateEstimator(channels, reckoner, stale_after=source.stale_after, min_distance=spacing, nearest=nearest),
        source=source,
        frames=frames,
        plausibility=_admission(formation, vehicle),
        supervisor=FaultSupervisor(vehicle, channels, reckoner, reserve, formation.mode.fault_policy),
        chart=formation.problem.chart,
        orbit_filter=_orbit_filter(formation, scenario.agents[index], vehicle),
    )


def _source(formation: Formation, index: int) -> SourceSettings:
    plant = formation.scenario.plant
    shoves = sorted((shove for shove in formation.timetable.pushes if shove.agent == index), key=lambda s: s.step)
    return SourceSettings(
        has_twist=not plant.is_pose_only,
        latency=plant.latency if formation.external else 0.0,
        command_delay=plant.command_delay,
        stale_after=resolved_value(plant.stale_after),
        pushes=[(shove.step * formation.sample_time + plant.command_delay, shove) for shove in shoves],
    )


def _channels(scenario: Scenario, vehicle: VehicleModel) -> tuple[MotionChannel, MotionChannel]:
    noise, (mass_error, inertia_error) = expected_noise(scenario), model_errors(scenario.plant)
    moving = MotionChannel(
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
    turning = dataclasses.replace(
        moving,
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
    return moving, turning


def _admission(formation: Formation, vehicle: VehicleModel) -> PlausibilityCheck:
    scenario, height = formation.scenario, float(vehicle.goal[2]) if vehicle.planar else None
    box, spacing = scenario.world.box, scenario.coupling.min_distance
    usual = max(float(norm(np.vstack([formation.starts, formation.goals])[:, POSITION]).max()), spacing)
    # A simulated vehicle may truly have coasted anywhere while its node was down.
    if not (formation.external or scenario.faults.sensor):
        return PlausibilityCheck("", (0.0, 0.0, 0.0), math.inf, usual, height)
    if box is None:
        unknown = scenario.world.mean_motion and not all(agent.start for agent in scenario.agents)
        slack = (FAR_IN_ORBIT if unknown else FAR_FROM_HOME) * (usual + 2 * spacing)
        return PlausibilityCheck("the origin", (0.0, 0.0, 0.0), slack, usual, height)
    slack = max(FAR_OUT * max(box[: 2 if vehicle.planar else 3]), spacing)
    return PlausibilityCheck("the box", box, slack, usual, height, scenario.world.box_center)


def warm_up(formation: Formation, index: int) -> None:
    """Take a spare pilot through one sample, so that nothing is imported or built for the first time in flight."""
    pilot, goal = make_pilot(formation, index, run_id=0), formation.goals[index]
    for stamp in (-1.0, -0.75, -0.5, -0.25, 0.0):
        pilot.navigator.observe(Reading(stamp, goal))
    pilot.agent.restart_chain(0, goal)
    pilot.agent.begin(0, now=0.0, window=0.0)
    pilot.agent.advance(math.inf)
    pilot.execute(0.0, 0.0)
    if formation.external and pilot.agent.coordinator:  # it may have to find routes while a command is due
        importlib.import_module("scipy.sparse.csgraph")
        importlib.import_module("scipy.spatial")
