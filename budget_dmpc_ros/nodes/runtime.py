"""What all nodes share: parameters, packet topics, injected faults, and a loop that ends cleanly."""

import gc
import hashlib
import heapq
import itertools
import math
import os
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import rclpy
from nav_msgs.msg import Odometry
from rcl_interfaces.msg import ParameterDescriptor, ParameterEvent
from rclpy.exceptions import ParameterException
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.serialization import deserialize_message
from rclpy.type_support import check_for_type_support
from threadpoolctl import threadpool_limits

from budget_dmpc_ros import msg
from budget_dmpc_ros.certificate.packets import Packet
from budget_dmpc_ros.errors import BudgetDmpcError, RecordError
from budget_dmpc_ros.launching.arguments import split_command
from budget_dmpc_ros.launching.graph import BAD_INPUT
from budget_dmpc_ros.launching.ros_arguments import RosParameters
from budget_dmpc_ros.model.timetable import MAX_READINGS
from budget_dmpc_ros.nodes import settings
from budget_dmpc_ros.nodes.context import start_ros
from budget_dmpc_ros.nodes.signals import catch_signals, ignore_signals
from budget_dmpc_ros.nodes.subscription_reader import SubscriptionReader
from budget_dmpc_ros.nodes.watchdog import exit_within
from budget_dmpc_ros.protocol import codec
from budget_dmpc_ros.protocol.control_packets import Health, Order
from budget_dmpc_ros.protocol.timing import discovery_timeout
from budget_dmpc_ros.scenario import schema
from budget_dmpc_ros.scenario.derived.settings import resolved_value
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.schema import Scenario
from budget_dmpc_ros.simulation.network_faults import scenario_link

MAX_WAIT = 0.1  # s between two looks at the signals
UNPACED_WINDOW = 0.1  # s that a sample's rounds may take at `speed` 0, before any patience
SERVICE_PERIODS = (0.2, 0.02)  # s between two looks at the services: on a simulated plant, and on an external one
PUBLISHER_DEPTH = 50  # packets that a publisher keeps, for late subscribers and for retransmission
UNSUBSCRIBE_DELAY = 30  # samples for which a node stays subscribed to what it no longer needs
CORES = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
LONGEST_GATHERING = 0.15  # of a window, that a node sleeps at a time while packets come
TEARDOWN = 3  # s that a node has to leave DDS, once its own work is done


def latched(depth: int) -> QoSProfile:
    """Reliable and transient-local, so that nothing sent before discovery is lost."""
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def odometry_qos(plant: schema.PlantSection) -> QoSProfile:
    """That of a simulated plant's states. An agent needs only the last, or all of one sample."""
    return latched(MAX_READINGS if plant.sensor_rate else 1)


class FormationNode(Node):
    """A node of one run. Packets travel as CDR bytes from the record's codec, which skips rclpy's slow conversion."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        speed = settings.checked_speed(self.read_parameter("speed", 1.0))
        self.run_id = int.from_bytes(
            hashlib.sha256(self.read_text_parameter("run_id", "shared").encode()).digest()[:8], "big"
        )
        self.formation = Formation(self._load_scenario())
        self.screen = self.formation.screen(self.run_id)
        # Wall seconds between samples (0: unpaced), for a sample's three rounds, and by which those may overrun.
        self.period = self.formation.sample_time / speed if speed else 0.0
        self.window = self.formation.sample_time if self.formation.external else self.period or UNPACED_WINDOW
        self.patience = 0.0 if self.formation.external else resolved_value(self.formation.scenario.network.patience)
        self.discovery_time = discovery_timeout(self.formation.size)
        self.done, self.exit_status, self.messages_handled = False, 0, 0
        self.max_read_time = math.inf  # s for which a backlog of messages may put off `tick`
        self._packet_publishers: dict[type[Packet], Any] = {}
        self._warned: dict[str, float] = {}
        self.order_subscription = self.listen(Order, "", self._on_order, depth=PUBLISHER_DEPTH)

    @property
    def subscriptions(self) -> Iterator[Any]:
        """None that an executor need look after: a `SubscriptionReader` reads the `topics`."""
        return iter(())

    @property
    def topics(self) -> list[Any]:
        """Its subscriptions, oldest first. That to /clock is thus read before any that is stamped by it."""
        return list(super().subscriptions)

    def read_parameter(self, name: str, default: Any) -> Any:
        """A parameter that is read once."""
        return self.declare_parameter(name, default, ParameterDescriptor(read_only=True, dynamic_typing=True)).value

    def read_text_parameter(self, name: str, default: str) -> str:
        """A `setting` that is a name."""
        return settings.checked_text(name, self.read_parameter(name, default))

    def _load_scenario(self) -> Scenario:
        given = RosParameters(split_command(sys.argv)[1]).for_node(self.get_fully_qualified_name())
        source, keys = self.read_parameter("scenario", ""), settings.scenario_keys(given)
        for name in keys:  # so that `ros2 param` shows them
            self.read_parameter(name, "")
        if self.read_parameter("resolved", False) is True:
            return settings.load(source, {})
        for complaint in settings.check_names(given):
            self.get_logger().warning(complaint)
        return settings.load(source, keys)

    def publisher_count(self, subscription: Any) -> int:
        """How many publish on a subscription's topic. Humble's subscriptions cannot say so themselves."""
        return int(self.count_publishers(subscription.topic_name))

    def now(self) -> float:
        """Seconds on the clock that deadlines run on: ROS time on an external plant, else wall time."""
        return self.ros_time() if self.formation.external else time.monotonic()

    def ros_time(self) -> float:
        """Seconds on the ROS clock."""
        return float(self.get_clock().now().nanoseconds * 1e-9)

    def advertise(self, kind: type[Packet], sender: str = "") -> Any:
        """Open the topic on which this node sends packets of `kind`."""
        depth = 1 if kind in (Order, Health) else PUBLISHER_DEPTH  # a node that restarts must not relive an old `arm`
        made = self.create_publisher(getattr(msg, kind.__name__), codec.topic(kind, sender), latched(depth))
        self._packet_publishers[kind] = made
        return made

    def publish(self, packet: Packet) -> None:
        """Publish a packet on the topic that was opened with `advertise`."""
        self._packet_publishers[type(packet)].publish(codec.encode(packet))

    def listen(self, kind: type[Packet], sender: str, callback: Callable[[Any], None], depth: int = 8) -> Any:
        """Call `callback` with each packet of `kind` on the topic of `sender`. Its contents are not yet checked."""
        topic = codec.topic(kind, sender)

        def on_bytes(data: bytes) -> None:
            try:
                packet = codec.decode(kind, data)
            except RecordError as error:
                self.refuse_message(topic, str(error))
            else:
                callback(packet)

        return self.create_subscription(getattr(msg, kind.__name__), topic, on_bytes, latched(depth), raw=True)

    def subscribe(self, kind: Any, topic: str, callback: Callable[[Any], None], qos: QoSProfile) -> Any:
        """Call `callback` with each standard message on `topic`. A damaged one is refused, and ends nothing."""

        def on_bytes(data: bytes) -> None:
            try:
                message = deserialize_message(data, kind)
            except RuntimeError:  # rclpy's own class for this is private
                self.refuse_message(topic, f"{len(data)} bytes are not a valid {kind.__name__} message")
            else:
                callback(message)

        return self.create_subscription(kind, topic, on_bytes, qos, raw=True)

    def listen_to_health(self, callback: Callable[[Health], None]) -> None:
        """On an external plant, call `callback` with what each agent of this run says of its state topic."""

        def on_health(health: Health) -> None:
            if not self.screen.foreign_reason(health) and health.sender in self.screen.index:
                callback(health)

        if self.formation.external:
            self.listen(Health, "", on_health, depth=2 * self.formation.size)

    def refuse_message(self, topic: str, reason: str) -> None:
        """A message could not be used at all."""
        self.warn(f"refused a message on {topic}: {reason}")

    def warn(self, text: str, kind: str = "") -> None:
        """Log a warning, but one `kind` (by default, one text) at most every five seconds."""
        now = time.monotonic()
        self._warned = {key: when for key, when in self._warned.items() if when > now - 5}
        if (kind or text) not in self._warned and len(self._warned) < 20:
            self._warned[kind or text] = now
            self.get_logger().warning(text)

    def _on_order(self, order: Order) -> None:
        if reason := self.screen.foreign_reason(order):
            self.warn(f"refused Order from {order.sender[:64]!r}: {reason}")
        elif order.mode == "finish":
            self.done = True
        elif order.mode in ("arm", "hold", "disarm") and math.isfinite(order.issued + order.origin):
            self.apply_order(order)
        else:
            self.warn(f"refused Order from {order.sender[:64]!r}: it is malformed")

    def sleep_to_batch_packets(self, coming: int, each: float, due: float) -> None:
        """Sleep while so many packets are `coming` that take `each` so long to make, but not past the `due` time.

        Nodes on a simulated plant share their cores, and waking for each packet costs more than reading it.
        """
        if coming > 1 and not self.formation.external:
            time.sleep(max(min(coming * each / CORES, LONGEST_GATHERING * self.window, due - self.now()), 0.0))

    def apply_order(self, order: Order) -> None:
        """An operator's order has come."""

    def tick(self) -> float:
        """Do what is due. Returns the seconds until more is, if no message comes first."""
        return MAX_WAIT

    def close(self, pump: Callable[[float], None]) -> None:
        """The last act, on every exit that can be caught. `pump(seconds)` handles messages for up to that long."""


class PacketFaultInjector:
    """Passes packets to `deliver` as the scenario's `faults` would have them arrive at a node."""

    def __init__(self, node: FormationNode, name: str, deliver: Callable[[Packet], None]) -> None:
        self._node, self._deliver, self.link = node, deliver, scenario_link(node.formation, name)
        self._late: list[tuple[float, int, Packet]] = []
        self._order = itertools.count()

    def __call__(self, packet: Packet) -> None:
        node = self._node
        if self.link.is_perfect:
            self._deliver(packet)
            return
        for delay in self.link.delays(packet.sender, packet.step):
            if delay:
                due = node.now() + delay * node.window / node.formation.sample_time
                heapq.heappush(self._late, (due, next(self._order), packet))
            else:
                self._deliver(packet)

    def deliver_due(self, now: float) -> float:
        """Deliver the delayed packets that are due. Returns when the next one is."""
        while self._late and self._late[0][0] <= now:
            self._deliver(heapq.heappop(self._late)[2])
        return self._late[0][0] if self._late else math.inf


def load_messages() -> None:
    """Load the message libraries and serialisers that every node needs, which would otherwise happen on first use."""
    codec.prepare()
    for kind in (
        ParameterEvent,
        Odometry,
        msg.Envelope,
        msg.GoalOrbit,
        *(getattr(msg, packet.__name__) for packet in codec.PACKET_TYPES.values()),
    ):
        check_for_type_support(kind)


def run(make: Callable[[], FormationNode]) -> int:
    """Make a node and run it until it is done or signalled. Returns the exit status."""
    signals = catch_signals()
    load_messages()
    try:
        start_ros()
        node = make()
    except (BudgetDmpcError, ParameterException) as error:
        print(f"error: {error}", file=sys.stderr)
        ignore_signals()
        exit_within(TEARDOWN, BAD_INPUT)
        rclpy.try_shutdown()
        return BAD_INPUT
    if os.environ.get("OPENBLAS_NUM_THREADS") != "1":
        threadpool_limits(1)
    reader = SubscriptionReader(node, SERVICE_PERIODS[node.formation.external])
    gc.freeze()  # a full collection of all that was imported would outlast a sample

    def pump(seconds: float) -> None:
        # What has arrived is read before any deadline is looked at, or a busy computer would look like a lossy network.
        node.messages_handled += reader.read(node.topics, seconds, node.max_read_time)

    try:
        while not (node.done or signals):
            pump(min(max(node.tick(), 0.0), MAX_WAIT))
    finally:
        ignore_signals()
        node.close(pump)
        exit_within(TEARDOWN, node.exit_status if sys.exc_info()[0] is None else 1)
        reader.close()
        node.destroy_node()
        rclpy.shutdown()
    return node.exit_status
