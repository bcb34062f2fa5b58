"""From a file, a bundled name or a mapping to a resolved, validated scenario, and back to text."""

import io
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from budget_dmpc_ros.resources import share_dir
from budget_dmpc_ros.scenario.defaults import resolve
from budget_dmpc_ros.scenario.schema import Scenario


def load_scenario(source: str | Path | Mapping[str, Any], overrides: Iterable[str] = ()) -> Scenario:
    """Read a scenario, apply `key.path=value` overrides, resolve it and validate it."""
    yaml = YAML(typ="safe")
    if isinstance(source, Mapping):
        import copy

        data = copy.deepcopy(dict(source))
    else:
        path = Path(source) if Path(source).is_file() else share_dir() / "config" / f"{source}.yaml"
        data = yaml.load(path)
    for override in overrides:
        name, _, value = override.partition("=")
        *parents, last = name.split(".")
        node = data
        for parent in parents:
            node = node.setdefault(parent, {})
        node[last] = yaml.load(value)
    return resolve(Scenario.model_validate(data))


def dump_scenario(scenario: Scenario) -> str:
    """The YAML text of a scenario."""
    text = io.StringIO()
    YAML(typ="safe").dump(scenario.model_dump(), text)
    return text.getvalue()
