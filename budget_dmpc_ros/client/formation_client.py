"""The calls with which a script flies a formation."""

import contextlib
import dataclasses
import numbers
import re
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from rclpy.action import ActionClient
from std_srvs.srv import Trigger

from budget_dmpc_ros.action import FlyFormation, FlyTo
from budget_dmpc_ros.client.connection import Connection
from budget_dmpc_ros.client.flight import Feedback, Flight, Result, deadline_after
from budget_dmpc_ros.client.messages import goal_message
from budget_dmpc_ros.errors import ClientError, ScenarioError
from budget_dmpc_ros.nodes.clients import FLY_FORMATION, fly_to_name

DEFAULT_TIMEOUT = 60.0  # s for the formation to appear, and to answer
FLIGHT_TIMEOUT = 600.0  # s for a flight to end
ARM_RETRY_PERIOD = 0.5  # s

GoalKeys = Mapping[str, Any]  # those of a `goal` in a scenario file, and perhaps `frame_id`
OnFeedback = Callable[[Feedback], None] | None


class FormationClient:
    """A connection to a running formation, with a blocking call for each of its actions and services.

    A simulated run does not end by arrival while a client is open, so close it, or use it in a `with` statement.
    Every timeout is in seconds of wall time. Goals that are malformed raise `ScenarioError`, and a formation that
    cannot be reached raises `ClientError`. What the formation makes of a goal is a `Result`.

    Args:
        namespace: The formation's namespace.
        network: Whether DDS may leave loopback. It should be as the formation was launched.
        timeout: How long each call waits for the formation to appear and to answer.
    """

    def __init__(self, namespace: str = "/", *, network: bool = False, timeout: float = DEFAULT_TIMEOUT) -> None:
        deadline_after(timeout)  # raises unless it is a time
        self._timeout = timeout
        self._connection = Connection(namespace, network)
        self._actions: dict[str, Any] = {}
        self._services: dict[str, Any] = {}
        self._action(FlyFormation, FLY_FORMATION)  # by this the formation knows that a client is there

    def __enter__(self) -> "FormationClient":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Leave the formation. The agents keep the goals that they have."""
        self._connection.close()

    # The actions.

    def fly_to(
        self,
        agent: str,
        goal: GoalKeys | None = None,
        *,
        timeout: float = FLIGHT_TIMEOUT,
        on_feedback: OnFeedback = None,
        **keys: Any,
    ) -> Result:
        """Send one agent to a goal, and return the result. A timeout, or an exception such as Ctrl-C, cancels it.

        The goal's keys may be given as a mapping or as keywords: `fly_to("sc1", position=[1, 0, 0])`.
        """
        deadline_after(timeout)
        return _result_within(self.start_fly_to(agent, goal, on_feedback=on_feedback, **keys), timeout)

    def fly_formation(
        self,
        goals: Mapping[str, GoalKeys] | None = None,
        *,
        slots: Iterable[GoalKeys] | None = None,
        wait: float = 0.0,
        timeout: float = FLIGHT_TIMEOUT,
        on_feedback: OnFeedback = None,
    ) -> Result:
        """Fly one phase, and return the result. A timeout, or an exception such as Ctrl-C, cancels it.

        Args:
            goals: A goal for each of some agents, by name. The others keep theirs.
            slots: Goals of which any agent that is not in `goals` may take any one.
            wait: The seconds of the run for which the phase is held after all have arrived.
            timeout: The seconds that the phase may take.
            on_feedback: Is called with each `Feedback`.
        """
        deadline_after(timeout)
        return _result_within(self.start_fly_formation(goals, slots=slots, wait=wait, on_feedback=on_feedback), timeout)

    def start_fly_to(
        self, agent: str, goal: GoalKeys | None = None, *, on_feedback: OnFeedback = None, **keys: Any
    ) -> Flight:
        """Do as `fly_to` does, but return as soon as the agent has received the goal."""
        name = fly_to_name(_checked_name(agent))
        if goal is not None and keys:
            raise ScenarioError(f"the goal of {agent}: give its keys as a mapping or as keywords, not both")
        message = goal_message(keys if goal is None else goal, agent, f"the goal of {agent}")
        return self._start(FlyTo, name, FlyTo.Goal(goal=message), on_feedback)

    def start_fly_formation(
        self,
        goals: Mapping[str, GoalKeys] | None = None,
        *,
        slots: Iterable[GoalKeys] | None = None,
        wait: float = 0.0,
        on_feedback: OnFeedback = None,
    ) -> Flight:
        """Do as `fly_formation` does, but return as soon as the sync node has received the phase."""
        if not isinstance(goals, Mapping | None):
            raise ScenarioError("goals: give a goal for each agent's name; a list of goals for any agents is `slots`")
        if not isinstance(wait, numbers.Real):
            raise ScenarioError(f"wait: must be a number of seconds, not {wait!r}")

        named_goals = {_checked_name(name): goal for name, goal in (goals or {}).items()}
        listed_slots = [] if slots is None else list(slots)
        message = FlyFormation.Goal(
            agents=list(named_goals),
            goals=[goal_message(goal, name, f"goals.{name}") for name, goal in named_goals.items()],
            slots=[goal_message(slot, "", f"slots.{number}") for number, slot in enumerate(listed_slots)],
            wait=float(wait),
        )
        return self._start(FlyFormation, FLY_FORMATION, message, on_feedback)

    # The services. Each returns the formation's answer, or raises `ClientError` with the reason for a refusal.

    def arm(self, agent: str = "") -> str:
        """Arm the formation, or one agent, or end a hold. It is tried again until the agents are ready."""
        return self._call("arm", agent, is_retried=True)

    def hold(self, agent: str = "") -> str:
        """Have the formation, or one agent, fly its present plan to the end and stay there."""
        return self._call("hold", agent)

    def disarm(self, agent: str = "") -> str:
        """Cut the thrust of the formation, or of one agent."""
        return self._call("disarm", agent)

    def write_off(self, agent: str) -> str:
        """Tell the formation that an agent is dead."""
        return self._call("write_off", _checked_name(agent))

    def _action(self, kind: Any, name: str) -> Any:
        with self._connection.use() as node:
            if name not in self._actions:
                self._actions[name] = ActionClient(node, kind, name)
            return self._actions[name]

    def _start(self, kind: Any, name: str, message: Any, on_feedback: OnFeedback) -> Flight:
        action = self._action(kind, name)
        return Flight(self._connection, action, name, message, on_feedback=on_feedback, timeout=self._timeout)

    def _call(self, service: str, agent: str, *, is_retried: bool = False) -> str:
        name = f"{_checked_name(agent)}/{service}" if agent else service
        with self._connection.use() as node:
            if name not in self._services:
                self._services[name] = node.create_client(Trigger, name)
        client = self._services[name]

        deadline = deadline_after(self._timeout)
        while True:
            answer = self._connection.ask(
                name, client.service_is_ready, lambda: client.call_async(Trigger.Request()), deadline
            )
            if answer.success:
                return str(answer.message)
            if not is_retried or time.monotonic() + 2 * ARM_RETRY_PERIOD > deadline:
                raise ClientError(f"{self._connection.full_name(name)} refuses: {answer.message}")
            time.sleep(ARM_RETRY_PERIOD)


def _checked_name(agent: object) -> str:
    if not (isinstance(agent, str) and re.fullmatch(r"[A-Za-z_]\w*", agent, re.ASCII)):
        raise ClientError(f"{agent!r} is not the name of an agent")
    return agent


def _result_within(flight: Flight, timeout: float) -> Result:
    """Wait for a flight's result. Nothing is left flying once the caller has stopped waiting."""
    try:
        result = flight.wait(timeout)
    except BaseException:
        with contextlib.suppress(ClientError):
            flight.cancel()
        raise
    if result is not None:
        return result

    result = flight.cancel()
    if result.outcome != "cancelled":
        return result
    return dataclasses.replace(result, reason=f"it had not ended after the timeout of {timeout:g} s")
