"""Finds the files that a scenario names, its meshes and trajectories, reads them, and copies them into a run folder.

Functions that take `values` work on a scenario's plain settings, which need not be valid, and change them in place.
"""

import hashlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.scenario.reading.keys import Key, format_value

MAX_BYTES = 32 << 20  # of one file


class FileKind(NamedTuple):
    """One kind of file that a scenario may name.

    Attributes:
        key: The key that names it, which is also what messages call it.
        folder: Where a run folder keeps its copy.
        suffixes: The endings that its name may have.
        described: Those endings, in words.
    """

    key: str
    folder: str
    suffixes: tuple[str, ...]
    described: str


MESH = FileKind("mesh", "meshes", (".stl", ".obj"), "an .stl or .obj file")
TRAJECTORY = FileKind("trajectory", "trajectories", (".csv", ".tsv", ".txt"), "a .csv, .tsv or .txt file")


class _Attachment(NamedTuple):
    """One mention of a file: its kind, its key, and the settings in which it stands."""

    kind: FileKind
    key: Key
    settings: dict[str, Any]

    @property
    def path(self) -> str:
        return self.settings[self.kind.key]

    def rename(self, path: str) -> None:
        self.settings[self.kind.key] = path

    def read(self) -> bytes:
        return read_file(self.path, self.kind, self.key)


def locate(values: dict[str, Any], folder: Path) -> None:
    """Make the files' paths absolute. A path is read from the scenario's `folder`, or else from the working one."""
    for attachment in _attachments(values):
        if not attachment.path or "\0" in attachment.path:
            continue  # reading it will refuse it
        as_given = os.path.expanduser(attachment.path)
        beside_scenario = os.path.join(folder, as_given)
        only_in_working_folder = os.path.isfile(as_given) and not os.path.isfile(beside_scenario)
        attachment.rename(os.path.abspath(as_given if only_in_working_folder else beside_scenario))


def confine(values: dict[str, Any], folder: Path) -> None:
    """Make the files' paths absolute, from a run's `folder`. One that leads out of it, by any means, is refused."""
    inside = os.path.realpath(folder)
    for attachment in _attachments(values):
        shown = format_value(attachment.path)
        if not attachment.path or not attachment.path.isprintable():
            raise ScenarioError(f"{shown} is not the name of a file", attachment.key)
        path = os.path.abspath(os.path.join(folder, attachment.path))
        if not Path(os.path.realpath(path)).is_relative_to(inside):
            message = f"{shown} is outside the run folder, which must hold its own {attachment.kind.folder}"
            raise ScenarioError(message, attachment.key)
        attachment.rename(path)


def content_digests(values: dict[str, Any]) -> dict[str, str]:
    """Return a digest of each file's content, by its path."""
    digests: dict[str, str] = {}
    for attachment in _attachments(values):
        if attachment.path not in digests:
            digests[attachment.path] = hashlib.sha256(attachment.read()).hexdigest()
    return digests


def with_content_digests(values: dict[str, Any]) -> dict[str, Any]:
    """Replace each file's path by a digest of its content, and return the `values`."""
    digests = content_digests(values)
    for attachment in _attachments(values):
        attachment.rename(digests[attachment.path])
    return values


def copy_into(values: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Copy the files into a run's `folder`, replace their paths by those of the copies, and return the `values`."""
    copies: dict[str, str] = {}
    for attachment in _attachments(values):
        source = attachment.path
        if source not in copies:
            data = attachment.read()
            name = hashlib.sha256(data).hexdigest()[:12] + Path(source).suffix.lower()
            copies[source] = f"{attachment.kind.folder}/{name}"
            (folder / attachment.kind.folder).mkdir(exist_ok=True)
            (folder / copies[source]).write_bytes(data)
        attachment.rename(copies[source])
    return values


def read_file(path: str, kind: FileKind, key: Key) -> bytes:
    """Return the bytes of a file, or raise an error at the given key."""
    if not path or "\0" in path:
        raise ScenarioError(f"{format_value(path)} is not the name of a file", key)
    if Path(path).suffix.lower() not in kind.suffixes:
        raise ScenarioError(f"{format_value(os.path.basename(path))} must be {kind.described}", key)
    if not os.path.isfile(path):
        raise ScenarioError(f"there is no file {path[:300]!r}", key)
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ScenarioError(f"{path} cannot be read: {error.strerror}", key) from None
    if len(data) > MAX_BYTES:
        message = f"{path} is larger than {MAX_BYTES >> 20} MiB, the limit for a {kind.key}; simplify it"
        raise ScenarioError(message, key)
    return data


def _attachments(values: dict[str, Any]) -> Iterator[_Attachment]:
    """Yield each mention of a file."""
    world = values.get("world")
    if isinstance(world, dict):
        yield from _mentions(world.get("keep_out"), ("world", "keep_out"), MESH)
    for name in ("agents", "goal_changes", "phases"):
        yield from _mentions(values.get(name), (name,), TRAJECTORY)


def _mentions(node: Any, key: Key, kind: FileKind) -> Iterator[_Attachment]:
    """Yield each mention of one `kind` of file, at any depth within the `node` that is at a `key`."""
    if isinstance(node, dict) and isinstance(node.get(kind.key), str):
        yield _Attachment(kind, (*key, kind.key), node)
    elif isinstance(node, dict | list):
        children = node.items() if isinstance(node, dict) else enumerate(node)
        for part, child in children:
            if isinstance(child, dict | list):
                yield from _mentions(child, (*key, part), kind)
