"""Reads a record's frames, leaving out every packet that is malformed, foreign, repeated or in the wrong step."""

import math
from collections.abc import Iterator

import numpy as np

from budget_dmpc_ros.analysis.audit.findings import Ledger
from budget_dmpc_ros.certificate.packets import Budget, Packet, PostSolve, Shift, Status, Truth, foreignness, objection
from budget_dmpc_ros.geometry.state import INPUT_SIZE, POSE, STATE_SIZE
from budget_dmpc_ros.record.bag import BagReader
from budget_dmpc_ros.record.folder import BAG, RunFolder


class ScreenedReader(BagReader):
    """The frames of a run. Whatever is left out of them is entered in the ledger."""

    def __init__(self, folder: RunFolder, ledger: Ledger) -> None:
        super().__init__(folder.path / BAG, folder.formation)
        self._ledger = ledger
        self._linked = [set(neighbours.tolist()) for neighbours in folder.formation.neighbours]

    def packets(self) -> Iterator[Packet]:
        """The run's identity is that of its first Truth message."""
        formation, ledger, seen = self._formation, self._ledger, set[tuple[type, str]]()
        run_id, step = 0, None
        for packet in super().packets():
            if isinstance(packet, Truth):
                run_id = packet.run_id if step is None else run_id
                due, step = 0 if step is None else step + 1, packet.step
                seen.clear()
                if step != due:
                    ledger.add(step, None, "sequence", f"it stands where step {due} belongs")
                misfit = packet.states.size != formation.size * STATE_SIZE
                if reason := foreignness(formation, run_id, packet) or "they are not one row an agent" * misfit:
                    ledger.add(step, None, "packet", f"the states are refused: {reason}")
                yield packet
            elif isinstance(packet, Shift | Budget | PostSolve | Status):
                key = type(packet), packet.sender
                if packet.step != step:
                    reason = f"it is of step {packet.step}"
                else:
                    reason = "it is the second of its kind" if key in seen else self._objection(run_id, packet)
                if not reason:
                    seen.add(key)
                    yield packet
                elif isinstance(packet, Budget) and formation.max_budget < packet.budget < math.inf:
                    excess = packet.budget - formation.max_budget
                    ledger.add(step, packet.sender[:64], "maximum", "ρ exceeds controller.budget.maximum", excess)
                else:
                    ledger.add(step, packet.sender[:64], "packet", f"its {type(packet).__name__} is refused: {reason}")

    def _objection(self, run_id: int, packet: Packet) -> str:
        formation = self._formation
        if not isinstance(packet, Status):
            return objection(formation, run_id, packet)
        if reason := foreignness(formation, run_id, packet):
            return reason
        if packet.sender not in formation.index:
            return "its sender is unknown"
        if (packet.goal.size, packet.command.size) != (len(POSE), INPUT_SIZE) or packet.state.size not in (
            0,
            STATE_SIZE,
        ):
            return "its goal, state or command has the wrong size"
        if not np.isfinite(np.concatenate([packet.goal, packet.command, [packet.step_time]])).all():
            return "it holds a value that is not finite"
        if not self._linked[formation.index[packet.sender]].issuperset(packet.neighbours.tolist()):
            return "it lists a neighbour that the graph does not give it"
        return ""
