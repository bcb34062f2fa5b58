import numpy as np
import pytest

from budget_dmpc_ros.geometry.vectors import norm, unit
from budget_dmpc_ros.model.tube import (
    NOISE_DEVIATIONS,
    TUBE_DEVIATIONS,
    DisturbanceModel,
    tracking_gains,
    tracking_tube,
)

loops = pytest.mark.parametrize(("bandwidth", "step"), [(3.5, 0.14), (2.0, 0.05), (0.05, 10.0)])


def fly(disturbances, bandwidth, step, hold=10**6):
    """True errors, measured errors and feedback of 400 double integrators, whose bias turns every `hold` samples."""
    random = np.random.default_rng(0)
    stiffness, damping = tracking_gains(bandwidth, step)
    position = np.zeros((400, 3))
    velocity = np.zeros((400, 3))
    rows = []
    for k in range(300):
        if k % hold == 0:
            bias = disturbances.bias * unit(random.standard_normal((400, 3)))
        noise = random.standard_normal((3, 400, 3))
        measured = position + disturbances.pose_noise * noise[0]
        feedback = -stiffness * measured - damping * (velocity + disturbances.rate_noise * noise[1])
        rows.append((position, measured, feedback))
        acceleration = feedback + bias + disturbances.disturbance * noise[2]
        position = position + step * velocity + step**2 / 2 * acceleration
        velocity = velocity + step * acceleration
    return np.array(rows[100:]).swapaxes(0, 1)


@loops
def test_the_gains_place_a_double_pole(bandwidth, step):
    loop = np.array([[1, step], [0, 1]]) - np.outer([step**2 / 2, step], tracking_gains(bandwidth, step))
    pole = np.exp(-bandwidth * step)
    assert np.poly(loop) == pytest.approx([1, -2 * pole, pole**2])


def test_the_tube_is_zero_without_disturbances():
    found = tracking_tube(DisturbanceModel(0, 0, 0, 0), 3.5, 0.14)
    assert (found.pose, found.rate, found.feedback_deviation) == (0, 0, 0)


@loops
def test_a_steady_bias_reaches_the_bound_and_a_turning_one_stays_inside(bandwidth, step):
    disturbances = DisturbanceModel(0.02, 0, 0, 0)
    bound = tracking_tube(disturbances, bandwidth, step).pose
    assert norm(fly(disturbances, bandwidth, step)[0]).max() == pytest.approx(bound)
    assert norm(fly(disturbances, bandwidth, step, hold=7)[0]).max() <= bound


@loops
@pytest.mark.parametrize(
    "disturbances",
    [DisturbanceModel(0, 0.01, 0, 0), DisturbanceModel(0, 0, 1e-3, 0), DisturbanceModel(0, 0.002, 1e-3, 4e-3)],
)
def test_the_predicted_deviations_are_those_of_a_simulation(disturbances, bandwidth, step):
    found = tracking_tube(disturbances, bandwidth, step)
    _, measured, feedback = fly(disturbances, bandwidth, step)
    expected = TUBE_DEVIATIONS * measured.std() + NOISE_DEVIATIONS * disturbances.pose_noise
    assert found.pose == pytest.approx(expected, rel=0.03)
    assert found.feedback_deviation == pytest.approx(feedback.std(), rel=0.02)


@loops
def test_under_all_disturbances_a_measurement_still_shows_the_vehicle_inside_the_tube(bandwidth, step):
    disturbances = DisturbanceModel(0.005, 0.005, 1e-3, 4e-3)
    bound = tracking_tube(disturbances, bandwidth, step).pose
    true, measured, _ = fly(disturbances, bandwidth, step, hold=40)
    assert norm(true).max() < bound
    assert norm(measured).max() + NOISE_DEVIATIONS * disturbances.pose_noise < bound


def impulse_response(bandwidth, step, late):
    """True position, true velocity and feedback after one sample of unit bias, which is seen `late` samples later."""
    stiffness, damping = tracking_gains(bandwidth, step)
    position = 0.0
    velocity = 0.0
    rows = []
    for k in range(2000):
        is_unseen = 0 < k <= late
        feedback = 0.0 if is_unseen else -stiffness * position - damping * velocity
        rows.append((position, velocity, feedback))
        acceleration = feedback + (1.0 if k == 0 else 0.0)
        position += step * velocity + step**2 / 2 * acceleration
        velocity += step * acceleration
    return np.array(rows)


@pytest.mark.parametrize(("bandwidth", "step"), [(3.5, 0.14), (2.0, 0.01), (0.05, 10.0), (1e4, 0.5)])
@pytest.mark.parametrize("late", [0, 1, 5])
def test_the_bounds_for_a_bias_are_those_of_its_worst_history(bandwidth, step, late):
    found = tracking_tube(DisturbanceModel(1.0, 0, 0, 0), bandwidth, step, late * step)
    worst = np.abs(impulse_response(bandwidth, step, late)).sum(axis=0)
    assert (found.pose, found.rate, found.feedback_per_bias) == pytest.approx(worst)
    assert found.feedback_per_bias > 1.25


@loops
def test_noise_of_the_velocity_alone_keeps_the_expected_pose_and_the_true_rate_within_six_deviations(bandwidth, step):
    disturbances = DisturbanceModel(0, 0, 0, 4e-3)
    found = tracking_tube(disturbances, bandwidth, step)
    true, _, feedback = fly(disturbances, bandwidth, step)
    velocity = np.diff(true, axis=0) / step - step / 2 * feedback[:-1]
    stiffness, damping = tracking_gains(bandwidth, step)
    measured_velocity = -(feedback + stiffness * true) / damping
    expected = true + step * measured_velocity + step**2 / 2 * feedback
    assert found.pose == pytest.approx(TUBE_DEVIATIONS * expected.std(), rel=0.02)
    assert found.rate == pytest.approx(TUBE_DEVIATIONS * velocity.std(), rel=0.02)
