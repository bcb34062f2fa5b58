"""The keys of `world`: the orbit, the box and the keep-outs."""

import math
from typing import Annotated, Any

from pydantic import Field, create_model, model_serializer, model_validator

from budget_dmpc_ros.model.orbit.earth import MU, RADIUS
from budget_dmpc_ros.scenario.schema.fields import (
    NonNegative,
    Number,
    Positive,
    PositiveVector,
    Quaternion,
    Section,
    SparseSection,
    Vector,
    degrees,
    key,
    later_key,
)

MAX_SHAPES = 2000


# For each kind of keep-out, its required keys, of which the first tells it apart, and its optional keys.
KINDS = {
    "mesh": (("mesh",), ("center", "orientation_xyzw", "scale")),
    "box": (("size", "center"), ("orientation_xyzw",)),
    "capsule": (("to", "from", "radius"), ()),
    "sphere": (("radius", "center"), ()),
}


class _ShapeSection(SparseSection):
    """The keys of one entry of `world.keep_out`, but for the two ends of a capsule."""

    center: Vector | None = key(
        None,
        "The centre of a sphere or a box, in m. For a mesh, it is where the mesh's origin is put, and is 0 if omitted.",
    )
    radius: Positive | None = key(None, "The radius of a sphere or a capsule, in m.")
    size: PositiveVector | None = key(None, "The full lengths of a box's edges, in m.")
    orientation_xyzw: Quaternion | None = key(
        None, "The attitude of a box or a mesh, as a quaternion. If omitted, the shape is not turned."
    )
    orientation_rpy_deg: Vector | None = degrees(
        "The attitude as roll, pitch and yaw about fixed axes, in degrees. Give it in place of `orientation_xyzw`."
    )
    mesh: str | None = key(
        None,
        "The path of an STL or OBJ file, from the scenario's folder. Agents stay outside the convex hull of each "
        "connected part.",
    )
    scale: Positive | None = key(
        None, "The length of one unit of a mesh, in m. For millimetres, give 0.001. If omitted, 1."
    )

    @property
    def kind(self) -> str:
        """The kind of shape, one of `KINDS`, as told by the keys that are given."""
        if getattr(self, "from") is not None and not (self.mesh or self.size):
            return "capsule"
        for kind, (required, _) in KINDS.items():
            if getattr(self, required[0]) is not None:
                return kind
        return "sphere"

    @model_validator(mode="after")
    def _check_keys_of_kind(self) -> "_ShapeSection":
        """Refuse a shape that lacks a key of its kind, or has a key of another kind."""
        required, optional = KINDS[self.kind]
        missing = [name for name in required if getattr(self, name) is None]
        if missing:
            raise ValueError(f"a {self.kind} needs {' and '.join(missing)}")

        allowed = (*required, *optional)
        for name, value in self:
            if value is not None and name not in allowed:
                raise ValueError(f"a {self.kind} has no {name}; its keys are {', '.join(allowed)}")
        return self


# `from` is a keyword of Python, so a class statement cannot declare it.
_CAPSULE_ENDS: dict[str, Any] = {
    "from": (Vector | None, key(None, "The position of one end of a capsule's axis, in m.")),
    "to": (Vector | None, key(None, "The position of the other end of a capsule's axis, in m.")),
}
KeepOutSection = create_model(
    "KeepOutSection",
    __base__=_ShapeSection,
    __module__=__name__,
    __doc__="The keys of one entry of `world.keep_out`: a sphere, a box, a capsule or a mesh that agents stay outside.",
    **_CAPSULE_ENDS,
)


class EarthOrbitSection(Section):
    """The keys of `world.orbit`: the Keplerian elements of the Earth orbit on which the Hill frame's origin travels."""

    altitude: Positive = key(
        ..., "The semi-major axis less the Earth's radius of 6378137 m, in m. All elements are osculating, at time 0."
    )
    eccentricity: NonNegative = key(0.0, "The eccentricity, which may be at most 0.05.")
    inclination: Annotated[float, Field(strict=True, ge=0, le=math.pi)] = key(
        0.0, "The inclination to the equator, in rad."
    )
    inclination_deg: Annotated[float, Field(strict=True, ge=0, le=180)] | None = degrees("`inclination`, in degrees.")
    raan: Number = key(0.0, "The right ascension of the ascending node, in rad.")
    raan_deg: Number | None = degrees("`raan`, in degrees.")
    argument_of_perigee: Number = key(0.0, "The angle from the ascending node to the perigee, in rad.")
    argument_of_perigee_deg: Number | None = degrees("`argument_of_perigee`, in degrees.")
    mean_anomaly: Number = key(0.0, "The mean anomaly at time 0, in rad.")
    mean_anomaly_deg: Number | None = degrees("`mean_anomaly`, in degrees.")
    j2: bool = key(True, "Whether gravity includes the Earth's oblateness, J2.")

    @property
    def perigee(self) -> float:
        """The altitude of the perigee, in m."""
        return (RADIUS + self.altitude) * (1 - self.eccentricity) - RADIUS


class WorldSection(Section):
    """The keys of `world`: the reference orbit, the box that vehicles stay inside, and the keep-outs."""

    mean_motion: NonNegative = key(
        0.012,
        "The angular rate of a circular reference orbit, in rad/s. A low Earth orbit has about 0.0011, and a lab "
        "floor has 0.",
    )
    orbit: EarthOrbitSection | None = later_key(
        None,
        "A real Earth orbit for the Hill frame's origin, which feels no drag. Give it in place of `mean_motion`. If "
        "omitted, the orbit is circular.",
    )
    box: PositiveVector | None = key(
        None, "The half-widths of a box that vehicles must stay inside, in m. If omitted, there is none."
    )
    box_center: Vector = later_key([0.0, 0.0, 0.0], "The centre of `box`, in m.")
    keep_out: Annotated[list[KeepOutSection], Field(max_length=MAX_SHAPES)] = key(  # type: ignore[valid-type]
        [],
        "Fixed shapes that vehicles must stay outside. A sphere has `center` and `radius`, a box `center` and "
        "`size`, a capsule `from`, `to` and `radius`, and a mesh `mesh`.",
    )

    @model_validator(mode="after")
    def _derive_mean_motion(self) -> "WorldSection":
        """Refuse two descriptions of the orbit, and derive the mean motion from `orbit`."""
        if self.orbit and "mean_motion" in self.model_fields_set:
            raise ValueError("give either mean_motion or orbit, not both")
        if self.orbit:
            self.mean_motion = math.sqrt(MU / (RADIUS + self.orbit.altitude) ** 3)
            self.model_fields_set.discard("mean_motion")
        return self

    @model_serializer(mode="wrap")
    def _without_derived_keys(self, serialise: Any) -> Any:
        """Write the section without a derived mean motion, so that it loads again."""
        values = serialise(self)
        if self.orbit:
            values.pop("mean_motion", None)
        return values
