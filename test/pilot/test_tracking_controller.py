"""The tracking law holds a vehicle within its derived bounds of the plan."""

import math

import numpy as np
import pytest
from pilot.measurements import no_other_vehicle

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, RATE, at_rest, displace, error, pose_errors
from budget_dmpc_ros.pilot.estimation.frames import FrameResolver
from budget_dmpc_ros.pilot.navigator import Reading
from budget_dmpc_ros.scenario.building.pilot import make_navigator, make_tracking_controller
from budget_dmpc_ros.scenario.derived.motion import MAX_TURN_PER_SAMPLE
from budget_dmpc_ros.scenario.derived.plant import expected_noise
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import load_scenario
from budget_dmpc_ros.simulation.plants.factory import make_plant

NOISY = "plant.noise={position: 0.001, attitude: 0.002, acceleration: 0.01}"
AIR_BEARING = [
    "vehicle={mass: 17.8, inertia: [0.315, 0.315, 0.315], max_acceleration: 0.169, max_torque: 0.72}",
    "vehicle.planar=true",
    "vehicle.thrust_frame=body",
    "world.mean_motion=0.0",
    "controller.sample_time=0.1",
]
ORBIT = [
    "world.mean_motion=0.00113",
    "controller.sample_time=3.0",
    "vehicle.max_acceleration=0.01",
    "vehicle.max_torque=0.01",
    "vehicle.max_angular_rate=0.05",
    "plant.noise={position: 0.01, velocity: 0.001, attitude: 0.002, acceleration: 0.0001}",
]


def formation(*overrides):
    agents = [
        {"name": name, "start": {"position": [0, y, 0]}, "goal": {"position": [0, y + 3, 0]}}
        for name, y in (("a", 0), ("b", 50))
    ]
    return Formation(load_scenario({"coupling": {"min_distance": 0.5}, "agents": agents}, overrides))


def hardest_plan(fleet, leg=25):
    """Full planned thrust on every axis, out and back, while turning as fast as plans may and reversing the turn."""
    vehicle = fleet.vehicles[0]
    step = fleet.sample_time
    inertia = np.array(vehicle.dynamics.inertia)
    axes = np.sign(vehicle.plan_actuator.inner_box[3:])
    rate = min(fleet.problem.limits[0].rate_limit, MAX_TURN_PER_SAMPLE / step) * axes / np.linalg.norm(axes)
    states = [vehicle.start]
    inputs = []
    for thrust, turn in np.repeat([[1, 1], [-1, 1], [-1, -1], [1, 0], [0, 0]], leg, axis=0):
        torque = inertia * (turn * rate - states[-1][RATE]) / step
        limits = vehicle.plan_actuator.inner_box
        inputs.append(np.clip([*thrust * limits[:3], *torque], -limits, limits))
        states.append(vehicle.dynamics.step(states[-1], inputs[-1]))
    return np.array(states[:-1]), np.array(inputs)


def shares_of_bounds(fleet, flown, planned):
    distance, angle = pose_errors(np.array(flown), planned)
    return distance.max() / fleet.problem.tracking.position, angle.max() / fleet.problem.tracking.attitude


def track(fleet):
    """The true states and the plan, on the scenario's own plant."""
    plant = make_plant(fleet)
    controller = make_tracking_controller(fleet, 0)
    flown = []
    states, inputs = hardest_plan(fleet)
    for planned, feedforward in zip(states, inputs, strict=True):
        flown.append(plant.states[0].copy())
        plant.advance(np.array([controller.command(plant.measurements()[0], planned, feedforward)[1], np.zeros(6)]))
    return flown, states


def track_from_poses(settings, model_error, seed=0):
    """Poses come at 100 Hz and 20 ms late, and each wrench acts 10 ms after the navigator is told that it does."""
    fleet = formation(*settings, "plant={model: external, source: pose}")
    noise = expected_noise(fleet.scenario)
    random = np.random.default_rng(seed)
    truth = f"plant={{model: continuous, mass_error: {model_error}, inertia_error: {model_error}}}"
    plant = make_plant(formation(*settings, truth, "controller.sample_time=0.01"))
    controller = make_tracking_controller(fleet, 0)
    navigator = make_navigator(fleet, 0, no_other_vehicle, FrameResolver("hill"))
    states, inputs = hardest_plan(fleet)
    ticks = round(fleet.sample_time / 0.01)
    history = [plant.states[0]] * 2
    flown = []
    wrenches = np.zeros((2, 6))
    disturbances = np.zeros((2, 6))
    for tick in range(-30, ticks * len(states)):
        history.append(plant.states[0])
        blur = np.repeat([noise.position, 0, noise.attitude, 0], 3) * random.standard_normal(12)
        navigator.observe(Reading(0.01 * (tick - 2), displace(history[-3], blur)))
        plant.states = plant.propagate(wrenches, disturbances)
        if tick >= 0 and tick % ticks == 0:
            flown.append(history[-1])
            step = tick // ticks
            state = navigator.state(0.01 * tick, 0.01 * tick)
            command, wrenches[0] = controller.command(
                state, states[step], inputs[step], navigator.disturbance_compensation()
            )[:2]
            navigator.record_command(0.01 * tick, command, True)
            disturbances[0] = np.repeat([noise.acceleration, noise.torque], 3) * random.standard_normal(6)
    return fleet, flown, states


def test_on_the_nominal_plant_the_plan_is_flown_exactly():
    flown, planned = track(formation())
    np.testing.assert_allclose(flown, planned, atol=1e-10)


def test_an_offset_decays_without_overshoot():
    fleet = formation("plant.model=continuous")
    plant = make_plant(fleet)
    controller = make_tracking_controller(fleet, 0)
    goal = fleet.starts[0]
    plant.states[0] = displace(goal, np.array([0.02, 0, 0, 0, 0, 0, 0, 0, 0.05, 0, 0, 0]))
    offsets = []
    for _ in range(40):
        offsets.append(error(plant.states[0], goal)[[0, 8]])
        plant.advance(np.array([controller.command(plant.states[0], goal, np.zeros(6)).wrench, np.zeros(6)]))
    assert (np.diff(offsets[:25], axis=0) < 0).all()
    assert np.min(offsets) > -1e-7
    assert np.abs(offsets[-1]).max() < 1e-6


def test_the_sign_of_the_quaternion_does_not_change_the_wrench():
    fleet = formation("plant.model=continuous")
    controller = make_tracking_controller(fleet, 0)
    state = displace(fleet.starts[0], np.linspace(-0.01, 0.02, 12))
    wrench = controller.command(state, fleet.starts[0], np.zeros(6))[1]
    state[ATTITUDE] *= -1
    np.testing.assert_allclose(controller.command(state, fleet.starts[0], np.zeros(6))[1], wrench, atol=1e-15)


def test_limits_hold_along_the_axes_that_the_vehicle_names():
    turned = so3.exp(np.array([0, 0, math.pi / 4]))
    fleet = formation()
    assert fleet.vehicles[0].actuator.saturate(np.full(6, 9.0), turned) == pytest.approx([0.36] * 3 + [0.95] * 3)
    fleet = formation(*AIR_BEARING)
    far = at_rest(np.array([-9, 0, -9, *turned]))
    wrench = make_tracking_controller(fleet, 0).command(far, fleet.starts[0], np.zeros(6))[1]
    assert wrench == pytest.approx([17.8 * 0.169, -17.8 * 0.169, 0, 0, 0, -0.72])


@pytest.mark.parametrize("model_error", [-0.1, 0.1])
@pytest.mark.parametrize(
    ("model", "settings"),
    [("continuous", [NOISY]), ("continuous", [NOISY, *AIR_BEARING]), ("basilisk", [NOISY]), ("basilisk", ORBIT)],
)
def test_the_derived_bounds_hold_along_the_hardest_plan(settings, model, model_error):
    errors = f"plant.mass_error={model_error}", f"plant.inertia_error={model_error}"
    fleet = formation(*settings, f"plant.model={model}", *errors)
    shares = shares_of_bounds(fleet, *track(fleet))
    assert min(shares) > 0.1
    assert max(shares) < 1


@pytest.mark.parametrize(("settings", "model_error"), [(AIR_BEARING, 0.1), (AIR_BEARING, -0.1), ([], 0.1)])
def test_the_derived_bounds_hold_from_late_poses_alone(settings, model_error):
    assert max(shares_of_bounds(*track_from_poses(settings, model_error))) < 1
