"""Reads a node's topics from one wait set. An executor would cost more for each message than its handling does."""

import time
from collections.abc import Sequence
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node

MAX_MESSAGES_PER_READ = 200  # messages of one topic that are handled between two ticks


def _executor() -> Any:
    try:
        from rclpy.experimental import EventsExecutor
    except ImportError:  # Humble and early Jazzy
        return SingleThreadedExecutor()
    return EventsExecutor()


class SubscriptionReader:
    """The `node` must hide its subscriptions from executors. One looks after its services, every `service_period`."""

    def __init__(self, node: Node, service_period: float) -> None:
        self._context, self._period, self._executor = node.context, service_period, _executor()
        self._executor.add_node(node)
        self._waits: Any = None
        self._topics, self._served = list[tuple[Any, Any, int]](), 0.0
        self._subscriptions: Sequence[Any] = ()

    def read(self, subscriptions: Sequence[Any], seconds: float, longest: float) -> int:
        """Wait up to `seconds` for a message, then handle and count all that have come, for the `longest` time."""
        if subscriptions != self._subscriptions:
            self._subscriptions = subscriptions
            self._topics = [(each, each.handle, each.handle.pointer) for each in subscriptions]
            self._waits = rclpy_implementation.WaitSet(len(subscriptions), 0, 0, 0, 0, 0, self._context.handle)
        waits, handled = self._waits, 0
        waits.clear_entities()
        for _, handle, _ in self._topics:
            waits.add_subscription(handle)
        waits.wait(int(1e9 * max(min(seconds, self._served + self._period - time.monotonic()), 0.0)))
        if ready := waits.get_ready_entities("subscription"):
            end = time.monotonic() + longest
            for subscription, _, pointer in self._topics:
                if pointer in ready:
                    handled += self._drain(subscription, end)
        if (now := time.monotonic()) >= self._served + self._period:
            self._served = now
            self._executor.spin_once(timeout_sec=0.0)
        return handled

    def _drain(self, subscription: Any, end: float) -> int:
        take, kind, raw = subscription.handle.take_message, subscription.msg_type, subscription.raw
        for handled in range(MAX_MESSAGES_PER_READ):
            if (taken := take(kind, raw)) is None:
                return handled
            subscription.callback(taken[0])
            if time.monotonic() > end:
                return handled + 1
        return MAX_MESSAGES_PER_READ

    def close(self) -> None:
        """Let go of the node."""
        self._waits, self._topics = None, []
        self._executor.shutdown(timeout_sec=1.0)
