"""The keys of `agents`, `vehicle`, `objects`, `formation`, `goal_changes` and `phases`."""

import math
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, model_validator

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
MAX_PHASES = 1000
INERTIA_ROUNDING = 0.05  # of the least moment, by which a flat body's greatest may exceed the sum of the other two


class OwnVehicleSection(Section):
    """The keys of `agents[].vehicle`: the ways in which one agent's vehicle differs from the fleet's."""

    mass: Positive | None = key(None, "This vehicle's mass, in kg. If omitted, the fleet's.")
    inertia: PositiveVector | None = key(
        None, "This vehicle's principal moments of inertia, in kg m². If omitted, the fleet's."
    )
    max_acceleration: Positive | None = key(
        None, "This vehicle's largest acceleration along each axis, in m/s². If omitted, the fleet's."
    )
    max_torque: Positive | None = key(
        None, "This vehicle's largest torque about each body axis, in N m. If omitted, the fleet's."
    )
    radius: NonNegative | None = later_key(
        None, "The radius of a sphere that holds this vehicle, in m. If omitted, the fleet's.", resolves_to=0.0
    )
    max_speed: Positive | None = later_key(None, "This vehicle's speed limit, in m/s. If omitted, the fleet's.")
    drag_area: NonNegative | None = later_key(
        None, "This vehicle's cross-section for atmospheric drag, in m². If omitted, the fleet's."
    )


class CorridorSection(Section):
    """The keys of `agents[].corridor`: an approach cone, such as that of a docking port."""

    apex: Vector = key(..., "The position of the cone's tip, in m.")
    axis: Vector = key(..., "The direction from the apex out along the cone's axis. Its length does not matter.")
    half_angle: Annotated[float, Field(strict=True, ge=1e-4, lt=math.pi / 2)] | None = key(
        None, "The angle between the cone's axis and its side, in rad. Give this or `half_angle_deg`."
    )
    half_angle_deg: Annotated[float, Field(strict=True, ge=0.01, lt=90)] | None = degrees("`half_angle`, in degrees.")
    length: Positive | None = key(
        None,
        "The distance from the apex, in m, beyond which the cone does not apply. If omitted, it applies everywhere.",
    )

    @model_validator(mode="after")
    def _check_cone(self) -> "CorridorSection":
        if self.half_angle is None:
            raise ValueError("give half_angle_deg")
        if not any(self.axis):
            raise ValueError("its axis has no direction; give a vector that is not zero")
        return self


class AgentSection(Section):
    """The keys of one entry of `agents`: a spacecraft, with its start and its goal."""

    name: str = key(
        ...,
        "The agent's name, which is also the prefix of its topics. Give a letter, then letters, digits and single "
        "underscores.",
    )
    start: StartSection | None = key(
        None,
        "The vehicle's state at time 0. It is required, except on an external plant, where the first measurement is "
        "the start.",
    )
    goal: GoalSection = key(
        None,
        "The pose at which the vehicle should come to rest, or the relative orbit or moving reference to keep. It is "
        "required, unless there are `phases`.",
    )
    standby: bool = later_key(
        False,
        "Whether the agent stays where it is, in place of flying to `goal`, until it is given another goal. Loading "
        "sets this for an agent without a `goal`.",
    )
    vehicle: OwnVehicleSection = section(
        OwnVehicleSection, "The keys in which this agent's vehicle differs from the fleet's `vehicle`."
    )
    corridor: CorridorSection | None = later_key(
        None, "A cone inside which the vehicle's centre must stay. If omitted, there is none."
    )


def _checked_inertia(moments: list[float]) -> list[float]:
    """Refuse principal moments that no rigid body has. Euler's equations for them can be arbitrarily stiff."""
    least, middle, greatest = sorted(moments)
    if greatest > middle + (1 + INERTIA_ROUNDING) * least:
        raise ValueError(f"no rigid body has these moments, since {greatest:g} exceeds the sum of the other two")
    return moments


class ObjectSection(Section):
    """The keys of one entry of `objects`: a moving body that no agent commands, and that all must avoid."""

    name: str = key(
        ...,
        "The object's name, of the same form as an agent's. An external plant gives its state on `<name>/odom` or "
        "`<name>/pose`.",
    )
    start: StartSection | None = key(
        None,
        "The object's state at time 0, from which it flies without thrust. It is required, except on an external "
        "plant.",
    )
    radius: NonNegative = key(
        0.0,
        "The radius of a sphere that holds the object, in m. An agent keeps the larger of `coupling.min_distance` "
        "and the sum of their radii from it.",
    )
    max_acceleration: NonNegative = key(
        0.0,
        "The largest acceleration by which the object may depart from free flight, in m/s². It bounds the length of "
        "the vector.",
    )
    inertia: Annotated[PositiveVector, AfterValidator(_checked_inertia)] | None = later_key(
        None,
        "The object's principal moments of inertia, in kg m², with which it tumbles freely from its start's "
        "`angular_velocity`. Only their ratios matter, and none may exceed the sum of the other two. If omitted, "
        "they are equal, and it spins steadily.",
    )


class GoalChangeSection(Section):
    """The keys of one entry of `goal_changes`: a new goal that an agent is given in flight."""

    time: NonNegative = key(
        ...,
        "When the goal changes, in s from the start of the run. Changes at the same time are checked together, so "
        "agents may swap goals.",
    )
    agent: str = key(..., "The name of the agent whose goal changes.")
    goal: GoalSection = key(..., "The agent's new goal, with the keys of a `goal` under [`agents`](#agents).")


class PhaseSection(Section):
    """The keys of one entry of `phases`: the goals that the fleet is given when the phase before is over."""

    goals: dict[str, GoalSection] = key(
        {},
        "New goals, by the agent's name, each with the keys of a `goal` under [`agents`](#agents). An agent that is "
        "not named takes a slot, or else keeps its goal.",
    )
    slots: Annotated[list[GoalSection], Field(max_length=MAX_AGENTS)] = key(
        [],
        "Goals with the same keys, of which each other agent takes one, so that the sum of the squared distances is "
        "least. There may be more slots than agents. An agent that a slot is relative to, or looks at, takes none.",
    )
    wait: NonNegative = key(0.0, "How long the phase is held after all agents have arrived, in s.")


class RingSection(Section):
    """The keys of `formation`: the paper's ring of goals, with a random start near each."""

    count: Annotated[int, Field(strict=True, ge=2, le=MAX_AGENTS), WHOLE] = key(
        3, "The number of agents. They are named sc1, sc2 and so on."
    )
    radius: Positive = key(
        1.45, "The radius of the ring of goals, in m. The ring lies about the origin, in the x-y plane."
    )
    height: Number = key(
        0.15, "The amplitude of the goals' rise and fall along z, in m. It does not scale with the radius."
    )
    target: Vector = key([0.0, 0.0, 0.0], "The position at which each goal points the body's x axis, in m.")
    scale: Positive = key(1.0, "The factor by which a goal's position is multiplied, to give its start.")
    offset: Vector = key([0.05, -0.03, 0.02], "A displacement that is added to every start, in m.")
    position_spread: NonNegative = key(
        0.05, "The standard deviation of the random part of a start's position, in m on each axis."
    )
    velocity_spread: NonNegative = key(0.02, "The standard deviation of a start's velocity, in m/s on each axis.")
    rate_spread: NonNegative = key(0.03, "The standard deviation of a start's angular velocity, in rad/s on each axis.")
    attitude_spread: NonNegative = key(
        0.15, "The angle between a start's attitude and its goal's, in rad. The axis is random."
    )
    attitude_spread_deg: NonNegative | None = degrees("`attitude_spread`, in degrees.")


class VehicleSection(Section):
    """The keys of `vehicle`: the mass, size and limits that the fleet's vehicles have by default."""

    mass: Positive = key(1.0, "The vehicle's mass, in kg.")
    inertia: PositiveVector = key(
        [1.0, 1.2, 0.9], "The principal moments of inertia, about the body's x, y and z axes, in kg m²."
    )
    max_acceleration: Positive = key(
        0.36, "The largest acceleration that the thrusters give along each axis of `thrust_frame`, in m/s²."
    )
    max_torque: Positive = key(0.95, "The largest torque about each body axis, in N m.")
    max_angular_rate: Positive = key(1.3, "The limit on the length of the angular velocity, in rad/s.")
    max_angular_rate_deg: Positive | None = degrees("`max_angular_rate`, in degrees a second.")
    thrust_frame: Literal["hill", "body"] = key(
        "hill", "The axes along which `max_acceleration` applies: those of the Hill frame, or those of the body."
    )
    planar: bool = key(
        False,
        "Whether vehicles move in a plane, as on an air-bearing table. They then have only Fx, Fy and the torque "
        "about z, and all starts and goals must share one height.",
    )
    radius: NonNegative = later_key(
        0.0,
        "The radius of a sphere that holds the vehicle, in m. The sphere stays clear of keep-outs and inside the "
        "box. Two vehicles keep the larger of `coupling.min_distance` and the sum of their radii apart.",
    )
    max_speed: Positive | None = later_key(
        None, "The limit on the length of the velocity, in m/s. If omitted, there is none."
    )
    drag_area: NonNegative | None = later_key(
        None,
        "The cross-section for atmospheric drag, in m², at a drag coefficient of 2.2. It needs `world.orbit`. If "
        "omitted, there is no drag.",
    )
