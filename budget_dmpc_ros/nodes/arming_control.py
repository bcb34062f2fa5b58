"""An agent's `arm`, `hold` and `disarm`: by the formation's orders, and by its own services."""

import dataclasses
import functools
import secrets
from collections.abc import Callable
from typing import Any

from std_srvs.srv import Trigger

from budget_dmpc_ros.nodes.arming_file import ArmingFile
from budget_dmpc_ros.nodes.conversions import body_frame
from budget_dmpc_ros.nodes.own_state import OwnStateTopic
from budget_dmpc_ros.nodes.runtime import FormationNode
from budget_dmpc_ros.pilot.scheduler import AgentIO, Scheduler
from budget_dmpc_ros.protocol.arming import ArmingStateMachine
from budget_dmpc_ros.protocol.control_packets import NEVER_ISSUED, Order

MODE_NAMES = {"arm": "armed", "hold": "holding", "disarm": "disarmed"}


class ArmingControl:
    """The part of an agent's node that arms, holds and disarms the agent.

    It takes the formation's orders and the agent's own services, applies each change of mode to the pilot, and keeps
    the mode in a file for a restart.

    Attributes:
        arming: The state machine, which decides the mode.
        process: A random number that tells this process from any other of the same agent.
        newcomer: Whether another process of this agent was the one that was ready at the first arming.
    """

    def __init__(
        self,
        node: FormationNode,
        agent_io: AgentIO,
        scheduler: Scheduler,
        own_state: OwnStateTopic,
        on_disarm: Callable[[], None],
    ) -> None:
        self._node = node
        self._agent_io = agent_io
        self._scheduler = scheduler
        self._own_state = own_state
        self._on_disarm = on_disarm
        self._name = agent_io.pilot.agent.name
        self._external = node.formation.external
        self._file = ArmingFile(node.run_id, body_frame(node.get_namespace(), self._name))
        self._reason_to_wait = ""
        self.process = secrets.randbits(64)
        self.newcomer = False
        others = [other for other in node.formation.names if other != self._name]
        self.arming = ArmingStateMachine(self.process, others, self._file.initial_state, external=self._external)
        if self._external:
            node.advertise(Order)
        for mode in MODE_NAMES:
            node.create_service(Trigger, f"{self._name}/{mode}", functools.partial(self._on_service, mode))

    @property
    def flying(self) -> bool:
        """Whether the agent is armed or holding."""
        return self.arming.mode != "disarm"

    def set_mode(self, mode: str) -> None:
        """Enter `mode`, which is arm, hold or disarm. An agent that is disarmed permanently stays so."""
        pilot = self._agent_io.pilot
        if self._scheduler.permanent_disarm_reason:
            mode = "disarm"
        changed = mode != self.arming.mode
        self.arming.set_mode(mode)
        pilot.agent.holding = mode == "hold"
        if mode == "arm":
            pilot.navigator.arm(self._own_state.flight_time())
        self.save()
        if changed:
            self._node.get_logger().info(MODE_NAMES[mode])
        if mode == "disarm":
            pilot.navigator.disarm(self._own_state.flight_time())
            self._on_disarm()

    def apply_order(self, order: Order) -> None:
        """Take in an order of this run, from the sync node or repeated by an agent."""
        if self._external and order.issued > NEVER_ISSUED and self.arming.origin not in (None, order.origin):
            self._scheduler.disarm_permanently("two orders give different times for step 0")
            return

        previous = self.arming.order
        self.arming.note_time(self._node.ros_time())
        if mode := self.arming.receive(order):
            self.set_mode(mode)
        if self.arming.order is previous:
            return

        if order.processes.size and self.process not in order.processes.tolist():
            self.newcomer = True
        if self._external:  # so that a node that restarts finds it, even if the sync node did too
            self._node.publish(dataclasses.replace(order, sender=self._name, written_off=[]))

    def save(self) -> None:
        """Write the mode to the file. Call it before a change can show outside, so that no kill comes between the two.

        Refusing its measurements counts as a cut, since a new process would believe a pose that has jumped.
        """
        navigator = self._agent_io.pilot.navigator
        refusing = self._external and self.flying and navigator.refusal_reason(self._node.now())
        state = self.arming.state(cut=bool(navigator.failure or refusing))
        if failure_reason := self._file.save(state):
            self._node.get_logger().error(failure_reason)

    def remove_file(self) -> None:
        """Leave nothing for a later process, since the run is over."""
        self._file.save(None)

    def new_reason_to_wait(self) -> str:
        """Return why a restarted agent has not resumed the flight, if that has changed since the last call."""
        previous = self._reason_to_wait
        self._reason_to_wait = self.arming.reason_to_wait()
        return "" if self._reason_to_wait == previous else self._reason_to_wait

    def _on_service(self, mode: str, _request: Any, response: Any) -> Any:
        refusal = self._refusal_reason(mode)
        if not refusal:
            self.set_mode(mode)
        response.success = not refusal
        response.message = refusal or MODE_NAMES[mode]
        return response

    def _refusal_reason(self, mode: str) -> str:
        """Return why the operator cannot have `mode` now; empty if they can."""
        if mode == "hold" and not self.flying:
            return f"{self._name} is not armed"
        if mode != "arm":
            return ""
        if self._scheduler.permanent_disarm_reason:
            return self._scheduler.permanent_disarm_reason
        if self._external and self.arming.origin is None:
            return "arm the whole formation first, with its `arm` service"
        return "" if self.flying else self._own_state.refusal_reason()
