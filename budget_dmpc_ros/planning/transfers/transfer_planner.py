"""One attempt to find the fleet's routes between orbits."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.geometry.curves import clearance_outside_ball
from budget_dmpc_ros.geometry.state import TRANSLATION
from budget_dmpc_ros.geometry.vectors import Array, Indices, norm
from budget_dmpc_ros.model.constraints.pairwise.range import CommunicationRange
from budget_dmpc_ros.model.orbit.hcw import HcwSolution
from budget_dmpc_ros.model.shapes.base import KeepOutShapes
from budget_dmpc_ros.model.terminals.coast import MIN_ENDING_SAMPLES
from budget_dmpc_ros.planning.routes.rows import Rows
from budget_dmpc_ros.planning.routes.sliced_search import Search
from budget_dmpc_ros.planning.transfers.conflicts import PassiveBody, TransferProblem
from budget_dmpc_ros.planning.transfers.convex_limits import ConvexLimits
from budget_dmpc_ros.planning.transfers.cutting_planes import find_routes
from budget_dmpc_ros.planning.transfers.drift_bound_cuts import DriftBoundCuts, drift_limits
from budget_dmpc_ros.planning.transfers.linear_programme import MAX_TRANSFER_SAMPLES, TransferLeg, least_transfer_cost
from budget_dmpc_ros.planning.transfers.routes import TransferRoutes
from budget_dmpc_ros.planning.transfers.window import TransferWindow

LEAD_SAMPLES = (
    6  # samples from the start of a search to the first burn that it may change, and more if that proves too few
)
SPREADING = 2  # of them that the routes take to reach the others
SPARE_STAGES = 5  # samples of a plan that follow its route at the least, so that a few can be missed at no cost
ROOM = 0.3, 0.01  # shares of the separation and of the largest ellipse that routes keep in hand
STRETCHES = 1.0, 1.5, 2.5  # of the time that is left, while no routes are found
MAKING_WAY = 3.0  # the weight of the fuel of an agent that is at its goal
AT_GOAL = 1 / 8  # share of the arrival tolerance within which an agent needs no route
OBJECT_LOOKAHEAD_ORBITS = 2  # orbits for which an ellipse is kept clear of the objects
MOST_POSTPONED = 24  # half orbits
FEW = 3  # agents whose passively safe routes allow for their stopping from the first


def max_secular_drift(thrust: float, horizon: int, sample_time: float) -> float:
    """What a route may have, so that a plan can stop it."""
    return thrust * sample_time * max(horizon - SPARE_STAGES - 1, horizon // 2)


def first_lead(size: int) -> int:
    """The samples for which a fleet of that `size` waits for its first routes."""
    return SPREADING if size > 1 else 0


@dataclass(frozen=True, eq=False)
class TransferSettings:
    """A transfer has so many `samples`, and is over `within` so many metres of its goal."""

    terms: TightenedProblem
    orbits: HcwSolution
    samples: int
    arrival_tolerance: float
    seed: int


class TransferPlanner:
    """One attempt to find routes for all.

    Args:
        mission: What all attempts have in common.
        goals: Each agent's goal, as its position and velocity at step 0, (N, 6).
        due: The step in which each agent is to be there, (N,).
        flown: The routes that the fleet follows meanwhile, if any.
        attempt: How many attempts there have been for these goals. Later ones keep more room.
    """

    def __init__(
        self, mission: TransferSettings, goals: Array, due: Indices, flown: TransferRoutes | None, attempt: int
    ) -> None:
        self._mission = mission
        self._terms = mission.terms
        self._orbits = mission.orbits
        self._goals = goals
        self._due = due
        self._flown = flown
        self._attempt = attempt

    def search(self, step: int, lead: int, shifts: Array, objects: Array) -> Search[Rows | None]:
        """Find routes from the fleet's `shifts` in `step` that change nothing for `lead` samples, or else give None."""
        orbits, states, begins = self._orbits, shifts[:, 0, TRANSLATION], step + lead
        before = np.zeros((len(shifts), lead, 3))
        for agent, shift in enumerate(shifts):
            if self._flown and self._flown.is_on_route(orbits, agent, step, shift[0]):
                before[agent] = self._flown.accelerations(agent, step, lead)
            else:
                own = orbits.accelerations(shift)[:lead]
                before[agent, : len(own)] = own * (np.abs(own) > 1e-13)
        so_far = TransferRoutes.from_accelerations(step, states, before)
        starts = [so_far.states_at(orbits, agent, np.array([begins]))[0] for agent in range(len(shifts))]
        seen = orbits.propagate(objects[:, TRANSLATION], lead)
        legs = self._postponed((yield from self._legs(begins, starts)), seen)
        for stretch in STRETCHES:
            task = self._task(
                [leg._replace(samples=min(int(stretch * leg.samples), MAX_TRANSFER_SAMPLES)) for leg in legs], seen
            )
            if burns := (yield from self._burns(task, begins)):
                accelerations = np.hstack([before, task.window.acceleration * np.array(burns)])
                return TransferRoutes.from_accelerations(step, states, accelerations).to_rows()
        return None

    def _burns(self, task: TransferProblem, step: int) -> Search[list[Array] | None]:
        """Return each leg's burns from `step` on, within the first drift limit that allows any."""
        seed = self._mission.seed + self._attempt
        drifting = self._terms.drift_bound
        if not (drifting and any(drifting.perturbations)):
            return (yield from find_routes(task, self._manners(task), seed))
        for limit in drift_limits(drifting, step):
            straying = DriftBoundCuts(task.window, task.legs, limit)
            burns = yield from find_routes(dataclasses.replace(task, straying=straying), self._manners(task), seed)
            if burns or not straying.known:
                return burns
        return None

    def _legs(self, step: int, starts: Sequence[Array]) -> Search[list[TransferLeg]]:
        """One that has too little time left takes what it needs. One that is home may make way meanwhile."""
        terms, orbits, mission, legs = self._terms, self._orbits, self._mission, []
        for agent, (start, goal) in enumerate(zip(starts, orbits.propagate(self._goals, step), strict=True)):
            thrust, left = terms.limits[agent].actuator.guaranteed_acceleration, int(self._due[agent]) - step
            if self._attempt and left < (least := int(min(mission.samples, orbits.samples_per_orbit))) / 2:
                left = least
            home = orbits.state_distance(start, goal) < AT_GOAL * mission.arrival_tolerance
            leg = TransferLeg(
                start,
                start if home else goal,
                max(left, 2),
                thrust,
                max_secular_drift(thrust, terms.horizon, orbits.sample_time),
            )
            while not (home or leg.samples > MAX_TRANSFER_SAMPLES / 2 or least_transfer_cost(orbits, leg)):
                leg = leg._replace(samples=math.ceil(1.5 * leg.samples))
                yield 0.05
            legs.append(leg._replace(weight=MAKING_WAY, samples=0) if home else leg)
        last = max(leg.samples for leg in legs) or mission.samples
        return [leg._replace(samples=leg.samples or last) for leg in legs]

    def _postponed(self, legs: list[TransferLeg], objects: Array) -> list[TransferLeg]:
        """An object that is to drift through a goal is let by first."""
        terms, orbits = self._terms, self._orbits
        seen, half = np.isfinite(objects[:, 0]), math.ceil(orbits.samples_per_orbit / 2)
        ahead = math.tau * (OBJECT_LOOKAHEAD_ORBITS + 1) + (
            terms.passive_safety.duration_phase if terms.passive_safety else 0.0
        )
        for agent, leg in enumerate(legs) if seen.any() else ():
            dues = leg.samples + half * np.arange(MOST_POSTPONED)
            offsets = np.repeat(orbits.free_flight_curves(leg.goal - objects[seen])[:, None], len(dues), axis=1)
            limits = terms.objects.planned_distances()[agent, seen, None] + ROOM[0] * terms.coupling.separation.distance
            gaps = clearance_outside_ball(
                limits, offsets, orbits.sample_phase * dues[:, None] + [0.0, ahead], 1e-3
            ).min(axis=0)
            legs[agent] = leg._replace(samples=int(dues[np.argmax(gaps > 0)]))
        return legs

    def _task(self, legs: list[TransferLeg], objects: Array) -> TransferProblem:
        terms, orbits, size = self._terms, self._orbits, len(legs)
        separation, window = terms.coupling.separation, TransferWindow(orbits, max(leg.samples for leg in legs))
        margin = terms.passive_safety.margin if terms.passive_safety else separation.margin
        distances = separation.limit_table(size) + margin
        things = [
            PassiveBody(state, np.zeros((1, 3)), terms.objects.planned_distances()[:, number])
            for number, state in enumerate(objects)
            if np.isfinite(state).all()
        ]
        solids = [
            [solid for shapes in limits.space.keep_outs for solid in shapes.convex_parts()] for limits in terms.limits
        ]
        things += [
            PassiveBody(np.zeros(6), alike[0][0], np.array([radius for _, radius in alike]), large=True)
            for alike in zip(*solids, strict=True)
        ]
        furthest = [
            edge.distance - edge.margin for edge in terms.coupling.further_edges if isinstance(edge, CommunicationRange)
        ]
        confines = ConvexLimits(
            window,
            [limits.space.box for limits in terms.limits],
            self._corridors(),
            [limits.speed_limit for limits in terms.limits],
            min(furthest, default=math.inf),
        )
        largest = float(norm(orbits.free_flight_curves(np.array([leg[:2] for leg in legs]))[..., 3:, :]).max())
        room = (ROOM[0] * separation.distance + ROOM[1] * largest) * (1 + min(self._attempt, 4) / 2)
        adrift = terms.passive_safety.duration / orbits.sample_time if terms.passive_safety else 0.0
        return TransferProblem(window, legs, distances, things, confines, room, adrift)

    def _corridors(self) -> Mapping[int, KeepOutShapes]:
        return {
            agent: self._terms.limits[agent].space.keep_outs[-1] for agent in self._terms.true_constraints.corridors
        }

    def _manners(self, task: TransferProblem) -> list[tuple[bool, bool]]:
        """Whether routes allow for stopping, and for going on, in the order to try.

        A plan can swerve as it stops, so they need not allow for that unless its thrust is weak.
        """
        swerve = min(leg.thrust for leg in task.legs) * MIN_ENDING_SAMPLES / task.window.acceleration
        strict = swerve < 3 * task.distances.max() or self._attempt > 1 or bool(task.adrift and len(task.legs) <= FEW)
        return list(dict.fromkeys([(strict, len(task.legs) <= FEW), (strict, False), (False, False)]))
