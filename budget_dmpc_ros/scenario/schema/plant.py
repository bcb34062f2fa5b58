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
    position: NonNegative = key(0.0, "m, of the measurement.")
    velocity: NonNegative = key(0.0, "m/s, of the measurement.")
    attitude: NonNegative = key(0.0, "rad, of the measurement.")
    attitude_deg: NonNegative | None = degrees("The same in degrees.")
    angular_velocity: NonNegative = key(0.0, "rad/s, of the measurement.")
    angular_velocity_deg: NonNegative | None = degrees("The same in degrees a second.")
    acceleration: NonNegative = key(0.0, "m/s², a disturbance drawn once a sample.")
    torque: NonNegative = key(0.0, "N m, a disturbance drawn once a sample.")


class PlantSection(Section):
    model: Literal["nominal", "continuous", "basilisk", "external"] = key("nominal", "What the agents fly.")
    noise: NoiseSection = section(
        NoiseSection, "Standard deviations on each axis. On an external plant, what you expect of it."
    )
    mass_error: Fraction = key(0.0, "True mass is (1 + this) times the stated. On an external plant, a bound.")
    inertia_error: Fraction = key(0.0, "Likewise for the inertia.")
    on_silence: Literal["brake", "coast", "follow"] = key(
        "brake",
        "What a vehicle does without a command; `follow` flies its last `trajectory`. A real one must see to it. "
        "Under `terminal: coast` the default is `coast`, and `brake` stops only the turning.",
    )
    source: Literal["odom", "pose"] = key("odom", "The topic that an external plant's state comes from.")
    twist_frame: Literal["body", "world"] = key("body", "Frame of the linear velocity in an external plant's `odom`.")
    latency: NonNegative = key(0.0, "s by which an external measurement is older than its stamp.")
    stale_after: Positive | None = key(None, "s after which a measurement is stale. Omitted: 0.5, or two samples.")
    auto_arm: bool = key(False, "Arm an external plant as soon as every agent has a measurement.")
    frame_id: str = key("hill", "Name of the world frame in headers, transforms and markers.")
    command_delay: Annotated[float, Field(strict=True, ge=0, le=1e4)] = later_key(
        0.0, "s from a command to its effect."
    )
    sensor_rate: Annotated[float, Field(strict=True, gt=0, le=1e4)] | None = later_key(
        None,
        "Hz. A simulated plant then plays a lab, with its `source` and bounds. Omitted: one state a sample.",
    )

    @property
    def is_lab(self) -> bool:
        """Whether the vehicles are real, or are rehearsed as if they were."""
        return self.model == "external" or self.sensor_rate is not None

    @property
    def is_pose_only(self) -> bool:
        """Whether states come as poses alone."""
        return self.is_lab and self.source == "pose"
