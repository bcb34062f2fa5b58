"""Every agent's present goal, as one node knows it: the scenario's, its timed changes, and those that are claimed."""

from collections import deque
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.goals.chains import chain_refusal_reason, chase_refusal_reason, leaders_above
from budget_dmpc_ros.planning.goals.claims import BEFORE_THE_RUN, Claim, ClaimKind
from budget_dmpc_ros.planning.goals.encoding import GoalCodec, trajectory_in
from budget_dmpc_ros.planning.goals.ledger import ClaimLedger
from budget_dmpc_ros.planning.goals.refusals import refusal_reasons, shared_place_reason
from budget_dmpc_ros.planning.goals.schedule import GoalSchedule
from budget_dmpc_ros.planning.goals.waypoint_store import WaypointStore


class FleetGoals:
    """One node's record of every agent's goal. Of two changes of an agent's goal, that of the later step counts.

    A claimed goal takes effect when its step has come, and its waypoints are whole. Until then the old goal stays.

    Args:
        problem: The fleet's limits and coupling.
        schedule: The scenario's goals.
        node: The number of this node's agent, or N for the sync node.

    Attributes:
        goals: Every agent's goal.
        index: Each agent's number, by its name.
        states: The `initial_state` of each, (N, 13). A change makes a new array.
        steps: The step from which each agent has had its goal.
        stopping: The agents that are to stop where they are, and have yet to say where that is.
        version: Rises with every change of a goal.
        ledger: The claims.
        codec: Translates between goals and claims.
    """

    def __init__(self, problem: TightenedProblem, schedule: GoalSchedule, node: int) -> None:
        self.problem = problem
        self.node = node
        self.goals = list(schedule.first)
        self.index = {name: agent for agent, name in enumerate(problem.coupling.names)}
        self.states = np.array([goal.initial_state for goal in schedule.first])
        self.steps = [BEFORE_THE_RUN] * len(self.goals)
        self.stopping = set(schedule.standby)
        self.version = 0

        trajectories = [trajectory_in(goal) for phase in schedule.phases for goal in phase.all_goals]
        store = WaypointStore(trajectory.waypoints for trajectory in trajectories if trajectory)
        self.ledger = ClaimLedger(node, len(self.goals), store)
        self.codec = GoalCodec([*problem.coupling.names, *problem.objects.names], problem.orbits, store)
        self._timed_changes = deque(schedule.changes.items())
        self._unapplied: set[int] = set()  # the agents whose newest claims have yet to take effect
        self._step = 0

    def advance(self, step: int) -> dict[int, tuple[Goal, str]]:
        """Apply what is due in `step`. Return each timed goal that is refused in it, with the reason, by agent."""
        self._step = step
        refusals = {}
        while self._timed_changes and self._timed_changes[0][0] <= step:
            due_step, goals = self._timed_changes.popleft()
            refused = self.refusal_reasons(goals)
            for agent, goal in goals.items():
                if agent in refused and due_step == step:
                    refusals[agent] = goal, refused[agent]
                elif agent not in refused and due_step > self.steps[agent]:
                    self.set_goal(agent, due_step, goal)
        if self._unapplied:
            self._apply_claims()
        return refusals

    def receive(self, claims: Sequence[Claim]) -> None:
        """Take in the screened claims of a release."""
        self._unapplied.update(self.ledger.receive(claims))
        if self._unapplied:
            self._apply_claims()

    def claim(self, agent: int, step: float, goal: Goal | None) -> Claim:
        """Return this node's claim that an agent has a `goal` from `step` on. None tells the agent to stop."""
        claim = Claim(ClaimKind.GOAL, agent, step, self.node)
        return claim if goal is None else claim._replace(numbers=self.codec.encode(goal))

    def take(self, step: float, goal: Goal) -> None:
        """Give this node's own agent a `goal` from `step` on, and claim it."""
        self.ledger.record_goal(self.claim(self.node, step, goal))
        self.set_goal(self.node, step, goal)

    def set_goal(self, agent: int, step: float, goal: Goal) -> None:
        """Give an agent a `goal` from `step` on, in this record alone."""
        self.goals[agent] = goal
        self.states = self.states.copy()
        self.states[agent] = goal.initial_state
        self.steps[agent] = step
        self.stopping.discard(agent)
        self.version += 1

    def is_overdue(self, agent: int) -> bool:
        """Return whether an agent should have a new goal by now, whose waypoints are still on their way."""
        return agent in self._unapplied and self.ledger.goals[agent].step < self._step + 1

    def announced_claim(self, agent: int) -> Claim | None:
        """Return the claim of the goal that a phase is to give an agent in a later step, if one is known."""
        claim = self.ledger.goals.get(agent)
        return claim if claim and claim.step >= self._step + 1 else None

    def requested_goals(self) -> dict[int, Goal]:
        """Return the goals that other agents have requested and not yet taken, by agent."""
        goals = {claim.agent: self.codec.decode(claim.numbers) for claim in self.ledger.requests(self._step)}
        return {agent: goal for agent, goal in goals.items() if goal is not None}

    def refusal_reasons(self, new_goals: Mapping[int, Goal], ignored: Collection[int] = ()) -> dict[int, str]:
        """Return, by agent, the reason against each of the `new_goals`. The `ignored` agents are in nobody's way."""
        out_of_the_way = self.stopping.union(ignored)
        goals = {agent: goal for agent, goal in enumerate(self.goals) if agent not in out_of_the_way} | dict(new_goals)
        refused = {}
        for agent in (agent for agent, goal in new_goals.items() if goal.leader):
            if reason := self.circle_reason(agent, new_goals) or shared_place_reason(self.problem, agent, goals):
                refused[agent] = reason
        refused |= self._chase_reasons({agent: goal for agent, goal in new_goals.items() if agent not in refused})
        remaining = {agent: goal for agent, goal in new_goals.items() if agent not in refused}

        passing = {agent for agent, goal in enumerate(self.goals) if remaining.get(agent, goal).is_tracked}
        passing.update(ignored, self.stopping.difference(remaining))
        states = {agent: goal.initial_state for agent, goal in remaining.items()}
        return refused | refusal_reasons(self.problem, self.states, states, passing)

    def circle_reason(self, agent: int, new_goals: Mapping[int, Goal]) -> str:
        """Return why the leaders above an agent have no head once the `new_goals` are taken, or an empty string."""
        names = self.problem.coupling.names
        leaders = {names[other]: new_goals.get(other, goal).leader for other, goal in enumerate(self.goals)}
        return chain_refusal_reason(names[agent], leaders)

    def _chase_reasons(self, new_goals: Mapping[int, Goal]) -> dict[int, str]:
        """Return, by agent, the reason against each of the `new_goals` that would have a leader turn for ever."""
        names = self.problem.coupling.names
        goals = [new_goals.get(agent, goal) for agent, goal in enumerate(self.goals)]
        goals_by_name = dict(zip(names, goals, strict=True))

        reasons: dict[int, str] = {}
        for leader, goal in enumerate(goals):
            if goal.look_body and (reason := chase_refusal_reason(names[leader], goals_by_name)):
                chain = leaders_above(goals, self.index, goal.look_body)
                chasers = chain[: chain.index(leader) + 1]
                reasons |= {agent: reason for agent in chasers if agent in new_goals}
        return reasons

    def _apply_claims(self) -> None:
        """Apply each agent's newest claim, if it is due and its goal is whole."""
        for agent in sorted(self._unapplied):
            claim = self.ledger.goals[agent]
            if claim.step >= self._step + 1:
                continue
            if claim.step < self.steps[agent]:  # a timed change has replaced it
                self._unapplied.remove(agent)
            elif not claim.numbers.size:
                self._unapplied.remove(agent)
                self.steps[agent] = claim.step
                self.stopping.add(agent)
            elif goal := self.codec.decode(claim.numbers):
                self._unapplied.remove(agent)
                self.set_goal(agent, claim.step, goal)
