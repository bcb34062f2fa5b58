"""The audit's reading of run.mcap, which refuses packets that are malformed, foreign, repeated or out of step."""

import math
from collections.abc import Iterator

import numpy as np

from budget_dmpc_ros.analysis.audit.findings import FindingLog
from budget_dmpc_ros.certificate.packets import EVADING, Budget, Packet, PostSolve, Shift, Status, Truth
from budget_dmpc_ros.protocol.screen import is_status_well_formed, is_truth_well_formed
from budget_dmpc_ros.record.bag import BagReader
from budget_dmpc_ros.record.folder import BAG, SCENARIO, RunFolder
from budget_dmpc_ros.scenario.loading import file_digest

_MAX_NAME_LENGTH = 64  # characters of a refused packet's sender that a finding shows


class ScreenedReader(BagReader):
    """A reader of a recorded run that leaves out every invalid packet, and logs each as a finding of the audit.

    Attributes:
        is_sealed: Whether the record holds the digest of its scenario. Only those of the first release do not.
    """

    def __init__(self, folder: RunFolder, log: FindingLog) -> None:
        formation = folder.formation
        super().__init__(folder.path / BAG, formation.index, len(formation.objects))
        self.is_sealed = False
        self._log = log
        self._formation = formation
        self._scenario_digest = file_digest(folder.path / SCENARIO)
        self._validator = formation.screen(0)  # until the first Truth message gives the run's identity
        coupling = formation.problem.coupling
        self._neighbourhoods = [coupling.closed_neighbourhood(agent) for agent in range(formation.size)]

    def packets(self) -> Iterator[Packet]:
        """Yield every Truth message, each of which opens a step, and the agents' valid packets."""
        step = None
        accepted: set[tuple[type, str]] = set()  # the kind and sender of each packet so far in this step
        for packet in super().packets():
            if isinstance(packet, Truth):
                if step is None:
                    self._identify_run(packet)
                self._check_truth(packet, expected_step=0 if step is None else step + 1)
                step = packet.step
                accepted.clear()
                yield packet
            elif isinstance(packet, Shift | Budget | PostSolve | Status):
                key = (type(packet), packet.sender)
                if packet.step != step:
                    reason = f"it is of step {packet.step}"
                elif key in accepted:
                    reason = "it is the second of its kind"
                else:
                    reason = self._refusal_reason(packet)

                if reason:
                    self._log_refusal(step, packet, reason)
                else:
                    accepted.add(key)
                    yield packet

    def _identify_run(self, first: Truth) -> None:
        """Take the run's identity from its first Truth message, and check that the scenario is the one flown."""
        self._validator = self._formation.screen(first.run_id)
        self.is_sealed = bool(first.seal)
        if self.is_sealed and first.seal != self._scenario_digest:
            self._log.add(None, None, SCENARIO, "it is not the scenario that was flown")

    def _check_truth(self, truth: Truth, expected_step: int) -> None:
        if truth.step != expected_step:
            self._log.add(truth.step, None, "sequence", f"it stands where step {expected_step} belongs")

        validator = self._validator
        reason = validator.foreign_reason(truth)
        if not reason and not is_truth_well_formed(truth, len(validator.index), validator.objects):
            reason = "they are not one row an agent or object"
        if reason:
            self._log.add(truth.step, None, "packet", f"the states are refused: {reason}")

    def _refusal_reason(self, packet: Packet) -> str:
        """Return why an agent's packet is invalid, or "" if it is valid."""
        validator = self._validator
        if not isinstance(packet, Status):
            return validator.refusal_reason(packet)

        if reason := validator.foreign_reason(packet):
            return reason
        if packet.sender not in validator.index:
            return "its sender is unknown"
        if not is_status_well_formed(packet, validator.objects):
            return "its goal, state or command has the wrong size"
        if packet.condition > EVADING:
            return f"there is no condition {packet.condition}"
        if not np.isfinite(np.concatenate([packet.goal, packet.command, [packet.step_time]])).all():
            return "it holds a value that is not finite"

        agent = validator.index[packet.sender]
        neighbourhood = self._neighbourhoods[agent]
        if any(other == agent or other not in neighbourhood for other in packet.neighbours.tolist()):
            return "it lists a neighbour that the graph does not give it"
        if (packet.written_off >= len(validator.index)).any():
            return "it writes off an unknown agent"
        return ""

    def _log_refusal(self, step: int | None, packet: Packet, reason: str) -> None:
        sender = packet.sender[:_MAX_NAME_LENGTH]
        max_budget = self._validator.max_budget
        if isinstance(packet, Budget) and max_budget < packet.budget < math.inf:
            self._log.add(step, sender, "maximum", "ρ exceeds controller.budget.maximum", packet.budget - max_budget)
        else:
            self._log.add(step, sender, "packet", f"its {type(packet).__name__} is refused: {reason}")
