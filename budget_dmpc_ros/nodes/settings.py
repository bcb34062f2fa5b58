"""Turns ROS parameters into a node's settings and its scenario.

The launchers and the nodes share this module. It needs no ROS.
"""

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
    "wait_for_client",
    "bridge",
    "full_thrust",
    "full_torque",
)
PARAMETER_GROUPS = ("bridge_prefix", "qos_overrides", "start_type_description_service")  # with any names below them
MISSPELLING_SIMILARITY = 0.8  # of at most 1; an unknown name that is so like one of ours is taken for a misspelling
FULL_SCALE_TOLERANCE = 0.999  # of a limit; a full scale may be typed as the rounded figure that the error shows
_INDEX_DIGITS = 9  # list indices are padded to this length, so that they sort as numbers


class UnknownParameter(NamedTuple):
    """A ROS parameter that is neither a node's setting nor a key of the scenario.

    Attributes:
        message: What to tell the user.
        misspelt: Whether the parameter looks as if it were meant for this package, which makes it an error.
    """

    message: str
    misspelt: bool


def scenario_keys(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Return the parameters that set keys of the scenario. Whether those keys exist is for the loader to say."""
    return {name: value for name, value in parameters.items() if _is_scenario_key(name, value)}


def unknown_parameters(parameters: Mapping[str, Any]) -> list[UnknownParameter]:
    """Return the parameters that are neither a node's, nor the scenario's, nor ROS's."""
    unknown = []
    for name, value in parameters.items():
        group = name.partition(".")[0]
        if name not in NODE_PARAMETERS and group not in PARAMETER_GROUPS and not _is_scenario_key(name, value):
            unknown.append(_explain_unknown(name))
    return unknown


def check_names(parameters: Mapping[str, Any]) -> list[str]:
    """Raise `LaunchError` for a misspelt parameter, and return a warning for each other unknown one."""
    unknown = unknown_parameters(parameters)
    for parameter in unknown:
        if parameter.misspelt:
            raise LaunchError(parameter.message)
    return [parameter.message for parameter in unknown]


def load(source: object, keys: Mapping[str, Any], overrides: Sequence[str] = ()) -> Scenario:
    """Load a scenario, and apply first the parameters and then the overrides.

    Args:
        source: The value of the parameter `scenario`: a file, or the name of a bundled scenario.
        keys: The parameters that set keys, from `scenario_keys`.
        overrides: Texts of the form KEY=VALUE, as given to `--set`.
    """
    if not (isinstance(source, str) and source):
        fault = "is not set" if source == "" else f"must be text, not {format_value(source)}"
        raise LaunchError(f"parameter scenario: {fault}; give a YAML file or a bundled name, as in -p scenario:=swap6")

    # Parameters have no order, but a list must be given its entries by rising index.
    names = sorted(keys, key=_sort_key)
    changes = [Override(f"{name}={_as_yaml(keys[name])}", f"parameter {format_key((name,))}") for name in names]
    changes += [Override.from_set(override) for override in overrides]
    return load_overridden(source, changes)


def _sort_key(name: str) -> list[str]:
    return [part.zfill(_INDEX_DIGITS) if part.isdigit() else part for part in name.split(".")]


def overridden_parameters(parameters: Mapping[str, Any], overrides: Sequence[str]) -> dict[str, Any]:
    """Return the new values of the parameters that `overrides` replace, so that `ros2 param` shows what is flown."""
    values = {}
    for override in overrides:
        name, _, text = override.partition("=")
        if name in parameters:
            value = parse(text)
            values[name] = value if isinstance(value, bool | int | float | str) else text
    return values


def checked_speed(value: Any) -> float:
    """Return the parameter `speed` as a finite number, 0 or more, or raise `LaunchError`."""
    try:
        speed = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        speed = math.nan
    if not 0 <= speed < math.inf:
        raise LaunchError(f"parameter speed: {format_value(value)} is impossible; give a number, 0 or more")
    return speed


def checked_text(name: str, value: Any) -> str:
    """Return a parameter that holds a name, as text. ROS reads a name such as 7 as a number."""
    if type(value) not in (str, int, float):
        raise LaunchError(f"parameter {name}: must be text, not {format_value(value)}; put it in quotes")
    return str(value)


def checked_prefix(name: str, value: str) -> str:
    """Return a parameter that holds a prefix of topics, with no slash at its end, or raise `LaunchError`."""
    if not re.fullmatch(r"/|/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*/?", value, re.ASCII):
        raise LaunchError(
            f"parameter {name}: ROS cannot use {format_value(value)}; give a namespace, such as /snap or /"
        )
    return value.rstrip("/")


def checked_full_scale(name: str, value: Any, limit: float) -> float:
    """Return a parameter that holds the force or torque of a normalised setpoint of 1, or raise `LaunchError`.

    The value must be at least `limit`, the most that the scenario may ask of the vehicle.
    """
    if type(value) not in (int, float) or not FULL_SCALE_TOLERANCE * limit <= value < math.inf:
        raise LaunchError(
            f"parameter {name}: {format_value(value)} is impossible; give the scenario's {limit:.4g} or more"
        )
    return float(value)


def _is_yaml(value: Any) -> bool:
    """Return whether a value is YAML text. A parameter holds no mapping, list of lists or null in any other way."""
    return isinstance(value, str) and (value == "null" or value.lstrip().startswith(("[", "{")))


def _as_yaml(value: Any) -> str:
    return value if _is_yaml(value) else json.dumps(value, ensure_ascii=False)


def _is_scenario_key(name: str, value: Any) -> bool:
    """Return whether a parameter sets a key of the scenario.

    A plain value under a section's name does not: a simulator's `world: empty.sdf` is not meant for this package.
    """
    top_key, _, subkey = name.partition(".")
    if top_key not in Scenario.model_fields:
        return False
    return bool(subkey or _is_yaml(value) or value == [] or not section_at((top_key,)))


def _explain_unknown(name: str) -> UnknownParameter:
    """Return an unknown parameter, with the best guess at what was meant."""
    subject = f"parameter {format_key((name,))}"
    if name in Scenario.model_fields:
        section_keys = [format_key(key) for key, _ in walk_schema() if key[0] == name]
        example = section_keys[1]  # the first is the section itself
        message = f"{subject} is a section of the scenario; set a key in it, such as {example}"
        return UnknownParameter(message, misspelt=True)

    top_key = name.partition(".")[0]
    known_names = [*NODE_PARAMETERS, *Scenario.model_fields]
    if similar := difflib.get_close_matches(top_key, known_names, 1, MISSPELLING_SIMILARITY):
        return UnknownParameter(f"{subject} is unknown; did you mean {similar[0]}?", misspelt=True)

    all_keys = [format_key(key) for key, _ in walk_schema()]
    if full_keys := [key for key in all_keys if key.endswith(f".{name}")]:
        message = f"{subject} is ignored; the scenario's key is {' or '.join(full_keys[:2])}"
    else:
        message = f"{subject} is ignored: it is neither a node's nor a key of the scenario"
    return UnknownParameter(message, misspelt=False)
