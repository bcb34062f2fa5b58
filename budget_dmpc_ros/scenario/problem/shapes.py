"""The space that `world` describes, and the agents' corridors."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.polytope import Polytope, box, segment
from budget_dmpc_ros.geometry.vectors import unit
from budget_dmpc_ros.model.free_space import FreeSpace
from budget_dmpc_ros.model.shapes.base import KeepOutShapes
from budget_dmpc_ros.model.shapes.corridor import ApproachCorridor
from budget_dmpc_ros.model.shapes.hulls import ConvexHulls
from budget_dmpc_ros.model.shapes.keep_in_box import KeepInBox
from budget_dmpc_ros.model.shapes.spheres import Spheres
from budget_dmpc_ros.scenario import schema
from budget_dmpc_ros.scenario.derived.settings import resolved_value
from budget_dmpc_ros.scenario.reading.meshes import parts_of

MAX_CORNERS = 50_000  # of all hulls together


def _polytopes(number: int, entry: Any) -> list[Polytope]:
    centre = np.array(entry.center or [0.0] * 3)
    rotation = so3.to_matrix(np.array(entry.orientation_xyzw or so3.IDENTITY))
    if entry.kind == "box":
        return [box(centre, np.array(entry.size), rotation)]
    if entry.kind == "capsule":
        return [segment(np.array(getattr(entry, "from")), np.array(entry.to))]
    placed = (entry.scale or 1.0) * rotation.T
    return [
        Polytope(centre + corners @ placed, centre + edges @ placed, normals @ rotation.T)
        for corners, edges, normals in parts_of(entry.mesh, number, schema.MAX_SHAPES)
    ]


def _size_class(hull: tuple[Polytope, float]) -> int:
    """Hulls go together if they have about as many edges."""
    return math.ceil(math.log(max(len(hull[0].edges) / 12, 1), 4))


def make_keep_outs(entries: Sequence[Any]) -> Iterator[KeepOutShapes]:
    """The entries of `world.keep_out`, gathered by their kinds."""
    if spheres := [entry for entry in entries if entry.kind == "sphere"]:
        yield Spheres(np.array([entry.center for entry in spheres]), np.array([entry.radius for entry in spheres]))
    hulls: list[tuple[Polytope, float]] = []
    corners = 0
    for number, entry in enumerate(entries):
        parts = [] if entry.kind == "sphere" else _polytopes(number, entry)
        hulls += [(part, entry.radius or 0.0) for part in parts]
        corners += sum(len(part.corners) for part in parts)
        if len(hulls) + len(spheres) > schema.MAX_SHAPES or corners > MAX_CORNERS:
            message = (
                f"with this one the keep-outs pass the limit of {schema.MAX_SHAPES:,} parts or {MAX_CORNERS:,} corners"
            )
            raise ScenarioError(message, ("world", "keep_out", number))
    for _, alike in itertools.groupby(sorted(hulls, key=_size_class), _size_class):
        yield ConvexHulls.from_polytopes(*zip(*alike, strict=True))


def make_world(settings: schema.WorldSection, between_samples: bool) -> FreeSpace:
    """As the user gave it, with no margin."""
    enclosure = None if settings.box is None else KeepInBox(np.array(settings.box_center), np.array(settings.box))
    return FreeSpace(enclosure, tuple(make_keep_outs(settings.keep_out)), between_samples)


def make_corridor(settings: schema.CorridorSection) -> ApproachCorridor:
    """Likewise."""
    axis = np.array(settings.axis) / np.abs(settings.axis).max()
    return ApproachCorridor(
        np.array(settings.apex), unit(axis), resolved_value(settings.half_angle), settings.length or math.inf
    )
