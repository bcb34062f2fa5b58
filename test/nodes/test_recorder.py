"""How the recorder joins packets into the records of steps."""

import dataclasses

import numpy as np
import pytest
from flights import formation_of

from budget_dmpc_ros import load_scenario
from budget_dmpc_ros.certificate.packets import Arrival, Shift, Truth
from budget_dmpc_ros.record.assembler import FrameAssembler
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.simulation.fleet import RUN_ID, Fleet


def test_the_record_refuses_an_arrival():
    formation = formation_of("gather3")
    screen = formation.screen(RUN_ID)
    arrival = Arrival(*screen.header("sc1", 0), 1, np.empty(0), np.empty(0))
    assert (
        FrameAssembler(screen, formation.vehicles, external=False).add(arrival, 0.0) == "it is not meant for the record"
    )


@pytest.mark.parametrize("certified", [True, False])
def test_a_step_that_a_stop_cut_short_is_dropped_only_if_nobody_failed_it(certified):
    fleet = Fleet(formation := Formation(load_scenario("gather3")))
    frame = fleet.sample()
    assembler = FrameAssembler(formation.screen(RUN_ID), formation.vehicles, external=False)
    assembler.add(Truth(RUN_ID, formation.digest, "plant", 0, frame.states.ravel()), 0.0)
    assembler.add(dataclasses.replace(frame.statuses[0], certified=certified), 0.0)
    assert assembler.take(0.0) is None
    assert (assembler.take(0.0, stopping=True) is None) == certified


@pytest.mark.parametrize("first", [0, 1], ids=["late", "lost"])
def test_a_frame_waits_for_a_topic_until_that_topic_has_passed_it(first):
    fleet = Fleet(formation := Formation(load_scenario("gather3")))
    assembler = FrameAssembler(formation.screen(RUN_ID), formation.vehicles, external=False)
    shifts = []
    for frame in (fleet.sample() for _ in range(12)):
        for packet in (Truth(RUN_ID, formation.digest, "plant", frame.step, frame.states.ravel()), *frame.packets()):
            if isinstance(packet, Shift) and packet.sender == formation.names[0]:
                shifts.append(packet)
            else:
                assembler.add(packet, 0.0)
    assert assembler.take(0.0) is None
    for shift in shifts[first:]:
        assembler.add(shift, 0.0)
    assert assembler.take(0.0).incomplete_agents(formation.size) == [0] * first
