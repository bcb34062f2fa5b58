"""The state estimator follows real motion, and rejects outliers and jumps."""

import math
import pickle

import numpy as np
import pytest
from pilot.measurements import ODOM, REST, alarm_texts, feed_poses, formation, navigator_of, smooth_motion

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, RATE, VELOCITY, at_rest, displace, error
from budget_dmpc_ros.geometry.vectors import norm
from budget_dmpc_ros.pilot.navigator import Reading


def rms(values):
    return math.sqrt(np.mean(np.square(values)))


def test_there_is_no_state_before_the_first_measurement():
    navigator = navigator_of()
    assert navigator.state(1.0, 1.0) is None
    assert navigator.age(1.0) == math.inf


@pytest.mark.parametrize("delay", [0.0, 0.2])
def test_a_late_state_is_flown_through_the_commands_since(delay):
    settings = "world.mean_motion=0.012", ODOM, f"plant.command_delay={delay}"
    navigator = navigator_of(*settings)
    dynamics = formation(*settings).vehicles[0].dynamics
    commands = np.random.default_rng(1).uniform(-0.3, 0.3, (5, 6))
    for step, command in enumerate(commands):
        navigator.record_command(0.1 * step, command, False)
    navigator.observe(Reading(0.1 + delay, smooth_motion(1.0)))
    assert navigator.state(0.1, 0.4)[:6] == pytest.approx(smooth_motion(1.0)[:6], abs=1e-12)
    expected = dynamics.roll_out(smooth_motion(1.0), commands[1:4])[-1]
    assert np.abs(error(navigator.state(0.4, 0.4), expected)).max() < 1e-8
    assert navigator.age(0.4) == pytest.approx(0.3 - delay)


def test_a_state_later_than_the_instant_asked_for_is_flown_back():
    navigator = navigator_of(ODOM)
    navigator.record_command(0.0, np.array([0.1, 0, 0, 0, 0, 0]), False)
    navigator.observe(Reading(1.3, smooth_motion(1.3, acceleration=0.1)))
    assert np.abs(error(navigator.state(1.0, 1.3), smooth_motion(1.0, acceleration=0.1))).max() < 1e-6


@pytest.mark.parametrize(
    ("time", "where", "value"),
    [
        (1.1, 0, math.nan),
        (1.1, 1, math.inf),
        (1.1, 2, 1e200),
        (1.1, 7, math.nan),
        (1.1, 4, math.nan),
        (1.1, ATTITUDE, 0.0),
        (1.1, ATTITUDE, 1.0),
        (1.0, 0, 1.0),
        (0.5, 0, 1.0),
        (math.nan, 0, 1.0),
        (math.inf, 0, 1.0),
    ],
)
def test_an_unusable_measurement_changes_nothing_and_is_named_if_it_lasts(time, where, value):
    navigator = navigator_of(ODOM)
    state = smooth_motion(1.1)
    navigator.observe(Reading(1.0, smooth_motion(1.0)))
    before = navigator.state(1.2, 1.2)
    state[where] = value
    navigator.observe(Reading(time, state))
    assert np.array_equal(navigator.state(1.2, 1.2), before)
    assert navigator.age(1.25) == 0.25
    assert not navigator.refusal_reason(1.2)
    assert "holds NaN" in navigator.refusal_reason(2.0)


def test_the_velocity_of_a_pose_only_source_is_not_read():
    navigator = navigator_of()
    state = REST.copy()
    state[VELOCITY] = math.nan
    navigator.observe(Reading(0.0, state))
    assert navigator.age(0.0) == 0


@pytest.mark.parametrize("source", ["pose", "odom"])
def test_the_sign_of_the_quaternion_does_not_change_the_estimate(source):
    plain = navigator_of(f"plant.source={source}")
    flipped = navigator_of(f"plant.source={source}")
    for step in range(100):
        state = smooth_motion(0.01 * step, rate=8.0)
        plain.observe(Reading(0.01 * step, state.copy()))
        state[ATTITUDE] *= (-1) ** (step // 3 + 1)
        flipped.observe(Reading(0.01 * step, state))
    assert np.abs(error(plain.state(1.0, 1.0), flipped.state(1.0, 1.0))).max() < 1e-12
    assert plain.state(1.0, 1.0)[RATE] == pytest.approx([0, 0, 8.0], abs=1e-3)


def test_a_planar_vehicle_is_projected_to_the_plane_of_its_goal():
    navigator = navigator_of("vehicle.planar=true")
    tilt = 0.05 * np.eye(12)[6]
    feed_poses(navigator, lambda time: displace(smooth_motion(time), tilt), np.arange(50) * 0.01)
    state = navigator.state(0.6, 0.6)
    assert state[2] == 0.25
    assert not state[[5, 6, 7, 10, 11]].any()
    assert so3.distance(state[ATTITUDE], smooth_motion(0.6)[ATTITUDE]) < 0.01


@pytest.mark.parametrize("rate", [1, 10, 100, 500])
def test_velocity_from_irregular_poses_is_as_good_as_the_bounds_assume(rate):
    times = np.cumsum(np.random.default_rng(2).uniform(0.5, 1.5, 400)) / rate
    errors = feed_poses(navigator_of(), smooth_motion, times)
    assert np.isnan(errors[0]).all()
    known = errors[times > times[1] + 0.5]
    assert rms(known[:, 3:6]) < 0.004
    assert rms(known[:, 9:]) < 0.012


def test_a_mass_error_biases_the_velocity_little():
    navigator = navigator_of()
    navigator.record_command(0.0, np.array([0.2, 0, 0, 0, 0, 0]), False)
    errors = feed_poses(navigator, lambda time: smooth_motion(time, acceleration=0.2 / 1.1), np.arange(300) * 0.01)
    assert rms(errors[50:, 3]) < 0.004


def test_noise_above_the_declared_one_is_not_taken_for_pushes():
    errors = feed_poses(navigator_of(), smooth_motion, np.arange(600) * 0.01, noise=3.0)
    assert rms(errors[300:, 3:6]) < 0.004


def disturbed_motion(jump, push, until=math.inf):
    """Return a motion whose y jumps and is pushed at 1 s, in m and m/s. Its yaw changes three times as much."""

    def truth(time):
        offset = np.zeros(12)
        if 1.0 < time < until:
            offset[[1, 4]] = jump + push * (time - 1.0), push
            offset[[8, 11]] = 3 * offset[[1, 4]]
        return displace(smooth_motion(time), offset)

    return truth


@pytest.mark.parametrize(
    ("jump", "push", "flying"),
    [(0.0, 0.2, True), (0.0, 0.5, True), (0.0, 3.0, True), (0.02, 0.0, False), (0.3, 0.3, False)],
)
def test_a_push_in_flight_or_a_jump_before_arming_is_followed_within_a_tenth_of_a_second(jump, push, flying):
    navigator = navigator_of(flying=flying)
    errors = feed_poses(navigator, disturbed_motion(jump, push), np.arange(150) * 0.01)
    assert np.abs(errors[110:, 1]).max() < 0.003
    assert np.abs(errors[110:, 4]).max() < 0.04
    assert np.abs(errors[110:, 11]).max() < 0.12
    assert np.abs(errors[130:, 4]).max() < 0.008
    assert not alarm_texts(navigator)


@pytest.mark.parametrize("source", ["pose", "odom"])
@pytest.mark.parametrize("rate", [5, 100])
def test_a_push_is_followed_at_any_sensor_rate(source, rate):
    navigator = navigator_of(f"plant.source={source}", "controller.sample_time=0.4", flying=True)
    errors = feed_poses(navigator, disturbed_motion(0.0, 0.6), np.arange(3 * rate) / rate + 0.03)
    assert np.isnan(errors[rate:, 0]).sum() == (rate == 5 and source == "pose")  # two slow poses dispute the prediction
    assert np.abs(errors[2 * rate :, [1, 4]]).max() < 0.02
    assert not alarm_texts(navigator)


@pytest.mark.parametrize("source", ["pose", "odom"])
@pytest.mark.parametrize(("jump", "push"), [(0.05, 0.0), (0.8, 0.0), (0.3, 0.1)])
def test_in_flight_a_jump_is_no_measurement_until_the_vehicle_could_have_got_there(source, jump, push):
    navigator = navigator_of(f"plant.source={source}", flying=True)
    times = np.arange(500) * 0.01
    errors = feed_poses(navigator, disturbed_motion(jump, push), times)
    believed = times[(times > 1.01) & (np.abs(errors[:, 1]) < 0.01)][0]
    elapsed = np.arange(1, 400) * 0.01
    reach = np.minimum(0.36 * elapsed**2 / 2, np.minimum(0.95 / 0.9 * elapsed / 2, 1.3) * elapsed / 3)
    assert believed - 1.0 == pytest.approx(max(elapsed[reach > jump + push * elapsed][0], 0.6), abs=0.1)
    assert np.isnan(errors[152 : round(100 * believed) - 1]).all()
    assert "which no vehicle can do" in alarm_texts(navigator)


def test_a_pose_that_jumps_back_is_believed_at_once():
    navigator = navigator_of(flying=True)
    errors = feed_poses(navigator, smooth_motion, np.arange(200) * 0.01, reported=disturbed_motion(1.0, 0.0, until=1.4))
    assert norm(errors[60:109, :3]).max() < 0.01
    assert np.isnan(errors[112:140]).all()
    navigator.record_command(2.0, np.zeros(6), flying=True)  # the sample in which it was disputed is over
    assert navigator.state(2.0, 2.0) == pytest.approx(smooth_motion(2.0), abs=0.02)
    assert "outliers" in alarm_texts(navigator)


def test_another_vehicles_pose_is_never_believed_until_the_operator_arms_anew():
    other = disturbed_motion(1.0, 0.0)
    navigator = navigator_of(flying=True, nearest=lambda position: ("b", abs(position[1] - 3.0)))
    errors = feed_poses(navigator, other, np.arange(2000) * 0.01)
    assert np.isnan(errors[152:]).all()
    assert "to where b is" in alarm_texts(navigator)
    navigator.arm(20.0)
    assert np.abs(feed_poses(navigator, other, 20 + np.arange(50) * 0.01)[-1, :3]).max() < 0.003


def test_another_vehicles_pose_is_not_believed_after_a_gap_in_the_measurements():
    navigator = navigator_of(flying=True, nearest=lambda position: ("b", abs(position[1] - 3.0)))
    errors = feed_poses(navigator, disturbed_motion(1.0, 0.0), np.r_[:100, 600:800] * 0.01)
    assert np.isnan(errors[100:]).all()
    assert "exchanged" in alarm_texts(navigator)


@pytest.mark.parametrize("noise", [0.0, 1.0])
def test_a_jump_to_the_origin_is_never_believed(noise):
    navigator = navigator_of(flying=True)
    feed_poses(navigator, lambda time: REST, np.arange(100) * 0.01, noise)
    errors = feed_poses(
        navigator, lambda time: at_rest(np.array([0, 0, 0, 0, 0, 0, 1.0])), 1 + np.arange(900) * 0.01, 0.0
    )
    assert np.isnan(errors[52:]).all()
    assert "is tracking lost?" in alarm_texts(navigator)


@pytest.mark.parametrize("noise", [0.0, 1.0])
@pytest.mark.parametrize("source", ["pose", "odom"])
def test_a_track_that_begins_on_an_outlier_is_outvoted(source, noise):
    def reported(time):
        return REST + 0.05 * np.eye(13)[0] * (round(100 * time) % 7 == 0)

    errors = feed_poses(
        navigator_of(f"plant.source={source}"), lambda time: REST, np.arange(200) * 0.01, noise, reported
    )
    assert norm(errors[150:, :3]).max() < 0.005


def test_erratic_poses_give_no_state_and_raise_an_alarm():
    navigator = navigator_of(flying=True)
    random = np.random.default_rng(3)
    feed_poses(navigator, smooth_motion, np.arange(100) * 0.01)
    errors = feed_poses(
        navigator,
        lambda time: smooth_motion(time) + np.eye(13)[0] * random.uniform(5, 900) * (round(100 * time) % 2 - 0.5),
        1 + np.arange(15) * 0.1,
    )
    assert np.isnan(errors[6:]).all()
    assert "erratic" in alarm_texts(navigator)


def test_a_nudge_that_the_noise_hides_at_first_is_followed_a_little_later():
    def truth(time):
        return smooth_motion(time) + 0.05 * (time > 1.0) * np.array([0, time - 1.0, 0, 0, 1, *[0] * 8])

    errors = feed_poses(navigator_of(), truth, np.arange(150) * 0.01)
    assert np.abs(errors[100:, 1]).max() < 0.006
    assert np.abs(errors[125:, 4]).max() < 0.01


@pytest.mark.parametrize("where", [0, 3, 8, 11])
def test_one_wild_pose_or_twist_is_dropped(where):
    def reported(time):
        return displace(smooth_motion(time), np.eye(12)[where] * (abs(time - 1.0) < 1e-6))

    errors = feed_poses(navigator_of(ODOM, flying=True), smooth_motion, np.arange(130) * 0.01, reported=reported)
    assert np.abs(errors[50:]).max() < 0.02


def test_after_a_gap_the_old_velocity_is_forgotten():
    navigator = navigator_of()
    feed_poses(navigator, smooth_motion, np.arange(100) * 0.01)
    errors = feed_poses(navigator, lambda time: smooth_motion(time, speed=-0.3, rate=-1.0), 3.0 + np.arange(40) * 0.01)
    assert np.isnan(errors[:10]).all()
    assert np.abs(errors[22:, 3:6]).max() < 0.012


def test_memory_is_bounded_with_and_without_measurements():
    navigator = navigator_of(flying=True)
    sizes = []
    for step in range(3000):
        navigator.record_command(0.1 * step, np.zeros(6), True)
        if step < 1500:
            feed_poses(navigator, smooth_motion, [0.1 * step])
        if step in (999, 1499, 2999):
            sizes.append(len(pickle.dumps(navigator)))
    assert max(sizes) < 1.1 * sizes[0]
    assert np.abs(error(navigator.dead_reckoned_state(300.0), smooth_motion(300.0))[:3]).max() < 0.5
