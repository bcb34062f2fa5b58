"""What the keys of a scenario file are made of: the kinds of value, and the section that holds them."""

import math
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_serializer, model_validator

# Takes 12.0 and 1e3 as integers, but neither true nor "12".
WHOLE = BeforeValidator(lambda value: int(value) if isinstance(value, float) and value.is_integer() else value)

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
    length = math.hypot(*quaternion)
    if abs(length - 1.0) > 0.05:
        raise ValueError(f"a quaternion must have length 1, not {length:.3g}; no rotation is [0, 0, 0, 1]")
    return quaternion if abs(length - 1.0) < 1e-9 else [component / length for component in quaternion]


Quaternion = Annotated[list[Number], Field(min_length=4, max_length=4), AfterValidator(_normalised)]


def key(default: Any, description: str) -> Any:
    """A key with its default and its line in the reference."""
    return Field(default, description=description)


@dataclass(frozen=True)
class AddedLater:
    """Marks a key that the first release lacks."""

    neutral: Any  # the value, in a resolved scenario, at which the key changes nothing


def later_key(default: Any, description: str, *, resolves_to: Any = None) -> Any:
    """A key that the first release lacks. Declare every new key with this.

    While the key has its default, it is left out of the scenario's digest, so stored runs keep theirs and still audit.
    If loading replaces an omitted value with another, give that one as `resolves_to`.
    """
    field = key(default, description)
    field.metadata.append(AddedLater(default if resolves_to is None else resolves_to))
    return field


def section(kind: type[BaseModel], description: str) -> Any:
    """A group of keys, all of which may be omitted."""
    return Field(default_factory=kind, description=description)


def degrees(description: str) -> Any:
    """A key in degrees. Loading folds it into its twin in radians."""
    return Field(None, description=description, exclude=True)


def twin_in_radians(name: str) -> str:
    """The key into which one in degrees is folded; any other key is its own twin."""
    return "orientation_xyzw" if name == "orientation_rpy_deg" else name.removesuffix("_deg")


class Section(BaseModel):
    """A mapping that refuses unknown keys."""

    model_config = ConfigDict(extra="forbid", defer_build=True)

    @classmethod
    def may_be_empty(cls, name: str) -> bool:
        """Whether `name:` with nothing after it means the default. It does for sections and for lists of entries."""
        field = cls.model_fields.get(name)
        return field is not None and (field.default_factory is not None or field.default in ([], {}))

    @model_validator(mode="before")
    @classmethod
    def _drop_empty(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return {} if values is None else values
        return {name: value for name, value in values.items() if value is not None or not cls.may_be_empty(name)}

    @model_validator(mode="after")
    def _fold_degrees(self) -> "Section":
        for name in sorted(self.model_fields_set):
            value = getattr(self, name)
            if not name.endswith("_deg") or value is None:
                continue
            twin = twin_in_radians(name)
            if twin in self.model_fields_set and getattr(self, twin) is not None:
                raise ValueError(f"give either {twin} or {name}, not both")
            angle: Any = [math.radians(v) for v in value] if isinstance(value, list) else math.radians(value)
            if twin == "orientation_xyzw":
                from transforms3d.euler import euler2quat

                w, x, y, z = euler2quat(*angle).tolist()
                angle = [x, y, z, w]
            setattr(self, twin, angle)
            setattr(self, name, None)
        return self


class SparseSection(Section):
    """A section that is written without its omitted keys, so that a new key changes no earlier run's digest."""

    @model_serializer(mode="wrap")
    def _own_keys(self, serialise: Any) -> Any:
        return {name: value for name, value in serialise(self).items() if value is not None}
