"""The ROS node of one agent, which joins the pilot and the protocol to topics and services."""

import functools
import math
import time
from collections.abc import Callable

from budget_dmpc_ros.certificate.packets import READY_STEP, Arrival, Packet, PostSolve, state_rows
from budget_dmpc_ros.certificate.plan import Plan
from budget_dmpc_ros.errors import LaunchError
from budget_dmpc_ros.geometry.state import INPUT_SIZE
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.nodes.agent_network import AgentNetwork
from budget_dmpc_ros.nodes.arming_control import MODE_NAMES, ArmingControl
from budget_dmpc_ros.nodes.diagnostics import Diagnostics
from budget_dmpc_ros.nodes.fly_to import FlyToAction
from budget_dmpc_ros.nodes.goal_messages import load_trajectory_support
from budget_dmpc_ros.nodes.goals import GoalInputs
from budget_dmpc_ros.nodes.own_state import OwnStateTopic
from budget_dmpc_ros.nodes.runtime import FormationNode, run
from budget_dmpc_ros.nodes.state_watcher import StateWatcher
from budget_dmpc_ros.nodes.transport import DdsTransport
from budget_dmpc_ros.nodes.vehicle_topics import VehicleTopics
from budget_dmpc_ros.pilot.estimation.frames import FrameResolver
from budget_dmpc_ros.pilot.lockstep_scheduler import LockstepScheduler
from budget_dmpc_ros.pilot.pilot import Pilot
from budget_dmpc_ros.pilot.real_time_scheduler import RealTimeScheduler
from budget_dmpc_ros.pilot.scheduler import Scheduler
from budget_dmpc_ros.planning.route_format import FIXED
from budget_dmpc_ros.protocol.agent import Agent
from budget_dmpc_ros.protocol.control_packets import Order
from budget_dmpc_ros.protocol.timing import SampleTiming
from budget_dmpc_ros.scenario.building.pilot import make_navigator, make_pilot, warm_up
from budget_dmpc_ros.scenario.building.start import first_plans
from budget_dmpc_ros.solver.deadline import DeadlineSolver

READ_TIME_FRACTION = 0.1  # of a sample: the longest that reading messages may delay a real vehicle's command


class AgentNode(FormationNode):
    """The ROS node that controls one spacecraft.

    The node makes no control decision. It passes states, goals and packets to its `Pilot`, and publishes what that
    returns. A `Scheduler` decides when to plan and to command, and calls this node through the `AgentIO` interface.
    """

    def __init__(self) -> None:
        super().__init__("agent")
        formation = self.formation
        name = self.read_text_parameter("agent", self.get_name())
        if name not in formation.index:
            raise LaunchError(f"parameter agent: the scenario has no {name!r}; it has {', '.join(formation.names)}")

        self._index = formation.index[name]
        self._is_down = False
        self._round_time = 0.0  # s of work in its last round; the neighbours are taken to have as much
        if formation.external:  # a real vehicle's command cannot wait
            self.max_read_time = READ_TIME_FRACTION * self.window
            load_trajectory_support()

        warm_up(formation, self._index)
        self._frames = FrameResolver(formation.scenario.plant.frame_id, formation.names if formation.external else ())
        self.pilot = self._new_pilot(None if formation.external else first_plans(formation))
        self._scheduler = self._new_scheduler()

        self._network = AgentNetwork(self, self, DdsTransport(self, name))
        self._diagnostics = Diagnostics(self, name)
        self._own_state = OwnStateTopic(self, self, self._scheduler)
        self._watcher = StateWatcher(self, self, self._own_state.transforms)
        self._goals = GoalInputs(self, self, self._own_state, self._diagnostics.warn)
        self._arming_control = ArmingControl(self, self, self._scheduler, self._own_state, self._on_disarm)
        self._fly_to = FlyToAction(self, self, self._goals, self._grounding_reason)
        self._vehicle = VehicleTopics(self, name)  # last, since a simulated plant then starts

    def _new_pilot(self, plans: list[Plan] | None) -> Pilot:
        """Build the pilot. Without first `plans`, the agent starts its chain from a measurement."""
        pilot = make_pilot(self.formation, self._index, self.run_id, plans, self._frames)
        if not self.patience:
            proposer = pilot.agent.negotiator.proposer
            proposer.solver = DeadlineSolver(proposer.solver, self._time_to_solve)
        return pilot

    def _new_scheduler(self) -> Scheduler:
        """Build the scheduler: in real time on an external plant, and in lockstep with a simulated one."""
        formation = self.formation
        wall = time.monotonic()
        if formation.external:
            agent = self.agent
            new_navigator = functools.partial(make_navigator, formation, agent.index, agent.nearest_agent, self._frames)
            return RealTimeScheduler(self, formation.timetable, wall, new_navigator)

        timing = SampleTiming(self.period, self.window, self.patience, self.discovery_time)
        streamed = formation.scenario.plant.is_lab
        return LockstepScheduler(self, formation.timetable, wall, pace=timing, streamed=streamed)

    @property
    def agent(self) -> Agent:
        """The pilot's agent."""
        return self.pilot.agent

    # The `FormationNode` interface, which the main loop calls.

    def tick(self) -> float:
        self._arming_control.save()
        if not self.flying:
            self._arming_control.arming.note_time(self.ros_time())

        now = self.now()
        next_delayed_packet = self._network.fault_injector.deliver_due(now)
        deadlines = self.agent.deadlines
        self._run_rounds(now)
        if not self.formation.external or self._time_to_solve() > 0:  # a real vehicle's command cannot wait
            self.agent.search_routes()

        due = self._scheduler.tick(self.now(), time.monotonic())
        if self.agent.deadlines is not deadlines:  # all that the new sample needs may have come already
            self._run_rounds(self.now())
        due = min(due, next_delayed_packet, self.agent.deadline())

        self._goals.tick()
        self._fly_to.tick()
        if self._diagnostics.is_due(self.pilot.navigator.alarms.raised_count) and not self._is_down:
            self._publish_diagnostics()
        self.sleep_to_batch_packets(self.agent.outstanding_plans(), self._round_time, due)
        return due - self.now()

    def apply_order(self, order: Order) -> None:
        for name in order.written_off:
            if name in self.formation.index:
                self.agent.negotiator.membership.dismiss(self.formation.index[name], order.step, now=self.agent.step)
        self._arming_control.apply_order(order)

    def refuse_message(self, topic: str, reason: str) -> None:
        self.agent.refuse(f"a message on {topic}", reason)

    def close(self, read_messages: Callable[[float], None]) -> None:
        self.stop()
        self._vehicle.wait_until_delivered()
        if self.done:
            self._arming_control.remove_file()
        self._fly_to.close(read_messages)

    # The `AgentIO` interface, which the scheduler calls.

    @property
    def origin(self) -> float | None:
        """The time of step 0, once the formation has been armed."""
        return self._arming_control.arming.origin

    @property
    def process(self) -> int:
        """The number that tells this process from any other of the same agent."""
        return self._arming_control.process

    @property
    def newcomer(self) -> bool:
        """Whether another process was ready at the first arming."""
        return self._arming_control.newcomer

    @property
    def flying(self) -> bool:
        """Whether the agent is armed or holding."""
        return self._arming_control.flying

    @flying.setter
    def flying(self, flying: bool) -> None:
        self._arming_control.set_mode("arm" if flying else "disarm")

    def start_run(self) -> None:
        """Begin a run on a simulated plant that is at step 0. Whatever disarmed an earlier process no longer counts."""
        if mode := self._arming_control.arming.mode_in_new_run():
            self._arming_control.set_mode(mode)

    def is_connected(self) -> bool:
        """Whether DDS has found the sync node, the neighbours and the objects."""
        hears_orders = self.publisher_count(self.order_subscription) > 1  # the sync node is not their only publisher
        return hears_orders and self._network.is_connected() and self._watcher.is_connected()

    def is_recorded(self) -> bool:
        """Whether DDS has found the recorder."""
        return self._network.is_recorded()

    def listeners(self) -> int:
        """Return how many subscribe to the wrench."""
        return self._vehicle.wrench_listeners()

    def is_down(self, step: int) -> bool:
        """Return whether `faults.crashes` has this node dead in `step`. A crash loses all that a restart would."""
        down = self._network.fault_injector.link.is_down(step)
        if down and not self._is_down:
            self._fly_to.abort(f"{self.agent.name} has crashed")
            failure = self.pilot.navigator.failure
            self.pilot = self._new_pilot(None)
            self.pilot.navigator.failure = failure
            self.agent.holding = self._arming_control.arming.mode == "hold"
        if down:
            self.agent.step = step
        self._is_down = down
        return down

    def begin(self, step: int, window: float) -> None:
        """Start the rounds of `step`, which must end within `window` seconds."""
        self.send(*self.agent.begin(step, self.now(), window))
        self._watcher.update_subscriptions()
        self._network.update_connections()

    def send(self, *packets: Packet) -> None:
        """Send packets of the rounds, or a status."""
        for packet in packets:
            if isinstance(packet, Arrival) and packet.step == READY_STEP and self._arming_control.arming.stopped:
                packet.progress = FIXED
            self._network.send(packet)

    def execute(self, when: float, seconds: float) -> None:
        """End a sample's rounds, command its wrench, and send its status.

        Args:
            when: The time at which the sample begins, s.
            seconds: The stamp of the command, s.
        """
        unsent = self._advance(math.inf)
        wrench, status = self.pilot.execute(when, seconds)
        self.command(wrench, seconds)
        self.send(*unsent, status)
        self._diagnostics.add_status(status)
        self._fly_to.held = status.held

    def command(self, wrench: Array, seconds: float) -> None:
        """Send a body wrench, (6,), with the stamp `seconds`."""
        self._arming_control.save()
        self._vehicle.send_wrench(wrench, seconds)
        self._goals.clock.note_command()

    def stop(self) -> None:
        """Cut the thrust."""
        restarted = not (self.flying or self._arming_control.arming.stopped)
        if restarted and self.formation.scenario.plant.on_silence == "follow":
            return  # the others rely on its vehicle to follow the last trajectory
        self._arming_control.save()
        self._vehicle.cut_thrust(flight_has_begun=self.origin is not None)

    def _time_to_solve(self) -> float:
        """Return the seconds until the solver's deadline, or 0 if no sample is under way."""
        deadlines = self.agent.deadlines
        return deadlines.solve_deadline - self.now() if deadlines else 0.0

    def _run_rounds(self, now: float) -> None:
        """Run the rounds that are due, send their packets, and measure the processor time that they took."""
        started = time.thread_time()
        if packets := self._advance(now):
            self.send(*packets)
            self._round_time = time.thread_time() - started
        self._network.flush()

    def _advance(self, now: float) -> list[Packet]:
        """Return the packets of the rounds that are due.

        A new plan goes to the vehicle here, before any neighbour can rely on it.
        """
        packets = self.agent.advance(now)
        for packet in packets:
            if isinstance(packet, PostSolve) and self._vehicle.wants_trajectories():
                plan = Plan(state_rows(packet.states), packet.inputs.reshape(-1, INPUT_SIZE))
                self._vehicle.send_trajectory(None if self.pilot.navigator.failure else plan, packet.step, self.origin)
        return packets

    def _on_disarm(self) -> None:
        self._diagnostics.clear_status()
        self._vehicle.send_trajectory(None, self.agent.step, self.origin)
        self.stop()

    def _grounding_reason(self) -> str:
        """Return why the agent cannot fly to any goal now, or ""."""
        name = self.agent.name
        if self._is_down:
            return f"{name} has crashed"
        if failure := self._scheduler.permanent_disarm_reason or self.pilot.navigator.failure:
            return f"{name} cannot fly: {failure}"
        return "" if self.flying else f"{name} is disarmed; call `arm`"

    def _publish_diagnostics(self) -> None:
        self._arming_control.save()
        if reason := self._arming_control.new_reason_to_wait():
            self._diagnostics.warn(reason)

        navigator = self.pilot.navigator
        failure_reason = (
            self._scheduler.permanent_disarm_reason
            or navigator.failure
            or self._own_state.failure_reason()
            or self._watcher.failure_reason()
        )
        if failure_reason:
            self.warn(failure_reason)

        mode = "disarm" if navigator.failure else self._arming_control.arming.mode
        alarms = [*navigator.alarms.active(self._own_state.flight_time()), *self._network.alarms()]
        self._diagnostics.publish(MODE_NAMES[mode], failure_reason, alarms)
        self._own_state.publish_health()


def main() -> int:
    return run(AgentNode)


if __name__ == "__main__":
    raise SystemExit(main())
