"""The keys of `plant`: what the agents fly, and how it is measured."""

from typing import Annotated, Literal

from pydantic import Field

from budget_dmpc_ros.scenario.schema.fields import (
    Fraction,
    NonNegative,
    Positive,
    Section,
    degrees,
    key,
    later_key,
    section,
)


class NoiseSection(Section):
    """The keys of `plant.noise`: standard deviations of measurement errors and of disturbances, on each axis."""

    position: NonNegative = key(0.0, "The noise of a measured position, in m.")
    velocity: NonNegative = key(0.0, "The noise of a measured velocity, in m/s.")
    attitude: NonNegative = key(0.0, "The noise of a measured attitude, in rad.")
    attitude_deg: NonNegative | None = degrees("`attitude`, in degrees.")
    angular_velocity: NonNegative = key(0.0, "The noise of a measured angular velocity, in rad/s.")
    angular_velocity_deg: NonNegative | None = degrees("`angular_velocity`, in degrees a second.")
    acceleration: NonNegative = key(
        0.0, "A random acceleration that disturbs each vehicle, in m/s². It is drawn once a sample."
    )
    torque: NonNegative = key(0.0, "A random torque that disturbs each vehicle, in N m. It is drawn once a sample.")


class PlantSection(Section):
    """The keys of `plant`: what moves the vehicles, how it departs from the model, and how it is measured."""

    model: Literal["nominal", "continuous", "basilisk", "external"] = key(
        "nominal",
        "What moves the vehicles. `nominal` is the controller's own model, `continuous` a simulation in continuous "
        "time, and `basilisk` the Basilisk simulator. `external` is your own testbed or simulator, over ROS.",
    )
    noise: NoiseSection = section(
        NoiseSection,
        "The standard deviations of noise, on each axis. On an external plant, give what you expect of it; a lab's "
        "usual noise is assumed for any that is 0.",
    )
    mass_error: Fraction = key(
        0.0,
        "The relative error of the mass: the true mass is (1 + this) times the stated one. On an external plant it "
        "is a bound, and 0 is taken as 0.1.",
    )
    inertia_error: Fraction = key(0.0, "The relative error of the inertia, with the same meaning as `mass_error`.")
    on_silence: Literal["brake", "coast", "follow"] = key(
        "brake",
        "What a vehicle does when its commands stop: it brakes, it coasts without thrust, or it follows its last "
        "`trajectory`. A real vehicle must do this by itself. Under `terminal: coast` the default is `coast`, and "
        "`brake` stops only the turning.",
    )
    source: Literal["odom", "pose"] = key(
        "odom",
        "The topic from which an external plant's state is read: `<agent>/odom`, or `<agent>/pose`, which has no "
        "velocities.",
    )
    twist_frame: Literal["body", "world"] = key(
        "body", "The frame in which an external plant's `odom` gives the linear velocity."
    )
    latency: NonNegative = key(0.0, "The time by which an external measurement is older than its stamp, in s.")
    stale_after: Positive | None = key(
        None, "The age beyond which a measurement is not used, in s. If omitted, 0.5, or two samples if that is longer."
    )
    auto_arm: bool = key(
        False,
        "Whether an external plant is armed as soon as every agent has a measurement. Otherwise, call the `arm` "
        "service.",
    )
    frame_id: str = key("hill", "The name of the world frame in headers, transforms and markers.")
    command_delay: Annotated[float, Field(strict=True, ge=0, le=1e4)] = later_key(
        0.0, "The time from a command to its effect, in s."
    )
    sensor_rate: Annotated[float, Field(strict=True, gt=0, le=1e4)] | None = later_key(
        None,
        "The rate of a simulated sensor, in Hz. The simulation then rehearses a lab, with a lab's `source` and "
        "tracking bounds. If omitted, agents get one state a sample.",
    )

    @property
    def is_lab(self) -> bool:
        """Whether the vehicles are real, or are rehearsed as if they were."""
        return self.model == "external" or self.sensor_rate is not None

    @property
    def is_pose_only(self) -> bool:
        """Whether measurements are poses alone, without velocities."""
        return self.is_lab and self.source == "pose"
