"""Decides that a vehicle does not answer its commands. A shove looks the same, but is soon over."""

import math

from budget_dmpc_ros.geometry.state import ACCELERATION
from budget_dmpc_ros.pilot.response.window import Window, blur
from budget_dmpc_ros.pilot.sensing.channel import Channel, Triple, inner, less

LEAST_LIMIT, MOST_LIMIT = 0.15, 0.3  # of the full input; a stuck thruster of two makes 0.5
SLACK = 0.25  # of a command, beside the declared model error
ALIKE = 0.7  # the least ratio of two sizes that count as one
LASTING, FEWEST = 1.2, 5  # s and windows for which a vehicle may disobey
ASKEW_FOR, FEWEST_ASKEW = 0.4, 3  # the same, if it makes the right thrust in the wrong direction
ASKEW = math.radians(30)
VIOLENT, PATIENCE = 2.0, 2.5  # a push of so many times its own thrust is a hand's, and may last so much longer
RECOVERY = 1.5  # a good window makes up for this many bad ones


def tolerated(channel: Channel, reserve: float) -> float:
    """The largest steady input that is not taken for a fault: the input `reserve`, within reason."""
    return min(max(reserve, LEAST_LIMIT), MOST_LIMIT) * channel.max_input


class Obedience:
    """Two scores rise, to 1 at failure, in windows that no steady input up to `limit` or model error explains."""

    def __init__(self, channel: Channel, limit: float) -> None:
        self._channel, self._limit = channel, limit
        self._wrong = self._askew = 0.0
        self._before: tuple[Triple, Triple] | None = None  # the last window's command and excess, if it was bad
        self.failure = ""

    def judge(self, window: Window, steady: Triple, late: bool) -> bool:
        """Whether `window` is good. One that is `late` obeyed an earlier command, and so is not askew."""
        channel, excess, size = self._channel, self._excess(window), math.hypot(*window.asked)
        good = math.hypot(*excess) <= max(self._limit, SLACK * size, blur(window.noise, window.disturbance))
        before, self._before = self._before, None if good else (window.asked, excess)
        if before and inner(excess, before[1]) < 0 <= inner(window.asked, before[0]):
            self._wrong = self._askew = 0.0  # pulsed thrusters make too much and too little by turns
        turn = 0.0 if good or late else _turn(window.asked, less(window.made, steady))
        violent = math.hypot(*excess) > VIOLENT * channel.acceleration * min(channel.inertia)
        step = min(window.span / LASTING, 1 / FEWEST) * (-RECOVERY if good else 1 / PATIENCE if violent else 1)
        self._wrong = max(self._wrong + step, 0.0)
        self._askew = max(
            self._askew + min(window.span / ASKEW_FOR, 1 / FEWEST_ASKEW) * (-RECOVERY if good else bool(turn)), 0.0
        )
        if max(self._wrong, self._askew) > 1 - 1e-9:
            self.failure = self._blame(window, turn)
        return good

    def _excess(self, window: Window) -> Triple:
        """What the vehicle made, beyond the nearest that the declared model error allows of the command."""
        error, square = self._channel.model_error, inner(window.asked, window.asked)
        gain = inner(window.made, window.asked) / square if square else 1.0
        return less(window.made, window.asked, min(max(gain, 1 / (1 + error)), 1 / (1 - error)))

    def _blame(self, window: Window, turn: float) -> str:
        moving = self._channel.inputs == ACCELERATION
        if turn:
            verb, hint = ("accelerates", "is its yaw wrong") if moving else ("turns", "are its axes wrong")
            return (
                f"it {verb} {math.degrees(turn):.0f}° from the direction commanded; {hint}, or is this another vehicle?"
            )
        asked, made, miss = math.hypot(*window.asked), math.hypot(*window.made), math.dist(window.asked, window.made)
        return (
            f"it made {made:.2g} {self._channel.unit} where {asked:.2g} was commanded, a miss of {miss:.2g}; "
            "is a thruster dead or stuck, the air off, or its yaw or mass wrong?"
        )


def _turn(asked: Triple, made: Triple) -> float:
    """The angle between the two, if it is large and they are of about one size; else 0."""
    wanted, got = math.hypot(*asked), math.hypot(*made)
    if not ALIKE * wanted < got < wanted / ALIKE:
        return 0.0
    angle = math.acos(min(max(inner(asked, made) / (wanted * got), -1.0), 1.0))
    return angle if angle > ASKEW else 0.0
