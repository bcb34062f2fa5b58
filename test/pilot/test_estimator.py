import math
import pickle

import numpy as np
import pytest

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, POSE, RATE, VELOCITY, at_rest, displace, error
from budget_dmpc_ros.geometry.vectors import norm
from budget_dmpc_ros.pilot.assembly import make_estimator
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import load_scenario

REST = at_rest(np.array([1.0, 2.0, 0.0, 0.0, 0.0, 0.6, 0.8]))
NOISE = np.repeat([0.001, 0.0, 0.003, 0.0], 3)


def formation(*overrides):
    scenario = {
        "world": {"mean_motion": 0.0},
        "coupling": {"min_distance": 0.5},
        "controller": {"sample_time": 0.1},
        "plant": {"model": "external", "source": "pose"},
        "agents": [
            {"name": "a", "goal": {"position": [0, 0, 0.25]}},
            {"name": "b", "goal": {"position": [5, 0, 0.25]}},
        ],
    }
    return Formation(load_scenario(scenario, overrides))


def glide(time, speed=0.2, rate=0.5, acceleration=0.0):
    """Along x and about z, in closed form."""
    offset = np.zeros(12)
    offset[[0, 3, 8, 11]] = speed * time + acceleration * time**2 / 2, speed + acceleration * time, rate * time, rate
    return displace(REST, offset)


def watch(estimator, truth, times, noise=1.0):
    """Show noisy poses, and return the estimate's error at each time; NaN where there is no estimate."""
    random, errors = np.random.default_rng(0), []
    for time in times:
        state = truth(time)
        assert estimator.observe(time, displace(state, noise * NOISE * random.standard_normal(12)), False)
        estimate = estimator.estimate(time)
        errors.append(np.full(12, np.nan) if estimate is None else error(estimate, state))
    return np.array(errors)


def rms(values):
    return math.sqrt(np.mean(np.square(values)))


def test_nothing_is_known_before_a_measurement():
    estimator = make_estimator(formation(), 0)
    assert estimator.estimate(1.0) is None
    assert estimator.age(1.0) == math.inf


def test_a_late_state_is_flown_through_the_commands_since():
    fleet = formation("world.mean_motion=0.012")
    estimator, dynamics = make_estimator(fleet, 0), fleet.vehicles[0].dynamics
    commands = np.random.default_rng(1).uniform(-0.3, 0.3, (5, 6))
    for step, command in enumerate(commands):
        estimator.commanded(0.1 * step, command)
    assert estimator.observe(0.1, glide(1.0), True)
    np.testing.assert_array_equal(estimator.estimate(0.1)[:6], glide(1.0)[:6])
    expected = dynamics.roll_out(glide(1.0), commands[1:4])[-1]
    assert np.abs(error(estimator.estimate(0.4), expected)).max() < 1e-8
    assert estimator.age(0.4) == pytest.approx(0.3)


def test_a_state_later_than_the_instant_asked_for_is_flown_back():
    estimator = make_estimator(formation(), 0)
    estimator.commanded(0.0, np.array([0.1, 0, 0, 0, 0, 0]))
    assert estimator.observe(1.3, glide(1.3, acceleration=0.1), True)
    assert np.abs(error(estimator.estimate(1.0), glide(1.0, acceleration=0.1))).max() < 1e-6


@pytest.mark.parametrize("has_velocity", [True, False])
@pytest.mark.parametrize(
    ("time", "where", "value"),
    [
        (2.0, 0, math.nan),
        (2.0, 1, math.inf),
        (2.0, 2, 1e200),
        (2.0, 7, math.nan),
        (2.0, ATTITUDE, 0.0),
        (2.0, ATTITUDE, 1.0),
        (1.0, 0, 1.0),
        (0.5, 0, 1.0),
        (math.nan, 0, 1.0),
        (math.inf, 0, 1.0),
    ],
)
def test_an_unusable_measurement_changes_nothing(time, where, value, has_velocity):
    estimator = make_estimator(formation(), 0)
    estimator.observe(1.0, glide(1.0), True)
    before, state = pickle.dumps(estimator), glide(2.0)
    state[where] = value
    assert not estimator.observe(time, state, has_velocity)
    assert pickle.dumps(estimator) == before


def test_velocity_is_read_only_where_it_is_promised():
    estimator, state = make_estimator(formation(), 0), REST.copy()
    state[VELOCITY] = math.nan
    assert not estimator.observe(0.0, state, True)
    assert estimator.observe(0.0, state, False)


@pytest.mark.parametrize("has_velocity", [True, False])
def test_the_sign_of_the_quaternion_does_not_matter(has_velocity):
    plain, flipped = make_estimator(formation(), 0), make_estimator(formation(), 0)
    for step in range(100):
        state = glide(0.01 * step, rate=8.0)
        plain.observe(0.01 * step, state, has_velocity)
        state[ATTITUDE] *= (-1) ** (step // 3 + 1)
        flipped.observe(0.01 * step, state, has_velocity)
    np.testing.assert_array_equal(plain.estimate(1.0), flipped.estimate(1.0))
    assert plain.estimate(1.0)[RATE] == pytest.approx([0, 0, 8.0], abs=1e-3)


def test_a_planar_vehicle_is_flattened_to_its_goal():
    estimator = make_estimator(formation("vehicle.planar=true"), 0)
    tilt = 0.05 * np.eye(12)[6]
    watch(estimator, lambda time: displace(glide(time), tilt), np.arange(50) * 0.01)
    state = estimator.estimate(0.6)
    assert state[2] == 0.25
    assert not state[[5, 6, 7, 10, 11]].any()
    assert so3.distance(state[ATTITUDE], glide(0.6)[ATTITUDE]) < 0.01


@pytest.mark.parametrize("rate", [1, 10, 100, 500])
def test_velocity_from_irregular_poses_is_as_good_as_the_bounds_assume(rate):
    times = np.cumsum(np.random.default_rng(2).uniform(0.5, 1.5, 400)) / rate
    errors = watch(make_estimator(formation(), 0), glide, times)
    assert np.isnan(errors[0]).all()
    known = errors[times > times[1] + 0.5]
    assert rms(known[:, 3:6]) < 0.004
    assert rms(known[:, 9:]) < 0.012


def test_a_mass_error_biases_the_velocity_little():
    estimator = make_estimator(formation(), 0)
    estimator.commanded(0.0, np.array([0.2, 0, 0, 0, 0, 0]))
    errors = watch(estimator, lambda time: glide(time, acceleration=0.2 / 1.1), np.arange(300) * 0.01)
    assert rms(errors[50:, 3]) < 0.004


def test_a_source_noisier_than_declared_is_not_taken_for_shoves():
    errors = watch(make_estimator(formation(), 0), glide, np.arange(600) * 0.01, noise=3.0)
    assert rms(errors[300:, 3:6]) < 0.004


@pytest.mark.parametrize(("jump", "shove"), [(0.0, 0.2), (0.0, 0.5), (0.0, 3.0), (0.02, 0.0), (1.0, 0.0), (0.3, 0.3)])
def test_a_shove_or_a_jump_is_followed_within_a_tenth_of_a_second(jump, shove):
    def truth(time):
        offset = np.zeros(12)
        if time > 1.0:
            offset[[1, 4]] = jump + shove * (time - 1.0), shove
            offset[[8, 11]] = 3 * offset[[1, 4]]
        return displace(glide(time), offset)

    errors = watch(make_estimator(formation(), 0), truth, np.arange(150) * 0.01)
    assert np.abs(errors[110:, 1]).max() < 0.003
    assert np.abs(errors[110:, 4]).max() < 0.04
    assert np.abs(errors[110:, 11]).max() < 0.12
    assert np.abs(errors[130:, 4]).max() < 0.008


def test_a_nudge_that_the_noise_hides_at_first_is_followed_a_little_later():
    def truth(time):
        return glide(time) + 0.05 * (time > 1.0) * np.array([0, time - 1.0, 0, 0, 1, *[0] * 8])

    errors = watch(make_estimator(formation(), 0), truth, np.arange(150) * 0.01)
    assert np.abs(errors[100:, 1]).max() < 0.006
    assert np.abs(errors[125:, 4]).max() < 0.01


def test_one_wild_pose_is_not_taken_for_speed():
    def truth(time):
        return glide(time) + np.eye(13)[0] * (abs(time - 1.0) < 1e-6)

    errors = watch(make_estimator(formation(), 0), truth, np.arange(130) * 0.01)
    assert norm(errors[100:, 3:6]).max() < 0.4  # a difference of poses would give 100 m/s
    assert norm(errors[115:, 3:6]).max() < 0.02


def test_after_a_gap_the_old_velocity_is_forgotten():
    estimator = make_estimator(formation(), 0)
    watch(estimator, glide, np.arange(100) * 0.01)
    errors = watch(estimator, lambda time: glide(time, speed=-0.3, rate=-1.0), 3.0 + np.arange(40) * 0.01)
    assert np.isnan(errors[:10]).all()
    assert np.abs(errors[22:, 3:6]).max() < 0.012


def test_memory_is_bounded_with_and_without_measurements():
    estimator, sizes = make_estimator(formation(), 0), []
    for step in range(2000):
        estimator.commanded(0.1 * step, np.zeros(6))
        if step in (999, 1999):
            sizes.append(len(pickle.dumps(estimator)))
    assert sizes[0] == sizes[1]
    estimator.observe(200.0, at_rest(REST[POSE]), False)
    assert len(pickle.dumps(estimator)) < sizes[0] / 10
