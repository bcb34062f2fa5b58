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
def flight():
    return fly_scenario("six_agents", ["steps=5"])


def test_the_decomposition_holds_on_a_ring_too(flight):
    parts = decompose(flight)
    assert parts.identity_error.max() < 1e-12
    assert (parts.residual <= 0).all()
    assert (parts.packet_term > 0).all() and (parts.alpha > 0).all()


def test_a_wrong_cost_shows_in_the_identity_and_the_inequality_at_its_step(flight):
    altered = copy.deepcopy(flight)
    altered.frames[2].statuses[1].cost += 10.0
    parts = decompose(altered)
    assert parts.identity_error == pytest.approx([0, 0, 10, 0], abs=1e-12)
    assert np.flatnonzero(parts.residual > 0).tolist() == [1]


def test_the_constants_bound_what_the_run_did(flight):
    parts = decompose(flight)
    bounds = value_bounds(flight, parts)
    assert (parts.packet_term <= bounds.packet_bound).all()
    assert (parts.alpha >= bounds.comparison.decay * bounds.errors[:-2] ** 2).all()
    ratios = parts.value / bounds.errors[:-1] ** 2
    assert bounds.comparison.lower <= ratios.min() <= ratios.max() <= bounds.comparison.upper
    for agent, vehicle in enumerate(flight.formation.vehicles):
        for step, update in enumerate(flight.displacements[:-1, agent]):
            aged = shifted_states(flight.shifts[step, [agent]], [vehicle.terminal])[0]
            assert full_distance(flight.shifts[step + 1, agent], aged).max() <= bounds.shift[agent] * update + 1e-12


def test_the_cost_constant_is_nearly_reached_by_a_neighbour_on_the_wrong_side(flight):
    formation = flight.formation
    goals, neighbours = (
        np.repeat(formation.goals[:, None], formation.terms.horizon + 1, axis=1),
        formation.terms.coupling.neighbours[0],
    )
    gap = formation.goals[neighbours[0], :3] - formation.goals[0, :3]

    def cost(distance):
        others = goals[neighbours]
        others[0, :, :3] = goals[0, :, :3] - distance * gap / np.linalg.norm(gap)
        objective = formation.costs[0].about(
            goals[0], goals[0], neighbours=neighbours, others=others, previous_input=np.zeros(6)
        )
        return objective.value(goals[0], np.zeros((formation.terms.horizon, 6)))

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


def test_the_ultimate_bound_and_its_design_condition():
    comparison = LyapunovBounds(decay=0.5, lower=2.0, upper=3.5)
    assert (comparison.threshold(0.125), comparison.ultimate(0.25), comparison.max_disturbance(1.0)) == (0.5, 1.0, 0.25)
