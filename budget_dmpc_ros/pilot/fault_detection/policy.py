"""What a pilot may do about a vehicle that does not answer its commands."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FaultPolicy:
    """The measures that are safe against a suspected or proven fault of the actuators."""

    brakes: bool  # after a fault it brakes along the axes that still answer; otherwise it drifts
    reverses_to_probe: bool  # a probe may reverse the command; otherwise it is a pause, which never adds speed
    cancels_steady_force: bool  # a steady torque is always cancelled
