"""Guidance for plans that may end anywhere: where the end is led, and how much clearance it keeps.

The end of a plan advances by one step length a sample, so it is steered like a point, round the ends of the others'
plans. Agents keep a clearance between them. One that is held up reduces its own, and the others then make way.
"""

import math
from collections.abc import Sequence

import numpy as np

from budget_dmpc_ros.certificate.membership.distance import NeighbourTable
from budget_dmpc_ros.certificate.neighbour_shifts import NeighbourShifts
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION, max_pose_errors, pose_error
from budget_dmpc_ros.geometry.vectors import Array, Point
from budget_dmpc_ros.model.constraints.pairwise.base import DistanceEdge
from budget_dmpc_ros.planning.goals.base import Goal
from budget_dmpc_ros.planning.proposers.avoidance import ObstacleAvoidance, ObstacleForecast
from budget_dmpc_ros.planning.proposers.context import GuidanceContext, GuidanceTarget
from budget_dmpc_ros.planning.proposers.deadlock import PRESSING_HALVINGS
from budget_dmpc_ros.planning.proposers.guidance import MAX_TURN, SETTLED, Guidance
from budget_dmpc_ros.planning.proposers.look_pacing import LookPacer
from budget_dmpc_ros.planning.proposers.nearby_agents import CLEARANCE_GROWTH, SEPARATION_EDGE, NearbyAgents
from budget_dmpc_ros.planning.proposers.pacing import LEAD, NeighbourPace
from budget_dmpc_ros.planning.proposers.passing import HeadingSelector, Sphere
from budget_dmpc_ros.planning.proposers.recovery import escape_direction
from budget_dmpc_ros.planning.proposers.steering_styles import SteeringStyle
from budget_dmpc_ros.planning.routes.group_planner import FleetPositions
from budget_dmpc_ros.planning.routes.path_follower import PathFollower, SteeringTarget

PREFERRED_CLEARANCE = 2.0  # step lengths of reserve that an unhurried agent keeps
MAX_SEPARATION_SHARE = 0.6  # that is at most this share of the separation,
MAX_BAND_SHARE = 0.25  # and this share of the band between the least and the greatest distance
REPULSION_LEADS = 2.0  # leads by which a target moves away from a neighbour that leaves no reserve at all
NEAR_GOAL = 0.7  # separations from its own goal within which another agent is not gone round by one that presses
# The samples without progress after which an agent asks for routes.
STALL_IN_NARROW_PLACE = 12
STALL_IN_THE_OPEN = 50
MAX_REBASES = 20  # changes of route in one manoeuvre after which progress is measured anew
MAX_ROUTE_POINTS = 24  # that a status shows
ESCAPE_GAIN = 2.0  # times the breach of a constraint by which a plan is pulled out of it, beyond one step length
JUMP = 0.25  # separations; a goal that changes by more, or by more than a step length, begins a new manoeuvre
AT_TARGET = 1e-3  # step lengths from a target within which there is no heading to choose


class SteeringGuidance(Guidance):
    """Guidance that sets the MPC's reference a little ahead of the plan's end, round other agents and obstacles.

    Attributes:
        path_follower: Gives the next point on the route round the keep-outs.
        nearby: The other agents, and the clearance to keep from each.
    """

    def __init__(self, context: GuidanceContext, style: SteeringStyle) -> None:
        super().__init__(context)
        self._style = style
        self._pacing = style.pacing(context)
        self._look_pacer = LookPacer(context)
        self._heading_selector = HeadingSelector(context, style.sight, style.bias, style.tangent_margin)
        self.path_follower = PathFollower(context.atlas, context.agent)
        self.nearby = NearbyAgents(context, _preferred_clearances(context, style))

        self._seen_route_changes = 0
        self._rebases = 0
        self._ends_when_stuck: dict[int, Point] | None = None
        self._written_off: Sequence[int] = ()
        self._neighbours: list[int] = []
        self._is_away_from_goal = False
        self._last_end: Point | None = None  # of the plan, when progress was last noted
        self._goal_position: Point = self.goal_state[POSITION].tolist()
        self.path_follower.set_goal(self.goal_state[POSITION])

    def set_goals(self, goal: Goal, fleet_goals: Array) -> None:
        is_jump = self.is_jump(goal)
        super().set_goals(goal, fleet_goals)
        self.nearby.set_goals(fleet_goals)
        if is_jump:
            self.path_follower.set_goal(self.goal_state[POSITION])
        self._head_for_goal_state()

    def is_jump(self, goal: Goal) -> bool:
        """A goal that changes by a little keeps its routes and its patience, unless the agent has given it up."""
        if goal == self.goal:
            return False
        if goal.looks != self.goal.looks or (self.deadlock.has_given_up and not goal.is_tracked):
            return True

        change = self._coupling_distance(*pose_error(goal.states(self._now), self.goal.states(self._now)))
        if goal.looks:
            change = max(change, math.dist(goal.look_points(self._now), self.goal.look_points(self._now)))
        return change > min(self.context.step_length, JUMP * self.context.coupling.separation.distance)

    def restart(self) -> None:
        super().restart()
        self.set_passing_side(0.0)
        self._pacing.restart()
        self._look_pacer.restart()
        self._rebases = 0

    def set_passing_side(self, roll: float) -> None:
        self._heading_selector.prefer(roll)

    @property
    def preferred_clearance(self) -> float:
        """The metres that an unhurried agent keeps beyond the separation."""
        return self.nearby.preferred_clearances[SEPARATION_EDGE]

    @property
    def is_goal_unreachable(self) -> bool:
        return self.path_follower.is_goal_unreachable

    @property
    def is_stalled(self) -> bool:
        """Whether the agent has made no progress for a while, and routes for it and those round it might help."""
        context = self.context
        is_narrow = context.space.keep_outs or (context.planar and context.space.box)
        if self.deadlock.idle_samples < (STALL_IN_NARROW_PLACE if is_narrow else STALL_IN_THE_OPEN):
            return False
        is_goal_covered = self.avoidance is not None and self.avoidance.blocker is not None
        if self.path_follower.is_goal_unreachable or is_goal_covered:
            return False
        return self._is_away_from_goal and not self.path_follower.has_schedule

    def fleet_snapshot(self, end: Array) -> FleetPositions:
        """Return the fleet's ends, goals and fixed obstacles as this agent knows them, given its own plan's `end`."""
        ends = self.nearby.ends_array()
        ends[self.context.agent] = end[POSITION]
        obstacles = self.avoidance.stationary_spheres() if self.avoidance else np.empty((0, 4))
        return FleetPositions(ends, self.nearby.goals[:, POSITION], obstacles)

    def route(self) -> Array:
        points = self.path_follower.route
        if len(points) <= MAX_ROUTE_POINTS:
            return points
        return points[np.linspace(0, len(points) - 1, MAX_ROUTE_POINTS).astype(int)]

    def note_progress(self, end: Array) -> None:
        """Record the plan's last state. Waiting for its turn on a shared route does not count against an agent."""
        self._last_end = end.tolist()[POSITION]
        distance = math.dist(self._last_end, self._goal_position)
        self._is_away_from_goal = distance > self.context.arrival.position
        if self._look_pacer.counts_towards_deadlock(self._last_end) and not self.path_follower.has_schedule:
            super().note_progress(end)

    def observe_fleet(self, neighbour_table: NeighbourTable) -> None:
        self.nearby.observe_fleet(neighbour_table)

    def observe_neighbours(
        self, neighbour_shifts: NeighbourShifts, obstacles: ObstacleForecast | None, written_off: Sequence[int]
    ) -> None:
        self._written_off = written_off
        self._neighbours = neighbour_shifts.neighbours.tolist()
        self.nearby.observe_neighbours(neighbour_shifts.neighbours, neighbour_shifts.others, written_off)

        self.avoidance = None
        if obstacles:
            goal = self.goal_state[POSITION]
            distance_to_goal = math.dist(goal, neighbour_shifts.shift.states[-1, POSITION])
            self.avoidance = ObstacleAvoidance(
                self.context,
                obstacles,
                goal,
                preferred_clearance=self.preferred_clearance,
                en_route_clearance=CLEARANCE_GROWTH * distance_to_goal,
            )

    def choose_target(self, shift: Array) -> GuidanceTarget:
        end = shift[-1]
        errors = max_pose_errors(shift, self.goal_state)
        self._pacing.update(shift, errors[0], self.nearby, self.replan_period)
        target, clearances = self.lead_target(end)

        lead = math.dist(target.tolist()[POSITION], end.tolist()[POSITION])
        distance, angle = self._pacing.errors_to_remove(errors, lead, end, self.goal_state)
        translates = distance > SETTLED * self.context.arrival.position
        turns = angle > SETTLED * self.context.arrival.attitude
        if translates and self.goal.looks:
            points = self.goal.look_points(self._stage_times(len(shift)))
            target = self._look_pacer.stage_targets(shift, target, points, self.replan_period)
        elif translates:
            target = self._pacing.stage_targets(shift, target)
        return GuidanceTarget(target, self._coupling_distance(distance, angle), clearances, (translates, turns))

    def recovery_target(self, neighbour_shifts: NeighbourShifts, usual: GuidanceTarget) -> GuidanceTarget:
        """Return a target that pulls every stage out of the broken constraints, and keeps no clearance."""
        context = self.context
        shift = neighbour_shifts.shift.states
        direction = escape_direction(neighbour_shifts, context.coupling, context.space)
        edge_breach = -neighbour_shifts.reserve.min(initial=0.0)
        keep_out_breach = -float(context.space.clearance(shift[:, POSITION]))
        breach = max(edge_breach, keep_out_breach)
        lead = min(LEAD * context.step_length, ESCAPE_GAIN * breach + context.step_length)

        target = usual.target
        if direction.any():
            target = np.broadcast_to(target, shift.shape).copy()
            target[:, POSITION] = shift[:, POSITION] + lead * direction
        return GuidanceTarget(target, remaining=math.inf)

    def lead_target(self, end: Array) -> tuple[Array, Array | None]:
        """Return the state to pull the plan's `end` towards, (13,), and the clearances to keep, (Q, n) or None."""
        nearby = self.nearby
        position = end.tolist()[POSITION]
        waypoint = self.path_follower.steering_target(end[POSITION])
        # Agents that share scheduled routes are kept apart by those.
        route_members = self.path_follower.members.tolist() if waypoint.is_scheduled else []

        nearby.distance_to_goal = math.dist(self._goal_position, position)
        nearby.clearance_share = 0.5**self.deadlock.halvings
        nearby.separation_shares = dict.fromkeys(route_members, self._style.route_clearance_share)
        nearby.separation_shares |= dict.fromkeys(self._agents_without_clearance(), 0.0)

        pull = self._pull_towards(waypoint, position, route_members)
        push = nearby.repulsion(position, ignored=route_members)
        push_length = self._repulsion_length() if any(push) else 0.0
        x = position[0] + pull[0] + push_length * push[0]
        y = position[1] + pull[1] + push_length * push[1]
        z = position[2] + pull[2] + push_length * push[2]
        attitude = self._turn_towards_goal(end[ATTITUDE], min(LEAD * self.context.step_angle, MAX_TURN)).tolist()
        target = np.array([x, y, z, 0.0, 0.0, 0.0, *attitude, 0.0, 0.0, 0.0])
        return target, self._clearances()

    def _head_for_goal_state(self) -> None:
        """Take the position of `goal_state` as the goal's. Its move keeps the route, and counts as no progress."""
        position = self.goal_state[POSITION].tolist()
        if position == self._goal_position:
            return
        if self._last_end and self.path_follower.remaining_length is None:
            self.deadlock.discount(math.dist(self._last_end, position) - math.dist(self._last_end, self._goal_position))
        self._goal_position = position
        self.path_follower.move_goal(self.goal_state[POSITION])

    def _agents_without_clearance(self) -> Sequence[int]:
        """Return the agents from which this one keeps no more than the separation."""
        return self._written_off

    def _clearances(self) -> Array | None:
        """Return the reserve to keep on each edge to each neighbour, (Q, n), or None if there is no neighbour."""
        if not self._neighbours:
            return None

        nearby = self.nearby
        ends = nearby.neighbour_ends
        clearances = []
        for edge in range(len(nearby.preferred_clearances)):
            clearances.append([nearby.clearance(agent, ends.get(agent), edge) for agent in self._neighbours])
        return np.array(clearances)

    def _pull_towards(self, waypoint: SteeringTarget, position: Point, route_members: list[int]) -> Point:
        """Return the displacement from `position` towards the `waypoint`, past all but the `route_members`."""
        if not waypoint.is_scheduled and (self._is_at_blocker(position) or self._is_waiting_for_change()):
            return 0.0, 0.0, 0.0

        point = waypoint.point.tolist()
        x = point[0] - position[0]
        y = point[1] - position[1]
        z = point[2] - position[2]
        distance = math.hypot(x, y, z)
        has_heading = distance > AT_TARGET * self.context.step_length
        if self._is_making_way(waypoint) or not has_heading:
            return x, y, z

        ahead = (x / distance, y / distance, z / distance)
        axis_distance = waypoint.distance_to_stop * max(map(abs, ahead))
        lead, pace = self._pacing.lead(
            axis_distance, waypoint.distance_to_stop, hurried=waypoint.is_scheduled, pressing=self.deadlock.halvings > 0
        )

        spheres = self._agent_spheres(position, route_members, self._heading_selector.lookahead(distance), pace)
        if self.avoidance:
            spheres += self.avoidance.swept_spheres(position)
        if self.goal.looks and not self.deadlock.halvings:
            spheres.append(self._look_pacer.berth(position, self._goal_position, self.goal.look_points(self._now)))
        heading = self._heading_selector.steer(position, ahead, distance, spheres)
        length = min(distance, lead)
        return length * heading[0], length * heading[1], length * heading[2]

    def _agent_spheres(
        self, position: Point, route_members: list[int], lookahead: float, pace: NeighbourPace
    ) -> list[Sphere]:
        """Return a moving sphere for each other agent's end that may come within `lookahead` metres of `position`."""
        nearby = self.nearby
        separation = self.context.coupling.separation
        is_pressing = self.deadlock.halvings >= PRESSING_HALVINGS
        min_distance_to_goal = NEAR_GOAL * separation.distance if is_pressing else 0.0
        travel = lookahead * (1 + pace.speed_ratio)
        reach = travel + separation.largest_limit + separation.margin + self.preferred_clearance

        own_x, own_y, own_z = position
        spheres: list[Sphere] = []
        for agent, end in nearby.ends.items():
            if math.dist(end, position) >= reach or agent in route_members:
                continue
            goal = nearby.goal_position(agent)
            distance_to_goal = math.dist(end, goal)
            if distance_to_goal >= min_distance_to_goal:
                x, y, z = end
                radius = nearby.least_distance(agent) + nearby.clearance(agent, end)
                gain = pace.speed_ratio / max(distance_to_goal, pace.slowing_distance)
                velocity = (gain * (goal[0] - x), gain * (goal[1] - y), gain * (goal[2] - z))
                spheres.append((x - own_x, y - own_y, z - own_z, radius, *velocity))
        return spheres

    def _is_at_blocker(self, position: Point) -> bool:
        """Whether the plan's end has come within a step length of an obstacle that covers the goal."""
        avoidance = self.avoidance
        if avoidance is None or avoidance.blocker is None:
            return False
        return bool(avoidance.gaps(position)[avoidance.blocker] < self.context.step_length)

    def _is_making_way(self, waypoint: SteeringTarget) -> bool:
        """Whether the agent has only stepped aside from its goal for another, and so heads straight back."""
        if not self.deadlock.has_reached_goal or self.deadlock.halvings or waypoint.is_scheduled:
            return False
        separation = self.context.coupling.separation.distance
        return waypoint.distance_to_stop < min(LEAD * self.context.step_length, separation) + separation

    def _is_waiting_for_change(self) -> bool:
        """Whether the agent is stuck, and saves its fuel. It tries again once another has moved by a separation."""
        if not self.deadlock.has_given_up:
            self._ends_when_stuck = None
            return False

        ends = self.nearby.ends
        separation = self.context.coupling.separation.distance
        if self._ends_when_stuck is None:
            self._ends_when_stuck = ends.copy()
        elif any(math.dist(ends.get(agent, end), end) > separation for agent, end in self._ends_when_stuck.items()):
            self.deadlock.try_again()
        return self.deadlock.has_given_up

    def _repulsion_length(self) -> float:
        """Return the metres by which the target moves away from a neighbour that leaves no reserve at all."""
        separation = self.context.coupling.separation.distance
        length = REPULSION_LEADS * min(LEAD * self.context.step_length, separation)
        if self.deadlock.has_reached_goal:
            # It fades between 0.75 and 1.25 separations from the goal, or an agent that makes way could be driven far.
            fade = 2.5 - 2 * self.nearby.distance_to_goal / separation
            length *= min(max(fade, 0.0), 1.0)
        return length

    def _remaining_length(self, distance: float) -> float:
        """Return the length of the route that is left. If the route has changed, measure progress from there."""
        follower = self.path_follower
        remaining = distance if follower.remaining_length is None else follower.remaining_length
        if self._seen_route_changes != follower.route_changes and self._rebases < MAX_REBASES:
            self._seen_route_changes = follower.route_changes
            self._rebases += 1
            head_start = self.context.step_length if self._rebases == 1 else 0.0  # the first route counts as progress
            self.deadlock.rebase(remaining + head_start)
        return remaining


def _preferred_clearances(context: GuidanceContext, style: SteeringStyle) -> list[float]:
    """Return the reserve that an unhurried agent keeps on each edge, in that edge's units."""
    coupling = context.coupling
    least_distance = coupling.separation.distance
    ranges = [edge.distance for edge in coupling.edges if isinstance(edge, DistanceEdge) and edge.sign > 0]
    greatest_distance = min(ranges, default=math.inf)
    metres = min(
        PREFERRED_CLEARANCE * context.step_length,
        MAX_SEPARATION_SHARE * least_distance,
        MAX_BAND_SHARE * (greatest_distance - least_distance),
    )
    clearances = (metres * coupling.lipschitz).tolist()
    clearances[SEPARATION_EDGE] = min(clearances[SEPARATION_EDGE], style.max_clearance * least_distance)
    return clearances
