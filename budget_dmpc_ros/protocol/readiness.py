"""Decides whether a formation on an external plant may be armed for the first time."""

import math
from collections.abc import Sequence

READY_LIFETIME = 1.0  # s for which an agent's report that it has a measurement holds
MAX_SKEW = 0.5  # s between two clocks, the report's travel included; or one sample, if that is longer
SETTLING_TIME = 3.0  # s in which a node that has just started may still get its first /clock, or read old reports


class ReadinessMonitor:
    """The sync node's check, before the first arming, that every agent has a measurement and a clock that agrees.

    The clocks must agree because the sync node times step 0 by its own. Every `now` is monotonic wall time, in seconds.

    Attributes:
        refusals: By agent, why its measured states cannot be true. Empty where they can.
    """

    def __init__(self, names: Sequence[str], sample_time: float) -> None:
        self.refusals: dict[str, str] = {}
        self._max_skew = max(MAX_SKEW, sample_time)
        self._report_times = dict.fromkeys(names, -math.inf)
        self._skewed_since: dict[str, float] = {}  # for the agents whose clocks disagree
        self._skews: dict[str, float] = {}

    def record_ready(self, name: str, skew: float, now: float) -> str:
        """Note that an agent reports ready, by a clock that is `skew` seconds ahead of the sync node's.

        Returns:
            A warning if its clock has disagreed for longer than `SETTLING_TIME`, or else an empty string.
        """
        self._report_times[name] = now
        self._skews[name] = skew
        if abs(skew) <= self._max_skew:
            self._skewed_since.pop(name, None)
            return ""
        since = self._skewed_since.setdefault(name, now)
        return self._skew_warning(name) if now > since + SETTLING_TIME else ""

    def refusal_summary(self) -> str:
        """Return the agents' refusals in one line. They bar every arming, and not only the first."""
        return "; ".join(f"{name}: {refusal}" for name, refusal in sorted(self.refusals.items()) if refusal)

    def reason_not_ready(self, now: float) -> str:
        """Return why the formation cannot be armed, or an empty string if it can."""
        waiting = [name for name, report_time in self._report_times.items() if report_time < now - READY_LIFETIME]
        if waiting:
            return f"waiting for {', '.join(waiting)}: each needs a fresh measurement and its neighbours' nodes"
        if self._skewed_since:
            return self._skew_warning(next(iter(self._skewed_since)))
        return ""

    def _skew_warning(self, name: str) -> str:
        skew = self._skews[name]
        direction = "behind" if skew < 0 else "ahead of"
        return (
            f"{name}'s clock is {abs(skew):.3g} s {direction} the sync node's, "
            "so nothing is armed; check the clocks, /clock and use_sim_time"
        )
