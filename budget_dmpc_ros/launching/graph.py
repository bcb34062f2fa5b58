"""The processes of one launch, as plain values. `budget-dmpc launch` and the launch files both start these."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

BAD_INPUT = 2  # the exit status of a node that was given something it cannot use


@dataclass(frozen=True)
class NodeSpec:
    """One process: a node, installed as `<role>_node`. The run ends with a `vital` one."""

    role: str
    name: str
    parameters: dict[str, Any]
    vital: bool = False

    def restarts_after(self, status: int) -> bool:
        """Whether a launcher starts it again when it ends with that exit status, which is negative for a signal.

        A vehicle keeps the last thrust of a relay that has died, until a new one sends zeros.
        """
        return self.role == "relay" and status not in (0, BAD_INPUT)


@dataclass(frozen=True)
class GraphSpec:
    """`rviz` holds the arguments of rviz2, if it is wanted, and `advice` lines for the user."""

    namespace: str
    run_id: str
    nodes: list[NodeSpec]
    advice: list[str]
    rviz: list[str]

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "GraphSpec":
        """The inverse of `dataclasses.asdict`."""
        return cls(**{**values, "nodes": [NodeSpec(**node) for node in values["nodes"]]})

    def write_parameters(self, folder: Path) -> Path:
        """Write a file of every node's own parameters. Given last, it beats whatever else the nodes are given."""
        sections = {full_name(self.namespace, node.name): {"ros__parameters": node.parameters} for node in self.nodes}
        path = folder / "parameters.yaml"
        # JSON is YAML in which all text is quoted, so that a run id such as 1e3 stays text.
        path.write_text(json.dumps(sections, ensure_ascii=False, indent=1), encoding="utf-8")
        return path


def full_name(namespace: str, name: str) -> str:
    """A node's fully qualified name."""
    return f"{namespace.rstrip('/')}/{name}"
