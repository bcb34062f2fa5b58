"""From a file, a bundled name or a mapping to a resolved, validated scenario, and back to text."""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.resources import share_dir
from budget_dmpc_ros.scenario.checking.validation import validate
from budget_dmpc_ros.scenario.defaults import resolve
from budget_dmpc_ros.scenario.reading import meshes
from budget_dmpc_ros.scenario.reading.document import MAX_BYTES, DocumentError, decode, expand, line_of, parse, write
from budget_dmpc_ros.scenario.reading.explanation import explain, explain_magnitudes
from budget_dmpc_ros.scenario.reading.keys import Key, format_key, format_value
from budget_dmpc_ros.scenario.reading.overrides import Override, apply_override
from budget_dmpc_ros.scenario.schema import FORMAT, IGNORED_PREFIXES, Scenario


def load_scenario(source: str | Path | Mapping[str, Any] | Scenario, overrides: Iterable[str] = ()) -> Scenario:
    """Read a scenario, apply `key.path=value` overrides, resolve it and validate it.

    `source` is a YAML file, the name of a bundled scenario, a mapping with a file's keys, or a Scenario; it is not
    changed. A ScenarioError names the file, the line and the key, or the override, that is at fault.
    """
    return load_overridden(source, map(Override.from_set, [overrides] if isinstance(overrides, str) else overrides))


def load_overridden(source: object, overrides: Iterable[Override]) -> Scenario:
    """`load_scenario`, with overrides that say where they were given."""
    origin = _open(source)
    values = origin.values()
    applied: list[tuple[Key, str]] = []
    for override in overrides:
        try:
            applied.append((apply_override(values, override.text), override.place))
        except ScenarioError as error:
            raise _placed(override.place, error) from None
    meshes.locate(values, origin.folder)
    try:
        return _build(values)
    except ScenarioError as error:
        placed = _blame(error, origin, applied)
        placed.inadmissible_start = error.inadmissible_start
        raise placed from error.__cause__


def load_recorded(path: Path, *, allow_plugins: bool) -> Scenario:
    """Read the scenario.yaml of a run folder, in order to judge or show that run.

    The folder may be a stranger's. Its meshes must be inside it, and the constraints that it names are imported and
    tested only with `allow_plugins`.
    """
    origin = _open(path)
    values = origin.values()
    try:
        meshes.confine(values, origin.folder)
        return _build(values, recorded=True, allow_plugins=allow_plugins)
    except ScenarioError as error:
        raise origin.locate(error) from error.__cause__


def without_plugins(scenario: Scenario) -> Scenario:
    """Return a copy without the user's own constraints. Building its `Formation` imports nothing."""
    return scenario.model_copy(update={"coupling": scenario.coupling.model_copy(update={"custom": []})})


def dump_scenario(scenario: Scenario, folder: Path | None = None) -> str:
    """The YAML text of a scenario. Loading the text of a loaded scenario gives an equal one.

    For a file in a `folder` that is to stand alone, the meshes are copied there.
    """
    return write(meshes.copy_into(_settings(scenario), folder) if folder else _settings(scenario))


def is_same(first: Scenario, second: Scenario) -> bool:
    """Whether two are equal but for where their meshes are."""
    return meshes.with_content_digests(first.model_dump()) == meshes.with_content_digests(second.model_dump())


def file_digest(path: Path) -> int:
    """A 64-bit digest of every value that a scenario file states. Its layout and its comments do not count."""
    text = json.dumps(_open(path).values(), sort_keys=True, default=str)
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "big") or 1


def bundled_scenarios() -> dict[str, Path]:
    """The files that come with the package, by name."""
    return {path.stem: path for path in sorted((share_dir() / "config").glob("*.yaml"))}


@dataclass(frozen=True)
class _Origin:
    """The settings as they were given, and their file if they have one."""

    document: Mapping[str, Any]
    path: Path | None = None

    @property
    def folder(self) -> Path:
        return self.path.parent if self.path else Path()

    def values(self) -> dict[str, Any]:
        try:
            return expand({k: v for k, v in self.document.items() if not str(k).startswith(IGNORED_PREFIXES)})
        except ScenarioError as error:
            raise self.locate(error) from None

    def locate(self, error: ScenarioError) -> ScenarioError:
        return _placed(f"{self.path}:{line_of(self.document, error.key)}" if self.path else "", error)


def _open(source: object) -> _Origin:
    if isinstance(source, Scenario):
        return _Origin(_settings(source))
    if isinstance(source, Mapping):
        return _Origin(source)
    if not isinstance(source, str | os.PathLike):
        raise ScenarioError(f"a scenario is a path, a bundled name or a mapping, not {format_value(source)}")
    path = _find(os.fspath(source))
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
        raise _placed(f"{path}:{error.line}", error) from None
    if not isinstance(document, dict):
        found = "is empty" if document is None else f"holds {format_value(document)}"
        raise ScenarioError(f"{path}:1: the file {found}; a scenario is a mapping with `coupling:` and `agents:`")
    return _Origin(document, path)


def _find(name: str) -> Path:
    path = os.path.expanduser(name)
    if os.path.isfile(path):
        return Path(path)
    bundled = bundled_scenarios()
    if found := bundled.get(name.removesuffix(".yaml")):
        return found
    if os.path.isdir(path):
        raise ScenarioError(f"{name} is a folder; give a YAML file, such as {os.path.join(name, 'scenario.yaml')}")
    raise ScenarioError(f"{name[:300]!r} is neither a file nor a bundled scenario; those are {', '.join(bundled)}")


def _settings(scenario: Scenario) -> dict[str, Any]:
    """Agents list only where they differ from the fleet, so that a later change to `vehicle` still reaches them."""
    values = scenario.model_dump(warnings=False)
    if values["formation"] is None:
        del values["formation"]
    for agent in values["agents"]:
        own = {k: v for k, v in agent.pop("vehicle", {}).items() if v not in (None, values["vehicle"].get(k))}
        if own:
            agent["vehicle"] = own
    return values


def _build(values: dict[str, Any], *, recorded: bool = False, allow_plugins: bool = True) -> Scenario:
    try:
        written = Scenario.model_validate(values)
    except ValidationError as error:
        raise explain(error) from None
    stored = written if recorded and written.format < FORMAT else None
    try:
        with np.errstate(all="ignore"):
            # Derived settings must obey the schema too, or the run's scenario.yaml would not load.
            resolved = resolve(written.as_recorded(stored))
            scenario = Scenario.model_validate(resolved.model_dump()).as_recorded(stored)
            validate(scenario if allow_plugins else without_plugins(scenario))
    except ValidationError as error:
        derived = explain(error)
        raise explain_magnitudes(values, f"the derived {format_key(derived.key)} {derived}") from None
    except (ArithmeticError, ValueError, np.linalg.LinAlgError) as error:
        raise explain_magnitudes(values, str(error.args[-1])) from error
    except ScenarioError as error:
        if written.formation is not None and not written.agents and error.key[:1] == ("agents",):
            error.key = ("formation",)
        raise
    return scenario


def _blame(error: ScenarioError, origin: _Origin, applied: list[tuple[Key, str]]) -> ScenarioError:
    """Place an error in the override that wrote its key, or else in the file, noting overrides that brought it on."""
    if not applied:
        return origin.locate(error)
    for key, place in reversed(applied):
        if error.key[: len(key)] == key:
            return _placed(place, error)
    try:
        meshes.locate(values := origin.values(), origin.folder)
        _build(values)
    except ScenarioError as own:
        if (own.key, str(own)) == (error.key, str(error)):
            return origin.locate(error)
    for key, place in reversed(applied):
        if error.key and key[: len(error.key)] == error.key:
            return _placed(place, error)
    options = " ".join(place for _, place in applied)
    return origin.locate(ScenarioError(f"{error} (after {options})", error.key))


def _placed(place: str, error: ScenarioError) -> ScenarioError:
    key = "" if place == f"parameter {format_key(error.key)}" else format_key(error.key)
    return ScenarioError(": ".join(filter(None, (place, key, str(error)))), error.key)
