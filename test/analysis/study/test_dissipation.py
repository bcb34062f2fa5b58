"""The dissipation inequality and the stability constants, on a real run."""

import copy

import numpy as np
import pytest

from budget_dmpc_ros.analysis.study.bounds import LyapunovBounds, cost_constants, log_jacobian_bound, value_bounds
from budget_dmpc_ros.analysis.study.dissipation import decompose
from budget_dmpc_ros.analysis.study.runs import fly_scenario
from budget_dmpc_ros.certificate.plan import shifted_states
from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import full_distance
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import load_scenario


@pytest.fixture(scope="module")
def run():
    return fly_scenario("six_agents", ["steps=5"])


def test_the_dissipation_inequality_holds_on_a_ring_of_six(run):
    terms = decompose(run)
    assert terms.identity_error.max() < 1e-12
    assert (terms.residual <= 0).all()
    assert (terms.packet_term > 0).all() and (terms.alpha > 0).all()


def test_a_wrong_cost_shows_in_the_identity_and_the_inequality_at_its_step(run):
    altered = copy.deepcopy(run)
    altered.frames[2].statuses[1].cost += 10.0
    terms = decompose(altered)
    assert terms.identity_error == pytest.approx([0, 0, 10, 0], abs=1e-12)
    assert np.flatnonzero(terms.residual > 0).tolist() == [1]


def test_the_stability_constants_bound_the_packet_term_value_and_shifts_of_a_run(run):
    terms = decompose(run)
    bounds = value_bounds(run, terms)
    assert (terms.packet_term <= bounds.packet_bound).all()
    assert (terms.alpha >= bounds.lyapunov.decay * bounds.errors[:-2] ** 2).all()
    ratios = terms.value / bounds.errors[:-1] ** 2
    assert bounds.lyapunov.lower <= ratios.min() <= ratios.max() <= bounds.lyapunov.upper
    for agent, vehicle in enumerate(run.formation.vehicles):
        for step, update in enumerate(run.displacements[:-1, agent]):
            shifted_twice = shifted_states(run.shifts[step, [agent]], [vehicle.terminal])[0]
            assert (
                full_distance(run.shifts[step + 1, agent], shifted_twice).max() <= bounds.shift[agent] * update + 1e-12
            )


def test_the_cost_constant_is_nearly_reached_by_a_neighbour_on_the_wrong_side(run):
    formation = run.formation
    goals = np.repeat(formation.goals[:, None], formation.problem.horizon + 1, axis=1)
    neighbours = formation.problem.coupling.neighbours[0]
    gap = formation.goals[neighbours[0], :3] - formation.goals[0, :3]

    def cost(distance):
        others = goals[neighbours]
        others[0, :, :3] = goals[0, :, :3] - distance * gap / np.linalg.norm(gap)
        objective = formation.costs[0].build(
            goals[0], goals[0], neighbours=neighbours, others=others, previous_input=np.zeros(6)
        )
        return objective.value(goals[0], np.zeros((formation.problem.horizon, 6)))

    constants = cost_constants(formation)
    assert 0.99 < (cost(2.81) - cost(2.809)) / 0.001 / constants[0, neighbours[0]] <= 1
    assert constants[0, 3] == 0


def test_unbounded_edges_give_no_cost_constants():
    with pytest.raises(ScenarioError, match="max_distance"):
        cost_constants(Formation(load_scenario("three_agents", ["coupling.max_distance=null"])))


@pytest.mark.parametrize("angle", [0.0, 0.4, 3.0])
def test_c_log_is_the_norm_of_the_logarithms_jacobian(angle):
    turn = so3.exp(np.array([0.6, 0.0, 0.8]) * angle)
    ahead, behind = (so3.log(so3.multiply(turn, so3.exp(step * np.eye(3)))) for step in (1e-6, -1e-6))
    assert log_jacobian_bound(angle) == pytest.approx(np.linalg.norm((ahead - behind) / 2e-6, 2))


def test_the_threshold_ultimate_bound_and_largest_disturbance_follow_their_formulas():
    bounds = LyapunovBounds(decay=0.5, lower=2.0, upper=3.5)
    assert bounds.decrease_threshold(0.125) == 0.5
    assert bounds.ultimate_bound(0.25) == 1.0
    assert bounds.max_disturbance(1.0) == 0.25
