"""Mesh files: finding them, reading them into convex parts, and carrying them along with a run."""

import functools
import hashlib
import io
import itertools
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry.polytope import Polytope, convex_hull
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.scenario.reading.keys import Key, format_value

FOLDER = "meshes"  # in a run folder
MAX_BYTES, MAX_CORNERS = 32 << 20, 1000  # of a file, and of the hull of one part
_SAME = 1e-7  # share of a mesh's size within which two vertices are one


def _entries(values: dict[str, Any]) -> Iterator[tuple[int, dict[str, Any]]]:
    """Those of a scenario's keep-outs that name a mesh. The `values` need not be valid."""
    world = values.get("world")
    entries = world.get("keep_out") if isinstance(world, dict) else None
    for number, entry in enumerate(entries if isinstance(entries, list) else ()):
        if isinstance(entry, dict) and isinstance(entry.get("mesh"), str):
            yield number, entry


def locate(values: dict[str, Any], folder: Path) -> None:
    """Make the meshes' paths absolute: from the scenario's `folder`, or else from the working one."""
    for _, entry in _entries(values):
        if not entry["mesh"] or "\0" in entry["mesh"]:
            continue
        name = os.path.expanduser(entry["mesh"])
        beside = os.path.join(folder, name)
        entry["mesh"] = os.path.abspath(name if os.path.isfile(name) and not os.path.isfile(beside) else beside)


def confine(values: dict[str, Any], folder: Path) -> None:
    """Make the meshes' paths absolute, from a run's `folder`. One that leads out of it, by any means, is refused."""
    inside = os.path.realpath(folder)
    for number, entry in _entries(values):
        if not entry["mesh"] or not entry["mesh"].isprintable():
            raise ScenarioError(f"{format_value(entry['mesh'])} is not the name of a file", _key(number))
        path = os.path.abspath(os.path.join(folder, entry["mesh"]))
        if not Path(os.path.realpath(path)).is_relative_to(inside):
            message = f"{format_value(entry['mesh'])} is outside the run folder, which must hold its own meshes"
            raise ScenarioError(message, _key(number))
        entry["mesh"] = path


def with_content_digests(values: dict[str, Any]) -> dict[str, Any]:
    """`values`, changed so that each mesh is named by a digest of its file, wherever that is."""
    for number, entry in _entries(values):
        entry["mesh"] = hashlib.sha256(_read(entry["mesh"], _key(number))).hexdigest()
    return values


def copy_into(values: dict[str, Any], folder: Path) -> dict[str, Any]:
    """`values`, changed to name copies of the meshes that this makes below the `folder`."""
    copies: dict[str, str] = {}
    for number, entry in _entries(values):
        source = entry["mesh"]
        if source not in copies:
            data = _read(source, _key(number))
            copies[source] = f"{FOLDER}/{hashlib.sha256(data).hexdigest()[:12]}{Path(source).suffix.lower()}"
            (folder / FOLDER).mkdir(exist_ok=True)
            (folder / copies[source]).write_bytes(data)
        entry["mesh"] = copies[source]
    return values


def _key(number: int) -> Key:
    return "world", "keep_out", number, "mesh"


def _read(path: str, key: Key) -> bytes:
    if not path or "\0" in path:
        raise ScenarioError(f"{format_value(path)} is not the name of a file", key)
    if Path(path).suffix.lower() not in (".stl", ".obj"):
        raise ScenarioError(f"{format_value(os.path.basename(path))} must be an .stl or .obj file", key)
    if not os.path.isfile(path):
        raise ScenarioError(f"there is no file {path[:300]!r}", key)
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ScenarioError(f"{path} cannot be read: {error.strerror}", key) from None
    if len(data) > MAX_BYTES:
        raise ScenarioError(f"{path} is larger than {MAX_BYTES >> 20} MiB, the limit for a mesh; simplify it", key)
    return data


def parts_of(path: str, number: int, most: int) -> tuple[Polytope, ...]:
    """The hull of each connected part of the mesh in the keep-out of that `number`, if there are at `most` so many."""
    try:
        return _hulls(_read(path, _key(number)), Path(path).suffix.lower()[1:], most)
    except _Unusable as error:
        raise ScenarioError(f"{path} {error}", _key(number)) from None


class _Unusable(Exception):
    pass


@functools.lru_cache(maxsize=8)
def _hulls(data: bytes, kind: str, most: int) -> tuple[Polytope, ...]:
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    corners = _triangles(data, kind).reshape(-1, 3)
    rounded = np.rint(corners / (_SAME * np.ptp(corners, axis=0).max() or 1.0))
    faces = np.unique(rounded + 0.0, axis=0, return_inverse=True)[1].reshape(-1, 3)
    links = coo_matrix((np.ones(faces.size), (faces.ravel(), np.roll(faces, 1, axis=1).ravel())))
    count, labels = connected_components(links, directed=False)
    if count > most:
        raise _Unusable(f"has {count:,} separate parts, and the limit is {most:,} shapes; join or remove some")
    parts = tuple(convex_hull(np.unique(corners[labels[faces.ravel()] == part], axis=0)) for part in range(count))
    if (largest := max(len(part.corners) for part in parts)) > MAX_CORNERS:
        raise _Unusable(f"has a part whose hull has {largest:,} corners, and the limit is {MAX_CORNERS:,}; simplify it")
    return parts


def _triangles(data: bytes, kind: str) -> Array:
    import trimesh  # slow to import, and only meshes need it

    least = 0  # triangles that the file holds
    if kind == "obj" or not _is_binary(data):  # a name or a comment may be in any encoding
        text = data.decode("utf-8-sig", errors="replace")
        text, least = _plain_obj(text) if kind == "obj" else (text, _facets(text))
        data = text.encode()
    try:
        mesh: Any = trimesh.load(io.BytesIO(data), file_type=kind, force="mesh", process=False, skip_materials=True)
        triangles = np.array(mesh.triangles, dtype=float)
    except Exception as error:  # the library reports a damaged file by whatever it happens to break
        raise _Unusable(f"is not an {kind.upper()} file that can be read ({type(error).__name__})") from error
    if len(triangles) < max(least, 1):
        raise _Unusable("has no faces, or is cut off")
    if not np.abs(triangles).max() < 1e12:
        raise _Unusable("has a vertex that is not finite")
    return triangles


def _plain_obj(text: str) -> tuple[str, int]:
    """Only the vertices and the triangles, and how many of those.

    The library passes over other spellings without a word, and a part that is lost would not be kept out of.
    """
    vertices: list[str] = []
    triangles: list[tuple[int, int, int]] = []
    for number, line in enumerate(re.sub(r"\\\r?\n", " ", text).splitlines(), 1):
        word, *rest = line.partition("#")[0].split() or [""]
        try:
            if word == "v":
                vertices.append("v {} {} {}".format(*map(float, rest)))
            elif word in ("f", "l", "p"):
                corners = [int(corner.partition("/")[0]) for corner in rest]
                corners = [corner + (corner < 0) * (len(vertices) + 1) for corner in corners]
                corners += corners[-1:] * (3 - len(corners))
                triangles += [(corners[0], *pair) for pair in itertools.pairwise(corners[1:])] or [(0, 0, 0)]
            elif word in ("curv", "surf"):
                raise _Unusable(f"has a free-form shape on line {number}; export it as faces")
        except (ValueError, IndexError):
            raise _Unusable(f"cannot be read at line {number}") from None
    if not all(0 < corner <= len(vertices) for triangle in triangles for corner in triangle):
        raise _Unusable("has a face that names a vertex which it lacks")
    return "\n".join([*vertices, *("f {} {} {}".format(*triangle) for triangle in triangles), ""]), len(triangles)


def _facets(text: str) -> int:
    """Of an STL file in text."""
    if "endsolid" not in text.rstrip().rpartition("\n")[2].lower():
        raise _Unusable("is cut off, or is not an STL file")
    return len(re.findall(r"^\s*facet\s", text, re.IGNORECASE | re.MULTILINE))


def _is_binary(data: bytes) -> bool:
    """An STL file's header counts its triangles."""
    return len(data) == 84 + 50 * int.from_bytes(data[80:84], "little")
