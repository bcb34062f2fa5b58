"""Reads a record's frames, leaving out every packet that is malformed, foreign, repeated or in the wrong step."""

import math
from collections.abc import Iterator

import numpy as np

from budget_dmpc_ros.analysis.audit.findings import FindingLog
from budget_dmpc_ros.certificate.packets import EVADING, Budget, Packet, PostSolve, Shift, Status, Truth
from budget_dmpc_ros.certificate.validation import PacketValidator
from budget_dmpc_ros.protocol.screen import is_status_well_formed, is_truth_well_formed
from budget_dmpc_ros.record.bag import BagReader
from budget_dmpc_ros.record.folder import BAG, SCENARIO, RunFolder
from budget_dmpc_ros.scenario.loading import file_digest


class ScreenedReader(BagReader):
    """The frames of a run. Whatever is left out of them is entered in the ledger.

    A record is `sealed` with its scenario, unless it is of the first release.
    """

    def __init__(self, folder: RunFolder, ledger: FindingLog) -> None:
        super().__init__(folder.path / BAG, folder.formation.index, len(folder.formation.objects))
        self._seal, self.sealed = file_digest(folder.path / SCENARIO), False
        self._ledger, self._screen_of = ledger, folder.formation.screen
        self._linked = list(map(folder.formation.problem.coupling.closed_neighbourhood, range(folder.formation.size)))

    def packets(self) -> Iterator[Packet]:
        """The run's identity is that of its first Truth message."""
        ledger, seen = self._ledger, set[tuple[type, str]]()
        screen, step = self._screen_of(0), None
        for packet in super().packets():
            if isinstance(packet, Truth):
                if step is None:
                    screen, self.sealed = self._screen_of(packet.run_id), bool(packet.seal)
                    if self.sealed and packet.seal != self._seal:
                        ledger.add(None, None, SCENARIO, "it is not the scenario that was flown")
                due, step = (0 if step is None else step + 1), packet.step
                seen.clear()
                if step != due:
                    ledger.add(step, None, "sequence", f"it stands where step {due} belongs")
                if reason := self._truth_objection(screen, packet):
                    ledger.add(step, None, "packet", f"the states are refused: {reason}")
                yield packet
            elif isinstance(packet, Shift | Budget | PostSolve | Status):
                key = type(packet), packet.sender
                if packet.step != step:
                    reason = f"it is of step {packet.step}"
                else:
                    reason = "it is the second of its kind" if key in seen else self._objection(screen, packet)
                if not reason:
                    seen.add(key)
                    yield packet
                elif isinstance(packet, Budget) and screen.max_budget < packet.budget < math.inf:
                    excess = packet.budget - screen.max_budget
                    ledger.add(step, packet.sender[:64], "maximum", "ρ exceeds controller.budget.maximum", excess)
                else:
                    ledger.add(step, packet.sender[:64], "packet", f"its {type(packet).__name__} is refused: {reason}")

    def _truth_objection(self, screen: PacketValidator, packet: Truth) -> str:
        fits = is_truth_well_formed(packet, len(screen.index), screen.objects)
        return screen.foreign_reason(packet) or ("" if fits else "they are not one row an agent or object")

    def _objection(self, screen: PacketValidator, packet: Packet) -> str:
        if not isinstance(packet, Status):
            return screen.refusal_reason(packet)
        if reason := screen.foreign_reason(packet):
            return reason
        if packet.sender not in screen.index:
            return "its sender is unknown"
        if not is_status_well_formed(packet, screen.objects):
            return "its goal, state or command has the wrong size"
        if packet.condition > EVADING:
            return f"there is no condition {packet.condition}"
        if not np.isfinite(np.concatenate([packet.goal, packet.command, [packet.step_time]])).all():
            return "it holds a value that is not finite"
        agent = screen.index[packet.sender]
        if not all(other != agent and other in self._linked[agent] for other in packet.neighbours.tolist()):
            return "it lists a neighbour that the graph does not give it"
        return "" if (packet.written_off < len(screen.index)).all() else "it writes off an unknown agent"
