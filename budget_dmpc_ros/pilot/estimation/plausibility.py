"""Plausibility checks: whether a measured state can be a vehicle's at all, and if not, the likely mistake."""

import math
from dataclasses import dataclass

from budget_dmpc_ros.geometry.state import ATTITUDE, POSE, at_rest
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.pilot.estimation.channel import Vector3
from budget_dmpc_ros.pilot.estimation.rejection import MeasurementRejection

MAX_MAGNITUDE = 1e9  # of any number in a state
QUATERNION_TOLERANCE = 0.05  # on its length
QUATERNION_ROUNDING = 1e-12  # a quaternion whose length is this near to 1 is left as it is
MAX_TILT = math.radians(15)  # of a planar vehicle; more than that of a rigid body which is defined askew
MAX_SCATTER = 15.0  # times the declared noise; positions in inches make it 39
SLACK_FACTOR_AFTER_FLIGHT = 10.0  # a vehicle that has flown may have coasted this many times further out

_UNITS_PER_METRE = {"millimetres": 1000.0, "centimetres": 100.0, "inches": 39.37, "feet": 3.281}
_TILT_HINTS = ("is its rigid body defined askew?", "is y up?", "is z down?")  # by the nearest number of right angles

MALFORMED = MeasurementRejection(
    "malformed", "holds NaN, a quaternion that is not of length 1, or a stamp that does not advance"
)


def normalised_state(state: Array, twist: bool) -> Array | None:
    """Return a measured state, (13,), with a unit quaternion, or None if it is malformed.

    Args:
        state: The state as it was received.
        twist: Whether the source measures velocities. If not, they are set to zero.
    """
    if not twist:
        state = at_rest(state[POSE])

    values = state.tolist()
    length = math.hypot(*values[ATTITUDE])
    # NaN fails both comparisons.
    if not (math.hypot(*values) < MAX_MAGNITUDE and abs(length - 1) <= QUATERNION_TOLERANCE):
        return None

    if abs(length - 1) > QUATERNION_ROUNDING:
        state = state.copy()
        state[ATTITUDE] /= length
    return state


@dataclass(frozen=True, eq=False)
class PlausibilityCheck:
    """A check that a measured pose lies where the vehicle could be, which catches wrong units and wrong axes.

    Attributes:
        region_name: What messages call the region in which the vehicle is expected, such as "the box".
        half_widths: The half-widths of that region, in m.
        slack: How far outside the region the vehicle may be, in m.
        typical_distance: A distance from the origin that is usual in the scenario, in m. Units are guessed from it.
        height: The height of a planar vehicle in m, whatever that of its markers is. None for any other vehicle.
        centre: The centre of the region, in m.
    """

    region_name: str
    half_widths: Vector3
    slack: float
    typical_distance: float
    height: float | None
    centre: Vector3 = (0.0, 0.0, 0.0)

    def check_tilt(self, state: Array) -> MeasurementRejection | None:
        """Return a rejection if `state` shows a planar vehicle that is not upright."""
        if self.height is None:
            return None

        sine_of_half_tilt = math.hypot(*state[ATTITUDE][:2].tolist())
        tilt = 2 * math.asin(min(sine_of_half_tilt, 1.0))
        if tilt <= MAX_TILT:
            return None

        hint = _TILT_HINTS[round(tilt / (math.pi / 2))]
        return MeasurementRejection("tilt", f"shows a planar vehicle {math.degrees(tilt):.0f}° from upright: {hint}")

    def check_distance(self, state: Array, has_flown: bool) -> MeasurementRejection | None:
        """Return a rejection if `state` is too far outside the region for the vehicle to be flown in."""
        dimensions = 3 if self.height is None else 2
        position = state[:dimensions].tolist()
        axes = zip(position, self.centre, self.half_widths, strict=False)
        excesses = [max(abs(coordinate - centre) - half_width, 0.0) for coordinate, centre, half_width in axes]
        distance = math.hypot(*excesses)

        slack = self.slack * SLACK_FACTOR_AFTER_FLIGHT if has_flown else self.slack
        if distance <= slack:
            return None

        figure = f"{distance:,.0f}" if distance >= 10 else f"{distance:.2g}"
        unit = _likely_unit(math.hypot(*position) / self.typical_distance)
        return MeasurementRejection("far", f"is {figure} m from {self.region_name}: {unit}?")


def check_scatter(noise: float, declared: float) -> MeasurementRejection | None:
    """Return a rejection if the measured `noise` of positions is far above the `declared` one. Both are in m."""
    if not declared or noise <= MAX_SCATTER * declared:
        return None
    hint = f"{_likely_unit(noise / declared)}, or outliers?"
    return MeasurementRejection("scatter", f"scatters by {noise:.2g} m, against {declared:g} in plant.noise: {hint}")


def _likely_unit(ratio: float) -> str:
    """Return the unit that would make a length `ratio` times too large, if it were read as metres."""
    unit = min(_UNITS_PER_METRE, key=lambda name: abs(math.log(ratio / _UNITS_PER_METRE[name])))
    return "another origin, or feet" if unit == "feet" else unit
