"""Fault isolation: what it means for a vehicle to follow a command, and which axes are to blame if it does not."""

import math
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import ACCELERATION
from budget_dmpc_ros.geometry.vectors import Array, Mask
from budget_dmpc_ros.pilot.estimation.channel import MotionChannel, Vector3

MAX_ANGLE = math.radians(30)  # between a command and a response that follows it
MIN_GAIN = 0.4  # share of a command that such a response makes
SIMILAR_SIZE_RATIO = 0.7  # the least ratio of two sizes that count as one
BLAME_SHARE = 0.35  # share of the largest component of an error from which an axis is to blame for it


class ActuatorResponse(NamedTuple):
    """The mean input that was commanded in an interval of flight, beside the one that the actuators achieved.

    Each vector is (3,), in Hill axes for translation and in body axes for rotation.

    Attributes:
        commanded: The mean command.
        achieved: The input that the measured motion shows, less the outside force.
        outside_force: The input that is known to have come from outside.
        deviation: The standard deviation of `achieved`, on each axis.
    """

    commanded: Array
    achieved: Array
    outside_force: Array
    deviation: float

    @property
    def error(self) -> Array:
        """The achieved input less the commanded one."""
        return self.achieved - self.commanded

    @property
    def angle(self) -> float:
        """The angle between the commanded and the achieved input, in rad."""
        across = math.hypot(*np.cross(self.commanded, self.achieved))
        along = float(self.commanded @ self.achieved)
        return math.atan2(across, along)


class ActuatorFault(NamedTuple):
    """The diagnosis of a failed actuator: which axes do not follow their commands, and what to tell the operator.

    Attributes:
        axes: The channel's body axes that are to blame, (3,).
        is_misdirected: Whether the response went in another direction, so that the measured attitude may be wrong.
        text: The message for the operator.
    """

    axes: Mask
    is_misdirected: bool
    text: str


def follows_command(response: ActuatorResponse) -> bool:
    """Return whether the vehicle went the way that it was told to, if perhaps weakly."""
    is_strong = response.achieved @ response.commanded >= MIN_GAIN * (response.commanded @ response.commanded)
    return bool(is_strong) and response.angle <= MAX_ANGLE


def is_misdirected(response: ActuatorResponse) -> bool:
    """Return whether the vehicle achieved about as much as was commanded, but in another direction."""
    commanded = math.hypot(*response.commanded)
    achieved = math.hypot(*response.achieved)
    least = SIMILAR_SIZE_RATIO * commanded - response.deviation
    most = commanded / SIMILAR_SIZE_RATIO + response.deviation
    return least < achieved < most and response.angle > MAX_ANGLE


def diagnose(channel: MotionChannel, response: ActuatorResponse, attitude: Vector3) -> ActuatorFault:
    """Return the fault that explains a response best: dead axes, or a rotation of all. The body is at `attitude`."""
    is_translation = channel.inputs == ACCELERATION
    commanded = response.commanded
    achieved = response.achieved
    if is_translation:
        commanded = np.array(so3.unrotate(attitude, commanded.tolist()))
        achieved = np.array(so3.unrotate(attitude, achieved.tolist()))

    errors = np.abs(achieved - commanded)
    blamed = errors >= BLAME_SHARE * errors.max()
    misfit_if_dead = math.dist(achieved, np.where(blamed, 0.0, commanded))
    misfit_if_rotated = abs(math.hypot(*achieved) - math.hypot(*commanded))

    if is_misdirected(response) and misfit_if_dead > misfit_if_rotated:
        # A wrong yaw turns both of the axes in its plane, whichever of them was in use.
        blamed[:2] = True
        verb = "accelerates" if is_translation else "turns"
        hint = "is its yaw wrong" if is_translation else "are its axes wrong"
        degrees = math.degrees(response.angle)
        text = f"it {verb} {degrees:.0f}° from the direction commanded; {hint}, or is this another vehicle?"
        return ActuatorFault(blamed, is_misdirected=True, text=text)

    text = (
        f"it made {math.hypot(*achieved):.2g} {channel.unit} where {math.hypot(*commanded):.2g} was commanded, "
        f"a miss of {math.hypot(*errors):.2g}; is a thruster dead, the air off, or its yaw or mass wrong?"
    )
    return ActuatorFault(blamed, is_misdirected=False, text=text)
