"""Rewords pydantic's validation errors, so that they say which key is wrong and what would be right."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import ValidationError

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.scenario.reading.keys import (
    Key,
    field_at,
    format_key,
    format_value,
    holds_named_sections,
    section_at,
    suggestion,
    walk_schema,
)
from budget_dmpc_ros.scenario.schema import FORMAT

# For each of pydantic's errors of range: the name of the bound in its context, and the words for it.
_BOUNDS = {
    "greater_than": ("gt", "above"),
    "greater_than_equal": ("ge", "at least"),
    "less_than": ("lt", "below"),
    "less_than_equal": ("le", "at most"),
}
# For the first word of each of pydantic's errors of type: what was expected.
_EXPECTED_TYPES = {
    "float": "a number",
    "finite": "a finite number",
    "int": "a whole number",
    "bool": "true or false",
    "string": "text",
    "list": "a list in [brackets], or with `- ` before each entry",
    "dict": "a mapping of keys to values",
    "model": "a mapping of keys to values",
}
# For each key that takes a list or a text: what the text is.
_TEXT_ALTERNATIVES = {"trajectory": "the path of a CSV file", "look_at": "the name of an agent or an object"}
_GRAPH_KEY = ("coupling", "graph")
_LONG_LIST_KEYS = (("agents",), ("objects",), ("world", "keep_out"))
_SCALE_FREE_KEYS = ("seed", "steps", "faults", "parameters", "orientation_xyzw")
MAX_OTHER_PLACES = 2  # an unknown key that belongs in more sections than this is not traced to them


def explain(error: ValidationError) -> ScenarioError:
    """Return the one error that the user should mend first."""
    failures = [failure for failure in error.errors(include_url=False) if _is_relevant(failure)]
    failure = min(failures, key=_priority)

    key = tuple(failure["loc"])
    if key[:2] == _GRAPH_KEY:
        key = (*_GRAPH_KEY, *key[3:])  # without pydantic's name for the member of the union
    if failure["type"] == "missing" and key == ("coupling",):
        key = ("coupling", "min_distance")
    return ScenarioError(_reason(key, failure), key)


def explain_magnitudes(values: Mapping[str, Any], symptom: str) -> ScenarioError:
    """Return an error for arithmetic that failed on numbers which are each in range. It blames the furthest from 1.

    Args:
        values: The settings, as the file gives them.
        symptom: What went wrong in the arithmetic.
    """
    key, value = max(_scales(values, ()), key=lambda entry: abs(math.log(abs(entry[1]))), default=((), 1.0))
    return ScenarioError(
        f"the scenario's scales are too far apart to compute with ({symptom}). "
        f"This value, {format_value(value)}, is the most extreme; all units are SI",
        key,
    )


def _is_relevant(failure: Mapping[str, Any]) -> bool:
    """Return whether a failure is about what the user meant.

    `coupling.graph` is a word or a list, and pydantic reports a wrong one as both.
    """
    location = failure["loc"]
    if location[:2] != _GRAPH_KEY:
        return True
    is_inside_list = len(location) > 3
    is_wrong_word = failure["type"] == "literal_error" and not isinstance(failure["input"], list)
    return is_inside_list or is_wrong_word


def _priority(failure: Mapping[str, Any]) -> tuple[bool, bool]:
    """Return a key that sorts causes first. A newer format explains all else, and a misspelt key a missing one."""
    return failure["loc"] != ("format",), failure["type"] != "extra_forbidden"


def _reason(key: Key, failure: Mapping[str, Any]) -> str:
    """Return the message for one of pydantic's failures."""
    kind = failure["type"]
    value = failure["input"]
    context = failure.get("ctx", {})

    if key == ("format",):
        return _format_reason(kind, value)
    if kind == "extra_forbidden":
        return _unknown_key_reason(key)
    if kind == "missing" and (field := field_at(key)):
        return f"this key is required ({field.description})"
    if kind in _BOUNDS:
        bound_name, words = _BOUNDS[kind]
        return f"must be {words} {context[bound_name]:g}, not {format_value(value)}"
    if kind in ("too_short", "too_long"):
        return _length_reason(key, len(value), context)
    if kind == "literal_error":
        or_pairs = ", or a list of name pairs" if key == _GRAPH_KEY else ""
        return f"must be {context['expected']}{or_pairs}, not {format_value(value)}"
    if kind == "value_error":
        return str(context["error"])

    expected = _EXPECTED_TYPES.get(kind.split("_")[0])
    if expected is None:
        return f"{failure['msg']}, not {format_value(value)}"
    if value is None:
        return f"has no value; give {expected}"
    return f"must be {expected}, not {format_value(value)}{_type_advice(key, kind, value)}"


def _format_reason(kind: str, value: Any) -> str:
    """Return the message for a wrong value of the key `format`."""
    text = format_value(value)
    if type(value) in (int, float) and value > FORMAT:
        return f"{text} is newer than this release, which reads format {FORMAT}; upgrade budget_dmpc_ros"
    return f"must be from 1 to {FORMAT}, not {text}{_type_advice(('format',), kind, value)}"


def _length_reason(key: Key, length: int, context: Mapping[str, Any]) -> str:
    """Return the message for a list of the wrong length."""
    if key in _LONG_LIST_KEYS:
        return f"has {length} entries, and the limit is {context['max_length']}"
    expected = context.get("min_length") or context["max_length"]
    order = ", in the order x, y, z, w" if key[-1] == "orientation_xyzw" else ""
    return f"must have {expected} entries{order}, not {length}"


def _type_advice(key: Key, kind: str, value: object) -> str:
    """Return the likely cure for a value of the wrong type, to append to its message. It may be empty."""
    if kind == "string_type" and not isinstance(value, list | dict):
        return "; put it in quotes"
    if kind == "list_type" and key[-1] in _TEXT_ALTERNATIVES:
        return f"; or give {_TEXT_ALTERNATIVES[str(key[-1])]}"
    if holds_named_sections(field_at(key)) or holds_named_sections(field_at(key[:-1])):
        return "; give each goal under its agent's name, as in `goals: {left: {position: [x, y, z]}}`"
    if kind == "model_type" and (section := section_at(key)):
        return f"; its keys are {', '.join(section.model_fields)}"
    if kind.startswith(("float", "int")) and isinstance(value, str) and any(map(str.isdigit, value)):
        return "; write the bare number, without quotes, a unit or a decimal comma"
    return ""


def _unknown_key_reason(key: Key) -> str:
    """Return the message for an unknown key, which may be misspelt or in the wrong section."""
    name = str(key[-1])
    if ":" in name:
        return "unknown key; put a space after the colon"

    section = section_at(key[:-1])
    advice = suggestion(name, section.model_fields if section else (), "keys here")
    other_places = [format_key(path) for path, _ in walk_schema() if path[-1] == name]
    if 0 < len(other_places) <= MAX_OTHER_PLACES:
        alternative = f"Or {advice}" if advice.endswith("?") else "Check its indentation"
        return f"unknown key here; it belongs at {' or '.join(other_places)}. {alternative}"
    return f"unknown key; {advice}"


def _scales(node: Any, key: Key) -> Iterator[tuple[Key, float]]:
    """Yield each number below a key that can set a scale of the problem, with its own key."""
    if isinstance(node, dict | list):
        children = node.items() if isinstance(node, dict) else enumerate(node)
        for part, child in children:
            if part not in _SCALE_FREE_KEYS:
                yield from _scales(child, (*key, part))
    elif type(node) in (int, float) and node:
        is_vector_component = isinstance(key[-1], int) and "inertia" not in key
        is_harmless = is_vector_component and -1 < node < 1  # a vector may well have a tiny component
        if not is_harmless:
            yield key, node
