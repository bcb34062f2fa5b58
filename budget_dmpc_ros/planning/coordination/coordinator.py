"""Decides who finds the fleet's routes and when, and passes the routes to the other agents.

Every agent has a `RouteCoordinator`, but only the one that the releases name is in charge: the first agent that has
not fallen silent. It numbers its routes with an epoch, and sends them in its `Arrival` until every agent reports that
epoch. The sync node, or the barrier failover, relays the routes of the newest epoch in each `Release`.

Routes only shape what is proposed, so wrong ones, or two agents in charge of a split fleet, cannot harm safety.
"""

import numpy as np

from budget_dmpc_ros.certificate.membership.distance import MEMORY
from budget_dmpc_ros.certificate.neighbour_shifts import NeighbourShifts
from budget_dmpc_ros.certificate.packets import NO_STEP, Arrival, Release
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.planning.coordination.search import FleetSnapshot, RouteSearch, SearchOutcome
from budget_dmpc_ros.planning.route_format import BEHIND, FIXED, FREE, ROUTE_SIZE, RowKind
from budget_dmpc_ros.planning.routes.rows import NO_ROWS, Rows, command_rows, waiting_agents
from budget_dmpc_ros.planning.routes.sliced_search import SlicedSearch

STOPPING_TIMEOUT = 24  # samples after which a search starts, though some agent has not confirmed that it waits


class RouteCoordinator:
    """One agent's end of the protocol that shares routes: a leader searches for the whole fleet, and all adopt them.

    A route is a long-range path to a goal, which the MPC then follows. In each sample the agent calls `fill_arrival` as
    it begins, `receive_release` for each release of the shift barrier, and `run_search_slice` once its rounds are over.

    Args:
        search: The kind of routes, and how they are found and followed.
        agent: This agent's number.
        first_routes: For the first agent, any routes that were found before the flight.

    Attributes:
        epoch: The number of the routes that this agent follows, or `NO_STEP` if it has none.
        in_charge: Whether this agent finds the routes.
    """

    def __init__(self, search: RouteSearch, agent: int, first_routes: SearchOutcome | None = None) -> None:
        self._search = search
        self._agent = agent
        self.epoch = NO_STEP
        self.in_charge = agent == 0
        self._rows = NO_ROWS
        self._newest_epoch = NO_STEP  # that any agent is known to have
        self._is_sending = False
        self._release: Release | None = None  # the newest since the last slice of search
        self._unsent: SearchOutcome | None = None
        self._running_search: SlicedSearch[Rows | None] | None = None
        self._attempts = 0  # for the present goals
        self._paused_until = 0  # the step before which no new attempt is made
        self._start_now = False
        if first_routes:
            self._finish_attempt(first_routes, 0)

    def fill_arrival(self, arrival: Arrival, *, fixed: bool) -> str:
        """Fill in the routes' part of the `arrival` that opens a sample. A `fixed` agent cannot follow a route.

        Returns a note for the operator about any routes that go out for the first time.
        """
        outcome = self._unsent
        if outcome:
            self._adopt(max(self._newest_epoch + 1, arrival.step), outcome.rows)
            self._is_sending = True

        arrival.epoch = self.epoch
        arrival.progress = FIXED if fixed else self._search.progress()
        if self._is_sending:
            arrival.routes = self._rows.ravel()
        return outcome.note if outcome else ""

    def receive_release(self, release: Release) -> None:
        """Take in a release of the first barrier: who is in charge, the newest routes, and the fleet's progress."""
        if release.epoch > release.step + MEMORY:  # such an epoch is false, and would outrank all routes to come
            return
        self._release = release
        self._newest_epoch = max(self._newest_epoch, release.epoch)

        if release.epoch > self.epoch and release.routes.size:
            self._adopt(release.epoch, release.routes.reshape(-1, ROUTE_SIZE))
            self._reset_attempts()
        elif release.epoch == self.epoch and release.progress.size:
            self._search.update_progress(release.progress)

        in_charge = release.coordinator == self._agent
        if in_charge != self.in_charge:
            self.in_charge = in_charge
            self._reset_attempts()
        self._is_sending = self._must_send(release)

    def run_search_slice(self, step: int, neighbour_shifts: NeighbourShifts, plan_end: Array, goals: Array) -> None:
        """Do a sample's share of any search. The arguments are as in `FleetSnapshot`."""
        self._search.run_own_search_slice()
        release = self._release
        self._release = None
        if not self.in_charge:
            return

        progress = None
        if release:
            progress = release.progress if release.progress.size else np.full(len(goals), FREE, np.int16)
        delivered = release is not None and self._is_delivered(release)
        self._start_search_if_due(FleetSnapshot(step, neighbour_shifts, plan_end, goals, progress, delivered))
        if self._running_search:
            self._continue_search(self._running_search, step)

    def _adopt(self, epoch: int, rows: Rows) -> None:
        """Follow the routes of a new epoch."""
        self.epoch = epoch
        self._newest_epoch = max(self._newest_epoch, epoch)
        self._rows = rows
        self._unsent = None
        self._search.follow(rows)

    def _reset_attempts(self) -> None:
        """Drop this agent's own attempts, since another agent has been in charge or is now."""
        self._running_search = None
        self._unsent = None
        self._attempts = 0 if self.epoch == NO_STEP else 1  # the routes that it follows count as one
        self._paused_until = 0
        self._start_now = False
        if self.in_charge:
            self._search.take_over()

    def _is_delivered(self, release: Release) -> bool:
        """Return whether every agent that is heard has the routes of this agent's epoch, or newer ones."""
        return release.epoch >= self.epoch and BEHIND not in release.progress

    def _must_send(self, release: Release) -> bool:
        """Return whether this agent must send its routes to some that lack them.

        That is the job of the one in charge. If that one lacks them itself, as after a restart, it is the job of the
        first that has them and can move.
        """
        if self.in_charge:
            return release.epoch <= self.epoch and not self._is_delivered(release)

        progress = release.progress
        if release.epoch != self.epoch or not progress.size or progress[release.coordinator] != BEHIND:
            return False
        can_send = (progress != BEHIND) & (progress != FIXED)
        return int(np.argmax(can_send)) == self._agent

    def _start_search_if_due(self, snapshot: FleetSnapshot) -> None:
        """Start a search if one is due, or first stop the agents that it is for."""
        if self._search.must_restart(snapshot):
            self._running_search = None
            self._attempts = 0
            self._start_now = True
        if self._running_search:
            return

        stopped = waiting_agents(self._rows)
        if stopped.size:
            have_stopped = snapshot.delivered or snapshot.step >= self.epoch + STOPPING_TIMEOUT
            if not have_stopped:
                return
        else:
            if not (self._start_now or self._is_due(snapshot)):
                return
            if to_stop := self._search.agents_to_stop(snapshot, self._attempts):
                self._unsent = SearchOutcome(command_rows(to_stop, RowKind.WAIT))
                return

        if search := self._search.start(snapshot, self._attempts, stopped):
            self._running_search = SlicedSearch(search)
            self._start_now = False

    def _is_due(self, snapshot: FleetSnapshot) -> bool:
        """Return whether routes are needed, and another attempt is allowed now."""
        if not self._search.needs_routes(snapshot):
            return False
        if self._search.has_advanced(snapshot):
            self._attempts = 0
        return self._attempts < self._search.max_attempts and snapshot.step >= self._paused_until

    def _continue_search(self, running: SlicedSearch[Rows | None], step: int) -> None:
        """Run one slice of the search, and deal with its result if it ends."""
        running.run_for(self._search.time_slice)
        if not running.done:
            return
        self._running_search = None
        if outcome := self._search.conclude(running.result, step, self._attempts):
            self._finish_attempt(outcome, step)
        else:
            self._start_now = True

    def _finish_attempt(self, outcome: SearchOutcome, step: int) -> None:
        """Count an attempt that ended in `step`, and queue its routes to be sent."""
        self._unsent = outcome
        self._attempts += 1
        self._paused_until = step + outcome.pause
