"""Unpowered flight in a real orbit, by the library brahe."""

import math

import brahe
import numpy as np

from budget_dmpc_ros import Run, Scenario
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.orbit.earth import RADIUS, Earth

DRAG_COEFFICIENT = 2.2


class Propagator:
    """Propagates inertial states, (6,) in metres and m/s, under the forces of a scenario's `world.orbit`.

    brahe's air turns with the Earth and lies on the ellipsoid, so its drag agrees with ours only to within a third.
    """

    def __init__(self, scenario: Scenario) -> None:
        brahe.set_global_eop_provider(brahe.StaticEOPProvider.from_zero())
        orbit = scenario.world.orbit
        assert orbit is not None
        self._orbit = orbit
        angles = [orbit.inclination, orbit.raan, orbit.argument_of_perigee, orbit.mean_anomaly]
        elements = np.array([RADIUS + orbit.altitude, orbit.eccentricity, *angles])
        self._first_origin = brahe.state_koe_to_eci(elements, brahe.AngleFormat.RADIANS)

    def origin(self, times: Array) -> Array:
        """Return the inertial states, (len(times), 6), of the Hill frame's origin, in seconds from the start."""
        return self.flight(self._first_origin, times)

    def flight(self, state: Array, times: Array, area_per_mass: float = 0.0) -> Array:
        """Return the inertial states, (len(times), 6), so many seconds after `state`. `area_per_mass` is in m²/kg."""
        # Not brahe's most precise method, which takes no account of how the drag turns within a step.
        method = brahe.NumericalPropagationConfig.with_method(brahe.IntegrationMethod.RKF78)
        method = method.with_abs_tol(1e-9).with_rel_tol(1e-14)
        epoch = brahe.Epoch(2024, 1, 1)
        integrator = brahe.NumericalOrbitPropagator(epoch, state, method, self._forces(area_per_mass), None)
        states = []
        for time in times.tolist():
            integrator.propagate_to(epoch + time)
            states.append(integrator.current_state())
        return np.array(states)

    def _forces(self, area_per_mass: float) -> brahe.ForceModelConfig:
        if self._orbit.j2:
            gravity = brahe.GravityConfiguration.earth_zonal(brahe.ZonalHarmonicsDegree.J2)
        else:
            gravity = brahe.GravityConfiguration.point_mass()
        return brahe.ForceModelConfig(
            gravity=gravity,
            drag=self._drag(area_per_mass) if area_per_mass else None,
            mass=brahe.ParameterSource.value(1.0),
            frame_transform=brahe.FrameTransformationModel.EARTH_ROTATION_ONLY,
        )

    def _drag(self, area_per_mass: float) -> brahe.DragConfiguration:
        perigee_altitude = (RADIUS + self._orbit.altitude) * (1 - self._orbit.eccentricity) - RADIUS
        air = Earth.at_altitude(perigee_altitude, self._orbit.j2)
        return brahe.DragConfiguration(
            model=brahe.AtmosphericModel.exponential(air.scale_height, air.density, air.base_radius - RADIUS),
            area=brahe.ParameterSource.value(area_per_mass),
            cd=brahe.ParameterSource.value(DRAG_COEFFICIENT),
        )

    @staticmethod
    def inertial(origin: Array, state: Array) -> Array:
        """Return the inertial state of a `state` in the Hill frame of that `origin`.

        brahe leaves out the frame's slow roll, which is zero at a node of the orbit.
        """
        return brahe.state_rtn_to_eci(origin, np.ascontiguousarray(state[:6]))

    @staticmethod
    def relative(origins: Array, states: Array) -> Array:
        """Return the positions, (n, 3), of n inertial `states` in the Hill frames of as many `origins`."""
        pairs = zip(origins, states, strict=True)
        return np.array([brahe.state_eci_to_rtn(origin, state)[:3] for origin, state in pairs])


def closest_drift_to_origin(run: Run, every: int) -> float:
    """Return how close the first agent would come to the origin, in metres, if it lost its thrust.

    It drifts for the time of `coupling.passive_safety`, from one sample in `every`.
    """
    scenario = run.scenario
    assert scenario.coupling.passive_safety is not None
    assert scenario.vehicle.drag_area is not None
    times = np.arange(0.0, scenario.coupling.passive_safety, 20.0)
    area_per_mass = scenario.vehicle.drag_area / scenario.vehicle.mass
    propagator = Propagator(scenario)
    closest = math.inf
    for origin, state in zip(propagator.origin(run.times[::every]), run.states[::every, 0], strict=True):
        drift = propagator.flight(propagator.inertial(origin, state), times, area_per_mass)
        offsets = drift - propagator.flight(origin, times)
        closest = min(closest, np.linalg.norm(offsets[:, :3], axis=1).min())
    return float(closest)
