"""What is expected of the plant: its noise, the errors of its model and its delays."""

from budget_dmpc_ros.certificate.margins import ASSUMED_MASS_ERROR
from budget_dmpc_ros.certificate.objects import max_observation_age
from budget_dmpc_ros.scenario import schema
from budget_dmpc_ros.scenario.derived.settings import resolved_value
from budget_dmpc_ros.scenario.schema import NoiseSection, Scenario

# Of a good motion-capture lab, which is assumed where an external plant declares no noise.
LAB_POSITION_NOISE, LAB_ATTITUDE_NOISE = 0.001, 0.003  # m, rad
LAB_RATE_NOISE = 4.0  # of those, a second
LAB_DISTURBANCE = 0.03  # of full thrust and torque
LAB_TIMING = 0.02  # s by which a stamp or a command may be out


def expected_noise(scenario: Scenario) -> NoiseSection:
    """The plant's noise, or a lab's where a lab declares none."""
    noise = scenario.plant.noise
    if not scenario.plant.is_lab:
        return noise
    position, attitude = noise.position or LAB_POSITION_NOISE, noise.attitude or LAB_ATTITUDE_NOISE
    return NoiseSection(
        position=position,
        attitude=attitude,
        velocity=noise.velocity or LAB_RATE_NOISE * position,
        angular_velocity=noise.angular_velocity or LAB_RATE_NOISE * attitude,
        acceleration=noise.acceleration or LAB_DISTURBANCE * scenario.vehicle.max_acceleration,
        torque=noise.torque or LAB_DISTURBANCE * scenario.vehicle.max_torque,
    )


def model_errors(plant: schema.PlantSection) -> tuple[float, float]:
    """Bounds on the shares by which the mass and the inertia are wrong."""
    assumed = ASSUMED_MASS_ERROR if plant.is_lab else 0.0
    return abs(plant.mass_error) or assumed, abs(plant.inertia_error) or assumed


def prediction_span(plant: schema.PlantSection) -> float:
    """The seconds from the capture of a measurement to the effect of the command that rests on it."""
    return plant.command_delay + (plant.latency if plant.is_lab else 0.0)


def observation_age_limit(scenario: Scenario) -> int:
    """The samples after which a sighting of an object is of no use."""
    plant = scenario.plant
    longest_delay = resolved_value(plant.stale_after) + plant.latency + plant.command_delay
    return max_observation_age(longest_delay, scenario.controller.sample_time)
