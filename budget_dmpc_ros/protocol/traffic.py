"""Routes on their way between agents. The first agent that is not written off finds them for all."""

from collections.abc import Collection

import numpy as np

from budget_dmpc_ros.certificate.packets import BEHIND, FIXED, FREE, NO_STEP, STALLED, Arrival, Release
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.planning.proposers.steering import Steering
from budget_dmpc_ros.planning.routes.dispatcher import Dispatcher

SHARE, MOST = 0.2, 0.25  # of a sample that searching may take, and s at most


class Traffic:
    """Carries the words of an agent's `guidance` and its `dispatcher`."""

    def __init__(self, guidance: Steering, dispatcher: Dispatcher) -> None:
        self._guidance, self._wayfinder, self.dispatcher = guidance, guidance.wayfinder, dispatcher
        self._release: Release | None = None
        self._dispatching, self._seconds = (
            guidance.briefing.agent == 0,
            min(SHARE * guidance.briefing.sample_time, MOST),
        )

    def sign(self, word: Arrival, *, fixed: bool) -> None:
        """Add its progress, and any offer, to the `word` that opens a sample. A `fixed` agent cannot take a route."""
        word.epoch, word.progress = self._wayfinder.epoch, self._wayfinder.progress
        if fixed or self._guidance.stalled:
            word.progress = FIXED if fixed else STALLED
        if self._dispatching and self.dispatcher.offer.size and self.dispatcher.epoch >= word.epoch:
            word.progress = word.progress if self.dispatcher.epoch == word.epoch else BEHIND
            word.epoch, word.routes = self.dispatcher.epoch, self.dispatcher.offer

    def hear(self, release: Release) -> None:
        """Take in a release that has the fleet's outlines."""
        self._wayfinder.hear(release.epoch, release.routes, release.progress)
        self._release = release

    def ponder(self, step: int, end: Array, written_off: Collection[int]) -> None:
        """Do a sample's share of any search. The agent's own plan has that `end`."""
        (release, self._release), briefing = (self._release, None), self._guidance.briefing
        self._wayfinder.work(self._seconds)
        self._dispatching = briefing.agent <= len(written_off) and all(a in written_off for a in range(briefing.agent))
        if self._dispatching:
            if release and (release.progress.size or self.dispatcher.epoch > NO_STEP):
                progress = release.progress if release.progress.size else np.full(len(briefing.goals), FREE, np.int16)
                self.dispatcher.hear(step, release.epoch, progress, self._guidance.survey(end))
            self.dispatcher.work(step, self._seconds)
