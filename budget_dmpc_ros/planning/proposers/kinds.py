"""The kinds of guidance, by the name under which a scenario's mode asks for them, and by whether budgets have walls."""

from collections.abc import Callable
from functools import partial

from budget_dmpc_ros.planning.proposers.briefing import Briefing
from budget_dmpc_ros.planning.proposers.direct import Guidance
from budget_dmpc_ros.planning.proposers.steering import Steering
from budget_dmpc_ros.planning.proposers.steering_styles import BETWEEN_WALLS, WITHIN_BALLS

GUIDANCE: dict[tuple[str, bool], Callable[[Briefing], Guidance]] = {
    ("direct", False): Guidance,
    ("direct", True): Guidance,
    ("steering", False): partial(Steering, style=WITHIN_BALLS),
    ("steering", True): partial(Steering, style=BETWEEN_WALLS),
}
