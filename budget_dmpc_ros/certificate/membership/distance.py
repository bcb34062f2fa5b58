"""Proof, from the outlines that the sync node relays, that an agent is too far away to matter. Old proof expires."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from budget_dmpc_ros.certificate.membership.step_map import SparseStepMap
from budget_dmpc_ros.certificate.packets import NO_STEP, OFF_PLAN, ON_PLAN, SPHERE_SIZE
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.geometry.vectors import TINY, Array

# Samples for which knowledge of another agent may be used. An agent that starts afresh is uncertified for as long,
# so by the time that it is certified again, no one relies on what it said before.
MEMORY = 8
NOT_PROVED = -1.0  # the last step for which a pair is proved clear, if there is no proof
ANYWHERE = 1e15  # m; the radius that an agent gives its ball when it cannot vouch for where its vehicle is
UNKNOWN_STEP = -255  # the step of an outline that is not known; it has expired before any run begins

# x y z radius of the ball round a shift, and x y z of where that shift ends.
BoundingSphere = tuple[Sequence[float], Sequence[float]]
BoundingSpheres = Mapping[int, BoundingSphere]
_WHOLE_FLEET = 0.0, 0.0, 0.0, ANYWHERE


class NeighbourTable(NamedTuple):
    """The `outlines` of some agents. Those of all others lie outside the `clearing`.

    That is a ball, x y z radius. A roster of the whole fleet has one of any size. All outlines are of the step `made`,
    but for those whose steps are in `older`.
    """

    bounding_spheres: BoundingSpheres
    step: int
    empty_sphere: Sequence[float] = _WHOLE_FLEET
    older_steps: Mapping[int, int] = {}

    def step_of(self, agent: int) -> int:
        """The step of one agent's outline."""
        return self.older_steps.get(agent, self.step)

    def heartbeats(self, size: int) -> SparseStepMap:
        """Return the step of the heartbeat of each of `size` agents, or `NO_STEP` where none is known."""
        return SparseStepMap(size, self.step, {agent: max(made, NO_STEP) for agent, made in self.older_steps.items()})

    def merged(self, other: "NeighbourTable") -> "NeighbourTable":
        """The newer of the two, with any newer outlines that the earlier has of the same agents."""
        newer, earlier = (other, self) if other.step >= self.step else (self, other)
        better = [
            a for a, made in newer.older_steps.items() if a in earlier.bounding_spheres and earlier.step_of(a) > made
        ]
        if not better:
            return newer
        outlines = {**newer.bounding_spheres, **{agent: earlier.bounding_spheres[agent] for agent in better}}
        return newer._replace(
            bounding_spheres=outlines, older_steps={**newer.older_steps, **{a: earlier.step_of(a) for a in better}}
        )


NO_NEIGHBOUR_TABLE = NeighbourTable({}, UNKNOWN_STEP)


def widened_sphere(terms: TightenedProblem, outline: Array, condition: int, *, afresh: bool) -> Array:
    """The `outline` that an agent sends, widened so that all who could meet its vehicle listen for its `condition`.

    One that is returning to its plan keeps within `min_distance` of it. One that is unseen or adrift may be anywhere,
    and so may one that starts `afresh`, for all that the others have proved of its old plan.
    """
    if (condition == ON_PLAN and not afresh) or not outline.size:
        return outline
    widened = outline.copy()
    widened[3] += terms.coupling.separation.distance if condition == OFF_PLAN and not afresh else ANYWHERE
    return widened


def unlocated_agents(roster: NeighbourTable, step: int) -> list[int]:
    """The agents whose vehicles may be anywhere, by outlines that may be used in `step`."""
    outlines, huge = roster.bounding_spheres.items(), ANYWHERE / 2
    return [agent for agent, (ball, _) in outlines if ball[3] > huge and roster.step_of(agent) >= step - MEMORY]


def sphere_contains(ball: Sequence[float], outline: Array) -> bool:
    """Whether the `ball` that is relayed for an agent holds that of its `outline`."""
    own = outline.tolist()
    return math.dist(ball[:3], own[:3]) + own[3] <= ball[3] + TINY


def prove_far_until(terms: TightenedProblem, step: int, own: Array, roster: NeighbourTable) -> SparseStepMap:
    """For each agent, the last step for which the `own` outline of `step` and the `roster` prove it clear.

    The gap between two balls, counted in drifts, has lost one for each sample of the other's age, and loses two in each
    sample from now on. A pair needs no packets while two are left, and no gap covers an infinite `drift`. Distance
    proves nothing of any edge but separation.
    """
    coupling, size = terms.coupling, len(terms.coupling.names)
    if not coupling.skips_distant or coupling.further_edges or not own.size:
        return SparseStepMap(size, NOT_PROVED, {})
    (a, b, c, extent), drift = own.tolist()[:SPHERE_SIZE], terms.scheme.max_plan_change
    kept = extent + coupling.separation.largest_limit + coupling.separation.margin

    def until(made: int, apart: float) -> float:
        proved, expiry = step + ((apart - kept) / drift - (step - made)) // 2 - 1, made + MEMORY
        return expiry if proved > expiry else proved

    older, usual = roster.older_steps, roster.step
    listed = {
        agent: until(older.get(agent, usual), math.hypot(x - a, y - b, z - c) - radius)
        for agent, ((x, y, z, radius), _) in roster.bounding_spheres.items()
    }
    x, y, z, width = roster.empty_sphere
    return SparseStepMap(size, until(usual, width - math.hypot(x - a, y - b, z - c)), listed)
