"""The recorder node: writes the run folder, shows progress, and ends the run. It is off the control path."""

import math
import os
import time
from collections.abc import Callable
from pathlib import Path

from rclpy.duration import Duration

from budget_dmpc_ros.certificate.packets import SYNC, Packet, Truth
from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.errors import LaunchError, RecordError
from budget_dmpc_ros.nodes.clients import RunKeeper
from budget_dmpc_ros.nodes.runtime import FormationNode, run
from budget_dmpc_ros.nodes.subscription_reader import MAX_MESSAGES_PER_READ
from budget_dmpc_ros.nodes.transport import RECORDER_BACKLOG, DdsTransport
from budget_dmpc_ros.protocol.control_packets import Order
from budget_dmpc_ros.protocol.transport import RECORDER, Envelope
from budget_dmpc_ros.record.assembler import FrameAssembler
from budget_dmpc_ros.record.console import ProgressPrinter
from budget_dmpc_ros.record.folder import SCENARIO, RunWriter, create_folder
from budget_dmpc_ros.scenario.loading import is_same, load_scenario

BATCH_TIME = 0.05  # s for which packets gather, since reading many at once costs less
NICENESS = 10  # in a paced simulation, so that in a rush the agents go first and the record catches up afterwards
CATCH_UP_TIME = 4.0  # s for reading a backlog after a signal, within the time that launchers give a node to stop
QUIET_READS = 5  # successive reads without a backlog after which the recorder has caught up
MIN_ACK_WAIT = 0.5  # s that the other nodes have to acknowledge the order to finish


class RecorderNode(FormationNode):
    """The ROS node that records a run, prints its progress, and orders the other nodes to finish.

    Its exit status is the run's: 0 if the run is certified, else 1.
    """

    def __init__(self) -> None:
        super().__init__(RECORDER)
        formation = self.formation
        self._folder = Path(self.read_text_parameter("out", "."))
        self._claim_folder()
        self._writer = RunWriter(self._folder, formation, self.run_id)
        self._assembler = FrameAssembler(self.screen, formation.vehicles, formation.external)
        self._printer = ProgressPrinter(formation.problem.coupling, formation.timetable)
        self._order_publisher = self.advertise(Order)
        self._keeper = RunKeeper(self)
        self._write_failed = False
        self._over_since = math.inf  # s, when the run's last step was found complete
        self._handled_at_last_tick = 0  # messages
        self._started_at = time.monotonic()

        if self.period and not formation.external:
            os.nice(NICENESS)
        DdsTransport(self, RECORDER).subscribe(RECORDER, self._on_envelope)
        self.listen(Truth, "", self._on_packet, RECORDER_BACKLOG)
        self.listen_to_health(lambda health: self._writer.set_refusal(health.sender, health.refusal))

    def _claim_folder(self) -> None:
        """Make sure that the run folder holds the scenario that is flown. A launcher has usually put it there."""
        scenario = self.formation.scenario
        stored = self._folder / SCENARIO
        if not stored.exists():
            create_folder(self._folder, scenario)
        elif not is_same(load_scenario(stored), scenario):
            raise LaunchError(f"parameter out: {stored} is not the scenario with these parameters; choose a new folder")

    def _on_envelope(self, envelope: Envelope) -> None:
        for packet in envelope.packets:
            self._on_packet(packet)

    def _on_packet(self, packet: Packet) -> None:
        if self._write_failed:
            return
        if reason := self._assembler.add(packet, time.monotonic()):
            self.warn_of_refusal(packet, reason)

    def _write(self, record: StepRecord) -> None:
        try:
            self._writer.add(record)
        except RecordError as error:
            self.get_logger().error(str(error))
            self._write_failed = True
            self.done = not self.formation.external  # a full disk must not end a real flight
        self._printer.progress(record, self._writer.statistics)

    def _is_over(self) -> bool:
        return self._writer.statistics.over and not self._keeper.keeps_open

    def _write_ready_steps(self, stopping: bool) -> None:
        """Write every step that the assembler has ready. When `stopping`, it waits for no more packets."""
        while not (self._write_failed or self._is_over()):
            record = self._assembler.take(time.monotonic(), stopping)
            if not record:
                return
            self._write(record)

    def tick(self) -> float:
        self._write_ready_steps(stopping=False)
        has_backlog = self.messages_handled >= self._handled_at_last_tick + MAX_MESSAGES_PER_READ
        self._keeper.update(has_begun=self._assembler.step > 0, has_backlog=has_backlog)
        if self._is_over() and not self._write_failed and self._assembler.closing_frame():
            # Real vehicles are still flying the last command.
            self._over_since = min(self._over_since, self.now())
            self.done = not self.formation.external or self.now() >= self._over_since + self.formation.sample_time

        if not has_backlog:
            time.sleep(BATCH_TIME)
        self._handled_at_last_tick = self.messages_handled
        return 0.0

    def close(self, read_messages: Callable[[float], None]) -> None:
        formation = self.formation
        ended_by_itself = self.done  # and not by a signal
        if not ended_by_itself:
            self._catch_up(read_messages)
        self._write_ready_steps(stopping=True)

        is_open_ended = formation.external and formation.scenario.steps is None
        finished = self._writer.statistics.over or is_open_ended
        closing_record = None if self._write_failed else self._assembler.closing_frame()
        if closing_record:
            self._write(closing_record)
        try:
            summary = self._writer.close(finished and closing_record is not None)
        except RecordError as error:
            self.get_logger().error(str(error))
            summary = self._writer.summary(finished=False)

        self._printer.summary(summary, self._folder)
        self.exit_status = 0 if summary["certified"] else 1
        if ended_by_itself:
            self._order_finish()

    def _catch_up(self, read_messages: Callable[[float], None]) -> None:
        """Read what is still on its way. Packets that a busy computer has left unread are not missing."""
        deadline = time.monotonic() + CATCH_UP_TIME
        quiet_reads = 0
        while quiet_reads < QUIET_READS and time.monotonic() < deadline:
            handled_before = self.messages_handled
            read_messages(BATCH_TIME)
            has_backlog = self.messages_handled >= handled_before + MAX_MESSAGES_PER_READ
            quiet_reads = 0 if has_backlog else quiet_reads + 1

    def _order_finish(self) -> None:
        """Order the other nodes to end. A short run can be over before DDS has introduced this node to all of them."""
        deadline = self._started_at + self.discovery_time
        while time.monotonic() < deadline and not self._all_hear_orders():
            time.sleep(BATCH_TIME)

        header = self.screen.header("recorder", self._assembler.step)
        self.publish(Order(*header, mode="finish", issued=0.0, origin=0.0))
        ack_wait = max(deadline - time.monotonic(), MIN_ACK_WAIT)
        self._order_publisher.wait_for_all_acked(Duration(seconds=ack_wait))

    def _all_hear_orders(self) -> bool:
        subscribers = self.get_subscriptions_info_by_topic(self._order_publisher.topic_name)
        return {SYNC, *self.formation.names} <= {subscriber.node_name for subscriber in subscribers}


def main() -> int:
    return run(RecorderNode)


if __name__ == "__main__":
    raise SystemExit(main())
