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
    AT_GOAL_SHARE,
    DELIVERY_SAMPLES,
    LEAD_SAMPLES,
    TransferPlanner,
    TransferSettings,
    first_lead,
)

SAMPLE_SHARE = 0.1  # of a sample that searching may take
MAX_SLICE = 1.0  # s


class TransferSearch(RouteSearch):
    """The route planner for agents in orbit, which decides when the fleet needs new transfers and has them planned.

    A search needs every agent's current plan. Goals are given as states at step 0.

    Args:
        guidance: Follows this agent's route.
        settings: What all attempts have in common.
        forecast_objects: Gives the objects that this agent observes in a step.
    """

    max_attempts = 12

    def __init__(
        self,
        guidance: TransferGuidance,
        settings: TransferSettings,
        forecast_objects: Callable[[int], ObjectForecast | None],
    ) -> None:
        self.time_slice = min(SAMPLE_SHARE * settings.orbits.sample_time, MAX_SLICE)
        self._guidance = guidance
        self._settings = settings
        self._orbits = settings.orbits
        self._forecast_objects = forecast_objects
        self._fleet_size = len(settings.problem.limits)
        self._goals: Array | None = None  # (N, 6), that were last searched for
        self._due_steps = np.zeros(self._fleet_size, int)  # in which each agent is to be at its goal
        self._lead = LEAD_SAMPLES
        self._needed_by = 0  # the first step in which the routes being searched for may differ from the old

    def first_routes(self, plans: Array, goals: Array, objects: Array) -> SearchOutcome:
        """Find routes before the flight.

        Args:
            plans: The states of the fleet's first plans, (N, H + 1, 13).
            goals: Each agent's goal, (N, 13).
            objects: The objects' states, (M, 13).
        """
        self._update_goals(0, goals)
        found = run_to_completion(self._search(0, first_lead(self._fleet_size), plans, objects, attempt=0))
        return self._outcome(found, 0, attempt=0)

    def follow(self, rows: Rows) -> None:
        if routes := TransferRoutes.from_rows(rows, self._fleet_size):
            self._guidance.routes = routes

    def progress(self) -> int:
        """Return `FREE`. Burns are timed by the clock, so no agent waits for another's progress."""
        return FREE

    def take_over(self) -> None:
        self._goals = None

    def must_restart(self, snapshot: FleetSnapshot) -> bool:
        return self._has_all_shifts(snapshot) and self._update_goals(snapshot.step, snapshot.goals)

    def needs_routes(self, snapshot: FleetSnapshot) -> bool:
        if not self._has_all_shifts(snapshot):
            return False
        shifts = self._fleet_shifts(snapshot)
        return any(self._is_off_route(agent, snapshot, shift) for agent, shift in enumerate(shifts))

    def start(self, snapshot: FleetSnapshot, attempt: int, stopped: Indices) -> Search[Rows | None] | None:
        if not self._has_all_shifts(snapshot):
            return None
        forecast = self._forecast_objects(snapshot.step)
        objects = forecast.states[:, 0] if forecast else np.empty((0, STATE_SIZE))
        self._needed_by = snapshot.step + self._lead
        return self._search(snapshot.step, self._lead, self._fleet_shifts(snapshot), objects, attempt)

    def conclude(self, found: Rows | None, step: int, attempt: int) -> SearchOutcome | None:
        """Return the outcome, or None for routes that come too late. The next search then starts further ahead."""
        samples_late = step + DELIVERY_SAMPLES - self._needed_by
        if found is not None and samples_late > 0:
            self._lead = 2 * (self._lead + samples_late)
            return None
        return self._outcome(found, step, attempt)

    def _search(self, step: int, lead: int, shifts: Array, objects: Array, attempt: int) -> Search[Rows | None]:
        assert self._goals is not None
        planner = TransferPlanner(self._settings, self._goals, self._due_steps, self._guidance.routes, attempt)
        return planner.search(step, lead, shifts, objects)

    def _outcome(self, found: Rows | None, step: int, attempt: int) -> SearchOutcome:
        """Return what to send the fleet after a search, with a note if it failed or any agent will be late."""
        routes = None if found is None else TransferRoutes.from_rows(found, self._fleet_size)
        if routes is None:
            return self._failure(step, attempt)
        names = self._settings.problem.coupling.names
        late = [name for agent, name in enumerate(names) if routes.end_step(agent) > self._due_steps[agent]]
        note = f"new routes take {', '.join(late)} longer than transfer_time" if late else ""
        return SearchOutcome(routes.to_rows(), LEAD_SAMPLES, note)

    def _failure(self, step: int, attempt: int) -> SearchOutcome:
        """Return the old routes, marked as failed. Each failure lengthens the pause by half an orbit."""
        routes = self._guidance.routes
        if routes is None:
            routes = TransferRoutes.from_accelerations(step, np.zeros((self._fleet_size, 6)), np.empty((0, 0, 3)))
        rows = routes._replace(failed=True).to_rows()
        pause = math.ceil(self._orbits.samples_per_orbit * (attempt + 1) / 2)
        return SearchOutcome(rows, pause, "no routes were found that keep the fleet apart")

    def _update_goals(self, step: int, goals: Array) -> bool:
        """Give each agent whose goal is new the time of a transfer from `step`, and return whether there is any."""
        goals = goals[:, TRANSLATION]
        routes = self._guidance.routes
        if self._goals is not None:
            changed = (self._goals != goals).any(axis=1)
        elif routes:  # another agent found them, and they stand for the goals to which they lead
            changed = np.array([not self._leads_to(routes, agent, goal) for agent, goal in enumerate(goals)])
            self._due_steps = np.array([routes.end_step(agent) for agent in range(self._fleet_size)])
        else:
            changed = np.ones(self._fleet_size, bool)

        self._goals = goals
        self._due_steps = np.where(changed, step + self._settings.samples, self._due_steps)
        return bool(changed.any())

    def _leads_to(self, routes: TransferRoutes, agent: int, goal: Array) -> bool:
        """Return whether an agent's route ends on the orbit of `goal`."""
        end_step = routes.end_step(agent)
        end_state = routes.states_at(self._orbits, agent, np.array([end_step]))[0]
        distance = self._orbits.state_distance(self._orbits.propagate(goal, end_step), end_state)
        return distance < self._settings.arrival_tolerance

    def _is_off_route(self, agent: int, snapshot: FleetSnapshot, shift: Array) -> bool:
        """Return whether an agent with that `shift` is neither on its route nor at its goal."""
        routes = self._guidance.routes
        if routes and routes.is_on_route(self._orbits, agent, snapshot.step, shift[0]):
            return False
        goal = self._orbits.propagate(snapshot.goals[agent, TRANSLATION], snapshot.step + len(shift) - 1)
        is_at_goal = self._orbits.state_distance(goal, shift[-1]) < AT_GOAL_SHARE * self._settings.arrival_tolerance
        return not is_at_goal

    def _has_all_shifts(self, snapshot: FleetSnapshot) -> bool:
        return len(snapshot.neighbour_shifts.others) == self._fleet_size - 1

    def _fleet_shifts(self, snapshot: FleetSnapshot) -> Array:
        """Return every agent's shift, in the order of the agents, (N, H + 1, 13)."""
        shifts = snapshot.neighbour_shifts
        return np.insert(shifts.others, shifts.agent, shifts.shift.states, axis=0)
