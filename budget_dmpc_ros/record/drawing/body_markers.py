"""The markers of what is really there: the scenery, the objects, and the vehicles with their goals and trails."""

from collections.abc import Iterator, Sequence

import numpy as np

from budget_dmpc_ros.certificate.problem import TightenedProblem
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import POSITION
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.vehicle import VehicleModel
from budget_dmpc_ros.record.drawing.messages import ORIGIN, Colour, Marker, MarkerType, line_segments, point_marker
from budget_dmpc_ros.record.drawing.structures import structures_of

_RED: Colour = (1.0, 0.1, 0.1, 1.0)
_YELLOW: Colour = (1.0, 1.0, 0.3, 1.0)
_WHITE: Colour = (0.92, 0.92, 0.92, 1.0)
ALERT_COLOURS: dict[str, Colour] = {
    "ADRIFT": _RED,
    "BLIND": _RED,
    "EVADING": _RED,
    "UNCERTIFIED": _RED,
    "WRITTEN OFF": (0.6, 0.45, 1.0, 1.0),
    "SILENT": (1.0, 0.2, 1.0, 1.0),
    "FALLBACK": (1.0, 0.65, 0.0, 1.0),
    "STUCK": _YELLOW,
    "ALARM": _YELLOW,
}
_KEEP_OUT_COLOUR: Colour = (0.65, 0.5, 0.45, 0.6)
_CORRIDOR_COLOUR: Colour = (0.3, 0.9, 0.5, 0.7)
_BOX_COLOUR: Colour = (0.6, 0.6, 0.6, 0.5)
_OBJECT_COLOUR: Colour = (1.0, 0.55, 0.35, 1.0)
_OBJECT_SHELL_COLOUR: Colour = (1.0, 0.55, 0.35, 0.25)
_SAFETY_COLOUR: Colour = (0.7, 0.8, 1.0, 0.18)
_TRAIL_COLOUR: Colour = (0.75, 0.75, 0.75, 0.7)
_REFERENCE_COLOUR: Colour = (0.4, 1.0, 0.5, 0.6)
_AXIS_COLOURS = np.repeat([[1.0, 0.2, 0.2], [0.2, 0.9, 0.2], [0.25, 0.45, 1.0]], 2, axis=0)  # for both ends of each
_GOAL_OPACITY = 0.35
_HALO_OPACITY = 0.5

# Sizes, as fractions of the symbol size.
_CUBE_SIDE = 0.3
_HALO_DIAMETER = 1.3
_LABEL_ELEVATION = 0.95
_LABEL_HEIGHT = 0.32
_ALERT_LABEL_HEIGHT = 0.42
_AXIS_LENGTH = 0.65
_AXIS_WIDTH = 0.05
_TRAIL_WIDTH = 0.025
_CORRIDOR_WIDTH = 0.02
_BOX_WIDTH = 0.015


class BodyMarkers:
    """The builder of the rviz markers for a scenario's scenery, objects, vehicles, goals and trails.

    Poses are rows of x y z qx qy qz qw, and are NaN where they are not known.

    Attributes:
        scenery: The markers of the keep-outs, the corridors and the box, which never change.
    """

    def __init__(self, problem: TightenedProblem, vehicles: Sequence[VehicleModel], symbol_size: float) -> None:
        """Prepare to draw a scenario. Cubes, labels and lines are scaled by `symbol_size`, in metres."""
        self._names = problem.coupling.names
        self._objects = problem.objects
        self._radii: list[float] = problem.true_constraints.radii.tolist()
        self._safety_distance = problem.coupling.separation.distance
        self._symbol_size = symbol_size
        self.scenery = tuple(self._draw_scenery(problem, vehicles))

    def goals(self, poses: Array) -> Marker:
        """Return a faint triad at each goal."""
        return self._triads("goals", poses, _GOAL_OPACITY)

    def objects(self, poses: Array) -> Iterator[Marker]:
        """Yield a cube and a label for each object, and a shell that no vehicle's safety sphere may touch."""
        size = self._symbol_size
        distances = self._objects.distances.min(axis=0).tolist()
        for index, (name, distance) in enumerate(zip(self._objects.names, distances, strict=True)):
            is_known = bool(np.isfinite(poses[index]).all())
            pose = poses[index].tolist() if is_known else ORIGIN
            shell_diameter = 2 * distance - self._safety_distance
            first_id = 3 * index
            parts = (
                Marker("objects", first_id, MarkerType.CUBE, _CUBE_SIDE * size, _OBJECT_COLOUR, pose),
                Marker("objects", first_id + 1, MarkerType.SPHERE, shell_diameter, _OBJECT_SHELL_COLOUR, pose),
                Marker(
                    "objects",
                    first_id + 2,
                    MarkerType.TEXT,
                    _LABEL_HEIGHT * size,
                    _OBJECT_COLOUR,
                    self._label_pose(pose),
                    text=name,
                ),
            )
            for part in parts:
                yield part._replace(shown=is_known)

    def vehicles(self, poses: Array, alerts: list[str]) -> Iterator[Marker]:
        """Yield each vehicle's cube, label, triad and safety sphere, and a halo if it has an alert."""
        size = self._symbol_size
        known = np.flatnonzero(np.isfinite(poses[:, 0])).tolist()
        for agent, pose in zip(known, poses[known].tolist(), strict=True):
            alert = alerts[agent]
            colour = ALERT_COLOURS.get(alert, _WHITE)
            label = f"{self._names[agent]} {alert}".rstrip()
            label_height = _ALERT_LABEL_HEIGHT if alert else _LABEL_HEIGHT
            yield Marker("bodies", agent, MarkerType.CUBE, _CUBE_SIDE * size, colour, pose)
            yield Marker(
                "names", agent, MarkerType.TEXT, label_height * size, colour, self._label_pose(pose), text=label
            )

        yield self._triads("triads", poses[known], 1.0)
        yield from self._safety_spheres(poses, known)

        alerted = [agent for agent in known if alerts[agent]]
        halo_colours = np.array([(*ALERT_COLOURS[alerts[agent]][:3], _HALO_OPACITY) for agent in alerted])
        centres = poses[alerted, POSITION]
        yield point_marker("alerts", MarkerType.SPHERE_LIST, _HALO_DIAMETER * size, _WHITE, centres, halo_colours)

    def trails(self, past_positions: Array, poses: Array) -> Marker:
        """Return a line through each vehicle's past positions, (N, K, 3), and on to its present pose."""
        paths = np.concatenate([past_positions, poses[:, None, POSITION]], axis=1)
        width = _TRAIL_WIDTH * self._symbol_size
        return point_marker("trails", MarkerType.LINE_LIST, width, _TRAIL_COLOUR, line_segments(paths))

    def references(self, past_positions: Array, goals: Array, poses: Array) -> Marker:
        """Return a line through each reference's past positions, (n, K, 3), to its present pose, and to its vehicle."""
        paths = np.concatenate([past_positions, goals[:, None, POSITION], poses[:, None, POSITION]], axis=1)
        width = _TRAIL_WIDTH * self._symbol_size
        return point_marker("references", MarkerType.LINE_LIST, width, _REFERENCE_COLOUR, line_segments(paths))

    def _draw_scenery(self, problem: TightenedProblem, vehicles: Sequence[VehicleModel]) -> Iterator[Marker]:
        structures = structures_of(problem.true_constraints, vehicles)
        balls, triangles = structures.keep_outs
        for number, (x, y, z, radius) in enumerate(balls.tolist()):
            yield Marker("keep_outs", number, MarkerType.SPHERE, 2 * radius, _KEEP_OUT_COLOUR, (x, y, z, 0, 0, 0, 1))
        if len(triangles):
            yield point_marker(
                "keep_outs", MarkerType.TRIANGLE_LIST, 1.0, _KEEP_OUT_COLOUR, triangles, number=len(balls)
            )

        if len(structures.corridors):
            two_sides = structures.corridors[:, [0, 1, 1, 2]]  # of each triangle
            width = _CORRIDOR_WIDTH * self._symbol_size
            yield point_marker("corridors", MarkerType.LINE_LIST, width, _CORRIDOR_COLOUR, two_sides)

        box = problem.true_constraints.world.box
        if box:
            yield point_marker(
                "box", MarkerType.LINE_LIST, _BOX_WIDTH * self._symbol_size, _BOX_COLOUR, box.wireframe()
            )

    def _safety_spheres(self, poses: Array, agents: list[int]) -> Iterator[Marker]:
        """Yield spheres of which two touch at the safety distance, and a further one for each larger vehicle."""
        colours = np.full((len(agents), 4), _SAFETY_COLOUR)  # rviz applies a list's common opacity twice
        centres = poses[agents, POSITION]
        yield point_marker("safety", MarkerType.SPHERE_LIST, self._safety_distance, _WHITE, centres, colours)
        for agent in agents:
            diameter = 2 * self._radii[agent]
            if diameter > self._safety_distance:
                yield Marker("safety", 1 + agent, MarkerType.SPHERE, diameter, _SAFETY_COLOUR, poses[agent].tolist())

    def _triads(self, layer: str, poses: Array, opacity: float) -> Marker:
        """Return lines from the origin of each pose along its x, y and z axes."""
        lines = np.empty((len(poses), 3, 2, 3))  # by pose, axis and end
        lines[:] = poses[:, None, None, POSITION]
        lines[:, :, 1] += _AXIS_LENGTH * self._symbol_size * so3.to_matrix(poses[:, 3:]).swapaxes(1, 2)

        colours = np.full((len(poses), 6, 4), opacity)
        colours[..., :3] = _AXIS_COLOURS
        width = _AXIS_WIDTH * self._symbol_size
        return point_marker(layer, MarkerType.LINE_LIST, width, (1, 1, 1, opacity), lines, colours)

    def _label_pose(self, pose: Sequence[float]) -> Sequence[float]:
        """Return the pose of a label above a body."""
        return pose[0], pose[1], pose[2] + _LABEL_ELEVATION * self._symbol_size, 0, 0, 0, 1
