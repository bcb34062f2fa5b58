"""Guidance for plans that may end anywhere: where the end is led, and how much room it keeps.

The end of a plan advances by one budget a sample, so it is steered like a point, round the ends of the others' plans.
Agents keep room between them, and make way for one that has lost patience and taken it. The room here is wide, since a
ball's budget comes from the reserve.
"""

import math
from collections.abc import Sequence

import numpy as np

from budget_dmpc_ros.certificate.induction import Situation
from budget_dmpc_ros.geometry.state import ATTITUDE, POSITION, at_rest
from budget_dmpc_ros.geometry.vectors import TINY, Array, Indices, norm
from budget_dmpc_ros.guidance.briefing import Aim, Briefing
from budget_dmpc_ros.guidance.direct import MOST_TURN, SETTLED, Guidance
from budget_dmpc_ros.guidance.dodging import Dodging, Threats
from budget_dmpc_ros.guidance.passing import Passing, Spheres
from budget_dmpc_ros.guidance.patience import PRESSING
from budget_dmpc_ros.guidance.recovery import escape_direction
from budget_dmpc_ros.model.edges.base import DistanceEdge
from budget_dmpc_ros.model.edges.separation import Separation
from budget_dmpc_ros.routing.dispatcher import Survey
from budget_dmpc_ros.routing.wayfinder import Way, Wayfinder

LEAD = 4.0  # budgets between the end of the plan and its aim
ROOM = 2.0  # budgets of reserve that an unhurried agent keeps
CROWDED = 0.8  # share of the room below which an agent backs away
BACKING = 2.0  # leads by which it would aim away from a neighbour with no reserve at all
MOST_ROOM = (0.6, 0.25)  # shares of the separation, and of the band between separation and range
AT_GOALS = (0.8, 0.5)  # shares of the reserve at the goals that is kept there, on a distance and on other edges
ROOM_GROWTH = 0.3  # more room for each metre by which either of a pair is off its goal
NEAR_GOAL = 0.7  # separations from its goal within which a pressing agent no longer goes round another
STALL = (12, 50)  # samples without progress after which it asks for routes: in a narrow place, and in the open
MOST_REBASES = 20
SHOWN = 24  # points of a route
ESCAPE = 2.0  # times the breach of a constraint by which a plan is pulled out of it, beyond one budget
THERE = 1e-3  # budgets from the goal within which there is no way to find


class Steering(Guidance):
    """Aims a few budgets ahead of the plan's end, round what is in the way."""

    sight = 12.0  # budgets ahead at which obstacles count
    given_room = 0.3  # the share of the room that is kept on a given route
    bias, clear = math.inf, 0.2  # see `Passing`; on a tangent, two can lock side by side with little budget

    def __init__(self, briefing: Briefing) -> None:
        super().__init__(briefing)
        coupling, closest = briefing.coupling, briefing.coupling.separation.distance
        self._passing, self.wayfinder = (
            Passing(briefing, self.sight, self.bias, self.clear),
            Wayfinder(briefing.atlas, briefing.agent),
        )
        self._routes = self._rebases = 0
        self._stuck_among: Array | None = None
        self._ends = np.full((len(briefing.goals), 3), np.nan)
        self._absent: list[int] = []
        self._away = False
        self._distance_edges = [(n, edge) for n, edge in enumerate(coupling.edges) if isinstance(edge, DistanceEdge)]
        self._on_distance = np.array([[isinstance(edge, DistanceEdge)] for edge in coupling.edges])
        self._growth = np.where(self._on_distance, ROOM_GROWTH, 0.0)
        furthest = min((edge.distance for _, edge in self._distance_edges if edge.side > 0), default=math.inf)
        wanted = min(ROOM * briefing.stride, MOST_ROOM[0] * closest, MOST_ROOM[1] * (furthest - closest))
        self._wanted = wanted * coupling.lipschitz[:, None]
        self.retarget(briefing.goals)

    def retarget(self, goals: Array) -> None:
        super().retarget(goals)
        agent, everyone = self.briefing.agent, np.arange(len(goals))
        at_goals = [
            -edge.margin - edge.at(self.goal[None, None], goals[:, None], agent, everyone)[:, 0]
            for edge in self.briefing.coupling.edges
        ]
        self._goals = goals[:, POSITION]
        self.wayfinder.retarget(self._goals[agent])
        self._room_at_goals = np.maximum(at_goals, 1e-12) * np.where(self._on_distance, *AT_GOALS)

    def restart(self) -> None:
        super().restart()
        self.try_side(0.0)
        self._rebases = 0

    def try_side(self, roll: float) -> None:
        self._passing.prefer(roll)

    @property
    def room(self) -> float:
        """What an unhurried agent keeps beyond the separation."""
        return float(self._wanted[0, 0])

    @property
    def lost(self) -> bool:
        return self.wayfinder.lost

    @property
    def stalled(self) -> bool:
        """Whether routes for it and those round it might help."""
        briefing, wayfinder = self.briefing, self.wayfinder
        narrow = briefing.space.keep_outs or (briefing.planar and briefing.space.box)
        blocked = wayfinder.lost or (self.dodging and self.dodging.blocker is not None)
        return self.patience.idle >= STALL[not narrow] and self._away and not (wayfinder.busy or blocked)

    def survey(self, end: Array) -> Survey:
        """The fleet as this agent, whose plan has that `end`, sees it."""
        ends = self._ends.copy()
        ends[self.briefing.agent] = end[POSITION]
        return Survey(ends, self._goals, self.dodging.resting() if self.dodging else np.empty((0, 4)))

    def route(self) -> Array:
        points = self.wayfinder.route
        return points[np.linspace(0, len(points) - 1, SHOWN).astype(int)] if len(points) > SHOWN else points

    def note_progress(self, end: Array) -> None:
        """Waiting its turn tries no agent's patience."""
        self._away = (
            math.dist(end[POSITION].tolist(), self._goals[self.briefing.agent].tolist())
            > self.briefing.arrival.position
        )
        if not self.wayfinder.busy:
            super().note_progress(end)

    def _left(self, distance: float) -> float:
        left = distance if self.wayfinder.remaining is None else self.wayfinder.remaining
        if self._routes != self.wayfinder.routes and self._rebases < MOST_REBASES:
            self._routes, self._rebases = self.wayfinder.routes, self._rebases + 1
            self.patience.rebase(left + self.briefing.stride * (self._rebases == 1))
        return left

    def see(self, agents: Indices, ends: Array) -> None:
        self._ends[agents] = ends

    def face(self, threats: Threats | None, absent: Sequence[int], end: Array) -> None:
        self.dodging, self._absent = None, list(absent)
        if threats:
            goal, room = self.goal[POSITION], self.room
            en_route = ROOM_GROWTH * math.dist(goal, end[POSITION])
            self.dodging = Dodging(self.briefing, threats, goal, room=room, en_route=en_route)
        if absent:
            self._ends[self._absent] = np.nan

    def aim(self, shift: Array) -> Aim:
        (distance, angle), (target, room) = self._errors(shift), self.lead(shift[-1])
        distance = max(distance, math.dist(target[POSITION].tolist(), shift[-1, POSITION].tolist()))
        arrival = self.briefing.arrival
        moving = distance > SETTLED * arrival.position, angle > SETTLED * arrival.attitude
        return Aim(target, self._combined(distance, angle), room, moving)

    def escape(self, situation: Situation, aim: Aim) -> Aim:
        """Every stage is pulled the way out, and no room is kept."""
        briefing, shift, target = self.briefing, situation.shift.states, aim.target
        push = escape_direction(situation, briefing.coupling, briefing.space)
        shortfall = max(-situation.reserve.min(initial=0.0), -float(briefing.space.clearance(shift[:, POSITION])))
        lead = min(LEAD * briefing.stride, ESCAPE * shortfall + briefing.stride)
        if push.any():
            target = np.broadcast_to(target, shift.shape).copy()
            target[:, POSITION] = shift[:, POSITION] + lead * push
        return Aim(target, remaining=math.inf)

    def lead(self, end: Array) -> tuple[Array, Array]:
        """The pose to pull the plan's `end` towards, and the reserve to keep on each edge to each agent, (Q, N).

        Near their goals, agents keep less room than the goals leave, or they would never get there.
        """
        here = end[POSITION]
        distance, errands = math.dist(self.goal[POSITION].tolist(), here.tolist()), norm(self._ends - self._goals)
        en_route = self._growth * np.fmax(errands, distance)
        room = np.minimum(self._wanted, self._room_at_goals + en_route)
        if self.patience.halvings:
            room *= 0.5**self.patience.halvings
        if self._absent:
            room[0, self._absent] = 0.0
        offsets, way = self._ends - here, self.wayfinder.way(here)
        if way.given:  # the routes keep their members apart
            room[0, self.wayfinder.members] *= self.given_room
            offsets[self.wayfinder.members] = np.nan
        pull = self._onward(here, way, offsets=offsets, errands=errands, room=room)
        pull = self._backed_off(pull, distance, offsets=offsets, room=room)
        turned = self._turn(end[ATTITUDE], min(LEAD * self.briefing.turn, MOST_TURN))
        return at_rest(np.concatenate([here + pull, turned])), room

    def _onward(self, here: Array, way: Way, *, offsets: Array, errands: Array, room: Array) -> Array:
        """The pull along the `way`. The others are at `offsets`, `errands` from their goals."""
        briefing, patience, separation = self.briefing, self.patience, self.briefing.coupling.separation
        lead, closest, onward, dodging = LEAD * briefing.stride, separation.distance, way.towards - here, self.dodging
        blocked = dodging and dodging.blocker is not None and dodging.gaps(here)[dodging.blocker] < briefing.stride
        if not way.given and (blocked or self._is_resigned()):
            return np.zeros(3)
        making_way = (
            patience.was_home and not (patience.halvings or way.given) and way.left < min(lead, closest) + closest
        )
        if making_way or not (distance := math.hypot(*onward.tolist())) > THERE * briefing.stride:
            return onward
        in_the_way = errands >= (NEAR_GOAL * closest if patience.halvings >= PRESSING else 0.0)
        lead, drifts = self._forecast(onward * (way.left / distance), way.left, errands, way.given)
        limits = np.ravel(separation.limits(briefing.agent, np.arange(len(offsets)))) if separation.radii else closest
        everyone = offsets, limits + separation.margin + room[0], drifts
        spheres = Spheres(*(values.compress(in_the_way, axis=0) for values in everyone))
        if dodging:
            spheres = Spheres(*map(np.concatenate, zip(spheres, dodging.spheres(here), strict=True)))
        return min(distance, lead) * self._passing.steer(here, onward / distance, distance, spheres)

    def _is_resigned(self) -> bool:
        """One that is stuck spends nothing more, until another has moved by a good deal."""
        if not self.patience.has_given_up:
            self._stuck_among = None
        elif self._stuck_among is None:
            self._stuck_among = self._ends.copy()
        elif (norm(self._ends - self._stuck_among) > self.briefing.coupling.separation.distance).any():
            self.patience.try_again()
        return self.patience.has_given_up

    def _forecast(self, to_goal: Array, distance: float, errands: Array, hurried: bool) -> tuple[float, Array]:
        """How far to lead the end, and the others' `Spheres.drifts`. A budget that is rationed allows no forecast."""
        return LEAD * self.briefing.stride, np.zeros(self._ends.shape)

    def _backed_off(self, pull: Array, distance: float, *, offsets: Array, room: Array) -> Array:
        """`pull`, with a push for each of the agents at `offsets` that leaves too little `room`."""
        closest, ranges = self.briefing.coupling.separation.distance, norm(offsets)
        backing = BACKING * min(LEAD * self.briefing.stride, closest)
        if self.patience.was_home:  # it makes way by about one separation at most, or it could be driven far
            backing *= min(max(2.5 - 2 * distance / closest, 0.0), 1.0)
        for number, edge in self._distance_edges:
            reserve = edge.side * (edge.distance - ranges) - edge.margin
            if isinstance(edge, Separation) and edge.radii:
                reserve = ranges - edge.margin - np.ravel(edge.limits(self.briefing.agent, np.arange(len(ranges))))
            if len(crowded := (reserve < CROWDED * room[number]).nonzero()[0]):
                lack = np.minimum(1 - reserve[crowded] / (CROWDED * room[number, crowded] + TINY), 1.0)
                pull = pull + edge.side * backing * (lack / (ranges[crowded] + 1e-12)) @ offsets[crowded]
        return pull
