"""What may be assumed of a body's path between two recorded states, given what is declared of the plant."""

import dataclasses
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from budget_dmpc_ros.certificate.true_path.path import PathModel, RealOrbit
from budget_dmpc_ros.certificate.true_path.turning import FrameSpin, TurningModel
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.actuators.base import Actuator
from budget_dmpc_ros.model.orbit.chart import RectilinearChart
from budget_dmpc_ros.model.orbit.reference import ReferenceOrbit
from budget_dmpc_ros.model.timetable import Timetable
from budget_dmpc_ros.model.tube import NOISE_DEVIATIONS, TUBE_DEVIATIONS


@dataclass(frozen=True, eq=False, kw_only=True)
class DeclaredPlant:
    """What a scenario declares about the physics of its N vehicles, as far as the test of the true path needs it.

    Attributes:
        sample_time: s.
        mean_motion: rad/s.
        reference: The real orbit of the Hill frame, or None if it is a circle.
        physical: Whether thrust turns with the body, and gravity is not linear. If not, the plant is the model itself.
        semi_implicit: Whether the model is the paper's semi-implicit step.
        planar: Whether the vehicles slide on a table, and turn only about z.
        inertias: Principal moments, (N, 3), kg m².
        areas_per_mass: Drag areas over masses, (N,), m²/kg.
        mass_error: A bound on the share by which a mass is wrong.
        inertia_error: Likewise for a principal moment.
        acceleration_noise: One standard deviation of the disturbing acceleration, m/s².
        torque_noise: Likewise of the disturbing torque, N m.
    """

    sample_time: float
    mean_motion: float
    reference: ReferenceOrbit | None
    physical: bool
    semi_implicit: bool
    planar: bool
    inertias: Array
    areas_per_mass: Array
    mass_error: float
    inertia_error: float
    acceleration_noise: float
    torque_noise: float


class StateErrors(NamedTuple):
    """The size of an error in each part of a state.

    The test of the vehicles' true paths allows for such errors in the recorded states.
    """

    position: float  # m
    velocity: float  # m/s
    attitude: float  # rad
    rate: float  # rad/s


def vehicle_path_model(plant: DeclaredPlant) -> PathModel:
    """Return the model of vehicles whose true states are recorded, and whose disturbances are held for a sample."""
    turning = TurningModel(
        sample_time=plant.sample_time,
        inertias=plant.inertias[:, [2, 2, 2]] if plant.planar else plant.inertias,
        inertia_error=plant.inertia_error,
        frame=_frame_spin(plant),
        disturbance=TUBE_DEVIATIONS * plant.torque_noise,
    )
    return PathModel(
        mean_motion=plant.mean_motion,
        turning=turning,
        flies_chords=plant.semi_implicit and not plant.physical,
        physical=plant.physical,
        orbit=RealOrbit(RectilinearChart(plant.reference), plant.areas_per_mass) if plant.reference else None,
        thrust_gain=1 / (1 - plant.mass_error),
        disturbance=TUBE_DEVIATIONS * plant.acceleration_noise,
    )


def estimated_path_model(model: PathModel, noise: StateErrors, prediction: StateErrors) -> PathModel:
    """Return the model of real vehicles, whose recorded states are estimates and whose disturbances vary at will.

    Args:
        model: The result of `vehicle_path_model`.
        noise: One standard deviation of a measurement.
        prediction: The most by which the prediction of a state over the plant's delays can miss.
    """
    turning = dataclasses.replace(
        model.turning,
        unsteady_torque=model.turning.disturbance,
        attitude_error=NOISE_DEVIATIONS * noise.attitude + prediction.attitude,
        rate_error=NOISE_DEVIATIONS * noise.rate + prediction.rate,
    )
    return dataclasses.replace(
        model,
        turning=turning,
        estimated=True,
        unsteady_acceleration=model.disturbance,
        position_error=NOISE_DEVIATIONS * noise.position + prediction.position,
        velocity_error=NOISE_DEVIATIONS * noise.velocity + prediction.velocity,
    )


def object_path_model(vehicles: PathModel, max_accelerations: Array) -> PathModel:
    """Return the model of m objects. A simulated one flies freely, and a real one may accelerate in any way.

    Args:
        vehicles: The model of the vehicles in the same world.
        max_accelerations: The declared bound of each object, (m,), m/s².
    """
    count = len(max_accelerations)
    return dataclasses.replace(
        vehicles,
        turning=TurningModel(vehicles.sample_time, np.ones((count, 3))),
        orbit=vehicles.orbit._replace(areas_per_mass=np.zeros(count)) if vehicles.orbit else None,
        has_thrust=False,
        unsteady_acceleration=max_accelerations if vehicles.estimated else 0.0,
    )


def largest_inputs(actuator: Actuator) -> tuple[float, float]:
    """Return bounds on the length of an actuator's acceleration, in m/s², and of its torque, in N m.

    A planar vehicle is counted with three axes, as it is in the verdicts of stored runs.
    """
    acceleration = max(actuator.peak_acceleration, math.sqrt(3) * actuator.guaranteed_acceleration)
    torque = max(actuator.peak_torque, math.sqrt(3) * actuator.guaranteed_torque)
    return acceleration, torque


def fault_inputs(timetable: Timetable, masses: Array, full_inputs: Array, step: int) -> Array:
    """Return bounds on the acceleration and the torque, (N, 2), that vehicle faults add to the commands of a step.

    Args:
        timetable: Holds the faults.
        masses: (N,), kg.
        full_inputs: The result of `largest_inputs`.
        step: The sample in question.
    """
    added = np.zeros(full_inputs.shape)
    for agent, fault in timetable.vehicle_faults(step):
        gain_errors = np.abs(np.array([fault.force_share, fault.torque_share]) - 1).max(axis=1)
        # A fault scales what the faults before it have added, too.
        added[agent] += gain_errors * (full_inputs[agent] + added[agent])
        added[agent, 0] += math.hypot(*fault.force) / masses[agent] + math.hypot(*fault.acceleration)
        added[agent, 1] += math.hypot(*fault.torque)
    return added


def _frame_spin(plant: DeclaredPlant) -> FrameSpin:
    """Return bounds on how the Hill frame turns, where the bodies feel that.

    Eccentricity varies its rate by about 2e once an orbit, and oblateness by a few J₂ once and twice an orbit.
    """
    if plant.planar or not plant.physical:
        return FrameSpin()
    n = plant.mean_motion
    if not plant.reference:
        return FrameSpin(n)
    unevenness = 3 * plant.reference.eccentricity + 20 * plant.reference.earth.j2
    return FrameSpin(n * (1 + unevenness), unevenness * n**2, 2 * unevenness * n**3)
