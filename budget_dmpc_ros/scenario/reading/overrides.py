"""`--set key.path=value`."""

import re
from typing import Any, NamedTuple, get_origin

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.scenario.reading.document import expand, parse
from budget_dmpc_ros.scenario.reading.keys import Key, format_key, format_value, section_at, suggestion
from budget_dmpc_ros.scenario.schema.fields import twin_in_radians


class Override(NamedTuple):
    """The `text` key.path=value, and the `place` where the user gave it, for messages."""

    text: str
    place: str

    @classmethod
    def from_set(cls, text: str) -> "Override":
        """One given with `--set`."""
        return cls(text, f"--set {text if text.isprintable() and len(text) < 100 else format_value(text)}")


def apply_override(values: dict[str, Any], override: str) -> Key:
    """Replace one key of `values`, or with `null` remove it. Returns the key, with agents' names as indices."""
    path, equals, text = override.partition("=")
    parts = [part.strip() for part in re.sub(r"\[(\w+)\]", r".\1", path).split(".")]
    if not equals or not all(parts):
        raise ScenarioError("write key=value, as in controller.horizon=12")
    if not text.strip():
        raise ScenarioError("there is no value after `=`; write null to remove the key")
    value = expand(parse(text))
    node: Any = values
    key: Key = ()
    for part in parts[:-1]:
        key = (*key, _place(node, part, key))
        if node[key[-1]] is None:
            node[key[-1]] = _omitted(key)
        node = node[key[-1]]
    last = _place(node, parts[-1], key)
    section = section_at(key)
    known = section is not None and last in section.model_fields
    if known:  # an angle replaces its twin in the other unit
        for name in [name for name in node if name != last and twin_in_radians(name) == twin_in_radians(str(last))]:
            del node[name]
    node[last] = value
    if value is None and (known or isinstance(node, list)):
        del node[last]
    return (*key, last)


def _omitted(key: Key) -> Any:
    """What an override finds on its way through a key that the file omits."""
    section = section_at(key[:-1])
    field = section.model_fields.get(str(key[-1])) if section else None
    if field and isinstance(field.default, list):
        return list(field.default)
    return [] if field and get_origin(field.annotation) is list else {}


def _place(node: Any, part: str, above: Key) -> str | int:
    """The entry of `node` that `part` names. A new key, or the index after a list's last, is made."""
    if isinstance(node, dict):
        node.setdefault(part, None)
        return part
    if not isinstance(node, list):
        raise ScenarioError(
            f"{format_key(above)} is {format_value(node)}, which has no keys below it; set it as a whole"
        )
    names = {str(item["name"]): index for index, item in enumerate(node) if isinstance(item, dict) and "name" in item}
    if part in names:
        return names[part]
    if re.fullmatch("[0-9]{1,9}", part) and int(part) <= len(node):
        if int(part) == len(node):
            node.append(None)
        return int(part)
    advice = f"give an index below {len(node)}, or {len(node)} to add an entry" if node else "index 0 adds the first"
    if names and not part.isdigit():
        advice = suggestion(part, names, "names")
    raise ScenarioError(f"{format_key(above)} has no entry {format_value(part)}; {advice}")
