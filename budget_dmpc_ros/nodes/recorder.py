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
from budget_dmpc_ros.nodes.runtime import FormationNode, run
from budget_dmpc_ros.nodes.subscription_reader import MAX_MESSAGES_PER_READ
from budget_dmpc_ros.nodes.transport import RECORDER_BACKLOG, DdsTransport
from budget_dmpc_ros.protocol.control_packets import Order
from budget_dmpc_ros.protocol.transport import RECORDER, Envelope
from budget_dmpc_ros.record.assembler import FrameAssembler
from budget_dmpc_ros.record.console import ProgressPrinter
from budget_dmpc_ros.record.folder import SCENARIO, RunWriter, create_folder
from budget_dmpc_ros.scenario.loading import is_same, load_scenario

NAP = 0.05  # s for which packets gather, since reading many at once costs less
NICENESS = 10  # in a paced simulation, so that in a rush the agents go first and the record catches up afterwards
CATCH_UP = 4.0  # s for reading a backlog after a signal, within the time that launchers give a node to stop


class RecorderNode(FormationNode):
    """Its exit status is the run's."""

    def __init__(self) -> None:
        super().__init__(RECORDER)
        formation = self.formation
        self._folder = Path(self.read_text_parameter("out", "."))
        self._claim_folder()
        self._writer = RunWriter(self._folder, formation, self.run_id)
        self._assembler = FrameAssembler(self.screen, formation.vehicles, formation.external)
        self._console = ProgressPrinter(formation.problem.coupling, formation.timetable)
        self._orders, self._failed, self._over_since = self.advertise(Order), False, math.inf
        self._read, self._born = 0, time.monotonic()
        if self.period and not formation.external:
            os.nice(NICENESS)
        DdsTransport(self, RECORDER).subscribe(RECORDER, self._on_envelope)
        self.listen(Truth, "", self._on_packet, RECORDER_BACKLOG)
        self.listen_to_health(lambda health: self._writer.set_refusal(health.sender, health.refusal))

    def _claim_folder(self) -> None:
        """A launcher has put the scenario there. Without one, see to it that the folder says what is flown."""
        scenario, stored = self.formation.scenario, self._folder / SCENARIO
        if not stored.exists():
            create_folder(self._folder, scenario)
        elif not is_same(load_scenario(stored), scenario):
            raise LaunchError(f"parameter out: {stored} is not the scenario with these parameters; choose a new folder")

    def _on_envelope(self, envelope: Envelope) -> None:
        for packet in envelope.packets:
            self._on_packet(packet)

    def _on_packet(self, packet: Packet) -> None:
        if not self._failed and (reason := self._assembler.add(packet, time.monotonic())):
            self.warn(f"refused {type(packet).__name__} from {packet.sender[:64]!r}: {reason}")

    def _write(self, frame: StepRecord) -> None:
        try:
            self._writer.add(frame)
        except RecordError as error:
            self.get_logger().error(str(error))
            self._failed, self.done = True, not self.formation.external  # a full disk must not end a real flight
        self._console.progress(frame, self._writer.statistics)

    def _drain(self, stopping: bool) -> None:
        while not (self._failed or self._writer.statistics.over) and (
            frame := self._assembler.take(time.monotonic(), stopping)
        ):
            self._write(frame)

    def tick(self) -> float:
        self._drain(stopping=False)
        if self._writer.statistics.over and not self._failed and self._assembler.closing_frame():
            # Real vehicles are still flying the last command.
            self._over_since = min(self._over_since, self.now())
            self.done = not self.formation.external or self.now() >= self._over_since + self.formation.sample_time
        if self.messages_handled < self._read + MAX_MESSAGES_PER_READ:
            time.sleep(NAP)
        self._read = self.messages_handled
        return 0.0

    def close(self, pump: Callable[[float], None]) -> None:
        formation, ended = self.formation, self.done
        if not ended:
            self._catch_up(pump)
        self._drain(stopping=True)
        finished = self._writer.statistics.over or (formation.external and formation.scenario.steps is None)
        closing = None if self._failed else self._assembler.closing_frame()
        if closing:
            self._write(closing)
        try:
            summary = self._writer.close(finished and closing is not None)
        except RecordError as error:
            self.get_logger().error(str(error))
            summary = self._writer.summary(finished=False)
        self._console.summary(summary, self._folder)
        self.exit_status = 0 if summary["certified"] else 1
        if ended:
            self._dismiss()

    def _catch_up(self, pump: Callable[[float], None]) -> None:
        """Read what is still on its way. Packets that a busy computer has left unread are not missing."""
        latest, quiet = time.monotonic() + CATCH_UP, 0
        while quiet < 5 and time.monotonic() < latest:
            before = self.messages_handled
            pump(NAP)
            quiet = 0 if self.messages_handled >= before + MAX_MESSAGES_PER_READ else quiet + 1

    def _dismiss(self) -> None:
        """Order the other nodes to end. A short run can be over before DDS has introduced this node to all of them."""
        expected, latest = {SYNC, *self.formation.names}, self._born + self.discovery_time
        while time.monotonic() < latest and not expected <= {
            listener.node_name for listener in self.get_subscriptions_info_by_topic(self._orders.topic_name)
        }:
            time.sleep(NAP)
        header = self.screen.header("recorder", self._assembler.step)
        self.publish(Order(*header, mode="finish", issued=0.0, origin=0.0))
        self._orders.wait_for_all_acked(Duration(seconds=max(latest - time.monotonic(), 0.5)))


def main() -> int:
    return run(RecorderNode)


if __name__ == "__main__":
    raise SystemExit(main())
