"""The keys of a start and of a goal."""

from typing import Annotated

from pydantic import Field, model_validator

from budget_dmpc_ros.scenario.schema.fields import (
    NonNegative,
    Number,
    Quaternion,
    SparseSection,
    Vector,
    degrees,
    key,
)

# The keys of each spelling of an orbit.
SPELLINGS = (
    ("along_track", "in_plane", "cross_track", "in_plane_phase", "cross_track_phase"),
    ("along_track", "projected_circle", "phase"),
    ("relative_elements",),
)


class RelativeOrbitSection(SparseSection):
    along_track: Number | None = key(None, "m, the ellipse's centre. Omitted: 0, as are all of these.")
    in_plane: NonNegative | None = key(None, "m, A in x = A sin(nt + α), y = along_track + 2A cos(nt + α).")
    cross_track: NonNegative | None = key(None, "m, B in z = B sin(nt + β).")
    in_plane_phase: Number | None = key(None, "rad, α.")
    in_plane_phase_deg: Number | None = degrees("The same in degrees.")
    cross_track_phase: Number | None = key(None, "rad, β.")
    cross_track_phase_deg: Number | None = degrees("The same in degrees.")
    projected_circle: NonNegative | None = key(None, "m, in place of those four: B, with A = B / 2.")
    phase: Number | None = key(None, "rad, α and β of a projected circle.")
    phase_deg: Number | None = degrees("The same in degrees.")
    relative_elements: Annotated[list[Number], Field(min_length=5, max_length=5)] | None = key(
        None, "m, in place of all: aδλ, aδex, aδey, aδix, aδiy, as D'Amico defines them."
    )

    @model_validator(mode="after")
    def _is_one_spelling(self) -> "RelativeOrbitSection":
        given = [name for name, value in self if value is not None]
        if not any(set(given) <= set(keys) for keys in SPELLINGS):
            raise ValueError(f"{', '.join(given)} are of different spellings; give one of them")
        return self


class PoseSection(SparseSection):
    position: Vector | None = key(
        None, "m, in the rectilinear Hill frame: x radial, y along-track, z normal. This or `orbit` is required."
    )
    orbit: RelativeOrbitSection | None = key(None, "A relative orbit that does not drift.")
    orientation_xyzw: Quaternion = key([0.0, 0.0, 0.0, 1.0], "Body to Hill frame.")
    orientation_rpy_deg: Vector | None = degrees("The orientation as roll, pitch and yaw about fixed axes, degrees.")

    @model_validator(mode="after")
    def _is_somewhere(self) -> "PoseSection":
        if self.position is None and self.orbit is None:
            raise ValueError("give position: [x, y, z], or an orbit")
        if self.orbit is not None and (self.position is not None or any(getattr(self, "velocity", ()))):
            raise ValueError("give either an orbit, or a position and a velocity, not both")
        return self


class StartSection(PoseSection):
    velocity: Vector = key([0.0, 0.0, 0.0], "m/s, the rate of change of that position, as the frame rotates.")
    angular_velocity: Vector = key([0.0, 0.0, 0.0], "rad/s, body frame.")
    angular_velocity_deg: Vector | None = degrees("The same in degrees a second.")


class GoalSection(PoseSection):
    position: Vector | None = key(
        None, "m, Hill frame. Under `terminal: coast`, only [0, y, 0]: `along_track: y`. This or `orbit` is required."
    )
    look_at: Vector | None = key(None, "m. In place of an orientation: the body's x axis points here, all the way.")

    @model_validator(mode="after")
    def _has_one_attitude(self) -> "GoalSection":
        if self.look_at is not None and any(self.orientation_xyzw[:3]):
            raise ValueError("give either look_at or an orientation, not both")
        return self
