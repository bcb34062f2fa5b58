"""The sync node: the barriers, the formation's arm, hold, disarm and write-off services, and its action."""

import dataclasses
import functools
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from std_srvs.srv import Trigger

from budget_dmpc_ros.certificate.packets import READY_STEP, SYNC, Arrival, Packet, Release
from budget_dmpc_ros.geometry.state import POSE
from budget_dmpc_ros.nodes.arming_file import ArmingFile
from budget_dmpc_ros.nodes.fault_injector import PacketFaultInjector
from budget_dmpc_ros.nodes.fly_formation import FlyFormationAction
from budget_dmpc_ros.nodes.goal_frames import GoalFrames
from budget_dmpc_ros.nodes.goal_messages import load_trajectory_support
from budget_dmpc_ros.nodes.runtime import FormationNode, run
from budget_dmpc_ros.nodes.states import subscribe_to_state
from budget_dmpc_ros.nodes.transforms import TransformListener
from budget_dmpc_ros.nodes.transport import DdsTransport
from budget_dmpc_ros.pilot.estimation.frames import FrameResolver, transform_state
from budget_dmpc_ros.pilot.estimation.plausibility import normalised_state
from budget_dmpc_ros.pilot.navigator import Reading
from budget_dmpc_ros.planning.route_format import FIXED
from budget_dmpc_ros.protocol.arming import ArmingState
from budget_dmpc_ros.protocol.barrier_server import BarrierServer
from budget_dmpc_ros.protocol.control_packets import NEVER_ISSUED, Health, Order
from budget_dmpc_ros.protocol.outbox import send_release
from budget_dmpc_ros.protocol.readiness import ReadinessMonitor
from budget_dmpc_ros.protocol.transport import Envelope
from budget_dmpc_ros.scenario.building.phases import make_phase_server
from budget_dmpc_ros.scenario.checking.validation import NO_WRITE_OFF

COUNTDOWN = 1.0  # s between the first arming and the sample in which step 0 is planned
MIN_ROUND_TIME = 5e-4  # s of work that an agent has between two barriers, at the least
MIN_ORDER_INTERVAL = 1e-3  # s between the stamps of two orders, so that a paused clock cannot tie them


class SyncNode(FormationNode):
    """The ROS node that keeps the agents' message rounds in step, and gives the operator's orders to the fleet.

    A `BarrierServer` decides when each round ends (its barrier opens), and this node carries its packets. The node also
    serves `arm`, `hold`, `disarm`, `<agent>/write_off` and `fly_formation`. It sees no plan.
    """

    def __init__(self) -> None:
        super().__init__(SYNC)
        formation = self.formation
        self._started_at = time.monotonic()
        self._barrier: BarrierServer | None = None
        self._last_heard: dict[str, tuple[int, float]] = {}  # the newest step that each agent has named, and when
        self._written_off: dict[str, int] = {}  # by the operator, until the agent is heard after this step

        if formation.external:  # a real plant does not wait
            load_trajectory_support()
        self._phases = make_phase_server(formation)
        self._frames = FrameResolver(formation.scenario.plant.frame_id, formation.names if formation.external else ())

        self._order: Order | None = None  # the order in force
        self._readiness = ReadinessMonitor(formation.names, formation.sample_time)
        self._processes: dict[str, int] = {}  # the last process of each agent to say that it is ready
        self._disarm_pending = False  # `disarm` was called while no order was known
        self._arming_file = ArmingFile(self.run_id, self.get_fully_qualified_name())
        self._stopped_nodes: set[str] = set()  # those whose `disarm` only an operator may undo
        if self._arming_file.initial_state:
            self._stopped_nodes.add(SYNC)

        self._fault_injector = PacketFaultInjector(self, SYNC, self._on_packet)
        self.advertise(Release)
        self._order_publisher = self.advertise(Order)
        self._transport = DdsTransport(self, SYNC)
        self._transport.connect(formation.names)
        self._transport.subscribe(SYNC, self._on_envelope)
        self.listen_to_health(self._on_health)

        for mode in ("arm", "hold", "disarm"):
            self.create_service(Trigger, mode, functools.partial(self._on_mode_service, mode))
        for name in formation.names:
            self.create_service(Trigger, f"{name}/write_off", functools.partial(self._on_write_off, name))
        self._transforms = TransformListener(self, self._frames.tree)
        for name in formation.problem.objects.names:
            subscribe_to_state(self, name, functools.partial(self._on_object_state, name))
        goal_frames = GoalFrames(self, self._frames, self._transforms)
        self._fly_formation = FlyFormationAction(self, self, self._phases, goal_frames)
        if formation.external and not formation.scenario.plant.auto_arm:
            service = self.resolve_service_name("arm")
            self.get_logger().info(f"nothing is commanded until: ros2 service call {service} std_srvs/srv/Trigger")

    def tick(self) -> float:
        formation = self.formation
        arms_itself = formation.external and formation.scenario.plant.auto_arm
        if arms_itself and self._order is None and not self._disarm_pending:
            self._auto_arm()

        self._fly_formation.tick()
        now = self.now()
        due = self._fault_injector.deliver_due(now)
        if self._barrier:
            for release in self._barrier.advance(now):
                send_release(self._transport, formation.problem, release)
                self.publish(release)
            due = min(due, self._barrier.deadline())
            self.sleep_to_batch_packets(self._barrier.outstanding_arrivals(), MIN_ROUND_TIME, due)
        return due - self.now()

    def apply_order(self, order: Order) -> None:
        last_issued = self._order.issued if self._order else NEVER_ISSUED
        if order.issued > last_issued:
            self._order = order
            if self._disarm_pending:  # this node was restarted, and an agent has only now told it of the flight
                self._issue("disarm")

    def close(self, read_messages: Callable[[float], None]) -> None:
        if self.done:  # the run is over
            self._save_arming(None)
        self._fly_formation.close(read_messages)

    # The `FleetView` interface, which the action calls.

    def fleet_step(self) -> int:
        """Return the newest step that any agent has named."""
        return max((step for step, _ in self._last_heard.values()), default=0)

    def grounding_reason(self) -> str:
        """Return why the fleet cannot fly a phase now, or ""."""
        if not self._is_armed():
            return "the formation is disarmed; call `arm`"
        if not self._last_heard:  # the run has yet to begin
            return ""
        if self._barrier is None:
            return "the sync node has crashed"

        silence = self.now() - max(heard_at for _, heard_at in self._last_heard.values())
        longest_pause = 2 * self.window + self.patience + self.discovery_time
        is_newly_armed = self._order is not None and self.ros_time() < self._order.issued + longest_pause
        return f"no agent has been heard for {silence:.0f} s" if silence > longest_pause and not is_newly_armed else ""

    # Packets from the agents, and the states of objects.

    def _on_envelope(self, envelope: Envelope) -> None:
        for packet in envelope.packets:
            self._fault_injector(packet)

    def _on_packet(self, packet: Packet) -> None:
        if isinstance(packet, Arrival) and packet.step == READY_STEP and not self.screen.refusal_reason(packet):
            self._on_ready(packet)
        elif self._fault_injector.link.is_down(packet.step):  # a scripted crash of this node
            self._barrier = None
        else:
            self._pass_to_barrier(packet)

    def _on_ready(self, arrival: Arrival) -> None:
        """Note that an agent is ready to be armed."""
        self._processes[arrival.sender] = arrival.process
        if arrival.progress == FIXED:
            self._stopped_nodes.add(arrival.sender)
        clock_offset = arrival.clock - self.now()
        if warning := self._readiness.record_ready(arrival.sender, clock_offset, time.monotonic()):
            self.warn(warning, kind="clock")

    def _pass_to_barrier(self, packet: Packet) -> None:
        """Give a packet to the barrier server, which refuses all but arrivals. An arrival may end a write-off."""
        if self._barrier is None:
            self._barrier = BarrierServer(self.screen, self.window + self.patience, self._phases)
        if refusal := self._barrier.receive(packet, self.now()):
            self.warn(refusal)
            return

        sender = packet.sender
        self._last_heard[sender] = (packet.step, self.now())
        if sender in self._written_off and packet.step > self._written_off[sender]:
            del self._written_off[sender]
            self._publish_order()

    def _on_health(self, health: Health) -> None:
        self._readiness.refusals[health.sender] = health.refusal
        self._frames.record_agent_frame(health.sender, health.frame)

    def _on_object_state(self, name: str, reading: Reading, _body_frame: str) -> None:
        """Tell the server of phases where an object is, if the reading is well formed and can be placed."""
        state = normalised_state(reading.state, twist=False)
        if state is None:
            return
        if not self._frames.is_world(reading.frame):
            self._transforms.open()
            frame_pose = self._frames.locate(reading.frame, reading.stamp or self.ros_time())
            if frame_pose is None:
                return
            state = transform_state(frame_pose, state)
        self._phases.see_object(name, state[POSE])

    # Orders to the formation.

    def _is_armed(self) -> bool:
        """Return whether the formation is armed or holding. On a simulated plant it flies without an order."""
        return self._order.mode != "disarm" if self._order else not self.formation.external

    def _issue(self, mode: str) -> str:
        """Order the formation into `mode`. Return the reason if that cannot be done, else ""."""
        now = self.ros_time()
        unarmed = not self._is_armed()
        if unarmed and mode == "hold":
            return "the formation is not armed"
        if unarmed and mode == "arm" and (refusals := self._readiness.refusal_summary()):
            return refusals
        if mode == "disarm":
            self._save_arming(ArmingState("disarm"))

        if unarmed and self._order is None:
            if mode == "disarm":
                self._disarm_pending = True
                return ""
            if reason := self._reason_to_delay_first_arming():
                return reason

        self._order = self._next_order(mode, now)
        self._disarm_pending = False
        self._publish_order()
        if mode == "arm":
            self._save_arming(None)
        return ""

    def _reason_to_delay_first_arming(self) -> str:
        if reason := self._readiness.reason_not_ready(time.monotonic()):
            return reason
        # An order that came late would cost the first steps. Every agent subscribes to orders, and so does this node.
        connected = self._transport.is_connected(self.formation.names)
        if not connected or self._order_publisher.get_subscription_count() <= self.formation.size:
            return "the nodes are still discovering each other; try again"
        return ""

    def _next_order(self, mode: str, now: float) -> Order:
        """Return a new order. The first fixes the time of step 0 and the ready processes, and later ones keep those."""
        if self._order:
            origin = self._order.origin
            issued = max(now, self._order.issued + MIN_ORDER_INTERVAL)
            processes = self._order.processes
        else:
            origin = now + COUNTDOWN + self.formation.sample_time
            issued = now
            processes = np.array(list(self._processes.values()), np.uint64)
        return Order(*self.screen.header(SYNC, 0), mode=mode, issued=issued, origin=origin, processes=processes)

    def _publish_order(self) -> None:
        """Publish the order in force, with the present write-offs. Agents do not obey its mode a second time."""
        order = self._order or Order(*self.screen.header(SYNC, 0), mode="arm", issued=NEVER_ISSUED, origin=0.0)
        step = max(self._written_off.values(), default=0)
        self.publish(dataclasses.replace(order, step=step, written_off=list(self._written_off)))

    def _save_arming(self, state: ArmingState | None) -> None:
        """Keep a `disarm` in a file, so that `plant.auto_arm` does not undo it after a restart of this node."""
        if not self.formation.external:
            return
        if failure_reason := self._arming_file.save(state):
            self.get_logger().error(failure_reason)

    def _auto_arm(self) -> None:
        """Try to arm the formation without an operator, as `plant.auto_arm` asks."""
        if self._stopped_nodes:
            names = ", ".join(sorted(self._stopped_nodes))
            self.warn(f"plant.auto_arm does not undo a `disarm` or a fault, as at {names}; call `arm`", kind="stopped")
            return
        refusal_reason = self._issue("arm")
        if refusal_reason and time.monotonic() > self._started_at + self.discovery_time:
            self.warn(f"not armed yet: {refusal_reason}", kind="not armed")

    # The operator's services.

    def _on_mode_service(self, mode: str, _request: Any, response: Any) -> Any:
        refusal_reason = self._issue(mode)
        response.success = not refusal_reason
        if refusal_reason:
            response.message = refusal_reason
        elif self._order:
            response.message = f"{mode} ordered"
        else:
            response.message = "no agent is known to be armed; any that is will be disarmed"
        return response

    def _on_write_off(self, name: str, _request: Any, response: Any) -> Any:
        last_step, heard_at = self._last_heard.get(name, (0, -math.inf))
        fleet_step = self.fleet_step()
        seems_alive = last_step >= fleet_step - 1 and self.now() < heard_at + 2 * self.window + self.patience

        if not self.formation.problem.can_write_off:
            response.message = NO_WRITE_OFF
        elif self._order is None and self.formation.external:
            response.message = "the formation is not armed"
        elif seems_alive:
            response.message = f"{name} has only just been heard; stop or disarm its node, and try again"
        else:
            self._written_off[name] = max(last_step, fleet_step - 2)
            self._publish_order()
            response.success = True
            response.message = f"{name} is written off, until it is heard again"
        return response


def main() -> int:
    return run(SyncNode)


if __name__ == "__main__":
    raise SystemExit(main())
