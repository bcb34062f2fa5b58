"""Finds the mesh files that a scenario names, reads them, and copies them into a run folder.

Functions that take `values` work on a scenario's plain settings, which need not be valid, and change them in place.
"""

import hashlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry.polytope import Polytope
from budget_dmpc_ros.scenario.reading.keys import Key, format_value
from budget_dmpc_ros.scenario.reading.mesh_parts import UnusableMeshError, convex_parts

FOLDER = "meshes"  # in a run folder
MAX_BYTES = 32 << 20  # of one file


def locate(values: dict[str, Any], folder: Path) -> None:
    """Make the meshes' paths absolute. A path is read from the scenario's `folder`, or else from the working one."""
    for _, entry in _mesh_entries(values):
        if not entry["mesh"] or "\0" in entry["mesh"]:
            continue  # reading it will refuse it
        as_given = os.path.expanduser(entry["mesh"])
        beside_scenario = os.path.join(folder, as_given)
        only_in_working_folder = os.path.isfile(as_given) and not os.path.isfile(beside_scenario)
        entry["mesh"] = os.path.abspath(as_given if only_in_working_folder else beside_scenario)


def confine(values: dict[str, Any], folder: Path) -> None:
    """Make the meshes' paths absolute, from a run's `folder`. One that leads out of it, by any means, is refused."""
    inside = os.path.realpath(folder)
    for number, entry in _mesh_entries(values):
        if not entry["mesh"] or not entry["mesh"].isprintable():
            raise ScenarioError(f"{format_value(entry['mesh'])} is not the name of a file", _key(number))
        path = os.path.abspath(os.path.join(folder, entry["mesh"]))
        if not Path(os.path.realpath(path)).is_relative_to(inside):
            message = f"{format_value(entry['mesh'])} is outside the run folder, which must hold its own meshes"
            raise ScenarioError(message, _key(number))
        entry["mesh"] = path


def with_content_digests(values: dict[str, Any]) -> dict[str, Any]:
    """Replace each mesh's path by a digest of its file, and return the `values`."""
    for number, entry in _mesh_entries(values):
        entry["mesh"] = hashlib.sha256(_read(entry["mesh"], _key(number))).hexdigest()
    return values


def copy_into(values: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Copy the meshes into a run's `folder`, replace their paths by those of the copies, and return the `values`."""
    copies: dict[str, str] = {}
    for number, entry in _mesh_entries(values):
        source = entry["mesh"]
        if source not in copies:
            data = _read(source, _key(number))
            name = hashlib.sha256(data).hexdigest()[:12] + Path(source).suffix.lower()
            (folder / FOLDER).mkdir(exist_ok=True)
            (folder / FOLDER / name).write_bytes(data)
            copies[source] = f"{FOLDER}/{name}"
        entry["mesh"] = copies[source]
    return values


def parts_of(path: str, number: int, most: int) -> tuple[Polytope, ...]:
    """Return the convex hull of each connected part of a mesh.

    Args:
        path: An STL or OBJ file.
        number: The index of its keep-out, for error messages.
        most: The largest number of parts that is accepted.
    """
    data = _read(path, _key(number))
    file_type = Path(path).suffix.lower().removeprefix(".")
    try:
        return convex_parts(data, file_type, most)
    except UnusableMeshError as error:
        raise ScenarioError(f"{path} {error}", _key(number)) from None


def _mesh_entries(values: dict[str, Any]) -> Iterator[tuple[int, dict[str, Any]]]:
    """Yield the index and the settings of each keep-out that names a mesh."""
    world = values.get("world")
    entries = world.get("keep_out") if isinstance(world, dict) else None
    if not isinstance(entries, list):
        return
    for number, entry in enumerate(entries):
        if isinstance(entry, dict) and isinstance(entry.get("mesh"), str):
            yield number, entry


def _key(number: int) -> Key:
    return "world", "keep_out", number, "mesh"


def _read(path: str, key: Key) -> bytes:
    """Return the bytes of a mesh file, or raise an error at the given key."""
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
