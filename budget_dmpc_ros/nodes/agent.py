"""The node of one spacecraft."""

import functools
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from geometry_msgs.msg import WrenchStamped
from rclpy.duration import Duration
from std_srvs.srv import Trigger

from budget_dmpc_ros.certificate.distance import MEMORY
from budget_dmpc_ros.certificate.packets import Arrival, Budget, Order, Packet, PostSolve, Release, Shift, Status
from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.errors import LaunchError
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.nodes.conversions import body_frame, fill_wrench
from budget_dmpc_ros.nodes.diagnostics import Diagnostics
from budget_dmpc_ros.nodes.feed import Feed
from budget_dmpc_ros.nodes.goals import GoalTopic
from budget_dmpc_ros.nodes.runtime import FaultyInlet, FormationNode, latched, run
from budget_dmpc_ros.pilot.assembly import make_navigator, make_pilot, rehearse
from budget_dmpc_ros.pilot.clocked import Clocked
from budget_dmpc_ros.pilot.lockstep import Lockstep
from budget_dmpc_ros.pilot.pilot import Pilot
from budget_dmpc_ros.pilot.schedule import Schedule
from budget_dmpc_ros.pilot.sensing.frames import Frames
from budget_dmpc_ros.protocol.agent import Agent
from budget_dmpc_ros.protocol.timing import Pace
from budget_dmpc_ros.solver.punctual import Punctual
from budget_dmpc_ros.solver.start import first_plans

# An agent subscribes to this many neighbours once and for all: DDS discovery in flight costs more than their packets.
FEW_NEIGHBOURS = 15
LINGER = 30  # samples for which it stays subscribed to a neighbour that has moved away
ZEROS = 3  # times that a real vehicle is sent its last, zero wrench, since it may listen best-effort
SYNC_MISSED = 3  # samples without a word from the sync node after which that is reported
_MODES = {"arm": "armed", "hold": "holding", "disarm": "disarmed"}


class AgentNode(FormationNode):
    """Carries packets and commands for a `Pilot` and its agent. It is the `Cockpit` of a schedule, which says when."""

    def __init__(self) -> None:
        super().__init__("agent")
        formation = self.formation
        self._name = name = self.text("agent", self.get_name())
        if name not in formation.index:
            raise LaunchError(f"parameter agent: the scenario has no {name!r}; it has {', '.join(formation.names)}")
        self._mode, self._ordered, self._down = "disarm" if formation.external else "arm", -math.inf, False
        self.origin: float | None = None
        if formation.external:  # a real vehicle's command cannot wait
            self.longest_read = 0.1 * self.window
        rehearse(formation, formation.index[name])
        self._frames = Frames(formation.scenario.plant.frame_id, formation.names if formation.external else ())
        self.pilot = self._new_pilot(None if formation.external else first_plans(formation))
        self._inlet = FaultyInlet(self, name, self._deliver)
        for kind in (Shift, Budget, PostSolve, Arrival):
            self.advertise(kind, name)
        if formation.external:
            self.advertise(Order, name)
        self._statuses = self.advertise(Status, name)
        self._releases = self.listen(Release, "", self._inlet, depth=16)
        self._neighbours: dict[int, tuple[list[Any], int]] = {}
        self._follow_neighbours()
        for mode in _MODES:
            self.create_service(Trigger, f"{name}/{mode}", functools.partial(self._on_service, mode))
        self._diagnostics = Diagnostics(self, name)
        self._schedule = self._new_schedule()
        self._feed = Feed(self, self, self._schedule)
        self._goals = GoalTopic(self, self, self._feed, self._refuse_goal)
        # A simulated plant starts when this topic appears. On a real one, no old command is ever replayed.
        self._thruster = self.create_publisher(
            WrenchStamped, f"{name}/cmd_wrench", 1 if formation.external else latched(1)
        )
        self._wrench, self._commanded = WrenchStamped(), math.nan
        self._wrench.header.frame_id = body_frame(self.get_namespace(), name)

    @property
    def agent(self) -> Agent:
        """The pilot's."""
        return self.pilot.agent

    def _new_pilot(self, plans: list[Plan] | None) -> Pilot:
        pilot = make_pilot(self.formation, self.formation.index[self._name], self.run_id, plans, self._frames)
        pilot.agent.holding = self._mode == "hold"
        if not self.patience:
            planner = pilot.agent.negotiator.planner
            planner.solver = Punctual(planner.solver, self._time_to_solve)
        return pilot

    def _time_to_solve(self) -> float:
        return self.agent.waits.solve_deadline - self.now() if self.agent.waits else 0.0

    def _new_schedule(self) -> Schedule:
        formation, wall = self.formation, time.monotonic()
        if not formation.external:
            pace, streamed = Pace(self.period, self.window, self.patience), formation.scenario.plant.is_lab
            return Lockstep(self, formation.timetable, wall, pace=pace, streamed=streamed)
        navigator = functools.partial(make_navigator, formation, self.agent.index, self.agent.nearest, self._frames)
        return Clocked(self, formation.timetable, wall, navigator)

    def _deliver(self, packet: Packet) -> None:
        # While it is disarmed, or has just been restarted, the agent cannot tell which steps are possible.
        if self.agent.waits or packet.step <= self.agent.step + MEMORY:
            self.agent.receive(packet)

    @property
    def flying(self) -> bool:
        """Whether the agent is armed or holding."""
        return self._mode != "disarm"

    @flying.setter
    def flying(self, flying: bool) -> None:
        self._set_mode("arm" if flying else "disarm")

    def _set_mode(self, mode: str) -> None:
        if self._schedule.grounded:
            mode = "disarm"
        if mode != self._mode:
            self.get_logger().info(_MODES[mode])
        self._mode, self.agent.holding = mode, mode == "hold"
        if mode == "arm":
            self.pilot.navigator.arm(self._feed.flight_time())
        elif mode == "disarm":
            self.pilot.navigator.disarm(self._feed.flight_time())
            self._diagnostics.forget()
            self.stop()

    def obey(self, order: Order) -> None:
        if order.issued > self._ordered:
            restarted, self._ordered, self.origin = self.origin is None, order.issued, order.origin
            if order.mode != "hold" or self.flying or restarted:  # `hold` never undoes `disarm`
                self._set_mode(order.mode)
            if self.formation.external:  # so that a node that restarts finds it, even if the sync node did too
                self.send(order)

    def _on_service(self, mode: str, _: Any, response: Any) -> Any:
        if mode == "hold" and not self.flying:
            response.message = f"{self._name} is not armed"
        elif mode == "arm" and self._schedule.grounded:
            response.message = self._schedule.grounded
        elif mode == "arm" and self.formation.external and self.origin is None:
            response.message = "arm the whole formation first, with its `arm` service"
        elif mode == "arm" and not self.flying and (refusal := self._feed.refusal()):
            response.message = refusal
        else:
            self._set_mode(mode)
            response.success, response.message = True, _MODES[mode]
        return response

    def _refuse_goal(self, text: str) -> None:
        self.agent.note(text)
        self._diagnostics.last_note = text
        self.warn(text)

    def unreadable(self, topic: str, reason: str) -> None:
        self.agent.refuse(f"a message on {topic}", reason)

    def _follow_neighbours(self) -> None:
        formation, agent = self.formation, self.agent
        linked = formation.terms.coupling.neighbours[agent.index].tolist()
        wanted = linked if len(linked) <= FEW_NEIGHBOURS else agent.listening()
        for sender in wanted:
            if sender in self._neighbours:
                topics = self._neighbours[sender][0]
            else:
                name = formation.names[sender]
                topics = [self.listen(kind, name, self._inlet) for kind in (Shift, Budget, PostSolve)]
            self._neighbours[sender] = topics, agent.step
        for sender in [sender for sender, (_, needed) in self._neighbours.items() if needed < agent.step - LINGER]:
            for subscription in self._neighbours.pop(sender)[0]:
                self.destroy_subscription(subscription)

    def is_connected(self) -> bool:
        """Whether DDS has found the sync node and the neighbours. The sync node is not the only publisher of orders."""
        topics = [self._releases, *(topic for topics, _ in self._neighbours.values() for topic in topics)]
        return self.publishers_of(self.orders) > 1 and all(map(self.publishers_of, topics))

    def is_recorded(self) -> bool:
        """Whether DDS has found the recorder, which subscribes to an agent's status last."""
        return bool(self._statuses.get_subscription_count())

    def listeners(self) -> int:
        """How many subscribe to the wrench."""
        return int(self._thruster.get_subscription_count())

    def is_down(self, step: int) -> bool:
        """Whether `faults.crashes` has this node dead in `step`. It then loses all that it knew."""
        down = self._inlet.link.is_down(step)
        if down and not self._down:
            self.pilot = self._new_pilot(None)
        if down:
            self.agent.step = step
        self._down = down
        return down

    def begin(self, step: int, window: float) -> None:
        """Start the rounds of `step`."""
        self.send(*self.agent.begin(step, self.now(), window))
        self._follow_neighbours()

    def execute(self, when: float, seconds: float) -> None:
        """End the rounds of the sample that begins at `when`, command its wrench, and report."""
        unsent = self.agent.advance(math.inf)
        wrench, status = self.pilot.execute(when, seconds)
        self.command(wrench, seconds)
        self.send(*unsent, status)
        self._diagnostics.note(status)
        for text in status.notes:
            self.warn(text)
        for failure in status.failures[:1]:
            self.warn(f"step {status.step} is uncertified: {failure}", kind=failure[:9])
        if status.stuck:
            self.warn(f"stuck: {status.stuck}", kind="stuck")

    def command(self, wrench: Array, seconds: float) -> None:
        """Send a body wrench."""
        fill_wrench(self._wrench, wrench, seconds)
        self._thruster.publish(self._wrench)
        self._commanded = seconds

    def stop(self) -> None:
        """A zero wrench, once the flight has begun. A simulated plant has had its command for this stamp."""
        if self.formation.external and self.origin is not None:  # the thrust may be from before a restart
            for _ in range(ZEROS):
                self.command(np.zeros(6), self.now())
                time.sleep(0.01)
        elif not math.isnan(self._commanded):
            self.command(np.zeros(6), self._commanded)

    def tick(self) -> float:
        now = self.now()
        delayed = self._inlet.release(now)
        self.send(*self.agent.advance(now))
        due = min(self._schedule.tick(self.now(), time.monotonic()), delayed, self.agent.deadline())
        self._goals.tick()
        if self._diagnostics.is_due(self.pilot.navigator.alarms.count) and not self._down:
            self._report()
        return due - self.now()

    def _report(self) -> None:
        navigator, agent = self.pilot.navigator, self.agent
        trouble = self._schedule.grounded or navigator.failure or self._feed.trouble()
        if not trouble and agent.waits and agent.step - max(agent.negotiator.sync_heard, 0) > SYNC_MISSED:
            trouble = f"{self._releases.topic_name} is silent, so the agent keeps to its committed plan"
        if trouble:
            self.warn(trouble)
        mode = "disarm" if navigator.failure else self._mode
        self._diagnostics.publish(_MODES[mode], trouble, navigator.alarms.active(self._feed.flight_time()))
        self._feed.tell()

    def close(self, pump: Callable[[float], None]) -> None:
        self.stop()
        self._thruster.wait_for_all_acked(Duration(seconds=0.3))


def main() -> int:
    return run(AgentNode)


if __name__ == "__main__":
    raise SystemExit(main())
