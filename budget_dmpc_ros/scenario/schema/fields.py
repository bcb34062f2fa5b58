"""What the keys of a scenario file are made of: the kinds of value, and the section that holds them."""

import math
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_serializer, model_validator

MAX_QUATERNION_ERROR = 0.05  # by which a quaternion's length may differ from 1, and be normalised
UNIT_TOLERANCE = 1e-9  # within which it is left alone, so that a scenario which is written and loaded stays equal


def _whole_float_to_int(value: Any) -> Any:
    """Take 12.0 and 1e3 as integers. Anything else, such as true or "12", is left for the strict check to refuse."""
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value


WHOLE = BeforeValidator(_whole_float_to_int)

Number = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-1e9, le=1e9)]
Positive = Annotated[float, Field(strict=True, allow_inf_nan=False, gt=0, le=1e12)]
NonNegative = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=0, le=1e12)]
Weight = Annotated[float, Field(strict=True, allow_inf_nan=False, gt=0, le=1e30)]
Probability = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=0, le=1)]
Fraction = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-0.5, le=0.5)]
Whole = Annotated[int, Field(strict=True, ge=0, le=2**53), WHOLE]
Count = Annotated[int, Field(strict=True, ge=1, le=2**53), WHOLE]
Vector = Annotated[list[Number], Field(min_length=3, max_length=3)]
PositiveVector = Annotated[list[Positive], Field(min_length=3, max_length=3)]
Pair = Annotated[list[str], Field(min_length=2, max_length=2)]


def _normalised(quaternion: list[float]) -> list[float]:
    """Return a quaternion scaled to length 1. Raises if it is far from that."""
    length = math.hypot(*quaternion)
    if abs(length - 1.0) > MAX_QUATERNION_ERROR:
        raise ValueError(f"a quaternion must have length 1, not {length:.3g}; no rotation is [0, 0, 0, 1]")
    if abs(length - 1.0) < UNIT_TOLERANCE:
        return quaternion
    return [component / length for component in quaternion]


Quaternion = Annotated[list[Number], Field(min_length=4, max_length=4), AfterValidator(_normalised)]


def key(default: Any, description: str) -> Any:
    """Declare a key, with its default and its description in the reference. A default of `...` makes it required."""
    return Field(default, description=description)


@dataclass(frozen=True)
class AddedLater:
    """A marker on a key that was added after the first release, which keeps it out of the digest while it is unused.

    Attributes:
        neutral: The value, in a resolved scenario, at which the key changes nothing.
    """

    neutral: Any


def later_key(default: Any, description: str, *, resolves_to: Any = None) -> Any:
    """Declare a key that the first release lacks. Every new key must be declared with this.

    While the key has its default, it is left out of the scenario's digest, so stored runs keep theirs and still audit.
    If loading replaces an omitted value with another, give that one as `resolves_to`.
    """
    field = key(default, description)
    field.metadata.append(AddedLater(default if resolves_to is None else resolves_to))
    return field


def section(kind: type[BaseModel], description: str) -> Any:
    """Declare a key that holds a section, which may be omitted whole."""
    return Field(default_factory=kind, description=description)


def degrees(description: str) -> Any:
    """Declare a key in degrees. Loading converts it, and moves its value to the key in radians."""
    return Field(None, description=description, exclude=True)


def twin_in_radians(name: str) -> str:
    """Return the key that takes the value of a key in degrees. Any other name is returned unchanged."""
    return "orientation_xyzw" if name == "orientation_rpy_deg" else name.removesuffix("_deg")


def _quaternion_from_rpy(roll_pitch_yaw_degrees: list[float]) -> list[float]:
    """Return the quaternion, as x, y, z, w, of a roll, a pitch and a yaw about fixed axes."""
    from transforms3d.euler import euler2quat

    w, x, y, z = euler2quat(*map(math.radians, roll_pitch_yaw_degrees)).tolist()
    return [x, y, z, w]


class Section(BaseModel):
    """The base class of every mapping in a scenario file. It refuses unknown keys, and converts degrees to radians."""

    model_config = ConfigDict(extra="forbid", defer_build=True)

    @classmethod
    def may_be_empty(cls, name: str) -> bool:
        """Return whether `name:` with nothing after it means the default. It does for sections and lists of entries."""
        field = cls.model_fields.get(name)
        return field is not None and (field.default_factory is not None or field.default in ([], {}))

    @model_validator(mode="before")
    @classmethod
    def _drop_empty(cls, values: Any) -> Any:
        """Treat a section or a list that is left empty as omitted."""
        if values is None:
            return {}
        if not isinstance(values, dict):
            return values
        return {name: value for name, value in values.items() if value is not None or not cls.may_be_empty(name)}

    @model_validator(mode="after")
    def _convert_degrees(self) -> "Section":
        """Move the value of each key in degrees to its key in radians. Raises if both are given."""
        for name in sorted(self.model_fields_set):
            value = getattr(self, name)
            if not name.endswith("_deg") or value is None:
                continue
            twin = twin_in_radians(name)
            if twin in self.model_fields_set and getattr(self, twin) is not None:
                raise ValueError(f"give either {twin} or {name}, not both")

            if twin == "orientation_xyzw":
                setattr(self, twin, _quaternion_from_rpy(value))
            elif isinstance(value, list):
                setattr(self, twin, [math.radians(component) for component in value])
            else:
                setattr(self, twin, math.radians(value))
            setattr(self, name, None)
        return self


class SparseSection(Section):
    """A section that is written without its omitted keys, so that a new key changes no earlier run's digest."""

    @model_serializer(mode="wrap")
    def _without_omitted_keys(self, serialise: Any) -> Any:
        return {name: value for name, value in serialise(self).items() if value is not None}
