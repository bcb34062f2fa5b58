"""Guidance for plans that may end anywhere: where the end is led, and how much room it keeps.

The end of a plan advances by one budget a sample, so it is steered like a point, round the ends of the others' plans.
Agents keep room between them, and make way for one that has lost patience and taken it.
"""

import math
from collections.abc import Sequence

import numpy as np

from budget_dmpc_ros.certificate.membership.distance import NeighbourTable
from budget_dmpc_ros.certificate.neighbour_shifts import NeighbourShifts
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION
from budget_dmpc_ros.geometry.vectors import Array, Point
from budget_dmpc_ros.model.constraints.pairwise.base import DistanceEdge
from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.proposers.avoidance import ObstacleAvoidance, ObstacleForecast
from budget_dmpc_ros.planning.proposers.context import GuidanceContext, GuidanceTarget
from budget_dmpc_ros.planning.proposers.deadlock import PRESSING
from budget_dmpc_ros.planning.proposers.guidance import MAX_TURN, SETTLED, Guidance
from budget_dmpc_ros.planning.proposers.nearby_agents import CLEARANCE_GROWTH, NearbyAgents
from budget_dmpc_ros.planning.proposers.pacing import LEAD, NeighbourPace
from budget_dmpc_ros.planning.proposers.passing import HeadingSelector, Sphere
from budget_dmpc_ros.planning.proposers.recovery import escape_direction
from budget_dmpc_ros.planning.proposers.steering_styles import SteeringStyle
from budget_dmpc_ros.planning.routes.group_planner import FleetPositions
from budget_dmpc_ros.planning.routes.path_follower import PathFollower, SteeringTarget

ROOM = 2.0  # budgets of reserve that an unhurried agent keeps
BACKING = 2.0  # leads by which it would aim away from a neighbour with no reserve at all
MOST_ROOM = (0.6, 0.25)  # shares of the separation, and of the band between separation and range
NEAR_GOAL = 0.7  # separations from its goal within which a pressing agent no longer goes round another
STALL = (12, 50)  # samples without progress after which it asks for routes: in a narrow place, and in the open
MOST_REBASES = 20
SHOWN = 24  # points of a route
ESCAPE = 2.0  # times the breach of a constraint by which a plan is pulled out of it, beyond one budget
THERE = 1e-3  # budgets from the goal within which there is no way to find


class SteeringGuidance(Guidance):
    """Aims a few budgets ahead of the plan's end, round what is in the way."""

    def __init__(self, briefing: GuidanceContext, style: SteeringStyle) -> None:
        super().__init__(briefing)
        coupling, closest = briefing.coupling, briefing.coupling.separation.distance
        self._style = style
        self._pacing = style.pacing(briefing)
        self._passing = HeadingSelector(briefing, style.sight, style.bias, style.tangent_margin)
        self.path_follower = PathFollower(briefing.atlas, briefing.agent)
        self._routes = self._rebases = 0
        self._stuck_among: dict[int, Point] | None = None
        self._absent: Sequence[int] = ()
        self._neighbours: list[int] = []
        self._away = False
        ranges = [edge.distance for edge in coupling.edges if isinstance(edge, DistanceEdge) and edge.sign > 0]
        furthest = min(ranges, default=math.inf)
        wanted = min(ROOM * briefing.step_length, MOST_ROOM[0] * closest, MOST_ROOM[1] * (furthest - closest))
        reserves = (wanted * coupling.lipschitz).tolist()
        reserves[0] = min(reserves[0], style.most_room * closest)  # the first edge is separation
        self.nearby = NearbyAgents(briefing, reserves)
        self.set_goals(briefing.goal, briefing.goals)

    def set_goals(self, goal: Goal, fleet: Array) -> None:
        super().set_goals(goal, fleet)
        self.nearby.retarget(fleet)
        self._home = self.goal_state[POSITION].tolist()
        self.path_follower.set_goal(self.goal_state[POSITION])

    def restart(self) -> None:
        super().restart()
        self.set_passing_side(0.0)
        self._pacing.restart()
        self._rebases = 0

    def set_passing_side(self, roll: float) -> None:
        self._passing.prefer(roll)

    @property
    def preferred_clearance(self) -> float:
        """What an unhurried agent keeps beyond the separation."""
        return self.nearby.preferred_clearances[0]

    @property
    def is_goal_unreachable(self) -> bool:
        return self.path_follower.is_goal_unreachable

    @property
    def is_stalled(self) -> bool:
        """Whether routes for it and those round it might help."""
        briefing, wayfinder = self.context, self.path_follower
        if self.deadlock.idle_samples < STALL[0]:
            return False
        narrow = briefing.space.keep_outs or (briefing.planar and briefing.space.box)
        blocked = wayfinder.is_goal_unreachable or (self.avoidance and self.avoidance.blocker is not None)
        return (
            self.deadlock.idle_samples >= STALL[not narrow] and self._away and not (wayfinder.has_schedule or blocked)
        )

    def fleet_snapshot(self, end: Array) -> FleetPositions:
        """The fleet as this agent, whose plan has that `end`, sees it."""
        ends = self.nearby.table()
        ends[self.context.agent] = end[POSITION]
        return FleetPositions(
            ends, self.nearby.goals[:, POSITION], self.avoidance.resting() if self.avoidance else np.empty((0, 4))
        )

    def route(self) -> Array:
        points = self.path_follower.route
        return points[np.linspace(0, len(points) - 1, SHOWN).astype(int)] if len(points) > SHOWN else points

    def note_progress(self, end: Array) -> None:
        """Waiting its turn tries no agent's patience."""
        self._away = math.dist(end.tolist()[POSITION], self._home) > self.context.arrival.position
        if not self.path_follower.has_schedule:
            super().note_progress(end)

    def _left(self, distance: float) -> float:
        left = distance if self.path_follower.remaining_length is None else self.path_follower.remaining_length
        if self._routes != self.path_follower.route_changes and self._rebases < MOST_REBASES:
            self._routes, self._rebases = self.path_follower.route_changes, self._rebases + 1
            self.deadlock.rebase(left + self.context.step_length * (self._rebases == 1))
        return left

    def observe_fleet(self, roster: NeighbourTable) -> None:
        self.nearby.see_fleet(roster)

    def observe_neighbours(
        self, situation: NeighbourShifts, threats: ObstacleForecast | None, absent: Sequence[int]
    ) -> None:
        self.avoidance, self._absent, self._neighbours = None, absent, situation.neighbours.tolist()
        self.nearby.see(situation.neighbours, situation.others, absent)
        if threats:
            goal, room = self.goal_state[POSITION], self.preferred_clearance
            en_route = CLEARANCE_GROWTH * math.dist(goal, situation.shift.states[-1, POSITION])
            self.avoidance = ObstacleAvoidance(self.context, threats, goal, room=room, en_route=en_route)

    def choose_target(self, shift: Array) -> GuidanceTarget:
        arrival = self.context.arrival
        end = shift[-1]
        errors = self._errors(shift)
        self._pacing.update(shift, errors[0], self.nearby, self.replan_period)
        target, room = self.lead_target(end)
        pull = math.dist(target.tolist()[POSITION], end.tolist()[POSITION])
        distance, angle = self._pacing.errors(errors, pull, end, self.goal_state)
        translates = distance > SETTLED * arrival.position
        turns = angle > SETTLED * arrival.attitude
        if translates:
            target = self._pacing.targets(shift, target)
        return GuidanceTarget(target, self._combined(distance, angle), room, (translates, turns))

    def recovery_target(self, situation: NeighbourShifts, aim: GuidanceTarget) -> GuidanceTarget:
        """Every stage is pulled the way out, and no room is kept."""
        briefing, shift, target = self.context, situation.shift.states, aim.target
        push = escape_direction(situation, briefing.coupling, briefing.space)
        shortfall = max(-situation.reserve.min(initial=0.0), -float(briefing.space.clearance(shift[:, POSITION])))
        lead = min(LEAD * briefing.step_length, ESCAPE * shortfall + briefing.step_length)
        if push.any():
            target = np.broadcast_to(target, shift.shape).copy()
            target[:, POSITION] = shift[:, POSITION] + lead * push
        return GuidanceTarget(target, remaining=math.inf)

    def lead_target(self, end: Array) -> tuple[Array, Array | None]:
        """The pose to pull the plan's `end` towards, and the reserve to keep on each edge to each neighbour, (Q, n)."""
        crowd, here, way = self.nearby, end.tolist()[POSITION], self.path_follower.steering_target(end[POSITION])
        members = self.path_follower.members.tolist() if way.is_scheduled else []  # the routes keep those apart
        crowd.errand, crowd.share = math.dist(self._home, here), 0.5**self.deadlock.halvings
        crowd.shares = dict.fromkeys(members, self._style.route_room) | dict.fromkeys(self._absent, 0.0)
        (x, y, z), (u, v, w) = self._onward(here, way, members), crowd.push(here, but=members)
        backing = self._backing() if u or v or w else 0.0
        x, y, z = here[0] + x + backing * u, here[1] + y + backing * v, here[2] + z + backing * w
        turned = self._turn(end[ATTITUDE], min(LEAD * self.context.step_angle, MAX_TURN)).tolist()
        target = np.array([x, y, z, 0.0, 0.0, 0.0, *turned, 0.0, 0.0, 0.0])
        if not self._neighbours:
            return target, None
        edges, near = range(len(crowd.preferred_clearances)), crowd.near
        return target, np.array([[crowd.clearance(a, near.get(a), edge) for a in self._neighbours] for edge in edges])

    def _onward(self, here: Point, way: SteeringTarget, members: list[int]) -> Point:
        """The pull along the `way`, past all others but the `members` of its routes."""
        briefing, patience, dodging = self.context, self.deadlock, self.avoidance
        lead, closest = LEAD * briefing.step_length, briefing.coupling.separation.distance
        x, y, z = way.point.tolist()
        x, y, z = x - here[0], y - here[1], z - here[2]
        blocked = dodging and dodging.blocker is not None and dodging.gaps(here)[dodging.blocker] < briefing.step_length
        if not way.is_scheduled and (blocked or self._is_resigned()):
            return 0.0, 0.0, 0.0
        making_way = (
            patience.was_home
            and not (patience.halvings or way.is_scheduled)
            and way.distance_to_stop < min(lead, closest) + closest
        )
        if making_way or not (distance := math.hypot(x, y, z)) > THERE * briefing.step_length:
            return x, y, z
        ahead = x / distance, y / distance, z / distance
        trip = way.distance_to_stop * max(map(abs, ahead))
        lead, pace = self._pacing.lead(
            trip, way.distance_to_stop, hurried=way.is_scheduled, pressing=patience.halvings > 0
        )
        spheres = self._spheres(here, members, self._passing.sight(distance), pace)
        x, y, z = self._passing.steer(here, ahead, distance, spheres + dodging.spheres(here) if dodging else spheres)
        length = min(distance, lead)
        return length * x, length * y, length * z

    def _spheres(self, here: Point, members: list[int], sight: float, pace: NeighbourPace) -> list[Sphere]:
        """The others that may come within `sight` of `here`."""
        crowd, (a, b, c), separation, spheres = self.nearby, here, self.context.coupling.separation, list[Sphere]()
        least = NEAR_GOAL * separation.distance if self.deadlock.halvings >= PRESSING else 0.0
        reach = sight * (1 + pace.most) + separation.largest_limit + separation.margin + crowd.preferred_clearances[0]
        for agent, end in crowd.ends.items():
            if math.dist(end, here) >= reach or agent in members:
                continue
            if (errand := math.dist(end, goal := crowd.goal(agent))) >= least:
                (x, y, z), (u, v, w), share = end, goal, pace.most / max(errand, pace.errand)
                radius = crowd.distance(agent) + crowd.clearance(agent, end)
                spheres.append((x - a, y - b, z - c, radius, share * (u - x), share * (v - y), share * (w - z)))
        return spheres

    def _is_resigned(self) -> bool:
        """One that is stuck spends nothing more, until another has moved by a good deal."""
        if not self.deadlock.has_given_up:
            self._stuck_among = None
            return False
        ends, much = self.nearby.ends, self.context.coupling.separation.distance
        if self._stuck_among is None:
            self._stuck_among = ends.copy()
        elif any(math.dist(ends.get(agent, end), end) > much for agent, end in self._stuck_among.items()):
            self.deadlock.try_again()
        return self.deadlock.has_given_up

    def _backing(self) -> float:
        """How far it aims away from a neighbour that leaves it no reserve at all."""
        closest = self.context.coupling.separation.distance
        backing = BACKING * min(LEAD * self.context.step_length, closest)
        if self.deadlock.was_home:  # it makes way by about one separation at most, or it could be driven far
            backing *= min(max(2.5 - 2 * self.nearby.errand / closest, 0.0), 1.0)
        return backing
