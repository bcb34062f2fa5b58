"""Reads from `--ros-args` the parameters and the namespace that a node will get, before there is any node.

The scenario decides which nodes exist and is written to the run folder first, so a launcher must know the parameters
beforehand. rclpy tells them only to a node, which would join the DDS domain. A test holds this reading to rcl's.
"""

import contextlib
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import yaml

from budget_dmpc_ros.errors import LaunchError

_TRUE = ("Y", "y", "yes", "Yes", "YES", "true", "True", "TRUE", "on", "On", "ON")
_FALSE = ("N", "n", "no", "No", "NO", "false", "False", "FALSE", "off", "Off", "OFF")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|[-+]?\.?(inf|nan)", re.IGNORECASE | re.ASCII)
_RULE = re.compile(r"(?:(?P<node>\w+):(?!=))?(?P<name>.*?):=(?P<value>.*)", re.DOTALL)


def remapped_namespace(arguments: Sequence[str]) -> str:
    """Return the namespace that `-r __ns:=` gives, or "". Refuse rules that would rename or separate the nodes."""
    namespaces = []
    for option, text in _options(arguments):
        rule = _RULE.fullmatch(text)
        if option not in ("-r", "--remap") or not rule:
            continue
        if rule["name"] in ("__node", "__name"):
            raise LaunchError(f"the remapping {text} cannot apply: the scenario names the nodes")
        if rule["name"] == "__ns":
            if rule["node"]:
                raise LaunchError(f"the remapping {text} cannot apply: a formation's nodes share one namespace")
            namespaces.append(rule["value"])
    return namespaces[0] if namespaces else ""


class RosParameters:
    """The ROS parameters that a command line's `-p` rules and `--params-file`s give to each node, read as rcl does."""

    def __init__(self, arguments: Sequence[str]) -> None:
        # The parameters for each pattern of node names. As in rcl, sections of one pattern merge, and of two that
        # match a node the one that began later wins.
        self._sections: dict[str, dict[str, yaml.Node]] = {}
        for option, text in _options(arguments):
            if option == "--params-file":
                document = _compose(_read(text), f"the parameter file {text}")
                self._add_sections(document, "", text)
            elif option in ("-p", "--param"):
                self._add_rule(option, text)

    def for_node(self, node: str) -> dict[str, Any]:
        """Return the values for the node with this fully qualified name. Nested names are joined with dots."""
        found: dict[str, yaml.Node] = {}
        for pattern, section in self._sections.items():
            if _matches(pattern, node):
                found |= section
        return {name: _value(name, entry) for name, entry in found.items()}

    def _add_rule(self, option: str, text: str) -> None:
        """Add a rule of the form `name:=value` or `node:name:=value`."""
        rule = _RULE.fullmatch(text)
        if not rule:
            raise LaunchError(f"{option} {text}: write name:=value")
        section = self._sections.setdefault(rule["node"] or "/**", {})
        value = _compose(rule["value"], f"parameter {rule['name']}")
        section.update(_flattened(rule["name"], value))

    def _add_sections(self, entry: yaml.Node, pattern: str, path: str) -> None:
        """Add the sections of the file `path` that lie below `entry`, whose keys so far spell `pattern`."""
        if not isinstance(entry, yaml.MappingNode):
            raise LaunchError(
                f"{path}:{entry.start_mark.line + 1}: parameters belong under `/**:` or a node's name, "
                "and then under `ros__parameters:`"
            )
        for key, child in entry.value:
            if key.value == "ros__parameters" and pattern:
                self._sections.setdefault(pattern, {}).update(_flattened("", child))
            else:
                child_pattern = f"{pattern.rstrip('/')}/{key.value}" if pattern else str(key.value)
                self._add_sections(child, child_pattern, path)


def _options(arguments: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Yield each option that takes a value, with that value."""
    words = iter(arguments)
    for word in words:
        if word in ("-p", "--param", "--params-file", "-r", "--remap"):
            yield word, next(words, "")


def _read(path: str) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise LaunchError(f"the parameter file {path} cannot be read: {error.strerror}") from None


class _AliasRefusingLoader(yaml.SafeLoader):
    """A YAML loader that refuses aliases, as rcl does."""

    def compose_node(self, parent: Any, index: Any) -> Any:
        if self.check_event(yaml.AliasEvent):
            raise yaml.YAMLError("ROS does not read aliases")
        return super().compose_node(parent, index)


def _compose(text: str | bytes, what: str) -> yaml.Node:
    """Return the structure of a YAML text, with its scalars still as text, since PyYAML's types are not rcl's."""
    try:
        entry = yaml.compose(text, _AliasRefusingLoader)
    except (yaml.YAMLError, RecursionError) as error:
        raise LaunchError(f"{what} is not valid YAML: {' '.join(str(error).split())}") from None
    if entry is None:
        raise LaunchError(f"{what} is empty")
    return entry


def _flattened(name: str, entry: yaml.Node) -> Iterator[tuple[str, yaml.Node]]:
    """Yield each leaf of nested mappings, with its dotted name."""
    if isinstance(entry, yaml.MappingNode):
        for key, child in entry.value:
            yield from _flattened(f"{name}.{key.value}" if name else str(key.value), child)
    else:
        yield name, entry


def _matches(pattern: str, node: str) -> bool:
    """Return whether a node's full name matches a pattern, in which `*` is one level and `**` any number of them."""
    wildcards = {"*": r"/\w+", "**": r"(/\w+)*"}
    parts = [wildcards.get(part, "/" + re.escape(part)) for part in pattern.split("/") if part]
    return re.fullmatch("".join(parts), node) is not None


def _value(name: str, entry: yaml.Node) -> Any:
    """Return a parameter's value: a scalar, or a list of scalars of one type."""
    if isinstance(entry, yaml.ScalarNode):
        return _scalar(entry)
    if not all(isinstance(item, yaml.ScalarNode) for item in entry.value):
        raise LaunchError(f"parameter {name}: a ROS list holds only plain values; put the whole list in quotes")
    values = [_scalar(item) for item in entry.value]
    if len(set(map(type, values))) > 1:
        raise LaunchError(f"parameter {name}: a ROS list holds values of one type; write 1.0 for 1 beside 0.5")
    return values


def _scalar(entry: yaml.ScalarNode) -> bool | int | float | str:
    """Return a YAML scalar with the type that rcl would give it."""
    text: str = entry.value
    if entry.style in ("'", '"'):
        return text
    if text in _TRUE + _FALSE:
        return text in _TRUE
    if not _NUMBER.fullmatch(text):
        return text
    with contextlib.suppress(ValueError):
        return int(text)
    if text[-1].isalpha():  # YAML writes .inf and .nan, and Python has no dot in them
        text = text.replace(".", "")
    return float(text)
