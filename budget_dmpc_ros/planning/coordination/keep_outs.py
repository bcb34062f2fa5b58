"""Routes among keep-outs: when an agent stalls, those near it stop, and then take turns on a roadmap."""

import numpy as np
from numpy.typing import NDArray

from budget_dmpc_ros.geometry.vectors import Array, Indices, norm
from budget_dmpc_ros.planning.coordination.search import FleetSnapshot, RouteSearch, SearchOutcome
from budget_dmpc_ros.planning.proposers.steering import SteeringGuidance
from budget_dmpc_ros.planning.route_format import FIXED, FREE, STALLED, RowKind
from budget_dmpc_ros.planning.routes.group_planner import MAX_MEMBERS, FleetPositions, GroupPlanner
from budget_dmpc_ros.planning.routes.rows import Rows, command_rows
from budget_dmpc_ros.planning.routes.sliced_search import Search, run_to_completion

SAMPLE_SHARE = 0.2  # of a sample that searching may take
MAX_SLICE = 0.25  # s
RETRY_PAUSE = 20  # samples after a search that failed, times the attempts so far
ARRIVAL_RADIUS = 0.1  # separations from its goal within which an agent counts as having arrived


class KeepOutSearch(RouteSearch):
    """The route planner for agents whose plans end at rest, which undoes jams by a prioritised search on a roadmap."""

    max_attempts = 5

    def __init__(self, guidance: SteeringGuidance) -> None:
        context = guidance.context
        self.time_slice = min(SAMPLE_SHARE * context.sample_time, MAX_SLICE)
        self._guidance = guidance
        self._agent = context.agent
        self._roadmaps = context.atlas
        self._seed = context.seed
        self._planner = GroupPlanner(self._roadmaps, guidance.preferred_clearance)
        self._goals = np.empty((0, 3))  # when the fleet last advanced
        self._most_arrived = 0  # agents that have been at those goals at once

    def first_routes(self, starts: Array, goals: Array) -> SearchOutcome | None:
        """Find routes before the flight, if any straight line from `starts` to `goals`, (N, 3), is near a keep-out."""
        roadmaps = self._roadmaps
        separation = roadmaps.separation.distance
        lines = np.stack([starts, goals], axis=1)
        obstructed = []
        for agent, line in enumerate(lines):
            has_to_move = np.ptp(line, 0).any()
            if has_to_move and roadmaps.spaces[agent].clearance(line, separation) < separation:
                obstructed.append(agent)
        if not obstructed or not 1 < len(lines) <= MAX_MEMBERS:
            return None

        fleet = FleetPositions(starts, goals, np.empty((0, 4)))
        progress = np.full(len(lines), FREE, np.int16)
        fastest = max(obstructed, key=lambda agent: roadmaps.step_lengths[agent])
        members = self._planner.choose_group(fleet, fastest, progress)
        found = run_to_completion(self._planner.search(fleet, members, progress, self._seed))
        return SearchOutcome(self._no_routes() if found is None else found)

    def follow(self, rows: Rows) -> None:
        self._guidance.path_follower.follow(rows)

    def progress(self) -> int:
        return STALLED if self._guidance.is_stalled else self._guidance.path_follower.progress

    def update_progress(self, progress: NDArray[np.int16]) -> None:
        self._guidance.path_follower.update_progress(progress)

    def run_own_search_slice(self) -> None:
        self._guidance.path_follower.run_search_slice(self.time_slice)

    def take_over(self) -> None:
        self._goals = np.empty((0, 3))

    def needs_routes(self, snapshot: FleetSnapshot) -> bool:
        return snapshot.delivered and len(self._stalled_agents(snapshot)) > 0

    def has_advanced(self, snapshot: FleetSnapshot) -> bool:
        """Return whether the goals are new, or more agents are at them than ever."""
        fleet = self._guidance.fleet_snapshot(snapshot.plan_end)
        is_at_goal = norm(fleet.plan_ends - fleet.goals) < ARRIVAL_RADIUS * self._roadmaps.separation.distance
        arrived = int(np.count_nonzero(is_at_goal))
        if np.array_equal(fleet.goals, self._goals) and arrived <= self._most_arrived:
            return False
        self._goals = fleet.goals.copy()
        self._most_arrived = arrived
        return True

    def agents_to_stop(self, snapshot: FleetSnapshot, attempt: int) -> list[int]:
        """Return the group round one stalled agent. Each attempt takes the next such agent."""
        assert snapshot.progress is not None
        stalled = self._stalled_agents(snapshot)
        fleet = self._guidance.fleet_snapshot(snapshot.plan_end)
        return self._planner.choose_group(fleet, stalled[attempt % len(stalled)], snapshot.progress).tolist()

    def start(self, snapshot: FleetSnapshot, attempt: int, stopped: Indices) -> Search[Rows | None] | None:
        """Return a search for the stopped agents. Any that has since died or been told to hold is an obstacle."""
        if snapshot.progress is None:
            return None
        members = stopped[snapshot.progress[stopped] != FIXED]
        fleet = self._guidance.fleet_snapshot(snapshot.plan_end)
        return self._planner.search(fleet, members, snapshot.progress, self._seed + attempt + 1)

    def conclude(self, found: Rows | None, step: int, attempt: int) -> SearchOutcome:
        if found is None:
            return SearchOutcome(self._no_routes(), pause=RETRY_PAUSE * (attempt + 1))
        return SearchOutcome(found)

    def _no_routes(self) -> Rows:
        """Return rows that give no agent a route, and so end all waiting."""
        return command_rows([self._agent], RowKind.GO_FREE)

    def _stalled_agents(self, snapshot: FleetSnapshot) -> list[int]:
        """Return the agents that ask for routes, and whose positions are known."""
        if snapshot.progress is None or STALLED not in snapshot.progress:
            return []
        is_located = np.isfinite(self._guidance.fleet_snapshot(snapshot.plan_end).plan_ends[:, 0])
        return np.flatnonzero((snapshot.progress == STALLED) & is_located).tolist()
