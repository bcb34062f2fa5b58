"""The node of one spacecraft."""

import dataclasses
import functools
import math
import secrets
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from geometry_msgs.msg import WrenchStamped
from rclpy.duration import Duration
from std_srvs.srv import Trigger
from trajectory_msgs.msg import MultiDOFJointTrajectory

from budget_dmpc_ros.certificate.membership.distance import MEMORY
from budget_dmpc_ros.certificate.packets import (
    FIXED,
    NEVER_ISSUED,
    READY_STEP,
    Arrival,
    Budget,
    Order,
    Packet,
    PostSolve,
    Release,
    Shift,
    Status,
    rows,
)
from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.errors import LaunchError
from budget_dmpc_ros.geometry.state import INPUT_SIZE
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.nodes.arming_file import ArmingFile
from budget_dmpc_ros.nodes.attention import Attention
from budget_dmpc_ros.nodes.conversions import body_frame, to_wrench
from budget_dmpc_ros.nodes.diagnostics import Diagnostics
from budget_dmpc_ros.nodes.feed import Feed
from budget_dmpc_ros.nodes.goals import GoalTopic
from budget_dmpc_ros.nodes.mailbox import make_mailbox
from budget_dmpc_ros.nodes.runtime import FaultyInlet, FormationNode, latched, run
from budget_dmpc_ros.nodes.trajectory import to_trajectory
from budget_dmpc_ros.pilot.clocked import MOST_AHEAD, Clocked
from budget_dmpc_ros.pilot.estimation.frames import Frames
from budget_dmpc_ros.pilot.lockstep import Lockstep
from budget_dmpc_ros.pilot.navigator import Reading
from budget_dmpc_ros.pilot.pilot import Pilot
from budget_dmpc_ros.pilot.schedule import Schedule
from budget_dmpc_ros.protocol import codec
from budget_dmpc_ros.protocol.agent import Agent
from budget_dmpc_ros.protocol.arming import Arming
from budget_dmpc_ros.protocol.timing import Pace
from budget_dmpc_ros.scenario.building.pilot import make_navigator, make_pilot, rehearse
from budget_dmpc_ros.scenario.building.start import first_plans
from budget_dmpc_ros.solver.punctual import Punctual

ZEROS = 3  # times that a real vehicle is sent its last, zero wrench, since it may listen best-effort
LINK_AHEAD = 3  # samples before a neighbour is needed at which a link to it is opened, in a large fleet
_MODES = {"arm": "armed", "hold": "holding", "disarm": "disarmed"}


class AgentNode(FormationNode):
    """Carries packets and commands for a `Pilot` and its agent. It is the `Cockpit` of a schedule, which says when."""

    def __init__(self) -> None:
        super().__init__("agent")
        formation = self.formation
        self._name = name = self.text("agent", self.get_name())
        if name not in formation.index:
            raise LaunchError(f"parameter agent: the scenario has no {name!r}; it has {', '.join(formation.names)}")
        self._down = False
        self._round_time = 0.0  # s of work in its last round; the neighbours are taken to have as much
        self.process, self.newcomer = secrets.randbits(64), False
        self._arming_file = ArmingFile(self.run_id, body_frame(self.get_namespace(), name))
        others = [other for other in formation.names if other != name]
        self._arming = Arming(self.process, others, self._arming_file.found, external=formation.external)
        self._reason_to_wait = ""  # the last that was logged
        if formation.external:  # a real vehicle's command cannot wait
            self.longest_read = 0.1 * self.window
        rehearse(formation, formation.index[name])
        self._frames = Frames(formation.scenario.plant.frame_id, formation.names if formation.external else ())
        self.pilot = self._new_pilot(None if formation.external else first_plans(formation))
        self._inlet = FaultyInlet(self, name, self._deliver)
        for kind in (Shift, Budget, PostSolve, Status):
            self.advertise(kind, name)
        self._arrivals = self.advertise(Arrival)
        if formation.external:
            self.advertise(Order, name)
        self._mailbox = make_mailbox(self, name, self._inlet)
        self._attention = Attention(self, name, self._inlet, self._see)
        self._attend()
        self._trajectories = self.create_publisher(MultiDOFJointTrajectory, f"{name}/trajectory", latched(1))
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
        self._body, self._commanded = body_frame(self.get_namespace(), name), math.nan

    @property
    def agent(self) -> Agent:
        """The pilot's."""
        return self.pilot.agent

    @property
    def origin(self) -> float | None:
        """The time of step 0, once the formation has been armed."""
        return self._arming.origin

    def _new_pilot(self, plans: list[Plan] | None) -> Pilot:
        pilot = make_pilot(self.formation, self.formation.index[self._name], self.run_id, plans, self._frames)
        pilot.agent.holding = self._arming.mode == "hold"
        if not self.patience:
            planner = pilot.agent.negotiator.planner
            planner.solver = Punctual(planner.solver, self._time_to_solve)
        return pilot

    def _time_to_solve(self) -> float:
        return self.agent.waits.solve_deadline - self.now() if self.agent.waits else 0.0

    def _new_schedule(self) -> Schedule:
        formation, wall = self.formation, time.monotonic()
        if not formation.external:
            pace = Pace(self.period, self.window, self.patience, self.discovery)
            return Lockstep(self, formation.timetable, wall, pace=pace, streamed=formation.scenario.plant.is_lab)
        navigator = functools.partial(make_navigator, formation, self.agent.index, self.agent.nearest, self._frames)
        return Clocked(self, formation.timetable, wall, navigator)

    def _deliver(self, packet: Packet) -> None:
        # While it is disarmed, or has just been restarted, the agent cannot tell which steps are possible.
        if self.agent.waits or packet.step <= self.agent.step + MEMORY:
            self.agent.receive(packet, self.now())

    @property
    def flying(self) -> bool:
        """Whether the agent is armed or holding."""
        return self._arming.mode != "disarm"

    @flying.setter
    def flying(self, flying: bool) -> None:
        self._set_mode("arm" if flying else "disarm")

    def _set_mode(self, mode: str) -> None:
        if self._schedule.grounded:
            mode = "disarm"
        changed = mode != self._arming.mode
        self._arming.set_mode(mode)
        self.agent.holding = mode == "hold"
        if mode == "arm":
            self.pilot.navigator.arm(self._feed.flight_time())
        self._save_arming()
        if changed:
            self.get_logger().info(_MODES[mode])
        if mode == "disarm":
            self.pilot.navigator.disarm(self._feed.flight_time())
            self._diagnostics.forget()
            self._offer(None, self.agent.step)
            self.stop()

    def _save_arming(self) -> None:
        """Called before a change can show outside, so that no kill can come between the two.

        Refusing its measurements counts as a cut, since a new process would believe a pose that has jumped.
        """
        navigator = self.pilot.navigator
        refusing = self.formation.external and self.flying and navigator.objection(self.now())
        state = self._arming.state(cut=bool(navigator.failure or refusing))
        if complaint := self._arming_file.save(state):
            self.get_logger().error(complaint)

    def start_run(self) -> None:
        """A simulated plant is at step 0, so whatever disarmed an earlier process happened in another run."""
        if mode := self._arming.mode_in_new_run():
            self._set_mode(mode)

    def obey(self, order: Order) -> None:
        for name in order.written_off:
            if name in self.formation.index:
                self.agent.negotiator.muster.dismiss(self.formation.index[name], order.step, now=self.agent.step)
        if self.formation.external and order.issued > NEVER_ISSUED and self.origin not in (None, order.origin):
            self._schedule.ground("two orders give different times for step 0")
            return
        standing = self._arming.order
        self._arming.note_time(self.ros_time())
        if mode := self._arming.receive(order):
            self._set_mode(mode)
        if self._arming.order is not standing:
            self.newcomer |= bool(order.processes.size) and self.process not in order.processes.tolist()
            if self.formation.external:  # so that a node that restarts finds it, even if the sync node did too
                self.send(dataclasses.replace(order, sender=self._name, written_off=[]))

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

    def _see(self, name: str, reading: Reading) -> None:
        """On an external plant, a stamp of zero means the present, and one from the future is not believed."""
        if self.formation.external:
            now, self.pilot.lookout.origin = self.now(), self.origin or 0.0
            if self.origin is None or reading.stamp > now + self.formation.sample_time + MOST_AHEAD:
                return
            reading = reading._replace(stamp=min(reading.stamp or now, now))
            if not self._frames.is_world(reading.frame):
                self._feed.transforms.open()
        self.pilot.lookout.observe(name, reading)

    def is_connected(self) -> bool:
        """Whether DDS has found the sync node and the neighbours. The sync node is not the only publisher of orders."""
        return self.publishers_of(self.orders) > 1 and self._mailbox.is_connected() and self._attention.is_connected()

    def is_recorded(self) -> bool:
        """Whether DDS has found the recorder."""
        return self._mailbox.is_recorded()

    def listeners(self) -> int:
        """How many subscribe to the wrench."""
        return int(self._thruster.get_subscription_count())

    def is_down(self, step: int) -> bool:
        """Whether `faults.crashes` has this node dead in `step`. It loses all that a restart would."""
        down = self._inlet.link.is_down(step)
        if down and not self._down:
            failure = self.pilot.navigator.failure
            self.pilot = self._new_pilot(None)
            self.pilot.navigator.failure = failure
        if down:
            self.agent.step = step
        self._down = down
        return down

    def begin(self, step: int, window: float) -> None:
        """Start the rounds of `step`."""
        self.agent.watched = self._mailbox.post.watched or self._arrivals.get_subscription_count() > 1
        self.send(*self.agent.begin(step, self.now(), window))
        self._attend()

    def _attend(self) -> None:
        self._attention.follow(self.pilot)
        if self._mailbox.links_lazily:
            self._mailbox.link(self.agent.soon_near(LINK_AHEAD))

    def send(self, *packets: Packet) -> None:
        """On their own topics, to the neighbours who need them, and to the recorder."""
        agent, implied = self.agent, False
        for packet in packets:
            if isinstance(packet, Arrival):  # it follows the packet of its round
                packet.implied = implied
                if packet.step == READY_STEP and self._arming.stopped:
                    packet.progress = FIXED
            self.publish(type(packet), data := codec.encode(packet))
            if isinstance(packet, Shift | Budget | PostSolve):
                # Injected faults strike each packet on its own, as in `simulate`, so then none is left unsaid.
                implied = self._mailbox.send(packet, data, agent.listening, agent.calm and self._inlet.link.clean)
            elif isinstance(packet, Status):
                self._mailbox.report(data)

    def _advance(self, now: float) -> list[Packet]:
        """A new plan goes to the vehicle before any neighbour can rely on it."""
        packets = self.agent.advance(now)
        for packet in packets:
            if isinstance(packet, PostSolve) and self._trajectories.get_subscription_count():
                plan = Plan(rows(packet.states), packet.inputs.reshape(-1, INPUT_SIZE))
                self._offer(None if self.pilot.navigator.failure else plan, packet.step)
        return packets

    def _offer(self, plan: Plan | None, step: int) -> None:
        formation, plant = self.formation, self.formation.scenario.plant
        seconds = step * formation.sample_time + (
            (self.origin or 0.0) + plant.command_delay if formation.external else 0
        )
        dynamics, body = formation.vehicles[self.agent.index].dynamics, self._body
        self._trajectories.publish(
            to_trajectory(plan, dynamics, formation.terms.chart, seconds=seconds, world=plant.frame_id, body=body)
        )

    def execute(self, when: float, seconds: float) -> None:
        """End the rounds of the sample that begins at `when`, command its wrench, and report."""
        unsent = self._advance(math.inf)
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
        self._save_arming()
        self._thruster.publish(to_wrench(wrench, seconds, self._body))
        self._commanded = seconds

    def stop(self) -> None:
        """A zero wrench, once the flight has begun. A simulated plant has had its command for this stamp."""
        if self.formation.scenario.plant.on_silence == "follow" and not (self.flying or self._arming.stopped):
            return  # it has been restarted, and the others rely on its vehicle to follow the last trajectory
        if self.formation.external and self.origin is not None:  # the thrust may be from before a restart
            for _ in range(ZEROS):
                self.command(np.zeros(6), self.now())
                time.sleep(0.01)
        elif not math.isnan(self._commanded):
            self.command(np.zeros(6), self._commanded)

    def _take_rounds(self, now: float) -> None:
        began = time.thread_time()
        if packets := self._advance(now):
            self.send(*packets)
            self._round_time = time.thread_time() - began
        self._mailbox.dispatch(self.agent.listening)

    def tick(self) -> float:
        self._save_arming()
        if not self.flying:
            self._arming.note_time(self.ros_time())
        delayed, waits = self._inlet.release(now := self.now()), self.agent.waits
        self._take_rounds(now)
        if not self.formation.external or self._time_to_solve() > 0:  # a real vehicle's command cannot wait
            self.agent.ponder()
        due = self._schedule.tick(self.now(), time.monotonic())
        if self.agent.waits is not waits:  # all that the new sample needs may have come already
            self._take_rounds(self.now())
        due = min(due, delayed, self.agent.deadline())
        self._goals.tick()
        if self._diagnostics.is_due(self.pilot.navigator.alarms.count) and not self._down:
            self._report()
        self.gather(self.agent.outstanding(), self._round_time, due)
        return due - self.now()

    def _report(self) -> None:
        self._save_arming()
        reason = self._arming.reason_to_wait()
        if reason and reason != self._reason_to_wait:
            self._diagnostics.last_note = reason
            self.warn(reason)
        self._reason_to_wait = reason
        navigator, agent = self.pilot.navigator, self.agent
        trouble = self._schedule.grounded or navigator.failure or self._feed.trouble()
        trouble = trouble or self._attention.unseen(self.pilot)
        if trouble:
            self.warn(trouble)
        mode = "disarm" if navigator.failure else self._arming.mode
        alarms = navigator.alarms.active(self._feed.flight_time())
        understudy = agent.reception.understudy
        if agent.waits and understudy.active and agent.step - max(understudy.sync_heard, 0) > 2 * MEMORY:
            releases = self.resolve_topic_name(codec.topic(Release))
            alarms = [*alarms, f"{releases} is silent, so the agents hold the barriers themselves"]
        self._diagnostics.publish(_MODES[mode], trouble, alarms)
        self._feed.tell()

    def close(self, pump: Callable[[float], None]) -> None:
        self.stop()
        self._thruster.wait_for_all_acked(Duration(seconds=0.3))
        if self.done:  # the run is over
            self._arming_file.save(None)


def main() -> int:
    return run(AgentNode)


if __name__ == "__main__":
    raise SystemExit(main())
