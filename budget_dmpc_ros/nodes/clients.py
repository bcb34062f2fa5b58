"""Keeps a simulated run open for the programs that fly it through the actions."""

import math
import time

from budget_dmpc_ros.nodes.runtime import FormationNode

FLY_FORMATION = "fly_formation"
CATCH_UP_TIME = 10.0  # s after the last client has left, in which the recorder may read its backlog


def fly_to_name(agent: str) -> str:
    """Return the name of an agent's action, relative to the formation's namespace."""
    return f"{agent}/fly_to"


class ClientWatcher:
    """A view of whether any program has a client of `fly_formation` or of an agent's `fly_to`.

    Every action client subscribes to its action's feedback, and DDS shows those subscriptions to all.

    Attributes:
        is_expected: Whether the parameter `wait_for_client` says that the run is to begin only once a client is there.
    """

    def __init__(self, node: FormationNode) -> None:
        self._node = node
        self.is_expected = node.read_parameter("wait_for_client", False) is True
        actions = [FLY_FORMATION, *map(fly_to_name, node.formation.names)]
        self._topics = [node.resolve_topic_name(f"{action}/_action/feedback") for action in actions]

    def is_attached(self) -> bool:
        """Return whether there is a client now."""
        return any(self._node.count_subscribers(topic) for topic in self._topics)


class RunKeeper:
    """The recorder's rule for going on with a run that would end by arrival, since a client may send another goal.

    Attributes:
        keeps_open: Whether the run must go on, even though all agents are at rest.
    """

    def __init__(self, node: FormationNode) -> None:
        self._clients = ClientWatcher(node)
        self._applies = node.formation.scenario.steps is None and not node.formation.external
        self._discovery_time = node.discovery_time
        self._is_client_due = self._applies and self._clients.is_expected
        self._began_at = math.inf  # s, wall time
        self._last_seen_at = -math.inf  # s, wall time
        self.keeps_open = self._is_client_due

    def update(self, *, has_begun: bool, has_backlog: bool) -> None:
        """Look for clients.

        Args:
            has_begun: Whether the run's first step has been recorded.
            has_backlog: Whether packets are still unread. They may hold the last goals of a client that has left.
        """
        if not self._applies:
            return
        now = time.monotonic()
        if has_begun:
            self._began_at = min(self._began_at, now)

        if self._clients.is_attached():
            self._last_seen_at = now
            self._is_client_due = False
            self.keeps_open = True
        elif self._is_client_due:  # the plant may have found it first
            self._is_client_due = now < self._began_at + self._discovery_time
        elif not has_backlog or now > self._last_seen_at + CATCH_UP_TIME:
            self.keeps_open = False
