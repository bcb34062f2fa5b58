"""The closed form of relative motion, and the bounds along it, against the matrix exponential."""

import numpy as np
import pytest

from budget_dmpc_ros.geometry import curves
from budget_dmpc_ros.model.constraints.pairwise.passive import PassiveSafety
from budget_dmpc_ros.model.constraints.pairwise.separation import Separation
from budget_dmpc_ros.model.dynamics import Dynamics, translation_matrices
from budget_dmpc_ros.model.orbit.hcw import HcwSolution
from budget_dmpc_ros.model.terminals.coast import CoastTerminal

N = 0.0011
STEP = 75.0
HORIZON = 8
ORBITS = HcwSolution(N, STEP)
DYNAMICS = Dynamics(N, STEP, (1.0, 1.0, 1.0), exact=True)
TERMINAL = CoastTerminal(DYNAMICS, np.full(6, 1e-3))
SEPARATION = Separation("min_distance", 1, 0, 0.0, distance=10.0, between_samples=True)
AT_STAGES = PassiveSafety("passive_safety", 1, 0, 0.0, SEPARATION, ORBITS, 60 * STEP, partial_burns=False)
FINE = 25  # points in a sample


def random_plan(seed):
    """Return the states and inputs of a plan that ends on an ellipse."""
    random = np.random.default_rng(seed)
    state = np.eye(13)[9]
    state[:6] = random.normal(0, 15, 6) * [1, 2, 1, N, N, N]
    inputs = np.zeros((HORIZON, 6))
    inputs[:, :3] = next(TERMINAL.endings(state, random.normal(0, 1e-4, (HORIZON, 3)), 10.0))
    return DYNAMICS.roll_out(state, inputs), inputs


def fine_path(state, accelerations, samples):
    """Return `FINE` positions a sample, under the `accelerations` and then in free flight."""
    a, b = translation_matrices(N, STEP / FINE, True)
    padded = np.vstack([accelerations, np.zeros((samples, 3))])[:samples]
    points = [state[:6]]
    for thrust in padded.repeat(FINE, axis=0):
        points.append(a @ points[-1] + b @ thrust)
    return np.array(points)[:, :3]


def test_a_plans_curves_are_its_true_path_and_then_its_ellipse():
    states, inputs = random_plan(0)
    times = np.arange(60 * FINE + 1) / FINE
    curve_at_time = ORBITS.paths(states).flown[np.minimum(times, HORIZON).astype(int)]
    positions = np.einsum("tk,tkj->tj", curves.basis(ORBITS.sample_phase * times), curve_at_time)
    assert np.abs(positions - fine_path(states[0], inputs[:, :3], 60)).max() < 1e-8
    assert TERMINAL.excess(states[-1]) <= 0 < TERMINAL.excess(states[0])


@pytest.mark.parametrize("seed", range(8))
def test_reserves_are_never_above_the_truth_and_not_far_below(seed):
    own, own_inputs = random_plan(seed)
    other, other_inputs = random_plan(seed + 100)
    own_path = fine_path(own[0], own_inputs[:, :3], 90)
    other_path = fine_path(other[0], other_inputs[:, :3], 90)

    clearances = np.linalg.norm(own_path - other_path, axis=1) - 10
    by_sample = [clearances[k * FINE : (k + 1) * FINE + 1].min() for k in range(HORIZON)]
    on_ellipses = clearances[HORIZON * FINE :].min()

    by_loss = []
    for k in range(HORIZON):
        own_free = fine_path(own[k], np.empty((0, 3)), 60)
        other_free = fine_path(other[k], np.empty((0, 3)), 60)
        followed = slice(k * FINE, (k + 60) * FINE + 1)
        offsets = [own_free - other_free, own_free - other_path[followed], own_path[followed] - other_free]
        by_loss.append(np.linalg.norm(offsets, axis=-1).min() - 10)

    for edge, by_stage in ((SEPARATION, by_sample), (AT_STAGES, by_loss)):
        true = np.array([*by_stage, on_ellipses])
        bound = edge.reserves_on_orbits(ORBITS.paths(own[None]), ORBITS.paths(other[None]), 0, np.array([1]), 1e-6)[0]
        assert (bound <= true + 1e-9).all()
        assert (bound >= true - 0.5 * np.abs(true) - 0.02).all()


@pytest.mark.parametrize("clearance", [1e-5, -1e-5])
def test_the_sign_of_the_clearance_of_a_grazing_ellipse_is_found(clearance):
    ellipse = ORBITS.free_flight_curves(np.array([0.0, 2000, 0, 1000 * N, 0, 0]))[None]
    for phase in np.linspace(0, 6, 7):
        found = curves.clearance_outside_ball(1000 - clearance, ellipse, np.array([[phase, phase + 2 * np.pi]]), 1e-6)[
            0
        ]
        assert np.sign(found) == np.sign(clearance)


def test_a_bound_does_not_depend_on_how_many_are_asked_for_at_once():
    circles = np.zeros((20_000, 1, 5, 3))
    circles[:, 0, 3:, :2] = 100 * np.eye(2)
    limits = np.linspace(98, 99, len(circles))[:, None]
    found = curves.clearance_outside_ball(limits, circles, np.array([[0, 2 * np.pi]]), 1e-6)
    assert (found > 0.6 * (100 - limits)).all()
    assert (found <= 100 - limits).all()


def test_the_clearance_of_a_nan_curve_is_nan():
    with np.errstate(all="ignore"):
        assert np.isnan(
            curves.clearance_outside_ball(1.0, np.full((1, 5, 3), np.nan), np.array([[0.0, 1.0]]), 1e-6)
        ).all()


def test_a_long_hold_gathers_no_secular_drift():
    states, _ = random_plan(1)
    first = states[-1]
    state = first
    for _ in range(20_000):
        state = TERMINAL.extend(state)[0]
    assert ORBITS.state_distance(state, ORBITS.propagate(first, 20_000.0)) < 1e-7
