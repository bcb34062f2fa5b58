"""What a pilot may do about a vehicle that does not follow its commands."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FaultPolicy:
    """The set of measures that are safe to take against a suspected or proven actuator fault, in one kind of mission.

    Attributes:
        brakes: Whether the vehicle brakes after a fault, along the axes that still work. Otherwise its thrust is cut.
        reverses_to_probe: Whether a test of a suspect actuator may reverse the command. Otherwise it pauses the
            command, which never adds speed.
        cancels_steady_force: Whether a steady outside force is cancelled. A steady torque always is.
    """

    brakes: bool
    reverses_to_probe: bool
    cancels_steady_force: bool
