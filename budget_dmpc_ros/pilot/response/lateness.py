"""Finds a delay between commands and their effect that nobody has declared."""

import math

from budget_dmpc_ros.pilot.response.window import Window
from budget_dmpc_ros.pilot.sensing.channel import Channel, Triple, inner
from budget_dmpc_ros.pilot.sensing.reckoner import Reckoner

LAGS = tuple(tenths / 10 for tenths in range(13))  # s; the last stands for "never"
HARMLESS = (0.15, 0.35)  # s; the tracking law copes with one sample, within these
FORGETTING = 0.95  # a window
BETTER = 0.2  # share of the squared error that a lag may leave, to be the explanation
FEWEST = 6  # windows


class Lateness:
    """It is shown the windows in which the vehicle did not do as it was asked, and tries earlier commands on them.

    `delay` is the lag that last explained them, if that is long enough to matter; else 0.
    """

    def __init__(self, reckoner: Reckoner) -> None:
        self._reckoner, self._errors, self._windows = reckoner, [0.0] * len(LAGS), 0
        self.delay = 0.0

    def asked(self, channel: Channel, window: Window, lag: float) -> Triple:
        """The mean command that acted in `window`, if commands are `lag` late."""
        return self._reckoner.mean(window.start - lag, window.end - lag)[channel.inputs]

    def explains(self, channel: Channel, window: Window) -> bool:
        """Whether what was made in `window` is what some earlier command asked for."""
        errors = [(math.dist(window.made, self.asked(channel, window, lag)) / channel.max_input) ** 2 for lag in LAGS]
        self._errors = [FORGETTING * old + new for old, new in zip(self._errors, errors, strict=True)]
        self._windows += 1
        error, lag = min(zip(self._errors, LAGS, strict=True))
        found = self._windows >= FEWEST and error < BETTER * min(self._errors[0], self._errors[-1])
        if found:
            self.delay = lag if lag > min(max(channel.sample_time, HARMLESS[0]), HARMLESS[1]) else 0.0
        return min(errors) < BETTER * inner(window.made, window.made) / channel.max_input**2
