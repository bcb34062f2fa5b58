import math

import numpy as np
import pytest
from pilot.seeing import REST, alarms, glide, navigator_of, watch

TIMES = np.arange(300) * 0.01


def repeat(navigator, state, times):
    """Whether it has a state after all of them."""
    return np.isfinite(watch(navigator, lambda time: state, times, noise=0.0)[-1]).all()


@pytest.mark.parametrize("noise", [0.02, 1.0])
@pytest.mark.parametrize("flying", [False, True])
def test_a_noisy_source_that_repeats_itself_is_frozen_until_it_moves_again(noise, flying):
    navigator = navigator_of(flying=flying)
    watch(navigator, lambda time: REST, TIMES, noise)
    assert not repeat(navigator, REST, 3 + TIMES[:60]) and "is frozen" in alarms(navigator)
    navigator.arm(3.6)
    assert not repeat(navigator, REST, 3.6 + TIMES)
    assert np.isfinite(watch(navigator, lambda time: REST, 6.6 + TIMES[:60], noise)[-1]).all()


def recorded(count, noise, step, seed=0):
    """Poses of a vehicle at rest, rounded to a `step`."""
    draws = noise * np.random.default_rng(seed).standard_normal((count, 3))
    return REST + np.pad(np.round(draws / step) * step, ((0, 0), (0, 10)))


def replay(navigator, states, rate):
    return watch(navigator, lambda time: states[round(rate * time)], np.arange(len(states)) / rate, noise=0.0)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    ("step", "ending"), [(1e-4, [-1]), (1e-4, [-2]), (1e-9, [-2]), (1e-9, [-2, -1]), (1e-9, range(-30, 0))]
)
def test_so_is_one_that_rounds_its_noise_or_sticks_on_older_frames(seed, step, ending):
    navigator, states = navigator_of(flying=True), recorded(200, 2e-4, step, seed)
    errors = replay(navigator, np.concatenate([states, np.resize(states[list(ending)], (100, 13))]), 100)
    assert np.isfinite(errors[60:200]).all() and np.isnan(errors[-1]).all() and "is frozen" in alarms(navigator)


def test_noise_that_is_rounded_may_repeat_itself_by_chance():
    navigator, states = navigator_of(flying=True), recorded(600, 2e-4, 1e-4)
    assert (np.diff(states[:, :2], axis=0) == 0).all(axis=1).any()
    assert np.isfinite(replay(navigator, states, 2.5)[5:]).all() and not alarms(navigator)


def test_a_quiet_source_is_not_taken_for_noisy_after_a_burst_of_outliers():
    navigator, states = navigator_of(flying=True), np.tile(REST, (300, 1))
    states[100:109] = recorded(9, 0.2, 1e-9)
    assert np.isfinite(replay(navigator, states, 100)[60:]).all() and "frozen" not in alarms(navigator)


def test_so_is_one_whose_attitude_alone_repeats():
    navigator, random = navigator_of(flying=True), np.random.default_rng(0)
    watch(navigator, lambda time: REST, TIMES)
    watch(navigator, lambda time: REST + np.r_[0.001 * random.standard_normal(3), [0] * 10], 3 + TIMES, noise=0.0)
    assert "repeats its attitude" in alarms(navigator)


@pytest.mark.parametrize("speed", [1e-4, 0.2])
def test_so_is_a_source_without_noise_that_stops_dead(speed):
    navigator = navigator_of(flying=True)
    watch(navigator, lambda time: glide(min(time, 1.0), speed, 0.0), TIMES, noise=0.0)
    assert "is frozen" in alarms(navigator)


def braked_by_friction(time):
    return glide(min(time, 2.0), 0.02, 0.0, -0.01)


def rounded_to_millimetres(time):
    return REST + np.eye(13)[0] * round(0.02 * (1 - math.exp(-2 * time)), 3)


def republished(time):
    return glide(time // 0.03 * 0.03)


@pytest.mark.parametrize("truth", [lambda time: REST, braked_by_friction, rounded_to_millimetres, republished])
def test_a_source_without_noise_may_repeat_itself(truth):
    navigator = navigator_of(flying=True)
    errors = watch(navigator, truth, np.arange(600) * 0.01, noise=0.0)
    assert np.isfinite(errors[60:]).all() and not alarms(navigator)
