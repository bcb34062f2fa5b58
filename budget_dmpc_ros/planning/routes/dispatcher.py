"""The one agent's job of finding routes for all who are in each other's way."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from budget_dmpc_ros.certificate.packets import BEHIND, FIXED, FREE, STALLED
from budget_dmpc_ros.geometry.vectors import Array, Indices, nearest_on_chords, norm
from budget_dmpc_ros.planning.routes.atlas import Atlas
from budget_dmpc_ros.planning.routes.roadmap import Roadmap, costs_to
from budget_dmpc_ros.planning.routes.schedule import GO_FREE, WAIT, Rows, orders, rows_of
from budget_dmpc_ros.planning.routes.turns import Trip, take_turns
from budget_dmpc_ros.planning.routes.work import Job, Search, finished

MOST_MEMBERS = 48
CIRCLE = 3.0  # separations from a stalled agent's way within which others take part, in a world without keep-outs
SLOWEST = 0.1  # share of a stalled agent's stride below which another is not waited for, and counts as fixed
MOST_ROUNDS = 5  # of routes while nobody arrives and no goal changes
MUSTER = 24  # samples that it waits for all to have stopped
REST = 20  # samples after a search that failed, times the rounds so far


class Survey(NamedTuple):
    """The `ends` of the fleet's plans, NaN if unknown, their `goals`, and rows of x y z radius that are `taken`."""

    ends: Array
    goals: Array
    taken: Array


class Dispatcher:
    """It stops the agents concerned, searches for as many samples as that takes, and makes its `offer`.

    An offer is sent until everyone has its `epoch`.
    """

    def __init__(self, atlas: Atlas, agent: int, room: float, seed: int) -> None:
        self._atlas, self._agent, self._room, self._seed = atlas, agent, room, seed
        self.epoch, self._rows, self.offer = -1, orders([], WAIT), orders([], WAIT)
        self._members: Indices | None = None  # who have been told to wait
        self._job: Job[Rows] | None = None
        self._rounds, self._since, self._calm_until = 0, 0, 0
        self._best: tuple[bytes, int] = b"", 0

    def prepare(self, starts: Array, goals: Array, *, hindered: bool) -> None:
        """Before the flight, find routes if the straight ways pass near keep-outs.

        Routes know no edge but separation, so a fleet that is `hindered` by others first tries without.
        """
        atlas, unit = self._atlas, self._atlas.separation.distance
        ways = np.stack([starts, goals], axis=1)
        hemmed = [
            a for a, way in enumerate(ways) if atlas.spaces[a].clearance(way, unit) < unit and np.ptp(way, 0).any()
        ]
        if hemmed and not hindered and 1 < len(ways) <= MOST_MEMBERS:
            survey = Survey(starts, goals, np.empty((0, 4)))
            members = self._group(survey, max(hemmed, key=atlas.strides.__getitem__), np.full(len(ways), FREE))
            self._publish(finished(self._search(survey, members, np.full(len(ways), FREE))), 0)

    def hear(self, step: int, epoch: int, progress: NDArray[np.int16], survey: Survey) -> None:
        """Take in the fleet's `progress` under the newest `epoch` that any agent has."""
        if epoch > self.epoch:  # another has been dispatching
            self.epoch, self._rows, self._members, self._job = epoch, orders([self._agent], GO_FREE), None, None
        behind = epoch < self.epoch or bool((progress == BEHIND).any())
        self.offer = self._rows if behind else self._rows[:0]
        if self._job:
            return
        if self._members is not None:
            if not behind or step > self._since + MUSTER:
                self._job = Job(self._search(survey, self._members, progress))
        elif (stalled := np.flatnonzero(progress == STALLED)).size and not behind and self._is_due(step, survey):
            members = self._group(survey, int(stalled[self._rounds % len(stalled)]), progress)
            if len(members):
                self._members, self._rounds = members, self._rounds + 1
                self._publish(orders(members.tolist(), WAIT), step)

    def work(self, step: int, seconds: float) -> None:
        """Search on, for about so long."""
        if self._job:
            self._job.work(seconds)
            if self._job.done:
                self._publish(self._job.result, step)
                self._calm_until = step + REST * self._rounds * bool(self._rows[1] == GO_FREE)
                self._members = self._job = None

    def _publish(self, rows: Rows, step: int) -> None:
        self.epoch, self._rows, self.offer, self._since = max(self.epoch + 1, step), rows, rows, step

    def _is_due(self, step: int, survey: Survey) -> bool:
        home = int(np.count_nonzero(norm(survey.ends - survey.goals) < 0.1 * self._atlas.separation.distance))
        if self._best[0] != survey.goals.tobytes() or home > self._best[1]:
            self._best, self._rounds = (survey.goals.tobytes(), home), 0
        return self._rounds < MOST_ROUNDS and step >= self._calm_until

    def _group(self, survey: Survey, stalled: int, progress: Sequence[int] | np.ndarray) -> Indices:
        """Those that can move, nearest to the way of one that is `stalled` first."""
        atlas, (ends, goals, _) = self._atlas, survey
        way = np.array([ends[stalled], goals[stalled]])
        gaps = norm(nearest_on_chords(way - np.stack([ends, goals], axis=1)[..., None, :]))[..., 0].min(axis=1)
        able = np.not_equal(progress, FIXED) & (atlas.strides >= SLOWEST * atlas.strides[stalled])
        near = gaps < (np.inf if atlas.spaces[stalled].keep_outs else CIRCLE * atlas.separation.largest)
        order = np.argsort(gaps, kind="stable")
        return np.sort(order[(able & near)[order]][:MOST_MEMBERS])

    def _search(self, survey: Survey, members: Indices, progress: np.ndarray) -> Search[Rows]:
        atlas, (ends, goals, _), separation = self._atlas, survey, self._atlas.separation
        members = members[np.isfinite(ends[members, 0])]
        roadmaps: dict[object, Roadmap] = {}
        places, trips = np.concatenate([ends[members], goals[members]]), []
        for number, agent in enumerate(members.tolist()):
            if (space := atlas.spaces[agent]) not in roadmaps:
                roadmap = yield from atlas.roadmap_round(agent, places)
                roadmaps[space] = roadmap = yield from roadmap.including(places)
            roadmap = roadmaps[space]
            start = len(roadmap.points) - len(places) + number
            barred = self._barred(roadmap, agent, survey, members, progress)
            barred[start] = False
            goal = start + len(members)
            if barred.any() or roadmap.regions[start] != roadmap.regions[goal]:
                reached = np.isfinite(costs_to(roadmap.costs(np.where(barred, np.inf, 1.0)), start)[0][goal])
                goal = goal if reached else start  # it can only make way
                yield roadmap.effort
            trips.append(Trip(roadmap, start, goal, barred))
        limits = np.broadcast_to(separation.limits(members[:, None], members), (len(members), len(members), 1))[..., 0]
        routes = trips and (
            yield from take_turns(trips, limits + separation.margin, self._room, self._seed + self._rounds)
        )
        return rows_of(dict(zip(members.tolist(), routes, strict=True))) if routes else orders([self._agent], GO_FREE)

    def _barred(
        self, roadmap: Roadmap, agent: int, survey: Survey, members: Indices, progress: np.ndarray
    ) -> np.ndarray:
        """The nodes that are taken by a thing, or by an agent that has no part and is not going anywhere soon."""
        atlas, (ends, goals, taken) = self._atlas, survey
        slow = atlas.strides < SLOWEST * atlas.strides[agent]
        staying = ((progress == FIXED) | slow | (norm(ends - goals) < atlas.separation.distance)) & np.isfinite(
            ends[:, 0]
        )
        others = np.setdiff1d(np.flatnonzero(staying), members)
        radii = np.broadcast_to(
            np.ravel(atlas.separation.limits(agent, others)) + atlas.separation.margin, others.shape
        )
        barred = np.zeros(len(roadmap.points), dtype=bool)
        for *centre, radius in np.vstack([taken, np.column_stack([ends[others], radii])]).tolist():
            barred[roadmap.tree.query_ball_point(centre, radius)] = True
        return barred
