"""The kinds of guidance, by the name under which a scenario's mode asks for them, and by whether budgets have walls."""

from budget_dmpc_ros.planning.proposers.cruising import Cruising
from budget_dmpc_ros.planning.proposers.direct import Guidance
from budget_dmpc_ros.planning.proposers.steering import Steering

GUIDANCE: dict[tuple[str, bool], type[Guidance]] = {
    ("direct", False): Guidance,
    ("direct", True): Guidance,
    ("steering", False): Steering,
    ("steering", True): Cruising,
}
