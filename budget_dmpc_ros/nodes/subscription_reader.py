"""Reads a node's topics from one wait set. An executor would cost more for each message than its handling does."""

import time
from collections.abc import Sequence
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node

MAX_MESSAGES_PER_READ = 200  # messages of one topic that are handled between two ticks


def _make_executor() -> Any:
    try:
        from rclpy.experimental import EventsExecutor
    except ImportError:  # Humble and early Jazzy
        return SingleThreadedExecutor()
    return EventsExecutor()


class SubscriptionReader:
    """A light replacement for rclpy's executor, which waits on all of a node's subscriptions and calls their callbacks.

    The node must hide its subscriptions from executors. A real executor still serves the node's services and
    actions, one event at a time.
    """

    def __init__(self, node: Node) -> None:
        self._context = node.context
        self._served_at = 0.0  # s, wall time
        self._executor = _make_executor()
        self._executor.add_node(node)
        self._wait_set: Any = None
        self._subscriptions: Sequence[Any] = ()
        self._entries: list[tuple[Any, Any, int]] = []  # each subscription, its handle, and that handle's pointer

    def read(self, subscriptions: Sequence[Any], timeout: float, max_read_time: float, service_period: float) -> int:
        """Wait for a message, handle all that have come, and return their number.

        Args:
            subscriptions: The subscriptions, in the order in which they are read.
            timeout: The longest wait for the first message, s.
            max_read_time: Seconds of handling after which each remaining topic gives only one message.
            service_period: Seconds between two turns of the executor.
        """
        if subscriptions != self._subscriptions:
            self._subscriptions = subscriptions
            self._entries = [(each, each.handle, each.handle.pointer) for each in subscriptions]
            self._wait_set = rclpy_implementation.WaitSet(len(subscriptions), 0, 0, 0, 0, 0, self._context.handle)

        wait_set = self._wait_set
        wait_set.clear_entities()
        for _, handle, _ in self._entries:
            wait_set.add_subscription(handle)
        services_due = self._served_at + service_period
        wait = max(min(timeout, services_due - time.monotonic()), 0.0)
        wait_set.wait(int(1e9 * wait))

        handled = 0
        if ready := wait_set.get_ready_entities("subscription"):
            deadline = time.monotonic() + max_read_time
            for subscription, _, pointer in self._entries:
                if pointer in ready:
                    handled += self._drain(subscription, deadline)

        now = time.monotonic()
        if now >= services_due:
            self._served_at = now
            self._executor.spin_once(timeout_sec=0.0)
        return handled

    def _drain(self, subscription: Any, deadline: float) -> int:
        """Handle the messages that wait on one subscription, and return their number."""
        take_message = subscription.handle.take_message
        kind = subscription.msg_type
        raw = subscription.raw
        for handled in range(MAX_MESSAGES_PER_READ):
            taken = take_message(kind, raw)
            if taken is None:
                return handled
            subscription.callback(taken[0])
            if time.monotonic() > deadline:
                return handled + 1
        return MAX_MESSAGES_PER_READ

    def close(self) -> None:
        """Release the node and its subscriptions."""
        self._wait_set = None
        self._entries = []
        self._executor.shutdown(timeout_sec=1.0)
