"""Settings that follow from a scenario's own scales. `resolve` fills in each one that the file omits."""

import math
from typing import Any

import numpy as np
from pydantic import BaseModel

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry.so3 import turn_between
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.tube import Upsets, tracking_gains, tube
from budget_dmpc_ros.scenario.ring import ring_agents
from budget_dmpc_ros.scenario.schema import MAX_HORIZON, Agent, Noise, Scenario

PAPER_WEIGHTS = {
    "position": 3.0,
    "velocity": 2.2,
    "attitude": 6.0,
    "rate": 0.5,
    "acceleration": 0.08,
    "torque": 0.05,
    "slew": 0.12,
    "relative_position": 6.5,
    "relative_attitude": 0.2,
    "shift_position": 0.8,
    "shift_attitude": 0.15,
}
MAX_TURN_PER_SAMPLE = 0.12  # rad; a wrench held in the body frame must not swing far within a sample


def given(value: float | None) -> float:
    """A setting that `resolve` has filled in."""
    assert value is not None, "the scenario has not been resolved"
    return value


def resolve(scenario: Scenario) -> Scenario:
    """A copy of `scenario` with every setting explicit. Resolving it again changes nothing."""
    scenario = scenario.model_copy(deep=True)
    if bool(scenario.agents) == (scenario.formation is not None):
        raise ScenarioError("give either `agents` or `formation`, and not both", ("agents",))
    if scenario.formation is not None:
        scenario.agents, scenario.formation = ring_agents(scenario.formation, scenario.seed), None
    for agent in scenario.agents:
        _fill(agent.vehicle, **{name: getattr(scenario.vehicle, name) for name in type(agent.vehicle).model_fields})
    controller, faults = scenario.controller, scenario.faults
    _fill(scenario.coupling, between_samples=controller.terminal == "rest")
    _fill(scenario.plant, stale_after=max(0.5, 2 * controller.sample_time))
    faulty = faults.packet_loss or faults.delay or faults.partitions or faults.crashes
    _fill(scenario.network, patience=0.0 if faulty or scenario.plant.model == "external" else 2.0)
    fastest = 2.0 if scenario.plant.model == "external" else 3.5  # real actuators lag
    _fill(controller, tracking_bandwidth=min(0.5 / controller.sample_time, fastest))
    position, attitude, reserve = derived_tracking(scenario)
    if controller.tracking_bound == 0:  # the paper's exact execution
        attitude = reserve = 0.0
    _fill(controller, tracking_bound=position, attitude_tracking_bound=attitude, input_reserve=reserve)
    if controller.terminal == "goal":
        _fill(controller, horizon=8)
        _fill_budget(scenario, 0.05, floor=0.002, margin=0.001)
        _fill(scenario.coupling, attitude_length=2.0)
        _fill(controller.weights, **PAPER_WEIGHTS)
    else:
        _fill_manoeuvre(scenario)
    turning = scenario.coupling.max_relative_angle or scenario.coupling.custom
    lipschitz = 1 + (1 / given(scenario.coupling.attitude_length) if turning else 0)
    _fill(scenario.coupling, offset=max(1e-5, 2 * (1 + lipschitz) * controller.tolerance))
    return scenario


def input_limits(scenario: Scenario, agent: Agent, reserve: float | None = None) -> Array:
    """Bounds on the six inputs: the hardware's, or with `reserve` the share that plans may use.

    Under body-axis limits, plans keep to the Hill-frame box that fits inside them at every attitude.
    """
    planar = scenario.vehicle.planar
    limits = np.repeat([given(agent.vehicle.max_acceleration), given(agent.vehicle.max_torque)], 3)
    if planar:
        limits[2:5] = 0.0
    if reserve is None:
        return limits
    if scenario.vehicle.thrust_frame == "body":
        limits[:3] /= math.sqrt(2 if planar else 3)
    return limits * (1 - reserve)


def expected_noise(scenario: Scenario) -> Noise:
    """The plant's noise. Where an external plant declares none, that of a good motion-capture lab is assumed."""
    noise = scenario.plant.noise
    if scenario.plant.model != "external":
        return noise
    position, attitude = noise.position or 0.001, noise.attitude or 0.003
    return Noise(
        position=position,
        attitude=attitude,
        velocity=noise.velocity or 4 * position,
        angular_velocity=noise.angular_velocity or 4 * attitude,
        acceleration=noise.acceleration or 0.03 * scenario.vehicle.max_acceleration,
        torque=noise.torque or 0.03 * scenario.vehicle.max_torque,
    )


def derived_tracking(scenario: Scenario) -> tuple[float, float, float]:
    """Tracking bounds on position and attitude, and the input reserve, for the scenario's plant."""
    plant, controller = scenario.plant, scenario.controller
    noise, step, bandwidth = expected_noise(scenario), controller.sample_time, given(controller.tracking_bandwidth)
    thrusts = [given(agent.vehicle.max_acceleration) for agent in scenario.agents]
    turning = [given(a.vehicle.max_torque) / j for a in scenario.agents for j in a.vehicle.inertia or ()]
    lightest = min(j for agent in scenario.agents for j in agent.vehicle.inertia or ())
    assumed = 0.1 if plant.model == "external" else 0.0
    mass, inertia = (abs(e / (1 + e)) or assumed for e in (plant.mass_error, plant.inertia_error))
    unmodelled = 0.0 if plant.model == "nominal" else 0.03  # a wrench that turns with the body; nonlinear gravity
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
    position, thrust = tube(moving, bandwidth, step)
    attitude, spin = tube(rotating, bandwidth, step)
    if plant.model == "external":  # a stamp or a command that is 20 ms out, at the speed of a manoeuvre
        position += 0.02 * _cruise_speed(scenario, max(thrusts))
        attitude += 0.02 * rate
    shares = (abs(plant.mass_error) or assumed) + 3 * thrust / min(thrusts), inertia + 3 * spin / min(turning)
    return position, attitude, min(0.6, max(shares) + 2 * unmodelled + min(lead, 0.2))


def _fill(section: BaseModel, **values: Any) -> None:
    for name, value in values.items():
        if getattr(section, name) is None:
            setattr(section, name, value)


def _fill_budget(scenario: Scenario, size: float, floor: float, margin: float) -> None:
    budget = scenario.controller.budget
    if budget.initial is not None:
        size = budget.initial if budget.rule in ("adaptive", "windowed", "fixed") else max(size, budget.initial)
    _fill(budget, maximum=size, floor=floor, margin=margin)
    _fill(budget, initial=budget.maximum)


def _trip(scenario: Scenario) -> float:
    """The longest leg that the file asks for, and at least a few separations, since goals can also come by topic."""
    last = {agent.name: agent.goal.position for agent in scenario.agents}
    legs = [math.dist(agent.start.position, agent.goal.position) for agent in scenario.agents if agent.start]
    for change in sorted(scenario.goal_changes, key=lambda change: change.time):
        legs.append(math.dist(last.get(change.agent, change.goal.position), change.goal.position))
        last[change.agent] = change.goal.position
    return max([4 * scenario.coupling.min_distance, *legs])


def _slew(scenario: Scenario) -> float:
    """The largest turn that the file asks for."""
    first = {agent.name: agent.goal for agent in scenario.agents}
    turns = [(agent.start or agent.goal, agent.goal) for agent in scenario.agents]
    turns += [(first.get(change.agent, change.goal), change.goal) for change in scenario.goal_changes]
    return max(math.hypot(*turn_between(a.orientation_xyzw, b.orientation_xyzw)) for a, b in turns)


def _cruise_speed(scenario: Scenario, acceleration: float) -> float:
    """70% of the peak speed of the fastest straight flight, which makes that flight 6% longer."""
    return 0.7 * math.sqrt(_trip(scenario) * acceleration)


def _fill_manoeuvre(scenario: Scenario) -> None:
    """Under `terminal: rest` a plan must stop within its horizon, and its end advances by one budget a sample."""
    controller, step = scenario.controller, scenario.controller.sample_time
    thrust, turning, braking, inertia = math.inf, math.inf, 0.0, 0.0
    for agent in scenario.agents:
        limits = input_limits(scenario, agent, given(controller.input_reserve))
        moments = agent.vehicle.inertia or []
        inertia = max(inertia, *moments)
        thrust, turning = min(thrust, float(limits[0])), min(turning, float(limits[5]) / max(moments))
        if agent.start:
            speed, rate = max(map(abs, agent.start.velocity)), math.hypot(*agent.start.angular_velocity)
            braking = max(braking, speed / limits[0], rate * max(moments) / limits[5])
    cruise = _cruise_speed(scenario, thrust)
    stopping = max(0.85 * cruise / thrust, 0.6 * math.sqrt(_slew(scenario) / turning))
    wanted = min(max(math.ceil(stopping / step), 12), 32)
    _fill(controller, horizon=min(max(wanted, math.ceil(1.2 * braking / step) + 2), MAX_HORIZON))
    span = given(controller.horizon) * step
    size = 1.2 * step * min(cruise, thrust * span)
    _fill_budget(scenario, size, floor=size / 25, margin=size / 50)

    turn = min(MAX_TURN_PER_SAMPLE, step * min(scenario.vehicle.max_angular_rate, turning * span))
    turn = min(turn, (scenario.coupling.max_relative_angle or math.inf) / 3)
    _fill(scenario.coupling, attitude_length=(given(controller.budget.maximum) or size) / turn)
    # Each weight makes its term comparable with position, in units of one sample's budget and `settling` seconds.
    settling = max(0.12 * span, step)
    _fill(
        controller.weights,
        position=1 / size**2,
        velocity=(settling / size) ** 2,
        acceleration=(settling**2 / size) ** 2,
        attitude=1 / turn**2,
        rate=(settling / turn) ** 2,
        torque=(settling**2 / turn / inertia) ** 2,
        **dict.fromkeys(("slew", "relative_position", "relative_attitude", "shift_position", "shift_attitude"), 0.0),
    )
