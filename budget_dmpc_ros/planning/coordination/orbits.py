"""Routes between orbits: found for new goals and when an agent has left its route, while the old ones are flown."""

import math
from collections.abc import Callable

import numpy as np

from budget_dmpc_ros.certificate.objects import ObjectForecast
from budget_dmpc_ros.geometry.state import STATE_SIZE, TRANSLATION
from budget_dmpc_ros.geometry.vectors import Array, Indices
from budget_dmpc_ros.planning.coordination.search import FleetSnapshot, RouteSearch, SearchOutcome
from budget_dmpc_ros.planning.proposers.transfer_guidance import TransferGuidance
from budget_dmpc_ros.planning.route_format import FREE
from budget_dmpc_ros.planning.routes.rows import Rows
from budget_dmpc_ros.planning.routes.sliced_search import Search, run_to_completion
from budget_dmpc_ros.planning.transfers.routes import TransferRoutes
from budget_dmpc_ros.planning.transfers.transfer_planner import (
    AT_GOAL,
    LEAD_SAMPLES,
    SPREADING,
    TransferPlanner,
    TransferSettings,
    first_lead,
)

SAMPLE_SHARE = 0.1  # of a sample that searching may take
LONGEST_SLICE = 1.0  # s


class TransferSearch(RouteSearch):
    """The search for agents whose plans end on ellipses. It needs every agent's shift.

    Goals are states at step 0. `objects(step)` gives the objects that this agent sees.
    """

    max_attempts = 12

    def __init__(
        self, guidance: TransferGuidance, mission: TransferSettings, objects: Callable[[int], ObjectForecast | None]
    ) -> None:
        self.time_slice = min(SAMPLE_SHARE * mission.orbits.sample_time, LONGEST_SLICE)
        self._guidance = guidance
        self._mission = mission
        self._orbits = mission.orbits
        self._objects = objects
        self._size = len(mission.terms.limits)
        self._goals: Array | None = None  # (N, 6), that were last searched for
        self._due = np.zeros(self._size, int)  # the step in which each agent is to be at its goal
        self._lead = LEAD_SAMPLES
        self._needed_by = 0  # the first step in which the routes being searched for may differ from the old

    def first_routes(self, plans: Array, goals: Array, objects: Array) -> SearchOutcome:
        """Find routes before the flight, from the fleet's first `plans`, (N, H + 1, 13), and the `objects`, (M, 13)."""
        self._retarget(0, goals)
        found = run_to_completion(self._search(0, first_lead(self._size), plans, objects, attempt=0))
        return self._outcome(found, 0, attempt=0)

    def follow(self, rows: Rows) -> None:
        self._guidance.routes = TransferRoutes.from_rows(rows, self._size) or self._guidance.routes

    def progress(self) -> int:
        """Burns are timed by the clock, so nobody waits for another's progress."""
        return FREE

    def take_over(self) -> None:
        self._goals = None

    def must_restart(self, snapshot: FleetSnapshot) -> bool:
        return self._knows_all(snapshot) and self._retarget(snapshot.step, snapshot.goals)

    def needs_routes(self, snapshot: FleetSnapshot) -> bool:
        if not self._knows_all(snapshot):
            return False
        return any(self._is_astray(agent, snapshot, shift) for agent, shift in enumerate(self._shifts(snapshot)))

    def start(self, snapshot: FleetSnapshot, attempt: int, stopped: Indices) -> Search[Rows | None] | None:
        if not self._knows_all(snapshot):
            return None
        objects = self._objects(snapshot.step)
        seen = objects.states[:, 0] if objects else np.empty((0, STATE_SIZE))
        self._needed_by = snapshot.step + self._lead
        return self._search(snapshot.step, self._lead, self._shifts(snapshot), seen, attempt)

    def conclude(self, found: Rows | None, step: int, attempt: int) -> SearchOutcome | None:
        """Routes that are late are of no use, but show how far ahead the next must start."""
        late = step + SPREADING - self._needed_by
        if found is not None and late > 0:
            self._lead = 2 * (self._lead + late)
            return None
        return self._outcome(found, step, attempt)

    def _search(self, step: int, lead: int, shifts: Array, objects: Array, attempt: int) -> Search[Rows | None]:
        assert self._goals is not None
        director = TransferPlanner(self._mission, self._goals, self._due, self._guidance.routes, attempt)
        return director.search(step, lead, shifts, objects)

    def _outcome(self, found: Rows | None, step: int, attempt: int) -> SearchOutcome:
        routes = None if found is None else TransferRoutes.from_rows(found, self._size)
        if routes is None:
            old = self._guidance.routes or TransferRoutes.from_accelerations(
                step, np.zeros((self._size, 6)), np.empty((0, 0, 3))
            )
            pause = math.ceil(self._orbits.samples_per_orbit * (attempt + 1) / 2)
            return SearchOutcome(
                old._replace(failed=True).to_rows(), pause, "no routes were found that keep the fleet apart"
            )
        names = self._mission.terms.coupling.names
        late = [name for agent, name in enumerate(names) if routes.end_step(agent) > self._due[agent]]
        note = f"new routes take {', '.join(late)} longer than transfer_time" if late else ""
        return SearchOutcome(routes.to_rows(), LEAD_SAMPLES, note)

    def _retarget(self, step: int, goals: Array) -> bool:
        """Give each agent whose goal is new the time of a transfer from `step`. Returns whether there is any."""
        goals = goals[:, TRANSLATION]
        routes = self._guidance.routes
        if self._goals is not None:
            changed = (self._goals != goals).any(axis=1)
        elif routes:  # another agent found them, and they stand for the goals to which they lead
            changed = np.array([not self._ends_at(routes, agent, goal) for agent, goal in enumerate(goals)])
            self._due = np.array([routes.end_step(agent) for agent in range(self._size)])
        else:
            changed = np.ones(self._size, bool)
        self._goals = goals
        self._due = np.where(changed, step + self._mission.samples, self._due)
        return bool(changed.any())

    def _ends_at(self, routes: TransferRoutes, agent: int, goal: Array) -> bool:
        end = routes.end_step(agent)
        state = routes.states_at(self._orbits, agent, np.array([end]))[0]
        return self._orbits.state_distance(self._orbits.propagate(goal, end), state) < self._mission.arrival_tolerance

    def _is_astray(self, agent: int, snapshot: FleetSnapshot, shift: Array) -> bool:
        """Whether an `agent` with that `shift` is neither on its route nor at its goal."""
        routes = self._guidance.routes
        if routes and routes.is_on_route(self._orbits, agent, snapshot.step, shift[0]):
            return False
        goal = self._orbits.propagate(snapshot.goals[agent, TRANSLATION], snapshot.step + len(shift) - 1)
        return not self._orbits.state_distance(goal, shift[-1]) < AT_GOAL * self._mission.arrival_tolerance

    def _knows_all(self, snapshot: FleetSnapshot) -> bool:
        return len(snapshot.neighbour_shifts.others) == self._size - 1

    def _shifts(self, snapshot: FleetSnapshot) -> Array:
        """Return the fleet's, in the order of the agents, (N, H + 1, 13)."""
        situation = snapshot.neighbour_shifts
        return np.insert(situation.others, situation.agent, situation.shift.states, axis=0)
