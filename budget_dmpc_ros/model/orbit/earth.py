"""The Earth's gravity and atmosphere."""

import bisect
from dataclasses import dataclass

import numpy as np

from budget_dmpc_ros.geometry.vectors import Array, dot, norm

MU = 3.986004418e14  # m³/s², of WGS 84
RADIUS = 6378137.0  # m, of WGS 84
J2 = 1.08262668e-3  # of EGM96
DRAG_COEFFICIENT = 2.2
MIN_ALTITUDE = 200e3  # m, where the table of the atmosphere begins
POLE = np.array([0.0, 0.0, 1.0])

# Vallado, Fundamentals of Astrodynamics and Applications, table 8-4.
# Each band has its base altitude in km, the density there in kg/m³, and its scale height in km.
_ATMOSPHERE_BANDS = (
    (200, 2.789e-10, 37.105),
    (250, 7.248e-11, 45.546),
    (300, 2.418e-11, 53.628),
    (350, 9.518e-12, 53.298),
    (400, 3.725e-12, 58.515),
    (450, 1.585e-12, 60.828),
    (500, 6.967e-13, 63.822),
    (600, 1.454e-13, 71.835),
    (700, 3.614e-14, 88.667),
    (800, 1.170e-14, 124.64),
    (900, 5.245e-15, 181.05),
    (1000, 3.019e-15, 268.0),
)


@dataclass(frozen=True)
class Earth:
    """A model of the Earth's gravity, up to J2, and of an exponential atmosphere that does not rotate.

    The default is a point mass without air.

    Attributes:
        j2: The coefficient of oblateness.
        base_radius: The distance from the centre, in metres, at which the air has the `density`.
        density: In kg/m³.
        scale_height: The rise, in metres, over which the density falls by a factor e.
    """

    j2: float = 0.0
    base_radius: float = RADIUS
    density: float = 0.0
    scale_height: float = RADIUS

    @classmethod
    def at_altitude(cls, altitude: float, oblate: bool) -> "Earth":
        """Return the model with the band of the atmosphere that holds an `altitude`, in metres."""
        base_altitudes = [band[0] for band in _ATMOSPHERE_BANDS]
        index = max(bisect.bisect(base_altitudes, altitude / 1e3) - 1, 0)
        base_km, density, scale_height_km = _ATMOSPHERE_BANDS[index]
        return cls(
            j2=J2 if oblate else 0.0,
            base_radius=RADIUS + 1e3 * base_km,
            density=density,
            scale_height=1e3 * scale_height_km,
        )

    def gravity(self, positions: Array, pole: Array = POLE) -> Array:
        """Return the acceleration of gravity, (..., 3), in m/s².

        With z = r · pole and k = 3/2 J2 (R / |r|)², it is -μ / |r|³ [r (1 + k (1 - 5 z² / |r|²)) + 2 k z pole].

        Args:
            positions: r, from the Earth's centre, (..., 3), in metres and along any axes.
            pole: The direction of the Earth's axis, along the same axes.
        """
        squared_radius = dot(positions, positions)[..., None]
        z = dot(positions, pole)[..., None]
        k = 1.5 * self.j2 * RADIUS**2 / squared_radius
        radial_part = positions * (1 + k * (1 - 5 * z**2 / squared_radius))
        polar_part = 2 * k * z * pole
        return -MU * squared_radius**-1.5 * (radial_part + polar_part)

    def drag(self, positions: Array, velocities: Array, area_per_mass: Array | float) -> Array:
        """Return the acceleration of drag, -½ C_D (A / m) ρ |v| v, (..., 3), in m/s².

        Args:
            positions: From the Earth's centre, (..., 3), in metres.
            velocities: Inertial, (..., 3), in m/s.
            area_per_mass: A / m, in m²/kg.
        """
        density = self.density * np.exp((self.base_radius - norm(positions)) / self.scale_height)
        per_velocity = -0.5 * DRAG_COEFFICIENT * area_per_mass * density * norm(velocities)
        return per_velocity[..., None] * velocities
