"""What a viewer sees of a formation. The visualiser node and the record both draw this one scene."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from budget_dmpc_ros.certificate.hyperplanes import SeparatingHyperplanes
from budget_dmpc_ros.certificate.neighbour_shifts import PairGeometry
from budget_dmpc_ros.certificate.packets import ADRIFT, BLIND, EVADING, Status, state_rows
from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import POSE, POSITION, TRANSLATION
from budget_dmpc_ros.geometry.vectors import Array, norm
from budget_dmpc_ros.model.vehicle import VehicleModel
from budget_dmpc_ros.record.drawing import budgets
from budget_dmpc_ros.record.drawing.messages import Colour, Marker, MarkerType, encode_markers, encode_transforms
from budget_dmpc_ros.record.drawing.structures import structures_of
from budget_dmpc_ros.scenario import schema

ALERT_DURATION = 1.0  # s of flight for which an alert stays up, so that one bad step is seen
TRAIL_POINTS, ELLIPSE_POINTS = 48, 41
MAX_EDGES = 3  # drawn for each agent: its tightest
ALERTS: dict[str, Colour] = {
    "ADRIFT": (1.0, 0.1, 0.1, 1.0),
    "BLIND": (1.0, 0.1, 0.1, 1.0),
    "EVADING": (1.0, 0.1, 0.1, 1.0),
    "UNCERTIFIED": (1.0, 0.1, 0.1, 1.0),
    "WRITTEN OFF": (0.6, 0.45, 1.0, 1.0),
    "SILENT": (1.0, 0.2, 1.0, 1.0),
    "FALLBACK": (1.0, 0.65, 0.0, 1.0),
    "STUCK": (1.0, 1.0, 0.3, 1.0),
    "ALARM": (1.0, 1.0, 0.3, 1.0),
}
_WHITE: Colour = (0.92, 0.92, 0.92, 1.0)
_BUDGET: Colour = (0.3, 0.85, 1.0, 0.18)
_WALL: Colour = (1.0, 0.6, 0.1, 0.6)
_HEXAGON = np.column_stack([np.cos(np.arange(6) * np.pi / 3), np.sin(np.arange(6) * np.pi / 3)])
_PLATE = _HEXAGON[[0, 1, 2, 2, 3, 4, 4, 5, 0, 0, 2, 4]]
_AXES = np.repeat([[1.0, 0.2, 0.2], [0.2, 0.9, 0.2], [0.25, 0.45, 1.0]], 2, axis=0)
_RESERVE_COLOURS = np.array([[1.0, 0.1, 0.1, 0.9], [1.0, 0.9, 0.1, 0.8], [0.1, 0.75, 0.45, 0.6]])
_KEEP_OUT: Colour = (0.65, 0.5, 0.45, 0.6)
_CORRIDOR: Colour = (0.3, 0.9, 0.5, 0.7)
_OBJECT: Colour = (1.0, 0.55, 0.35, 1.0)


class Scene:
    """Give it every frame with `add`, and draw as seldom as you like. Its memory is bounded.

    `poses` and `goals` have rows x y z qx qy qz qw. A pose is the last one known, or NaN if there never was one.
    `plans` holds the states of the agents' latest plans.
    """

    def __init__(self, terms: TightenedProblem, vehicles: Sequence[VehicleModel], plant: schema.PlantSection) -> None:
        self._coupling, self._budgets, self._horizon = terms.coupling, terms.scheme, terms.horizon
        self._space, self._structures = terms.true_constraints.world, structures_of(terms.true_constraints, vehicles)
        self._terminal = vehicles[0].terminal
        self._chart = terms.chart
        self._sample_time = terms.true_constraints.sample_time
        self._radii: list[float] = terms.true_constraints.radii.tolist()
        self.names, self.world, self.step = terms.coupling.names, plant.frame_id, -1
        self._linger = max(ALERT_DURATION / terms.true_constraints.sample_time, 1)
        starts = terms.chart.to_hill(np.array([vehicle.start for vehicle in vehicles]), 0.0)[:, POSE]
        self.goals = terms.chart.to_hill(np.array([vehicle.goal for vehicle in vehicles]), 0.0)[:, POSE]
        self.poses = np.full_like(starts, np.nan) if plant.model == "external" else starts
        self._fresh = np.isfinite(self.poses[:, 0])
        self._objects, self._object_poses = terms.objects, np.full((len(terms.objects.names), len(POSE)), np.nan)
        self._written_off: set[int] = set()
        self.plans: dict[int, Array] = {}
        self._statuses: dict[int, Status] = {}
        self._raised: dict[tuple[int, str], int] = {}
        self._drawn: tuple[list[str], Array] | None = None
        self._clearance = terms.coupling.separation.distance
        extent = float(np.ptp(np.concatenate([starts, self.goals])[:, POSITION], axis=0).max())
        # Symbols follow the safety distance, but stay legible in a formation that is far wider than that.
        self._unit = max(self._clearance, extent / (6 * math.sqrt(len(vehicles))))
        self._spacing = max(self._clearance / 4, 1.5 * extent / TRAIL_POINTS)
        self._trails = np.full((len(vehicles), TRAIL_POINTS, 3), np.nan)

    def add(self, frame: StepRecord) -> None:
        """Take in the next frame, which may lack any packet and any state."""
        self.step, poses = frame.step, frame.states[:, POSE]
        self._fresh = known = np.asarray(np.isfinite(poses).all(axis=1))
        np.copyto(self.poses, poses, where=known[:, None])
        moved = known & ~(norm(poses[:, :3] - self._trails[:, -1]) < self._spacing)
        if moved.any():
            self._trails[moved] = np.concatenate([self._trails[moved, 1:], poses[moved, None, :3]], axis=1)
        self._statuses |= frame.statuses
        self._object_poses = frame.objects[:, POSE]
        if frame.statuses:
            self._written_off = {agent for status in frame.statuses.values() for agent in status.written_off.tolist()}
        if frame.plans:
            self.plans = {agent: state_rows(plan.states) for agent, plan in frame.plans.items()}
        for agent, status in frame.statuses.items():
            self.goals[agent] = status.goal
            self.goals[agent, POSITION] = self._placed(status.goal[POSITION])
            happened = {
                "ADRIFT": status.condition == ADRIFT,
                "BLIND": status.condition == BLIND,
                "EVADING": status.condition == EVADING,
                "UNCERTIFIED": not status.certified,
                "WRITTEN OFF": agent in self._written_off,
                "FALLBACK": status.fallback,
                "ALARM": status.alarms,
            }
            self._raised |= {(agent, name): frame.step for name, did in happened.items() if did}

    def forget_agents(self) -> None:
        """Nothing has come from any agent for too long, so what they last said no longer holds."""
        self._statuses, self._raised, self.plans = {}, {}, {}
        self._fresh[:], self._written_off = False, set()

    def alert(self, agent: int) -> str:
        """The gravest of `ALERTS` that applies to `agent`, or nothing."""
        status = self._statuses.get(agent)
        if self.step >= 0 and not (status and self.step - status.step <= 1):  # a run's last frame has no statuses
            return "WRITTEN OFF" if agent in self._written_off else "SILENT"
        since = self.step - self._linger
        for name in ("ADRIFT", "BLIND", "EVADING", "UNCERTIFIED", "WRITTEN OFF", "FALLBACK", "ALARM"):
            if self._raised.get((agent, name), -math.inf) >= since:
                return name
        return "STUCK" if status and status.stuck else ""

    def has_changed(self) -> bool:
        """Whether `markers` would look different from the last time."""
        if self._drawn is None:
            return True
        alerts, outline = self._outline()
        return alerts != self._drawn[0] or bool(np.abs(outline - self._drawn[1]).max() > 0.01)

    def transforms(self, nanoseconds: int, bodies: Sequence[str]) -> bytes:
        """A serialised TFMessage, from the world frame to those of the frames `bodies` whose pose is up to date."""
        poses = {bodies[agent]: self.poses[agent] for agent in np.flatnonzero(self._fresh).tolist()}
        return encode_transforms(self.world, nanoseconds, poses)

    def markers(self, nanoseconds: int) -> bytes:
        """A serialised MarkerArray. It holds the whole scene, so a viewer can join or seek at any time."""
        self._drawn = alerts, _ = self._outline()
        live = {agent: plan for agent, plan in self.plans.items() if alerts[agent] != "SILENT"}
        markers = [
            *self._surroundings(),
            *self._things(),
            *self._spacecraft(alerts),
            *self._paths(live),
            self._edges(live),
        ]
        if isinstance(self._budgets, SeparatingHyperplanes):
            markers.append(self._walls(self._budgets, live))
        markers += self._ellipses(live)
        return encode_markers(self.world, nanoseconds, markers)

    def _placed(self, positions: Array, stages: Array | float = 0.0) -> Array:
        """Where `positions` of the packets are, so many `stages` from now."""
        return self._chart.positions_to_hill(positions, (max(self.step, 0) + stages) * self._sample_time)

    def _known(self) -> list[int]:
        return np.flatnonzero(np.isfinite(self.poses[:, 0])).tolist()

    def _outline(self) -> tuple[list[str], Array]:
        """The alerts, and each agent's pose, goal and end of plan, with lengths in safety distances."""
        ends = self.poses.copy()
        for agent, plan in self.plans.items():
            ends[agent] = plan[-1, POSE]
        outline = np.concatenate([self.poses, self.goals, ends, self._object_poses])
        outline[..., :3] /= self._clearance
        outline[np.isnan(outline)] = 1e9
        return [self.alert(agent) for agent in range(len(self.names))], outline

    def _surroundings(self) -> Iterator[Marker]:
        (balls, triangles), cones = self._structures
        for number, (x, y, z, radius) in enumerate(balls.tolist()):
            yield Marker("keep_outs", number, MarkerType.SPHERE, 2 * radius, _KEEP_OUT, (x, y, z, 0, 0, 0, 1))
        if len(triangles):
            yield _list("keep_outs", MarkerType.TRIANGLE_LIST, 1.0, _KEEP_OUT, triangles, number=len(balls))
        if len(cones):
            yield _list("corridors", MarkerType.LINE_LIST, 0.02 * self._unit, _CORRIDOR, cones[:, [0, 1, 1, 2]])
        if box := self._space.box:
            yield _list("box", MarkerType.LINE_LIST, 0.015 * self._unit, (0.6, 0.6, 0.6, 0.5), box.wireframe())
        yield self._triads("goals", self.goals, 0.35)

    def _things(self) -> Iterator[Marker]:
        """Each object has a shell that no agent's may touch."""
        objects, unit = self._objects, self._unit
        for number, (name, distance) in enumerate(
            zip(objects.names, objects.distances.min(axis=0).tolist(), strict=True)
        ):
            seen = bool(np.isfinite(self._object_poses[number]).all())
            x, y, z, *_ = pose = self._object_poses[number].tolist() if seen else [0, 0, 0, 0, 0, 0, 1]
            shell, above = 2 * distance - self._clearance, (x, y, z + 0.95 * unit, 0, 0, 0, 1)
            yield Marker("objects", 3 * number, MarkerType.CUBE, 0.3 * unit, _OBJECT, pose, shown=seen)
            yield Marker("objects", 3 * number + 1, MarkerType.SPHERE, shell, (*_OBJECT[:3], 0.25), pose, shown=seen)
            yield Marker("objects", 3 * number + 2, MarkerType.TEXT, 0.32 * unit, _OBJECT, above, text=name, shown=seen)

    def _spacecraft(self, alerts: list[str]) -> Iterator[Marker]:
        known, unit = self._known(), self._unit
        for agent, pose in zip(known, self.poses[known].tolist(), strict=True):
            alert = alerts[agent]
            colour, label = ALERTS.get(alert, _WHITE), f"{self.names[agent]} {alert}".rstrip()
            yield Marker("bodies", agent, MarkerType.CUBE, 0.3 * unit, colour, pose)
            above = (pose[0], pose[1], pose[2] + 0.95 * unit, 0, 0, 0, 1)
            yield Marker("names", agent, MarkerType.TEXT, (0.42 if alert else 0.32) * unit, colour, above, text=label)
        yield self._triads("triads", self.poses[known], 1.0)
        shells = np.full((len(known), 4), (0.7, 0.8, 1.0, 0.18))  # rviz applies a list's common opacity twice
        yield _list("safety", MarkerType.SPHERE_LIST, self._clearance, _WHITE, self.poses[known, :3], shells)
        for agent in known:  # a vehicle that is larger than that
            if (size := 2 * self._radii[agent]) > self._clearance:
                yield Marker(
                    "safety", 1 + agent, MarkerType.SPHERE, size, (0.7, 0.8, 1.0, 0.18), self.poses[agent].tolist()
                )
        troubled = [agent for agent in known if alerts[agent]]
        halos = np.array([(*ALERTS[alerts[agent]][:3], 0.5) for agent in troubled])
        yield _list("alerts", MarkerType.SPHERE_LIST, 1.3 * unit, _WHITE, self.poses[troubled, :3], halos)

    def _triads(self, layer: str, poses: Array, opacity: float) -> Marker:
        """For each pose, lines from its origin along its x, y and z axes."""
        lines = np.empty((len(poses), 3, 2, 3))
        lines[:] = poses[:, None, None, :3]
        lines[:, :, 1] += 0.65 * self._unit * so3.to_matrix(poses[:, 3:]).swapaxes(1, 2)
        colours = np.full((len(poses), 6, 4), opacity)
        colours[..., :3] = _AXES
        return _list(layer, MarkerType.LINE_LIST, 0.05 * self._unit, (1, 1, 1, opacity), lines, colours)

    def _paths(self, plans: dict[int, Array]) -> Iterator[Marker]:
        width = 0.025 * self._unit
        trails = _segments(np.concatenate([self._trails, self.poses[:, None, :3]], axis=1))
        yield _list("trails", MarkerType.LINE_LIST, width, (0.75, 0.75, 0.75, 0.7), trails)
        routes = [
            _segments(self._placed(self._statuses[agent].route.astype(float).reshape(1, -1, 3)))
            for agent in plans
            if agent in self._statuses
        ]
        yield _list(
            "routes", MarkerType.LINE_LIST, width, (1.0, 0.85, 0.4, 0.5), np.concatenate([np.empty((0, 6)), *routes])
        )
        paths = np.array([plan[:, POSITION] for plan in plans.values()]).reshape(-1, self._horizon + 1, 3)
        paths = self._placed(paths, np.arange(self._horizon + 1.0))
        yield _list("plans", MarkerType.LINE_LIST, width, (0.3, 0.85, 1.0, 1.0), _segments(paths))
        for agent in range(len(self.names)):
            budget = self._statuses[agent].budget if agent in plans and agent in self._statuses else 0.0
            path = plans[agent][:, POSITION] if agent in plans else np.empty((0, 3))
            if tube := budgets.tube(self._budgets, path, budget):
                yield _list("budgets", MarkerType.LINE_STRIP, 2 * tube.radius, _BUDGET, tube.path, number=agent)

    def _ellipses(self, plans: dict[int, Array]) -> Iterator[Marker]:
        """Those on which the `plans` end, and those of the goals."""
        goals = [[*s.goal[POSITION], *s.goal_velocity] for s in self._statuses.values() if s.goal_velocity.size]
        for layer, states, colour in (
            ("ellipses", [plan[-1, TRANSLATION] for plan in plans.values()], (0.3, 0.85, 1.0, 0.6)),
            ("goal_orbits", goals, (0.4, 1.0, 0.5, 0.35)),
        ):
            paths = self._terminal.closed_paths(np.reshape(states, (-1, 6)), ELLIPSE_POINTS)
            if paths is not None:
                yield _list(layer, MarkerType.LINE_LIST, 0.025 * self._unit, colour, _segments(self._placed(paths)))

    def _pairs(self, plans: dict[int, Array]) -> Iterator[PairGeometry]:
        """Each agent's plan, with those of the neighbours that it heard."""
        present = plans.keys() & self._statuses.keys() & set(self._known())
        for agent in sorted(present):
            if others := [other for other in self._statuses[agent].neighbours.tolist() if other in present]:
                yield PairGeometry(agent, np.array(others), plans[agent], np.array([plans[other] for other in others]))

    def _walls(self, scheme: SeparatingHyperplanes, plans: dict[int, Array]) -> Marker:
        """A plate where a wall cuts a budget's tube."""
        cuts = []
        for facing in self._pairs(plans):
            own, *theirs = (self._statuses[agent].budget for agent in (facing.agent, *facing.neighbours.tolist()))
            cuts += budgets.cuts(scheme, facing, own, np.array(theirs))[:MAX_EDGES] if own > 0 else []
        plates = np.empty((0, 3))
        if cuts:
            _, centres, normals, radii = map(np.array, zip(*cuts, strict=True))
            plates = centres[:, None] + radii[:, None, None] * _PLATE @ np.linalg.svd(normals[:, None])[2][:, 1:]
        return _list("walls", MarkerType.TRIANGLE_LIST, 1.0, _WALL, plates)

    def _edges(self, plans: dict[int, Array]) -> Marker:
        """Each pair's least reserve over its two plans and all its constraints, r / L, in safety distances."""
        left: dict[tuple[int, int], float] = {}
        for facing in self._pairs(plans):
            room, agent = self._coupling.clearance(self._coupling.reserves(*facing[:4])), facing.agent
            for metres, other in sorted(zip(room.tolist(), facing.neighbours.tolist(), strict=True))[:MAX_EDGES]:
                left[min(agent, other), max(agent, other)] = metres / self._clearance
        shares = np.repeat(list(left.values()), 2)
        colours = np.column_stack([np.interp(shares, (0, 0.5, 1), channel) for channel in _RESERVE_COLOURS.T])
        ends = self.poses[[agent for pair in left for agent in pair], :3]
        return _list("edges", MarkerType.LINE_LIST, 0.03 * self._unit, (1, 1, 1, 0.9), ends, colours)


def _list(
    layer: str,
    shape: MarkerType,
    size: float,
    colour: Colour,
    points: Array,
    colours: Array | None = None,
    number: int = 0,
) -> Marker:
    """A marker of many points, or its deletion if there are none."""
    painted = np.empty((0, 4)) if colours is None else colours.reshape(-1, 4)
    return Marker(
        layer, number, shape, size, colour, points=points.reshape(-1, 3), colours=painted, shown=points.size > 0
    )


def _segments(paths: Array) -> Array:
    """The pairs of ends of the chords of `paths`, (n, K, 3), that are known and have a length."""
    first, second = paths[:, :-1], paths[:, 1:]
    drawn = norm(second - first) > 1e-6
    return np.concatenate([first[drawn], second[drawn]], axis=1)
