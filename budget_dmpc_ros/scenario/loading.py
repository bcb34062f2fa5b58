"""Loads a file, a bundled name or a mapping as a resolved and validated scenario, and writes one back as text."""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import ValidationError

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.resources import share_dir
from budget_dmpc_ros.scenario.checking.validation import validate
from budget_dmpc_ros.scenario.defaults import resolve
from budget_dmpc_ros.scenario.reading import attachments
from budget_dmpc_ros.scenario.reading.document import MAX_BYTES, DocumentError, decode, expand, line_of, parse, write
from budget_dmpc_ros.scenario.reading.explanation import explain, explain_magnitudes
from budget_dmpc_ros.scenario.reading.keys import Key, format_key, format_value
from budget_dmpc_ros.scenario.reading.overrides import Override, apply_override
from budget_dmpc_ros.scenario.schema import FORMAT, IGNORED_PREFIXES, Scenario


class _AppliedOverride(NamedTuple):
    """The record of an override that has been applied: the key that it wrote, and where the user gave it."""

    key: Key
    place: str


def load_scenario(source: str | Path | Mapping[str, Any] | Scenario, overrides: Iterable[str] = ()) -> Scenario:
    """Read a scenario, apply overrides, fill in what it omits, and validate it.

    Args:
        source: A YAML file, the name of a bundled scenario, a mapping with a file's keys, or a `Scenario`. It is not
            changed.
        overrides: Texts of the form `key.path=value`.

    Raises:
        ScenarioError: It names the file, the line and the key, or the override, that is at fault.
    """
    texts = [overrides] if isinstance(overrides, str) else overrides
    return load_overridden(source, map(Override.from_set, texts))


def load_overridden(source: object, overrides: Iterable[Override], folder: Path = Path()) -> Scenario:
    """Load a scenario as `load_scenario` does, with overrides that each say where they were given.

    If the `source` is not a file, the paths of its meshes and trajectories are read from the `folder`.
    """
    origin = replace(_open(source), mapping_folder=folder)
    values = origin.values()

    applied = []
    for override in overrides:
        try:
            key = apply_override(values, override.text)
        except ScenarioError as error:
            raise _with_place(override.place, error) from None
        applied.append(_AppliedOverride(key, override.place))

    attachments.locate(values, origin.folder)
    try:
        return _build(values)
    except ScenarioError as error:
        located = _locate_in_file_or_override(error, origin, applied)
        located.inadmissible_start = error.inadmissible_start
        raise located from error.__cause__


def load_recorded(path: Path, *, allow_plugins: bool) -> Scenario:
    """Read the scenario.yaml of a run folder, in order to judge or show that run.

    The folder may be a stranger's. The files it names must be inside it, and its constraints are imported and
    tested only with `allow_plugins`.
    """
    origin = _open(path)
    values = origin.values()
    try:
        attachments.confine(values, origin.folder)
        return _build(values, recorded=True, allow_plugins=allow_plugins)
    except ScenarioError as error:
        raise origin.locate(error) from error.__cause__


def without_plugins(scenario: Scenario) -> Scenario:
    """Return a copy without the user's own constraints. Building its `Formation` imports nothing."""
    coupling = scenario.coupling.model_copy(update={"custom": []})
    return scenario.model_copy(update={"coupling": coupling})


def dump_scenario(scenario: Scenario, folder: Path | None = None) -> str:
    """Return the YAML text of a scenario. Loading the text of a loaded scenario gives an equal one.

    If the text is for a `folder` that must stand alone, the files are copied there, and the text names the copies.
    """
    values = _file_values(scenario)
    if folder:
        values = attachments.copy_into(values, folder)
    return write(values)


def is_same(first: Scenario, second: Scenario) -> bool:
    """Return whether two scenarios are equal, but for the paths of the files that they name."""
    first_values = attachments.with_content_digests(first.model_dump())
    return first_values == attachments.with_content_digests(second.model_dump())


def attachment_digests(scenario: Scenario) -> list[str]:
    """Return a digest of the content of each mesh and trajectory file that a scenario names."""
    return list(attachments.content_digests(scenario.model_dump()).values())


def file_digest(path: Path) -> int:
    """Return a 64-bit digest, never 0, of every value that a scenario file states. Layout and comments do not count."""
    text = json.dumps(_open(path).values(), sort_keys=True, default=str)
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "big") or 1


def bundled_scenarios() -> dict[str, Path]:
    """Return the paths of the scenario files that come with the package, by name."""
    return {path.stem: path for path in sorted((share_dir() / "config").glob("*.yaml"))}


@dataclass(frozen=True)
class _Origin:
    """A scenario's settings as the user gave them, kept so that an error can be traced to its line.

    Attributes:
        document: The parsed file, or the mapping that was given.
        path: The file, if there is one.
        mapping_folder: Stands for the file's folder, if there is none.
    """

    document: Mapping[str, Any]
    path: Path | None = None
    mapping_folder: Path = Path()

    @property
    def folder(self) -> Path:
        """The folder from which the paths of meshes and trajectories are read."""
        return self.path.parent if self.path else self.mapping_folder

    def values(self) -> dict[str, Any]:
        """Return a copy of the settings that may be changed, without the keys that only hold anchors."""
        settings = {name: value for name, value in self.document.items() if not str(name).startswith(IGNORED_PREFIXES)}
        try:
            return expand(settings)
        except ScenarioError as error:
            raise self.locate(error) from None

    def locate(self, error: ScenarioError) -> ScenarioError:
        """Return the error with the file and the line of its key before its message."""
        place = f"{self.path}:{line_of(self.document, error.key)}" if self.path else ""
        return _with_place(place, error)


def _open(source: object) -> _Origin:
    """Return the settings of any source that `load_scenario` takes."""
    if isinstance(source, Scenario):
        return _Origin(_file_values(source))
    if isinstance(source, Mapping):
        return _Origin(source)
    if not isinstance(source, str | os.PathLike):
        raise ScenarioError(f"a scenario is a path, a bundled name or a mapping, not {format_value(source)}")
    path = _find_file(os.fspath(source))
    return _Origin(_read_document(path), path)


def _find_file(name: str) -> Path:
    """Return the file at the path `name`, or else the bundled scenario of that name."""
    path = os.path.expanduser(name)
    if os.path.isfile(path):
        return Path(path)

    bundled = bundled_scenarios()
    stem = name.removesuffix(".yaml")
    if stem in bundled:
        return bundled[stem]

    if os.path.isdir(path):
        raise ScenarioError(f"{name} is a folder; give a YAML file, such as {os.path.join(name, 'scenario.yaml')}")
    raise ScenarioError(f"{name[:300]!r} is neither a file nor a bundled scenario; those are {', '.join(bundled)}")


def _read_document(path: Path) -> dict[str, Any]:
    """Read and parse a file, which must hold a mapping."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ScenarioError(f"{path}: cannot be read: {error.strerror}") from None
    if len(raw) > MAX_BYTES:
        raise ScenarioError(f"{path}: larger than {MAX_BYTES >> 20} MiB, which is the limit for a scenario")

    try:
        document = parse(decode(raw))
    except DocumentError as error:
        raise _with_place(f"{path}:{error.line}", error) from None
    if not isinstance(document, dict):
        found = "is empty" if document is None else f"holds {format_value(document)}"
        raise ScenarioError(f"{path}:1: the file {found}; a scenario is a mapping with `coupling:` and `agents:`")
    return document


def _file_values(scenario: Scenario) -> dict[str, Any]:
    """Return a scenario's settings as a file would state them.

    An agent lists only where its vehicle differs from the fleet's, so that a later change to `vehicle` reaches it.
    """
    values = scenario.model_dump(warnings=False)
    if values["formation"] is None:
        del values["formation"]

    for agent in values["agents"]:
        vehicle = agent.pop("vehicle", {})
        differences = {
            name: value for name, value in vehicle.items() if value not in (None, values["vehicle"].get(name))
        }
        if differences:
            agent["vehicle"] = differences
    return values


def _build(values: dict[str, Any], *, recorded: bool = False, allow_plugins: bool = True) -> Scenario:
    """Check plain values against the schema, resolve them, and validate the result.

    Args:
        values: The settings, with the overrides applied.
        recorded: Whether they are those of a stored run, which is judged by the rules of its own format.
        allow_plugins: Whether the user's constraints are imported and tested.
    """
    try:
        written = Scenario.model_validate(values)
    except ValidationError as error:
        raise explain(error) from None

    stored = written if recorded and written.format < FORMAT else None
    try:
        with np.errstate(all="ignore"):
            resolved = resolve(written.as_recorded(stored))
            # Derived settings must obey the schema too, or the run's scenario.yaml would not load.
            scenario = Scenario.model_validate(resolved.model_dump()).as_recorded(stored)
            validate(scenario if allow_plugins else without_plugins(scenario))
    except ValidationError as error:
        derived_error = explain(error)
        raise explain_magnitudes(values, f"the derived {format_key(derived_error.key)} {derived_error}") from None
    except (ArithmeticError, ValueError, np.linalg.LinAlgError) as error:
        raise explain_magnitudes(values, str(error.args[-1])) from error
    except ScenarioError as error:
        agents_are_generated = written.formation is not None and not written.agents
        if agents_are_generated and error.key[:1] == ("agents",):
            error.key = ("formation",)
        raise
    return scenario


def _locate_in_file_or_override(
    error: ScenarioError, origin: _Origin, applied: list[_AppliedOverride]
) -> ScenarioError:
    """Return the error with the place that caused it before its message. The first of these that fits is named.

    1. The last override that wrote the error's key, or a section that holds it.
    2. The file, if it has the same error without the overrides.
    3. The last override that wrote a key below the error's.
    4. The file, with a note of all the overrides.
    """
    if not applied:
        return origin.locate(error)

    for override in reversed(applied):
        if _is_within(error.key, override.key):
            return _with_place(override.place, error)

    if _fails_without_overrides(origin, error):
        return origin.locate(error)

    for override in reversed(applied):
        if error.key and _is_within(override.key, error.key):
            return _with_place(override.place, error)

    options = " ".join(override.place for override in applied)
    return origin.locate(ScenarioError(f"{error} (after {options})", error.key))


def _is_within(key: Key, section: Key) -> bool:
    """Return whether a key is the given section, or lies below it."""
    return key[: len(section)] == section


def _fails_without_overrides(origin: _Origin, error: ScenarioError) -> bool:
    """Return whether the settings alone give the very same error."""
    try:
        values = origin.values()
        attachments.locate(values, origin.folder)
        _build(values)
    except ScenarioError as own_error:
        return own_error.key == error.key and str(own_error) == str(error)
    return False


def _with_place(place: str, error: ScenarioError) -> ScenarioError:
    """Return the error as "place: key: message". The key is left out if the place, a ROS parameter, already says it."""
    key = format_key(error.key)
    if place == f"parameter {key}":
        key = ""
    parts = [part for part in (place, key, str(error)) if part]
    return ScenarioError(": ".join(parts), error.key)
