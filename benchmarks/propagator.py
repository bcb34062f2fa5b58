"""Free flight in a scenario's orbit by brahe, a propagator that shares nothing with this package."""

import brahe
import numpy as np

from budget_dmpc_ros import Scenario
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.earth import RADIUS, Earth


class Propagator:
    """Its air turns with the Earth and lies on the ellipsoid, so its drag is ours only to within a third."""

    def __init__(self, scenario: Scenario) -> None:
        brahe.set_global_eop_provider(brahe.StaticEOPProvider.from_zero())
        self._orbit = orbit = scenario.world.orbit
        assert orbit is not None
        angles = orbit.inclination, orbit.raan, orbit.argument_of_perigee, orbit.mean_anomaly
        elements = np.array([RADIUS + orbit.altitude, orbit.eccentricity, *angles])
        self._first = brahe.state_koe_to_eci(elements, brahe.AngleFormat.RADIANS)

    def origin(self, seconds: Array) -> Array:
        """The inertial states of the Hill frame's origin, at times from 0 on."""
        return self.flight(self._first, seconds)

    def flight(self, state: Array, seconds: Array, area_per_mass: float = 0.0) -> Array:
        """The inertial states so many `seconds` after one."""
        orbit, value, drag = self._orbit, brahe.ParameterSource.value, None
        if area_per_mass:
            air = Earth.seen_from((RADIUS + orbit.altitude) * (1 - orbit.eccentricity) - RADIUS, orbit.j2)
            model = brahe.AtmosphericModel.exponential(air.scale_height, air.density, air.base - RADIUS)
            drag = brahe.DragConfiguration(model=model, area=value(area_per_mass), cd=value(2.2))
        gravity = brahe.GravityConfiguration
        forces = brahe.ForceModelConfig(
            gravity=gravity.earth_zonal(brahe.ZonalHarmonicsDegree.J2) if orbit.j2 else gravity.point_mass(),
            drag=drag,
            mass=value(1.0),
            frame_transform=brahe.FrameTransformationModel.EARTH_ROTATION_ONLY,
        )
        # Not its most precise method, which takes no account of how the drag turns within a step.
        method = brahe.NumericalPropagationConfig.with_method(brahe.IntegrationMethod.RKF78)
        method = method.with_abs_tol(1e-9).with_rel_tol(1e-14)
        epoch, states = brahe.Epoch(2024, 1, 1), []
        flown = brahe.NumericalOrbitPropagator(epoch, state, method, forces, None)
        for time in seconds.tolist():
            flown.propagate_to(epoch + time)
            states.append(flown.current_state())
        return np.array(states)

    @staticmethod
    def inertial(origin: Array, state: Array) -> Array:
        """A state in the Hill frame, in inertial axes. brahe leaves out the frame's slow roll, which is 0 at a node."""
        return brahe.state_rtn_to_eci(origin, np.ascontiguousarray(state[:6]))

    @staticmethod
    def relative(origins: Array, states: Array) -> Array:
        """The reverse, of many positions."""
        return np.array([brahe.state_eci_to_rtn(*pair)[:3] for pair in zip(origins, states, strict=True)])
