"""Routes among keep-outs: when an agent stalls, those near it stop, and then take turns on a roadmap."""

import numpy as np
from numpy.typing import NDArray

from budget_dmpc_ros.geometry.vectors import Array, Indices, norm
from budget_dmpc_ros.planning.coordination.search import Outcome, RouteSearch, Snapshot
from budget_dmpc_ros.planning.proposers.steering import Steering
from budget_dmpc_ros.planning.route_format import FIXED, FREE, STALLED, RowKind
from budget_dmpc_ros.planning.routes.dispatcher import MOST_MEMBERS, Dispatcher, Survey
from budget_dmpc_ros.planning.routes.rows import Rows, orders
from budget_dmpc_ros.planning.routes.work import Search, finished

SAMPLE_SHARE = 0.2  # of a sample that searching may take
LONGEST_SLICE = 0.25  # s
PAUSE = 20  # samples after a search that failed, times the attempts so far
AT_GOAL = 0.1  # separations from its goal within which an agent counts as having arrived


class KeepOutSearch(RouteSearch):
    """The search for agents whose plans end at rest."""

    max_attempts = 5

    def __init__(self, guidance: Steering) -> None:
        briefing = guidance.briefing
        self.time_slice = min(SAMPLE_SHARE * briefing.sample_time, LONGEST_SLICE)
        self._guidance = guidance
        self._agent = briefing.agent
        self._atlas = briefing.atlas
        self._seed = briefing.seed
        self._dispatcher = Dispatcher(briefing.atlas, guidance.room)
        self._goals = np.empty((0, 3))
        self._most_arrived = 0  # at those goals

    def first_routes(self, starts: Array, goals: Array) -> Outcome | None:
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
        survey = Survey(starts, goals, np.empty((0, 4)))
        progress = np.full(len(ways), FREE, np.int16)
        members = self._dispatcher.group(survey, max(hemmed_in, key=atlas.strides.__getitem__), progress)
        found = finished(self._dispatcher.search(survey, members, progress, self._seed))
        return Outcome(self._go_free() if found is None else found)

    def follow(self, rows: Rows) -> None:
        self._guidance.wayfinder.follow(rows)

    def progress(self) -> int:
        return STALLED if self._guidance.stalled else self._guidance.wayfinder.progress

    def hear_progress(self, progress: NDArray[np.int16]) -> None:
        self._guidance.wayfinder.hear_progress(progress)

    def work_alone(self) -> None:
        self._guidance.wayfinder.work(self.time_slice)

    def take_over(self) -> None:
        self._goals = np.empty((0, 3))

    def is_wanted(self, snapshot: Snapshot) -> bool:
        return snapshot.delivered and len(self._stalled(snapshot)) > 0

    def has_advanced(self, snapshot: Snapshot) -> bool:
        """Whether the goals are new, or more agents are at them than ever."""
        ends, goals, _ = self._guidance.survey(snapshot.plan_end)
        arrived = int(np.count_nonzero(norm(ends - goals) < AT_GOAL * self._atlas.separation.distance))
        if np.array_equal(goals, self._goals) and arrived <= self._most_arrived:
            return False
        self._goals = goals.copy()
        self._most_arrived = arrived
        return True

    def agents_to_stop(self, snapshot: Snapshot, attempt: int) -> list[int]:
        """Return those round one stalled agent. Each attempt takes the next."""
        assert snapshot.progress is not None
        stalled = self._stalled(snapshot)
        survey = self._guidance.survey(snapshot.plan_end)
        return self._dispatcher.group(survey, stalled[attempt % len(stalled)], snapshot.progress).tolist()

    def start(self, snapshot: Snapshot, attempt: int, stopped: Indices) -> Search[Rows | None] | None:
        """One that was stopped, but has since died or been told to hold, is gone round."""
        if snapshot.progress is None:
            return None
        members = stopped[snapshot.progress[stopped] != FIXED]
        survey = self._guidance.survey(snapshot.plan_end)
        return self._dispatcher.search(survey, members, snapshot.progress, self._seed + attempt + 1)

    def conclude(self, found: Rows | None, step: int, attempt: int) -> Outcome:
        return Outcome(self._go_free(), PAUSE * (attempt + 1)) if found is None else Outcome(found)

    def _go_free(self) -> Rows:
        """Return rows that give no agent a route, and so end all waiting."""
        return orders([self._agent], RowKind.GO_FREE)

    def _stalled(self, snapshot: Snapshot) -> list[int]:
        """Return the agents that ask for routes, and whose places are known."""
        if snapshot.progress is None or STALLED not in snapshot.progress:
            return []
        known = np.isfinite(self._guidance.survey(snapshot.plan_end).ends[:, 0])
        return np.flatnonzero((snapshot.progress == STALLED) & known).tolist()
