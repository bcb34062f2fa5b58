"""States the problem of a fleet's transfers between orbits, and has it solved."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.geometry.curves import clearance_outside_ball
from budget_dmpc_ros.geometry.state import TRANSLATION
from budget_dmpc_ros.geometry.vectors import Array, Indices, norm
from budget_dmpc_ros.model.constraints.pairwise.range import CommunicationRange
from budget_dmpc_ros.model.orbit.hcw import HcwSolution
from budget_dmpc_ros.model.terminals.coast import MIN_ENDING_SAMPLES
from budget_dmpc_ros.planning.routes.rows import Rows
from budget_dmpc_ros.planning.routes.sliced_search import Search
from budget_dmpc_ros.planning.transfers.conflicts import AbortCases, PassiveBody, TransferProblem
from budget_dmpc_ros.planning.transfers.convex_limits import ConvexLimits
from budget_dmpc_ros.planning.transfers.cutting_planes import find_routes
from budget_dmpc_ros.planning.transfers.drift_bound_cuts import DriftBoundCuts, drift_limits
from budget_dmpc_ros.planning.transfers.linear_programme import MAX_TRANSFER_SAMPLES, TransferLeg, least_transfer_cost
from budget_dmpc_ros.planning.transfers.routes import TransferRoutes
from budget_dmpc_ros.planning.transfers.window import TransferWindow

# Samples from the start of a search to the first burn that it may change. More are taken if these prove too few.
LEAD_SAMPLES = 6
DELIVERY_SAMPLES = 2  # of those, that the routes take to reach the other agents
SPARE_STAGES = 5  # of a plan that follow its route at the least, so that a few samples can be missed at no cost

# Routes keep in hand these shares of the separation and of the largest ellipse.
SEPARATION_CLEARANCE = 0.3
ELLIPSE_CLEARANCE = 0.01
MAX_WIDENINGS = 4  # failed attempts, each of which adds half as much clearance again

TIME_STRETCHES = (1.0, 1.5, 2.5)  # of the time that is left, which are tried in turn until routes are found
TIME_GROWTH = 1.5  # by which a leg's time is lengthened until it can be flown at all
FEASIBILITY_EFFORT = 0.05  # s that each such test is reckoned to take
AT_GOAL_SHARE = 1 / 8  # of the arrival tolerance, within which an agent needs no route
AT_GOAL_WEIGHT = 3.0  # of the fuel of such an agent, so that it seldom makes way
OBJECT_LOOKAHEAD_ORBITS = 2  # for which an ellipse is kept clear of the objects
MAX_POSTPONEMENTS = 24  # of half an orbit each
SMALL_FLEET = 3  # agents, up to which the search can afford to keep more of the aborts apart
MIN_SWERVE = 3  # separations that a plan must be able to swerve as it stops, for routes to ignore its stops
MIN_ACCELERATION = 1e-13  # m/s², below which that of a shift is rounding error


def max_secular_drift(thrust: float, horizon: int, sample_time: float) -> float:
    """Return the largest secular drift, m/s, that a route may have if a plan with that `thrust` is to stop it."""
    return thrust * sample_time * max(horizon - SPARE_STAGES - 1, horizon // 2)


def first_lead(size: int) -> int:
    """Return the samples for which a fleet of `size` agents waits for its first routes."""
    return DELIVERY_SAMPLES if size > 1 else 0


@dataclass(frozen=True, eq=False)
class TransferSettings:
    """The settings that every search for a fleet's transfers between orbits shares.

    Attributes:
        problem: The fleet's constraints.
        orbits: The solution of the HCW equations.
        samples: How long a transfer is to take.
        arrival_tolerance: The distance from its goal within which a transfer is over, m.
        seed: Of the search's random choices.
    """

    problem: TightenedProblem
    orbits: HcwSolution
    samples: int
    arrival_tolerance: float
    seed: int


class TransferPlanner:
    """A planner that makes one attempt at collision-free, least-fuel transfers to the whole fleet's goal orbits.

    It states the problem from the agents' current plans, and hands that to the cutting-plane search.

    Args:
        settings: What all attempts have in common.
        goals: Each agent's goal, as its position and velocity at step 0, (N, 6).
        due_steps: The step in which each agent is to be there, (N,).
        current_routes: The routes that the fleet follows meanwhile, if any.
        attempt: How many attempts there have been for these goals. Later ones keep more clearance.
    """

    def __init__(
        self,
        settings: TransferSettings,
        goals: Array,
        due_steps: Indices,
        current_routes: TransferRoutes | None,
        attempt: int,
    ) -> None:
        self._settings = settings
        self._problem = settings.problem
        self._orbits = settings.orbits
        self._goals = goals
        self._due_steps = due_steps
        self._current_routes = current_routes
        self._attempt = attempt

    def search(self, step: int, lead: int, shifts: Array, objects: Array) -> Search[Rows | None]:
        """Return the fleet's new routes as rows, or None if none were found.

        Args:
            step: The present sample.
            lead: For how many samples the new routes must do what the fleet is doing anyway.
            shifts: The states of each agent's shift, (N, H + 1, 13).
            objects: The objects' present states, (M, 13). One that is not observed is NaN.
        """
        orbits = self._orbits
        states = shifts[:, 0, TRANSLATION]
        start_step = step + lead
        lead_accelerations = self._lead_accelerations(step, lead, shifts)
        lead_routes = TransferRoutes.from_accelerations(step, states, lead_accelerations)
        starts = [lead_routes.states_at(orbits, agent, np.array([start_step]))[0] for agent in range(len(shifts))]
        object_starts = orbits.propagate(objects[:, TRANSLATION], lead)

        legs = yield from self._make_legs(start_step, starts)
        legs = self._postpone_for_objects(legs, object_starts)
        for stretch in TIME_STRETCHES:
            stretched = [leg._replace(samples=min(int(stretch * leg.samples), MAX_TRANSFER_SAMPLES)) for leg in legs]
            transfer = self._make_transfer_problem(stretched, object_starts)
            burns = yield from self._find_burns(transfer, start_step)
            if burns:
                accelerations = np.hstack([lead_accelerations, transfer.window.unit_acceleration * np.array(burns)])
                return TransferRoutes.from_accelerations(step, states, accelerations).to_rows()
        return None

    def _lead_accelerations(self, step: int, lead: int, shifts: Array) -> Array:
        """Return what each agent does until the new routes begin, (N, lead, 3): its route, or else its shift."""
        routes = self._current_routes
        accelerations = np.zeros((len(shifts), lead, 3))
        for agent, shift in enumerate(shifts):
            if routes and routes.is_on_route(self._orbits, agent, step, shift[0]):
                accelerations[agent] = routes.accelerations(agent, step, lead)
            else:
                planned = self._orbits.accelerations(shift)[:lead]
                accelerations[agent, : len(planned)] = planned * (np.abs(planned) > MIN_ACCELERATION)
        return accelerations

    def _find_burns(self, transfer: TransferProblem, step: int) -> Search[list[Array] | None]:
        """Return each leg's burns from `step` on, within the first drift limit that allows any."""
        seed = self._settings.seed + self._attempt
        options = self._abort_options(transfer)
        drift_bound = self._problem.drift_bound
        if not (drift_bound and any(drift_bound.perturbations)):
            return (yield from find_routes(transfer, options, seed))

        for limit in drift_limits(drift_bound, step):
            cuts = DriftBoundCuts(transfer.window, transfer.legs, limit)
            burns = yield from find_routes(dataclasses.replace(transfer, drift_bound_cuts=cuts), options, seed)
            if burns or not cuts.known:  # a limit that made no cut is not why the search failed
                return burns
        return None

    def _make_legs(self, step: int, starts: Sequence[Array]) -> Search[list[TransferLeg]]:
        """Return each agent's leg from its state in `step`.

        An agent that has too little time left takes what it needs. One that is at its goal may make way for the
        others, for as long as any of them is under way.
        """
        orbits = self._orbits
        legs = []
        for agent, (start, goal) in enumerate(zip(starts, orbits.propagate(self._goals, step), strict=True)):
            thrust = self._problem.limits[agent].actuator.guaranteed_acceleration
            drift_limit = max_secular_drift(thrust, self._problem.horizon, orbits.sample_time)
            if orbits.state_distance(start, goal) < AT_GOAL_SHARE * self._settings.arrival_tolerance:
                legs.append(TransferLeg(start, start, 0, thrust, drift_limit, AT_GOAL_WEIGHT))
                continue

            leg = TransferLeg(start, goal, self._samples_left(agent, step), thrust, drift_limit)
            while leg.samples <= MAX_TRANSFER_SAMPLES / 2 and not least_transfer_cost(orbits, leg):
                leg = leg._replace(samples=math.ceil(TIME_GROWTH * leg.samples))
                yield FEASIBILITY_EFFORT
            legs.append(leg)

        longest = max(leg.samples for leg in legs) or self._settings.samples
        return [leg if leg.samples else leg._replace(samples=longest) for leg in legs]

    def _samples_left(self, agent: int, step: int) -> int:
        """Return the time for an agent's transfer from `step`. A later attempt with little left gets up to an orbit."""
        samples = int(self._due_steps[agent]) - step
        renewed = int(min(self._settings.samples, self._orbits.samples_per_orbit))
        if self._attempt and samples < renewed / 2:
            samples = renewed
        return max(samples, 2)

    def _postpone_for_objects(self, legs: list[TransferLeg], objects: Array) -> list[TransferLeg]:
        """Lengthen each leg by half orbits, until any object that is to pass through its goal has gone by."""
        is_observed = np.isfinite(objects[:, 0])
        if not is_observed.any():
            return legs

        problem = self._problem
        orbits = self._orbits
        half_orbit = math.ceil(orbits.samples_per_orbit / 2)
        passive_phase = problem.passive_safety.duration_phase if problem.passive_safety else 0.0
        lookahead_phase = math.tau * (OBJECT_LOOKAHEAD_ORBITS + 1) + passive_phase
        clearance = SEPARATION_CLEARANCE * problem.coupling.separation.distance

        postponed = []
        for agent, leg in enumerate(legs):
            arrivals = leg.samples + half_orbit * np.arange(MAX_POSTPONEMENTS)
            spans = orbits.sample_phase * arrivals[:, None] + [0.0, lookahead_phase]
            curves = orbits.free_flight_curves(leg.goal - objects[is_observed])
            offsets = np.repeat(curves[:, None], len(arrivals), axis=1)
            limits = problem.objects.planned_distances()[agent, is_observed, None] + clearance
            gaps = clearance_outside_ball(limits, offsets, spans, 1e-3).min(axis=0)
            postponed.append(leg._replace(samples=int(arrivals[np.argmax(gaps > 0)])))
        return postponed

    def _make_transfer_problem(self, legs: list[TransferLeg], objects: Array) -> TransferProblem:
        """Return the problem of flying these legs among `objects`, (M, 6), under the fleet's constraints."""
        orbits = self._orbits
        passive_safety = self._problem.passive_safety
        separation = self._problem.coupling.separation
        window = TransferWindow(orbits, max(leg.samples for leg in legs))
        margin = passive_safety.margin if passive_safety else separation.margin

        endpoints = np.array([(leg.start, leg.goal) for leg in legs])
        largest_ellipse = float(norm(orbits.free_flight_curves(endpoints)[..., 3:, :]).max())
        clearance = SEPARATION_CLEARANCE * separation.distance + ELLIPSE_CLEARANCE * largest_ellipse
        widening = 1 + min(self._attempt, MAX_WIDENINGS) / 2

        return TransferProblem(
            window=window,
            legs=legs,
            distances=separation.limit_table(len(legs)) + margin,
            passive_bodies=self._passive_bodies(objects),
            convex_limits=self._convex_limits(window),
            clearance=clearance * widening,
            free_flight_samples=passive_safety.duration / orbits.sample_time if passive_safety else 0.0,
        )

    def _passive_bodies(self, objects: Array) -> list[PassiveBody]:
        """Return the observed objects, and the convex parts of the keep-outs."""
        bodies = []
        for number, state in enumerate(objects):
            if np.isfinite(state).all():
                distances = self._problem.objects.planned_distances()[:, number]
                bodies.append(PassiveBody(state, np.zeros((1, 3)), distances))

        # Every agent has the same parts, each grown by a radius of its own.
        parts_by_agent = []
        for limits in self._problem.limits:
            parts = [shapes.convex_parts() for shapes in limits.space.keep_outs]
            parts_by_agent.append(list(itertools.chain.from_iterable(parts)))
        for versions in zip(*parts_by_agent, strict=True):
            corners, _ = versions[0]
            radii = np.array([radius for _, radius in versions])
            bodies.append(PassiveBody(np.zeros(6), corners, radii, is_large=True))
        return bodies

    def _convex_limits(self, window: TransferWindow) -> ConvexLimits:
        problem = self._problem
        ranges = [edge for edge in problem.coupling.further_edges if isinstance(edge, CommunicationRange)]
        # An agent's corridor is the last of its keep-outs.
        corridors = {agent: problem.limits[agent].space.keep_outs[-1] for agent in problem.true_constraints.corridors}
        return ConvexLimits(
            window=window,
            boxes=[limits.space.box for limits in problem.limits],
            corridors=corridors,
            speed_limits=[limits.speed_limit for limits in problem.limits],
            max_distance=min((edge.distance - edge.margin for edge in ranges), default=math.inf),
        )

    def _abort_options(self, transfer: TransferProblem) -> list[AbortCases]:
        """Return which aborts the routes should keep apart, in the order to try, the strictest first.

        A plan can swerve as it stops, so routes need not allow for stops unless the thrust is weak. They also do after
        two failed attempts, and in a small fleet under passive safety.
        """
        swerve = min(leg.thrust for leg in transfer.legs) * MIN_ENDING_SAMPLES / transfer.window.unit_acceleration
        is_thrust_weak = swerve < MIN_SWERVE * transfer.distances.max()
        is_small = len(transfer.legs) <= SMALL_FLEET
        all_stop = bool(is_thrust_weak or self._attempt > 1 or (transfer.free_flight_samples and is_small))
        options = [
            AbortCases(all_stop=all_stop, one_adrift=is_small),
            AbortCases(all_stop=all_stop, one_adrift=False),
            AbortCases(all_stop=False, one_adrift=False),
        ]
        return list(dict.fromkeys(options))
