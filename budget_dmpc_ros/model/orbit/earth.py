"""The Earth's gravity and atmosphere."""

import bisect
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, dot, norm

MU, RADIUS, J2 = 3.986004418e14, 6378137.0, 1.08262668e-3  # m³/s² and m, of WGS 84; and of EGM96
DRAG_COEFFICIENT = 2.2
MIN_ALTITUDE = 200e3  # m
# Vallado, Fundamentals of Astrodynamics and Applications, table 8-4: altitude in km, kg/m³, and scale height in km.
_BANDS = (
    *((200, 2.789e-10, 37.105), (250, 7.248e-11, 45.546), (300, 2.418e-11, 53.628), (350, 9.518e-12, 53.298)),
    *((400, 3.725e-12, 58.515), (450, 1.585e-12, 60.828), (500, 6.967e-13, 63.822), (600, 1.454e-13, 71.835)),
    *((700, 3.614e-14, 88.667), (800, 1.170e-14, 124.64), (900, 5.245e-15, 181.05), (1000, 3.019e-15, 268.0)),
)
POLE = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True)
class Earth:
    """Its air is at rest, has that `density` at a distance `base` from the centre, and thins out exponentially."""

    j2: float = 0.0
    base_radius: float = RADIUS
    density: float = 0.0
    scale_height: float = RADIUS

    @classmethod
    def at_altitude(cls, altitude: float, oblate: bool) -> "Earth":
        """With the band of the atmosphere that holds that `altitude`."""
        base, density, height = _BANDS[max(bisect.bisect([band[0] for band in _BANDS], altitude / 1e3) - 1, 0)]
        return cls(J2 * oblate, RADIUS + 1e3 * base, density, 1e3 * height)

    def gravity(self, positions: Array, pole: Array = POLE) -> Array:
        """In any axes, in which the Earth has that `pole`."""
        square, height = dot(positions, positions)[..., None], dot(positions, pole)[..., None]
        bulge = 1.5 * self.j2 * RADIUS**2 / square
        return -MU * square**-1.5 * (positions * (1 + bulge * (1 - 5 * height**2 / square)) + 2 * bulge * height * pole)

    def drag(self, positions: Array, velocities: Array, area_per_mass: Array | float) -> Array:
        """The acceleration."""
        density = self.density * np.exp((self.base_radius - norm(positions)) / self.scale_height)
        return (-0.5 * DRAG_COEFFICIENT * area_per_mass * density * norm(velocities))[..., None] * velocities
