import numpy as np
import pytest
from numpy.testing import assert_allclose

from budget_dmpc_ros.geometry.state import POSITION, at_rest, displace, error
from budget_dmpc_ros.geometry.vectors import unit
from budget_dmpc_ros.model.dynamics import Dynamics
from budget_dmpc_ros.model.terminals.goal import GoalTerminal
from budget_dmpc_ros.model.terminals.rest import RestTerminal

LIMITS = np.repeat([0.36, 0.95], 3)
GOAL = at_rest(np.array([1.45, 0.3, -0.2, 0.5, -0.5, 0.5, 0.5]))


@pytest.fixture(params=[True, False], ids=["exact", "semi_implicit"])
def dynamics(request):
    return Dynamics(0.012, 0.14, (1.0, 1.2, 0.9), request.param)


@pytest.fixture
def ellipsoid(dynamics):
    weights = np.repeat([16.0, 2.2, 6.4, 0.5], 3), np.repeat([0.08, 0.05], 3)
    return GoalTerminal(dynamics, LIMITS, GOAL, *weights, scale=3.5, level=0.15, chart_radius=3.0)


def test_the_rest_terminal_brakes_within_the_limits_and_then_stays(dynamics):
    terminal = RestTerminal(dynamics, LIMITS)
    moving = displace(GOAL, np.array([0, 0, 0, 0.4, -0.2, 0.1, 0, 0, 0, 0.8, -0.5, 0.3]))
    states, inputs = terminal.roll_out(moving, 14)
    assert np.abs(inputs / LIMITS).max() == 1
    assert terminal.excess(states[0]) == 0.8
    assert terminal.excess(states[10:]).max() < 1e-12
    assert_allclose(states[-1], states[10], atol=1e-12)


def test_the_rest_terminal_extends_a_plan_by_a_step_of_the_model_that_leaves_no_residue(dynamics):
    terminal = RestTerminal(dynamics, LIMITS)
    state, command = terminal.extend(displace(GOAL, np.tile([0, 0, 0, 1e-9, 1e-9, 1e-9], 2)))
    assert state.tolist() == GOAL.tolist()
    assert_allclose(dynamics.step(state, command), state, atol=1e-15)


def test_the_goal_is_a_fixed_point_of_the_terminal_law(ellipsoid):
    state, command = ellipsoid.extend(GOAL)
    assert_allclose(state, GOAL, atol=1e-15)
    assert_allclose(command, ellipsoid.dynamics.hold_input(GOAL[POSITION]), atol=1e-15)
    assert ellipsoid.excess(GOAL) == pytest.approx(-0.15)


def test_the_lqr_design_solves_the_lyapunov_equation_of_its_closed_loop(ellipsoid):
    design = ellipsoid.design
    loop = design.a - design.b @ design.gain
    stage = np.diag(ellipsoid.state_weights) + design.gain.T @ np.diag(ellipsoid.input_weights) @ design.gain
    assert_allclose(design.a[:6, :6], ellipsoid.dynamics.matrices[0], atol=1e-8)
    assert_allclose(loop.T @ design.riccati @ loop + stage, design.riccati, atol=1e-8)
    assert np.abs(np.linalg.eigvals(loop)).max() < 1


def test_on_the_boundary_the_terminal_cost_falls_by_more_than_the_stage_cost(ellipsoid):
    sphere = unit(np.random.default_rng(0).standard_normal((4000, 12))) * np.sqrt(ellipsoid.level)
    states = displace(GOAL, sphere @ np.linalg.inv(np.linalg.cholesky(ellipsoid.matrix)))
    after, commands = ellipsoid.extend(states)
    stage = error(states, GOAL) ** 2 @ ellipsoid.state_weights
    stage += (commands - ellipsoid.feedforward) ** 2 @ ellipsoid.input_weights
    assert_allclose(ellipsoid.excess(states), 0, atol=1e-12)
    assert (ellipsoid.excess(after) < -stage).all()


def test_the_terminal_law_saturates_far_from_the_goal(ellipsoid):
    far = displace(GOAL, np.array([5.0, -5, 5, 0, 0, 0, 1, -1, 1, 0, 0, 0]))
    assert ellipsoid.excess(far) > 0
    assert ellipsoid.law(far).tolist() == (LIMITS * [-1, 1, -1, -1, 1, -1]).tolist()
