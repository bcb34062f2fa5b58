"""Builds the free space that `world` describes, and the agents' corridors."""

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
BOX_EDGES = 12  # hulls with up to so many edges are the smallest size class
SIZE_CLASS_RATIO = 4  # between the most edges of one size class and of the next


def make_world(settings: schema.WorldSection, between_samples: bool) -> FreeSpace:
    """Build the space inside the box and outside the keep-outs, as the user gave them and with no margin."""
    keep_in = None
    if settings.box is not None:
        keep_in = KeepInBox(np.array(settings.box_center), np.array(settings.box))
    return FreeSpace(keep_in, tuple(make_keep_outs(settings.keep_out)), between_samples)


def make_corridor(settings: schema.CorridorSection) -> ApproachCorridor:
    """Build an agent's corridor, as the user gave it and with no margin."""
    scaled_axis = np.array(settings.axis) / np.abs(settings.axis).max()  # so that its length cannot underflow
    half_angle = resolved_value(settings.half_angle)
    return ApproachCorridor(np.array(settings.apex), unit(scaled_axis), half_angle, settings.length or math.inf)


def make_keep_outs(entries: Sequence[Any]) -> Iterator[KeepOutShapes]:
    """Yield the entries of `world.keep_out` in batches: all the spheres, and then convex hulls of like size."""
    spheres = [entry for entry in entries if entry.kind == "sphere"]
    if spheres:
        centres = np.array([sphere.center for sphere in spheres])
        radii = np.array([sphere.radius for sphere in spheres])
        yield Spheres(centres, radii)

    hulls: list[tuple[Polytope, float]] = []  # each with the radius by which it is rounded
    corner_count = 0
    for number, entry in enumerate(entries):
        parts = _polytopes(number, entry)
        hulls += [(part, entry.radius or 0.0) for part in parts]
        corner_count += sum(len(part.corners) for part in parts)
        if len(hulls) + len(spheres) > schema.MAX_SHAPES or corner_count > MAX_CORNERS:
            raise ScenarioError(
                f"with this one the keep-outs pass the limit of {schema.MAX_SHAPES:,} parts or "
                f"{MAX_CORNERS:,} corners; remove or simplify some",
                ("world", "keep_out", number),
            )

    for _, batch in itertools.groupby(sorted(hulls, key=_size_class), _size_class):
        polytopes, rounding_radii = zip(*batch, strict=True)
        yield ConvexHulls.from_polytopes(polytopes, rounding_radii)


def _polytopes(number: int, entry: Any) -> list[Polytope]:
    """Return the convex parts of the keep-out with the given number, in the Hill frame. A sphere has none."""
    if entry.kind == "sphere":
        return []
    if entry.kind == "capsule":
        return [segment(np.array(getattr(entry, "from")), np.array(entry.to))]

    centre = np.array(entry.center or [0.0] * 3)
    rotation = so3.to_matrix(np.array(entry.orientation_xyzw or so3.IDENTITY))
    if entry.kind == "box":
        return [box(centre, np.array(entry.size), rotation)]

    transform = (entry.scale or 1.0) * rotation.T
    return [
        Polytope(centre + corners @ transform, centre + edges @ transform, normals @ rotation.T)
        for corners, edges, normals in parts_of(entry.mesh, number, schema.MAX_SHAPES)
    ]


def _size_class(hull: tuple[Polytope, float]) -> int:
    """Return a number that hulls share if they have about as many edges."""
    polytope, _ = hull
    relative_size = max(len(polytope.edges) / BOX_EDGES, 1)
    return math.ceil(math.log(relative_size, SIZE_CLASS_RATIO))
