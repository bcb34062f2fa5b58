"""Two agents in one sample. The rules are the certificate's own; only the geometry is replaced.

A state holds unknowns in place of a pose: its position, its distance from the shift, and each edge's g against the
neighbour's shift. All that is assumed of them is in `Pair.premises`, and test_geometry.py justifies it.

A wall is taken in axes whose x is its normal n, and whose unit is |p|, the shifts' nearest approach. That makes it
linear, and loses nothing: every other length is unknown, and |p| is positive under the hypothesis.
"""

from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from proofs.symbols import NUMPY, check, counterexample, either, every, everywhere, merged, negated, real, truth

from budget_dmpc_ros.certificate import acceptance, ball, coupling, hyperplanes, rounds, scheme
from budget_dmpc_ros.certificate.acceptance import OPTIMISER, SHIFT, accept
from budget_dmpc_ros.certificate.membership import distance
from budget_dmpc_ros.certificate.neighbour_shifts import NeighbourShifts
from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.model.constraints.pairwise import separation

X, DEPARTURE, G, COLUMNS = 0, 3, 4, 6  # of a state
TAU, MAXIMUM = real("tau"), real("maximum")
GEOMETRIES = ("ball", "wall", "wall at samples")
RATIONED = ("rationed ball", "rationed wall")  # budgets take only a share of the cap
_along = np.frompyfunc(lambda side, x: either(side > 0, x, -x), 2, 1)


def take_symbols(monkeypatch):
    """Make the certificate's modules compute on these states. Of p they need only its sign along x."""
    for module in (acceptance, coupling, hyperplanes, rounds, scheme):
        monkeypatch.setattr(module, "np", NUMPY)
    for module in (separation, hyperplanes):
        monkeypatch.setattr(module, "nearest_points", lambda points, between_samples: points[..., 1:, :])
        monkeypatch.setattr(module, "norm", lambda nearest: np.ones(nearest.shape[:-1], dtype=int))
    monkeypatch.setattr(hyperplanes, "TINY", 0)
    monkeypatch.setattr(hyperplanes, "dot", lambda nearest, ends: _along(nearest[..., X], ends[..., X]))
    monkeypatch.setattr(scheme, "coupling_distance", lambda states, shift, length: states[..., DEPARTURE])
    monkeypatch.setattr(acceptance, "everywhere", everywhere)
    monkeypatch.setattr(acceptance, "lowest", lambda values, initial: values.min(initial=initial))
    monkeypatch.setattr(distance, "math", SimpleNamespace(hypot=lambda x, y, z: abs(x)))


def _either_end(departures):
    return np.maximum(departures[:-1], departures[1:])


def any_edge(number):
    """An edge of which only L is known."""
    return SimpleNamespace(
        margin=real(f"margin{number}"),
        lipschitz=lambda length: real(f"L{number}"),
        along=lambda own, others, agent, neighbours: own[..., 1:, G + number],
    )


class _Whole:
    """A share of 1 that adds no product to a formula. Z3 does not finish its search of the wall's with that product."""

    def __mul__(self, value):
        return value


class Pair:
    """The ball has one edge of any kind over two stages; the wall has separation and one such edge, over one stage."""

    def __init__(self, geometry):
        share = ball.CAP_SHARE if geometry.startswith("rationed") else _Whole()
        geometry = geometry.removeprefix("rationed ")
        self.walled, stages = geometry != "ball", 2 if geometry == "ball" else 1
        self.ends = slice(1, 2) if geometry == "wall at samples" else slice(0, 2)
        wall = separation.Separation("separation", 1, 0, real("margin"), real("distance"), geometry == "wall")
        first, further = (wall, (any_edge(1),)) if self.walled else (any_edge(0), ())
        self.coupling = coupling.Coupling(("i", "j"), (), first, further, 1, TAU, skips_distant=True)
        self.budgets = (hyperplanes.SeparatingHyperplanes if self.walled else ball.BallBudget)(
            self.coupling, MAXIMUM, share
        )
        limits = SimpleNamespace(tolerance=TAU, excess=lambda states, inputs: {"none": np.zeros(len(states))})
        self.terms = SimpleNamespace(tolerance=TAU, limits=(limits,) * 2, coupling=self.coupling, budgets=self.budgets)
        self.shifts, self.plans = (real(name, 2, stages + 1, COLUMNS) for name in ("shift", "plan"))
        self.shifts[..., DEPARTURE] = 0
        self.shifts[1, :, G:] = self.shifts[0, :, G:]  # both agents compute the same g
        self.lipschitz = self.coupling.lipschitz[:, None, None]
        self.reserve = self.situation(0).reserve
        self.premises = {
            "signs": every(TAU >= 0, MAXIMUM >= 0, everywhere(self.lipschitz > 0)),
            "departures": everywhere(self.plans[..., DEPARTURE] >= 0),
            "hypothesis": self.is_sound(self.reserve),
        }
        if self.walled:
            offsets, moves = self.shifts[0, :, X] - self.shifts[1, :, X], (self.plans - self.shifts)[..., X]
            self.premises |= {
                "excess": everywhere(offsets[self.ends] >= 1),
                "moves": everywhere(abs(moves) <= self.plans[..., DEPARTURE]),
            }

    def is_sound(self, reserve):
        """The induction hypothesis."""
        return everywhere(reserve >= -self.coupling.reserve_tolerance)

    def situation(self, agent, *, aware=True):
        neighbours = np.array([1 - agent] * aware, dtype=np.intp)
        shift, others = self.shifts[agent], self.shifts[neighbours]
        reserve = self.coupling.reserves(agent, neighbours, shift, others)
        return NeighbourShifts(
            agent, Plan(shift, None), neighbours, others, reserve, None, is_recovering=False, is_viable=True
        )

    def announcement(self, agent, *, aware=True):
        """For any request, whether it holds or not, and any cap that its other neighbours leave."""
        steps, situation = rounds.Rounds(self.terms, agent), self.situation(agent, aware=aware)
        pair_caps, cap = steps._pair_caps(situation), real(f"cap{agent}")
        self.premises[f"cap{agent}"] = everywhere(pair_caps >= cap)
        review = SimpleNamespace(step=0, situation=situation, pair_caps=pair_caps, cap=cap, failures=(), absent={})
        review.held = truth(f"held{agent}")
        (budget,) = merged(lambda: (steps.announce(review, real(f"request{agent}")).budget,))
        return SimpleNamespace(review=review, budget=budget)

    def decision(self, announcement, tighten):
        """Whether the agent takes its plan, which is any plan, and whether its shift passes as a fallback."""
        agent = announcement.review.situation.agent

        def decide():
            others, costs = {OPTIMISER: Plan(self.plans[agent], None)}, np.array([1.0, 0.0])
            choice = accept(tighten(), others, lambda states, inputs: costs)
            return choice.source == OPTIMISER, SHIFT in choice.admissible

        passes, fallback = merged(decide)
        return every(passes, truth(f"prefers{agent}"), negated(announcement.review.held)), fallback

    def sample(self, aware=(True, True)):
        """The claims about one sample, in which either budget may be lost. One that is not `aware` awaits no packet."""
        announcements = [self.announcement(agent, aware=aware[agent]) for agent in (0, 1)]

        def decision(agent):
            def tighten():
                heard = {} if truth(f"lost{1 - agent}") else {1 - agent: announcements[1 - agent]}
                mail = {0: SimpleNamespace(budgets=heard)}
                return rounds.Rounds(self.terms, agent).tighten(announcements[agent], mail)

            return self.decision(announcements[agent], tighten)

        moves, fallbacks = zip(decision(0), decision(1), strict=True)
        return self.outcome(moves, every(*fallbacks))

    def outcome(self, moves, fallback):
        """What is claimed when each agent that `moves` flies its plan, and any other its shift."""
        after, choose = real("after", *self.reserve.shape), np.frompyfunc(either, 3, 1)
        flown = [choose(moves[agent], self.plans[agent], self.shifts[agent]) for agent in (0, 1)]
        number = len(self.coupling.further_edges)  # of the edge of any kind
        for agent in (0, 1):
            alone = -self.coupling.edges[number].margin - flown[agent][1:, G + number]  # had the other kept its shift
            own, other = (self.lipschitz[number] * _either_end(flown[n][:, DEPARTURE]) for n in (agent, 1 - agent))
            self.premises[f"lipschitz{agent}"] = every(
                everywhere(abs(alone - self.reserve[number]) <= own), everywhere(abs(after[number] - alone) <= other)
            )
        if self.walled:  # a lower bound: how far the nearer end of the chord is beyond the limit, along n
            wall = self.coupling.separation
            after[0] = (flown[0] - flown[1])[self.ends, X].min() - (wall.distance + wall.margin)
        return Outcome(self.premises, {"fallback": fallback, "induction": self.is_sound(after)}, moves, after)


class Outcome(NamedTuple):
    """The `claims` are that each shift is a fallback, and that the reserves `after` keep the hypothesis."""

    premises: dict
    claims: dict
    moves: tuple
    after: np.ndarray

    def counterexample(self, claim, without=None):
        return counterexample(self.premises, self.claims[claim], without=without)

    def allows(self, *facts):
        return check(*self.premises.values(), *facts) == "sat"
