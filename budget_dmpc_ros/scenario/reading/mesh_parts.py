"""Turns the bytes of an STL or OBJ file into the convex hulls of its connected parts.

A part that is lost in reading would not be avoided in flight. So a file that cannot be read whole is refused.
"""

import functools
import io
import itertools
import re
from typing import Any

import numpy as np

from budget_dmpc_ros.geometry.polytope import Polytope, convex_hull
from budget_dmpc_ros.geometry.vectors import Array

MAX_PART_CORNERS = 1000  # of the hull of one part
MERGE_TOLERANCE = 1e-7  # share of a mesh's size within which two vertices are one
MAX_COORDINATE = 1e12

# A binary STL file has a header, a count of its triangles, and then the triangles.
_STL_HEADER_BYTES = 80
_STL_COUNT_BYTES = 4
_STL_TRIANGLE_BYTES = 50


class UnusableMeshError(Exception):
    """An error in the contents of a mesh file. Its message is worded to follow the file's name."""


@functools.lru_cache(maxsize=8)
def convex_parts(data: bytes, file_type: str, max_parts: int) -> tuple[Polytope, ...]:
    """Return the convex hull of each connected part of a mesh. `file_type` is "stl" or "obj"."""
    corners = _read_triangles(data, file_type).reshape(-1, 3)
    count, part_of_corner = _label_parts(corners)
    if count > max_parts:
        raise UnusableMeshError(
            f"has {count:,} separate parts, and the limit is {max_parts:,} shapes; join or remove some"
        )

    parts = tuple(convex_hull(np.unique(corners[part_of_corner == part], axis=0)) for part in range(count))
    most_corners = max(len(part.corners) for part in parts)
    if most_corners > MAX_PART_CORNERS:
        raise UnusableMeshError(
            f"has a part whose hull has {most_corners:,} corners, and the limit is {MAX_PART_CORNERS:,}; simplify it"
        )
    return parts


def _label_parts(corners: Array) -> tuple[int, Array]:
    """Return the number of connected parts, and the part of each corner. `corners` has three rows for each triangle."""
    from scipy.sparse import coo_matrix  # slow to import, and only meshes need it
    from scipy.sparse.csgraph import connected_components

    cell_size = MERGE_TOLERANCE * np.ptp(corners, axis=0).max() or 1.0
    cells = np.rint(corners / cell_size) + 0.0  # adding 0.0 turns -0.0 into 0.0
    _, vertex_of_corner = np.unique(cells, axis=0, return_inverse=True)
    faces = vertex_of_corner.reshape(-1, 3)

    edge_starts = faces.ravel()
    edge_ends = np.roll(faces, 1, axis=1).ravel()
    adjacency = coo_matrix((np.ones(faces.size), (edge_starts, edge_ends)))
    count, part_of_vertex = connected_components(adjacency, directed=False)
    return count, part_of_vertex[edge_starts]


def _read_triangles(data: bytes, file_type: str) -> Array:
    """Return the corners of a file's triangles, (triangles, 3, 3)."""
    import trimesh  # slow to import, and only meshes need it

    # A text file is decoded here, since a name or a comment in it may be in any encoding.
    expected_count = 0
    if file_type == "obj":
        text, expected_count = _simplified_obj(data.decode("utf-8-sig", errors="replace"))
        data = text.encode()
    elif not _is_binary_stl(data):
        text = data.decode("utf-8-sig", errors="replace")
        expected_count = _count_stl_facets(text)
        data = text.encode()

    try:
        mesh: Any = trimesh.load(
            io.BytesIO(data), file_type=file_type, force="mesh", process=False, skip_materials=True
        )
        triangles = np.array(mesh.triangles, dtype=float)
    except Exception as error:  # the library reports a damaged file by whatever it happens to break
        message = f"is not an {file_type.upper()} file that can be read ({type(error).__name__})"
        raise UnusableMeshError(message) from error

    if len(triangles) < max(expected_count, 1):
        raise UnusableMeshError("has no faces, or is cut off")
    if not np.abs(triangles).max() < MAX_COORDINATE:
        raise UnusableMeshError("has a vertex that is not finite")
    return triangles


def _simplified_obj(text: str) -> tuple[str, int]:
    """Return an OBJ file rewritten as plain vertices and triangles, and the number of those triangles.

    trimesh silently skips some valid ways of writing a face.
    """
    vertex_lines: list[str] = []
    triangles: list[tuple[int, int, int]] = []
    lines = re.sub(r"\\\r?\n", " ", text).splitlines()  # a backslash continues a line
    for number, line in enumerate(lines, 1):
        keyword, *arguments = line.partition("#")[0].split() or [""]
        try:
            if keyword == "v":
                vertex_lines.append("v {} {} {}".format(*map(float, arguments)))
            elif keyword in ("f", "l", "p"):
                triangles += _triangle_fan(arguments, len(vertex_lines))
            elif keyword in ("curv", "surf"):
                raise UnusableMeshError(f"has a free-form shape on line {number}; export it as faces")
        except (ValueError, IndexError):
            raise UnusableMeshError(f"cannot be read at line {number}") from None

    if not all(0 < vertex <= len(vertex_lines) for vertex in itertools.chain.from_iterable(triangles)):
        raise UnusableMeshError("has a face that names a vertex which it lacks")
    face_lines = ["f {} {} {}".format(*triangle) for triangle in triangles]
    return "\n".join([*vertex_lines, *face_lines, ""]), len(triangles)


def _triangle_fan(arguments: list[str], vertex_count: int) -> list[tuple[int, int, int]]:
    """Cut an OBJ face, line or point into triangles, given its arguments and the number of vertices so far.

    An element without vertices gives a triangle of vertex 0, which no file has, so that it is refused.
    """
    vertices = []
    for argument in arguments:
        vertex = int(argument.partition("/")[0])
        if vertex < 0:  # counted back from the last
            vertex += vertex_count + 1
        vertices.append(vertex)
    if not vertices:
        return [(0, 0, 0)]

    while len(vertices) < 3:
        vertices.append(vertices[-1])
    return [(vertices[0], second, third) for second, third in itertools.pairwise(vertices[1:])]


def _count_stl_facets(text: str) -> int:
    """Return the number of triangles that an STL file in text declares. Raises if its last line is missing."""
    last_line = text.rstrip().rpartition("\n")[2]
    if "endsolid" not in last_line.lower():
        raise UnusableMeshError("is cut off, or is not an STL file")
    return len(re.findall(r"^\s*facet\s", text, re.IGNORECASE | re.MULTILINE))


def _is_binary_stl(data: bytes) -> bool:
    """Return whether a file has exactly the length that a binary STL file's count of triangles would give it."""
    first_triangle = _STL_HEADER_BYTES + _STL_COUNT_BYTES
    count = int.from_bytes(data[_STL_HEADER_BYTES:first_triangle], "little")
    return len(data) == first_triangle + _STL_TRIANGLE_BYTES * count
