"""Routes among keep-outs: when an agent stalls, those near it stop, and then take turns on a roadmap."""

import numpy as np
from numpy.typing import NDArray

from budget_dmpc_ros.geometry.vectors import Array, Indices, norm
from budget_dmpc_ros.planning.coordination.search import FleetSnapshot, RouteSearch, SearchOutcome
from budget_dmpc_ros.planning.proposers.steering import SteeringGuidance
from budget_dmpc_ros.planning.route_format import FIXED, FREE, STALLED, RowKind
from budget_dmpc_ros.planning.routes.group_planner import MOST_MEMBERS, FleetPositions, GroupPlanner
from budget_dmpc_ros.planning.routes.rows import Rows, command_rows
from budget_dmpc_ros.planning.routes.sliced_search import Search, run_to_completion

SAMPLE_SHARE = 0.2  # of a sample that searching may take
LONGEST_SLICE = 0.25  # s
PAUSE = 20  # samples after a search that failed, times the attempts so far
AT_GOAL = 0.1  # separations from its goal within which an agent counts as having arrived


class KeepOutSearch(RouteSearch):
    """The search for agents whose plans end at rest."""

    max_attempts = 5

    def __init__(self, guidance: SteeringGuidance) -> None:
        briefing = guidance.context
        self.time_slice = min(SAMPLE_SHARE * briefing.sample_time, LONGEST_SLICE)
        self._guidance = guidance
        self._agent = briefing.agent
        self._atlas = briefing.atlas
        self._seed = briefing.seed
        self._dispatcher = GroupPlanner(briefing.atlas, guidance.preferred_clearance)
        self._goals = np.empty((0, 3))
        self._most_arrived = 0  # at those goals

    def first_routes(self, starts: Array, goals: Array) -> SearchOutcome | None:
        """Find routes before the flight, if the straight ways from `starts` to `goals`, (N, 3), pass near keep-outs."""
        atlas = self._atlas
        separation = atlas.separation.distance
        ways = np.stack([starts, goals], axis=1)
        hemmed_in = [
            agent
            for agent, way in enumerate(ways)
            if atlas.spaces[agent].clearance(way, separation) < separation and np.ptp(way, 0).any()
        ]
        if not hemmed_in or not 1 < len(ways) <= MOST_MEMBERS:
            return None
        survey = FleetPositions(starts, goals, np.empty((0, 4)))
        progress = np.full(len(ways), FREE, np.int16)
        members = self._dispatcher.group(survey, max(hemmed_in, key=atlas.step_lengths.__getitem__), progress)
        found = run_to_completion(self._dispatcher.search(survey, members, progress, self._seed))
        return SearchOutcome(self._go_free() if found is None else found)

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
        return snapshot.delivered and len(self._stalled(snapshot)) > 0

    def has_advanced(self, snapshot: FleetSnapshot) -> bool:
        """Whether the goals are new, or more agents are at them than ever."""
        ends, goals, _ = self._guidance.fleet_snapshot(snapshot.plan_end)
        arrived = int(np.count_nonzero(norm(ends - goals) < AT_GOAL * self._atlas.separation.distance))
        if np.array_equal(goals, self._goals) and arrived <= self._most_arrived:
            return False
        self._goals = goals.copy()
        self._most_arrived = arrived
        return True

    def agents_to_stop(self, snapshot: FleetSnapshot, attempt: int) -> list[int]:
        """Return those round one stalled agent. Each attempt takes the next."""
        assert snapshot.progress is not None
        stalled = self._stalled(snapshot)
        survey = self._guidance.fleet_snapshot(snapshot.plan_end)
        return self._dispatcher.group(survey, stalled[attempt % len(stalled)], snapshot.progress).tolist()

    def start(self, snapshot: FleetSnapshot, attempt: int, stopped: Indices) -> Search[Rows | None] | None:
        """One that was stopped, but has since died or been told to hold, is gone round."""
        if snapshot.progress is None:
            return None
        members = stopped[snapshot.progress[stopped] != FIXED]
        survey = self._guidance.fleet_snapshot(snapshot.plan_end)
        return self._dispatcher.search(survey, members, snapshot.progress, self._seed + attempt + 1)

    def conclude(self, found: Rows | None, step: int, attempt: int) -> SearchOutcome:
        return SearchOutcome(self._go_free(), PAUSE * (attempt + 1)) if found is None else SearchOutcome(found)

    def _go_free(self) -> Rows:
        """Return rows that give no agent a route, and so end all waiting."""
        return command_rows([self._agent], RowKind.GO_FREE)

    def _stalled(self, snapshot: FleetSnapshot) -> list[int]:
        """Return the agents that ask for routes, and whose places are known."""
        if snapshot.progress is None or STALLED not in snapshot.progress:
            return []
        known = np.isfinite(self._guidance.fleet_snapshot(snapshot.plan_end).plan_ends[:, 0])
        return np.flatnonzero((snapshot.progress == STALLED) & known).tolist()
