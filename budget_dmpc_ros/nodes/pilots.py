"""When an agent begins a sample and when it commands: in step with a simulated plant, or by the ROS clock."""

import math
import time
from abc import ABC, abstractmethod
from typing import Any, Protocol

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile, ReliabilityPolicy

from budget_dmpc_ros.certificate.packets import READY_STEP, Arrival
from budget_dmpc_ros.geometry.state import at_rest
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.nodes.conversions import from_odometry, to_pose, to_seconds
from budget_dmpc_ros.nodes.runtime import DISCOVERY, FIRST_WINDOW, FormationNode, latched
from budget_dmpc_ros.planning.estimator import Estimator
from budget_dmpc_ros.protocol.agent import Agent
from budget_dmpc_ros.protocol.sample import DONE
from budget_dmpc_ros.scenario.defaults import given

READY_PERIOD = 0.25
SILENCE = 3.0  # s after which a topic that has never spoken is named


class Cockpit(Protocol):
    """What a pilot needs of its node."""

    agent: Agent
    flying: bool
    origin: float | None

    def begin(self, step: int, window: float) -> None: ...
    def execute(self, state: Array | None, seconds: float) -> Array: ...
    def command(self, wrench: Array, seconds: float) -> None: ...
    def stop(self) -> None: ...
    def listeners(self) -> int: ...
    def is_connected(self) -> bool: ...
    def is_recorded(self) -> bool: ...
    def is_down(self, step: int) -> bool: ...


class Pilot(ABC):
    """Reads the vehicle's state and keeps the agent in time with it."""

    def __init__(self, node: FormationNode, cockpit: Cockpit, subscription: Any) -> None:
        self._node, self._cockpit, self._subscription = node, cockpit, subscription
        self._formation, self._heard = node.formation, time.monotonic()
        self._steps = node.formation.scenario.steps or math.inf
        self.grounded = ""  # why the agent can never fly again

    @abstractmethod
    def tick(self, now: float) -> float:
        """Begin or command if it is time. Returns the time at which it will be, if known."""

    def trouble(self) -> str:
        """Names the state's topic if it is silent."""
        silence = time.monotonic() - self._heard
        if silence < SILENCE + 2 * (self._node.period + self._node.patience):
            return ""
        return self._silent()

    def _silent(self) -> str:
        return f"{self._subscription.topic_name} is silent ({self._node.publishers_of(self._subscription)} publishers)"


class LockstepPilot(Pilot):
    """A simulated plant stamps each state with its step, and the command echoes the stamp."""

    def __init__(self, node: FormationNode, cockpit: Cockpit) -> None:
        super().__init__(
            node,
            cockpit,
            node.create_subscription(Odometry, f"{cockpit.agent.name}/odom", self._on_odometry, latched(1)),
        )
        self._waiting: tuple[int, Array] | None = None
        self._latest = -1

    def _on_odometry(self, message: Any) -> None:
        node, sample = self._node, self._cockpit.agent.sample
        step, state = round(to_seconds(message.header.stamp) / self._formation.sample_time), from_odometry(message)
        if not np.isfinite(state).all():
            node.unreadable(self._subscription.topic_name, "it holds a value that is not finite")
        elif self._latest < step < self._steps:
            self._waiting, self._latest, self._heard = (step, state), step, time.monotonic()
            if sample and sample.barrier != DONE and node.period and step:
                sample.missed_deadline = True

    def tick(self, now: float) -> float:
        cockpit, node = self._cockpit, self._node
        if self._waiting is None:
            return math.inf
        step, state = self._waiting
        if cockpit.is_down(step) or not cockpit.flying:
            self._waiting = None
            return math.inf
        agent, seconds = cockpit.agent, step * self._formation.sample_time
        if agent.sample is None and step == 0 and agent.has_plan:
            if not (cockpit.is_connected() and cockpit.is_recorded()) and now < self._heard + DISCOVERY:
                return now + 0.01
            cockpit.begin(0, node.window + (FIRST_WINDOW if node.patience else 1.0))
        if agent.sample is None or agent.sample.step < step:
            cockpit.command(agent.rejoin(step, state), seconds)
        elif agent.sample.barrier == DONE:
            cockpit.execute(state, seconds)
        else:
            return math.inf
        self._waiting = None
        if step + 1 < self._steps and not cockpit.is_down(step + 1):
            cockpit.begin(step + 1, node.window + (0.0 if agent.cut_off else node.patience))
        return now


class ClockPilot(Pilot):
    """On an external plant, step k is commanded at `origin` + k h on the ROS clock, from the state predicted then."""

    def __init__(self, node: FormationNode, cockpit: Cockpit) -> None:
        self._settings = settings = node.formation.scenario.plant
        kind = Odometry if settings.source == "odom" else PoseStamped
        anyone = QoSProfile(depth=5, reliability=ReliabilityPolicy.BEST_EFFORT)  # matches reliable publishers too
        super().__init__(
            node,
            cockpit,
            node.create_subscription(kind, f"{cockpit.agent.name}/{settings.source}", self._on_state, anyone),
        )
        self._estimator = Estimator(node.formation, cockpit.agent.index)
        self._complaint, self._announced, self._clock = "", -math.inf, -math.inf
        self._received = -math.inf  # when the last state came, on the ROS clock
        self._ticked, self._flown = time.monotonic(), -1
        self._stopped_for = -1  # how many listened to the last zero wrench; -1 if it is not the last command
        # This also keeps rclpy's first log line, for which it scans every module, from stalling a flight.
        node.get_logger().info(f"reading its state from {self._subscription.topic_name}")

    def _on_state(self, message: Any) -> None:
        node, settings, odometry = self._node, self._settings, self._settings.source == "odom"
        self._heard, now = time.monotonic(), node.now()
        self._received = now
        state = from_odometry(message, settings.twist_frame == "body") if odometry else at_rest(to_pose(message.pose))
        age = now - (to_seconds(message.header.stamp) or now)
        if not -self._formation.sample_time - 0.1 < age < given(settings.stale_after):
            side = "behind" if age > 0 else "ahead of"
            self._complaint = f"is stamped {abs(age):.3g} s {side} this node's clock; check the clocks and use_sim_time"
        elif self._estimator.observe(now - max(age, 0.0) - settings.latency, state, odometry):
            self._complaint = ""
        else:
            self._complaint = "holds NaN, a quaternion that is not of length 1, or a stamp that does not advance"

    def _state(self, now: float, when: float) -> Array | None:
        return self._estimator.estimate(when) if self._estimator.age(now) <= given(self._settings.stale_after) else None

    def trouble(self) -> str:
        stale_after = given(self._settings.stale_after)
        if self.grounded:
            return self.grounded
        if time.monotonic() - self._ticked > SILENCE:
            return f"the ROS clock stands still ({self._node.count_publishers('/clock')} publishers of /clock)"
        if math.isinf(self._estimator.age(0.0)):  # the clock may be what is wrong, and discovery takes wall time
            silence = time.monotonic() - self._heard - SILENCE
        else:  # a simulator that runs slowly is not silent
            silence = self._node.now() - self._received
        if silence > stale_after:
            return self._silent()
        stale = self._complaint and self._estimator.age(self._node.now()) > stale_after
        return f"{self._subscription.topic_name} {self._complaint}" if stale else ""

    def _announce(self, now: float) -> None:
        """Tell the sync node that the agent could be armed."""
        if time.monotonic() > self._announced + READY_PERIOD:
            self._announced = time.monotonic()
            # A simulated clock reads zero until its first message.
            if now and self._state(now, now) is not None and self._cockpit.is_connected():
                header = self._node.run_id, self._formation.digest, self._cockpit.agent.name, READY_STEP
                self._node.send(Arrival(*header, 0, np.empty(0), np.empty(0), now))

    def _ground(self, reason: str) -> None:
        if not self.grounded:
            self.grounded, self._cockpit.flying = f"{reason}; start the run again", False

    def _rest(self, now: float) -> None:
        """Cut the thrust, and again for a vehicle that DDS finds only later."""
        if (listeners := self._cockpit.listeners()) != self._stopped_for:
            self._stopped_for = listeners
            self._cockpit.stop()
            self._estimator.commanded(now, np.zeros(6))

    def tick(self, now: float) -> float:
        cockpit, step_time = self._cockpit, self._formation.sample_time
        agent, origin = cockpit.agent, cockpit.origin
        if now < self._clock - max(step_time, 1.0):
            self._estimator = Estimator(self._formation, agent.index)
            if origin is not None:  # steps would be flown twice, and the record keeps only the first
                self._ground("the clock jumped back")
        if now != self._clock:
            self._clock, self._ticked = now, time.monotonic()
        if origin is None:
            self._announce(now)
            return math.inf
        step = math.floor((now - origin) / step_time)  # the one that is being flown
        if step >= self._steps > self._flown + 1:
            self._ground(f"the time of the run's {self._steps} steps is over")
        if not cockpit.flying or step >= self._steps or cockpit.is_down(max(step, 0)):
            self._rest(now)
            agent.sample = None
            return math.inf
        if agent.sample and step >= agent.sample.step:
            if step > agent.sample.step:  # whole samples were slept through
                cockpit.begin(step, 0.0)
            self._estimator.commanded(now, cockpit.execute(self._state(now, origin + step * step_time), now))
            self._flown, self._stopped_for = step, -1
            if step + 1 < self._steps:
                cockpit.begin(step + 1, origin + (step + 1) * step_time - self._node.now())
        elif not agent.sample and (first := max(step + 1, 0)) < self._steps:
            due = origin + first * step_time
            if (state := self._state(now, due)) is None:
                self._rest(now)
            elif due - now > 0.5 * step_time:
                agent.join(first, state)
                cockpit.begin(first, due - now)
        return origin + max(step + 1, 0) * step_time
