"""Guidance between orbits: a plan follows the agent's route, and its last few samples stop the secular drift.

Those last burns are the plan's *ending*. Each sample puts the ending off again, so it is flown only when the agent has
had to hold for most of a horizon.
"""

import math
from collections.abc import Iterable, Iterator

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
from budget_dmpc_ros.planning.transfers.drift_bound_cuts import STATES_PER_ELLIPSE, planned_departures
from budget_dmpc_ros.planning.transfers.routes import TransferRoutes
from budget_dmpc_ros.planning.transfers.transfer_planner import OBJECT_LOOKAHEAD_ORBITS

ROUTE_POINTS_PER_ORBIT = 20  # that a status shows
MAX_ROUTE_POINTS = 120
SAME_BURN = 1e-12  # m/s² within which two accelerations are the same
OBJECT_CLEARANCE = 0.02  # separations that are kept from objects beyond what the check asks
CLEARANCE_ACCURACY = 1e-3  # m, to which the clearance of a curved path is found
ESCAPE_IMPROVEMENT = 0.9  # an escape must bring the shift's breach below this share


class TransferGuidance(Guidance):
    """Guidance for transfers between relative orbits, which lists the burns to offer, in order of preference.

    Attributes:
        routes: The newest routes of the fleet that the agent has received, or None.
        is_on_route: Whether the agent is on its own route, with burns still to come.
    """

    def __init__(self, context: GuidanceContext, problem: TightenedProblem, terminal: CoastTerminal) -> None:
        super().__init__(context)
        self.routes: TransferRoutes | None = None
        self.is_on_route = False
        self._problem = problem
        self._terminal = terminal
        self._orbits = terminal.orbits
        self._goal_trajectory = self.goal.states(self._stage_times(context.horizon + 1))

    def update_goal_state(self, step: int, shift: Array) -> None:
        self._step = step
        self._goal_trajectory = self.goal.states(self._stage_times(len(shift)))
        self.goal_state = self._goal_trajectory[0].copy()
        if self.goal.looks:
            self.goal_state[ATTITUDE] = pointing_attitudes(shift[0, ATTITUDE], self._lines_of_sight(shift[:1])[0])
        agent = self.context.agent
        self.is_on_route = bool(self.routes and self.routes.is_on_route(self._orbits, agent, step, shift[0]))

    def choose_target(self, shift: Array) -> GuidanceTarget:
        """Return a target of which only the attitudes count, since the burns come from the route."""
        _, angles = pose_errors(shift, self.goal_state)
        turns = float(angles.max()) > SETTLED * self.context.arrival.attitude
        target = shift[-1].copy()
        target[ATTITUDE] = self._turn_towards_goal(shift[-1, ATTITUDE], MAX_TURN)
        return self.apply_pointing(shift, GuidanceTarget(target, remaining=0.0, moving=(False, turns)))

    def is_parked(self, plan: Array) -> bool:
        """Whether the `plan` stays on the goal's orbit and at its attitude, within the arrival tolerances."""
        arrival = self.context.arrival
        if self._orbits.state_distance(plan[-1], self._goal_trajectory[-1]) > arrival.position:
            return False

        if self.goal.looks:  # the end of the plan does not turn, and so lags the line of sight
            _, angle = pose_error(plan[0], self.goal_state)
        else:
            _, angles = pose_errors(plan, self.goal_state)
            angle = angles.max()
        distances, _ = pose_errors(plan, self._goal_trajectory)
        return bool(distances.max() <= arrival.position and angle <= arrival.attitude)

    @property
    def is_goal_unreachable(self) -> bool:
        return bool(self.routes and self.routes.failed and not self.is_on_route)

    @property
    def unblocked_reason(self) -> str:
        if self.goal.looks:
            return "it cannot keep to its line of sight within controller.arrival.attitude"
        return super().unblocked_reason

    def note_progress(self, end: Array) -> None:
        """Count every sample on the route as progress, and every other one as idle."""
        self.deadlock.idle_samples = 0 if self.is_on_route else self.deadlock.idle_samples + 1

    def route(self) -> Array:
        if not (self.routes and self.is_on_route):
            return super().route()
        agent = self.context.agent
        samples_left = self.routes.end_step(agent) - self._step
        count = math.ceil(ROUTE_POINTS_PER_ORBIT * samples_left / self._orbits.samples_per_orbit) + 1
        steps = self._step + np.linspace(0, samples_left, min(count, MAX_ROUTE_POINTS))
        return self.routes.states_at(self._orbits, agent, steps)[:, POSITION]

    def candidate_burns(self, neighbour_shifts: NeighbourShifts, objects: ObjectForecast | None) -> Iterator[Array]:
        """Yield the accelerations to try, each (H, 3), the best first. There are none while the shift will do."""
        context = self.context
        shift = neighbour_shifts.shift
        state = shift.states[0]
        shift_burns = shift.inputs[:, ACCELERATION]
        routes = self.routes if self.is_on_route else None
        route_burns = np.zeros(shift_burns.shape)
        if routes:
            route_burns = routes.accelerations(context.agent, self._step, context.horizon)

        if neighbour_shifts.is_recovering and (neighbour_shifts.broken.any() or not self.is_on_route):
            yield from self._escapes(neighbour_shifts, objects, route_burns)
            return

        if routes and routes.end_step(context.agent) <= self._step + context.horizon:  # the route needs no ending
            if np.abs(route_burns - shift_burns).max() < SAME_BURN:
                return
            if self._can_finish_route(route_burns, shift.states, objects):
                yield route_burns
        elif not self.is_on_route and self._object_clearance(shift.states, objects) >= 0:
            return

        yield from self._clear_endings(state, route_burns, objects)
        if not self.is_on_route:
            yield from self._escapes(neighbour_shifts, objects, route_burns)

    def candidate_rotations(self, state: Array, inputs: Array, objects: ObjectForecast | None) -> Iterator[Array]:
        """Yield the `inputs` from `state`, (H, 6), and then the same burns with the turning stopped.

        Thrust that turns with the body goes astray if it is lost in mid-burn, so passive safety may forbid the turn.
        """
        passive_safety = self._problem.passive_safety
        if not (passive_safety and passive_safety.impulse_gain and inputs[:, ACCELERATION].any()):
            yield inputs
            return
        turning_plan = self._terminal.dynamics.roll_out(state, inputs)
        if np.abs(turning_plan[1:, RATE]).max() <= REST_TOLERANCE:
            yield inputs
            return

        _, stopping_inputs = self._terminal.roll_out(state, len(inputs))
        without_turn = inputs.copy()
        without_turn[:, TORQUE] = stopping_inputs[:, TORQUE]

        clearance = self._object_clearance(turning_plan, objects, orbits=0)
        if clearance >= 0:
            yield inputs
        else:
            steady_plan = self._roll_out_burns(state, without_turn[:, ACCELERATION])
            if clearance >= self._object_clearance(steady_plan, objects, orbits=0):
                yield inputs
        yield without_turn

    def _lines_of_sight(self, states: Array) -> Array:
        """Return the vectors from a plan's first `states` to the points to look at, in the Hill frame of attitudes."""
        seconds = self._stage_times(len(states))
        return self._problem.chart.lines_of_sight(states[:, POSITION], self.goal.look_points(seconds), seconds)

    def _endings(self, state: Array, route_burns: Array) -> Iterable[Array]:
        """Return the route's burns with each ending that the terminal set offers. The first one only stops."""
        return self._terminal.endings(state, route_burns, self.context.coupling.separation.distance)

    def _clear_endings(self, state: Array, route_burns: Array, objects: ObjectForecast | None) -> Iterator[Array]:
        """Yield the endings that stay clear of the objects, and last those that are clear only within the horizon."""
        beyond_drift_bound = []
        not_clear_for_long = []
        for index, burns in enumerate(self._endings(state, route_burns)):
            plan = self._roll_out_burns(state, burns)
            if self._object_clearance(plan, objects) >= 0:
                if index > 0 and self._breaks_drift_bound(plan):  # routes allow for the first ending
                    beyond_drift_bound.append(burns)
                else:
                    yield burns
            elif self.is_on_route:  # the route may lead round an object that no ending is clear of for long
                not_clear_for_long.append((burns, plan))

        yield from beyond_drift_bound
        for burns, plan in not_clear_for_long:
            if self._object_clearance(plan, objects, orbits=0) >= 0:
                yield burns

    def _escapes(
        self, neighbour_shifts: NeighbourShifts, objects: ObjectForecast | None, route_burns: Array
    ) -> Iterator[Array]:
        """Yield the endings that break the constraints clearly less than the shift does, the best first."""
        agent = self.context.agent
        state = neighbour_shifts.shift.states[0]
        shift_burns = neighbour_shifts.shift.inputs[:, ACCELERATION]
        options = np.array([shift_burns, *self._endings(state, route_burns)])
        plans = np.array([self._roll_out_burns(state, burns) for burns in options])

        reserves = self._problem.coupling.reserves(agent, neighbour_shifts.neighbours, plans, neighbour_shifts.others)
        breaches = np.maximum(-reserves, 0.0).mean(axis=-1).sum(axis=(1, 2))
        for excess in self._problem.limits[agent].translation_excess(plans).values():
            breaches += np.maximum(excess, 0.0)
        breaches += [max(-self._object_clearance(plan, objects), 0.0) for plan in plans]

        for index in np.argsort(breaches, kind="stable"):
            if breaches[index] < ESCAPE_IMPROVEMENT * breaches[0]:
                yield options[index]

    def _can_finish_route(self, route_burns: Array, shift: Array, objects: ObjectForecast | None) -> bool:
        """Whether a route's last burns keep from the objects what the check asks, or as much as the `shift` does."""
        plan = self._roll_out_burns(shift[0], route_burns)
        clearance = self._object_clearance(plan, objects, orbits=0, extra=0.0)
        return clearance >= 0 or clearance >= self._object_clearance(shift, objects, orbits=0, extra=0.0)

    def _breaks_drift_bound(self, plan: Array) -> bool:
        """Whether a vehicle would break the drift bound somewhere on the ellipse at the end of a `plan`."""
        drift_bound = self._problem.drift_bound
        if not drift_bound:
            return False
        samples_later = self._orbits.samples_per_orbit * np.arange(STATES_PER_ELLIPSE) / STATES_PER_ELLIPSE
        steps = self._step + self.context.horizon + samples_later
        states = self._orbits.propagate(plan[-1], samples_later)
        departures = planned_departures(drift_bound, self.context.agent, steps, states)
        return bool(departures.max() > drift_bound.bound - drift_bound.reserve)

    def _roll_out_burns(self, state: Array, accelerations: Array) -> Array:
        """Return the states that some burns give, (H + 1, 13). The attitude stays, and only the first has a rate."""
        horizon = self.context.horizon
        free, forced = response_matrices(self._orbits.mean_motion, self._orbits.sample_time, True, horizon)
        states = np.tile(state, (horizon + 1, 1))
        states[1:, TRANSLATION] = (free @ state[TRANSLATION] + forced @ accelerations.ravel()).reshape(-1, 6)
        states[1:, RATE] = 0.0
        return states

    def _object_clearance(
        self,
        plan: Array,
        objects: ObjectForecast | None,
        orbits: int = OBJECT_LOOKAHEAD_ORBITS,
        extra: float = OBJECT_CLEARANCE,
    ) -> float:
        """Return the metres by which a plan is clear of the objects seen, also in free flight under passive safety.

        Args:
            plan: Its states, (H + 1, 13).
            objects: Their forecast, if there are any.
            orbits: For how many orbits the ellipse at the plan's end is followed.
            extra: The separations to keep beyond what the check asks.
        """
        if objects is None:
            return math.inf
        is_seen = np.isfinite(objects.states[:, 0, 0])
        if not is_seen.any():
            return math.inf

        passive_safety = self._problem.passive_safety
        paths = self._orbits.paths(plan)
        free_flight_phase = passive_safety.duration_phase if passive_safety and orbits else 0.0
        spans = paths.spans.copy()
        spans[-1, 1] += math.tau * (orbits - 1) + free_flight_phase

        checked_distances = self._problem.objects.planned_distances()[self.context.agent, is_seen, None]
        distances = checked_distances + extra * self.context.coupling.separation.distance
        offsets = paths.flown - self._orbits.free_flight_curves(objects.states[is_seen, :1])
        one_group = np.zeros(len(spans), np.intp)
        clearance = float(clearance_outside_ball(distances, offsets, spans, CLEARANCE_ACCURACY, one_group).min())
        if not passive_safety:
            return clearance

        object_paths = self._orbits.free_flight_paths(objects.states[is_seen, 0], samples=len(plan) - 1)
        adrift_clearances = passive_safety.both_adrift_clearance(paths, object_paths, distances, CLEARANCE_ACCURACY)
        return min(clearance, float(adrift_clearances.min()))
