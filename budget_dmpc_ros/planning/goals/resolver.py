"""Resolves the goals that depend on other bodies, in each sample, from what one agent knows of those bodies.

| The body | Its motion is taken to be |
|---|---|
| An agent on its reference | That reference, itself resolved. So a chain of any length follows its head without lag |
| An agent off it, or holding | The first stages of its plan, continued towards its reference. The rest only brake |
| An agent that is silent or written off | Its last plan, and then the place where its vehicle is seen to rest |
| An object | Its smoothed observation, flown freely and tumbling |
| Not known | The follower waits where its own plan ends |
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from budget_dmpc_ros.certificate.objects import ObservationLookup
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.geometry.state import ATTITUDE, POSE, POSE_MASK, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array, norm
from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.goals.chains import MAX_CHAIN, followed_agents
from budget_dmpc_ros.planning.goals.fixed_pose import FixedPose
from budget_dmpc_ros.planning.goals.leader_motion import LeaderModel, LeaderMotion
from budget_dmpc_ros.planning.goals.looking_at import course_of
from budget_dmpc_ros.planning.goals.motions import FreeFlight
from budget_dmpc_ros.planning.goals.object_filter import ObjectFilter, ObjectModel
from budget_dmpc_ros.planning.goals.table import GoalTable

RESTING_SECONDS = 10.0  # a vehicle is at rest if it would stay within the arrival tolerance for this long
LISTENING_SAMPLES = 5  # after a new goal, in which it is no news that a far leader has yet to be heard


class KnownPlan(NamedTuple):
    """The newest plan or shift that is known of an agent: the step in which it begins, and its states, (H + 1, 13)."""

    step: int
    states: Array


PlanLookup = Callable[[int, int], KnownPlan | None]  # by an agent's number, and the present step


@dataclass(frozen=True)
class Waiting(FixedPose):
    """The goal of an agent that does not know where the body is which it should follow. It never arrives there.

    Attributes:
        body: That body's name.
    """

    body: str

    @property
    def leader(self) -> str:
        return self.body

    @property
    def end_time(self) -> float:
        return math.inf


class _UnknownBodyError(Exception):
    """Raised, with a body's name, when nothing recent is known of that body."""


class GoalResolver:
    """One agent's resolver of the fleet's goals. It resolves each only if asked, and each body's motion once a sample.

    Args:
        problem: The fleet's constraints.
        agent: The number of the agent that resolves.
        table: Its record of the fleet's goals.
        known_plan: Gives the newest plan that it has of another agent.
        observe: Gives its newest observation of an object, or of a silent agent's vehicle.
        objects: The model of each object, by its name.
        tolerances: The distance in m, and the angle in rad, beyond which a leader is off its reference.
        course_stages: How many of a plan's first stages show where its agent is going.
    """

    def __init__(
        self,
        problem: TightenedProblem,
        agent: int,
        table: GoalTable,
        *,
        known_plan: PlanLookup,
        observe: ObservationLookup,
        objects: Mapping[str, ObjectModel],
        tolerances: tuple[float, float],
        course_stages: int,
    ) -> None:
        self._problem = problem
        self._agent = agent
        self._table = table
        self._known_plan = known_plan
        self._observe = observe
        self._objects = objects
        self._tolerances = tolerances
        self._course_stages = course_stages
        self._sample_time = problem.limits[agent].dynamics.sample_time
        self._index = table.index
        self._filters: dict[str, ObjectFilter] = {}
        self._resting_stages: dict[int, Array] = {}  # of silent agents

        self._step = 0
        self._shift = table.own.initial_state[None]
        self._version = -1
        self._followed: list[int] = []
        self._given_goal: Goal | None = None  # the agent's own goal, as the table has it
        self._listening_until = 0  # a step
        self._own_goal = table.own  # the same, with any attitude that it is to keep
        self._motions: dict[str, Goal] = {}  # of the present sample
        self._lost_bodies: set[str] = set()  # of the present sample
        self._reported_bodies: set[str] = set()

    def begin(self, step: int, shift: Array) -> None:
        """Start a sample, in which the agent's own `shift` is (H + 1, 13)."""
        self._step = step
        self._shift = shift
        self._motions = {}
        self._lost_bodies = set()

    @property
    def followed(self) -> Sequence[int]:
        """The agents on whose motion this agent's goal depends. It must hear them, however far away they are."""
        self._read_table()
        return self._followed

    @property
    def own(self) -> Goal:
        """This agent's goal, resolved for the present sample. It equals the table's, unless the agent is `Waiting`."""
        return self.goal_of(self._agent)

    def goal_of(self, agent: int) -> Goal:
        """Return any agent's goal, resolved for the present sample. Another's stays as given if it cannot be."""
        self._read_table()
        goal = self._unresolved(agent)
        if not (goal.leader or goal.look_body):
            return goal
        try:
            return goal.resolved(lambda name: self._motion_of(name, ()))
        except _UnknownBodyError as error:
            if agent != self._agent:
                return goal
            self._lost_bodies.add(error.args[0])
            return Waiting(tuple(self._shift[-1, POSE].tolist()), error.args[0])

    def notes(self) -> list[str]:
        """Return a note for each body that the agent's goal needs, and that it has newly lost in this sample."""
        if not (self._lost_bodies or self._reported_bodies) or self._step < self._listening_until:
            return []
        newly_lost = sorted(self._lost_bodies - self._reported_bodies)
        self._reported_bodies = self._lost_bodies
        return [f"it has no news of {name}, on which its goal depends, and stays where it is" for name in newly_lost]

    def _read_table(self) -> None:
        """Take in any change of the fleet's goals."""
        table = self._table
        if table.version == self._version:
            return
        self._version = table.version
        self._motions = {}
        self._followed = followed_agents(table.goals, self._index, self._agent)
        if table.own is not self._given_goal:
            if self._given_goal is not None:
                self._listening_until = self._step + LISTENING_SAMPLES
            self._given_goal = table.own
            self._own_goal = table.own.with_kept_attitude(self._shift[0, ATTITUDE])

    def _unresolved(self, agent: int) -> Goal:
        return self._own_goal if agent == self._agent else self._table.goals[agent]

    def _motion_of(self, name: str, followers: tuple[str, ...]) -> Goal:
        """Return the motion of a body. The `followers` are the chain below it, whose motions are being resolved."""
        if name not in self._motions:
            is_agent = name in self._index
            self._motions[name] = self._agent_motion(name, followers) if is_agent else self._object_motion(name)
        return self._motions[name]

    def _agent_motion(self, name: str, followers: tuple[str, ...]) -> Goal:
        agent = self._index[name]
        goal = self._unresolved(agent)
        stages = self._first_stages(agent)

        # Goals that are sent in flight can close a circle for some samples. An agent in one goes by its plan alone.
        chain = (*followers, name)
        reference: Goal | None = None
        if goal.leader not in chain and len(chain) <= MAX_CHAIN + 1:
            try:
                reference = course_of(goal).resolved(lambda leader: self._motion_of(leader, chain))
            except _UnknownBodyError:
                reference = None

        if stages is None:
            if reference is None or agent in self._followed:
                raise _UnknownBodyError(name)
            return reference
        reference = reference or FixedPose(tuple(stages[-1, POSE].tolist()))
        return LeaderMotion(reference, stages, self._step * self._sample_time, self._leader_model(agent), goal.looks)

    def _leader_model(self, agent: int) -> LeaderModel:
        limits = self._problem.limits[agent]
        angular_acceleration = limits.actuator.guaranteed_torque / max(limits.dynamics.inertia)
        acceleration = limits.actuator.guaranteed_acceleration
        return LeaderModel(self._sample_time, *self._tolerances, acceleration, angular_acceleration)

    def _first_stages(self, agent: int) -> Array | None:
        """Return the stages of an agent's plan that show its course from now on, or None if nothing does."""
        if agent == self._agent:
            return self._shift[: self._course_stages]

        plan = self._known_plan(agent, self._step)
        if plan is None:
            return self._resting_stage(agent)
        age = max(self._step - plan.step, 0)
        if age <= 1:
            self._resting_stages.pop(agent, None)
            return plan.states[age : age + self._course_stages]
        if agent not in self._followed:  # an old plan shows only that this agent has not been listening
            return None

        if age < self._course_stages:
            return plan.states[age : age + self._course_stages]
        if age <= self._problem.horizon:  # it may be flying its fallback, so all of that counts
            return plan.states[age:]
        self._lost_bodies.add(self._problem.coupling.names[agent])
        resting_stage = self._resting_stage(agent)
        return plan.states[-1:] if resting_stage is None else resting_stage

    def _resting_stage(self, agent: int) -> Array | None:
        """Return where a silent agent's vehicle was first seen at rest, (1, 13). One that drifts is not followed."""
        if agent not in self._resting_stages:
            objects = self._problem.objects
            observation = self._observe(self._problem.coupling.names[agent], self._step)
            if not (observation and objects.is_fresh(observation, self._step)):
                return None
            if norm(observation.state[VELOCITY]) > objects.speed_error + self._tolerances[0] / RESTING_SECONDS:
                return None
            self._resting_stages[agent] = (observation.state * POSE_MASK)[None]
        return self._resting_stages[agent]

    def _object_motion(self, name: str) -> Goal:
        """Return an object's free flight. A gap in its observations is bridged for as long as a plan lasts."""
        observation = self._observe(name, self._step)
        if observation is None or self._step - observation.step > self._problem.objects.max_age + self._problem.horizon:
            raise _UnknownBodyError(name)
        if name not in self._filters:
            self._filters[name] = ObjectFilter(self._objects[name])
        estimate = self._filters[name].smooth(observation)
        return FreeFlight(self._objects[name].dynamics, estimate.state, estimate.step * self._sample_time)
