"""Proof, from the outlines that the sync node relays, that an agent is too far away to matter. Old proof expires."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from budget_dmpc_ros.certificate.membership.marks import Marks
from budget_dmpc_ros.certificate.packets import BALL_SIZE, NO_STEP, OFF_PLAN, ON_PLAN
from budget_dmpc_ros.certificate.terms import Terms
from budget_dmpc_ros.geometry.vectors import TINY, Array

# Samples for which knowledge of another agent may be used. An agent that starts afresh is uncertified for as long,
# so by the time that it is certified again, no one relies on what it said before.
MEMORY = 8
NEVER = -1.0  # the last step for which a pair is proved clear, if there is no proof
ANYWHERE = 1e15  # m; the radius that an agent gives its ball when it cannot vouch for where its vehicle is
UNMADE = -255  # the step of an outline that is not known; it has expired before any run begins

# x y z radius of the ball round a shift, and x y z of where that shift ends.
Outline = tuple[Sequence[float], Sequence[float]]
Outlines = Mapping[int, Outline]
_WHOLE_FLEET = 0.0, 0.0, 0.0, ANYWHERE


class Roster(NamedTuple):
    """The `outlines` of some agents. Those of all others lie outside the `clearing`.

    That is a ball, x y z radius. A roster of the whole fleet has one of any size. All outlines are of the step `made`,
    but for those whose steps are in `older`.
    """

    outlines: Outlines
    made: int
    clearing: Sequence[float] = _WHOLE_FLEET
    older: Mapping[int, int] = {}

    def made_by(self, agent: int) -> int:
        """The step of one agent's outline."""
        return self.older.get(agent, self.made)

    def heartbeats(self, size: int) -> Marks:
        """Return the step of the heartbeat of each of `size` agents, or `NO_STEP` where none is known."""
        return Marks(size, self.made, {agent: max(made, NO_STEP) for agent, made in self.older.items()})

    def updated(self, other: "Roster") -> "Roster":
        """The newer of the two, with any newer outlines that the earlier has of the same agents."""
        newer, earlier = (other, self) if other.made >= self.made else (self, other)
        better = [a for a, made in newer.older.items() if a in earlier.outlines and earlier.made_by(a) > made]
        if not better:
            return newer
        outlines = {**newer.outlines, **{agent: earlier.outlines[agent] for agent in better}}
        return newer._replace(outlines=outlines, older={**newer.older, **{a: earlier.made_by(a) for a in better}})


NO_ROSTER = Roster({}, UNMADE)


def announced(terms: Terms, outline: Array, condition: int, *, afresh: bool) -> Array:
    """The `outline` that an agent sends, widened so that all who could meet its vehicle listen for its `condition`.

    One that is returning to its plan keeps within `min_distance` of it. One that is unseen or adrift may be anywhere,
    and so may one that starts `afresh`, for all that the others have proved of its old plan.
    """
    if (condition == ON_PLAN and not afresh) or not outline.size:
        return outline
    widened = outline.copy()
    widened[3] += terms.coupling.separation.distance if condition == OFF_PLAN and not afresh else ANYWHERE
    return widened


def unplaced(roster: Roster, step: int) -> list[int]:
    """The agents whose vehicles may be anywhere, by outlines that may be used in `step`."""
    outlines, huge = roster.outlines.items(), ANYWHERE / 2
    return [agent for agent, (ball, _) in outlines if ball[3] > huge and roster.made_by(agent) >= step - MEMORY]


def holds(ball: Sequence[float], outline: Array) -> bool:
    """Whether the `ball` that is relayed for an agent holds that of its `outline`."""
    own = outline.tolist()
    return math.dist(ball[:3], own[:3]) + own[3] <= ball[3] + TINY


def clear_until(terms: Terms, step: int, own: Array, roster: Roster) -> Marks:
    """For each agent, the last step for which the `own` outline of `step` and the `roster` prove it clear.

    The gap between two balls, counted in drifts, has lost one for each sample of the other's age, and loses two in each
    sample from now on. A pair needs no packets while two are left, and no gap covers an infinite `drift`. Distance
    proves nothing of any edge but separation.
    """
    coupling, size = terms.coupling, len(terms.coupling.names)
    if not coupling.skips_distant or coupling.further or not own.size:
        return Marks(size, NEVER, {})
    (a, b, c, extent), drift = own.tolist()[:BALL_SIZE], terms.budgets.drift
    kept = extent + coupling.separation.largest + coupling.separation.margin

    def until(made: int, apart: float) -> float:
        proved, expiry = step + ((apart - kept) / drift - (step - made)) // 2 - 1, made + MEMORY
        return expiry if proved > expiry else proved

    older, usual = roster.older, roster.made
    listed = {
        agent: until(older.get(agent, usual), math.hypot(x - a, y - b, z - c) - radius)
        for agent, ((x, y, z, radius), _) in roster.outlines.items()
    }
    x, y, z, width = roster.clearing
    return Marks(size, until(usual, width - math.hypot(x - a, y - b, z - c)), listed)
