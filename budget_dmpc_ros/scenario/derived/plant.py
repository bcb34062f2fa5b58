"""What is expected of the plant: its noise, the errors of its model and its delays."""

from budget_dmpc_ros.certificate.margins import ASSUMED_MASS_ERROR
from budget_dmpc_ros.certificate.objects import max_observation_age
from budget_dmpc_ros.scenario import schema
from budget_dmpc_ros.scenario.derived.settings import resolved_value
from budget_dmpc_ros.scenario.schema import NoiseSection, Scenario

# A good motion-capture lab is assumed wherever a lab declares no noise.
LAB_POSITION_NOISE = 0.001  # m
LAB_ATTITUDE_NOISE = 0.003  # rad
LAB_RATE_NOISE = 4.0  # 1/s; times the noise of a position or an attitude, it gives the noise of its rate
LAB_DISTURBANCE = 0.03  # share of the full thrust and torque
LAB_TIMING = 0.02  # s by which a stamp or a command may be early or late


def expected_noise(scenario: Scenario) -> NoiseSection:
    """Return the plant's noise. In a lab, each level that is 0 is replaced by that of a typical lab."""
    noise = scenario.plant.noise
    if not scenario.plant.is_lab:
        return noise

    position = noise.position or LAB_POSITION_NOISE
    attitude = noise.attitude or LAB_ATTITUDE_NOISE
    return NoiseSection(
        position=position,
        attitude=attitude,
        velocity=noise.velocity or LAB_RATE_NOISE * position,
        angular_velocity=noise.angular_velocity or LAB_RATE_NOISE * attitude,
        acceleration=noise.acceleration or LAB_DISTURBANCE * scenario.vehicle.max_acceleration,
        torque=noise.torque or LAB_DISTURBANCE * scenario.vehicle.max_torque,
    )


def model_errors(plant: schema.PlantSection) -> tuple[float, float]:
    """Return bounds on the relative errors of the mass and of the inertia. A lab that declares none has some."""
    assumed = ASSUMED_MASS_ERROR if plant.is_lab else 0.0
    return abs(plant.mass_error) or assumed, abs(plant.inertia_error) or assumed


def prediction_span(plant: schema.PlantSection) -> float:
    """Return the time from the capture of a measurement to the effect of the command that rests on it, in s."""
    return plant.command_delay + (plant.latency if plant.is_lab else 0.0)


def observation_age_limit(scenario: Scenario) -> int:
    """Return the number of samples after which an observation of an object is too old to use."""
    plant = scenario.plant
    longest_delay = resolved_value(plant.stale_after) + plant.latency + plant.command_delay
    return max_observation_age(longest_delay, scenario.controller.sample_time)
