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


# For each kind of keep-out, the keys that it needs, of which the first tells it apart, and those that it may have.
KINDS = {
    "mesh": (("mesh",), ("center", "orientation_xyzw", "scale")),
    "box": (("size", "center"), ("orientation_xyzw",)),
    "capsule": (("to", "from", "radius"), ()),
    "sphere": (("radius", "center"), ()),
}


class _Shape(SparseSection):
    center: Vector | None = key(None, "m, of a sphere or a box. Of a mesh, where its origin goes.")
    radius: Positive | None = key(None, "m, of a sphere or a capsule.")
    size: PositiveVector | None = key(None, "m, the full edge lengths of a box.")
    orientation_xyzw: Quaternion | None = key(None, "Of a box or a mesh. Omitted: along the axes.")
    orientation_rpy_deg: Vector | None = degrees("The orientation as roll, pitch and yaw about fixed axes, degrees.")
    mesh: str | None = key(None, "An STL or OBJ file, from the scenario's folder. Each connected part is its hull.")
    scale: Positive | None = key(None, "m in one unit of a mesh: 0.001 for millimetres. Omitted: 1.")

    @property
    def kind(self) -> str:
        """One of `KINDS`."""
        if getattr(self, "from") is not None and not (self.mesh or self.size):
            return "capsule"
        return next((kind for kind, (needs, _) in KINDS.items() if getattr(self, needs[0]) is not None), "sphere")

    @model_validator(mode="after")
    def _is_one_kind(self) -> "_Shape":
        needs, may = KINDS[self.kind]
        if lacking := [name for name in needs if getattr(self, name) is None]:
            raise ValueError(f"a {self.kind} needs {' and '.join(lacking)}")
        if extra := [name for name, value in self if value is not None and name not in (*needs, *may)]:
            raise ValueError(f"a {self.kind} has no {extra[0]}; its keys are {', '.join((*needs, *may))}")
        return self


_ENDS: dict[str, Any] = {end: (Vector | None, key(None, "m, one end of a capsule's axis.")) for end in ("from", "to")}
KeepOutSection = create_model(
    "KeepOut", __base__=_Shape, __module__=__name__, **_ENDS
)  # `from` can be no field of a class


class EarthOrbitSection(Section):
    altitude: Positive = key(..., "m, the semi-major axis less 6378137 m. All elements are osculating at time 0.")
    eccentricity: NonNegative = key(0.0, "At most 0.05.")
    inclination: Annotated[float, Field(strict=True, ge=0, le=math.pi)] = key(0.0, "rad.")
    inclination_deg: Annotated[float, Field(strict=True, ge=0, le=180)] | None = degrees("The same in degrees.")
    raan: Number = key(0.0, "rad, the right ascension of the ascending node.")
    raan_deg: Number | None = degrees("The same in degrees.")
    argument_of_perigee: Number = key(0.0, "rad.")
    argument_of_perigee_deg: Number | None = degrees("The same in degrees.")
    mean_anomaly: Number = key(0.0, "rad.")
    mean_anomaly_deg: Number | None = degrees("The same in degrees.")
    j2: bool = key(True, "Whether the Earth is oblate.")

    @property
    def perigee(self) -> float:
        """Its altitude."""
        return (RADIUS + self.altitude) * (1 - self.eccentricity) - RADIUS


class WorldSection(Section):
    mean_motion: NonNegative = key(0.012, "rad/s of a circular reference orbit; 0 on a lab floor.")
    orbit: EarthOrbitSection | None = later_key(
        None, "In place of `mean_motion`: that of the frame's origin, which feels no drag."
    )
    box: PositiveVector | None = key(None, "m. Half-widths of the box that agents keep inside. Omitted: none.")
    box_center: Vector = later_key([0.0, 0.0, 0.0], "m.")
    keep_out: Annotated[list[KeepOutSection], Field(max_length=MAX_SHAPES)] = key(  # type: ignore[valid-type]
        [], "Spheres, boxes, capsules and meshes that no agent enters."
    )

    @model_validator(mode="after")
    def _has_one_orbit(self) -> "WorldSection":
        if self.orbit and "mean_motion" in self.model_fields_set:
            raise ValueError("give either mean_motion or orbit, not both")
        if self.orbit:
            self.mean_motion = math.sqrt(MU / (RADIUS + self.orbit.altitude) ** 3)
            self.model_fields_set.discard("mean_motion")
        return self

    @model_serializer(mode="wrap")
    def _as_given(self, serialise: Any) -> Any:
        return {name: value for name, value in serialise(self).items() if not (self.orbit and name == "mean_motion")}
