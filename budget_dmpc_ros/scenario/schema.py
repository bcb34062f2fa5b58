"""Every key of a scenario file. The JSON Schema and the reference page are generated from these classes."""

import math
from typing import Annotated, Any, Literal

from pydantic import Field, PrivateAttr, create_model, model_serializer, model_validator

from budget_dmpc_ros.model.earth import MU, RADIUS
from budget_dmpc_ros.scenario.fields import (
    WHOLE,
    Count,
    Fraction,
    NonNegative,
    Number,
    Pair,
    Positive,
    PositiveVector,
    Probability,
    Quaternion,
    Section,
    Vector,
    Weight,
    Whole,
    degrees,
    key,
    section,
)

FORMAT = 2
MAX_AGENTS = 2000
MAX_HORIZON = 64
MAX_SHAPES = 2000
# Keys that the first release lacks. At these values they are left out of the digest, so its records keep theirs.
LATER_KEYS: dict[str, Any] = {
    "plant.command_delay": 0.0,
    "plant.sensor_rate": None,
    "objects": [],
    "coupling.passive_safety": None,
    "controller.transfer_time": None,
    "controller.drift_bound": None,
    "world.box_center": [0.0, 0.0, 0.0],
    "world.orbit": None,
    "agents.corridor": None,
    **{f"{owner}.radius": 0.0 for owner in ("vehicle", "agents.vehicle")},
    **{f"{owner}.{name}": None for owner in ("vehicle", "agents.vehicle") for name in ("max_speed", "drag_area")},
}
IGNORED_PREFIXES = ("x-", ".")  # of top-level keys that only hold anchors


# The keys of each spelling of an orbit.
SPELLINGS = (
    ("along_track", "in_plane", "cross_track", "in_plane_phase", "cross_track_phase"),
    ("along_track", "projected_circle", "phase"),
    ("relative_elements",),
)


class Sparse(Section):
    """It is written without the keys that it omits, so a new one changes no earlier run's digest."""

    @model_serializer(mode="wrap")
    def _own_keys(self, serialise: Any) -> Any:
        return {name: value for name, value in serialise(self).items() if value is not None}


class Orbit(Sparse):
    along_track: Number | None = key(None, "m, the ellipse's centre. Omitted: 0, as are all of these.")
    in_plane: NonNegative | None = key(None, "m, A in x = A sin(nt + α), y = along_track + 2A cos(nt + α).")
    cross_track: NonNegative | None = key(None, "m, B in z = B sin(nt + β).")
    in_plane_phase: Number | None = key(None, "rad, α.")
    in_plane_phase_deg: Number | None = degrees("The same in degrees.")
    cross_track_phase: Number | None = key(None, "rad, β.")
    cross_track_phase_deg: Number | None = degrees("The same in degrees.")
    projected_circle: NonNegative | None = key(None, "m, in place of those four: B, with A = B / 2.")
    phase: Number | None = key(None, "rad, α and β of a projected circle.")
    phase_deg: Number | None = degrees("The same in degrees.")
    relative_elements: Annotated[list[Number], Field(min_length=5, max_length=5)] | None = key(
        None, "m, in place of all: aδλ, aδex, aδey, aδix, aδiy, as D'Amico defines them."
    )

    @model_validator(mode="after")
    def _is_one_spelling(self) -> "Orbit":
        given = [name for name, value in self if value is not None]
        if not any(set(given) <= set(keys) for keys in SPELLINGS):
            raise ValueError(f"{', '.join(given)} are of different spellings; give one of them")
        return self


class Pose(Sparse):
    position: Vector | None = key(
        None, "m, in the rectilinear Hill frame: x radial, y along-track, z normal. This or `orbit` is required."
    )
    orbit: Orbit | None = key(None, "A relative orbit that does not drift.")
    orientation_xyzw: Quaternion = key([0.0, 0.0, 0.0, 1.0], "Body to Hill frame.")
    orientation_rpy_deg: Vector | None = degrees("The orientation as roll, pitch and yaw about fixed axes, degrees.")

    @model_validator(mode="after")
    def _is_somewhere(self) -> "Pose":
        if self.position is None and self.orbit is None:
            raise ValueError("give position: [x, y, z], or an orbit")
        if self.orbit is not None and (self.position is not None or any(getattr(self, "velocity", ()))):
            raise ValueError("give either an orbit, or a position and a velocity, not both")
        return self


class Start(Pose):
    velocity: Vector = key([0.0, 0.0, 0.0], "m/s, the rate of change of that position, as the frame rotates.")
    angular_velocity: Vector = key([0.0, 0.0, 0.0], "rad/s, body frame.")
    angular_velocity_deg: Vector | None = degrees("The same in degrees a second.")


class Goal(Pose):
    position: Vector | None = key(
        None, "m, Hill frame. Under `terminal: coast`, only [0, y, 0]: `along_track: y`. This or `orbit` is required."
    )
    look_at: Vector | None = key(None, "m. In place of an orientation: the body's x axis points here, all the way.")

    @model_validator(mode="after")
    def _has_one_attitude(self) -> "Goal":
        if self.look_at is not None and any(self.orientation_xyzw[:3]):
            raise ValueError("give either look_at or an orientation, not both")
        return self


class OwnVehicle(Section):
    mass: Positive | None = key(None, "kg. Omitted: the fleet's.")
    inertia: PositiveVector | None = key(None, "kg m². Omitted: the fleet's.")
    max_acceleration: Positive | None = key(None, "m/s². Omitted: the fleet's.")
    max_torque: Positive | None = key(None, "N m. Omitted: the fleet's.")
    radius: NonNegative | None = key(None, "m. Omitted: the fleet's.")
    max_speed: Positive | None = key(None, "m/s. Omitted: the fleet's.")
    drag_area: NonNegative | None = key(None, "m². Omitted: the fleet's.")


class Corridor(Section):
    apex: Vector = key(..., "m.")
    axis: Vector = key(..., "From the apex out along the cone, of any length.")
    half_angle: Annotated[float, Field(strict=True, ge=1e-4, lt=math.pi / 2)] | None = key(
        None, "rad. This or its twin is required."
    )
    half_angle_deg: Annotated[float, Field(strict=True, ge=0.01, lt=90)] | None = degrees("The same in degrees.")
    length: Positive | None = key(None, "m from the apex, beyond which it is free. Omitted: the cone binds everywhere.")

    @model_validator(mode="after")
    def _is_a_cone(self) -> "Corridor":
        if self.half_angle is None:
            raise ValueError("give half_angle_deg")
        if not any(self.axis):
            raise ValueError("its axis has no direction")
        return self


class Agent(Section):
    name: str = key(..., "Its topics' prefix: a letter, then letters, digits and single underscores.")
    start: Start | None = key(None, "Required, except on an external plant, where the first measurement is the start.")
    goal: Goal = key(..., "Where it should come to rest, or the orbit that it should come to be on.")
    vehicle: OwnVehicle = section(OwnVehicle, "What differs from the fleet's vehicle.")
    corridor: Corridor | None = key(None, "A cone that its centre must keep inside. Omitted: none.")


class Object(Section):
    name: str = key(..., "As an agent's. An external plant gives its state on `<name>/odom` or `<name>/pose`.")
    start: Start | None = key(None, "Required, except on an external plant. From there it flies freely.")
    radius: NonNegative = key(0.0, "m, as a vehicle's.")
    max_acceleration: NonNegative = key(0.0, "m/s², in length, by which it may depart from free flight.")


class GoalChange(Section):
    time: NonNegative = key(..., "s from the start. Changes at one time are judged together.")
    agent: str = key(..., "The agent's name.")
    goal: Goal = key(..., "Its new goal.")


class Ring(Section):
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


class Vehicle(Section):
    mass: Positive = key(1.0, "kg.")
    inertia: PositiveVector = key([1.0, 1.2, 0.9], "kg m², principal moments along the body axes.")
    max_acceleration: Positive = key(0.36, "m/s² along each axis of `thrust_frame`.")
    max_torque: Positive = key(0.95, "N m about each body axis.")
    max_angular_rate: Positive = key(1.3, "rad/s, on the length of the angular velocity.")
    max_angular_rate_deg: Positive | None = degrees("The same in degrees a second.")
    thrust_frame: Literal["hill", "body"] = key("hill", "The axes along which `max_acceleration` holds.")
    planar: bool = key(False, "Only Fx, Fy and the torque about z. All starts and goals share one height.")
    radius: NonNegative = key(0.0, "m, kept from keep-outs and the box. A pair keeps `min_distance` or both radii.")
    max_speed: Positive | None = key(None, "m/s, on the length of the velocity. Omitted: none.")
    drag_area: NonNegative | None = key(
        None, "m², at a drag coefficient of 2.2, under `world.orbit`. Omitted: no drag."
    )


# For each kind of keep-out, the keys that it needs, of which the first tells it apart, and those that it may have.
KINDS = {
    "mesh": (("mesh",), ("center", "orientation_xyzw", "scale")),
    "box": (("size", "center"), ("orientation_xyzw",)),
    "capsule": (("to", "from", "radius"), ()),
    "sphere": (("radius", "center"), ()),
}


class _Shape(Sparse):
    center: Vector | None = key(None, "m, of a sphere or a box. Of a mesh, where its origin goes.")
    radius: Positive | None = key(None, "m, of a sphere or a capsule.")
    size: PositiveVector | None = key(None, "m, the full edge lengths of a box.")
    orientation_xyzw: Quaternion | None = key(None, "Of a box or a mesh. Omitted: along the axes.")
    orientation_rpy_deg: Vector | None = degrees("The orientation as roll, pitch and yaw about fixed axes, degrees.")
    mesh: str | None = key(None, "An STL or OBJ file, from the scenario's folder. Each connected part is its hull.")
    scale: Positive | None = key(None, "m in one unit of a mesh: 0.001 for millimetres. Omitted: 1.")

    @property
    def kind(self) -> str:
        """One of `KINDS`."""
        if getattr(self, "from") is not None and not (self.mesh or self.size):
            return "capsule"
        return next((kind for kind, (needs, _) in KINDS.items() if getattr(self, needs[0]) is not None), "sphere")

    @model_validator(mode="after")
    def _is_one_kind(self) -> "_Shape":
        needs, may = KINDS[self.kind]
        if lacking := [name for name in needs if getattr(self, name) is None]:
            raise ValueError(f"a {self.kind} needs {' and '.join(lacking)}")
        if extra := [name for name, value in self if value is not None and name not in (*needs, *may)]:
            raise ValueError(f"a {self.kind} has no {extra[0]}; its keys are {', '.join((*needs, *may))}")
        return self


_ENDS: dict[str, Any] = {end: (Vector | None, key(None, "m, one end of a capsule's axis.")) for end in ("from", "to")}
KeepOut = create_model("KeepOut", __base__=_Shape, __module__=__name__, **_ENDS)  # `from` can be no field of a class


class EarthOrbit(Section):
    altitude: Positive = key(..., "m, the semi-major axis less 6378137 m. All elements are osculating at time 0.")
    eccentricity: NonNegative = key(0.0, "At most 0.05.")
    inclination: Annotated[float, Field(strict=True, ge=0, le=math.pi)] = key(0.0, "rad.")
    inclination_deg: Annotated[float, Field(strict=True, ge=0, le=180)] | None = degrees("The same in degrees.")
    raan: Number = key(0.0, "rad, the right ascension of the ascending node.")
    raan_deg: Number | None = degrees("The same in degrees.")
    argument_of_perigee: Number = key(0.0, "rad.")
    argument_of_perigee_deg: Number | None = degrees("The same in degrees.")
    mean_anomaly: Number = key(0.0, "rad.")
    mean_anomaly_deg: Number | None = degrees("The same in degrees.")
    j2: bool = key(True, "Whether the Earth is oblate.")

    @property
    def perigee(self) -> float:
        """Its altitude."""
        return (RADIUS + self.altitude) * (1 - self.eccentricity) - RADIUS


class World(Section):
    mean_motion: NonNegative = key(0.012, "rad/s of a circular reference orbit; 0 on a lab floor.")
    orbit: EarthOrbit | None = key(None, "In place of `mean_motion`: that of the frame's origin, which feels no drag.")
    box: PositiveVector | None = key(None, "m. Half-widths of the box that agents keep inside. Omitted: none.")
    box_center: Vector = key([0.0, 0.0, 0.0], "m.")
    keep_out: Annotated[list[KeepOut], Field(max_length=MAX_SHAPES)] = key(  # type: ignore[valid-type]
        [], "Spheres, boxes, capsules and meshes that no agent enters."
    )

    @model_validator(mode="after")
    def _has_one_orbit(self) -> "World":
        if self.orbit and "mean_motion" in self.model_fields_set:
            raise ValueError("give either mean_motion or orbit, not both")
        if self.orbit:
            self.mean_motion = math.sqrt(MU / (RADIUS + self.orbit.altitude) ** 3)
            self.model_fields_set.discard("mean_motion")
        return self

    @model_serializer(mode="wrap")
    def _as_given(self, serialise: Any) -> Any:
        return {name: value for name, value in serialise(self).items() if not (self.orbit and name == "mean_motion")}


class Custom(Section):
    type: str = key(..., "`module:Class`, a subclass of `PairConstraint` that Python can import.")
    pairs: list[Pair] = key(..., "Ordered pairs of agent names.")
    parameters: dict[str, Any] = key({}, "Keyword arguments of the class.")


class Coupling(Section):
    graph: Literal["proximity", "complete", "ring"] | list[Pair] = key(
        "proximity",
        "The protected pairs. `proximity` and `complete` protect all; `proximity` skips distant ones' packets.",
    )
    min_distance: Positive = key(..., "m between centres.")
    max_distance: Positive | None = key(None, "m, on every edge of the graph. Omitted: none.")
    max_relative_angle: Positive | None = key(
        None, "rad from the relative attitude of the first goals, on every edge. Omitted: none."
    )
    max_relative_angle_deg: Positive | None = degrees("The same in degrees.")
    passive_safety: Positive | None = key(
        None, "s for which all pairs and objects stay apart if a vehicle loses its thrust. It needs `terminal: coast`."
    )
    between_samples: bool | None = key(
        None, "Keep separation and keep-outs between samples too. Omitted: true, but false under `terminal: goal`."
    )
    attitude_length: Positive | None = key(None, "m a radian in the coupling metric. Omitted: derived (paper: 2).")
    offset: Positive | None = key(None, "ε, kept in hand on every edge. Omitted: 1e-5, or what the tolerance needs.")
    custom: list[Custom] = key([], "Your own pairwise constraints.")


class Budget(Section):
    rule: str | None = key(
        None,
        "`directional`, `regrowing`, `adaptive`, `windowed`, `fixed`, `trajectory_only`, or `module:Class` for your "
        "own. Omitted: `directional`, but `regrowing` under `goal`.",
    )
    initial: NonNegative | None = key(None, "m, the request at step 0. Omitted: `maximum`.")
    maximum: NonNegative | None = key(None, "m, the most that an agent ever announces. Omitted: derived (paper: 0.05).")
    floor: NonNegative | None = key(None, "m, least request of the adaptive rules. Omitted: derived (paper: 0.002).")
    margin: NonNegative | None = key(None, "m, added to the measured update. Omitted: derived (paper: 0.001).")
    window: Annotated[int, Field(strict=True, ge=1, le=1000), WHOLE] = key(
        5, "Samples that the windowed rule and your own remember."
    )


class Weights(Section):
    position: Weight | None = key(None, "Paper: 3.")
    velocity: Weight | None = key(None, "Paper: 2.2.")
    attitude: Weight | None = key(None, "Paper: 6.")
    rate: Weight | None = key(None, "Paper: 0.5.")
    acceleration: Weight | None = key(None, "Paper: 0.08.")
    torque: Weight | None = key(None, "Paper: 0.05.")
    slew: NonNegative | None = key(None, "On the change of input. Paper: 0.12.")
    relative_position: NonNegative | None = key(None, "Paper: 6.5.")
    relative_attitude: NonNegative | None = key(None, "Paper: 0.2.")
    shift_position: NonNegative | None = key(None, "On departure from the own shift. Paper: 0.8.")
    shift_attitude: NonNegative | None = key(None, "Paper: 0.15.")


class Solver(Section):
    method: Literal["gauss_newton", "slsqp"] = key("gauss_newton", "`slsqp` is SciPy's, which the paper uses.")
    iterations: Annotated[int, Field(strict=True, ge=1, le=1000), WHOLE] = key(40, "Most iterations of one solve.")
    tolerance: Positive = key(1e-6, "SLSQP's function tolerance.")


class TerminalSet(Section):
    scale: Annotated[float, Field(strict=True, ge=1, le=1e6)] = key(3.5, "Multiple of the Riccati solution.")
    level: Positive = key(0.15, "Bound on the terminal cost.")
    chart: Annotated[float, Field(strict=True, gt=0, lt=math.pi)] = key(
        3.0, "rad, most that a plan turns from the goal."
    )
    chart_deg: Annotated[float, Field(strict=True, gt=0, lt=180)] | None = degrees("The same in degrees.")


class Arrival(Section):
    position: Positive = key(0.01, "m from the goal, for the plan. The vehicle may be a tracking bound further.")
    attitude: Positive = key(0.01, "rad, likewise. The default is wider between orbits if a `look_at` turns unevenly.")
    attitude_deg: Positive | None = degrees("The same in degrees.")
    stuck_after: Count = key(200, "Samples without progress after which an agent reports that it is stuck.")


class Controller(Section):
    sample_time: Annotated[float, Field(strict=True, ge=1e-3, le=1e4)] = key(
        0.14, "s. Omitted under `terminal: coast`: about a 200th of an orbit."
    )
    horizon: Annotated[int, Field(strict=True, ge=2, le=MAX_HORIZON), WHOLE] | None = key(
        None, "Samples. Omitted: derived (paper: 8)."
    )
    integrator: Literal["exact", "semi_implicit"] = key(
        "exact", "The prediction model; `semi_implicit` is the paper's."
    )
    terminal: Literal["rest", "goal", "coast"] = key(
        "rest",
        "Plans end at rest anywhere, in the paper's ellipsoid at the goal, or on an orbit that does not drift. "
        "Omitted where any goal is an orbit: `coast`.",
    )
    transfer_time: Positive | None = key(
        None, "s in which to reach each goal under `coast`. Omitted: two orbits, or more if the thrust needs it."
    )
    tracking_bound: NonNegative | None = key(None, "m between plan and true position. Omitted: derived from the plant.")
    attitude_tracking_bound: NonNegative | None = key(None, "rad, likewise.")
    attitude_tracking_bound_deg: NonNegative | None = degrees("The same in degrees.")
    drift_bound: NonNegative | None = key(
        None, "m between the free flights of a vehicle and of its plan, for `passive_safety`. Omitted: derived."
    )
    tracking_bandwidth: Positive | None = key(
        None, "rad/s of the tracking law; under `coast`, of its translation. Omitted: derived."
    )
    input_reserve: Annotated[float, Field(strict=True, ge=0, le=0.9)] | None = key(
        None, "Share of thrust and torque left to the tracking law. Omitted: derived from the plant."
    )
    tolerance: Positive = key(1e-6, "τ, to which a candidate must meet each hard constraint.")
    budget: Budget = section(Budget, "How far a plan may move in one sample.")
    weights: Weights = section(Weights, "The stage cost. Omitted: derived, or the paper's under `terminal: goal`.")
    solver: Solver = section(Solver, "The optimiser. Nothing that it returns is trusted.")
    terminal_set: TerminalSet = section(TerminalSet, "The ellipsoid of `terminal: goal`.")
    arrival: Arrival = section(Arrival, "When an agent has arrived, or is stuck.")

    @property
    def plans_whole_flight(self) -> bool:
        """Whether the first plan must already reach the goal, so that no budget slows it."""
        return self.terminal == "goal"

    @property
    def plans_coast(self) -> bool:
        """Whether plans end on relative orbits, and so follow the curve of a real one."""
        return self.terminal == "coast"


class Noise(Section):
    position: NonNegative = key(0.0, "m, of the measurement.")
    velocity: NonNegative = key(0.0, "m/s, of the measurement.")
    attitude: NonNegative = key(0.0, "rad, of the measurement.")
    attitude_deg: NonNegative | None = degrees("The same in degrees.")
    angular_velocity: NonNegative = key(0.0, "rad/s, of the measurement.")
    angular_velocity_deg: NonNegative | None = degrees("The same in degrees a second.")
    acceleration: NonNegative = key(0.0, "m/s², a disturbance drawn once a sample.")
    torque: NonNegative = key(0.0, "N m, a disturbance drawn once a sample.")


class Plant(Section):
    model: Literal["nominal", "continuous", "basilisk", "external"] = key("nominal", "What the agents fly.")
    noise: Noise = section(Noise, "Standard deviations on each axis. On an external plant, what you expect of it.")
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
    command_delay: Annotated[float, Field(strict=True, ge=0, le=1e4)] = key(0.0, "s from a command to its effect.")
    sensor_rate: Annotated[float, Field(strict=True, gt=0, le=1e4)] | None = key(
        None,
        "Hz. A simulated plant then plays a lab, with its `source` and bounds. Omitted: one state a sample.",
    )

    @property
    def is_lab(self) -> bool:
        """Whether the vehicles are real, or are rehearsed as if they were."""
        return self.model == "external" or self.sensor_rate is not None

    @property
    def twistless(self) -> bool:
        """Whether states come as poses alone."""
        return self.is_lab and self.source == "pose"


class Partition(Section):
    time: NonNegative = key(..., "s from the start.")
    duration: Positive | None = key(None, "s. Omitted: for good.")
    nodes: list[str] = key(..., "Agents, or `sync`, that are cut off from the rest.")


class Crash(Section):
    time: NonNegative = key(..., "s from the start.")
    duration: Positive | None = key(None, "s until it starts again, with no memory. Omitted: never.")
    node: str = key(..., "An agent, or `sync`.")


class WriteOff(Section):
    time: NonNegative = key(..., "s from the start.")
    agent: str = key(..., "The agent that is said to be dead. It must have crashed by then.")


class Push(Section):
    time: NonNegative = key(..., "s from the start.")
    agent: str = key(..., "The agent's name.")
    velocity: Vector = key([0.0, 0.0, 0.0], "m/s added at once.")
    displacement: Vector = key([0.0, 0.0, 0.0], "m added at once.")


class Spell(Section):
    agent: str | None = key(None, "The agent's name. Omitted: all.")
    time: NonNegative = key(0.0, "s from the start; 0 is from before it.")
    duration: Positive | None = key(None, "s. Omitted: for good.")


class SensorFault(Spell):
    every: Count = key(1, "Only one measurement in this many is affected.")
    offset: Vector = key([0.0, 0.0, 0.0], "m added to the position.")
    scale: Positive = key(1.0, "Multiplies lengths: 1000 is millimetres.")
    yaw: Number = key(0.0, "rad by which the body is taken to be turned about its z axis.")
    yaw_deg: Number | None = degrees("The same in degrees.")
    y_up: bool = key(False, "The sensor's y axis is the world's z.")
    frame: str | None = key(None, "The name of another frame, in the header. Omitted: the world's.")
    frozen: bool = key(False, "The last measurement is repeated, with fresh stamps.")
    lost: bool = key(False, "The pose is the origin.")
    exchanged_with: str | None = key(None, "An agent with whose measurements these are exchanged. Omitted: none.")
    world_twist: bool = key(False, "The linear velocity is in the world frame, and is read as the body's.")
    bunch: NonNegative = key(0.0, "s between bunches, which are stamped on sending. It needs `plant.sensor_rate`.")
    delay: Annotated[float, Field(strict=True, ge=0, le=1e4)] = key(
        0.0, "s from measuring to acting, beyond what is declared."
    )


class VehicleFault(Spell):
    force_share: Vector = key([1.0, 1.0, 1.0], "Of the commanded force, along each body axis: 0 is dead.")
    torque_share: Vector = key([1.0, 1.0, 1.0], "Likewise of the torque.")
    force: Vector = key([0.0, 0.0, 0.0], "N added in the body frame, as by a thruster that is stuck open.")
    torque: Vector = key([0.0, 0.0, 0.0], "N m added in the body frame.")
    acceleration: Vector = key([0.0, 0.0, 0.0], "m/s² added in the Hill frame, as by a tilted table.")


class Faults(Section):
    packet_loss: Probability = key(0.0, "Chance that one receiver misses one packet.")
    delay: NonNegative = key(0.0, "s. Each packet is delayed by up to this, uniformly, which also reorders them.")
    latency: NonNegative = key(0.0, "s, added to every packet.")
    duplication: Probability = key(0.0, "Chance that a packet arrives twice.")
    after: NonNegative = key(0.0, "s from the start at which loss, delay, latency and duplication begin.")
    partitions: list[Partition] = key([], "Splits of the network.")
    crashes: list[Crash] = key([], "Nodes that die.")
    write_offs: list[WriteOff] = key([], "The operator's word, as the `write_off` service gives it.")
    pushes: list[Push] = key([], "Shoves of a simulated vehicle.")
    sensor: list[SensorFault] = key([], "Lies of a simulated sensor.")
    vehicle: list[VehicleFault] = key([], "Faults of a simulated vehicle, and steady forces on it.")
    reject_solver_at: list[Whole] = key([], "Zero-based steps at which every new candidate is rejected.")


class Network(Section):
    patience: NonNegative | None = key(
        None,
        "s that a simulated plant lets a sample overrun for a slow computer. "
        "Omitted: 2, but 0 with network faults. An external plant never waits.",
    )


class Record(Section):
    markers: bool = key(True, "Write transforms and markers into run.mcap, for replay.")


class Scenario(Section):
    """A formation, its controller, its plant and its faults. SI units."""

    format: Annotated[int, Field(strict=True, ge=1, le=FORMAT), WHOLE] = key(
        FORMAT, "Version of this file format. An older file is read as it was meant."
    )
    steps: Count | None = key(
        None, "Omitted: until all have arrived or are stuck; on an external plant, until stopped."
    )
    seed: Whole = key(0, "Seeds noise, faults and the starts of `formation`.")
    vehicle: Vehicle = section(Vehicle, "The fleet's vehicle.")
    world: World = section(World, "The orbit and what is in it.")
    coupling: Coupling = key(..., "Constraints between agents.")
    controller: Controller = section(Controller, "The controller.")
    plant: Plant = section(Plant, "The plant.")
    faults: Faults = section(Faults, "Faults to inject.")
    network: Network = section(Network, "Timing of the ROS graph.")
    record: Record = section(Record, "The run folder.")
    agents: Annotated[list[Agent], Field(max_length=MAX_AGENTS)] = key([], "The agents. Give this or `formation`.")
    formation: Ring | None = key(None, "The paper's ring of agents, with seeded starts.")
    objects: Annotated[list[Object], Field(max_length=MAX_AGENTS)] = key([], "Things that nobody here commands.")
    goal_changes: list[GoalChange] = key([], "Goals that change in flight.")

    _stored: "Scenario | None" = PrivateAttr(None)

    @property
    def stored(self) -> "Scenario | None":
        """What the scenario.yaml of an older run folder says, if this one was migrated from it to judge that run."""
        return self._stored

    @property
    def recorded_format(self) -> int:
        """The format of the run folder from which it was read, to judge or show that run. Otherwise the newest.

        A stored run is judged by the plan margins under which it flew. Any new flight has today's.
        """
        return self._stored.format if self._stored else FORMAT

    def as_recorded(self, stored: "Scenario | None") -> "Scenario":
        """Return a copy that belongs to the older run whose scenario.yaml is `stored`, or to none."""
        scenario = self.model_copy()
        scenario._stored = stored
        return scenario
