"""Whether a formation on an external plant may be armed for the first time."""

import math
from collections.abc import Sequence

READY_FOR = 1.0  # s for which an agent's word that it has a measurement holds
MOST_SKEW = 0.5  # s between two clocks, the word's journey included; or one sample, if that is longer
SETTLING = 3.0  # s in which a node that has just started may still get its first /clock, or read old words


class ReadinessMonitor:
    """The sync node times step 0 by its own clock, so an agent is ready only if the two clocks agree.

    Every `now` is monotonic wall time.
    """

    def __init__(self, names: Sequence[str], sample_time: float) -> None:
        self._most_skew = max(MOST_SKEW, sample_time)
        self._heard = dict.fromkeys(names, -math.inf)
        self.refusals: dict[str, str] = {}  # why each agent's states cannot be true, or empty
        self._skewed: dict[str, tuple[float, float]] = {}  # since when, and by how much

    def record_ready(self, name: str, skew: float, now: float) -> str:
        """`name` says that it is ready, by a clock that is `skew` s ahead. Returns a complaint if that keeps it out."""
        self._heard[name] = now
        if abs(skew) <= self._most_skew:
            self._skewed.pop(name, None)
            return ""
        since = self._skewed.get(name, (now, skew))[0]
        self._skewed[name] = since, skew
        return self._complaint(name) if now > since + SETTLING else ""

    def refusal_summary(self) -> str:
        """The agents' refusals, which bar every arming and not only the first."""
        return "; ".join(f"{name}: {refusal}" for name, refusal in sorted(self.refusals.items()) if refusal)

    def reason_not_ready(self, now: float) -> str:
        """Why the formation cannot be armed; empty if it can."""
        if waiting := [name for name, heard in self._heard.items() if heard < now - READY_FOR]:
            return f"waiting for {', '.join(waiting)}: each needs a fresh measurement and its neighbours' nodes"
        return next(map(self._complaint, self._skewed), "")

    def _complaint(self, name: str) -> str:
        skew = self._skewed[name][1]
        return (
            f"{name}'s clock is {abs(skew):.3g} s {'behind' if skew < 0 else 'ahead of'} the sync node's, "
            "so nothing is armed; check the clocks, /clock and use_sim_time"
        )
