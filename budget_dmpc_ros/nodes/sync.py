"""The sync node: the barriers, and the formation's arm, hold, disarm and write-off services."""

import dataclasses
import functools
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from std_srvs.srv import Trigger

from budget_dmpc_ros.certificate.packets import READY_STEP, SYNC, Arrival, Packet, Release
from budget_dmpc_ros.nodes.arming_file import ArmingFile
from budget_dmpc_ros.nodes.runtime import FormationNode, PacketFaultInjector, run
from budget_dmpc_ros.nodes.transport import DdsTransport
from budget_dmpc_ros.planning.route_format import FIXED
from budget_dmpc_ros.protocol.arming import ArmingState
from budget_dmpc_ros.protocol.barrier_server import BarrierServer
from budget_dmpc_ros.protocol.control_packets import NEVER_ISSUED, Health, Order
from budget_dmpc_ros.protocol.outbox import send_release
from budget_dmpc_ros.protocol.readiness import ReadinessMonitor
from budget_dmpc_ros.protocol.transport import Envelope
from budget_dmpc_ros.scenario.checking.validation import NO_WRITE_OFF

COUNTDOWN = 1.0  # s between the first arming and the sample in which step 0 is planned
ARRIVING = 5e-4  # s of work that an agent has between two barriers, at the least


class SyncNode(FormationNode):
    """Carries packets for a `BarrierServer`."""

    def __init__(self) -> None:
        super().__init__(SYNC)
        self._barrier: BarrierServer | None = None
        self._order: Order | None = None
        self._readiness, self._born = (
            ReadinessMonitor(self.formation.names, self.formation.sample_time),
            time.monotonic(),
        )
        self._processes: dict[str, int] = {}  # the last of each agent to say that it is ready
        self._forbidden = False  # `disarm` was called while no order was known
        self._arming_file = ArmingFile(self.run_id, self.get_fully_qualified_name())
        self._stopped = (
            {SYNC} if self._arming_file.initial_state else set()
        )  # nodes whose `disarm` only an operator may undo
        self._inlet = PacketFaultInjector(self, SYNC, self._on_arrival)
        self.advertise(Release)
        self._orders = self.advertise(Order)
        self._transport = DdsTransport(self, SYNC)
        self._transport.connect(self.formation.names)
        self._transport.subscribe(SYNC, self._on_envelope)
        self.listen_to_health(self._on_health)
        for mode in ("arm", "hold", "disarm"):
            self.create_service(Trigger, mode, functools.partial(self._on_service, mode))
        self._heard: dict[str, tuple[int, float]] = {}  # the newest step that each agent has named, and when
        self._dismissed: dict[str, int] = {}
        for name in self.formation.names:
            self.create_service(Trigger, f"{name}/write_off", functools.partial(self._on_write_off, name))
        if self.formation.external and not self.formation.scenario.plant.auto_arm:
            service = self.resolve_service_name("arm")
            self.get_logger().info(f"nothing is commanded until: ros2 service call {service} std_srvs/srv/Trigger")

    def _on_envelope(self, envelope: Envelope) -> None:
        for packet in envelope.packets:
            self._inlet(packet)

    def _on_arrival(self, packet: Packet) -> None:
        """The barrier refuses any other kind of packet."""
        if isinstance(packet, Arrival) and packet.step == READY_STEP and not self.screen.refusal_reason(packet):
            self._processes[packet.sender] = packet.process
            if packet.progress == FIXED:
                self._stopped.add(packet.sender)
            if complaint := self._readiness.record_ready(packet.sender, packet.clock - self.now(), time.monotonic()):
                self.warn(complaint, kind="clock")
        elif self._inlet.link.is_down(packet.step):
            self._barrier = None
        else:
            self._barrier = self._barrier or BarrierServer(self.screen, self.window + self.patience)
            if note := self._barrier.receive(packet, self.now()):
                self.warn(note)
            else:
                self._heard[packet.sender] = packet.step, self.now()
                if packet.step > self._dismissed.get(packet.sender, packet.step):
                    del self._dismissed[packet.sender]
                    self._proclaim()

    def _on_health(self, health: Health) -> None:
        self._readiness.refusals[health.sender] = health.refusal

    def apply_order(self, order: Order) -> None:
        if order.issued > (self._order.issued if self._order else NEVER_ISSUED):
            self._order = order
            if self._forbidden:  # this node was restarted, and an agent has only now told it of the flight
                self._issue("disarm")

    def _issue(self, mode: str) -> str:
        """Order the formation into `mode`. Returns the reason if that cannot be done."""
        now = self.ros_time()
        unarmed = self._order.mode == "disarm" if self._order else self.formation.external
        if unarmed and mode == "hold":
            return "the formation is not armed"
        if unarmed and mode == "arm" and (refused := self._readiness.refusal_summary()):
            return refused
        if mode == "disarm":
            self._save_arming(ArmingState("disarm"))
        if unarmed and self._order is None:
            if mode == "disarm":
                self._forbidden = True
                return ""
            if reason := self._readiness.reason_not_ready(time.monotonic()):
                return reason
            size = self.formation.size  # an order that came late would cost the first steps; this node reads them too
            found = self._transport.is_connected(self.formation.names)
            if not found or self._orders.get_subscription_count() <= size:
                return "the nodes are still discovering each other; try again"
        origin = self._order.origin if self._order else now + COUNTDOWN + self.formation.sample_time
        issued = max(now, self._order.issued + 1e-3) if self._order else now  # a paused clock must not tie two orders
        processes = self._order.processes if self._order else np.array([*self._processes.values()], np.uint64)
        self._order = Order(*self.screen.header(SYNC, 0), mode=mode, issued=issued, origin=origin, processes=processes)
        self._forbidden = False
        self._proclaim()
        if mode == "arm":
            self._save_arming(None)
        return ""

    def _save_arming(self, state: ArmingState | None) -> None:
        """Keep a `disarm`, so that `plant.auto_arm` does not undo it after a restart of this node."""
        if self.formation.external and (complaint := self._arming_file.save(state)):
            self.get_logger().error(complaint)

    def _proclaim(self) -> None:
        """Write-offs go out on the order that stands, which agents do not obey a second time."""
        order = self._order or Order(*self.screen.header(SYNC, 0), mode="arm", issued=NEVER_ISSUED, origin=0.0)
        step = max(self._dismissed.values(), default=0)
        self.publish(dataclasses.replace(order, step=step, written_off=[*self._dismissed]))

    def _on_service(self, mode: str, _: Any, response: Any) -> Any:
        reason = self._issue(mode)
        done = f"{mode} ordered" if self._order else "no agent is known to be armed; any that is will be disarmed"
        response.success, response.message = not reason, reason or done
        return response

    def _on_write_off(self, name: str, _: Any, response: Any) -> Any:
        step, heard = self._heard.get(name, (0, -math.inf))
        newest = max((named for named, _ in self._heard.values()), default=0)
        if not self.formation.problem.can_write_off:
            response.message = NO_WRITE_OFF
        elif self._order is None and self.formation.external:
            response.message = "the formation is not armed"
        elif step >= newest - 1 and self.now() < heard + 2 * self.window + self.patience:
            response.message = f"{name} has only just been heard; stop or disarm its node, and try again"
        else:
            self._dismissed[name] = max(step, newest - 2)
            self._proclaim()
            response.success, response.message = True, f"{name} is written off, until it is heard again"
        return response

    def _arm_unasked(self) -> None:
        if self._stopped:
            names = ", ".join(sorted(self._stopped))
            self.warn(f"plant.auto_arm does not undo a `disarm` or a fault, as at {names}; call `arm`", kind="stopped")
        elif (reason := self._issue("arm")) and time.monotonic() > self._born + self.discovery_time:
            self.warn(f"not armed yet: {reason}", kind="not armed")

    def tick(self) -> float:
        formation = self.formation
        if self._order is None and formation.external and formation.scenario.plant.auto_arm and not self._forbidden:
            self._arm_unasked()
        now = self.now()
        due = self._inlet.deliver_due(now)
        if self._barrier:
            for release in self._barrier.advance(now):
                send_release(self._transport, formation.problem, release)
                self.publish(release)
            due = min(due, self._barrier.deadline())
            self.sleep_to_batch_packets(self._barrier.outstanding_arrivals(), ARRIVING, due)
        return due - self.now()

    def close(self, pump: Callable[[float], None]) -> None:
        if self.done:  # the run is over
            self._save_arming(None)


def main() -> int:
    return run(SyncNode)


if __name__ == "__main__":
    raise SystemExit(main())
