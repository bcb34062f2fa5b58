"""One agent's entry on /diagnostics."""

import math
import time
from collections import Counter

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from budget_dmpc_ros.certificate.hold import BETWEEN_REPLANS, NO_LEASE
from budget_dmpc_ros.certificate.packets import Status
from budget_dmpc_ros.nodes.conversions import body_frame
from budget_dmpc_ros.nodes.runtime import FormationNode

PERIOD = 1.0
SLOW = 0.2  # samples of latency, from which it is named as a cause


class Diagnostics:
    """Published once a second, and at once for a new alarm. An uncertified step is shown by the next report."""

    def __init__(self, node: FormationNode, name: str) -> None:
        self._node, self._id = node, body_frame(node.get_namespace(), name)
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._last: Status | None = None
        self._failure, self.last_note, self._sent = "", "", -math.inf
        self._alarms: list[str] = []
        self._raised = 0
        self._counts: Counter[str] = Counter()

    def add_status(self, status: Status) -> None:
        """Take in the report on a sample, and log what went wrong in it."""
        self._last = status
        self._failure = self._failure or "; ".join(status.failures)  # the first names the cause
        self.last_note = "; ".join(status.notes) or self.last_note
        self._counts.update(
            uncertified_steps=int(not status.certified),
            fallbacks=int(status.fallback),
            missed_packets=status.missed_packets,
            refused_packets=status.refused_packets,
            missed_deadlines=int(status.missed_packets > 0),
            late_rounds=int(status.missed_deadline),
        )
        for text in status.notes:
            self._node.warn(text)
        for failure in status.failures[:1]:
            self._node.warn(f"step {status.step} is uncertified: {failure}", kind=failure[:9])
        if status.stuck:
            self._node.warn(f"stuck: {status.stuck}", kind="stuck")

    def warn(self, text: str) -> None:
        """Log a warning, and show it as the last note."""
        self.last_note = text
        self._node.warn(text)

    def clear_status(self) -> None:
        """The flight has been cut, so its last verdict says nothing of the next."""
        self._last = None

    def is_due(self, raised: int) -> bool:
        """Whether it is time for `publish`, when so many alarms have been `raised`."""
        news, self._raised = raised != self._raised, raised
        return news or time.monotonic() >= self._sent + PERIOD

    def _caution(self, last: Status, alarms: list[str]) -> str:
        held = last.held
        if held in (BETWEEN_REPLANS, NO_LEASE) and last.latency > SLOW * self._node.window:
            held += f"; packets take {1e3 * last.latency:.0f} ms"
        return last.stuck or "; ".join(alarms) or held or ("on its fallback" if last.fallback else "")

    def publish(self, mode: str, trouble: str, alarms: list[str]) -> None:
        """`mode` is armed, holding or disarmed; `trouble` keeps the agent from flying. New `alarms` are logged."""
        for alarm in alarms:
            if alarm not in self._alarms and not trouble.endswith(alarm.removeprefix("its measurement ")):
                self._node.get_logger().warning(alarm)
        self._alarms = alarms
        last, flying = self._last, mode in ("armed", "holding")
        certificate = (
            "none" if not (last and flying) else "uncertified" if self._failure or not last.certified else "certified"
        )
        caution = self._caution(last, alarms) if last and flying else ""
        level = DiagnosticStatus.WARN if caution else DiagnosticStatus.OK
        values: dict[str, object] = {"mode": mode, "certificate": certificate}
        if last:
            values |= {"step": last.step, "budget": last.budget, "reserve": last.shift_reserve}
            values |= {"solve_time": last.solve_time, "tracking_error": last.position_error, "arrived": last.arrived}
            absent = (self._node.formation.names[agent] for agent in last.written_off.tolist())
            values |= {"latency": last.latency, "written_off": ", ".join(absent)}
        values |= {**self._counts, "last_note": self.last_note, "alarms": "; ".join(alarms)}
        entry = DiagnosticStatus(
            level=DiagnosticStatus.ERROR if trouble or self._failure else level,
            name=f"budget_dmpc: {self._id}",
            message=trouble or self._failure or caution or (certificate if flying else mode),
            hardware_id=self._id,
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        report = DiagnosticArray(status=[entry])
        report.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(report)
        self._failure, self._sent = "", time.monotonic()
