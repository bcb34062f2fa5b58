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

# The keys of each of the three ways of describing a relative orbit.
ORBIT_FORMS = (
    ("along_track", "in_plane", "cross_track", "in_plane_phase", "cross_track_phase"),
    ("along_track", "projected_circle", "phase"),
    ("relative_elements",),
)


class RelativeOrbitSection(SparseSection):
    """The keys of an `orbit` in a start or a goal: a closed relative orbit, in one of three parametrisations."""

    along_track: Number | None = key(None, "The position of the ellipse's centre along the track, in m. If omitted, 0.")
    in_plane: NonNegative | None = key(
        None,
        "The radial amplitude A, in m: x = A sin(nt + α) and y = along_track + 2A cos(nt + α), where n is the mean "
        "motion. If omitted, 0.",
    )
    cross_track: NonNegative | None = key(
        None, "The amplitude B out of the orbit's plane, in m: z = B sin(nt + β). If omitted, 0."
    )
    in_plane_phase: Number | None = key(None, "The phase α at time 0, in rad. If omitted, 0.")
    in_plane_phase_deg: Number | None = degrees("`in_plane_phase`, in degrees.")
    cross_track_phase: Number | None = key(None, "The phase β at time 0, in rad. If omitted, 0.")
    cross_track_phase_deg: Number | None = degrees("`cross_track_phase`, in degrees.")
    projected_circle: NonNegative | None = key(
        None,
        "The radius of a projected circular orbit, in m: B is this, and A is half of it. Give it in place of the two "
        "amplitudes and their phases.",
    )
    phase: Number | None = key(None, "The phase of a projected circle, in rad, which is both α and β. If omitted, 0.")
    phase_deg: Number | None = degrees("`phase`, in degrees.")
    relative_elements: Annotated[list[Number], Field(min_length=5, max_length=5)] | None = key(
        None,
        "D'Amico's relative orbital elements aδλ, aδex, aδey, aδix and aδiy, in m. Give them in place of all the "
        "other keys.",
    )

    @model_validator(mode="after")
    def _check_one_form(self) -> "RelativeOrbitSection":
        given = [name for name, value in self if value is not None]
        if not any(set(given) <= set(keys) for keys in ORBIT_FORMS):
            raise ValueError(f"{', '.join(given)} belong to different ways of describing an orbit; use only one way")
        return self


class PoseSection(SparseSection):
    """The keys that a start and a goal share: a position or a relative orbit, and an attitude."""

    position: Vector | None = key(
        None,
        "The position in the rectilinear Hill frame, in m: x radial, y along the track, z normal. Give this or "
        "`orbit`.",
    )
    orbit: RelativeOrbitSection | None = key(None, "A relative orbit that does not drift. Give this or `position`.")
    orientation_xyzw: Quaternion = key(
        [0.0, 0.0, 0.0, 1.0], "The attitude, as a quaternion that takes the body frame to the Hill frame."
    )
    orientation_rpy_deg: Vector | None = degrees(
        "The attitude as roll, pitch and yaw about fixed axes, in degrees. Give it in place of `orientation_xyzw`."
    )

    @model_validator(mode="after")
    def _check_position_or_orbit(self) -> "PoseSection":
        if self.position is None and self.orbit is None:
            raise ValueError("give position: [x, y, z], or an orbit")
        if self.orbit is not None and (self.position is not None or any(getattr(self, "velocity", ()))):
            raise ValueError("give either an orbit, or a position and a velocity, not both")
        return self


class StartSection(PoseSection):
    """The keys of a `start`: the state of a vehicle or an object at time 0."""

    velocity: Vector = key(
        [0.0, 0.0, 0.0],
        "The rate of change of `position` in the rotating Hill frame, in m/s. It cannot be given with `orbit`.",
    )
    angular_velocity: Vector = key([0.0, 0.0, 0.0], "The angular velocity in the body frame, in rad/s.")
    angular_velocity_deg: Vector | None = degrees("`angular_velocity`, in degrees a second.")


class GoalSection(PoseSection):
    """The keys of a `goal`: the pose or the relative orbit that an agent should reach."""

    position: Vector | None = key(
        None,
        "The position in the Hill frame, in m. Under `terminal: coast` it must be [0, y, 0], which means "
        "`along_track: y`. Give this or `orbit`.",
    )
    look_at: Vector | None = key(
        None, "A position, in m, at which the body's x axis points all the way. Give it in place of an orientation."
    )

    @model_validator(mode="after")
    def _check_one_attitude(self) -> "GoalSection":
        if self.look_at is not None and any(self.orientation_xyzw[:3]):
            raise ValueError("give either look_at or an orientation, not both")
        return self
