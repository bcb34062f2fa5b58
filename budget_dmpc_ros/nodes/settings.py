"""From ROS parameters to a node's settings and its scenario. The launchers and the nodes share it; it needs no ROS."""

import difflib
import json
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from budget_dmpc_ros.errors import LaunchError
from budget_dmpc_ros.scenario.loading import load_overridden
from budget_dmpc_ros.scenario.reading.document import parse
from budget_dmpc_ros.scenario.reading.keys import format_key, format_value, section_at, walk_schema
from budget_dmpc_ros.scenario.reading.overrides import Override
from budget_dmpc_ros.scenario.schema import Scenario

SHARED_PARAMETERS = ("scenario", "run_id", "speed")  # the same for all nodes of a run
NODE_PARAMETERS = (
    *SHARED_PARAMETERS,
    "use_sim_time",
    "agent",
    "out",
    "goal_agent",
    "resolved",
    "bridge",
    "full_thrust",
    "full_torque",
)
GROUPS = ("bridge_prefix", "qos_overrides", "start_type_description_service")  # with any names below them
MISSPELT = 0.8  # the likeness, of at most 1, from which an unknown name is taken for one of ours


class UnknownParameter(NamedTuple):
    """A parameter that means nothing here. One that is `misspelt` looks as if it had been meant to."""

    complaint: str
    misspelt: bool


def scenario_keys(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters that set keys of the scenario. Whether those keys exist is for the loader to say."""
    return {name: value for name, value in parameters.items() if _is_key(name, value)}


def unknown_parameters(parameters: Mapping[str, Any]) -> list[UnknownParameter]:
    """The parameters that are neither a node's, nor the scenario's, nor ROS's."""
    return [
        _stray(name)
        for name, value in parameters.items()
        if name not in NODE_PARAMETERS and name.partition(".")[0] not in GROUPS and not _is_key(name, value)
    ]


def check_names(parameters: Mapping[str, Any]) -> list[str]:
    """Refuse a misspelt parameter, and name those that are merely not ours."""
    found = unknown_parameters(parameters)
    if misspelt := [stray.complaint for stray in found if stray.misspelt]:
        raise LaunchError(misspelt[0])
    return [stray.complaint for stray in found]


def load(source: object, keys: Mapping[str, Any], overrides: Sequence[str] = ()) -> Scenario:
    """The scenario that the parameter `scenario` names, changed by the parameters `keys` and then by `overrides`."""
    if not (isinstance(source, str) and source):
        found = "is not set" if source == "" else f"must be text, not {format_value(source)}"
        raise LaunchError(f"parameter scenario: {found}; give a YAML file or a bundled name, as in -p scenario:=swap6")
    # Parameters have no order, but a list must be given its entries in theirs.
    ordered = sorted(keys, key=lambda name: [part.zfill(9) if part.isdigit() else part for part in name.split(".")])
    changes = [Override(f"{name}={_as_yaml(keys[name])}", f"parameter {format_key((name,))}") for name in ordered]
    return load_overridden(source, [*changes, *map(Override.from_set, overrides)])


def overridden_parameters(parameters: Mapping[str, Any], overrides: Sequence[str]) -> dict[str, Any]:
    """New values for the parameters that `overrides` beat, so that `ros2 param` shows what is flown."""
    values = {}
    for name, _, text in (override.partition("=") for override in overrides):
        if name in parameters:
            value = parse(text)
            values[name] = value if isinstance(value, bool | int | float | str) else text
    return values


def checked_speed(value: Any) -> float:
    """The value of the parameter `speed`."""
    try:
        speed = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        speed = math.nan
    if not 0 <= speed < math.inf:
        raise LaunchError(f"parameter speed: {format_value(value)} is impossible; give a number, 0 or more")
    return speed


def checked_text(name: str, value: Any) -> str:
    """The value of a parameter that is a name. ROS reads one such as 7 as a number."""
    if type(value) not in (str, int, float):
        raise LaunchError(f"parameter {name}: must be text, not {format_value(value)}; put it in quotes")
    return str(value)


def checked_prefix(name: str, value: str) -> str:
    """The value of a parameter that topics lie under, with no slash at its end."""
    if not re.fullmatch(r"/|/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*/?", value, re.ASCII):
        raise LaunchError(
            f"parameter {name}: ROS cannot use {format_value(value)}; give a namespace, such as /snap or /"
        )
    return value.rstrip("/")


def checked_full_scale(name: str, value: Any, limit: float) -> float:
    """The value of a parameter that says what a setpoint of 1 gives, of a vehicle that may be asked for `limit`."""
    if type(value) not in (int, float) or not 0.999 * limit <= value < math.inf:
        raise LaunchError(
            f"parameter {name}: {format_value(value)} is impossible; give the scenario's {limit:.4g} or more"
        )
    return float(value)


def _is_yaml(value: Any) -> bool:
    """A parameter holds no mapping, no list of lists and no null, so those are given as text."""
    return isinstance(value, str) and (value == "null" or value.lstrip().startswith(("[", "{")))


def _as_yaml(value: Any) -> str:
    return value if _is_yaml(value) else json.dumps(value, ensure_ascii=False)


def _is_key(name: str, value: Any) -> bool:
    """A plain value under a section's name is not: a simulator's `world: empty.sdf` says nothing of ours."""
    head, _, below = name.partition(".")
    return head in Scenario.model_fields and bool(below or _is_yaml(value) or value == [] or not section_at((head,)))


def _stray(name: str) -> UnknownParameter:
    head, start = name.partition(".")[0], f"parameter {format_key((name,))}"
    if name in Scenario.model_fields:
        keys = [format_key(key) for key, _ in walk_schema() if key[0] == name][1:]
        return UnknownParameter(
            f"{start} is a section of the scenario; set a key in it, such as {keys[0]}", misspelt=True
        )
    if near := difflib.get_close_matches(head, [*NODE_PARAMETERS, *Scenario.model_fields], 1, MISSPELT):
        return UnknownParameter(f"{start} is unknown; did you mean {near[0]}?", misspelt=True)
    if places := [format_key(key) for key, _ in walk_schema() if format_key(key).endswith(f".{name}")]:
        return UnknownParameter(f"{start} is ignored; the scenario's key is {' or '.join(places[:2])}", misspelt=False)
    return UnknownParameter(f"{start} is ignored: it is neither a node's nor a key of the scenario", misspelt=False)
