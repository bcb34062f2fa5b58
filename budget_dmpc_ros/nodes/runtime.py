"""What all nodes share: a base class for parameters and packet topics, and a main loop that ends cleanly."""

import gc
import hashlib
import math
import os
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import rclpy
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.msg import ParameterDescriptor, ParameterEvent
from rclpy.exceptions import ParameterException
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.serialization import deserialize_message
from rclpy.type_support import check_for_type_support
from threadpoolctl import threadpool_limits
from trajectory_msgs.msg import MultiDOFJointTrajectory

from budget_dmpc_ros import action, msg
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

MAX_WAIT = 0.1  # s between two looks at the signals
UNPACED_WINDOW = 0.1  # s that a sample's rounds may take at `speed` 0, before any patience
SIMULATED_SERVICE_PERIOD = 0.2  # s between two looks at the services, on a simulated plant
EXTERNAL_SERVICE_PERIOD = 0.02  # s; the same on an external plant
HURRIED_SERVICE_PERIOD = 0.005  # s; the same while an action's client is being answered, which takes several looks
HURRY_TIME = 0.2  # s for which that lasts
PUBLISHER_DEPTH = 50  # packets that a publisher keeps, for late subscribers and for retransmission
UNSUBSCRIBE_DELAY = 30  # samples for which a node stays subscribed to what it no longer needs
CORES = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
MAX_BATCH_SLEEP = 0.15  # of a window, that a node sleeps at a time while packets come
TEARDOWN_TIMEOUT = 3  # s that a node has to leave DDS, once its own work is done
WARNING_PERIOD = 5  # s before a warning of the same kind is logged again
MAX_WARNINGS = 20  # kinds that are logged within that time
MAX_SENDER_LENGTH = 64  # characters of a refused packet's sender that are logged


def latched(depth: int) -> QoSProfile:
    """Return a reliable, transient-local quality of service, with which nothing sent before discovery is lost."""
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def odometry_qos(plant: schema.PlantSection) -> QoSProfile:
    """Return the quality of service of a simulated plant's states. An agent needs the last, or all of one sample."""
    return latched(MAX_READINGS if plant.sensor_rate else 1)


class FormationNode(Node):
    """The base class of every ROS node of a run, which loads the scenario and carries packets over topics.

    A subclass overrides `tick`, `apply_order` and `close`, and `run` drives it. Packets travel as CDR bytes from the
    record's codec, which skips rclpy's slow conversion.

    Attributes:
        run_id: The identity of the run, a 64-bit hash of the parameter `run_id`.
        formation: The scenario, and all that is derived from it.
        screen: Checks that a packet is well formed and belongs to this run.
        period: Wall seconds between two samples of a simulated plant; 0 if the run is not paced.
        window: Seconds that the three rounds of a sample may take.
        patience: Seconds by which the rounds may overrun the window. It is 0 on an external plant.
        discovery_time: Seconds that DDS is given to connect the nodes.
        done: Whether the node's work is over, which ends the main loop.
        exit_status: What the process returns.
        messages_handled: How many messages the main loop has read.
        max_read_time: Seconds for which a backlog of messages may put off `tick`.
    """

    def __init__(self, name: str) -> None:
        super().__init__(name)
        speed = settings.checked_speed(self.read_parameter("speed", 1.0))
        run_hash = hashlib.sha256(self.read_text_parameter("run_id", "shared").encode()).digest()
        self.run_id = int.from_bytes(run_hash[:8], "big")
        self.formation = Formation(self._load_scenario())
        self.screen = self.formation.screen(self.run_id)

        self.period = self.formation.sample_time / speed if speed else 0.0
        if self.formation.external:
            self.window = self.formation.sample_time
            self.patience = 0.0
        else:
            self.window = self.period or UNPACED_WINDOW
            self.patience = resolved_value(self.formation.scenario.network.patience)
        self.discovery_time = discovery_timeout(self.formation.size)

        self.done = False
        self.exit_status = 0
        self.messages_handled = 0
        self.max_read_time = math.inf
        self._service_period = EXTERNAL_SERVICE_PERIOD if self.formation.external else SIMULATED_SERVICE_PERIOD
        self._hurried_until = -math.inf  # s, wall time
        self._packet_publishers: dict[type[Packet], Any] = {}
        self._warned_at: dict[str, float] = {}
        self.order_subscription = self.listen(Order, "", self._on_order, depth=PUBLISHER_DEPTH)

    @property
    def subscriptions(self) -> Iterator[Any]:
        """Hide the subscriptions from rclpy's executor, since a `SubscriptionReader` reads them."""
        return iter(())

    @property
    def all_subscriptions(self) -> list[Any]:
        """The node's subscriptions, oldest first. So /clock is read before any message that it stamps."""
        return list(super().subscriptions)

    @property
    def service_period(self) -> float:
        """The seconds between two looks at the services and actions."""
        return HURRIED_SERVICE_PERIOD if time.monotonic() < self._hurried_until else self._service_period

    def hurry_services(self) -> None:
        """Look at the services and actions more often for a moment, since requests are about to come."""
        self._hurried_until = time.monotonic() + HURRY_TIME

    def read_parameter(self, name: str, default: Any) -> Any:
        """Declare a read-only parameter, and return its value."""
        return self.declare_parameter(name, default, ParameterDescriptor(read_only=True, dynamic_typing=True)).value

    def read_text_parameter(self, name: str, default: str) -> str:
        """Declare a read-only parameter that holds a name, and return its value as text."""
        return settings.checked_text(name, self.read_parameter(name, default))

    def _load_scenario(self) -> Scenario:
        """Load the scenario, with the keys that this node's parameters set."""
        _, ros_arguments = split_command(sys.argv)
        parameters = RosParameters(ros_arguments).for_node(self.get_fully_qualified_name())
        source = self.read_parameter("scenario", "")
        keys = settings.scenario_keys(parameters)
        for name in keys:  # so that `ros2 param` shows them
            self.read_parameter(name, "")

        if self.read_parameter("resolved", False) is True:  # a launcher has applied the keys already
            return settings.load(source, {})
        for warning in settings.check_names(parameters):
            self.get_logger().warning(warning)
        return settings.load(source, keys)

    def publisher_count(self, subscription: Any) -> int:
        """Return how many publish on a subscription's topic. Humble's subscriptions cannot say so themselves."""
        return int(self.count_publishers(subscription.topic_name))

    def now(self) -> float:
        """Return the seconds on the clock of the deadlines: ROS time on an external plant, else wall time."""
        return self.ros_time() if self.formation.external else time.monotonic()

    def ros_time(self) -> float:
        """Return the seconds on the ROS clock."""
        return float(self.get_clock().now().nanoseconds * 1e-9)

    def advertise(self, kind: type[Packet], sender: str = "") -> Any:
        """Open the topic on which this node sends packets of `kind`."""
        depth = 1 if kind in (Order, Health) else PUBLISHER_DEPTH  # a node that restarts must not relive an old `arm`
        publisher = self.create_publisher(getattr(msg, kind.__name__), codec.topic(kind, sender), latched(depth))
        self._packet_publishers[kind] = publisher
        return publisher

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

    def subscribe(
        self,
        kind: Any,
        topic: str,
        callback: Callable[[Any], None],
        qos: QoSProfile,
        admits_size: Callable[[int], bool] | None = None,
    ) -> Any:
        """Call `callback` with each standard message on `topic`. A damaged one is refused, and ends nothing.

        If `admits_size` is given, it is asked with each message's size in bytes whether to read that message.
        """

        def on_bytes(data: bytes) -> None:
            if admits_size and not admits_size(len(data)):
                return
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
        """Report a message that could not be used at all."""
        self.warn(f"refused a message on {topic}: {reason}")

    def warn_of_refusal(self, packet: Packet, reason: str) -> None:
        """Log that a packet was refused, and why."""
        self.warn(f"refused {type(packet).__name__} from {packet.sender[:MAX_SENDER_LENGTH]!r}: {reason}")

    def warn(self, text: str, kind: str = "") -> None:
        """Log a warning, unless one of the same `kind` was logged recently. By default, each text is its own kind."""
        kind = kind or text
        now = time.monotonic()
        self._warned_at = {key: when for key, when in self._warned_at.items() if when > now - WARNING_PERIOD}
        if kind not in self._warned_at and len(self._warned_at) < MAX_WARNINGS:
            self._warned_at[kind] = now
            self.get_logger().warning(text)

    def _on_order(self, order: Order) -> None:
        if reason := self.screen.foreign_reason(order):
            self.warn_of_refusal(order, reason)
        elif order.mode == "finish":
            self.done = True
        elif order.mode in ("arm", "hold", "disarm") and math.isfinite(order.issued + order.origin):
            self.apply_order(order)
        else:
            self.warn_of_refusal(order, "it is malformed")

    def sleep_to_batch_packets(self, awaited: int, time_per_packet: float, due: float) -> None:
        """On a simulated plant, sleep while the awaited packets are being made, so as to read them together.

        The nodes share their cores there, and waking for each packet costs more than reading it.

        Args:
            awaited: How many packets are still to come.
            time_per_packet: The processor time that a sender needs for one, s.
            due: The time by which this node must wake, on the clock of `now`.
        """
        if awaited > 1 and not self.formation.external:
            expected_wait = awaited * time_per_packet / CORES
            duration = min(expected_wait, MAX_BATCH_SLEEP * self.window, due - self.now())
            time.sleep(max(duration, 0.0))

    def apply_order(self, order: Order) -> None:
        """Act on an operator's order to arm, hold or disarm. By default, do nothing."""

    def tick(self) -> float:
        """Do what is due, and return the seconds until more is, if no message comes first."""
        return MAX_WAIT

    def close(self, read_messages: Callable[[float], None]) -> None:
        """Finish the node's work. This is called on every exit that can be caught.

        Args:
            read_messages: Handles incoming messages, waiting for them for up to the given seconds.
        """


def load_messages() -> None:
    """Load the message libraries and serialisers that every node needs, which would otherwise happen on first use."""
    codec.prepare()
    packet_messages = [getattr(msg, packet.__name__) for packet in codec.PACKET_TYPES.values()]
    goal_inputs = [PoseStamped, MultiDOFJointTrajectory, msg.GoalOrbit, action.FlyTo, action.FlyFormation]
    for kind in (ParameterEvent, Odometry, msg.Envelope, *goal_inputs, *packet_messages):
        check_for_type_support(kind)


def run(make_node: Callable[[], FormationNode]) -> int:
    """Make a node, run it until it is done or a signal comes, and return its exit status."""
    signals = catch_signals()
    load_messages()
    try:
        start_ros()
        node = make_node()
    except (BudgetDmpcError, ParameterException) as error:
        print(f"error: {error}", file=sys.stderr)
        ignore_signals()
        exit_within(TEARDOWN_TIMEOUT, BAD_INPUT)
        rclpy.try_shutdown()
        return BAD_INPUT

    if os.environ.get("OPENBLAS_NUM_THREADS") != "1":
        threadpool_limits(1)
    reader = SubscriptionReader(node)
    gc.freeze()  # a full collection of all that was imported would outlast a sample

    def read_messages(seconds: float) -> None:
        # What has arrived is read before any deadline is looked at, or a busy computer would look like a lossy network.
        node.messages_handled += reader.read(node.all_subscriptions, seconds, node.max_read_time, node.service_period)

    try:
        while not (node.done or signals):
            idle_time = max(node.tick(), 0.0)
            read_messages(min(idle_time, MAX_WAIT))
    finally:
        ignore_signals()
        node.close(read_messages)
        exit_within(TEARDOWN_TIMEOUT, node.exit_status if sys.exc_info()[0] is None else 1)
        reader.close()
        node.destroy_node()
        rclpy.shutdown()
    return node.exit_status
