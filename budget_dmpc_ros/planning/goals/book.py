"""The fleet's goals as one agent knows them: the scenario's, its timed changes, and claims made by topic."""

import math

import numpy as np

from budget_dmpc_ros.certificate.orbit.coasting import OFF_TRACK
from budget_dmpc_ros.certificate.packets import CLAIM_SIZE, ORBIT_CLAIM_SIZE
from budget_dmpc_ros.certificate.terms import Terms
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, POSE, POSITION, VELOCITY, at_rest, flatten
from budget_dmpc_ros.geometry.vectors import Array, norm
from budget_dmpc_ros.model.timetable import FIRST, Timetable

# Samples for which a claim is shown to the others before it is taken, so that two agents never take one goal.
NOTICE = 2
# Seconds for which a claim that conflicts may wait for the others' claims, as when two agents are told to swap.
GRACE = 1.0


def refusals(terms: Terms, goals: Array, wishes: dict[int, Array]) -> dict[int, str]:
    """The reason against each wish that cannot be granted together with the rest, given the present `goals`."""
    refused = {agent: reason for agent, wish in wishes.items() if (reason := terms.limits[agent].objection(wish))}
    while True:  # each pass refuses at least one more, or is the last
        granted, trial = [agent for agent in wishes if agent not in refused], goals.copy()
        for agent in granted:
            trial[agent] = wishes[agent]
        clashes = {agent: reason for agent in granted if (reason := terms.coupling.objection(agent, trial))}
        if not clashes:
            return refused
        refused |= {agent: f"at their goals {reason}" for agent, reason in clashes.items()}


class GoalBook:
    """`claim` is what this agent tells the others; `version` rises whenever `goals` changes.

    A goal on an orbit is its state at time 0. This agent's may come with a point to `look` at.
    """

    def __init__(self, terms: Terms, agent: int, goals: Array, *, timetable: Timetable, planar: bool) -> None:
        self._terms, self._agent, self._planar = terms, agent, planar
        self._looks, self._width = timetable.looks, ORBIT_CLAIM_SIZE if terms.orbits else CLAIM_SIZE
        self.look = self._wished_look = self._looks.get((FIRST, agent))
        self.goals, self.version, self.claim = goals, 0, np.empty(0)
        self._since = dict[int, float]()
        self._timed, self._grace = dict(timetable.wishes), math.ceil(GRACE / timetable.sample_time)
        self._wishes: dict[int, Array] = {}
        self._asked = 0

    def request(self, pose: Array, step: int, *, velocity: Array | None = None, look: Array | None = None) -> str:
        """Ask for a new goal, x y z qx qy qz qw. Returns the reason if it is refused at once."""
        limits, wish = self._terms.limits[self._agent], at_rest(pose)
        if limits.terminal.goal_objection:
            return limits.terminal.goal_objection
        if velocity is not None:
            if not self._terms.orbits:
                return "an orbit needs controller.terminal: coast"
            wish[VELOCITY] = velocity
        elif self._terms.orbits and pose[:3:2].any():
            return OFF_TRACK
        if not (np.isfinite(wish).all() and abs(norm(wish[ATTITUDE]) - 1) < 0.05):
            return "it is not finite, or its quaternion does not have length 1"
        if self._planar:
            wish = flatten(wish, self.goals[self._agent, POSITION][2])
        wish[ATTITUDE] = so3.canonical(wish[ATTITUDE])
        if reason := limits.objection(wish):
            return reason
        same = np.array_equal(wish, self._wishes.get(self._agent, self.goals[self._agent]))  # goals are often streamed
        if not (same and _listed(look) == _listed(self._wished_look if self._agent in self._wishes else self.look)):
            self._asked = self._asked if self._agent in self._wishes else step
            self._wishes[self._agent], self._wished_look = wish, look
            self.claim = self._claim(step, 1.0, wish, look)
        return ""

    def learn(self, claims: Array) -> None:
        """Take in the claims that the sync node relays. The own one matters only after a restart."""
        for row in claims.reshape(-1, self._width + 1):
            agent, step, pending = int(row[0]), row[1], row[2]
            if agent == self._agent and self.claim.size:
                continue
            goal, look = at_rest(row[-len(POSE) :]), None
            if self._terms.orbits:
                goal[VELOCITY], look = row[3:6], row[7:10] if row[6] else None
            if pending and agent != self._agent:
                self._wishes[agent] = goal
            elif not pending:
                self._wishes.pop(agent, None)
                self._set(agent, step, goal, look)

    def advance(self, step: int) -> list[str]:
        """Apply what is due in `step`. Returns a note for each of this agent's goals that is refused."""
        notes = []
        while self._timed and (due := next(iter(self._timed))) <= step:
            wishes = self._timed.pop(due)
            refused = refusals(self._terms, self.goals, wishes)
            for agent in wishes.keys() - refused.keys():
                self._set(agent, due, wishes[agent], self._looks.get((due, agent)))
            if self._agent in refused and due == step:
                notes.append(refusal(wishes[self._agent][POSE], refused[self._agent]))
        if self._agent in self._wishes and step > self._asked + NOTICE:
            reason = refusals(self._terms, self.goals, self._wishes).get(self._agent)
            if not reason or step > self._asked + NOTICE + self._grace:
                wish = self._wishes.pop(self._agent)
                if reason:
                    notes.append(refusal(wish[POSE], reason))
                else:
                    self._set(self._agent, step + 0.5, wish, self._wished_look)  # after a timed change in that step
                self.claim = self._claim(step + 0.5, 0.0, self.goals[self._agent], self.look)
        return notes

    def _claim(self, step: float, pending: float, goal: Array, look: Array | None) -> Array:
        more = [*goal[VELOCITY], look is not None, *(_listed(look) or [0.0] * 3)] if self._terms.orbits else []
        return np.array([step, pending, *more, *goal[POSE]], float)

    def _set(self, agent: int, step: float, goal: Array, look: Array | None) -> None:
        if step > self._since.get(agent, -1.0):
            self.look = look if agent == self._agent else self.look
            self.goals = self.goals.copy()
            self.goals[agent], self._since[agent] = goal, step
            self.version += 1


def _listed(point: Array | None) -> list[float]:
    return [] if point is None else point.tolist()


def refusal(pose: Array, reason: str) -> str:
    """The note for a refused goal."""
    return f"refused the goal at {np.round(pose[:3], 4).tolist()}: {reason}; the old goal stays"
