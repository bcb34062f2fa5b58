"""Proof, from the bounding spheres that the sync node relays, that an agent is too far away to matter.

A plan changes by at most δ = `max_plan_change` in a sample. So a pair whose shifts have a reserve of 2δ cannot break
its separation in this sample, whatever both do, and needs no packets. Every proof expires after `MEMORY` samples.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from budget_dmpc_ros.certificate.membership.step_map import SparseStepMap
from budget_dmpc_ros.certificate.packets import NO_STEP, OFF_PLAN, ON_PLAN, SPHERE_SIZE
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.geometry.vectors import TINY, Array

# The samples for which knowledge of another agent may be used. An agent that restarts its chain is uncertified for as
# long, so by the time that it is certified again, nobody relies on what it said before.
MEMORY = 8
NOT_PROVED = -1.0  # the last step for which a pair is proved far, if there is no proof
ANYWHERE = 1e15  # m; the radius that an agent gives its sphere when it cannot vouch for where its vehicle is
UNKNOWN_STEP = -255  # the step of a bounding sphere that is not known; it has expired before any run begins

# x y z radius of the sphere round a shift, and x y z of where that shift ends.
BoundingSphere = tuple[Sequence[float], Sequence[float]]
BoundingSpheres = Mapping[int, BoundingSphere]

_NOBODY_LEFT_OUT = (0.0, 0.0, 0.0, ANYWHERE)  # the empty sphere of a table that lists the whole fleet


class NeighbourTable(NamedTuple):
    """A table of spheres that each enclose one agent's planned path, as the sync node passes it on to one agent.

    The agent uses it to prove that others are too far away to matter, and so need not be waited for.

    Attributes:
        bounding_spheres: Those of the listed agents, by index.
        step: The step of every agent's sphere, listed or not, except those in `older_steps`.
        empty_sphere: x y z radius of a sphere that the spheres of all unlisted agents lie outside.
        older_steps: The steps of the spheres that are older, by agent.
    """

    bounding_spheres: BoundingSpheres
    step: int
    empty_sphere: Sequence[float] = _NOBODY_LEFT_OUT
    older_steps: Mapping[int, int] = {}

    def step_of(self, agent: int) -> int:
        """Return the step of one agent's bounding sphere."""
        return self.older_steps.get(agent, self.step)

    def heartbeats(self, size: int) -> SparseStepMap:
        """Return the step of the heartbeat of each of `size` agents, or `NO_STEP` where none is known."""
        older = {agent: max(step, NO_STEP) for agent, step in self.older_steps.items()}
        return SparseStepMap(size, self.step, older)

    def merged(self, other: "NeighbourTable") -> "NeighbourTable":
        """Return the newer of two tables, with any newer spheres that the earlier table has of the same agents."""
        earlier, newer = sorted((self, other), key=lambda table: table.step)
        improved = [
            agent
            for agent, step in newer.older_steps.items()
            if agent in earlier.bounding_spheres and earlier.step_of(agent) > step
        ]
        if not improved:
            return newer

        spheres = dict(newer.bounding_spheres)
        older_steps = dict(newer.older_steps)
        for agent in improved:
            spheres[agent] = earlier.bounding_spheres[agent]
            older_steps[agent] = earlier.step_of(agent)
        return newer._replace(bounding_spheres=spheres, older_steps=older_steps)


NO_NEIGHBOUR_TABLE = NeighbourTable({}, UNKNOWN_STEP)


def widened_sphere(problem: TightenedProblem, sphere: Array, condition: int, *, is_new_chain: bool) -> Array:
    """Return the bounding sphere that an agent sends, widened so that all who could meet its vehicle listen to it.

    A vehicle that is returning to its plan keeps within `min_distance` of it. One that is unmeasured or adrift may be
    anywhere. So may a new chain of plans, for all that the others have proved of the old one.
    """
    if not sphere.size or (condition == ON_PLAN and not is_new_chain):
        return sphere
    is_returning = condition == OFF_PLAN and not is_new_chain
    widened = sphere.copy()
    widened[3] += problem.coupling.separation.distance if is_returning else ANYWHERE
    return widened


def unlocated_agents(table: NeighbourTable, step: int) -> list[int]:
    """Return the agents whose vehicles may be anywhere, by bounding spheres that may still be used in a step."""
    huge = ANYWHERE / 2  # a relayed radius is rounded
    return [
        agent
        for agent, (sphere, _) in table.bounding_spheres.items()
        if sphere[3] > huge and table.step_of(agent) >= step - MEMORY
    ]


def sphere_contains(relayed: Sequence[float], sent: Array) -> bool:
    """Return whether the sphere that is relayed for an agent contains the one that it sent."""
    own = sent.tolist()
    return math.dist(relayed[:3], own[:3]) + own[3] <= relayed[3] + TINY


def prove_far_until(problem: TightenedProblem, step: int, own_sphere: Array, table: NeighbourTable) -> SparseStepMap:
    """Return, for each agent, the last step for which the bounding spheres prove that it is far from this agent.

    Let G be the gap between two spheres, less the separation limit and its margin. The other's sphere is a samples
    old, which costs aδ. Each sample from now on costs 2δ, and the pair needs no packets while 2δ is left. So the proof
    lasts until

        step + floor((G / δ - a) / 2) - 1

    or until the other's sphere expires. An unlisted agent is at least as far as the surface of the empty sphere. No
    gap covers an infinite δ, and distance proves nothing of any edge but separation.

    Args:
        problem: Has the separation edge, and δ.
        step: The present sample.
        own_sphere: The bounding sphere of this agent's shift for that step.
        table: The others' spheres.
    """
    coupling = problem.coupling
    size = len(coupling.names)
    if not coupling.skips_distant or coupling.further_edges or not own_sphere.size:
        return SparseStepMap(size, NOT_PROVED, {})

    own_x, own_y, own_z, own_radius = own_sphere.tolist()[:SPHERE_SIZE]
    max_change = problem.scheme.max_plan_change
    required = own_radius + coupling.separation.largest_limit + coupling.separation.margin

    def far_until(sphere_step: int, distance: float) -> float:
        """Return the end of the proof for a sphere whose surface is that `distance` from the own sphere's centre."""
        age = step - sphere_step
        spare_changes = (distance - required) / max_change - age
        proved = step + spare_changes // 2 - 1
        expiry = sphere_step + MEMORY
        return expiry if proved > expiry else proved

    listed = {}
    for agent, ((x, y, z, radius), _) in table.bounding_spheres.items():
        distance = math.hypot(x - own_x, y - own_y, z - own_z) - radius
        listed[agent] = far_until(table.older_steps.get(agent, table.step), distance)

    x, y, z, empty_radius = table.empty_sphere
    unlisted_distance = empty_radius - math.hypot(x - own_x, y - own_y, z - own_z)
    return SparseStepMap(size, far_until(table.step, unlisted_distance), listed)
