"""The kinds of guidance, under the names by which a scenario's mode asks for them."""

from budget_dmpc_ros.guidance.direct import Guidance
from budget_dmpc_ros.guidance.steering import Steering

GUIDANCE: dict[str, type[Guidance]] = {"direct": Guidance, "steering": Steering}
