from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION, RATE, VELOCITY, at_rest, displace
from budget_dmpc_ros.geometry.vectors import norm
from budget_dmpc_ros.model.dynamics import Dynamics

INERTIA = (1.0, 1.2, 0.9)
EXACT = Dynamics(0.012, 0.14, INERTIA, exact=True)
PAPER = replace(EXACT, exact=False)
both = pytest.mark.parametrize("dynamics", [EXACT, PAPER], ids=["exact", "semi_implicit"])
ORIGIN = at_rest(np.array([0.0, 0, 0, 0, 0, 0, 1]))

# Vallado, Fundamentals of Astrodynamics and Applications, Example 6-14: the state after 300 s.
VALLADO_POSITION = [-33.345724432187964, -1.473560307487475, -5.894530311607677]
VALLADO_VELOCITY = [-0.120337093866688, 0.032387584447866, -0.018949031717993]


def fly_vallados_example(step, exact):
    dynamics = Dynamics(0.0010854102839342136, step, INERTIA, exact)
    state = ORIGIN.copy()
    state[VELOCITY] = -0.1, -0.04, -0.02
    for _ in range(round(300 / step)):
        state = dynamics.step(state, np.zeros(6))
    return state


def samples(count=20):
    random = np.random.default_rng(0)
    return displace(ORIGIN, random.uniform(-0.75, 0.75, (count, 12))), random.uniform(-0.9, 0.9, (count, 6))


def integrated(state, command, duration, n=0.012):
    """The continuous equations, written with a rotation matrix and solved by SciPy."""

    def rates(_, y):
        x, _, z = y[:3]
        v = y[3:6]
        matrix = y[6:15].reshape(3, 3)
        w = y[15:]
        gravity = np.array([3 * n * n * x + 2 * n * v[1], -2 * n * v[0], -n * n * z])
        angular_acceleration = (command[3:] - np.cross(w, INERTIA * w)) / INERTIA
        return [*v, *(gravity + command[:3]), *np.cross(matrix, w).ravel(), *angular_acceleration]

    first = [*state[:6], *Rotation.from_quat(state[ATTITUDE]).as_matrix().ravel(), *state[RATE]]
    last = solve_ivp(rates, (0, duration), first, method="DOP853", rtol=1e-13, atol=1e-13).y[:, -1]
    return np.array([*last[:6], *Rotation.from_matrix(last[6:15].reshape(3, 3)).as_quat(), *last[15:]])


@pytest.mark.parametrize("step", [300.0, 1.0])
def test_exact_translation_gives_vallados_example(step):
    assert_allclose(fly_vallados_example(step, exact=True)[:6], VALLADO_POSITION + VALLADO_VELOCITY, rtol=1e-11)


@pytest.mark.parametrize(("step", "miss"), [(0.1, 3.64e-3), (0.05, 1.82e-3)])
def test_the_semi_implicit_step_misses_vallados_example_in_proportion_to_the_step(step, miss):
    assert norm(fly_vallados_example(step, exact=False)[POSITION] - VALLADO_POSITION) == pytest.approx(miss, abs=5e-6)


def test_the_exact_step_follows_the_continuous_equations_and_converges_at_fourth_order():
    states, commands = samples()
    truth = np.array([integrated(x, u, 0.14) for x, u in zip(states, commands, strict=True)])
    coarse, fine = (replace(EXACT, substeps=count).step(states, commands) for count in (1, 2))
    assert_allclose(coarse[:, :6], truth[:, :6], rtol=0, atol=1e-12)
    assert_allclose(coarse[:, RATE], truth[:, RATE], rtol=0, atol=1e-6)
    misses = [so3.distance(after[:, ATTITUDE], truth[:, ATTITUDE]).max() for after in (coarse, fine)]
    assert misses[0] < 2e-6
    assert misses[0] / misses[1] == pytest.approx(16, rel=0.15)


def test_the_semi_implicit_step_turns_by_the_new_rate():
    states, commands = samples()
    after = PAPER.step(states, commands)
    rates = states[:, RATE]
    expected = rates + 0.14 * (commands[:, 3:] - np.cross(rates, INERTIA * rates)) / INERTIA
    assert_allclose(after[:, RATE], expected, atol=1e-15)
    assert_allclose(after[:, ATTITUDE], so3.multiply(states[:, ATTITUDE], so3.exp(0.14 * expected)), atol=1e-15)
    assert_allclose(after[:, POSITION], states[:, POSITION] + 0.14 * after[:, VELOCITY], atol=1e-15)


@both
@pytest.mark.parametrize("turning", [True, False])
def test_roll_out_and_a_stack_agree_with_single_steps(dynamics, turning):
    states, commands = samples()
    states[:, RATE] *= turning
    commands[:, 3:] *= turning
    flown = dynamics.roll_out(states[0], commands)
    assert_allclose(flown[1:], [dynamics.step(x, u) for x, u in zip(flown, commands, strict=False)], atol=1e-13)
    assert_allclose(flown[1:], dynamics.step(flown[:-1], commands), atol=1e-13)


@both
def test_the_hold_input_makes_an_equilibrium(dynamics):
    resting = at_rest(np.array([30.0, -20, 10, 0.5, 0.5, 0.5, 0.5]))
    assert_allclose(dynamics.step(resting, dynamics.hold_input(resting[POSITION])), resting, rtol=0, atol=1e-13)
    assert norm(dynamics.step(resting, np.zeros(6))[VELOCITY]) > 1e-3


@both
def test_the_stopping_input_stops_in_one_sample(dynamics):
    for state in samples()[0]:
        after = dynamics.step(state, dynamics.stopping_input(state))
        assert norm(after[VELOCITY]) + norm(after[RATE]) < 1e-12
