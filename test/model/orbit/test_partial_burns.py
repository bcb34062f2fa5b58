"""Passive safety for any part of a burn, against flights by the matrix exponential."""

import numpy as np
import pytest

from budget_dmpc_ros.model.constraints.pairwise.passive import PassiveSafety
from budget_dmpc_ros.model.constraints.pairwise.separation import Separation
from budget_dmpc_ros.model.dynamics import translation_matrices
from budget_dmpc_ros.model.orbit.hcw import HcwSolution

MEAN_MOTION = 0.0011
PARTS = 8  # of a sample, in each of which the throttle is steady
HORIZON = 3
ADRIFT = 3600.0  # s for which a loss of thrust is followed
THROTTLES = {
    "share": np.full(PARTS, 0.725),
    "cut": np.arange(PARTS) < 4,
    "late": np.arange(PARTS) >= 3,
    "share then cut": 0.6 * (np.arange(PARTS) < 6),
    "stutter": np.arange(PARTS) % 3 == 0,
}


def passive(step, distance, seconds=ADRIFT):
    separation = Separation("min_distance", 1, 0, 0.0, distance=distance, between_samples=True)
    return PassiveSafety("passive_safety", 1, 0, 0.0, separation, HcwSolution(MEAN_MOTION, step), seconds)


def flown(state, accelerations, interval):
    """The states, (K + 1, 13), under each of the `accelerations` for an `interval`."""
    transition, forcing = translation_matrices(MEAN_MOTION, interval, True)
    states = np.zeros((len(accelerations) + 1, 13))
    states[0, :6] = state[:6]
    for stage, acceleration in enumerate(accelerations):
        states[stage + 1, :6] = transition @ states[stage, :6] + forcing @ acceleration
    return states


def thrusts(burns, step, throttle=None):
    """The acceleration in each part of each sample. With a `throttle` for the first burn, there is no other."""
    parts = np.zeros((PARTS * (HORIZON + int(ADRIFT / step)), 3))
    if throttle is None:
        parts[: PARTS * HORIZON] = burns.repeat(PARTS, axis=0)
    else:
        parts[:PARTS] = throttle[:, None] * burns[0]
    return parts


def first_reserve(edge, own, other):
    """Return the reserve for a loss of thrust in the first sample."""
    own_paths = edge.orbits.paths(own[None])
    other_paths = edge.orbits.paths(other[None])
    return edge.reserves_on_orbits(own_paths, other_paths, 0, np.array([1]), 1e-6)[0, 0]


@pytest.mark.parametrize("step", [30.0, 120.0, 400.0, 900.0])
@pytest.mark.parametrize("other_fails", [False, True])
def test_a_collision_after_any_part_of_a_burn_is_found(step, other_fails):
    """The other's start is moved so that the two meet exactly, in the sample or after it."""
    random = np.random.default_rng([int(step), other_fails])
    edge = passive(step, distance=0.01)
    for throttle in THROTTLES.values():
        for meeting in (random.integers(1, PARTS), random.integers(PARTS, PARTS * int(ADRIFT / step))):
            starts = random.normal(0, 50, (2, 6)) * [1, 1, 1, MEAN_MOTION, MEAN_MOTION, MEAN_MOTION]
            burns = random.normal(0, 0.05 / step, (2, HORIZON, 3))
            other_throttle = random.random(PARTS) if other_fails else None
            own = flown(starts[0], thrusts(burns[0], step, throttle), step / PARTS)
            other = flown(starts[1], thrusts(burns[1], step, other_throttle), step / PARTS)
            transition = translation_matrices(MEAN_MOTION, meeting * step / PARTS, True)[0]
            starts[1] += np.linalg.solve(transition, np.append((own - other)[meeting, :3], random.normal(0, 0.1, 3)))
            plans = [flown(start, own_burns, step) for start, own_burns in zip(starts, burns, strict=True)]
            assert first_reserve(edge, *plans) < 0
            assert first_reserve(edge, *reversed(plans)) < 0


@pytest.mark.parametrize("seed", range(6))
def test_the_reserve_is_near_the_least_distance_of_any_part_of_a_burn(seed):
    step = 60.0
    random = np.random.default_rng(seed)
    starts = random.normal(0, 20, (2, 6)) * [1, 2, 1, MEAN_MOTION, MEAN_MOTION, MEAN_MOTION]
    burns = np.zeros((HORIZON, 3))
    burns[0] = random.normal(0, 0.01 / step, 3)
    other = flown(starts[1], thrusts(0 * burns, step), step / PARTS)
    none = flown(starts[0], thrusts(burns, step, np.zeros(PARTS)), step / PARTS) - other
    whole = flown(starts[0], thrusts(burns, step, np.ones(PARTS)), step / PARTS) - other
    offsets = np.linspace(none, whole, 300)[:, : PARTS * (1 + int(ADRIFT / step)) + 1, :3]
    least = np.linalg.norm(offsets, axis=-1).min()
    plans = flown(starts[0], burns, step), flown(starts[1], 0 * burns, step)
    assert first_reserve(passive(step, least + 0.01), *plans) < 0
    assert first_reserve(passive(step, least - 0.3), *plans) > 0


@pytest.mark.parametrize("clearance", [1e-4, -1e-4])
def test_the_sign_of_the_reserve_is_found_where_only_a_part_of_a_burn_grazes(clearance):
    """After half of its burn along the track the vehicle rests, and the other sinks towards it along z."""
    step = 0.1
    burns = np.zeros((HORIZON, 3))
    burns[0, 1] = 0.1 / step
    own = flown(np.array([0, 0, 0, 0, -0.05, 0]), burns, step)
    other = flown(np.array([0, 0, 15, 0, 0, 0]), 0 * burns, step)
    closest = 15 * np.cos(MEAN_MOTION * (step + 500))
    edge = passive(step, closest - clearance, seconds=500.0)
    paths = edge.orbits.paths(own[:2]), edge.orbits.paths(other[:2])
    reserves = edge.both_adrift_clearance(*paths, np.array([closest - clearance]), 1e-6)
    assert np.sign(reserves[0]) == np.sign(clearance)
    assert reserves[1] > 1


def test_a_reserve_does_not_depend_on_how_many_are_asked_for_at_once():
    step = 120.0
    random = np.random.default_rng(0)
    edge = passive(step, distance=10.0)
    starts = random.normal(0, 50, (41, 6)) * [1, 4, 1, MEAN_MOTION, MEAN_MOTION, MEAN_MOTION]
    plans = np.array([flown(start, random.normal(0, 1e-4, (HORIZON, 3)), step) for start in starts])
    together = edge.reserves_on_orbits(
        edge.orbits.paths(plans[:1]), edge.orbits.paths(plans[1:]), 0, np.arange(1, 41), 1e-6
    )
    assert together[::8, 0] == pytest.approx([first_reserve(edge, plans[0], other) for other in plans[1::8]])


def test_the_reserve_of_a_burn_against_a_nan_plan_is_nan():
    own = flown(np.zeros(6), np.full((HORIZON, 3), 1e-4), 60.0)
    with np.errstate(all="ignore"):
        assert np.isnan(first_reserve(passive(60.0, 10.0), own, np.full(own.shape, np.nan)))
