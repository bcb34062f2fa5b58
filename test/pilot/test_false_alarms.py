"""Declared noise and small glitches cost neither the thrust nor the certificate."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from flights import flight
from pilot.measurements import REST, feed_poses, formation, navigator_of

import budget_dmpc_ros as dmpc
from budget_dmpc_ros.model.orbit.hcw import HcwSolution
from budget_dmpc_ros.model.orbit.kalman import KalmanModel
from budget_dmpc_ros.pilot.estimation.orbit_filter import OrbitKalmanFilter
from budget_dmpc_ros.pilot.fault_detection.history import ResidualHistory
from budget_dmpc_ros.scenario.building.pilot import motion_channels
from trials.faults.false_alarms import count_false_events, healthy_fleet

CASES = Path(__file__).parents[1] / "data" / "safety"


def case(name, **changes):
    return yaml.safe_load((CASES / f"{name}.yaml").read_text()) | changes


def test_attitude_noise_does_not_cut_the_thrust():
    summary = dmpc.simulate(case("noise_cuts_thrust", steps=80)).summary
    assert summary["certified"]
    assert summary["arrived"]
    assert not summary["alarms"]


def test_position_noise_does_not_cut_the_thrust_of_parked_vehicles():
    run = dmpc.simulate(case("parked_cuts_thrust"))
    assert run.certified
    assert not run.summary["alarms"]
    assert np.abs(run.states[..., :3] - run.states[0, :, :3]).max() < 0.01


def test_a_correct_twist_raises_no_alarm_in_orbit():
    summary = dmpc.simulate(case("orbit_false_alarm", steps=95)).summary
    assert summary["certified"]
    assert not summary["alarms"]


@pytest.mark.parametrize("kind", ["Table, one state a sample", "Table, 3 poses a sample", "Circular orbit"])
def test_a_healthy_vehicle_is_never_probed_or_blamed(kind):
    counts = count_false_events(healthy_fleet(kind, seed=1, size=1), steps=150)
    assert {event: count for event, count in counts.items() if count} == {"samples": 150}


def glitched(faults, steps=34):
    return dmpc.simulate(case("glitch", steps=steps, faults={"sensor": faults}))


def test_a_sensor_offset_that_grows_and_then_vanishes_stays_certified():
    assert dmpc.simulate(case("glitch", steps=34)).certified


@pytest.mark.parametrize(("offset", "duration"), [(0.006, 0.3), (0.009, None)])
def test_a_jump_within_the_tracking_bound_stays_certified(offset, duration):
    assert glitched([{"agent": "a", "time": 0.53, "duration": duration, "offset": [0, offset, 0]}], steps=16).certified


def test_a_small_jump_is_not_certified_if_either_side_of_it_breaks_the_bound():
    """The sensor hides a true displacement, so only the pose that it gave before shows the vehicle off its plan."""
    jump = {"agent": "a", "time": 0.5, "offset": [0, -0.018, 0]}
    push = {"agent": "a", "time": 0.5, "displacement": [0, 0.03, 0]}
    run = flight(case("glitch", steps=8, faults={"sensor": [jump], "pushes": [push]}))
    status = run.frames[6].statuses[0]
    assert status.position_error < 0.015
    assert "strays" in status.failures[-1]


@pytest.mark.parametrize("jump", [0.011, 0.013, 0.02])
def test_a_jump_just_beyond_the_noise_keeps_the_old_pose_as_an_alternative(jump):
    navigator = navigator_of(flying=True)
    feed_poses(navigator, lambda time: REST + jump * (time > 1) * np.eye(13)[1], np.arange(130) * 0.01)
    state = navigator.state(1.29, 1.29)
    (other,) = navigator.alternative_states(state)
    assert state[1] == pytest.approx(REST[1] + jump, abs=0.003)
    assert other[1] == pytest.approx(REST[1], abs=0.004)


def test_a_jump_beyond_the_tracking_bound_is_no_measurement():
    run = glitched([{"agent": "a", "time": 0.53, "offset": [0, 0.03, 0]}], steps=9)
    assert "no fresh measurement" in run.summary["failures"][0]


@pytest.mark.parametrize(("lead_in", "calm"), [(0.0, False), (0.4, False), (0.8, True)])
def test_a_fitted_input_error_scatters_by_the_deviation_that_the_fit_states(lead_in, calm):
    lab = formation("controller.sample_time=0.4")
    channel = motion_channels(lab.scenario, lab.vehicles[0])[0]
    random = np.random.default_rng(0)
    times = np.linspace(-0.8, 0.4, 13)
    scores = []
    for _ in range(100):
        disturbances = np.repeat(channel.disturbance * random.standard_normal((3, 3)), 4, axis=0)
        velocities = 0.1 * (disturbances.cumsum(axis=0) - disturbances / 2)
        path = np.vstack([np.zeros(3), 0.1 * velocities.cumsum(axis=0)])
        path[:, 0] += 0.3 * np.maximum(times, 0) ** 2 / 2
        history = ResidualHistory(channel, 10.0)
        for time, pose in zip(times, path + channel.noise * random.standard_normal(path.shape), strict=True):
            history.add(time, pose, 0.0)
        fit = history.fit_input_error(0.0, 0.4, lead_in, calm)
        scores.append((fit.input - [0.3, 0, 0]) / fit.deviation)
    assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(1, abs=0.15)


def test_one_dropped_twist_does_not_restart_the_orbit_filter():
    orbit_filter = OrbitKalmanFilter(KalmanModel(HcwSolution(0.0011, 60.0), 0.5, 0.001, 1e-14), None)
    orbit_filter.initialise(np.zeros(13))
    orbit_filter.observe(60.0, np.array([1.0, 0, 0, 0.02, 0, 0]), [(60.0, [0.0] * 6)], twist=False, rate_variance=1e-4)
    assert 0 < orbit_filter.state[0] < 0.3
    assert abs(orbit_filter.state[3]) < 0.001


def test_a_semi_implicit_plant_is_believed_at_long_samples():
    scenario = {
        "steps": 30,
        "vehicle": {"max_acceleration": 0.004},
        "world": {"mean_motion": 0},
        "coupling": {"min_distance": 1},
        "controller": {"sample_time": 5, "integrator": "semi_implicit"},
        "agents": [{"name": "a", "start": {"position": [0, 0, 0]}, "goal": {"position": [10, 10, 10]}}],
    }
    summary = dmpc.simulate(scenario).summary
    assert summary["certified"]
    assert not summary["alarms"]
