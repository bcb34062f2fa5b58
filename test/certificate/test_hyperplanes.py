"""The directional budget: two plans that each keep their own side are apart, and nothing less would do."""

import numpy as np
import pytest
from flights import HEAD_ON, flight, formation_of, scenario

from budget_dmpc_ros.certificate.commitments import verify_plans
from budget_dmpc_ros.certificate.neighbour_shifts import HyperplaneBasis, PairGeometry
from budget_dmpc_ros.certificate.packets import Budget, PostSolve, StepPackets
from budget_dmpc_ros.geometry.vectors import nearest_on_chords, norm

TERMS = formation_of(HEAD_ON, "controller.horizon=4", "controller.budget.maximum=0.3").terms
LIMIT = TERMS.coupling.separation.distance + TERMS.coupling.separation.margin


def path(positions):
    states = np.zeros((*np.shape(positions)[:-2], 5, 13))
    states[..., :3], states[..., 9] = positions, 1.0
    return states


def slack(terms, agent, shift, other, plans, theirs):
    """What each of the `plans` has in hand at its wall."""
    facing = PairGeometry(agent, np.array([1 - agent]), shift, other[None])
    required = terms.budgets.tightening(np.array([theirs]), terms.coupling.reserves(*facing))
    return (terms.budgets.kept(facing, plans) - required).min(axis=(1, 2, 3))


def furthest(terms, agent, shifts, budgets, moves):
    """The `moves` from a shift, scaled until they meet the wall or the ball."""
    shift, scales = shifts[agent], np.linspace(0, 1, 200)[:, None, None]
    plans = path(shift[:, :3] + scales * moves * budgets[agent] / norm(moves).max())
    return plans[slack(terms, agent, shift, shifts[1 - agent], plans, budgets[1 - agent]) >= -1e-12][-1]


@pytest.mark.parametrize("between_samples", [True, False])
def test_two_plans_that_keep_their_walls_and_balls_are_apart_and_can_touch(between_samples):
    terms = formation_of(HEAD_ON, "controller.horizon=4", f"coupling.between_samples={between_samples}").terms
    draw, left = np.random.default_rng(0), []
    while len(left) < 300:
        shifts = path(
            np.cumsum(0.25 * draw.standard_normal((2, 5, 3)), axis=1) + np.array([[[0.9, 0, 0]], [[0, 0, 0]]])
        )
        if terms.coupling.reserves(0, np.array([1]), shifts[0], shifts[1:]).min() >= 0:
            budgets, towards = draw.choice([0.0, 0.02, 0.3, 0.3], 2), (shifts[1] - shifts[0])[:, :3]
            moves = np.array([towards, -towards]) + draw.choice([0.0, 0.5]) * draw.standard_normal((2, 5, 3))
            plans = np.array([furthest(terms, agent, shifts, budgets, moves[agent]) for agent in (0, 1)])
            offsets = (plans[0] - plans[1])[:, :3]
            apart = norm(nearest_on_chords(offsets) if between_samples else offsets[1:]).min()
            left.append(apart - 0.7 - terms.coupling.separation.margin)
    assert -1e-9 <= min(left) < 2e-3


@pytest.mark.parametrize(
    ("move", "theirs", "left"),
    [([0, 0.3, 0], 0.3, 0.05), ([0.05, 0, 0], 0.3, 0.0), ([0.06, 0, 0], 0.3, -0.01), ([0.06, 0, 0], 0.01, 0.03)],
)
def test_only_motion_across_the_wall_counts_and_a_small_budget_leaves_more_to_the_neighbour(move, theirs, left):
    shifts = path([[[0, 0, 0]], [[LIMIT + 0.1, 0, 0]]])
    assert slack(TERMS, 0, *shifts, path([[move]]), theirs) == pytest.approx([left])


@pytest.mark.parametrize(("move", "failures"), [(0.049, []), (0.06, ["sc2 crossed its wall by 0.01"])])
def test_a_neighbour_that_crosses_its_wall_is_named(move, failures):
    own, shift = path([[[0, 0, 0]], [[LIMIT + 0.1, 0, 0]]])
    plan = shift.copy()
    plan[2:, 0] -= move
    plans = {1: PostSolve(0, 0, "sc2", 0, move, plan.ravel(), np.zeros(24))}
    mail = {0: StepPackets({}, {1: Budget(0, 0, "sc2", 0, 0.3)}, plans)}
    stance = HyperplaneBasis(0, PairGeometry(0, np.array([1]), own, shift[None]), 0.3)
    assert verify_plans(TERMS, 0, {1: shift}, mail, stance) == ({}, failures)
    late = stance._replace(
        pair_geometry=PairGeometry(0, np.array([2, 1]), own, np.array([own, shift]))
    )  # another's has come before
    assert verify_plans(TERMS, 0, {1: shift}, mail, late) == ({}, failures)


def test_walls_are_the_default_only_for_plans_that_end_at_rest():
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
def test_walls_go_with_every_kind_of_edge_plant_and_solver(settings):
    run = flight(scenario([[-1.2, 0, 0], [1.2, 0, 0]], TURNED), *settings).check_arrived()
    assert run.summary["min_distance"] >= 0.7


def test_walls_also_hold_under_the_papers_terminal_set():
    assert flight("main_adaptive", "controller.budget.rule=directional").summary["certified"]
