"""Goals that come in flight, in the words of a scenario file."""

from typing import Any

import numpy as np
from pydantic import ValidationError

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.scenario.derived.poses import state_of
from budget_dmpc_ros.scenario.schema import Goal, World


def read_goal(values: dict[str, Any], world: World) -> tuple[Array, Array | None]:
    """Its state at time 0, and any point to look at."""
    try:
        goal = Goal.model_validate(values)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        raise ScenarioError(f"{place}: " * bool(place) + first["msg"].removeprefix("Value error, ")) from None
    return state_of(goal, world), None if goal.look_at is None else np.array(goal.look_at)
