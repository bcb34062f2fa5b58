"""One agent's entry on /diagnostics."""

import math
import time
from collections import Counter

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from budget_dmpc_ros.certificate.hold import BETWEEN_REPLANS, NO_LEASE
from budget_dmpc_ros.certificate.packets import Status
from budget_dmpc_ros.nodes.conversions import body_frame
from budget_dmpc_ros.nodes.runtime import FormationNode

PERIOD = 1.0  # s between two reports
HIGH_LATENCY = 0.2  # samples; a higher latency is named as the cause of a hold
FAILURE_KIND_LENGTH = 9  # characters; failures that begin alike share one throttled warning


class Diagnostics:
    """The publisher of one agent's health on /diagnostics.

    A report goes out once a second, and at once for a new alarm. An uncertified step is shown by the next report.

    Attributes:
        last_note: The latest warning, which every report repeats.
    """

    def __init__(self, node: FormationNode, name: str) -> None:
        self._node = node
        self._hardware_id = body_frame(node.get_namespace(), name)
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._published_at = -math.inf  # s, wall time
        self._status: Status | None = None  # of the latest sample
        self._unreported_failure = ""  # the first since the last report, which names the cause
        self._alarms: list[str] = []
        self._raised_count = 0
        self._counts: Counter[str] = Counter()
        self.last_note = ""

    def add_status(self, status: Status) -> None:
        """Take in the status of a sample, and log what went wrong in it."""
        self._status = status
        if not self._unreported_failure:
            self._unreported_failure = "; ".join(status.failures)
        self.last_note = "; ".join(status.notes) or self.last_note
        self._counts.update(
            uncertified_steps=int(not status.certified),
            fallbacks=int(status.fallback),
            missed_packets=status.missed_packets,
            refused_packets=status.refused_packets,
            missed_deadlines=int(status.missed_packets > 0),
            late_rounds=int(status.missed_deadline),
        )

        for note in status.notes:
            self._node.warn(note)
        if status.failures:
            failure = status.failures[0]
            self._node.warn(f"step {status.step} is uncertified: {failure}", kind=failure[:FAILURE_KIND_LENGTH])
        if status.stuck:
            self._node.warn(f"stuck: {status.stuck}", kind="stuck")

    def warn(self, text: str) -> None:
        """Log a warning, and show it as the last note."""
        self.last_note = text
        self._node.warn(text)

    def clear_status(self) -> None:
        """Forget the last status when a flight is cut, since that says nothing of the next flight."""
        self._status = None

    def is_due(self, raised_count: int) -> bool:
        """Return whether it is time for a report, given how many alarms have been raised so far."""
        has_new_alarm = raised_count != self._raised_count
        self._raised_count = raised_count
        return has_new_alarm or time.monotonic() >= self._published_at + PERIOD

    def publish(self, mode: str, failure_reason: str, alarms: list[str]) -> None:
        """Publish a report.

        Args:
            mode: "armed", "holding" or "disarmed".
            failure_reason: What keeps the agent from flying, or "".
            alarms: The active alarms. New ones are logged too.
        """
        self._log_new_alarms(alarms, failure_reason)

        flying = mode in ("armed", "holding")
        certificate = "none"
        warning = ""
        if flying and self._status:
            certified = self._status.certified and not self._unreported_failure
            certificate = "certified" if certified else "uncertified"
            warning = self._warning(self._status, alarms)

        if error := failure_reason or self._unreported_failure:
            level = DiagnosticStatus.ERROR
            message = error
        elif warning:
            level = DiagnosticStatus.WARN
            message = warning
        else:
            level = DiagnosticStatus.OK
            message = certificate if flying else mode

        entry = DiagnosticStatus(
            level=level,
            name=f"budget_dmpc: {self._hardware_id}",
            message=message,
            hardware_id=self._hardware_id,
            values=self._values(mode, certificate, alarms),
        )
        report = DiagnosticArray(status=[entry])
        report.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(report)
        self._unreported_failure = ""
        self._published_at = time.monotonic()

    def _log_new_alarms(self, alarms: list[str], failure_reason: str) -> None:
        for alarm in alarms:
            repeats_failure = failure_reason.endswith(alarm.removeprefix("its measurement "))
            if alarm not in self._alarms and not repeats_failure:
                self._node.get_logger().warning(alarm)
        self._alarms = alarms

    def _warning(self, status: Status, alarms: list[str]) -> str:
        """Return the most serious warning about a flying agent, or ""."""
        hold_reason = status.held
        if hold_reason in (BETWEEN_REPLANS, NO_LEASE) and status.latency > HIGH_LATENCY * self._node.window:
            hold_reason += f"; packets take {1e3 * status.latency:.0f} ms"
        fallback = "on its fallback" if status.fallback else ""
        return status.stuck or "; ".join(alarms) or hold_reason or fallback

    def _values(self, mode: str, certificate: str, alarms: list[str]) -> list[KeyValue]:
        """Return the key-value pairs of a report."""
        values: dict[str, object] = {"mode": mode, "certificate": certificate}
        if status := self._status:
            names = self._node.formation.names
            values |= {
                "step": status.step,
                "budget": status.budget,
                "reserve": status.shift_reserve,
                "solve_time": status.solve_time,
                "tracking_error": status.position_error,
                "arrived": status.arrived,
                "latency": status.latency,
                "written_off": ", ".join(names[agent] for agent in status.written_off.tolist()),
            }
        values |= self._counts
        values["last_note"] = self.last_note
        values["alarms"] = "; ".join(alarms)
        return [KeyValue(key=key, value=str(value)) for key, value in values.items()]
