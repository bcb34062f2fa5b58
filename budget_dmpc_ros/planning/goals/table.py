"""The fleet's goals as one agent knows them: the scenario's, its timed changes, and claims made by topic."""

import math
from collections import deque
from collections.abc import Mapping

import numpy as np

from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION, at_rest, project_to_plane
from budget_dmpc_ros.geometry.vectors import NO_VALUES, Array
from budget_dmpc_ros.planning.goals.admission import own_refusal_reason
from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.goals.claims import GoalClaim, relayed_claims
from budget_dmpc_ros.planning.goals.kinds import make_goal
from budget_dmpc_ros.planning.goals.refusals import pose_refusal_reason, refusal_note, refusal_reasons
from budget_dmpc_ros.planning.goals.schedule import GoalSchedule

# Samples for which a claim is shown to the others before it is taken, so that two agents never take one goal.
NOTICE_SAMPLES = 2
# Seconds for which a claim that conflicts may wait for the others' claims, as when two agents are told to swap.
GRACE_SECONDS = 1.0


class GoalTable:
    """One agent's list of the fleet's goals. A goal that it is sent is a wish, until the others have had notice.

    Attributes:
        own: This agent's goal.
        states: The `initial_state` of every agent's goal, (N, 13). A change makes a new array.
        version: Rises with every change of a goal.
        claim: The numbers of the claim that this agent shows the others. Empty until it is sent a goal.
    """

    def __init__(
        self, terms: TightenedProblem, agent: int, schedule: GoalSchedule, *, sample_time: float, planar: bool
    ) -> None:
        self.own = schedule.first[agent]
        self.states = np.array([goal.initial_state for goal in schedule.first])
        self.version = 0
        self.claim = NO_VALUES
        self._terms = terms
        self._agent = agent
        self._planar = planar
        self._grace = math.ceil(GRACE_SECONDS / sample_time)
        self._timed = deque(schedule.changes.items())
        self._taken_in: dict[int, float] = {}  # the step of each agent's last change
        self._wishes: dict[int, Goal] = {}
        self._asked_in = 0  # the step since which this agent has had a wish

    def request_pose(self, pose: Array, step: int) -> str:
        """Ask to rest at a `pose`, x y z qx qy qz qw. Return the reason if that is refused at once."""
        terms = self._terms
        if reason := terms.limits[self._agent].terminal.goal_change_refusal or pose_refusal_reason(terms, pose):
            return reason
        state = at_rest(pose)
        if self._planar:
            state = project_to_plane(state, self.own.initial_state[POSITION][2])
        state[ATTITUDE] = so3.canonical(state[ATTITUDE])
        return self.request(make_goal(state, terms.orbits), step)

    def request(self, goal: Goal, step: int) -> str:
        """Ask for a new `goal`. Return the reason if it is refused at once."""
        limits = self._terms.limits[self._agent]
        if reason := limits.terminal.goal_change_refusal or own_refusal_reason(limits, goal.initial_state):
            return reason
        if goal == self._wishes.get(self._agent, self.own):  # goals are often streamed
            return ""
        if self._agent not in self._wishes:
            self._asked_in = step
        self._wishes[self._agent] = goal
        self.claim = GoalClaim.of(goal, step, pending=True).numbers
        return ""

    def receive_claims(self, claims: Array) -> None:
        """Take in the claims that the sync node relays. The agent's own matters only after a restart."""
        for agent, claim in relayed_claims(claims):
            if agent == self._agent and (self.claim.size or claim.pending):
                continue
            if claim.pending:
                self._wishes[agent] = claim.goal(self._terms.orbits)
                continue
            self._wishes.pop(agent, None)
            if self._is_news(agent, claim.step):
                self._take(agent, claim.step, claim.goal(self._terms.orbits))

    def advance(self, step: int) -> list[str]:
        """Apply what is due in `step`. Return a note for each of this agent's goals that is refused."""
        notes = []
        while self._timed and self._timed[0][0] <= step:
            due, goals = self._timed.popleft()
            refused = self._refusals(goals)
            for agent, goal in goals.items():
                if agent not in refused and self._is_news(agent, due):
                    self._take(agent, due, goal)
            if self._agent in refused and due == step:
                notes.append(refusal_note(goals[self._agent].initial_state, refused[self._agent]))
        if self._agent in self._wishes and step > self._asked_in + NOTICE_SAMPLES:
            notes += self._settle_wish(step)
        return notes

    def _settle_wish(self, step: int) -> list[str]:
        """Take this agent's wish, or refuse it once the grace is over. Return the note of any refusal."""
        reason = self._refusals(self._wishes).get(self._agent)
        if reason and step <= self._asked_in + NOTICE_SAMPLES + self._grace:
            return []
        wish = self._wishes.pop(self._agent)
        settled_in = step + 0.5  # after any timed change in that step
        if not reason and self._is_news(self._agent, settled_in):
            self._take(self._agent, settled_in, wish)
        self.claim = GoalClaim.of(self.own, settled_in, pending=False).numbers
        return [refusal_note(wish.initial_state, reason)] if reason else []

    def _refusals(self, wishes: Mapping[int, Goal]) -> dict[int, str]:
        return refusal_reasons(self._terms, self.states, {agent: goal.initial_state for agent, goal in wishes.items()})

    def _is_news(self, agent: int, step: float) -> bool:
        return step > self._taken_in.get(agent, -1.0)

    def _take(self, agent: int, step: float, goal: Goal) -> None:
        if agent == self._agent:
            self.own = goal
        self.states = self.states.copy()
        self.states[agent] = goal.initial_state
        self._taken_in[agent] = step
        self.version += 1
