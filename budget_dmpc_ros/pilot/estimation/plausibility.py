"""Whether a state can be a vehicle's at all, and if not, what is likely to be wrong."""

import math
from dataclasses import dataclass

from budget_dmpc_ros.geometry.state import ATTITUDE, POSE, at_rest
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.pilot.estimation.channel import Triple
from budget_dmpc_ros.pilot.estimation.estimator import MeasurementRejection

LARGEST = 1e9  # of any number in a state
QUATERNION_SLACK = 0.05  # on its length
MOST_TILT = math.radians(15)  # of a planar vehicle; more than a rigid body that is defined askew
MOST_SCATTER = 15.0  # times the declared noise; inches make it 39
SEASONED = 10.0  # times further out that a vehicle may have drifted, once it has flown
_UNITS = {"millimetres": 1000.0, "centimetres": 100.0, "inches": 39.37, "feet": 3.281}

MALFORMED = MeasurementRejection(
    "malformed", "holds NaN, a quaternion that is not of length 1, or a stamp that does not advance"
)


def normalised_state(state: Array, twist: bool) -> Array | None:
    """`state` with a unit quaternion, and at rest unless it has a `twist`. None if it is no state."""
    state = state if twist else at_rest(state[POSE])
    values = state.tolist()
    length = math.hypot(*values[ATTITUDE])
    if not (math.hypot(*values) < LARGEST and abs(length - 1) <= QUATERNION_SLACK):
        return None
    if abs(length - 1) > 1e-12:
        state = state.copy()
        state[ATTITUDE] /= length
    return state


@dataclass(frozen=True, eq=False)
class PlausibilityCheck:
    """A vehicle is expected within `half_widths` of the `centre`, which is its `place`, or at most `slack` beyond.

    A position of the `usual` length would surprise nobody. A planar vehicle has a `height`, whatever its markers' is.
    """

    region_name: str
    half_widths: Triple
    slack: float
    typical_distance: float
    height: float | None
    centre: Triple = (0.0, 0.0, 0.0)

    def check_tilt(self, state: Array) -> MeasurementRejection | None:
        """If a planar vehicle is not upright."""
        if self.height is None:
            return None
        tilt = 2 * math.asin(min(math.hypot(*state[ATTITUDE][:2].tolist()), 1.0))
        if tilt <= MOST_TILT:
            return None
        hint = ("is its rigid body defined askew?", "is y up?", "is z down?")[round(tilt / (math.pi / 2))]
        return MeasurementRejection("tilt", f"shows a planar vehicle {math.degrees(tilt):.0f}° from upright: {hint}")

    def check_distance(self, state: Array, has_flown: bool) -> MeasurementRejection | None:
        """If it is too far out to be flown in."""
        position = state[: 3 if self.height is None else 2].tolist()
        axes = zip(position, self.centre, self.half_widths, strict=False)
        beyond = math.hypot(*(max(abs(x - middle) - half, 0.0) for x, middle, half in axes))
        if beyond <= self.slack * (SEASONED if has_flown else 1):
            return None
        figure = f"{beyond:,.0f}" if beyond >= 10 else f"{beyond:.2g}"
        return MeasurementRejection(
            "far", f"is {figure} m from {self.region_name}: {_unit(math.hypot(*position) / self.typical_distance)}?"
        )


def check_scatter(noise: float, declared: float) -> MeasurementRejection | None:
    """If positions have a `noise` far above the `declared` one."""
    if not declared or noise <= MOST_SCATTER * declared:
        return None
    hint = f"{_unit(noise / declared)}, or outliers?"
    return MeasurementRejection("scatter", f"scatters by {noise:.2g} m, against {declared:g} in plant.noise: {hint}")


def _unit(ratio: float) -> str:
    """The unit that would make a length `ratio` times too large."""
    unit = min(_UNITS, key=lambda name: abs(math.log(ratio / _UNITS[name])))
    return "another origin, or feet" if unit == "feet" else unit
