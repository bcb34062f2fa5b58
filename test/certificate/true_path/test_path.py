"""The error bounds of the true path, against finely sampled flights of the plants."""

import numpy as np
import pytest
from flights import formation_of, scenario
from scipy.linalg import expm

from budget_dmpc_ros.certificate.true_path.path import ORBIT_GAIN, MotionEstimate
from budget_dmpc_ros.certificate.true_path.turning import gyroscopic_coupling
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import displace
from budget_dmpc_ros.model.dynamics import hcw_matrix
from budget_dmpc_ros.model.interpolation import (
    boundary_values,
    coefficients,
    constant_input_interpolation,
    linear_input_interpolation,
)
from budget_dmpc_ros.scenario.derived.environment import reference_of
from budget_dmpc_ros.scenario.loading import load_scenario
from budget_dmpc_ros.scenario.problem.true_constraints import agent_path_model
from budget_dmpc_ros.simulation.plants.factory import make_plant

BODIES = 12
PARTS = 16
SHARES = np.linspace(0, 1, PARTS + 1)
ROWS = np.arange(BODIES)
INERTIAS = [[1.0, 1.2, 0.9], [0.15, 0.12, 0.04], [2.0, 2.0, 2.0]] * (BODIES // 3)
REAL = {"altitude": 636e3, "eccentricity": 0.04, "inclination_deg": 60, "mean_anomaly_deg": 20}


def fleet(world, sample_time, **plant):
    places = [[0, 2 * body, 0] for body in ROWS]
    source = scenario(
        places,
        places,
        world=world,
        coupling={"between_samples": False},
        vehicle={"drag_area": 0.02} if "orbit" in world else {},
        controller={"sample_time": sample_time, "tracking_bound": 0.01, "horizon": 2},
        plant={"model": "continuous", **plant},
    )
    for agent, inertia in zip(source["agents"], INERTIAS, strict=True):
        agent["vehicle"] = {"inertia": inertia}
    return source


def flown(world, sample_time, *, distance, thrust, turn):
    """States (PARTS + 1, BODIES, 13) through one sample under random held wrenches, and the commands for those."""
    random = np.random.default_rng(0)
    plant = make_plant(formation_of(fleet(world, sample_time / PARTS)))
    speed = distance * (plant.mean_motion or 1 / sample_time)
    sizes = np.repeat([distance, speed, 1, turn / sample_time], [3, 3, 4, 3])
    plant.states = random.uniform(-1, 1, (BODIES, 13)) * sizes
    plant.states[:, 6:10] /= np.linalg.norm(plant.states[:, 6:10], axis=1, keepdims=True)
    wrenches = random.uniform(-1, 1, (BODIES, 6)) * np.repeat([thrust, turn / sample_time**2], 3)
    wrenches[:, 3:] *= INERTIAS
    wrenches[::4, 3:] = 0
    states = [plant.states]
    for _ in range(PARTS):
        plant.advance(wrenches)
        states.append(plant.states)
    commands = np.hstack([so3.rotate(states[PARTS // 2][:, 6:10], wrenches[:, :3]), wrenches[:, 3:]])
    return np.array(states), commands


def shares_used(motion, states):
    """By name, the largest share of its bound that an error takes."""
    shares = np.tile(SHARES, (BODIES, 1))
    true = states.swapaxes(0, 1)
    poses = np.array([motion.poses(body, SHARES) for body in ROWS])
    errors = {"turns": so3.distance(poses[..., 6:10], true[..., 6:10])}
    for name, part in {"positions": slice(0, 3), "velocities": slice(3, 6), "rates": slice(10, 13)}.items():
        errors[name] = np.linalg.norm(getattr(motion, name).at(ROWS, shares) - true[..., part], axis=-1)
    rounding = {"positions": 1e-7, "velocities": 1e-9, "rates": 1e-10, "turns": 1e-8}
    return {
        name: (error / (getattr(motion, name).error.at(ROWS, shares) + rounding[name])).max()
        for name, error in errors.items()
    }


@pytest.mark.parametrize(
    ("world", "sample_time", "distance", "thrust", "turn"),
    [
        ({"mean_motion": 0}, 0.14, 1, 0.4, 0.1),
        ({"mean_motion": 0}, 2, 1, 0.4, 0.5),
        ({"mean_motion": 0}, 2, 1, 0.4, 5),
        ({"mean_motion": 0.012}, 5, 30, 0.1, 0.2),
        ({"mean_motion": 0.0011}, 850, 1000, 1e-3, 0.1),
        ({"mean_motion": 0.0011}, 850, 20e3, 0, 0),
        ({"orbit": REAL}, 60, 500, 1e-3, 0.2),
        ({"orbit": REAL}, 800, 5000, 0, 0),
    ],
)
def test_true_flights_stay_within_the_error_bounds(world, sample_time, distance, thrust, turn):
    states, commands = flown(world, sample_time, distance=distance, thrust=thrust, turn=turn)
    model = agent_path_model(load_scenario(fleet(world, sample_time)), estimated=False)
    used = shares_used(MotionEstimate(model, states[0], states[-1], commands, 0.0), states)
    assert max(used.values()) <= 1
    assert used["positions"] > 0.02


def test_noisy_estimates_of_an_external_plant_still_enclose_the_true_flight():
    states, commands = flown({"mean_motion": 0}, 0.14, distance=0.1, thrust=0.4, turn=0.1)
    source = fleet({"mean_motion": 0}, 0.14, model="external")
    model = agent_path_model(load_scenario(source), estimated=True)
    random = np.random.default_rng(1)
    sizes = [model.position_error, model.velocity_error, model.turning.attitude_error, model.turning.rate_error]
    estimates = []
    for true in states[[0, -1]]:
        offsets = random.standard_normal((BODIES, 4, 3))
        offsets *= 0.999 * np.array(sizes)[:, None] / np.linalg.norm(offsets, axis=-1, keepdims=True)
        estimates.append(displace(true, offsets.reshape(BODIES, 12)))
    used = shares_used(MotionEstimate(model, *estimates, commands, 0.0), states)
    assert 0.99 < min(used.values()) <= max(used.values()) <= 1


@pytest.mark.parametrize("turn", [0, 0.5, 1])
def test_the_constants_of_the_bounds_hold_up_to_a_radian_of_orbit_in_a_sample(turn):
    """Integrate the norms of the kernels: the errors that an impulse, and a ramp, from each instant would leave."""
    flow = np.eye(12, k=3)
    flow[3:6, :6] = hcw_matrix(turn)
    count = 200
    flows = np.array([expm(flow * k / (2 * count)) for k in range(2 * count + 1)])
    instants = np.arange(1, 2 * count, 2)
    linear = linear_input_interpolation(turn, 1.0)
    held = constant_input_interpolation(turn, 1.0)
    for tick in range(20, 2 * count, 20):
        share = tick / (2 * count)
        bulge = 4 * share * (1 - share)
        for cause, table, part, constant in [
            (slice(9, 12), linear.position, slice(0, 3), 1 / 384),
            (slice(9, 12), linear.velocity, slice(3, 6), 1 / 48),
            (slice(3, 6), linear.position, slice(0, 3), 1 / 16),
            (slice(3, 6), linear.velocity, slice(3, 6), 3 / 4),
            (slice(3, 6), held.velocity, slice(3, 6), 3 / 4),
        ]:
            true = flows[np.maximum(tick - instants, 0), part, cause] * (instants < tick)[:, None, None]
            from_end = np.tensordot(share ** np.arange(len(table)), table, axes=1)[:, 6:]
            kernel = true - from_end @ flows[2 * count - instants, :6, cause]
            assert np.linalg.norm(kernel, 2, axis=(1, 2)).mean() <= (ORBIT_GAIN if turn else 1.001) * constant * bulge


def test_the_estimate_is_the_models_own_flight_under_a_held_input():
    dynamics = formation_of(fleet({"mean_motion": 0.0011}, 400)).vehicles[0].dynamics
    before = np.array([[300, -20, 50, 0.1, -0.4, 0.2, 0, 0, 0, 1, 0, 0, 0]])
    command = np.array([[4e-4, -7e-4, 2e-4, 0, 0, 0]])
    middle = dynamics.step(before, command)
    ends = boundary_values(before, dynamics.step(middle, command))
    flight = linear_input_interpolation(0.0011, 800)
    polynomial = coefficients(flight.position, ends)[0]
    assert np.polynomial.polynomial.polyval(0.5, polynomial) == pytest.approx(middle[0, :3], abs=1e-9)
    assert flight.acceleration @ ends[0] == pytest.approx(command[0, :3])


def test_the_gyroscopic_coupling_bounds_eulers_term():
    random = np.random.default_rng(0)
    inertias = random.uniform(0.1, 1, (2000, 3))
    true = inertias * random.uniform(0.9, 1.1, inertias.shape)
    rates = random.standard_normal(inertias.shape)
    term = np.linalg.norm(np.cross(rates, true * rates) / true, axis=1) / np.square(rates).sum(axis=1)
    assert 0.5 < (term / gyroscopic_coupling(inertias, 0.1)).max() <= 1


@pytest.mark.parametrize("eccentricity", [0, 0.05])
@pytest.mark.parametrize("inclination", [0, 45, 98])
def test_a_real_hill_frame_turns_within_its_bounds(eccentricity, inclination):
    orbit = {"altitude": 600e3 if eccentricity else 220e3, "eccentricity": eccentricity, "inclination_deg": inclination}
    settings = load_scenario(scenario([[0, 0, 0]], [[0, 0, 0]], world={"orbit": orbit}, plant={"model": "continuous"}))
    frame = reference_of(settings.world).frame_at(np.arange(0.0, 12000.0, 20.0))
    jerk = np.diff(frame.angular_acceleration, axis=0) / 20
    largest = [
        np.linalg.norm(values, axis=1).max() for values in (frame.angular_velocity, frame.angular_acceleration, jerk)
    ]
    assert (np.array(largest) <= agent_path_model(settings, estimated=False).turning.frame).all()
