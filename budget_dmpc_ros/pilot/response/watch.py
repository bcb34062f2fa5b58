"""What is made of a vehicle's answers in one flight."""

import math
from collections.abc import Iterator, Sequence

from budget_dmpc_ros.pilot.response.lateness import Lateness
from budget_dmpc_ros.pilot.response.monitor import Monitor
from budget_dmpc_ros.pilot.sensing.channel import Channel
from budget_dmpc_ros.pilot.sensing.jitter import Jitter
from budget_dmpc_ros.pilot.sensing.reckoner import Reckoner
from budget_dmpc_ros.pilot.sensing.track import Track

_NAMES = "force", "torque"


class Watch:
    """One monitor for translation and one for rotation. They tell the `reckoner` what they learn.

    Between orbits nobody `cancels_force`: a few windows of noise can pass for one, and a slow law is slow to undo it.
    """

    def __init__(
        self, channels: Sequence[Channel], reckoner: Reckoner, reserve: float, cancels_force: bool = True
    ) -> None:
        self._lateness, self._reserve = Lateness(reckoner), reserve
        self._monitors = [
            Monitor(channel, reckoner, self._lateness, reserve, informs)
            for channel, informs in zip(channels, (cancels_force, True), strict=True)
        ]

    @property
    def failure(self) -> str:
        """How the vehicle has failed to answer its commands, if it has."""
        return self._monitors[0].obedience.failure or self._monitors[1].obedience.failure

    def observe(self, track: Track, jitters: Sequence[Jitter], after_gap: bool) -> None:
        """The `track` has taken a pose."""
        for monitor, departure, jitter in zip(self._monitors, track.departures, jitters, strict=True):
            if after_gap:
                monitor.interrupt()
            monitor.observe(track.seen, departure.measured, jitter.likely)

    def cautions(self) -> Iterator[tuple[str, str]]:
        """The kind and text of all that a lab should know, though the flight goes on."""
        if delay := self._lateness.delay:
            yield "late", f"it answers its commands about {delay:g} s late; check plant.command_delay"
        for monitor, name in zip(self._monitors, _NAMES, strict=True):
            if monitor.steady.notable:
                channel, size = monitor.channel, math.hypot(*monitor.steady.force)
                how = "is cancelled" if size <= self._reserve * channel.max_input else "exceeds the input reserve"
                how = how if monitor.informs else "is not cancelled"
                yield (
                    name,
                    f"a steady {name} of about {size:.2g} {channel.unit} {how}; is there a tilt, a tether or a leak?",
                )
