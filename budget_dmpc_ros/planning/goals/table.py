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
    """One agent's record of every agent's goal, which applies timed changes and arbitrates goals that come by topic.

    A goal that comes by topic is only requested at first. The agent takes it once the others have had notice, unless
    it conflicts with their goals.

    Attributes:
        own: This agent's goal.
        goals: Every agent's goal.
        states: The `initial_state` of every agent's goal, (N, 13). A change makes a new array.
        version: Rises with every change of a goal.
        claim: The numbers of the claim that this agent shows the others. Empty until it is sent a goal.
    """

    def __init__(
        self, problem: TightenedProblem, agent: int, schedule: GoalSchedule, *, sample_time: float, planar: bool
    ) -> None:
        self.own = schedule.first[agent]
        self.goals = list(schedule.first)
        self.states = np.array([goal.initial_state for goal in schedule.first])
        self.version = 0
        self.claim = NO_VALUES
        self._problem = problem
        self._agent = agent
        self._planar = planar
        self._grace_samples = math.ceil(GRACE_SECONDS / sample_time)
        self._timed_changes = deque(schedule.changes.items())
        self._change_steps: dict[int, float] = {}  # the step of each agent's last change
        self._requested_goals: dict[int, Goal] = {}
        self._request_step = 0  # the step since which this agent has had a request pending

    def request_pose(self, pose: Array, step: int) -> str:
        """Ask to rest at a `pose`, x y z qx qy qz qw. Return the reason if that is refused at once."""
        problem = self._problem
        reason = problem.limits[self._agent].terminal.goal_change_refusal or pose_refusal_reason(problem, pose)
        if reason:
            return reason
        state = at_rest(pose)
        if self._planar:
            state = project_to_plane(state, self.own.initial_state[POSITION][2])
        state[ATTITUDE] = so3.canonical(state[ATTITUDE])
        return self.request(make_goal(state, problem.orbits), step)

    def request(self, goal: Goal, step: int) -> str:
        """Ask for a new `goal`. Return the reason if it is refused at once."""
        limits = self._problem.limits[self._agent]
        reason = limits.terminal.goal_change_refusal
        if not (reason or goal.is_tracked):
            reason = own_refusal_reason(limits, goal.initial_state)
        if reason:
            return reason
        if goal == self._requested_goals.get(self._agent, self.own):  # goals are often streamed
            return ""

        if self._agent not in self._requested_goals:
            self._request_step = step
        self._requested_goals[self._agent] = goal
        self.claim = GoalClaim.of(goal, step, pending=True).numbers
        return ""

    def receive_claims(self, claims: Array) -> None:
        """Take in the claims that the sync node relays. The agent's own matters only after a restart."""
        for agent, claim in relayed_claims(claims):
            if agent == self._agent and (self.claim.size or claim.pending):
                continue
            if claim.pending:
                self._requested_goals[agent] = claim.goal(self._problem.orbits)
                continue
            self._requested_goals.pop(agent, None)
            if self._is_newer(agent, claim.step):
                self._set_goal(agent, claim.step, claim.goal(self._problem.orbits))

    def advance(self, step: int) -> list[str]:
        """Apply what is due in `step`. Return a note for each of this agent's goals that is refused."""
        notes = []
        while self._timed_changes and self._timed_changes[0][0] <= step:
            due_step, goals = self._timed_changes.popleft()
            refused = self._refusal_reasons(goals)
            for agent, goal in goals.items():
                if agent not in refused and self._is_newer(agent, due_step):
                    self._set_goal(agent, due_step, goal)
            if self._agent in refused and due_step == step:
                notes.append(refusal_note(goals[self._agent].initial_state, refused[self._agent]))

        if self._agent in self._requested_goals and step > self._request_step + NOTICE_SAMPLES:
            notes += self._settle_request(step)
        return notes

    def _settle_request(self, step: int) -> list[str]:
        """Take this agent's requested goal, or refuse it once the grace is over. Return the note of any refusal."""
        reason = self._refusal_reasons(self._requested_goals).get(self._agent)
        if reason and step <= self._request_step + NOTICE_SAMPLES + self._grace_samples:
            return []

        requested_goal = self._requested_goals.pop(self._agent)
        settled_step = step + 0.5  # after any timed change in that step
        if not reason and self._is_newer(self._agent, settled_step):
            self._set_goal(self._agent, settled_step, requested_goal)
        self.claim = GoalClaim.of(self.own, settled_step, pending=False).numbers
        return [refusal_note(requested_goal.initial_state, reason)] if reason else []

    def _refusal_reasons(self, new_goals: Mapping[int, Goal]) -> dict[int, str]:
        """Return, by agent, the reason against each of the `new_goals` that cannot be granted."""
        states = {agent: goal.initial_state for agent, goal in new_goals.items()}
        passing = {agent for agent, goal in enumerate(self.goals) if new_goals.get(agent, goal).is_tracked}
        return refusal_reasons(self._problem, self.states, states, passing)

    def _is_newer(self, agent: int, step: float) -> bool:
        """Whether a change in `step` is later than the last change of an agent's goal."""
        return step > self._change_steps.get(agent, -1.0)

    def _set_goal(self, agent: int, step: float, goal: Goal) -> None:
        if agent == self._agent:
            self.own = goal
        self.goals[agent] = goal
        self.states = self.states.copy()
        self.states[agent] = goal.initial_state
        self._change_steps[agent] = step
        self.version += 1
