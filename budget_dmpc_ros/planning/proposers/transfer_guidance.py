"""Guidance between orbits: a plan follows the agent's route, and its last few samples stop the drift.

Each sample puts that ending off again, so it is flown only when the agent has had to hold for most of a horizon.
"""

import math
from collections.abc import Iterator

import numpy as np

from budget_dmpc_ros.certificate.neighbour_shifts import NeighbourShifts
from budget_dmpc_ros.certificate.objects import ObjectForecast
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.geometry.curves import clearance_outside_ball
from budget_dmpc_ros.geometry.state import (
    ACCELERATION,
    ATTITUDE,
    POSITION,
    RATE,
    TORQUE,
    TRANSLATION,
    pose_error,
    pose_errors,
)
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.dynamics import response_matrices
from budget_dmpc_ros.model.terminals.coast import CoastTerminal
from budget_dmpc_ros.model.terminals.rest import REST_TOLERANCE
from budget_dmpc_ros.planning.proposers.context import GuidanceContext, GuidanceTarget
from budget_dmpc_ros.planning.proposers.guidance import MAX_TURN, SETTLED, Guidance
from budget_dmpc_ros.planning.proposers.pointing import pointing_attitudes
from budget_dmpc_ros.planning.transfers.drift_bound_cuts import STATES_PER_ELLIPSE
from budget_dmpc_ros.planning.transfers.routes import TransferRoutes
from budget_dmpc_ros.planning.transfers.transfer_planner import OBJECT_LOOKAHEAD_ORBITS

SHOWN = 20, 120  # points of a route in an orbit, and at most
SAME = 1e-12  # m/s²
BERTH = 0.02  # separations that are kept from objects beyond what the check asks


class TransferGuidance(Guidance):
    """`routes` are the newest that it has heard of. It is `led` while it is on its own, with burns to come."""

    def __init__(self, briefing: GuidanceContext, terms: TightenedProblem, terminal: CoastTerminal) -> None:
        super().__init__(briefing)
        self._terms, self._terminal, self._orbits = terms, terminal, terminal.orbits
        self.routes: TransferRoutes | None = None
        self.is_on_route = False
        self._course = self.goal.states(self._stage_times(briefing.horizon + 1))

    def update_goal_state(self, step: int, shift: Array) -> None:
        self._step = step
        self._course = self.goal.states(self._stage_times(len(shift)))
        self.goal_state = self._course[0].copy()
        if self.goal.looks:
            self.goal_state[ATTITUDE] = pointing_attitudes(shift[0, ATTITUDE], self._sights(shift[:1])[0])
        self.is_on_route = bool(
            self.routes and self.routes.is_on_route(self._orbits, self.context.agent, step, shift[0])
        )

    def _sights(self, states: Array) -> Array:
        """From a plan's first stages. Attitudes are in the Hill frame, so both ends are taken there."""
        seconds = self._stage_times(len(states))
        return self._terms.chart.lines_of_sight(states[:, POSITION], self.goal.look_points(seconds), seconds)

    def choose_target(self, shift: Array) -> GuidanceTarget:
        """Only its attitudes count."""
        target, angle = shift[-1].copy(), float(pose_errors(shift, self.goal_state)[1].max())
        target[ATTITUDE] = self._turn(shift[-1, ATTITUDE], MAX_TURN)
        return self.apply_pointing(
            shift, GuidanceTarget(target, 0.0, moving=(False, angle > SETTLED * self.context.arrival.attitude))
        )

    def is_parked(self, plan: Array) -> bool:
        """While it looks at a point, a plan's end lags, since that is at rest."""
        arrival = self.context.arrival
        if self._orbits.state_distance(plan[-1], self._course[-1]) > arrival.position:
            return False
        angle = (
            pose_errors(plan, self.goal_state)[1].max()
            if not self.goal.looks
            else pose_error(plan[0], self.goal_state)[1]
        )
        return bool(pose_errors(plan, self._course)[0].max() <= arrival.position and angle <= arrival.attitude)

    @property
    def is_goal_unreachable(self) -> bool:
        return bool(self.routes and self.routes.failed and not self.is_on_route)

    def note_progress(self, end: Array) -> None:
        self.deadlock.idle_samples = 0 if self.is_on_route else self.deadlock.idle_samples + 1

    def route(self) -> Array:
        routes, agent, orbit = self.routes, self.context.agent, self._orbits.samples_per_orbit
        if not (routes and self.is_on_route):
            return super().route()
        left = routes.end_step(agent) - self._step
        steps = self._step + np.linspace(0, left, min(math.ceil(SHOWN[0] * left / orbit) + 1, SHOWN[1]))
        return routes.states_at(self._orbits, agent, steps)[:, POSITION]

    def candidate_burns(self, situation: NeighbourShifts, objects: ObjectForecast | None) -> Iterator[Array]:
        """Accelerations to try in turn. There are none while the shift will do."""
        shift, briefing = situation.shift, self.context
        state, held = shift.states[0], shift.inputs[:, ACCELERATION]
        route = np.zeros(held.shape)
        if self.is_on_route and self.routes:
            route = self.routes.accelerations(briefing.agent, self._step, briefing.horizon)
        endings = self._terminal.endings(state, route, briefing.coupling.separation.distance)
        if situation.is_recovering and (situation.broken.any() or not self.is_on_route):
            yield from self._escapes(situation, objects, np.array([held, *endings]))
            return
        if self.is_on_route and self.routes and self.routes.end_step(briefing.agent) <= self._step + briefing.horizon:
            if np.abs(route - held).max() < SAME:
                return
            if self._may_end_by(route, shift.states, objects):
                yield route
        elif not self.is_on_route and self._clearance(shift.states, objects) >= 0:
            return
        straying = []
        doubtful = []
        for number, ending in enumerate(endings):
            if self._clearance(plan := self._flown(state, ending), objects) >= 0:
                if number and self._strays(plan):  # routes allow for the first ending, which only stops
                    straying.append(ending)
                else:
                    yield ending
            elif self.is_on_route:  # its route may lead round what no ending is clear of for long
                doubtful.append((ending, plan))
        yield from straying
        yield from (ending for ending, plan in doubtful if self._clearance(plan, objects, orbits=0) >= 0)
        if not self.is_on_route:
            others = self._terminal.endings(state, route, briefing.coupling.separation.distance)
            yield from self._escapes(situation, objects, np.array([held, *others]))

    def candidate_rotations(self, state: Array, inputs: Array, objects: ObjectForecast | None) -> Iterator[Array]:
        """Yield the `inputs` from `state`, (H, 6), and then the same burns with the turning stopped.

        Thrust that turns with the body goes astray if it is lost in mid-burn, so passive safety may forbid the turn.
        """
        passive = self._terms.passive_safety
        if not (passive and passive.impulse_gain and inputs[:, ACCELERATION].any()):
            yield inputs
            return
        turning = self._terminal.dynamics.roll_out(state, inputs)
        if np.abs(turning[1:, RATE]).max() <= REST_TOLERANCE:
            yield inputs
            return
        still = inputs.copy()
        still[:, TORQUE] = self._terminal.roll_out(state, len(inputs))[1][:, TORQUE]
        clearance = self._clearance(turning, objects, orbits=0)
        if clearance >= 0 or clearance >= self._clearance(
            self._flown(state, still[:, ACCELERATION]), objects, orbits=0
        ):
            yield inputs
        yield still

    def _may_end_by(self, route: Array, shift: Array, objects: ObjectForecast | None) -> bool:
        """Whether the last burns of a `route` keep from the objects what the check asks, or as much as the `shift`."""
        clearance = self._clearance(self._flown(shift[0], route), objects, orbits=0, berth=0.0)
        return clearance >= 0 or clearance >= self._clearance(shift, objects, orbits=0, berth=0.0)

    def _strays(self, plan: Array) -> bool:
        """Whether a vehicle would break the drift bound somewhere on the ellipse at the end of a `plan`."""
        if not (drifting := self._terms.drift_bound):
            return False
        later = self._orbits.samples_per_orbit * np.arange(STATES_PER_ELLIPSE) / STATES_PER_ELLIPSE
        steps = self._step + self.context.horizon + later
        departures = drifting.departures(self.context.agent, steps, self._orbits.propagate(plan[-1], later))
        return bool(departures.max() > drifting.bound - drifting.reserve)

    def _flown(self, state: Array, accelerations: Array) -> Array:
        """The states, with the attitude left as it is, and no turning after the first."""
        free, forced = response_matrices(self._orbits.mean_motion, self._orbits.sample_time, True, self.context.horizon)
        states = np.tile(state, (self.context.horizon + 1, 1))
        states[1:, TRANSLATION] = (free @ state[TRANSLATION] + forced @ accelerations.ravel()).reshape(-1, 6)
        states[1:, RATE] = 0.0
        return states

    def _clearance(
        self, plan: Array, objects: ObjectForecast | None, orbits: int = OBJECT_LOOKAHEAD_ORBITS, berth: float = BERTH
    ) -> float:
        """By how much a `plan`, so many `orbits` of its ellipse and any free flight are clear of the objects seen."""
        if objects is None or not (seen := np.isfinite(objects.states[:, 0, 0])).any():
            return math.inf
        terms = self._terms
        paths = self._orbits.paths(plan)
        spans = paths.spans.copy()
        spans[-1, 1] += math.tau * (orbits - 1) + (
            terms.passive_safety.duration_phase if terms.passive_safety and orbits else 0.0
        )
        limits = (
            terms.objects.planned_distances()[self.context.agent, seen, None]
            + berth * self.context.coupling.separation.distance
        )
        offsets = paths.flown - self._orbits.free_flight_curves(objects.states[seen, :1])
        clearance = float(clearance_outside_ball(limits, offsets, spans, 1e-3, np.zeros(len(spans), np.intp)).min())
        if not terms.passive_safety:
            return clearance
        drifting = self._orbits.free_flight_paths(objects.states[seen, 0], samples=len(plan) - 1)
        return min(clearance, float(terms.passive_safety.both_adrift_clearance(paths, drifting, limits, 1e-3).min()))

    def _escapes(self, situation: NeighbourShifts, objects: ObjectForecast | None, options: Array) -> Iterator[Array]:
        """Those of the `options` that break less than the first does, best first."""
        terms, agent = self._terms, self.context.agent
        plans = np.array([self._flown(situation.shift.states[0], option) for option in options])
        reserves = terms.coupling.reserves(agent, situation.neighbours, plans, situation.others)
        lacks = np.maximum(-reserves, 0.0).mean(axis=-1).sum(axis=(1, 2))
        for excess in terms.limits[agent].translation_excess(plans).values():
            lacks += np.maximum(excess, 0.0)
        lacks += [max(-self._clearance(plan, objects), 0.0) for plan in plans]
        yield from (options[number] for number in np.argsort(lacks, kind="stable") if lacks[number] < 0.9 * lacks[0])
