"""What `--ros-args` will give a node, read before there is one.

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
    """The namespace that `-r __ns:=` gives, if any. Rules that would rename or part a formation's nodes are refused."""
    namespaces = []
    for option, text in _options(arguments):
        rule = _RULE.fullmatch(text) if option in ("-r", "--remap") else None
        if rule and rule["name"] in ("__node", "__name"):
            raise LaunchError(f"the remapping {text} cannot apply: the scenario names the nodes")
        if rule and rule["name"] == "__ns":
            if rule["node"]:
                raise LaunchError(f"the remapping {text} cannot apply: a formation's nodes share one namespace")
            namespaces.append(rule["value"])
    return namespaces[0] if namespaces else ""


class RosParameters:
    """The parameters in `-p` rules and `--params-file`s."""

    def __init__(self, arguments: Sequence[str]) -> None:
        # As in rcl, sections of one name merge, and of two that match a node the one that began later wins.
        self._sections: dict[str, dict[str, yaml.Node]] = {}
        for option, text in _options(arguments):
            if option == "--params-file":
                self._add_sections(_compose(_read(text), f"the parameter file {text}"), "", text)
            elif option in ("-p", "--param"):
                if not (rule := _RULE.fullmatch(text)):
                    raise LaunchError(f"{option} {text}: write name:=value")
                section = self._sections.setdefault(rule["node"] or "/**", {})
                section.update(_flattened(rule["name"], _compose(rule["value"], f"parameter {rule['name']}")))

    def for_node(self, node: str) -> dict[str, Any]:
        """The values for the node whose fully qualified name this is. Nested names are joined with dots."""
        found: dict[str, yaml.Node] = {}
        for pattern, section in self._sections.items():
            if _matches(pattern, node):
                found |= section
        return {name: _value(name, entry) for name, entry in found.items()}

    def _add_sections(self, entry: yaml.Node, pattern: str, path: str) -> None:
        if not isinstance(entry, yaml.MappingNode):
            raise LaunchError(
                f"{path}:{entry.start_mark.line + 1}: parameters belong under `/**:` or a node's name, "
                "and then under `ros__parameters:`"
            )
        for key, below in entry.value:
            if key.value == "ros__parameters" and pattern:
                self._sections.setdefault(pattern, {}).update(_flattened("", below))
            else:
                self._add_sections(below, f"{pattern.rstrip('/')}/{key.value}" if pattern else str(key.value), path)


def _options(arguments: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Each option that takes a value, with that value."""
    words = iter(arguments)
    for word in words:
        if word in ("-p", "--param", "--params-file", "-r", "--remap"):
            yield word, next(words, "")


def _read(path: str) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise LaunchError(f"the parameter file {path} cannot be read: {error.strerror}") from None


class _Composer(yaml.SafeLoader):
    """Refuses aliases, as rcl does."""

    def compose_node(self, parent: Any, index: Any) -> Any:
        if self.check_event(yaml.AliasEvent):
            raise yaml.YAMLError("ROS does not read aliases")
        return super().compose_node(parent, index)


def _compose(text: str | bytes, what: str) -> yaml.Node:
    """The YAML's structure, with scalars still as text: PyYAML's types are not rcl's."""
    try:
        entry = yaml.compose(text, _Composer)
    except (yaml.YAMLError, RecursionError) as error:
        raise LaunchError(f"{what} is not valid YAML: {' '.join(str(error).split())}") from None
    if entry is None:
        raise LaunchError(f"{what} is empty")
    return entry


def _flattened(name: str, entry: yaml.Node) -> Iterator[tuple[str, yaml.Node]]:
    if isinstance(entry, yaml.MappingNode):
        for key, below in entry.value:
            yield from _flattened(f"{name}.{key.value}" if name else str(key.value), below)
    else:
        yield name, entry


def _matches(pattern: str, node: str) -> bool:
    wildcards = {"*": r"/\w+", "**": r"(/\w+)*"}
    parts = [wildcards.get(part, "/" + re.escape(part)) for part in pattern.split("/") if part]
    return re.fullmatch("".join(parts), node) is not None


def _value(name: str, entry: yaml.Node) -> Any:
    if isinstance(entry, yaml.ScalarNode):
        return _scalar(entry)
    if not all(isinstance(item, yaml.ScalarNode) for item in entry.value):
        raise LaunchError(f"parameter {name}: a ROS list holds only plain values; put the whole list in quotes")
    values = [_scalar(item) for item in entry.value]
    if len(set(map(type, values))) > 1:
        raise LaunchError(f"parameter {name}: a ROS list holds values of one type; write 1.0 for 1 beside 0.5")
    return values


def _scalar(entry: yaml.ScalarNode) -> bool | int | float | str:
    text: str = entry.value
    if entry.style in ("'", '"'):
        return text
    if text in _TRUE + _FALSE:
        return text in _TRUE
    if not _NUMBER.fullmatch(text):
        return text
    with contextlib.suppress(ValueError):
        return int(text)
    return float(text.replace(".", "") if text[-1].isalpha() else text)
