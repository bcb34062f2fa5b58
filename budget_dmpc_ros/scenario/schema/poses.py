"""The keys of a start and of a goal."""

import functools
import itertools
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter, model_serializer, model_validator

from budget_dmpc_ros.scenario.schema.fields import (
    NonNegative,
    Number,
    Quaternion,
    SparseSection,
    Vector,
    degrees,
    key,
    later_key,
)

MAX_WAYPOINTS = 100_000
MIN_WAYPOINT_INTERVAL = 1e-6  # s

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


class WaypointSection(SparseSection):
    """The keys of one point of a `trajectory`."""

    time: Annotated[Number, Field(ge=0)] = key(
        ..., "When the vehicle is to be there, in s from when the goal is given."
    )
    position: Vector = key(..., "The position, in m.")
    orientation_xyzw: Quaternion | None = key(
        None, "The attitude, as a quaternion. Give one at every point or at none. It turns the shorter way to the next."
    )
    orientation_rpy_deg: Vector | None = degrees(
        "The attitude as roll, pitch and yaw about fixed axes, in degrees. Give it in place of `orientation_xyzw`."
    )


def order_refusal_reason(time: float, previous: float | None) -> str:
    """Return why a trajectory cannot have a point at this `time` after one at the `previous`, or an empty string."""
    if time < 0:
        return f"the time must be at least 0, not {time:g}; it counts from when the goal is given"
    if previous is None or time >= previous + MIN_WAYPOINT_INTERVAL:
        return ""
    if time > previous:
        return f"the time {time:.10g} is less than {MIN_WAYPOINT_INTERVAL:g} s after the one before, which is the limit"
    return f"the times must rise, and {time:.10g} follows {previous:.10g}"


def _checked_waypoints(points: list[WaypointSection]) -> list[WaypointSection]:
    """Refuse points that are missing, too many or out of order, or of which only some have an attitude."""
    if not 1 <= len(points) <= MAX_WAYPOINTS:
        raise ValueError(f"give 1 to {MAX_WAYPOINTS:,} points, each as {{time: t, position: [x, y, z]}}")
    for number, (before, point) in enumerate(itertools.pairwise(points), 1):
        if reason := order_refusal_reason(point.time, before.time):
            raise ValueError(f"at point {number}, counted from 0, {reason}")
        if (point.orientation_xyzw is None) != (before.orientation_xyzw is None):
            raise ValueError(f"only one of points {number - 1} and {number} has an orientation; give all one, or none")
    return points


def _unless_text(kind: Any) -> BeforeValidator:
    """Validate anything but text as a `kind`, so that a wrong value gets one error, not one for each alternative."""
    adapter = functools.cache(lambda: TypeAdapter(kind))
    return BeforeValidator(lambda value: value if isinstance(value, str) else adapter().validate_python(value))


def _refuse_count(value: Any) -> Any:
    """Refuse a number of laps. Otherwise 1 would be read as true, which means for ever."""
    if type(value) in (int, float):
        raise ValueError("must be true or false, not a number; to fly so many laps, give true and set `steps`")
    return value


_CheckedWaypoints = Annotated[list[WaypointSection], AfterValidator(_checked_waypoints)]


class GoalSection(PoseSection):
    """The keys of a `goal`: the pose, the relative orbit or the trajectory that an agent should reach and keep."""

    position: Vector | None = key(
        None,
        "The position in the Hill frame, or from `relative_to`, in m. Under `terminal: coast` it must be [0, y, 0], "
        "which means `along_track: y`. Give this, `orbit` or `trajectory`.",
    )
    look_at: Annotated[Vector | str | None, _unless_text(Vector | None)] = key(
        None,
        "A position in the Hill frame, in m, or the name of an agent or an object, at which the body's x axis points "
        "all the way. Give it in place of an orientation.",
    )
    trajectory: Annotated[list[WaypointSection] | str | None, _unless_text(_CheckedWaypoints | None)] = later_key(
        None,
        "Timed points to follow, joined by a cubic spline: a list, or the path of a CSV file from the scenario's "
        "folder, with the columns `time, px, py, pz` and perhaps `qx, qy, qz, qw`. The last point is held. Without "
        "any attitude, the vehicle keeps the one that it has.",
    )
    repeat: Annotated[bool | None, BeforeValidator(_refuse_count)] = later_key(
        None, "Whether the `trajectory` begins again at its end, which must be its beginning. If omitted, it does not."
    )
    relative_to: str | None = later_key(
        None, "The name of an agent or an object. The pose or the trajectory is then relative to it, and moves with it."
    )
    frame: Literal["body", "world"] | None = later_key(
        None,
        "The axes of a goal that is `relative_to` a body: that body's own, so that the goal turns with it, or the "
        "world's. If omitted, `body`.",
    )

    @property
    def is_tracked(self) -> bool:
        """Whether the goal is a moving reference: a trajectory, or a pose relative to another body."""
        return self.trajectory is not None or self.relative_to is not None

    @property
    def named_bodies(self) -> dict[str, str]:
        """The names of the bodies on which the goal depends, by the key that gives each."""
        names = {"relative_to": self.relative_to, "look_at": self.look_at}
        return {setting: name for setting, name in names.items() if isinstance(name, str)}

    @property
    def look_point(self) -> list[float] | None:
        """The fixed point to look at, if there is one."""
        return None if isinstance(self.look_at, str) else self.look_at

    @property
    def has_orientation(self) -> bool:
        """Whether an orientation is given beside a `trajectory`. It then holds all the way, in place of a file's."""
        return "orientation_xyzw" in self.model_fields_set

    @model_validator(mode="after")
    def _check_position_or_orbit(self) -> "GoalSection":
        places = [name for name in ("position", "orbit", "trajectory") if getattr(self, name) is not None]
        if not places and self.relative_to is not None:
            raise ValueError("give position: [x, y, z], the place relative to that body")
        if not places:
            raise ValueError("give position: [x, y, z], or an orbit, or a trajectory")
        if places == ["position", "orbit"]:
            raise ValueError("give either an orbit, or a position and a velocity, not both")
        if len(places) > 1:
            raise ValueError(f"give either {places[0]} or trajectory, not both")
        return self

    @model_validator(mode="after")
    def _check_one_attitude(self) -> "GoalSection":
        if self.look_at is not None and any(self.orientation_xyzw[:3]):
            raise ValueError("give either look_at or an orientation, not both")
        points_have_attitudes = isinstance(self.trajectory, list) and self.trajectory[0].orientation_xyzw
        if points_have_attitudes and (self.look_at is not None or self.has_orientation):
            other = "an orientation" if self.look_at is None else "look_at"
            raise ValueError(f"give either {other} for the whole trajectory, or orientations at its points, not both")
        return self

    @model_validator(mode="after")
    def _check_companions(self) -> "GoalSection":
        if self.repeat and self.trajectory is None:
            raise ValueError("repeat needs a trajectory")
        if self.frame is not None and self.relative_to is None:
            raise ValueError("frame needs relative_to, the name of an agent or an object")
        if self.relative_to is not None and self.orbit is not None:
            raise ValueError("an orbit is about the Hill frame's origin, and cannot be relative_to a body")
        return self

    @model_serializer(mode="wrap")
    def _without_omitted_keys(self, serialise: Any) -> Any:
        """Leave out an omitted orientation beside a trajectory too, since the default would turn the vehicle."""
        values = {name: value for name, value in serialise(self).items() if value is not None}
        if self.trajectory is not None and not self.has_orientation:
            values.pop("orientation_xyzw", None)
        return values
