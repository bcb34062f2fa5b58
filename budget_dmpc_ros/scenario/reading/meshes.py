"""Reads the mesh that a keep-out names."""

from pathlib import Path

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry.polytope import Polytope
from budget_dmpc_ros.scenario.reading.attachments import MESH, read_file
from budget_dmpc_ros.scenario.reading.mesh_parts import UnusableMeshError, convex_parts


def parts_of(path: str, number: int, most: int) -> tuple[Polytope, ...]:
    """Return the convex hull of each connected part of a mesh.

    Args:
        path: An STL or OBJ file.
        number: The index of its keep-out, for error messages.
        most: The largest number of parts that is accepted.
    """
    key = ("world", "keep_out", number, "mesh")
    data = read_file(path, MESH, key)
    file_type = Path(path).suffix.lower().removeprefix(".")
    try:
        return convex_parts(data, file_type, most)
    except UnusableMeshError as error:
        raise ScenarioError(f"{path} {error}", key) from None
