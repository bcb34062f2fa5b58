"""A frozen sensor is detected, and a truthful repeat is not taken for one."""

import math

import numpy as np
import pytest
from pilot.measurements import REST, alarm_texts, feed_poses, navigator_of, smooth_motion

TIMES = np.arange(300) * 0.01


def repeat(navigator, state, times):
    """Feed one state at all `times`. Return whether the navigator still has an estimate."""
    return np.isfinite(feed_poses(navigator, lambda time: state, times, noise=0.0)[-1]).all()


@pytest.mark.parametrize("noise", [0.02, 1.0])
@pytest.mark.parametrize("flying", [False, True])
def test_a_noisy_source_that_repeats_itself_is_frozen_until_it_moves_again(noise, flying):
    navigator = navigator_of(flying=flying)
    feed_poses(navigator, lambda time: REST, TIMES, noise)
    assert not repeat(navigator, REST, 3 + TIMES[:60])
    assert "is frozen" in alarm_texts(navigator)
    navigator.arm(3.6)
    assert not repeat(navigator, REST, 3.6 + TIMES)
    assert np.isfinite(feed_poses(navigator, lambda time: REST, 6.6 + TIMES[:60], noise)[-1]).all()


def recorded(count, noise, step, seed=0):
    """Poses of a vehicle at rest, rounded to a `step`."""
    draws = noise * np.random.default_rng(seed).standard_normal((count, 3))
    return REST + np.pad(np.round(draws / step) * step, ((0, 0), (0, 10)))


def replay(navigator, states, rate):
    return feed_poses(navigator, lambda time: states[round(rate * time)], np.arange(len(states)) / rate, noise=0.0)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    ("step", "ending"), [(1e-4, [-1]), (1e-4, [-2]), (1e-9, [-2]), (1e-9, [-2, -1]), (1e-9, range(-30, 0))]
)
def test_a_source_that_rounds_its_noise_is_frozen_if_it_sticks_or_loops_on_older_poses(seed, step, ending):
    navigator = navigator_of(flying=True)
    states = recorded(200, 2e-4, step, seed)
    errors = replay(navigator, np.concatenate([states, np.resize(states[list(ending)], (100, 13))]), 100)
    assert np.isfinite(errors[60:200]).all()
    assert np.isnan(errors[-1]).all()
    assert "is frozen" in alarm_texts(navigator)


def test_noise_that_is_rounded_may_repeat_itself_by_chance():
    navigator = navigator_of(flying=True)
    states = recorded(600, 2e-4, 1e-4)
    assert (np.diff(states[:, :2], axis=0) == 0).all(axis=1).any()
    assert np.isfinite(replay(navigator, states, 2.5)[5:]).all()
    assert not alarm_texts(navigator)


def test_a_quiet_source_is_not_taken_for_noisy_after_a_burst_of_outliers():
    navigator = navigator_of(flying=True)
    states = np.tile(REST, (300, 1))
    states[100:109] = recorded(9, 0.2, 1e-9)
    assert np.isfinite(replay(navigator, states, 100)[60:]).all()
    assert "frozen" not in alarm_texts(navigator)


def test_a_source_whose_attitude_alone_repeats_is_frozen():
    navigator = navigator_of(flying=True)
    random = np.random.default_rng(0)
    feed_poses(navigator, lambda time: REST, TIMES)
    feed_poses(navigator, lambda time: REST + np.r_[0.001 * random.standard_normal(3), [0] * 10], 3 + TIMES, noise=0.0)
    assert "repeats its attitude" in alarm_texts(navigator)


@pytest.mark.parametrize("speed", [1e-4, 0.2])
def test_a_source_without_noise_that_stops_dead_is_frozen(speed):
    navigator = navigator_of(flying=True)
    feed_poses(navigator, lambda time: smooth_motion(min(time, 1.0), speed, 0.0), TIMES, noise=0.0)
    assert "is frozen" in alarm_texts(navigator)


def braked_by_friction(time):
    return smooth_motion(min(time, 2.0), 0.02, 0.0, -0.01)


def rounded_to_millimetres(time):
    return REST + np.eye(13)[0] * round(0.02 * (1 - math.exp(-2 * time)), 3)


def republished(time):
    return smooth_motion(time // 0.03 * 0.03)


@pytest.mark.parametrize("truth", [lambda time: REST, braked_by_friction, rounded_to_millimetres, republished])
def test_a_source_without_noise_may_repeat_itself(truth):
    navigator = navigator_of(flying=True)
    errors = feed_poses(navigator, truth, np.arange(600) * 0.01, noise=0.0)
    assert np.isfinite(errors[60:]).all()
    assert not alarm_texts(navigator)
