"""Who finds the fleet's routes, when, and how they reach the others.

Every agent has a `RouteCoordinator`, but only the one that the releases name is in charge: the first agent that has not
fallen silent. It numbers its routes with an epoch, and sends them in its `Arrival` until every agent reports that
epoch. The sync node, or its understudy, relays the routes of the newest epoch in each `Release`.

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
    """One agent's part in finding, passing on and following the fleet's routes.

    In each sample the agent calls `sign` as it begins, `hear` for each release of the first barrier, and `work` once
    its rounds are over.

    Attributes:
        epoch: The number of the routes that this agent follows, or `NO_STEP` if it has none.
        in_charge: Whether this agent finds the routes.
    """

    def __init__(self, search: RouteSearch, agent: int, first_routes: SearchOutcome | None = None) -> None:
        """The first agent may come with `first_routes`, which were found before the flight."""
        self._search = search
        self._agent = agent
        self.epoch = NO_STEP
        self.in_charge = agent == 0
        self._rows = NO_ROWS
        self._newest_epoch = NO_STEP  # that any agent is known to have
        self._sending = False
        self._release: Release | None = None  # the last since `work`
        self._unsent: SearchOutcome | None = None
        self._job: SlicedSearch[Rows | None] | None = None
        self._attempts = 0
        self._paused_until = 0
        self._start_now = False
        if first_routes:
            self._finish(first_routes, 0)

    def fill_arrival(self, arrival: Arrival, *, fixed: bool) -> str:
        """Fill in the routes' part of the `arrival` that opens a sample. A `fixed` agent cannot follow a route.

        Returns a note for the operator about any routes that go out for the first time.
        """
        outcome = self._unsent
        if outcome:
            self._adopt(max(self._newest_epoch + 1, arrival.step), outcome.rows)
            self._sending = True
        arrival.epoch = self.epoch
        arrival.progress = FIXED if fixed else self._search.progress()
        if self._sending:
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
            self._start_afresh()
        elif release.epoch == self.epoch and release.progress.size:
            self._search.update_progress(release.progress)
        if self.in_charge != (release.coordinator == self._agent):
            self.in_charge = not self.in_charge
            self._start_afresh()
        self._sending = self._must_send(release)

    def run_search_slice(self, step: int, situation: NeighbourShifts, plan_end: Array, goals: Array) -> None:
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
        self._consider(FleetSnapshot(step, situation, plan_end, goals, progress, delivered))
        if self._job:
            self._search_on(self._job, step)

    def _adopt(self, epoch: int, rows: Rows) -> None:
        self.epoch = epoch
        self._newest_epoch = max(self._newest_epoch, epoch)
        self._rows = rows
        self._unsent = None
        self._search.follow(rows)

    def _start_afresh(self) -> None:
        """Drop this agent's own attempts, since another agent has been in charge or is now."""
        self._job = None
        self._unsent = None
        self._attempts = 0 if self.epoch == NO_STEP else 1  # the routes that it follows came of one
        self._paused_until = 0
        self._start_now = False
        if self.in_charge:
            self._search.take_over()

    def _is_delivered(self, release: Release) -> bool:
        return release.epoch >= self.epoch and BEHIND not in release.progress

    def _must_send(self, release: Release) -> bool:
        """Whether it falls to this agent to send its routes to some that lack them.

        That is the job of the one in charge. If that one lacks them itself, as after a restart, it is the job of the
        first that has them and can move.
        """
        if self.in_charge:
            return release.epoch <= self.epoch and not self._is_delivered(release)
        progress = release.progress
        if release.epoch != self.epoch or not progress.size or progress[release.coordinator] != BEHIND:
            return False
        return int(np.argmax((progress != BEHIND) & (progress != FIXED))) == self._agent

    def _consider(self, snapshot: FleetSnapshot) -> None:
        """Start a search if one is due, or first stop the agents that it is for."""
        if self._search.must_restart(snapshot):
            self._job = None
            self._attempts = 0
            self._start_now = True
        if self._job:
            return
        stopped = waiting_agents(self._rows)
        if stopped.size:
            if not snapshot.delivered and snapshot.step < self.epoch + STOPPING_TIMEOUT:
                return
        elif not (self._start_now or self._is_due(snapshot)):
            return
        elif to_stop := self._search.agents_to_stop(snapshot, self._attempts):
            self._unsent = SearchOutcome(command_rows(to_stop, RowKind.WAIT))
            return
        if search := self._search.start(snapshot, self._attempts, stopped):
            self._job = SlicedSearch(search)
            self._start_now = False

    def _is_due(self, snapshot: FleetSnapshot) -> bool:
        if not self._search.needs_routes(snapshot):
            return False
        if self._search.has_advanced(snapshot):
            self._attempts = 0
        return self._attempts < self._search.max_attempts and snapshot.step >= self._paused_until

    def _search_on(self, job: SlicedSearch[Rows | None], step: int) -> None:
        job.run_for(self._search.time_slice)
        if not job.done:
            return
        self._job = None
        if outcome := self._search.conclude(job.result, step, self._attempts):
            self._finish(outcome, step)
        else:
            self._start_now = True

    def _finish(self, outcome: SearchOutcome, step: int) -> None:
        self._unsent = outcome
        self._attempts += 1
        self._paused_until = step + outcome.pause
