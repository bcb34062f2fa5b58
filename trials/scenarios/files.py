"""Scenario files: those in `cases/`, and the pieces from which others are built."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from budget_dmpc_ros.geometry.vectors import Array

ScenarioFile = dict[str, Any]
"""The contents of a scenario file, as `load_scenario` takes them."""


def case_files(kind: str) -> dict[str, Path]:
    """Return the files in the folder `cases/<kind>`, by name."""
    folder = Path(__file__).parents[1] / "cases" / kind
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def agents_between(starts: ArrayLike, goals: ArrayLike, prefix: str = "sc", first: int = 1) -> list[dict[str, Any]]:
    """Return the `agents` of a file, from their start and goal positions, (N, 3) each.

    An agent's name is `prefix` and a number, which counts from `first`.
    """
    trips = np.stack([starts, goals], axis=1).astype(float).tolist()
    return [
        {"name": f"{prefix}{number}", "start": {"position": start}, "goal": {"position": goal}}
        for number, (start, goal) in enumerate(trips, first)
    ]


def on_circle(radius: float, bearings: Array) -> Array:
    """Return positions, (N, 3), on a circle round the origin in the xy plane. The `bearings` are in radians."""
    return radius * np.column_stack([np.cos(bearings), np.sin(bearings), np.zeros(len(bearings))])
