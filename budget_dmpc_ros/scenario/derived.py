"""Quantities that follow from a scenario: its input limits, its noise, its tracking bounds and its scales."""

import cmath
import math
from typing import Any, NamedTuple, TypeVar

import numpy as np
from pydantic import BaseModel

from budget_dmpc_ros.certificate.margins import ASSUMED_MASS_ERROR, plan_input
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION, RATE, TRANSLATION, VELOCITY, at_rest
from budget_dmpc_ros.geometry.vectors import Array, unit
from budget_dmpc_ros.model.objective import Weights
from budget_dmpc_ros.model.orbits import on_orbit
from budget_dmpc_ros.model.tube import Upsets, tracking_gains, tube, unforeseen
from budget_dmpc_ros.scenario import schema
from budget_dmpc_ros.scenario.schema import Goal, Noise, Pose, Scenario, Start

MAX_TURN_PER_SAMPLE = 0.12  # rad; a wrench held in the body frame must not swing far within a sample
# Of a good motion-capture lab, which is assumed where an external plant declares no noise.
LAB_POSITION_NOISE, LAB_ATTITUDE_NOISE = 0.001, 0.003  # m, rad
LAB_RATE_NOISE = 4.0  # of those, a second
LAB_DISTURBANCE = 0.03  # of full thrust and torque
LAB_TIMING = 0.02  # s by which a stamp or a command may be out
UNMODELLED = 0.03  # of the input: a wrench that turns with the body, and nonlinear gravity
MOST_RESERVE = 0.6
SIMULATED_BANDWIDTH, REAL_BANDWIDTH = 3.5, 2.0  # rad/s, the most of the tracking law; real actuators lag
_Setting = TypeVar("_Setting")


def given(value: _Setting | None) -> _Setting:
    """A setting that `resolve` has filled in."""
    assert value is not None, "the scenario has not been resolved"
    return value


def fill(section: BaseModel, **values: Any) -> None:
    """Set those of the `values` that the file omits."""
    for name, value in values.items():
        if getattr(section, name) is None:
            setattr(section, name, value)


def fill_budget(scenario: Scenario, size: float, floor: float, margin: float) -> None:
    """Set the budget's omitted keys. `size` is its maximum, unless `initial` asks for another."""
    budget = scenario.controller.budget
    if budget.initial is not None:
        size = budget.initial if budget.rule in ("adaptive", "windowed", "fixed") else max(size, budget.initial)
    fill(budget, maximum=size, floor=floor, margin=margin)
    fill(budget, initial=budget.maximum)


def _on_orbit(orbit: schema.Orbit, world: schema.World) -> Array:
    mean_motion = world.mean_motion
    if orbit.relative_elements:
        along_track, ex, ey, ix, iy = orbit.relative_elements
        latitude = cmath.rect(1.0, world.orbit.argument_of_perigee + world.orbit.mean_anomaly if world.orbit else 0.0)
        return on_orbit(mean_motion, along_track, latitude * complex(-ey, -ex), latitude * complex(ix, -iy))
    in_plane = cmath.rect(orbit.in_plane or 0.0, orbit.in_plane_phase or 0.0)
    cross_track = cmath.rect(orbit.cross_track or 0.0, orbit.cross_track_phase or 0.0)
    circle = cmath.rect(orbit.projected_circle or 0.0, orbit.phase or 0.0)
    return on_orbit(mean_motion, orbit.along_track or 0.0, in_plane + circle / 2, cross_track + circle)


def state_of(pose: Pose, world: schema.World, planar: bool = False) -> Array:
    """The state that a file's start or goal describes. That of an orbit is for time 0."""
    state = at_rest(np.concatenate([pose.position or np.zeros(3), so3.canonical(np.array(pose.orientation_xyzw))]))
    if isinstance(pose, Start):
        state[VELOCITY], state[RATE] = pose.velocity, pose.angular_velocity
    if pose.orbit is not None:
        state[TRANSLATION] = _on_orbit(pose.orbit, world)
    if (
        isinstance(pose, Goal)
        and pose.look_at
        and (sight := (pose.look_at - state[POSITION]) * [1, 1, not planar]).any()
    ):
        state[ATTITUDE] = so3.pointing(sight, np.eye(3)[2 if abs(unit(sight)[2]) < 0.99 else 0])
    return state


def weights_of(scenario: Scenario) -> Weights:
    """Those of the stage cost."""
    return Weights(**{name: given(weight) for name, weight in scenario.controller.weights})


def input_limits(scenario: Scenario, agent: schema.Agent) -> tuple[Array, Array]:
    """Bounds on the six inputs: the hardware's, and the share that plans may use."""
    planar, body_axes = scenario.vehicle.planar, scenario.vehicle.thrust_frame == "body"
    limits = np.repeat([given(agent.vehicle.max_acceleration), given(agent.vehicle.max_torque)], 3)
    if planar:
        limits[2:5] = 0.0
    return limits, plan_input(limits, given(scenario.controller.input_reserve), body_axes=body_axes, planar=planar)


def expected_noise(scenario: Scenario) -> Noise:
    """The plant's noise, or a lab's where a lab declares none."""
    noise = scenario.plant.noise
    if not scenario.plant.is_lab:
        return noise
    position, attitude = noise.position or LAB_POSITION_NOISE, noise.attitude or LAB_ATTITUDE_NOISE
    return Noise(
        position=position,
        attitude=attitude,
        velocity=noise.velocity or LAB_RATE_NOISE * position,
        angular_velocity=noise.angular_velocity or LAB_RATE_NOISE * attitude,
        acceleration=noise.acceleration or LAB_DISTURBANCE * scenario.vehicle.max_acceleration,
        torque=noise.torque or LAB_DISTURBANCE * scenario.vehicle.max_torque,
    )


def model_errors(plant: schema.Plant) -> tuple[float, float]:
    """Bounds on the shares by which the mass and the inertia are wrong."""
    assumed = ASSUMED_MASS_ERROR if plant.is_lab else 0.0
    return abs(plant.mass_error) or assumed, abs(plant.inertia_error) or assumed


class _Stress(NamedTuple):
    """What the tracking law is up against, and the fastest turn of a plan."""

    moving: Upsets
    rotating: Upsets
    rate: float
    reserve: tuple[float, float]  # shares of the thrust and the torque that the model's errors take


def _accelerations(scenario: Scenario) -> tuple[list[float], list[float]]:
    """The most of each vehicle, and the most about each of its axes."""
    thrusts = [given(agent.vehicle.max_acceleration) for agent in scenario.agents]
    return thrusts, [given(a.vehicle.max_torque) / j for a in scenario.agents for j in a.vehicle.inertia or ()]


def fastest_bandwidth(scenario: Scenario) -> float:
    """Of the tracking law."""
    return min(0.5 / scenario.controller.sample_time, REAL_BANDWIDTH if scenario.plant.is_lab else SIMULATED_BANDWIDTH)


def fastest_turn(scenario: Scenario) -> float:
    """Of a plan, in rad/s."""
    return min(scenario.vehicle.max_angular_rate, 2 * MAX_TURN_PER_SAMPLE / scenario.controller.sample_time)


def _stress(scenario: Scenario, bandwidth: float) -> _Stress:
    plant, controller = scenario.plant, scenario.controller
    noise, step = expected_noise(scenario), controller.sample_time
    thrusts, turning = _accelerations(scenario)
    lightest = min(j for agent in scenario.agents for j in agent.vehicle.inertia or ())
    assumed = ASSUMED_MASS_ERROR if plant.is_lab else 0.0
    mass, inertia = (abs(e / (1 + e)) or assumed for e in (plant.mass_error, plant.inertia_error))
    unmodelled = 0.0 if plant.model == "nominal" and not scenario.world.orbit else UNMODELLED
    damping = tracking_gains(bandwidth, step)[1]
    # A semi-implicit plan's velocity leads its position by half a sample, which the loop feels as a bias.
    lead = damping * step / 2 if plant.model != "nominal" and controller.integrator == "semi_implicit" else 0.0
    axes = math.sqrt(2 if scenario.vehicle.planar else 3)
    rate = fastest_turn(scenario)
    spin_up = min(axes * max(turning), rate / step)
    frame = 0.0 if plant.model == "nominal" else 2 * scenario.world.mean_motion * (rate + scenario.world.mean_motion)
    moving = Upsets(
        (mass + unmodelled + lead) * axes * max(thrusts), noise.acceleration, noise.position, noise.velocity
    )
    rotating = Upsets(
        (inertia + unmodelled + lead) * spin_up + frame, noise.torque / lightest, noise.attitude, noise.angular_velocity
    )
    spare = 2 * unmodelled + min(lead, 0.2)
    return _Stress(moving, rotating, rate, (model_errors(plant)[0] + spare, inertia + spare))


def unforeseen_errors(scenario: Scenario) -> tuple[float, float]:
    """The distance and angle by which a prediction over `plant.command_delay` can miss."""
    step, delay = scenario.controller.sample_time, scenario.plant.command_delay
    stress = _stress(scenario, given(scenario.controller.tracking_bandwidth))
    return unforeseen(stress.moving, step, delay), unforeseen(stress.rotating, step, delay)


def timing_error(scenario: Scenario) -> float:
    """The distance that a lab's error in timing makes, at the speed of a manoeuvre."""
    if not scenario.plant.is_lab:
        return 0.0
    fastest = max(agent.vehicle.max_speed or math.inf for agent in scenario.agents)
    return LAB_TIMING * cruise_speed(scenario, max(_accelerations(scenario)[0]), fastest)


def derived_turning(scenario: Scenario, bandwidth: float) -> tuple[float, float]:
    """The tracking bound on attitude, and the input reserve that this and the model's errors take."""
    plant, stress = scenario.plant, _stress(scenario, bandwidth)
    attitude, spin = tube(stress.rotating, bandwidth, scenario.controller.sample_time, plant.command_delay)
    reserve = max(stress.reserve[0], stress.reserve[1] + 3 * spin / min(_accelerations(scenario)[1]))
    return attitude + (LAB_TIMING * stress.rate if plant.is_lab else 0.0), reserve


def derived_tracking(scenario: Scenario) -> tuple[float, float, float]:
    """Tracking bounds on position and attitude, and the input reserve, for the scenario's plant."""
    stress = _stress(scenario, bandwidth := given(scenario.controller.tracking_bandwidth))
    position, thrust = tube(stress.moving, bandwidth, scenario.controller.sample_time, scenario.plant.command_delay)
    attitude, reserve = derived_turning(scenario, bandwidth)
    reserve = max(stress.reserve[0] + 3 * thrust / min(_accelerations(scenario)[0]), reserve)
    return position + timing_error(scenario), attitude, min(MOST_RESERVE, reserve)


def speed_margin(scenario: Scenario) -> float:
    """By how much a vehicle that keeps its tracking bound is taken to outrun its plan."""
    return given(scenario.controller.tracking_bound) * given(scenario.controller.tracking_bandwidth)


def _trip(scenario: Scenario) -> float:
    """The longest leg that the file asks for, and at least a few separations, since goals can also come by topic."""

    def place_of(pose: Pose) -> list[float]:
        return pose.position or state_of(pose, scenario.world)[POSITION].tolist()

    last = {agent.name: place_of(agent.goal) for agent in scenario.agents}
    legs = [math.dist(place_of(agent.start), place_of(agent.goal)) for agent in scenario.agents if agent.start]
    for change in sorted(scenario.goal_changes, key=lambda change: change.time):
        place = place_of(change.goal)
        legs.append(math.dist(last.get(change.agent, place), place))
        last[change.agent] = place
    return max([4 * scenario.coupling.min_distance, *legs])


def cruise_speed(scenario: Scenario, acceleration: float, limit: float | None = None) -> float:
    """70% of the peak speed of the fastest straight flight, which makes that flight 6% longer; or the `limit`."""
    return min(0.7 * math.sqrt(_trip(scenario) * acceleration), limit or math.inf)
