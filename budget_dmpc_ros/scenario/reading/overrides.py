"""Applies overrides of the form `key.path=value`, as `--set` gives them, to a scenario's plain settings."""

import re
from typing import Any, NamedTuple, get_origin

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.scenario.reading.document import expand, parse
from budget_dmpc_ros.scenario.reading.keys import (
    Key,
    field_at,
    format_key,
    format_value,
    holds_named_sections,
    suggestion,
)
from budget_dmpc_ros.scenario.schema.fields import twin_in_radians

MAX_QUOTED_LENGTH = 100  # characters of an override that a message repeats whole


class Override(NamedTuple):
    """A change to one key of a scenario, given outside its file, such as on the command line.

    Attributes:
        text: The change, as `key.path=value`.
        place: Where the user gave it, for error messages.
    """

    text: str
    place: str

    @classmethod
    def from_set(cls, text: str) -> "Override":
        """Return an override that was given with `--set`."""
        is_plain = text.isprintable() and len(text) < MAX_QUOTED_LENGTH
        return cls(text, f"--set {text if is_plain else format_value(text)}")


def apply_override(values: dict[str, Any], override: str) -> Key:
    """Replace one key of the settings in place, or with `null` remove it. Return the key, with names as indices."""
    parts, value = _parse_override(override)
    node, section_key = _descend(values, parts[:-1])
    last = _find_or_add_entry(node, parts[-1], section_key)

    is_known = field_at((*section_key, last)) is not None
    if is_known:
        _remove_other_unit(node, str(last))
    is_named_entry = holds_named_sections(field_at(section_key)) and node[last] is not None
    is_entry = is_named_entry or isinstance(node, list)

    node[last] = value
    if value is None and (is_known or is_entry):  # an unknown key stays, so that it is refused
        del node[last]
    return (*section_key, last)


def _parse_override(override: str) -> tuple[list[str], Any]:
    """Return the parts of an override's key, and its value. `a[0]` is read as `a.0`."""
    path, equals, text = override.partition("=")
    dotted_path = re.sub(r"\[(\w+)\]", r".\1", path)
    parts = [part.strip() for part in dotted_path.split(".")]
    if not equals or not all(parts):
        raise ScenarioError("write key=value, as in controller.horizon=12")
    if not text.strip():
        raise ScenarioError("there is no value after `=`; write null to remove the key")
    return parts, expand(parse(text))


def _descend(values: dict[str, Any], parts: list[str]) -> tuple[Any, Key]:
    """Follow the parts of a key down the settings, creating what is omitted. Return the node there, and its key."""
    node: Any = values
    key: Key = ()
    for part in parts:
        entry = _find_or_add_entry(node, part, key)
        key = (*key, entry)
        if node[entry] is None:
            node[entry] = _default_container(key)
        node = node[entry]
    return node, key


def _remove_other_unit(section: Any, name: str) -> None:
    """Remove the key that gives the same angle as `name` in the other unit, if the section has it."""
    for other in list(section):
        if other != name and twin_in_radians(other) == twin_in_radians(name):
            del section[other]


def _default_container(key: Key) -> Any:
    """Return the list or mapping that an override finds on its way through a key which the file omits."""
    field = field_at(key)
    if field and isinstance(field.default, list):
        return list(field.default)
    if field and get_origin(field.annotation) is list:
        return []
    return {}


def _find_or_add_entry(node: Any, part: str, node_key: Key) -> str | int:
    """Return the key or the index in a node that one part of an override names.

    A new key of a mapping, or the index after a list's last, is added with the value None. An entry of a list may be
    named by its `name`.
    """
    if isinstance(node, dict):
        node.setdefault(part, None)
        return part
    if not isinstance(node, list):
        message = f"{format_key(node_key)} is {format_value(node)}, which has no keys below it; set it as a whole"
        raise ScenarioError(message)

    names = {str(item["name"]): index for index, item in enumerate(node) if isinstance(item, dict) and "name" in item}
    if part in names:
        return names[part]
    if re.fullmatch("[0-9]{1,9}", part) and int(part) <= len(node):
        index = int(part)
        if index == len(node):
            node.append(None)
        return index

    if names and not part.isdigit():
        advice = suggestion(part, names, "names")
    elif node:
        advice = f"give an index below {len(node)}, or {len(node)} to add an entry"
    else:
        advice = "index 0 adds the first"
    raise ScenarioError(f"{format_key(node_key)} has no entry {format_value(part)}; {advice}")
