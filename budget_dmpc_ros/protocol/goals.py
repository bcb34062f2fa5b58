"""The fleet's goals as one agent knows them: the scenario's, its timed changes, and claims made by topic."""

import math

import numpy as np

from budget_dmpc_ros.certificate.packets import CLAIM_SIZE
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, POSE, POSITION, at_rest, flatten
from budget_dmpc_ros.geometry.vectors import Array, norm
from budget_dmpc_ros.scenario.formation import Formation, state_of

# Samples for which a claim is shown to the others before it is taken, so that two agents never take one goal.
NOTICE = 2
# Seconds for which a claim that conflicts may wait for the others' claims, as when two agents are told to swap.
GRACE = 1.0


def review(formation: Formation, goals: Array, wishes: dict[int, Array]) -> dict[int, str]:
    """The reason against each wish that cannot be granted together with the rest, given the present `goals`."""
    refused = {agent: reason for agent, wish in wishes.items() if (reason := formation.pose_objection(agent, wish))}
    while True:  # each pass refuses at least one more, or is the last
        granted, trial = [agent for agent in wishes if agent not in refused], goals.copy()
        for agent in granted:
            trial[agent] = wishes[agent]
        clashes = {agent: reason for agent in granted if (reason := formation.pair_objection(agent, trial))}
        if not clashes:
            return refused
        refused |= {agent: f"at their goals {reason}" for agent, reason in clashes.items()}


def timed_wishes(formation: Formation) -> dict[int, dict[int, Array]]:
    """The scenario's goal changes, by step and agent."""
    wishes: dict[int, dict[int, Array]] = {}
    for change in formation.scenario.goal_changes:
        wishes.setdefault(formation.step_at(change.time), {})[formation.index[change.agent]] = state_of(change.goal)
    return dict(sorted(wishes.items()))


class GoalBook:
    """`claim` is what this agent tells the others; `version` rises whenever `goals` changes."""

    def __init__(self, formation: Formation, agent: int) -> None:
        self._formation, self._agent = formation, agent
        self.goals, self.version, self.claim = formation.goals.copy(), 0, np.empty(0)
        self._since = np.full(formation.size, -1.0)
        self._timed = timed_wishes(formation)
        self._wishes: dict[int, Array] = {}
        self._asked = 0

    def request(self, pose: Array, step: int) -> str:
        """Ask for a new goal, x y z qx qy qz qw. Returns the reason if it is refused at once."""
        formation, wish = self._formation, at_rest(pose)
        if not formation.rests:
            return "under `terminal: goal` the certificate is tied to the first goal"
        if not (np.isfinite(wish).all() and abs(norm(wish[ATTITUDE]) - 1) < 0.05):
            return "it is not finite, or its quaternion does not have length 1"
        if formation.planar:
            wish = flatten(wish, self.goals[self._agent, POSITION][2])
        wish[ATTITUDE] = so3.canonical(wish[ATTITUDE])
        if reason := formation.pose_objection(self._agent, wish):
            return reason
        if not np.array_equal(wish, self._wishes.get(self._agent, self.goals[self._agent])):  # goals are often streamed
            self._asked = self._asked if self._agent in self._wishes else step
            self._wishes[self._agent] = wish
            self.claim = np.concatenate([[step, 1.0], wish[POSE]])
        return ""

    def learn(self, claims: Array) -> None:
        """Take in the claims that the sync node relays. The own one matters only after a restart."""
        for row in claims.reshape(-1, CLAIM_SIZE + 1):
            agent, step, pending = int(row[0]), row[1], row[2]
            if agent == self._agent and self.claim.size:
                continue
            if pending and agent != self._agent:
                self._wishes[agent] = at_rest(row[3:])
            elif not pending:
                self._wishes.pop(agent, None)
                self._set(agent, step, at_rest(row[3:]))

    def advance(self, step: int) -> list[str]:
        """Apply what is due in `step`. Returns a note for each of this agent's goals that is refused."""
        formation, notes = self._formation, []
        while self._timed and (due := next(iter(self._timed))) <= step:
            wishes = self._timed.pop(due)
            refused = review(formation, self.goals, wishes)
            for agent in wishes.keys() - refused.keys():
                self._set(agent, due, wishes[agent])
            if self._agent in refused and due == step:
                notes.append(refusal(wishes[self._agent][POSE], refused[self._agent]))
        if self._agent in self._wishes and step > self._asked + NOTICE:
            reason = review(formation, self.goals, self._wishes).get(self._agent)
            if not reason or step > self._asked + NOTICE + math.ceil(GRACE / formation.sample_time):
                wish = self._wishes.pop(self._agent)
                if reason:
                    notes.append(refusal(wish[POSE], reason))
                else:
                    self._set(self._agent, step + 0.5, wish)  # later than a timed change in the same step
                self.claim = np.concatenate([[step + 0.5, 0.0], self.goals[self._agent, POSE]])
        return notes

    def _set(self, agent: int, step: float, goal: Array) -> None:
        if step > self._since[agent]:
            self.goals = self.goals.copy()
            self.goals[agent], self._since[agent] = goal, step
            self.version += 1


def refusal(pose: Array, reason: str) -> str:
    """The note for a refused goal."""
    return f"refused the goal at {np.round(pose[:3], 4).tolist()}: {reason}; the old goal stays"
