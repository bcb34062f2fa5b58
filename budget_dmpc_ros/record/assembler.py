"""The sorting of packets, which arrive from many nodes in any order, into step records in the order of the steps."""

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

GRACE_PERIOD = 10.0  # s for which a step record waits for a missing packet, which DDS may still send again
MAX_STEPS_AHEAD = 100_000  # a packet that is further ahead than this cannot be of this run

_OVERTAKEN_STEPS = 10  # a missing packet is lost once its sender's later packets are this far ahead
_STEPS_CUT_SHORT = 2  # before the newest step, which a stop may leave incomplete though nothing has failed
_VIEWER_WAIT_STEPS = 2  # for which a viewer waits for a missing packet


class FrameAssembler:
    """A reorder buffer that takes in packets in any order, and gives out the record of each step in turn.

    A step record is ready when it is complete, or when the packets that it lacks can no longer be expected.

    Attributes:
        step: The step of the next step record to be given out.
    """

    def __init__(self, validator: PacketValidator, vehicles: Sequence[VehicleModel], external: bool) -> None:
        """Start at step 0.

        Args:
            validator: Knows which packets are of this run.
            vehicles: The fleet's models.
            external: Whether the plant is external. Its states then come with the agents' statuses, where those of a
                simulated plant come from its own node.
        """
        self.step = 0
        self._validator = validator
        self._vehicles = vehicles
        self._fleet_size = len(vehicles)
        self._is_external = external
        self._pending: dict[int, StepRecord] = {}
        self._last_taken: StepRecord | None = None
        self._newest_step = -1  # that is known to have begun
        self._begin_times: dict[int, float] = {}  # when each step was first seen to have begun
        # For each kind of packet, the latest step of which each agent's has come.
        self._latest_steps: dict[type[Packet], Indices] = {
            kind: np.full(self._fleet_size, -1) for kind in (Shift, Budget, PostSolve, Status)
        }

    def add(self, packet: Packet, now: float) -> str:
        """Take in a packet at the time `now`, in seconds. Return why it is refused, or "" if it is not."""
        if reason := self._refusal_reason(packet):
            return reason
        if packet.step < self.step:
            return ""

        frame = self._frame(packet.step)
        if isinstance(packet, Truth):
            frame.states = state_rows(packet.states)
            frame.objects = state_rows(packet.objects)
        else:
            agent = self._validator.index[packet.sender]
            frame.add(agent, packet)
            latest_steps = self._latest_steps[type(packet)]
            latest_steps[agent] = max(latest_steps[agent], packet.step)
            if isinstance(packet, Status) and self._is_external and packet.state.size:
                frame.states[agent] = packet.state

        kind_with_states = Status if self._is_external else Truth
        if isinstance(packet, kind_with_states):
            for step in range(self._newest_step + 1, packet.step + 1):
                self._begin_times[step] = now
            self._newest_step = max(self._newest_step, packet.step)
        return ""

    def take(self, now: float, stopping: bool = False) -> StepRecord | None:
        """Return the next step record, or None if it is not ready.

        Args:
            now: The time, in seconds.
            stopping: Whether the run is being stopped, so that no more packets will come. The last steps, which the
                stop cut short, are then left out, unless an agent is uncertified in one of them.
        """
        if self.step > self._newest_step or not self._is_ready(self._frame(self.step), now, stopping):
            return None

        del self._begin_times[self.step]
        frame = self._pending.pop(self.step)
        frame.statuses = dict(sorted(frame.statuses.items()))  # so that the summary does not depend on who was first
        if self._is_external:  # each object is where the first agent that observed it says
            for status in frame.statuses.values():
                np.copyto(frame.objects, state_rows(status.objects), where=np.isnan(frame.objects))

        self.step += 1
        self._last_taken = frame
        return frame

    def closing_frame(self) -> StepRecord | None:
        """Return a step record with only the states after the last one taken, or None if those are not yet known.

        On an external plant, the states are the model's prediction.
        """
        if self._is_external and self._last_taken is not None:
            return self._predicted_frame(self._last_taken)
        if self._newest_step < self.step:
            return None
        return self._frame(self.step).without_packets()

    def _refusal_reason(self, packet: Packet) -> str:
        validator = self._validator
        if not 0 <= packet.step < self.step + MAX_STEPS_AHEAD:
            return f"step {packet.step} is impossible"
        if isinstance(packet, Arrival | Release):
            return "it is not meant for the record"

        if isinstance(packet, Truth):
            is_well_formed = is_truth_well_formed(packet, self._fleet_size, validator.objects)
        elif isinstance(packet, Status):
            is_well_formed = self._is_usable(packet)
        else:
            return validator.refusal_reason(packet)

        if reason := validator.foreign_reason(packet):
            return reason
        return "" if is_well_formed else "it is malformed"

    def _is_usable(self, status: Status) -> bool:
        """Return whether a status has the right sizes, names only the fleet's agents, and has a finite step time."""
        listed_agents = np.concatenate([status.neighbours, status.written_off])
        return (
            status.sender in self._validator.index
            and bool((listed_agents < self._fleet_size).all())
            and is_status_well_formed(status, self._validator.objects)
            and bool(np.isfinite(status.step_time))
        )

    def _frame(self, step: int) -> StepRecord:
        """Return the pending record of a step, which is made if need be."""
        if step not in self._pending:
            self._pending[step] = StepRecord.unknown(step, self._fleet_size, self._validator.objects)
        return self._pending[step]

    def _is_ready(self, frame: StepRecord, now: float, stopping: bool) -> bool:
        incomplete_agents = frame.incomplete_agents(self._fleet_size)
        if not incomplete_agents:
            return True
        if stopping:
            return self._newest_step > self.step + _STEPS_CUT_SHORT or self._has_uncertified_status()

        # Each topic keeps its own order, and one may be discovered long after the others.
        overtaking_step = self.step + _OVERTAKEN_STEPS
        if all((latest[incomplete_agents] > overtaking_step).all() for latest in self._latest_steps.values()):
            return True

        # A simulated plant shows that a step was flown by beginning the next.
        witness_step = self.step if self._is_external else self.step + 1
        return now > self._begin_times.get(witness_step, np.inf) + GRACE_PERIOD

    def _has_uncertified_status(self) -> bool:
        """Return whether any status in a pending step record is uncertified."""
        statuses: list[Status] = []
        for frame in self._pending.values():
            statuses += frame.statuses.values()
        return not all(status.certified for status in statuses)

    def _predicted_frame(self, last: StepRecord) -> StepRecord:
        """Return the states that the model predicts from a step record's measurements and commands."""
        states = np.full(last.states.shape, np.nan)
        for agent, status in last.statuses.items():
            if status.state.size:
                states[agent] = self._vehicles[agent].dynamics.step(status.state, status.command)

        transition = self._vehicles[0].dynamics.matrices[0]
        objects = last.objects.copy()
        objects[:, TRANSLATION] = objects[:, TRANSLATION] @ transition.T
        return StepRecord(self.step, states, objects=objects)


class LiveFrameAssembler(FrameAssembler):
    """A reorder buffer of packets for a live viewer, which would rather have a step record soon than complete.

    It joins a run at any step, needs only the plans and the statuses, and waits for them for two steps at most.
    """

    def add(self, packet: Packet, now: float) -> str:
        is_first = self._newest_step < 0 and not self._pending
        if is_first and not self._validator.foreign_reason(packet):
            self.step = max(packet.step, 0)
            self._newest_step = self.step - 1
        return super().add(packet, now)

    def _is_ready(self, frame: StepRecord, now: float, stopping: bool) -> bool:
        can_be_drawn = min(len(frame.plans), len(frame.statuses)) == self._fleet_size
        return can_be_drawn or self._newest_step >= self.step + _VIEWER_WAIT_STEPS
