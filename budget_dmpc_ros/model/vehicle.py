"""One spacecraft, and the space that it may fly in."""

from dataclasses import dataclass

from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.model.dynamics import Dynamics
from budget_dmpc_ros.model.terminal import Terminal


@dataclass(frozen=True)
class Vehicle:
    """`max_input` is what the hardware can do; `plan_input` is the share that plans may use, along Hill axes."""

    name: str
    mass: float
    dynamics: Dynamics
    terminal: Terminal
    max_input: Array
    plan_input: Array
    start: Array
    goal: Array


@dataclass(frozen=True)
class Workspace:
    """Local state limits as plans must obey them: the user's, less the tracking bound and the bend between samples.

    `max_speed` never binds a plan that can stop within its horizon; the bound on the bend relies on it.
    """

    box: Array | None
    centers: Array
    radii: Array
    max_rate: float
    max_speed: float
    between_samples: bool
