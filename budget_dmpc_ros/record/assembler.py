"""Packets that arrive from many nodes in any order, made into frames in the order of the steps."""

from collections.abc import Sequence

import numpy as np

from budget_dmpc_ros.certificate.packets import (
    Arrival,
    Budget,
    Packet,
    PostSolve,
    Release,
    Shift,
    Status,
    Truth,
    state_rows,
)
from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.certificate.validation import PacketValidator
from budget_dmpc_ros.geometry.state import TRANSLATION
from budget_dmpc_ros.geometry.vectors import Indices
from budget_dmpc_ros.model.vehicle import VehicleModel
from budget_dmpc_ros.protocol.screen import is_status_well_formed, is_truth_well_formed

GRACE_PERIOD = 10.0  # s for which a frame waits for a missing packet, which DDS may still send again
MAX_STEPS_AHEAD = 100_000  # steps beyond which a packet cannot be of this run


class FrameAssembler:
    """A frame is ready when it is whole, or when what it lacks can no longer be expected.

    The states of an `external` plant come with the agents' statuses, and those of a simulated one from its node.
    """

    def __init__(self, screen: PacketValidator, vehicles: Sequence[VehicleModel], external: bool) -> None:
        self._screen, self._vehicles, self._size, self._external = screen, vehicles, len(vehicles), external
        self._frames: dict[int, StepRecord] = {}
        self._flown: dict[int, float] = {}  # when each step was first seen to have begun
        self._heard: dict[type[Packet], Indices] = {
            kind: np.full(self._size, -1) for kind in (Shift, Budget, PostSolve, Status)
        }
        self.step, self._newest = 0, -1
        self._last: StepRecord | None = None

    def add(self, packet: Packet, now: float) -> str:
        """Take in a packet. Returns the reason if it is refused."""
        if reason := self._objection(packet):
            return reason
        if packet.step < self.step:
            return ""
        frame = self._frame(packet.step)
        if isinstance(packet, Truth):
            frame.states, frame.objects = state_rows(packet.states), state_rows(packet.objects)
        else:
            agent = self._screen.index[packet.sender]
            frame.add(agent, packet)
            heard = self._heard[type(packet)]
            heard[agent] = max(heard[agent], packet.step)
            if isinstance(packet, Status) and self._external and packet.state.size:
                frame.states[agent] = packet.state
        if isinstance(packet, Status if self._external else Truth):
            for step in range(self._newest + 1, packet.step + 1):
                self._flown[step] = now
            self._newest = max(self._newest, packet.step)
        return ""

    def _objection(self, packet: Packet) -> str:
        if not 0 <= packet.step < self.step + MAX_STEPS_AHEAD:
            return f"step {packet.step} is impossible"
        if isinstance(packet, Arrival | Release):
            return "it is not meant for the record"
        if isinstance(packet, Truth):
            sound = is_truth_well_formed(packet, self._size, self._screen.objects)
        elif isinstance(packet, Status):
            listed = np.concatenate([packet.neighbours, packet.written_off])
            known = packet.sender in self._screen.index and bool((listed < self._size).all())
            sound = (
                is_status_well_formed(packet, self._screen.objects) and known and bool(np.isfinite(packet.step_time))
            )
        else:
            return self._screen.refusal_reason(packet)
        return self._screen.foreign_reason(packet) or ("" if sound else "it is malformed")

    def _frame(self, step: int) -> StepRecord:
        if step not in self._frames:
            self._frames[step] = StepRecord.unknown(step, self._size, self._screen.objects)
        return self._frames[step]

    def take(self, now: float, stopping: bool = False) -> StepRecord | None:
        """The next frame, if it is ready. When `stopping`, the steps that the stop cut short are left, if sound."""
        if self.step > self._newest or not self._is_ready(self._frame(self.step), now, stopping):
            return None
        del self._flown[self.step]
        frame = self._frames.pop(self.step)
        frame.statuses = dict(sorted(frame.statuses.items()))  # so that the summary does not depend on who was first
        for status in frame.statuses.values() if self._external else ():
            np.copyto(frame.objects, state_rows(status.objects), where=np.isnan(frame.objects))
        self.step, self._last = self.step + 1, frame
        return frame

    def _is_ready(self, frame: StepRecord, now: float, stopping: bool) -> bool:
        if not (missing := frame.incomplete_agents(self._size)):
            return True
        if stopping:
            statuses = (status for waiting in self._frames.values() for status in waiting.statuses.values())
            return self._newest > self.step + 2 or not all(status.certified for status in statuses)
        # Each topic keeps its own order, and one may be discovered long after the others.
        overtaken = all((heard[missing] > self.step + 10).all() for heard in self._heard.values())
        shown_by = self.step if self._external else self.step + 1  # the step whose start shows that this one was flown
        return overtaken or now > self._flown.get(shown_by, np.inf) + GRACE_PERIOD

    def closing_frame(self) -> StepRecord | None:
        """The states after the last frame taken, once known. On an external plant they are the model's prediction."""
        last = self._last
        if last is None or not self._external:
            return self._frame(self.step).without_packets() if self._newest >= self.step else None
        states = np.full(last.states.shape, np.nan)
        for agent, status in last.statuses.items():
            if status.state.size:
                states[agent] = self._vehicles[agent].dynamics.step(status.state, status.command)
        objects = last.objects.copy()
        objects[:, TRANSLATION] = objects[:, TRANSLATION] @ self._vehicles[0].dynamics.matrices[0].T
        return StepRecord(self.step, states, objects=objects)


class LiveFrameAssembler(FrameAssembler):
    """For a viewer: joins a run at any step, needs only plans and statuses, and waits for them for two steps."""

    def add(self, packet: Packet, now: float) -> str:
        if self._newest < 0 and not self._frames and not self._screen.foreign_reason(packet):
            self.step = max(packet.step, 0)
            self._newest = self.step - 1
        return super().add(packet, now)

    def _is_ready(self, frame: StepRecord, now: float, stopping: bool) -> bool:
        return min(len(frame.plans), len(frame.statuses)) == self._size or self._newest >= self.step + 2
