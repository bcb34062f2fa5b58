"""What it means for a vehicle to answer a command, and which of its axes are to blame if it does not."""

import math
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ACCELERATION
from budget_dmpc_ros.geometry.vectors import Array, Mask
from budget_dmpc_ros.pilot.estimation.channel import MotionChannel, Triple

MOST_ANGLE = math.radians(30)  # between a command and a response that answers it
LEAST_GAIN = 0.4  # share of a command that such a response makes
ALIKE = 0.7  # the least ratio of two sizes that count as one
BLAMED = 0.35  # share of the largest component of a miss from which an axis is to blame for it


class ActuatorResponse(NamedTuple):
    """The mean input that was `asked` for in a stretch of flight, and the one `made`, beside a known outside `force`.

    Each is (3,), in Hill axes for translation and in body axes for rotation. `made` has that standard `deviation`.
    """

    asked: Array
    made: Array
    force: Array
    deviation: float

    @property
    def miss(self) -> Array:
        """What was made beyond the command."""
        return self.made - self.asked

    @property
    def angle(self) -> float:
        """The angle between the command and what was made, in radians."""
        return math.atan2(math.hypot(*np.cross(self.asked, self.made)), float(self.asked @ self.made))


class ActuatorFault(NamedTuple):
    """The body `axes` of a channel that do not answer, (3,), and a `text` for the operator.

    If the response is `askew`, the measured attitude is in doubt.
    """

    axes: Mask
    askew: bool
    text: str


def answers(response: ActuatorResponse) -> bool:
    """Return whether the vehicle went the way that it was told to, if perhaps weakly."""
    strong = response.made @ response.asked >= LEAST_GAIN * (response.asked @ response.asked)
    return bool(strong) and response.angle <= MOST_ANGLE


def is_askew(response: ActuatorResponse) -> bool:
    """Return whether the vehicle made about as much as it was asked to, but in another direction."""
    asked = math.hypot(*response.asked)
    made = math.hypot(*response.made)
    alike = ALIKE * asked - response.deviation < made < asked / ALIKE + response.deviation
    return alike and response.angle > MOST_ANGLE


def diagnose(channel: MotionChannel, response: ActuatorResponse, attitude: Triple) -> ActuatorFault:
    """Return the fault that explains a `response` best: dead axes, or a turn of all. The body is at `attitude`."""
    moving = channel.inputs == ACCELERATION
    asked = response.asked
    made = response.made
    if moving:
        asked = np.array(so3.unrotate(attitude, asked.tolist()))
        made = np.array(so3.unrotate(attitude, made.tolist()))
    miss = np.abs(made - asked)
    blamed = miss >= BLAMED * miss.max()
    misfit_if_dead = math.dist(made, np.where(blamed, 0.0, asked))
    misfit_if_turned = abs(math.hypot(*made) - math.hypot(*asked))
    if is_askew(response) and misfit_if_dead > misfit_if_turned:
        # A wrong yaw turns both of the axes in its plane, whichever of them was in use.
        blamed[:2] = True
        verb = "accelerates" if moving else "turns"
        hint = "is its yaw wrong" if moving else "are its axes wrong"
        degrees = math.degrees(response.angle)
        text = f"it {verb} {degrees:.0f}° from the direction commanded; {hint}, or is this another vehicle?"
        return ActuatorFault(blamed, True, text)
    text = (
        f"it made {math.hypot(*made):.2g} {channel.unit} where {math.hypot(*asked):.2g} was commanded, "
        f"a miss of {math.hypot(*miss):.2g}; is a thruster dead, the air off, or its yaw or mass wrong?"
    )
    return ActuatorFault(blamed, False, text)
