"""A resolved scenario as the objects that agents, plants and the audit compute with."""

import functools
import hashlib
import math

import numpy as np

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import POSITION, RATE, VELOCITY, at_rest
from budget_dmpc_ros.geometry.vectors import Array, Indices, norm
from budget_dmpc_ros.model.dynamics import Dynamics
from budget_dmpc_ros.model.edges import CustomEdge, Edge, PairConstraint, Pattern, Range, RelativeAttitude, Separation
from budget_dmpc_ros.model.terminal import GoalTerminal, RestTerminal, Terminal
from budget_dmpc_ros.model.tube import TUBE_DEVIATIONS
from budget_dmpc_ros.model.vehicle import Vehicle, Workspace
from budget_dmpc_ros.scenario.defaults import expected_noise, given, input_limits
from budget_dmpc_ros.scenario.plugins import instantiate
from budget_dmpc_ros.scenario.schema import Agent, Pose, Scenario, Start

SYNC = "sync"


def state_of(pose: Pose) -> Array:
    """The state that a file's start or goal describes."""
    state = at_rest(np.concatenate([pose.position, so3.canonical(np.array(pose.orientation_xyzw))]))
    if isinstance(pose, Start):
        state[VELOCITY], state[RATE] = pose.velocity, pose.angular_velocity
    return state


class Formation:
    """Everything that all nodes know before a run. `scenario` must be resolved and its names valid.

    `neighbours[i]` lists the agents that agent i is protected from. If `sparse`, those are all, and a pair exchanges
    packets only while it is near.
    """

    def __init__(self, scenario: Scenario) -> None:
        controller, coupling = scenario.controller, scenario.coupling
        self.scenario = scenario
        self.names = [agent.name for agent in scenario.agents]
        self.index = {name: index for index, name in enumerate(self.names)}
        self.size = len(self.names)
        self.sample_time = controller.sample_time
        self.horizon = int(given(controller.horizon))
        self.tolerance = controller.tolerance
        self.attitude_length = given(coupling.attitude_length)
        self.max_budget = given(controller.budget.maximum)
        self.tracking_bound = given(controller.tracking_bound)
        self.attitude_tracking_bound = given(controller.attitude_tracking_bound)
        self.rests = controller.terminal == "rest"
        self.planar = scenario.vehicle.planar
        self.external = scenario.plant.model == "external"
        self.weights = {name: given(weight) for name, weight in controller.weights}
        spin = max((math.hypot(*agent.start.angular_velocity) for agent in scenario.agents if agent.start), default=0.0)
        self._substeps = min(max(1, math.ceil(self.sample_time * spin / 0.3)), 16)
        self.neighbours = self._graph()
        self.vehicles = [
            self._vehicle(agent, len(n)) for agent, n in zip(scenario.agents, self.neighbours, strict=True)
        ]
        self.starts = np.array([vehicle.start for vehicle in self.vehicles])
        self.goals = np.array([vehicle.goal for vehicle in self.vehicles])
        self.pattern = Pattern(self.goals)
        self.workspace = self._workspace()
        self.edges = self._edges()
        self.lipschitz = np.array([edge.lipschitz(self.attitude_length) for edge in self.edges])
        self.sparse = (
            coupling.graph == "proximity"
            and self.rests
            and len(self.edges) == 1
            and controller.budget.rule not in ("fixed", "trajectory_only")
        )

    @functools.cached_property
    def digest(self) -> int:
        """A 64-bit digest of the settings on which all nodes must agree."""
        shared = self.scenario.model_dump(exclude={"faults", "network", "record"})
        # Ten digits, so that hosts whose libraries round a derived setting differently still agree.
        return int.from_bytes(hashlib.sha256(repr(_rounded(shared)).encode()).digest()[:8], "big")

    def step_at(self, time: float) -> int:
        """The first step that starts at or after `time`."""
        return math.ceil(time / self.sample_time - 1e-9)

    def _graph(self) -> list[Indices]:
        graph, everyone = self.scenario.coupling.graph, np.arange(self.size)
        if graph in ("proximity", "complete"):
            return [np.delete(everyone, index) for index in everyone]
        if graph == "ring":
            pairs = [(index, (index + 1) % self.size) for index in range(self.size)]
        else:
            pairs = [(self.index[first], self.index[second]) for first, second in (tuple(pair) for pair in graph)]
        linked = np.zeros((self.size, self.size), dtype=bool)
        for first, second in pairs:
            linked[first, second] = linked[second, first] = first != second
        return [np.flatnonzero(row) for row in linked]

    def _vehicle(self, agent: Agent, degree: int) -> Vehicle:
        scenario, controller, weights = self.scenario, self.scenario.controller, self.weights
        goal = state_of(agent.goal)
        start = state_of(agent.start) if agent.start else goal
        x, y, z = agent.vehicle.inertia or scenario.vehicle.inertia
        exact = controller.integrator == "exact"
        dynamics = Dynamics(scenario.world.mean_motion, self.sample_time, (x, y, z), exact, self._substeps)
        limits = input_limits(scenario, agent, given(controller.input_reserve))
        terminal: Terminal = RestTerminal(dynamics, limits)
        if not self.rests:
            position = weights["position"] + degree * weights["relative_position"]
            attitude = weights["attitude"] + degree * weights["relative_attitude"]
            terminal = GoalTerminal(
                dynamics,
                limits,
                goal,
                np.repeat([position, weights["velocity"], attitude, weights["rate"]], 3),
                np.repeat([weights["acceleration"], weights["torque"]], 3),
                controller.terminal_set.scale,
                controller.terminal_set.level,
            )
        mass = given(agent.vehicle.mass)
        return Vehicle(agent.name, mass, dynamics, terminal, input_limits(scenario, agent), limits, start, goal)

    def _max_speed(self) -> float:
        return (
            2 * max(float(norm(vehicle.plan_input[:3])) for vehicle in self.vehicles) * self.horizon * self.sample_time
        )

    def _bend(self, vehicles: int, reach: float) -> float:
        """How far the (relative) path of one or two vehicles can leave its chord: h² |acceleration| / 8.

        The bound need only hold in a sample during which the path comes within `reach` of the origin.
        """
        scenario, step = self.scenario, self.sample_time
        if not scenario.coupling.between_samples:
            return 0.0
        lightest = 1 - (abs(scenario.plant.mass_error) or 0.1 * self.external)
        thrust = max(float(norm(vehicle.max_input[:3])) for vehicle in self.vehicles) / lightest
        thrust += TUBE_DEVIATIONS * expected_noise(scenario).acceleration
        speed, n = vehicles * (self._max_speed() + 2 * thrust * step), scenario.world.mean_motion
        return step**2 / 8 * (vehicles * thrust + 3 * n * n * (reach + speed * step) + 2 * n * speed)

    def _workspace(self) -> Workspace:
        world, coupling = self.scenario.world, self.scenario.coupling
        margin = self.tracking_bound + given(coupling.offset)
        radii = [s.radius + margin + self._bend(1, math.hypot(*s.center) + s.radius) for s in world.keep_out]
        return Workspace(
            box=None if world.box is None else np.array(world.box) - margin,
            centers=np.array([sphere.center for sphere in world.keep_out]).reshape(-1, 3),
            radii=np.array(radii),
            max_rate=min(self.scenario.vehicle.max_angular_rate, self.vehicles[0].dynamics.top_rate),
            max_speed=self._max_speed(),
            between_samples=bool(coupling.between_samples),
        )

    def _edges(self) -> list[Edge]:
        """The pairwise constraints; separation comes first."""
        coupling = self.scenario.coupling

        def margin(per_metre: float, per_radian: float) -> float:
            return given(coupling.offset) + 2 * (
                per_metre * self.tracking_bound + per_radian * self.attitude_tracking_bound
            )

        closest, between = coupling.min_distance, bool(coupling.between_samples)
        edges: list[Edge] = [Separation("min_distance", 1, 0, margin(1, 0) + self._bend(2, closest), closest, between)]
        if coupling.max_distance is not None:
            edges.append(Range("max_distance", 1, 0, margin(1, 0), coupling.max_distance))
        if coupling.max_relative_angle is not None:
            angle = coupling.max_relative_angle
            edges.append(RelativeAttitude("max_relative_angle", 0, 1, margin(0, 1), angle, self.pattern))
        for number, custom in enumerate(coupling.custom):
            key = ("coupling", "custom", number, "type")
            made = instantiate(custom.type, PairConstraint, key, **custom.parameters)  # type: ignore[type-abstract]
            pairs = frozenset((self.index[first], self.index[second]) for first, second in custom.pairs)
            constants = made.per_metre, made.per_radian
            edges.append(CustomEdge(custom.type, *constants, margin(*constants), made, pairs))
        return edges

    def pose_objection(self, agent: int, pose: Array, held: bool = True) -> str:
        """Why `agent` cannot be at the state `pose`, and stay there if it is to be `held`; empty if it can."""
        position, space, vehicle = pose[POSITION], self.workspace, self.vehicles[agent]
        if not np.isfinite(pose).all() or np.abs(position).max() > 1e9:
            return "it is not finite"
        if space.box is not None and (np.abs(position) > space.box).any():
            return f"it is outside world.box, which leaves ±{np.round(space.box, 4).tolist()} m after margins"
        for center, radius in zip(space.centers, space.radii, strict=True):
            if norm(position - center) < radius:
                return f"it is inside the keep-out at {center.tolist()}, of radius {radius:.4g} m with margins"
        hold = np.abs(vehicle.dynamics.hold_input(position))
        if held and (hold > vehicle.plan_input).any():
            axis = int(np.argmax(hold - vehicle.plan_input))
            return (
                f"holding it needs {hold[axis]:.3g} m/s² along {'xyz'[axis]}, and vehicle.max_acceleration leaves "
                f"plans {vehicle.plan_input[axis]:.3g} m/s²; move it nearer the y axis, or check world.mean_motion"
            )
        return ""

    def pair_objection(self, agent: int, poses: Array) -> str:
        """Why `agent` cannot be at its row of the states `poses` while the others are at theirs; empty if it can."""
        others = np.delete(np.arange(self.size), agent)
        for number, edge in enumerate(self.edges):
            partners = self.neighbours[agent] if number else others
            values = edge.at(poses[agent][None, None], poses[partners][:, None], agent, partners)[:, 0]
            if len(partners) and values.max() + edge.margin > -self.tolerance:  # no reserve, no budget, ever
                worst = int(np.argmax(values))
                return (
                    f"{self.names[agent]} and {self.names[partners[worst]]} break {edge.name} by "
                    f"{values[worst] + edge.margin:.4g}, counting a margin of {edge.margin:.3g}"
                )
        return ""


def _rounded(value: object) -> object:
    if isinstance(value, dict):
        return [(name, _rounded(item)) for name, item in sorted(value.items(), key=lambda pair: str(pair[0]))]
    if isinstance(value, list):
        return [_rounded(item) for item in value]
    return f"{round(value, 12) + 0.0:.10g}" if isinstance(value, float) else value
