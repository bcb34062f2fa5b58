"""Quantities that follow from a scenario: its input limits, its noise, its tracking bounds and its scales."""

import math
from typing import Any, NamedTuple, TypeVar

import numpy as np
from pydantic import BaseModel

from budget_dmpc_ros.certificate.margins import ASSUMED_MASS_ERROR, plan_input
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import RATE, VELOCITY, at_rest
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.objective import Weights
from budget_dmpc_ros.model.tube import Upsets, tracking_gains, tube, unforeseen
from budget_dmpc_ros.scenario import schema
from budget_dmpc_ros.scenario.schema import Noise, Pose, Scenario, Start

MAX_TURN_PER_SAMPLE = 0.12  # rad; a wrench held in the body frame must not swing far within a sample
# Of a good motion-capture lab, which is assumed where an external plant declares no noise.
LAB_POSITION_NOISE, LAB_ATTITUDE_NOISE = 0.001, 0.003  # m, rad
LAB_RATE_NOISE = 4.0  # of those, a second
LAB_DISTURBANCE = 0.03  # of full thrust and torque
LAB_TIMING = 0.02  # s by which a stamp or a command may be out
UNMODELLED = 0.03  # of the input: a wrench that turns with the body, and nonlinear gravity
MOST_RESERVE = 0.6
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


def state_of(pose: Pose) -> Array:
    """The state that a file's start or goal describes."""
    state = at_rest(np.concatenate([pose.position, so3.canonical(np.array(pose.orientation_xyzw))]))
    if isinstance(pose, Start):
        state[VELOCITY], state[RATE] = pose.velocity, pose.angular_velocity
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


def _stress(scenario: Scenario) -> _Stress:
    plant, controller = scenario.plant, scenario.controller
    noise, step, bandwidth = expected_noise(scenario), controller.sample_time, given(controller.tracking_bandwidth)
    thrusts, turning = _accelerations(scenario)
    lightest = min(j for agent in scenario.agents for j in agent.vehicle.inertia or ())
    assumed = ASSUMED_MASS_ERROR if plant.is_lab else 0.0
    mass, inertia = (abs(e / (1 + e)) or assumed for e in (plant.mass_error, plant.inertia_error))
    unmodelled = 0.0 if plant.model == "nominal" else UNMODELLED
    damping = tracking_gains(bandwidth, step)[1]
    # A semi-implicit plan's velocity leads its position by half a sample, which the loop feels as a bias.
    lead = damping * step / 2 if plant.model != "nominal" and controller.integrator == "semi_implicit" else 0.0
    axes = math.sqrt(2 if scenario.vehicle.planar else 3)
    rate = min(scenario.vehicle.max_angular_rate, 2 * MAX_TURN_PER_SAMPLE / step)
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
    stress, step, delay = _stress(scenario), scenario.controller.sample_time, scenario.plant.command_delay
    return unforeseen(stress.moving, step, delay), unforeseen(stress.rotating, step, delay)


def derived_tracking(scenario: Scenario) -> tuple[float, float, float]:
    """Tracking bounds on position and attitude, and the input reserve, for the scenario's plant."""
    plant, controller, stress = scenario.plant, scenario.controller, _stress(scenario)
    loop = given(controller.tracking_bandwidth), controller.sample_time, plant.command_delay
    (position, thrust), (attitude, spin) = tube(stress.moving, *loop), tube(stress.rotating, *loop)
    thrusts, turning = _accelerations(scenario)
    if plant.is_lab:  # at the speed of a manoeuvre
        position += LAB_TIMING * cruise_speed(
            scenario, max(thrusts), max(a.vehicle.max_speed or math.inf for a in scenario.agents)
        )
        attitude += LAB_TIMING * stress.rate
    reserve = max(stress.reserve[0] + 3 * thrust / min(thrusts), stress.reserve[1] + 3 * spin / min(turning))
    return position, attitude, min(MOST_RESERVE, reserve)


def speed_margin(scenario: Scenario) -> float:
    """By how much a vehicle that keeps its tracking bound is taken to outrun its plan."""
    return given(scenario.controller.tracking_bound) * given(scenario.controller.tracking_bandwidth)


def _trip(scenario: Scenario) -> float:
    """The longest leg that the file asks for, and at least a few separations, since goals can also come by topic."""
    last = {agent.name: agent.goal.position for agent in scenario.agents}
    legs = [math.dist(agent.start.position, agent.goal.position) for agent in scenario.agents if agent.start]
    for change in sorted(scenario.goal_changes, key=lambda change: change.time):
        legs.append(math.dist(last.get(change.agent, change.goal.position), change.goal.position))
        last[change.agent] = change.goal.position
    return max([4 * scenario.coupling.min_distance, *legs])


def cruise_speed(scenario: Scenario, acceleration: float, limit: float | None = None) -> float:
    """70% of the peak speed of the fastest straight flight, which makes that flight 6% longer; or the `limit`."""
    return min(0.7 * math.sqrt(_trip(scenario) * acceleration), limit or math.inf)
