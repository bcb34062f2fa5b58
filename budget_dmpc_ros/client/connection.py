"""A client's own ROS node, which is served only while one of the client's calls waits."""

import contextlib
import os
import secrets
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from budget_dmpc_ros.errors import ClientError
from budget_dmpc_ros.launching.arguments import absolute_namespace
from budget_dmpc_ros.launching.dds import dds_environment
from budget_dmpc_ros.launching.graph import full_name

POLL_PERIOD = 0.02  # s between two looks at a condition
TURN_TIME = 1e-3  # s between two looks, in which another thread can take its turn
RESEND_PERIOD = 5.0  # s without an answer after which a request is sent again


@contextlib.contextmanager
def _environment(variables: Mapping[str, str]) -> Iterator[None]:
    """Replace the process's environment for a while. DDS takes its settings from nowhere else."""

    def become(wanted: Mapping[str, str]) -> None:
        for name in os.environ.keys() - wanted.keys():
            del os.environ[name]
        os.environ.update(wanted)

    previous = dict(os.environ)
    become(variables)
    try:
        yield
    finally:
        become(previous)


class Connection:
    """A ROS node in a context of its own, so that it leaves the program's other use of rclpy, and its signals, alone.

    Args:
        namespace: The formation's namespace.
        network: Whether DDS may leave loopback.
    """

    def __init__(self, namespace: str, network: bool) -> None:
        self._namespace = absolute_namespace(namespace)
        self._lock = threading.RLock()
        self._context = rclpy.Context()
        with _environment(dds_environment(os.environ, network)):
            rclpy.init(args=[], context=self._context, signal_handler_options=SignalHandlerOptions.NO)
            self._node = rclpy.create_node(
                f"formation_client_{secrets.token_hex(4)}",
                namespace=self._namespace,
                context=self._context,
                enable_rosout=False,
                start_parameter_services=False,
            )
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self._node)
        self._is_closed = False

    @contextlib.contextmanager
    def use(self) -> Iterator[Any]:
        """Lend the ROS node to one thread at a time."""
        with self._lock:
            if self._is_closed:
                raise ClientError("the client has been closed")
            yield self._node

    def full_name(self, name: str) -> str:
        """Return the absolute name of one of the formation's services or actions."""
        return full_name(self._namespace, name)

    def wait_until(self, condition: Callable[[], Any], deadline: float) -> bool:
        """Serve the node until a condition holds, or until the wall time `deadline`. Return whether it holds."""
        while True:
            with self.use():
                if condition():
                    return True
                time_left = deadline - time.monotonic()
                self._executor.spin_once(timeout_sec=min(max(time_left, 0.0), POLL_PERIOD))
                if time_left <= 0:
                    return bool(condition())
            time.sleep(TURN_TIME)

    def ask(self, name: str, is_ready: Callable[[], bool], send: Callable[[], Any], deadline: float) -> Any:
        """Send a request once its server is there, and return the answer. Raise `ClientError` at the `deadline`.

        A server that has not yet discovered this node drops its answer, so the request is repeated until one comes.

        Args:
            name: That of the service or action.
            is_ready: Whether the server has been found.
            send: Sends the request, and returns the future of its answer.
            deadline: In s of wall time.
        """
        server = self.full_name(name)
        while True:
            if not self.wait_until(is_ready, deadline):
                raise ClientError(
                    f"nobody serves {server}; check that the formation is running, and that the client has its "
                    "namespace, its ROS_DOMAIN_ID and its choice of `network`"
                )
            with self.use():
                answer = send()
            if self.wait_until(answer.done, min(deadline, time.monotonic() + RESEND_PERIOD)):
                return answer.result()
            if time.monotonic() >= deadline:
                raise ClientError(f"{server} has not answered in time")

    def close(self) -> None:
        """Leave the graph."""
        with self._lock:
            if self._is_closed:
                return
            self._is_closed = True
            self._executor.shutdown()
            for action_client in list(self._node.waitables):  # a node does not destroy these itself
                action_client.destroy()
            self._node.destroy_node()
            self._context.shutdown()
