"""The packets that start and stop a flight. Each class has the fields of the message of its name in msg/."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from budget_dmpc_ros.certificate.packets import Packet

NEVER_ISSUED = -1.0  # `Order.issued` of an order that only carries write-offs, in a formation that has had none


@dataclass(slots=True)
class Order(Packet):
    """The packet that carries the operator's newest order to the fleet: arm, hold or disarm.

    Attributes:
        mode: `arm`, `hold` or `disarm`.
        issued: When the order was given, s on the ROS clock.
        origin: The time of step 0, s, which tells one flight from another.
        written_off: The names of the agents that the operator has declared dead, so that the fleet goes on without
            them.
        processes: The random identifiers of the agents' processes that were ready when the fleet was first armed. An
            agent that does not find its own here was started later.
    """

    mode: str
    issued: float
    origin: float
    written_off: list[str] = field(default_factory=list)
    processes: NDArray[np.uint64] = field(default_factory=lambda: np.empty(0, np.uint64))


@dataclass(slots=True)
class Health(Packet):
    """The packet in which an agent reports whether it can use the measurements on its state topic.

    Attributes:
        frame: The coordinate frame of that topic.
        refusal: Why the agent cannot use the topic. Empty if it can.
    """

    frame: str
    refusal: str
