"""Builds goals of every kind from their keys, whether a scenario gives them or they are sent in flight."""

import functools
from collections.abc import Callable, Mapping

import numpy as np

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import POSE, POSITION, project_to_plane
from budget_dmpc_ros.geometry.vectors import Array, norm
from budget_dmpc_ros.model.orbit.hcw import HcwSolution
from budget_dmpc_ros.model.timetable import first_step_from
from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.goals.chains import chain_refusal_reason, chase_refusal_reason
from budget_dmpc_ros.planning.goals.fixed_pose import FixedPose
from budget_dmpc_ros.planning.goals.kinds import make_goal
from budget_dmpc_ros.planning.goals.looking_at import LookingAt, LookingAtBody, course_of
from budget_dmpc_ros.planning.goals.motions import UNKNOWN_MOTION, FreeFlight
from budget_dmpc_ros.planning.goals.phase import Phase
from budget_dmpc_ros.planning.goals.relative import RelativeGoal
from budget_dmpc_ros.planning.goals.schedule import GoalSchedule
from budget_dmpc_ros.planning.goals.trajectory import Trajectory
from budget_dmpc_ros.scenario.derived.first_states import FirstStates
from budget_dmpc_ros.scenario.derived.objects import object_dynamics
from budget_dmpc_ros.scenario.derived.phases import GivenGoal, foreseen_phases
from budget_dmpc_ros.scenario.derived.poses import state_of
from budget_dmpc_ros.scenario.derived.waypoints import waypoints_of
from budget_dmpc_ros.scenario.reading.keys import Key, format_value, suggestion
from budget_dmpc_ros.scenario.reading.trajectories import TrajectoryReader
from budget_dmpc_ros.scenario.schema import GoalSection, PhaseSection, Scenario


class GoalBuilder:
    """A builder of one scenario's goals. It refuses what cannot work, with a `ScenarioError` that names the key.

    Args:
        scenario: Its agents must be filled in, and its terminal mode chosen. The rest need not be resolved.
        orbits: As for `make_goal`.
        check_kind: Raises if the terminal mode cannot fly a goal with these keys. The file's own are checked already.
    """

    def __init__(
        self,
        scenario: Scenario,
        orbits: HcwSolution | None = None,
        check_kind: Callable[[GoalSection, Key], None] = lambda settings, key: None,
    ) -> None:
        self._scenario = scenario
        self._orbits = orbits
        self._check_kind = check_kind
        self._files = TrajectoryReader()
        self._starts = {agent.name: agent.start for agent in scenario.agents}
        self._objects = {body.name: body for body in scenario.objects}
        self._radii = {agent.name: agent.vehicle.radius or 0.0 for agent in scenario.agents}
        self._radii |= {body.name: body.radius for body in scenario.objects}

    def build(self, settings: GoalSection, name: str, start_time: float, key: Key = ()) -> Goal:
        """Return the goal that the agent `name` is given at `start_time`, in s from the start of the run.

        A planar vehicle's goal is levelled. A goal that names another body has no true states until it is resolved,
        in flight or by `anchored`.
        """
        return self._build(GivenGoal(name, settings, key), start_time, level_pose=True)

    def anchored(self, goals: Mapping[str, Goal], keys: Mapping[str, Key]) -> dict[str, Goal]:
        """Return the whole fleet's `goals`, by name, each resolved as if every agent kept to its reference.

        Raises if they follow each other in a circle. The error has the key that `keys` gives for one of those agents.
        """
        leaders = {name: goal.leader for name, goal in goals.items()}
        for name, key in keys.items():
            if reason := chain_refusal_reason(name, leaders):
                raise ScenarioError(reason, (*key, "relative_to"))
        for name in goals if keys else ():
            if reason := chase_refusal_reason(name, goals):
                raise ScenarioError(reason, (*keys[name], "look_at") if name in keys else next(iter(keys.values())))

        @functools.cache
        def motion_of(name: str) -> Goal:
            return course_of(goals[name]).resolved(motion_of) if name in goals else self.object_motion(name)

        return {
            name: goal.resolved(motion_of) if goal.leader or goal.look_body else goal for name, goal in goals.items()
        }

    def schedule(self) -> GoalSchedule:
        """Return the scenario's first goals, its `goal_changes` and its `phases`.

        Each is anchored to the goals that the other agents have when it is given.
        """
        scenario = self._scenario
        index = {agent.name: number for number, agent in enumerate(scenario.agents)}
        first = [GivenGoal(agent.name, agent.goal, ("agents", index[agent.name], "goal")) for agent in scenario.agents]
        present = {given.name: self._build(given, 0.0, level_pose=False) for given in first}
        present = self.anchored(present, {given.name: given.key for given in first})
        first_goals = [present[given.name] for given in first]
        foreseen = [{index[name]: goal for name, goal in goals.items()} for goals in self._foreseen_goals(present)]

        changes = {}
        for step, given_goals in self._changes_by_step().items():
            time = step * scenario.controller.sample_time
            for given in given_goals:
                present[given.name] = self._build(given, time, level_pose=True)
            if any(given.settings.named_bodies for given in given_goals):
                present = self.anchored(present, {given.name: given.key for given in given_goals})
            changes[step] = {index[given.name]: present[given.name] for given in given_goals}

        phases = [self.phase(settings, ("phases", number)) for number, settings in enumerate(scenario.phases)]
        standby = {index[agent.name] for agent in scenario.agents if agent.standby}
        return GoalSchedule(first_goals, changes, phases, foreseen, standby)

    def phase(self, settings: PhaseSection, key: Key = ()) -> Phase:
        """Return a phase. Its goals are not anchored, and their time 0 is its beginning."""
        index = {name: number for number, name in enumerate(self._starts)}
        goals = {}
        for name, goal in settings.goals.items():
            if name not in index:
                message = f"no agent is named {format_value(name)}; {suggestion(name, list(index), 'names')}"
                raise ScenarioError(message, (*key, "goals", name))
            goals[index[name]] = self.build(goal, name, 0.0, (*key, "goals", name))
        slots = [self.build(slot, "", 0.0, (*key, "slots", number)) for number, slot in enumerate(settings.slots)]
        return Phase(goals, slots, settings.wait)

    def _foreseen_goals(self, first: Mapping[str, Goal]) -> list[dict[str, Goal]]:
        """Return the goals that each phase gives if no agent is written off, anchored, by the agent's name."""
        present = dict(first)
        foreseen = []
        for given_goals in foreseen_phases(self._scenario):
            for given in given_goals:
                present[given.name] = self._build(given, 0.0, level_pose=True)
            if any(given.settings.named_bodies for given in given_goals):
                present = self.anchored(present, {given.name: given.key for given in given_goals})
            foreseen.append({given.name: present[given.name] for given in given_goals})
        return foreseen

    def object_motion(self, name: str) -> Goal:
        """Return an object's free flight from its start. One without a start is taken to rest at the origin."""
        body = self._objects[name]
        if body.start is None:
            return FixedPose((0.0, 0.0, self._plane_height or 0.0, *so3.IDENTITY.tolist()))
        return FreeFlight(object_dynamics(self._scenario, body), state_of(body.start, self._scenario.world))

    def _changes_by_step(self) -> dict[int, list[GivenGoal]]:
        """Return the `goal_changes` by step, in rising order. Of two for one agent in a step, the later counts."""
        scenario = self._scenario
        changes: dict[int, list[GivenGoal]] = {}
        for number, change in enumerate(scenario.goal_changes):
            if change.agent in self._starts:  # the check of names refuses any other
                step = first_step_from(change.time, scenario.controller.sample_time)
                given = GivenGoal(change.agent, change.goal, ("goal_changes", number, "goal"))
                changes.setdefault(step, []).append(given)
        return dict(sorted(changes.items()))

    def _build(self, given: GivenGoal, start_time: float, *, level_pose: bool) -> Goal:
        """Return a goal. A first goal that is a fixed pose is not levelled, since it may set the plane's height."""
        settings = given.settings
        self._check_kind(settings, given.key)
        self._check_names(given)

        if settings.relative_to is not None:
            offset = self._course(given, start_time, height=0.0 if self._scenario.vehicle.planar else None)
            self._check_offset(given, offset)
            course: Goal = RelativeGoal(offset, settings.relative_to, settings.frame != "world", UNKNOWN_MOTION)
        else:
            is_levelled = level_pose or settings.trajectory is not None
            course = self._course(given, start_time, height=self._plane_height if is_levelled else None)

        if isinstance(settings.look_at, str):
            return LookingAtBody(course, settings.look_at, UNKNOWN_MOTION)
        return LookingAt(course, tuple(settings.look_at)) if settings.look_at else course

    def _course(self, given: GivenGoal, start_time: float, height: float | None) -> Goal:
        """Return a goal's pose, orbit or trajectory, in its own frame, levelled into any plane z = `height`."""
        name, settings, key = given
        if settings.trajectory is None:
            state = state_of(settings, self._scenario.world, self._scenario.vehicle.planar)
            return make_goal(state if height is None else project_to_plane(state, height), self._orbits)

        start = self._starts.get(name)
        is_absolute = settings.relative_to is None
        attitude = np.array(start.orientation_xyzw) if start and is_absolute else so3.IDENTITY
        waypoints, has_attitudes = waypoints_of(
            settings, name, key, files=self._files, usual_attitude=attitude, height=height
        )
        return Trajectory(waypoints, start_time, bool(settings.repeat), is_absolute and not has_attitudes)

    def _check_names(self, given: GivenGoal) -> None:
        """Refuse a goal that names a body which the scenario lacks, or that looks at its own agent."""
        for setting, name in given.settings.named_bodies.items():
            if name not in self._starts and name not in self._objects:
                advice = suggestion(name, [*self._starts, *self._objects], "names")
                raise ScenarioError(
                    f"no agent or object is named {format_value(name)}; {advice}", (*given.key, setting)
                )
        if given.settings.look_at == given.name:
            message = f"{given.name} cannot look at itself; name another agent, or an object"
            raise ScenarioError(message, (*given.key, "look_at"))

    def _check_offset(self, given: GivenGoal, offset: Goal) -> None:
        """Refuse a fixed place that is nearer to its own leader than the agent may ever come."""
        leader = given.settings.relative_to
        if offset.is_tracked or leader is None or leader == given.name:
            return
        limit = max(self._scenario.coupling.min_distance, self._radii.get(given.name, 0.0) + self._radii[leader])
        distance = float(norm(offset.initial_state[POSITION]))
        if distance < limit:
            follower = given.name or "an agent"  # a slot has no name
            message = f"this place is {distance:.4g} m from {leader}, and {follower} must keep {limit:.4g} m from it"
            raise ScenarioError(f"{message}; move it further out", (*given.key, "position"))

    @functools.cached_property
    def _plane_height(self) -> float | None:
        """The z of a planar fleet, in m, or None if the fleet is not planar.

        It is that of the first start, or of the first fixed goal, which counts first on an external plant.
        """
        scenario = self._scenario
        if not scenario.vehicle.planar:
            return None
        starts = [start.position for start in self._starts.values() if start]
        starts += [body.start.position for body in scenario.objects if body.start]
        goals = [agent.goal.position for agent in scenario.agents if agent.goal.relative_to is None]
        for position in goals + starts if scenario.plant.model == "external" else starts + goals:
            if position:
                return position[2]

        for number, agent in enumerate(scenario.agents):
            if agent.goal.trajectory is not None and agent.goal.relative_to is None:
                given = GivenGoal(agent.name, agent.goal, ("agents", number, "goal"))
                return float(self._course(given, 0.0, height=None).initial_state[POSITION][2])
        return 0.0


def scheduled_goals(scenario: Scenario) -> GoalSchedule:
    """Return a scenario's goals, for deriving its settings. Orbits are given as the poses at which they begin."""
    return GoalBuilder(scenario).schedule()


def first_goal_states(scenario: Scenario) -> Array:
    """Return the state of each agent's first goal at time 0, (N, 13). A tracked goal's is at rest.

    Their attitudes are those from which `max_relative_angle` is measured.
    """
    states = np.array([state_of(agent.goal, scenario.world, scenario.vehicle.planar) for agent in scenario.agents])
    if not any(agent.goal.is_tracked or agent.goal.named_bodies for agent in scenario.agents):
        return states

    goals = {agent.name: goal for agent, goal in zip(scenario.agents, scheduled_goals(scenario).first, strict=True)}
    first_states = FirstStates(goals, scenario.vehicle.planar)
    for state, (name, goal) in zip(states, goals.items(), strict=True):
        if goal.is_tracked or goal.look_body:
            state[POSE] = first_states.of(name)[POSE]
    return states
