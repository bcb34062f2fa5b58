"""The directional budget: two plans that each keep their own side are apart, and nothing less would do."""

import numpy as np
import pytest
from flights import HEAD_ON, flight, formation_of, scenario

from budget_dmpc_ros.certificate.commitments import verify_plans
from budget_dmpc_ros.certificate.neighbour_shifts import HyperplaneBasis, PairGeometry
from budget_dmpc_ros.certificate.packets import Budget, PostSolve, StepPackets
from budget_dmpc_ros.geometry.vectors import nearest_on_chords, norm

PROBLEM = formation_of(HEAD_ON, "controller.horizon=4", "controller.budget.maximum=0.3").problem
LIMIT = PROBLEM.coupling.separation.distance + PROBLEM.coupling.separation.margin


def path(positions):
    states = np.zeros((*np.shape(positions)[:-2], 5, 13))
    states[..., :3] = positions
    states[..., 9] = 1.0
    return states


def slack(problem, agent, shift, other, plans, neighbour_budget):
    """Return the least reserve that each of the `plans` keeps beyond the tightening."""
    geometry = PairGeometry(agent, np.array([1 - agent]), shift, other[None])
    required = problem.scheme.tightening(np.array([neighbour_budget]), problem.coupling.reserves(*geometry))
    return (problem.scheme.plan_reserves(geometry, plans) - required).min(axis=(1, 2, 3))


def furthest(problem, agent, shifts, budgets, moves):
    """Return the plan that makes the `moves` from a shift, scaled until they meet the hyperplane or the ball."""
    shift = shifts[agent]
    scales = np.linspace(0, 1, 200)[:, None, None]
    plans = path(shift[:, :3] + scales * moves * budgets[agent] / norm(moves).max())
    return plans[slack(problem, agent, shift, shifts[1 - agent], plans, budgets[1 - agent]) >= -1e-12][-1]


@pytest.mark.parametrize("between_samples", [True, False])
def test_two_plans_that_keep_their_hyperplanes_and_balls_are_apart_and_can_touch(between_samples):
    problem = formation_of(HEAD_ON, "controller.horizon=4", f"coupling.between_samples={between_samples}").problem
    random = np.random.default_rng(0)
    reserves = []
    while len(reserves) < 300:
        walks = np.cumsum(0.25 * random.standard_normal((2, 5, 3)), axis=1)
        shifts = path(walks + np.array([[[0.9, 0, 0]], [[0, 0, 0]]]))
        if problem.coupling.reserves(0, np.array([1]), shifts[0], shifts[1:]).min() < 0:
            continue
        budgets = random.choice([0.0, 0.02, 0.3, 0.3], 2)
        towards = (shifts[1] - shifts[0])[:, :3]
        moves = np.array([towards, -towards]) + random.choice([0.0, 0.5]) * random.standard_normal((2, 5, 3))
        plans = np.array([furthest(problem, agent, shifts, budgets, moves[agent]) for agent in (0, 1)])
        offsets = (plans[0] - plans[1])[:, :3]
        distance = norm(nearest_on_chords(offsets) if between_samples else offsets[1:]).min()
        reserves.append(distance - 0.7 - problem.coupling.separation.margin)
    assert -1e-9 <= min(reserves) < 2e-3


@pytest.mark.parametrize(
    ("move", "neighbour_budget", "left"),
    [([0, 0.3, 0], 0.3, 0.05), ([0.05, 0, 0], 0.3, 0.0), ([0.06, 0, 0], 0.3, -0.01), ([0.06, 0, 0], 0.01, 0.03)],
)
def test_only_motion_across_a_hyperplane_counts_and_a_small_budget_leaves_more(move, neighbour_budget, left):
    shifts = path([[[0, 0, 0]], [[LIMIT + 0.1, 0, 0]]])
    assert slack(PROBLEM, 0, *shifts, path([[move]]), neighbour_budget) == pytest.approx([left])


@pytest.mark.parametrize(("move", "failures"), [(0.049, []), (0.06, ["sc2 crossed its separating hyperplane by 0.01"])])
def test_a_neighbour_that_crosses_its_hyperplane_is_named(move, failures):
    own, shift = path([[[0, 0, 0]], [[LIMIT + 0.1, 0, 0]]])
    plan = shift.copy()
    plan[2:, 0] -= move
    plans = {1: PostSolve(0, 0, "sc2", 0, move, plan.ravel(), np.zeros(24))}
    packets = {0: StepPackets({}, {1: Budget(0, 0, "sc2", 0, 0.3)}, plans)}
    basis = HyperplaneBasis(0, PairGeometry(0, np.array([1]), own, shift[None]), 0.3)
    assert verify_plans(PROBLEM, 0, {1: shift}, packets, basis) == ({}, failures)
    # Likewise if another neighbour's plan has come before.
    late = basis._replace(pair_geometry=PairGeometry(0, np.array([2, 1]), own, np.array([own, shift])))
    assert verify_plans(PROBLEM, 0, {1: shift}, packets, late) == ({}, failures)


def test_hyperplanes_are_the_default_only_for_plans_that_end_at_rest():
    assert formation_of(HEAD_ON).scenario.controller.budget.rule == "directional"
    assert formation_of("main_adaptive", "controller.budget.rule=null").scenario.controller.budget.rule == "regrowing"


TURNED = [{"position": [x, 0, 0], "orientation_rpy_deg": [0, 0, 90]} for x in (1.2, -1.2)]


@pytest.mark.parametrize(
    "settings",
    [
        ["coupling.max_distance=2.6"],
        ["coupling.max_relative_angle_deg=10"],
        ["coupling.between_samples=false"],
        ["plant.model=continuous", "plant.noise.position=0.001", "plant.mass_error=0.1"],
        ["faults.packet_loss=0.2"],
        ["controller.solver.method=slsqp", "controller.horizon=6", "controller.sample_time=0.5"],
    ],
    ids=lambda settings: settings[0],
)
def test_hyperplanes_go_with_every_kind_of_edge_plant_and_solver(settings):
    run = flight(scenario([[-1.2, 0, 0], [1.2, 0, 0]], TURNED), *settings).check_arrived()
    assert run.summary["min_distance"] >= 0.7


def test_hyperplanes_also_hold_under_the_papers_terminal_set():
    assert flight("main_adaptive", "controller.budget.rule=directional").summary["certified"]
