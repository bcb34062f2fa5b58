"""The course of an agent: its reference, as far as that can be flown, and bent round whatever it would run into."""

import dataclasses
import math

import numpy as np

from budget_dmpc_ros.geometry.state import POSITION, VELOCITY
from budget_dmpc_ros.geometry.vectors import Array, norm
from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.proposers.avoidance import ObstacleForecast
from budget_dmpc_ros.planning.proposers.context import GuidanceContext
from budget_dmpc_ros.planning.proposers.following.braking import with_braking
from budget_dmpc_ros.planning.proposers.following.errors import TIME_STEP
from budget_dmpc_ros.planning.proposers.following.fleet_survey import FleetSurvey
from budget_dmpc_ros.planning.proposers.following.hazards import Body, Hazard, KeepOuts
from budget_dmpc_ros.planning.proposers.following.sidesteps import SidestepPlanner, combined_offsets, ramp_time
from budget_dmpc_ros.planning.proposers.following.smoothing import SmoothedGoal, smoothing_width
from budget_dmpc_ros.planning.proposers.nearby_agents import SEPARATION_EDGE, NearbyAgents

MAX_SURVEY_CHORDS = 96
MAX_SURVEY_HORIZONS = 8  # the furthest that a survey looks ahead
MIN_SURVEY_PERIOD = 4  # samples
CLEARANCE = 0.07  # separations that a sidestep keeps from a keep-out or an obstacle, beyond its limit
REJOIN_SURVEYS = 4  # how far ahead a free point of the course is sought, in lengths of a survey


class Course:
    """One agent's moving reference with the sidesteps that keep it clear. Times are seconds from the start of the run.

    Attributes:
        lookahead: The seconds that a survey covers: a plan, and a sidestep by a whole separation.
        survey_period: The samples between two surveys.
    """

    def __init__(self, context: GuidanceContext) -> None:
        separation = context.coupling.separation.distance
        samples = context.horizon + math.ceil(ramp_time(separation, context.thrust) / context.sample_time)
        samples = min(samples, MAX_SURVEY_HORIZONS * context.horizon)
        stride = math.ceil(samples / MAX_SURVEY_CHORDS)
        self._survey_offsets = context.sample_time * np.arange(0.0, samples + stride, stride)
        self.lookahead = float(self._survey_offsets[-1])
        self.survey_period = max(stride, MIN_SURVEY_PERIOD)

        self._context = context
        self._space = dataclasses.replace(context.space, between_samples=True)
        self._clearance = CLEARANCE * separation
        self._planner = SidestepPlanner(context)
        self._braked = context.goal
        self._smoothing_width = 0.0  # s

    @property
    def has_sidesteps(self) -> bool:
        """Whether it leaves the reference anywhere."""
        return bool(self._planner.sidesteps)

    def set_goal(self, goal: Goal, now: float) -> None:
        """Take the goal as it is known in the present sample."""
        self._braked = with_braking(self._context, goal, now, self.lookahead)

    def forget(self) -> None:
        """Drop what the surveys have found, because the goal has jumped or has come to rest."""
        self._smoothing_width = 0.0
        self._planner.sidesteps = []

    def reference_states(self, times: Array) -> Array:
        """Return the states without any sidestep or smoothing, (K, 13)."""
        return self._braked.states(times)

    def states(self, times: Array) -> Array:
        """Return the states with the sidesteps, (K, 13)."""
        states = self._reference.states(times).copy()
        if self.has_sidesteps:
            both_times = np.concatenate([times, times + TIME_STEP])
            offsets, later = combined_offsets(self._planner.sidesteps, both_times).reshape(2, -1, 3)
            states[:, POSITION] += offsets
            states[:, VELOCITY] += (later - offsets) / TIME_STEP
        return states

    def survey(self, now: float, nearby: NearbyAgents, obstacles: ObstacleForecast | None, fleet: FleetSurvey) -> None:
        """Look ahead along the reference, and plan the sidesteps anew.

        Args:
            now: The time of the present sample.
            nearby: Where the other agents' plans end.
            obstacles: The objects, and the vehicles of agents that are written off.
            fleet: The other agents' goals. A follower's is no hazard, since a sidestep would take it along. A leader
                does not step aside in return. One that holds this agent's place counts even before it is there.
        """
        context = self._context
        start = now - 0.5 * self._smoothing_width  # a corner that is past may still be being rounded
        end = now + context.horizon * context.sample_time
        self._smoothing_width = smoothing_width(self._braked, start, end, self._survey_offsets[1], context.thrust)

        times = now + self._survey_offsets
        hazards: list[Hazard] = []
        for agent, goal in fleet.others.items():
            body = self._agent_hazard(agent, goal, times, nearby, is_leader=agent in fleet.leaders)
            is_near_its_reference = norm(body.path - nearby.ends[agent]).min() <= body.radius
            if is_near_its_reference or agent in fleet.holders:
                hazards.append(body)
        if obstacles:
            hazards += self._obstacle_hazards(obstacles)
        if self._space.keep_outs:
            hazards.append(KeepOuts(self._space, self._clearance))
        self._planner.survey(times, self._reference.states(times)[:, POSITION], hazards)

    def first_free_state(self, time: float) -> Array | None:
        """Return the first state from `time` on that is outside every keep-out, or None if there is none soon."""
        for stretch in (1, REJOIN_SURVEYS):
            states = self.states(time + stretch * self._survey_offsets)
            points = states[:, None, POSITION]
            is_free = self._space.clearance(np.concatenate([points, points], axis=1)) >= 0
            if is_free.any():
                return states[is_free.argmax()]
        return None

    @property
    def _reference(self) -> Goal:
        """The goal, as far as the vehicle has the thrust for it."""
        return SmoothedGoal(self._braked, self._smoothing_width) if self._smoothing_width else self._braked

    def _agent_hazard(self, agent: int, goal: Goal, times: Array, nearby: NearbyAgents, *, is_leader: bool) -> Body:
        """Return another agent's reference as a hazard."""
        context = self._context
        path = goal.states(times)[:, POSITION]
        radius = nearby.least_distance(agent)
        gives_way = not is_leader and bool(np.ptp(path, axis=0).max() > context.arrival.position)
        clearance = max(nearby.preferred_clearances[SEPARATION_EDGE], self._clearance)
        tie_break = 1.0 if agent > context.agent else -1.0
        return Body(context.coupling.names[agent], path, radius, clearance, gives_way, tie_break)

    def _obstacle_hazards(self, obstacles: ObstacleForecast) -> list[Hazard]:
        """Return the obstacles as hazards. Beyond its forecast, each keeps its last velocity."""
        stages = self._survey_offsets / self._context.sample_time
        known_stages = np.minimum(np.rint(stages).astype(int), obstacles.paths.shape[1] - 1)
        last_moves = obstacles.paths[:, -1:] - obstacles.paths[:, -2:-1]
        paths = obstacles.paths[:, known_stages] + (stages - known_stages)[:, None] * last_moves
        bodies = zip(obstacles.names, paths, obstacles.radii[:, -1].tolist(), strict=True)
        return [Body(name, path, radius, self._clearance) for name, path, radius in bodies]
