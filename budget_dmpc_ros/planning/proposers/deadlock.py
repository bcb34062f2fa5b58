"""Whether an agent is getting anywhere, and how hard it presses when it is not."""

import math

import numpy as np

from budget_dmpc_ros.planning.proposers.context import GuidanceContext

PATIENCE = (10, 24)  # least and most samples without progress before an agent accepts half the room
MAKING_WAY = 5  # times as much patience has an agent that has been moved from its goal
PRESSING = 2  # halvings after which it no longer goes round agents that are near their goals
DESPERATE = 100  # samples without progress after which it halves its room further still
MOST_HALVINGS = 6
PROGRESS = (0.25, 0.1)  # getting nearer by this share of a stride, or of what is left, counts
BOUTS_PER_SIDE = 4  # after this many it tries another side


class DeadlockResolver:
    """`idle` counts the samples without progress, and the agent has accepted half the room `halvings` times."""

    def __init__(self, briefing: GuidanceContext) -> None:
        self._stride, self._planar, self._limit = briefing.step_length, briefing.planar, briefing.arrival.stuck_after
        self._random = np.random.default_rng([briefing.seed, 2, briefing.agent])
        self.restart()

    def restart(self) -> None:
        """Forget the progress made so far."""
        self.idle_samples = self.halvings = self._calm = self._bouts = self._drawn = 0
        self._best = self._last_bout = math.inf

    @property
    def _patience(self) -> int:
        self._drawn = self._drawn or int(self._random.integers(*PATIENCE))
        return self._drawn

    @property
    def was_home(self) -> bool:
        """Whether it has been at its goal, so that any distance from there comes of making way."""
        return self._best < self._stride

    @property
    def has_given_up(self) -> bool:
        """Whether it is stuck."""
        return self.idle_samples >= self._limit

    def rebase(self, remaining: float) -> None:
        """The way has changed, and is now so long. That is no progress, but what follows may be."""
        self._best = remaining

    def try_again(self) -> None:
        """What it was stuck on has changed."""
        self.idle_samples = self._limit // 2

    def note(self, remaining: float) -> float | None:
        """Note how far the plan ends from the goal. Returns a side to try, in radians from the right, if one is due."""
        if remaining < self._best - min(PROGRESS[0] * self._stride, PROGRESS[1] * remaining):
            self._best, self.idle_samples, self._calm, self._bouts = remaining, 0, self._calm + 1, 0
            if self.halvings and self._calm % self._patience == 0:
                self.halvings -= 1
            return None
        self.idle_samples, self._calm = self.idle_samples + 1, 0
        if self.has_given_up:
            self.halvings = 0  # it has given up pressing, so that the others can settle
            return None
        if self.idle_samples % (self._patience * (MAKING_WAY if self.was_home else 1)):
            return None
        return self._press(remaining)

    def _press(self, remaining: float) -> float | None:
        gained, self._last_bout = self._last_bout - remaining, remaining
        if self._stride < gained < math.inf:  # on its way back from a detour
            return None
        self._bouts += 1
        desperate = self.idle_samples >= DESPERATE
        self.halvings = min(self.halvings + 1, MOST_HALVINGS if desperate else PRESSING)
        if self._bouts % BOUTS_PER_SIDE:
            return None
        if not desperate:  # a symmetry that no rule breaks: start again, on a side chosen by lot
            self.halvings = 0
        return float(self._random.integers(2) * math.pi if self._planar else self._random.uniform(0, 2 * math.pi))
