"""Where an agent aims, and how much room it keeps. This shapes only the cost and spare margins, never safety.

The end of a plan advances by one budget a sample, so it is steered like a point, round the ends of the others' plans.
Budgets come from reserves, so agents keep room between them, and make way for one that has lost patience and taken it.
"""

import math

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION, at_rest
from budget_dmpc_ros.geometry.vectors import TINY, Array, norm
from budget_dmpc_ros.model.edges import Range, Separation
from budget_dmpc_ros.planning.detour import TIE_BREAKER, Detours
from budget_dmpc_ros.scenario.formation import Formation

LEAD = 4.0  # budgets between the end of the plan and its aim
ROOM = 2.0  # budgets of reserve that an unhurried agent keeps
CROWDED = 0.8  # share of the room below which an agent backs away
BACKING = 2.0  # leads by which it would aim away from a neighbour with no reserve at all
PATIENCE = (10, 24)  # least and most samples without progress before an agent accepts half the room
MAKING_WAY = 5  # times as much patience has an agent that has been moved from its goal
PRESSING = 2  # halvings after which it no longer goes round agents that are near their goals
DESPERATE = 100  # samples without progress after which it halves its room further still
MOST_HALVINGS = 6


class Guidance:
    """One agent's aim, and its memory of whether it is getting anywhere."""

    def __init__(self, formation: Formation, agent: int) -> None:
        self._formation, self._agent, self._detours = formation, agent, Detours(formation)
        self._random = np.random.default_rng([formation.scenario.seed, 2, agent])
        coupling = formation.scenario.coupling
        band = (coupling.max_distance or math.inf) - coupling.min_distance
        self._wanted = (
            min(ROOM * formation.max_budget, 0.6 * coupling.min_distance, band / 4) * formation.lipschitz[:, None]
        )
        self._on_position = np.array([[isinstance(edge, Separation | Range)] for edge in formation.edges])
        self.retarget(formation.goals)
        self.restart()

    def retarget(self, goals: Array) -> None:
        """Take note of the fleet's goals, (N, 13)."""
        formation, agent = self._formation, self._agent
        self.goal, self._goals, everyone = goals[agent], goals[:, POSITION], np.arange(formation.size)
        at_goals = [
            -e.margin - e.at(self.goal[None, None], goals[:, None], agent, everyone)[:, 0] for e in formation.edges
        ]
        self._room_at_goals = np.maximum(at_goals, 1e-12) * np.where(self._on_position, 0.8, 0.5)

    def restart(self) -> None:
        """Forget the progress made so far."""
        self.idle, self._best, self._halvings, self._calm = 0, math.inf, 0, 0
        self._patience, self._bouts = int(self._random.integers(*PATIENCE)), 0
        self._last_bout = math.inf
        self._detours.prefer(0.0)

    @property
    def _was_home(self) -> bool:
        """Whether it has been at its goal, so that any distance from there comes of making way."""
        return self._best < self._formation.max_budget

    def note_progress(self, remaining: float) -> None:
        """Note how far the end of the plan is from the goal, after a sample in which it was free to move."""
        if remaining < self._best - min(0.25 * self._formation.max_budget, 0.1 * remaining):
            self._best, self.idle, self._calm, self._bouts = remaining, 0, self._calm + 1, 0
            if self._calm % self._patience == 0:
                self._halvings = max(self._halvings - 1, 0)
            return
        self.idle, self._calm = self.idle + 1, 0
        if self.idle >= self._formation.scenario.controller.arrival.stuck_after:
            self._halvings = 0  # it has given up pressing, so that the others can settle
            return
        if self.idle % (self._patience * (MAKING_WAY if self._was_home else 1)):
            return
        gained, self._last_bout = self._last_bout - remaining, remaining
        if self._formation.max_budget < gained < math.inf:  # on its way back from a detour
            return
        self._bouts += 1
        self._halvings = min(self._halvings + 1, PRESSING if self.idle < DESPERATE else MOST_HALVINGS)
        if self._bouts % 4 == 0:  # a symmetry that no rule breaks: start again, on a side chosen by lot
            planar = self._formation.planar
            self._detours.prefer(self._random.integers(2) * math.pi if planar else self._random.uniform(0, 2 * math.pi))
            self._halvings *= self.idle >= DESPERATE

    def aim(self, end: Array, ends: Array) -> tuple[Array, Array]:
        """The pose to pull the plan's `end` towards, and the reserve to keep on each edge to each agent, (Q, N).

        `ends` (N, 3) are those of the others' plans, NaN where unknown. Near their goals, agents keep less room than
        the goals leave, or they would never get there.
        """
        formation, space, here = self._formation, self._formation.workspace, end[POSITION]
        lead, to_goal, share = LEAD * formation.max_budget, self.goal[POSITION] - here, 0.5**self._halvings
        distance, offsets, errands = math.hypot(*to_goal.tolist()), ends - here, norm(ends - self._goals)
        room = share * np.minimum(
            self._wanted, self._room_at_goals + 0.3 * self._on_position * np.fmax(errands, distance)
        )
        closest = formation.scenario.coupling.min_distance
        pull = to_goal
        making_way = self._was_home and not self._halvings and distance < min(lead, closest) + closest
        if distance > 1e-3 * formation.max_budget and not making_way:
            in_the_way = errands >= (0.7 * closest if self._halvings >= PRESSING else 0.0)
            spheres, radii = offsets[in_the_way], closest + formation.edges[0].margin + room[0, in_the_way]
            if len(space.radii):
                spheres = np.concatenate([spheres, space.centers - here])
                radii = np.concatenate([radii, space.radii + 0.5 * formation.max_budget * share])
            pull = min(distance, lead) * self._detours.steer(here, to_goal / distance, distance, spheres, radii)
        # It makes way by about one separation at most, or it could be driven down a corridor.
        backing = (
            BACKING * min(lead, closest) * (min(max(2.5 - 2 * distance / closest, 0.0), 1.0) if self._was_home else 1.0)
        )
        ranges = norm(offsets)
        for number, edge in enumerate(formation.edges):
            if isinstance(edge, Separation | Range):
                side = 1.0 if isinstance(edge, Range) else -1.0
                reserve = side * (edge.distance - ranges) - edge.margin
                if len(crowded := np.flatnonzero(reserve < CROWDED * room[number])):
                    lack = np.minimum(1 - reserve[crowded] / (CROWDED * room[number, crowded] + TINY), 1.0)
                    pull = pull + side * backing * (lack / (ranges[crowded] + 1e-12)) @ offsets[crowded]
        turned = self._turn(end[ATTITUDE], min(lead / formation.attitude_length, 1.0))
        return at_rest(np.concatenate([here + pull, turned])), room

    def _turn(self, attitude: Array, most: float) -> Array:
        """An attitude at most `most` radians towards the goal's, so that the solver never meets a Log near π."""
        goal = self.goal[ATTITUDE]
        if abs(float(attitude @ goal)) >= math.cos(most / 2):
            return goal
        turn = so3.log(so3.multiply(goal, so3.inverse(attitude)))
        angle = float(norm(turn))
        if angle > math.pi - 0.02 and turn @ TIE_BREAKER < 0:  # so that a formation turns as one
            turn = -turn
        return so3.multiply(so3.exp(turn * (most / angle)), attitude)
