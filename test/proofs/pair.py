"""Two agents in one sample, on symbols. The rules are the certificate's own; only the geometry is replaced.

A state holds unknowns in place of a pose: its position, its distance from the shift, and each edge's g against the
neighbour's shift. All that is assumed of them is in `Pair.premises`, and test_geometry.py justifies it.

A hyperplane is taken in axes whose x is its normal n, and whose unit is |p|, the shifts' closest approach. That makes
it linear, and loses nothing: every other length is unknown, and |p| is positive under the invariant.
"""

from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from proofs.symbols import NUMPY, all_of, all_true, boolean, check, counterexample, if_else, negated, on_all_paths, real

from budget_dmpc_ros.certificate import acceptance, ball, coupling, hyperplanes, rounds, scheme, shift_review
from budget_dmpc_ros.certificate.acceptance import OPTIMISER, SHIFT, accept
from budget_dmpc_ros.certificate.membership import distance
from budget_dmpc_ros.certificate.neighbour_shifts import NeighbourShifts
from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.model.constraints.pairwise import separation

# The columns of a symbolic state.
X = 0
DEPARTURE = 3  # its distance from the shift
G = 4  # the first of the edges' values
COLUMNS = 6

TAU = real("tau")
MAX_BUDGET = real("maximum")
GEOMETRIES = ("ball", "hyperplane", "hyperplane at samples")
RATIONED = ("rationed ball", "rationed hyperplane")  # budgets take only a share of the cap

_signed = np.frompyfunc(lambda side, x: if_else(side > 0, x, -x), 2, 1)
_where = np.frompyfunc(if_else, 3, 1)


def take_symbols(monkeypatch):
    """Make the certificate's modules compute on these states. Of p they need only its sign along x."""
    for module in (acceptance, coupling, hyperplanes, rounds, scheme, shift_review):
        monkeypatch.setattr(module, "np", NUMPY)
    for module in (separation, hyperplanes):
        monkeypatch.setattr(module, "nearest_points", lambda points, between_samples: points[..., 1:, :])
        monkeypatch.setattr(module, "norm", lambda nearest: np.ones(nearest.shape[:-1], dtype=int))
    monkeypatch.setattr(hyperplanes, "TINY", 0)
    monkeypatch.setattr(hyperplanes, "dot", lambda nearest, ends: _signed(nearest[..., X], ends[..., X]))
    monkeypatch.setattr(scheme, "coupling_distance", lambda states, shift, length: states[..., DEPARTURE])
    monkeypatch.setattr(acceptance, "all_true", all_true)
    monkeypatch.setattr(acceptance, "fast_min", lambda values, initial: values.min(initial=initial))
    monkeypatch.setattr(distance, "math", SimpleNamespace(hypot=lambda x, y, z: abs(x)))


def _larger_end(departures):
    """Return, for each stage, the larger departure of its two ends."""
    return np.maximum(departures[:-1], departures[1:])


def any_edge(number):
    """Return an edge of which only L is known."""
    return SimpleNamespace(
        margin=real(f"margin{number}"),
        lipschitz=lambda length: real(f"L{number}"),
        value_along=lambda own, others, agent, neighbours: own[..., 1:, G + number],
    )


class _WholeShare:
    """A share of 1 that adds no product to a formula. With that product, Z3 does not finish the hyperplane's proof."""

    def __mul__(self, value):
        return value


class Pair:
    """Two agents with unknown shifts, plans and requests.

    The ball has one edge of any kind, over two stages. The hyperplane has separation and one such edge, over one stage.
    """

    def __init__(self, geometry):
        share = ball.CAP_SHARE if geometry.startswith("rationed") else _WholeShare()
        geometry = geometry.removeprefix("rationed ")
        self.has_hyperplane = geometry != "ball"
        self.ends = slice(1, 2) if geometry == "hyperplane at samples" else slice(0, 2)  # of a chord, that are checked

        if self.has_hyperplane:
            stages = 1
            between_samples = geometry == "hyperplane"
            first_edge = separation.Separation("separation", 1, 0, real("margin"), real("distance"), between_samples)
            further_edges = (any_edge(1),)
            scheme_type = hyperplanes.SeparatingHyperplanes
        else:
            stages = 2
            first_edge = any_edge(0)
            further_edges = ()
            scheme_type = ball.BallBudget
        self.coupling = coupling.Coupling(("i", "j"), (), first_edge, further_edges, 1, TAU, skips_distant=True)
        self.scheme = scheme_type(self.coupling, MAX_BUDGET, share)
        limits = SimpleNamespace(tolerance=TAU, excess=lambda states, inputs: {"none": np.zeros(len(states))})
        self.problem = SimpleNamespace(tolerance=TAU, limits=(limits,) * 2, coupling=self.coupling, scheme=self.scheme)

        self.shifts = real("shift", 2, stages + 1, COLUMNS)
        self.plans = real("plan", 2, stages + 1, COLUMNS)
        self.shifts[..., DEPARTURE] = 0
        self.shifts[1, :, G:] = self.shifts[0, :, G:]  # both agents compute the same g
        self.lipschitz = self.coupling.lipschitz[:, None, None]
        self.reserve = self.neighbour_shifts(0).reserve

        self.premises = {
            "signs": all_of(TAU >= 0, MAX_BUDGET >= 0, all_true(self.lipschitz > 0)),
            "departures": all_true(self.plans[..., DEPARTURE] >= 0),
            "invariant": self.keeps_invariant(self.reserve),
        }
        if self.has_hyperplane:
            offsets = self.shifts[0, :, X] - self.shifts[1, :, X]
            moves = (self.plans - self.shifts)[..., X]
            self.premises["excess"] = all_true(offsets[self.ends] >= 1)
            self.premises["moves"] = all_true(abs(moves) <= self.plans[..., DEPARTURE])

    def keeps_invariant(self, reserve):
        return all_true(reserve >= -self.coupling.reserve_tolerance)

    def neighbour_shifts(self, agent, *, aware=True):
        """Return an agent's shift against the other's, or alone if it is not `aware` of the other."""
        neighbours = np.array([1 - agent] if aware else [], dtype=np.intp)
        shift = self.shifts[agent]
        others = self.shifts[neighbours]
        reserve = self.coupling.reserves(agent, neighbours, shift, others)
        return NeighbourShifts(
            agent, Plan(shift, np.empty(0)), neighbours, others, reserve, None, is_recovering=False, is_viable=True
        )

    def announcement(self, agent, *, aware=True):
        """Return an agent's budget for any request, holding or not, under any cap that its other neighbours leave."""
        shifts = self.neighbour_shifts(agent, aware=aware)
        pair_caps = shift_review.admitted_caps(self.scheme, shifts)
        cap = real(f"cap{agent}")
        self.premises[f"cap{agent}"] = all_true(pair_caps >= cap)
        review = SimpleNamespace(
            step=0,
            neighbour_shifts=shifts,
            hold_reason=boolean(f"held{agent}"),
            pair_caps=pair_caps,
            cap=cap,
            failures=(),
            written_off={},
        )
        own_rounds = rounds.Rounds(self.problem, agent)
        (budget,) = on_all_paths(lambda: (own_rounds.announce(review, real(f"request{agent}")).budget,))
        return SimpleNamespace(review=review, budget=budget)

    def decision(self, announcement, tighten):
        """Return whether the agent takes its plan, which is any plan, and whether its shift passes as a fallback."""
        agent = announcement.review.neighbour_shifts.agent

        def decide():
            candidates = {OPTIMISER: Plan(self.plans[agent], np.empty(0))}
            accepted = accept(tighten(), candidates, lambda states, inputs: np.array([1.0, 0.0]))
            return accepted.source == OPTIMISER, SHIFT in accepted.admissible

        passes, has_fallback = on_all_paths(decide)
        moves = all_of(passes, boolean(f"prefers{agent}"), negated(announcement.review.hold_reason))
        return moves, has_fallback

    def sample(self, aware=(True, True)):
        """Return the claims about one sample, in which either budget may be lost.

        An agent that is not `aware` of the other awaits no packet from it.
        """
        announcements = [self.announcement(agent, aware=aware[agent]) for agent in (0, 1)]

        def decision(agent):
            other = 1 - agent

            def tighten():
                received = {} if boolean(f"lost{other}") else {other: announcements[other]}
                packets = {0: SimpleNamespace(budgets=received)}
                return rounds.Rounds(self.problem, agent).tighten(announcements[agent], packets)

            return self.decision(announcements[agent], tighten)

        moves, fallbacks = zip(decision(0), decision(1), strict=True)
        return self.outcome(moves, all_of(*fallbacks))

    def outcome(self, moves, fallback):
        """Return what is claimed when each agent that `moves` flies its plan, and any other its shift."""
        after = real("after", *self.reserve.shape)
        flown = [_where(moves[agent], self.plans[agent], self.shifts[agent]) for agent in (0, 1)]

        # Of the edge of any kind, only the Lipschitz constant is known.
        number = len(self.coupling.further_edges)
        for agent in (0, 1):
            against_shift = -self.coupling.edges[number].margin - flown[agent][1:, G + number]
            own_change = self.lipschitz[number] * _larger_end(flown[agent][:, DEPARTURE])
            other_change = self.lipschitz[number] * _larger_end(flown[1 - agent][:, DEPARTURE])
            self.premises[f"lipschitz{agent}"] = all_of(
                all_true(abs(against_shift - self.reserve[number]) <= own_change),
                all_true(abs(after[number] - against_shift) <= other_change),
            )

        if self.has_hyperplane:  # a lower bound: how far the nearer end of the chord is beyond the limit, along n
            edge = self.coupling.separation
            after[0] = (flown[0] - flown[1])[self.ends, X].min() - (edge.distance + edge.margin)
        return Outcome(self.premises, {"fallback": fallback, "induction": self.keeps_invariant(after)}, moves, after)


class Outcome(NamedTuple):
    """The premises and the claims about one sample.

    Attributes:
        claims: "fallback", that each shift is one, and "induction", that the accepted plans keep the invariant.
        moves: Whether each agent takes its plan.
        after: The reserves between the accepted plans.
    """

    premises: dict
    claims: dict
    moves: tuple
    after: np.ndarray

    def counterexample(self, claim, without=None):
        return counterexample(self.premises, self.claims[claim], without=without)

    def allows(self, *facts):
        """Return whether the premises admit these facts, so that a proof does not hold for want of cases."""
        return check(*self.premises.values(), *facts) == "sat"
