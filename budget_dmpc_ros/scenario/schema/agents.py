"""The keys of `agents`, `vehicle`, `objects`, `formation` and `goal_changes`."""

import math
from typing import Annotated, Literal

from pydantic import Field, model_validator

from budget_dmpc_ros.scenario.schema.fields import (
    WHOLE,
    NonNegative,
    Number,
    Positive,
    PositiveVector,
    Section,
    Vector,
    degrees,
    key,
    later_key,
    section,
)
from budget_dmpc_ros.scenario.schema.poses import GoalSection, StartSection

MAX_AGENTS = 2000


class OwnVehicleSection(Section):
    mass: Positive | None = key(None, "kg. Omitted: the fleet's.")
    inertia: PositiveVector | None = key(None, "kg m². Omitted: the fleet's.")
    max_acceleration: Positive | None = key(None, "m/s². Omitted: the fleet's.")
    max_torque: Positive | None = key(None, "N m. Omitted: the fleet's.")
    radius: NonNegative | None = later_key(None, "m. Omitted: the fleet's.", resolves_to=0.0)
    max_speed: Positive | None = later_key(None, "m/s. Omitted: the fleet's.")
    drag_area: NonNegative | None = later_key(None, "m². Omitted: the fleet's.")


class CorridorSection(Section):
    apex: Vector = key(..., "m.")
    axis: Vector = key(..., "From the apex out along the cone, of any length.")
    half_angle: Annotated[float, Field(strict=True, ge=1e-4, lt=math.pi / 2)] | None = key(
        None, "rad. This or its twin is required."
    )
    half_angle_deg: Annotated[float, Field(strict=True, ge=0.01, lt=90)] | None = degrees("The same in degrees.")
    length: Positive | None = key(None, "m from the apex, beyond which it is free. Omitted: the cone binds everywhere.")

    @model_validator(mode="after")
    def _is_a_cone(self) -> "CorridorSection":
        if self.half_angle is None:
            raise ValueError("give half_angle_deg")
        if not any(self.axis):
            raise ValueError("its axis has no direction")
        return self


class AgentSection(Section):
    name: str = key(..., "Its topics' prefix: a letter, then letters, digits and single underscores.")
    start: StartSection | None = key(
        None, "Required, except on an external plant, where the first measurement is the start."
    )
    goal: GoalSection = key(..., "Where it should come to rest, or the orbit that it should come to be on.")
    vehicle: OwnVehicleSection = section(OwnVehicleSection, "What differs from the fleet's vehicle.")
    corridor: CorridorSection | None = later_key(None, "A cone that its centre must keep inside. Omitted: none.")


class ObjectSection(Section):
    name: str = key(..., "As an agent's. An external plant gives its state on `<name>/odom` or `<name>/pose`.")
    start: StartSection | None = key(None, "Required, except on an external plant. From there it flies freely.")
    radius: NonNegative = key(0.0, "m, as a vehicle's.")
    max_acceleration: NonNegative = key(0.0, "m/s², in length, by which it may depart from free flight.")


class GoalChangeSection(Section):
    time: NonNegative = key(..., "s from the start. Changes at one time are judged together.")
    agent: str = key(..., "The agent's name.")
    goal: GoalSection = key(..., "Its new goal.")


class RingSection(Section):
    count: Annotated[int, Field(strict=True, ge=2, le=MAX_AGENTS), WHOLE] = key(
        3, "Number of agents, named sc1, sc2, ..."
    )
    radius: Positive = key(1.45, "m.")
    height: Number = key(0.15, "m. Amplitude of the out-of-plane term; not scaled by the radius.")
    target: Vector = key([0.0, 0.0, 0.0], "m. Each goal points the body's first axis here.")
    scale: Positive = key(1.0, "Starts lie at this multiple of the goal position.")
    offset: Vector = key([0.05, -0.03, 0.02], "m, added to every start.")
    position_spread: NonNegative = key(0.05, "m, standard deviation of the starts.")
    velocity_spread: NonNegative = key(0.02, "m/s, standard deviation.")
    rate_spread: NonNegative = key(0.03, "rad/s, standard deviation.")
    attitude_spread: NonNegative = key(0.15, "rad from the goal attitude, about a random axis.")
    attitude_spread_deg: NonNegative | None = degrees("The same in degrees.")


class VehicleSection(Section):
    mass: Positive = key(1.0, "kg.")
    inertia: PositiveVector = key([1.0, 1.2, 0.9], "kg m², principal moments along the body axes.")
    max_acceleration: Positive = key(0.36, "m/s² along each axis of `thrust_frame`.")
    max_torque: Positive = key(0.95, "N m about each body axis.")
    max_angular_rate: Positive = key(1.3, "rad/s, on the length of the angular velocity.")
    max_angular_rate_deg: Positive | None = degrees("The same in degrees a second.")
    thrust_frame: Literal["hill", "body"] = key("hill", "The axes along which `max_acceleration` holds.")
    planar: bool = key(False, "Only Fx, Fy and the torque about z. All starts and goals share one height.")
    radius: NonNegative = later_key(
        0.0, "m, kept from keep-outs and the box. A pair keeps `min_distance` or both radii."
    )
    max_speed: Positive | None = later_key(None, "m/s, on the length of the velocity. Omitted: none.")
    drag_area: NonNegative | None = later_key(
        None, "m², at a drag coefficient of 2.2, under `world.orbit`. Omitted: no drag."
    )
