"""The packets that start and stop a flight. Each class has the fields of the message of its name in msg/."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from budget_dmpc_ros.certificate.packets import Packet

NEVER_ISSUED = -1.0  # `Order.issued` of an order that only carries write-offs, in a formation that has had none


@dataclass(slots=True)
class Order(Packet):
    """What the operator has told the fleet to do, and which agents the operator has written off."""

    mode: str
    issued: float
    origin: float
    written_off: list[str] = field(default_factory=list)
    processes: NDArray[np.uint64] = field(default_factory=lambda: np.empty(0, np.uint64))


@dataclass(slots=True)
class Health(Packet):
    """The frame of an agent's state topic, and why the agent cannot use that topic, if it cannot."""

    frame: str
    refusal: str
