"""What pair.py assumes of three dimensions. Lengths are compared by their squares.

Z3 does not finish the lemmas on two free vectors, U and V, so those are in axes whose x is along U and whose z is
normal to both.
"""

import numpy as np
import pytest
from flights import HEAD_ON, formation_of
from proofs.pair import Pair, X
from proofs.symbols import all_of, array, check, counterexample, mutate, real

from budget_dmpc_ros.certificate.neighbour_shifts import PairGeometry
from budget_dmpc_ros.geometry import vectors
from budget_dmpc_ros.geometry.state import POSITION, at_rest
from budget_dmpc_ros.geometry.vectors import nearest_on_chords, nearest_points, norm, unit

A, B, N = (real(name, 3) for name in "abn")
U = array([real("u"), 0, 0])
V = array([*real("v", 2), 0])
T, C, D = map(real, "tcd")
NONLINEAR = "qfnra-nlsat"


def dot(a, b):
    return np.asarray(a * b).sum(axis=-1)


def square(a):
    return dot(a, a)


LEMMAS = {  # the premises, each of which is needed, and the claim
    "a chord is beyond a plane if both ends are": (
        [T >= 0, T <= 1, dot(N, A) >= C, dot(N, B) >= C],
        dot(N, A + T * (B - A)) >= C,
    ),
    "a point beyond a plane is as far away": ([square(N) == 1, C >= 0, dot(N, A) >= C], square(A) >= C * C),
    "a ball bounds motion along a normal": ([square(N) == 1, C >= 0, square(A) <= C * C], abs(dot(N, A)) <= C),
    "a chord moves no further than its ends": (
        [T >= 0, T <= 1, square(U) <= C, square(V) <= C],
        square(U + T * (V - U)) <= C,
    ),
    "moves add up": ([C >= 0, D >= 0, square(U) <= C * C, square(V) <= D * D], square(U + V) <= (C + D) * (C + D)),
}


@pytest.mark.parametrize("name", LEMMAS)
def test_a_lemma_holds_and_needs_each_premise(name):
    facts, claim = LEMMAS[name]
    premises = dict(enumerate(facts))
    assert check(*facts, tactic=NONLINEAR) == "sat"
    assert counterexample(premises, claim, tactic=NONLINEAR) == "unsat"
    assert {counterexample(premises, claim, without=number, tactic=NONLINEAR) for number in premises} == {"sat"}


@pytest.mark.parametrize(
    ("change", "answer"),
    [(None, "unsat"), (("back = dot(", "back = 0.99 * dot("), "sat"), (("_MINUS_ONE", "-0.99"), "sat")],
)
def test_both_ends_of_a_chord_lie_beyond_its_nearest_point(monkeypatch, change, answer):
    monkeypatch.setattr(vectors, "dot", lambda a, b: (a * b).sum(axis=-1))
    monkeypatch.setattr(vectors, "_TINY", 0)  # Z3 takes 0 / 0 for any number
    if change:
        mutate(monkeypatch, nearest_on_chords, *change)
    (nearest,) = nearest_on_chords(array([U, V]))
    claim = all_of(*(dot(nearest, end - nearest) >= 0 for end in (U, V)))
    assert counterexample({}, claim, tactic=NONLINEAR) == answer


def reserve_at_hyperplane(offsets, moves, nearest, limit):
    """The least of r + xₑ/2 and the move away, over the ends e of a chord. All are measured along n."""
    return (nearest - limit + (offsets - nearest) / 2 + moves).min(axis=-1)


@pytest.mark.usefixtures("symbolic")
@pytest.mark.parametrize("geometry", ["hyperplane", "hyperplane at samples"])
@pytest.mark.parametrize(("agent", "side"), [(0, 1), (1, -1)])
def test_in_its_own_axes_the_reserve_at_a_hyperplane_is_one_formula(geometry, agent, side):
    pair = Pair(geometry)
    edge = pair.coupling.separation
    shifts = pair.shifts[:, pair.ends, X]
    plans = pair.plans[:, pair.ends, X]
    kept = pair.scheme.plan_reserves(pair.neighbour_shifts(agent).pair_geometry, pair.plans[agent][None])[0, 0, 0, 0]
    moves = side * (plans - shifts)[agent]
    formula = reserve_at_hyperplane(shifts[0] - shifts[1], moves, 1, edge.distance + edge.margin)
    assert counterexample(pair.premises, kept == formula) == "unsat"


@pytest.mark.parametrize("between_samples", [True, False])
def test_in_any_axes_the_hyperplane_follows_that_formula_and_an_update_bounds_each_move(between_samples):
    problem = formation_of(HEAD_ON, "controller.horizon=4", f"coupling.between_samples={between_samples}").problem
    limit = problem.coupling.separation.distance + problem.coupling.separation.margin
    random = np.random.default_rng(0)
    assert problem.coupling.lipschitz.tolist() == [1.0]
    for _ in range(100):
        poses = random.standard_normal((3, 5, 7))
        shift, other, plan = at_rest(np.concatenate([poses[..., :3], unit(poses[..., 3:])], axis=-1))
        offsets = (shift - other)[:, POSITION]
        moves = (plan - shift)[:, POSITION]
        nearest = nearest_points(offsets, between_samples)
        ends = np.arange(4)[:, None] + ([0, 1] if between_samples else [1])
        along = [dot(unit(nearest)[:, None], points[ends]) for points in (offsets, moves)]
        formula = reserve_at_hyperplane(*along, norm(nearest)[:, None], limit)

        for own, theirs, mirror in ((shift, other, 1), (other, shift, -1)):  # both agents find the same n, r and xₑ
            geometry = PairGeometry(0, np.array([1]), own, theirs[None])
            moved = own + mirror * (plan - shift)
            assert problem.scheme.plan_reserves(geometry, moved[None])[0, 0, 0] == pytest.approx(formula)
            assert problem.coupling.reserves(*geometry[:4])[0, 0] == pytest.approx(norm(nearest) - limit)
        assert problem.scheme.measured_update(plan, shift) >= norm(moves).max() - 1e-12
