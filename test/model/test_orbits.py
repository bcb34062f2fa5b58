"""The closed form of relative motion, and the bounds along it, against the matrix exponential."""

import numpy as np
import pytest

from budget_dmpc_ros.geometry import curves
from budget_dmpc_ros.model.constraints.pairwise.passive import PassiveSafety
from budget_dmpc_ros.model.constraints.pairwise.separation import Separation
from budget_dmpc_ros.model.dynamics import Dynamics, translation_matrices
from budget_dmpc_ros.model.orbit.hcw import HcwSolution
from budget_dmpc_ros.model.terminals.coast import CoastTerminal

N, STEP, HORIZON = 0.0011, 75.0, 8
ORBITS, DYNAMICS = HcwSolution(N, STEP), Dynamics(N, STEP, (1.0, 1.0, 1.0), exact=True)
TERMINAL = CoastTerminal(DYNAMICS, np.full(6, 1e-3))
SEPARATION = Separation("min_distance", 1, 0, 0.0, distance=10.0, between_samples=True)
AT_STAGES = PassiveSafety("passive_safety", 1, 0, 0.0, SEPARATION, ORBITS, 60 * STEP, partial_burns=False)
FINE = 25  # points in a sample


def plan_of(seed):
    random, state, inputs = np.random.default_rng(seed), np.eye(13)[9], np.zeros((HORIZON, 6))
    state[:6] = random.normal(0, 15, 6) * [1, 2, 1, N, N, N]
    inputs[:, :3] = next(TERMINAL.endings(state, random.normal(0, 1e-4, (HORIZON, 3)), 10.0))
    return DYNAMICS.roll_out(state, inputs), inputs


def finely(state, accelerations, samples):
    (a, b), points = translation_matrices(N, STEP / FINE, True), [state[:6]]
    for thrust in np.vstack([accelerations, np.zeros((samples, 3))])[:samples].repeat(FINE, axis=0):
        points.append(a @ points[-1] + b @ thrust)
    return np.array(points)[:, :3]


def test_a_plans_curves_are_its_true_path_and_then_its_ellipse():
    states, inputs = plan_of(0)
    paths, times = ORBITS.paths(states), np.arange(60 * FINE + 1) / FINE
    drawn = np.einsum(
        "tk,tkj->tj", curves.basis(ORBITS.sample_phase * times), paths.flown[np.minimum(times, HORIZON).astype(int)]
    )
    assert np.abs(drawn - finely(states[0], inputs[:, :3], 60)).max() < 1e-8
    assert TERMINAL.excess(states[-1]) <= 0 < TERMINAL.excess(states[0])


@pytest.mark.parametrize("seed", range(8))
def test_reserves_are_never_above_the_truth_and_not_far_below(seed):
    (own, own_inputs), (other, other_inputs) = plan_of(seed), plan_of(seed + 100)
    paths = ORBITS.paths(own[None]), ORBITS.paths(other[None])
    flown = finely(own[0], own_inputs[:, :3], 90), finely(other[0], other_inputs[:, :3], 90)
    apart, adrift = np.linalg.norm(flown[0] - flown[1], axis=1) - 10, []
    stages = [apart[k * FINE : (k + 1) * FINE + 1].min() for k in range(HORIZON)] + [apart[HORIZON * FINE :].min()]
    for k in range(HORIZON):
        free, on = (
            [finely(plan[k], np.empty((0, 3)), 60) for plan in (own, other)],
            slice(k * FINE, (k + 60) * FINE + 1),
        )
        gaps = free[0] - free[1], free[0] - flown[1][on], flown[0][on] - free[1]
        adrift.append(np.linalg.norm(gaps, axis=-1).min() - 10)
    for edge, true in ((SEPARATION, stages), (AT_STAGES, [*adrift, stages[-1]])):
        bound = edge.reserves_on_orbits(*paths, 0, np.array([1]), 1e-6)[0]
        assert (bound <= np.add(true, 1e-9)).all() and (bound >= true - 0.5 * np.abs(true) - 0.02).all()


@pytest.mark.parametrize("spare", [1e-5, -1e-5])
def test_the_sign_of_a_grazing_ellipse_is_found(spare):
    ellipse = ORBITS.free_flight_curves(np.array([0.0, 2000, 0, 1000 * N, 0, 0]))[None]
    for phase in np.linspace(0, 6, 7):
        found = curves.clearance_outside_ball(1000 - spare, ellipse, np.array([[phase, phase + 2 * np.pi]]), 1e-6)[0]
        assert np.sign(found) == np.sign(spare)


def test_a_bound_does_not_depend_on_how_many_are_asked_for_at_once():
    circles = np.zeros((20_000, 1, 5, 3))
    circles[:, 0, 3:, :2] = 100 * np.eye(2)
    limits = np.linspace(98, 99, len(circles))[:, None]
    found = curves.clearance_outside_ball(limits, circles, np.array([[0, 2 * np.pi]]), 1e-6)
    assert (found > 0.6 * (100 - limits)).all() and (found <= 100 - limits).all()


def test_what_is_not_a_number_is_not_clear():
    with np.errstate(all="ignore"):
        assert np.isnan(
            curves.clearance_outside_ball(1.0, np.full((1, 5, 3), np.nan), np.array([[0.0, 1.0]]), 1e-6)
        ).all()


def test_a_long_hold_gathers_no_drift():
    state = first = plan_of(1)[0][-1]
    for _ in range(20_000):
        state = TERMINAL.extend(state)[0]
    assert ORBITS.state_distance(state, ORBITS.propagate(first, 20_000.0)) < 1e-7
