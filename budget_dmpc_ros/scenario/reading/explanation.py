"""The schema's objections, reworded to say which key is wrong and what would be right."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import ValidationError

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.scenario.reading.keys import Key, format_key, format_value, section_at, suggestion, walk_schema
from budget_dmpc_ros.scenario.schema import FORMAT

_BOUNDS = {
    "greater_than": ("gt", "above"),
    "greater_than_equal": ("ge", "at least"),
    "less_than": ("lt", "below"),
    "less_than_equal": ("le", "at most"),
}
_KINDS = {
    "float": "a number",
    "finite": "a finite number",
    "int": "a whole number",
    "bool": "true or false",
    "string": "text",
    "list": "a list in [brackets], or with `- ` before each entry",
    "dict": "a mapping of keys to values",
    "model": "a mapping of keys to values",
}
_GRAPH = ("coupling", "graph")


def explain(error: ValidationError) -> ScenarioError:
    """The objection to mend first. A newer format explains all others, and a misspelt key explains a missing one."""
    problems = error.errors(include_url=False)
    # The graph is a word or a list, and each reading objects; keep the one that the user meant.
    problems = [
        problem
        for problem in problems
        if problem["loc"][:2] != _GRAPH
        or len(problem["loc"]) > 3
        or (problem["type"] == "literal_error" and not isinstance(problem["input"], list))
    ]
    problem = min(problems, key=lambda problem: (problem["loc"] != ("format",), problem["type"] != "extra_forbidden"))
    key = tuple(problem["loc"])
    if key[:2] == _GRAPH:
        key = (*_GRAPH, *key[3:])
    if problem["type"] == "missing" and key == ("coupling",):
        key = ("coupling", "min_distance")
    return ScenarioError(_reason(key, problem), key)


def _reason(key: Key, problem: Mapping[str, Any]) -> str:
    kind, value, context = problem["type"], problem["input"], problem.get("ctx", {})
    if key == ("format",):
        if type(value) in (int, float) and value > FORMAT:
            return f"{format_value(value)} is newer than this release, which reads format {FORMAT}; upgrade budget_dmpc_ros"
        return f"must be from 1 to {FORMAT}, not {format_value(value)}{_advice(key, kind, value)}"
    if kind == "extra_forbidden":
        return _unknown(key)
    if kind == "missing":
        return f"this key is required ({dict(walk_schema())[_in_schema(key)].description})"
    if kind in _BOUNDS:
        name, words = _BOUNDS[kind]
        return f"must be {words} {context[name]:g}, not {format_value(value)}"
    if kind in ("too_short", "too_long"):
        if key in (("agents",), ("objects",), ("world", "keep_out")):
            return f"has {len(value)} entries, and the limit is {context['max_length']}"
        length = context.get("min_length") or context["max_length"]
        order = ", in the order x, y, z, w" if key[-1] == "orientation_xyzw" else ""
        return f"must have {length} entries{order}, not {len(value)}"
    if kind == "literal_error":
        pairs = ", or a list of name pairs" if key == _GRAPH else ""
        return f"must be {context['expected']}{pairs}, not {format_value(value)}"
    if kind == "value_error":
        return str(context["error"])
    expected = _KINDS.get(kind.split("_")[0])
    if expected is None:
        return f"{problem['msg']}, not {format_value(value)}"
    if value is None:
        return f"has no value; give {expected}"
    return f"must be {expected}, not {format_value(value)}{_advice(key, kind, value)}"


def _in_schema(key: Key) -> Key:
    return tuple(0 if isinstance(part, int) else part for part in key)


def _advice(key: Key, kind: str, value: object) -> str:
    if kind == "string_type" and not isinstance(value, list | dict):
        return "; put it in quotes"
    if kind == "model_type" and (section := section_at(key)):
        return f"; its keys are {', '.join(section.model_fields)}"
    if kind.startswith(("float", "int")) and isinstance(value, str) and any(map(str.isdigit, value)):
        return "; write the bare number, without quotes, a unit or a decimal comma"
    return ""


def _unknown(key: Key) -> str:
    name, section = str(key[-1]), section_at(key[:-1])
    if ":" in name:
        return "unknown key; put a space after the colon"
    advice = suggestion(name, section.model_fields if section else (), "keys here")
    elsewhere = [format_key(path) for path, _ in walk_schema() if path[-1] == name]
    if 0 < len(elsewhere) <= 2:
        near = f"Or {advice}" if advice.endswith("?") else "Check its indentation"
        return f"unknown key here; it belongs at {' or '.join(elsewhere)}. {near}"
    return f"unknown key; {advice}"


def explain_magnitudes(values: Mapping[str, Any], symptom: str) -> ScenarioError:
    """For arithmetic that failed on numbers that are each in range: point at the one furthest from 1."""
    key, value = max(_numbers(values, ()), key=lambda entry: abs(math.log(abs(entry[1]))), default=((), 1.0))
    return ScenarioError(
        f"the scenario's scales are too far apart to compute with ({symptom}). "
        f"This value, {format_value(value)}, is the most extreme; all units are SI",
        key,
    )


def _numbers(node: Any, key: Key) -> Iterator[tuple[Key, float]]:
    if isinstance(node, dict | list):
        for part, item in node.items() if isinstance(node, dict) else enumerate(node):
            if part not in ("seed", "steps", "faults", "parameters", "orientation_xyzw"):
                yield from _numbers(item, (*key, part))
    elif (
        type(node) in (int, float)
        and node
        and not (isinstance(key[-1], int) and "inertia" not in key and -1 < node < 1)
    ):
        yield key, node  # a vector's small components are harmless
