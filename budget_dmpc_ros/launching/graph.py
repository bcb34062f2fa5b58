"""The processes of one launch, as plain values. `budget-dmpc launch` and the launch files both start these."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

BAD_INPUT = 2  # the exit status of a node that was given something it cannot use


@dataclass(frozen=True)
class NodeSpec:
    """The description of one node that a launch starts as a process.

    Attributes:
        role: The kind of node, such as "agent". Its executable is installed as `<role>_node`.
        name: The node's name in the formation's namespace.
        parameters: The ROS parameters that the launcher gives it.
        vital: Whether the run ends when this node does.
    """

    role: str
    name: str
    parameters: dict[str, Any]
    vital: bool = False

    def restarts_after(self, status: int) -> bool:
        """Return whether a launcher starts the node again after that exit status, which is negative for a signal.

        A vehicle keeps the last thrust of a relay that has died, until a new one sends zeros.
        """
        return self.role == "relay" and status not in (0, BAD_INPUT)


@dataclass(frozen=True)
class GraphSpec:
    """The description of all the processes that one launch starts on this host.

    Attributes:
        namespace: The formation's absolute namespace.
        run_id: The run's identity.
        nodes: The nodes to start.
        advice: Warnings to show to the user.
        rviz: The arguments of rviz2; empty if it is not wanted.
    """

    namespace: str
    run_id: str
    nodes: list[NodeSpec]
    advice: list[str]
    rviz: list[str]

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "GraphSpec":
        """Rebuild a graph from the result of `dataclasses.asdict`."""
        nodes = [NodeSpec(**node) for node in values["nodes"]]
        return cls(**{**values, "nodes": nodes})

    def write_parameters(self, folder: Path) -> Path:
        """Write every node's parameters to a file in `folder`, and return its path. Given last, it overrides others."""
        sections = {full_name(self.namespace, node.name): {"ros__parameters": node.parameters} for node in self.nodes}
        path = folder / "parameters.yaml"
        # JSON is YAML in which all text is quoted, so that a run id such as 1e3 stays text.
        path.write_text(json.dumps(sections, ensure_ascii=False, indent=1), encoding="utf-8")
        return path


def full_name(namespace: str, name: str) -> str:
    """Return a node's fully qualified name."""
    return f"{namespace.rstrip('/')}/{name}"
