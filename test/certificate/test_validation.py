import dataclasses

import numpy as np
import pytest
from flights import HEAD_ON, formation_of

from budget_dmpc_ros.certificate.packets import Arrival, Budget, PostSolve, Release, Shift, Truth
from budget_dmpc_ros.scenario.building.start import first_plans

FORMATION = formation_of(HEAD_ON, "steps=50")
VALIDATOR = FORMATION.screen(7)
PLAN = first_plans(FORMATION)[1]
HEADER = 7, FORMATION.digest, "sc2", 3
CLAIM = np.r_[0.0, 1, 2, 1, 14, 0, np.eye(13)[9]]  # sc2 has had a fixed pose since step 2
SHIFT = Shift(*HEADER, 0, PLAN.states.ravel())
BUDGET = Budget(*HEADER, 0.01)
POST = PostSolve(*HEADER, 0.0, PLAN.states.ravel(), PLAN.inputs.ravel())
ARRIVAL = Arrival(*HEADER, 0, np.ones(7), CLAIM)
RELEASE = Release(
    7,
    FORMATION.digest,
    "sync",
    3,
    0,
    np.zeros(2, np.uint8),
    np.ones(8, np.float32),
    np.ones(6, np.int8),
    CLAIM,
)
PARTIAL_TABLE = dataclasses.replace(RELEASE, members=np.arange(2, dtype=np.uint16), empty_sphere=np.ones(4))


def spoilt(array, index, value):
    array = array.copy()
    array[index] = value
    return array


@pytest.mark.parametrize(
    ("packet", "change", "reason"),
    [
        (SHIFT, {"run_id": 8}, "another run"),
        (
            SHIFT,
            {"digest": formation_of(HEAD_ON, "steps=50", "coupling.min_distance=0.69").digest},
            "different settings",
        ),
        (SHIFT, {"sender": "sc9"}, "unknown"),
        (SHIFT, {"step": -1}, "impossible"),
        (SHIFT, {"step": 50}, "impossible"),
        (SHIFT, {"anchor": 4}, "cannot have begun"),
        (SHIFT, {"states": SHIFT.states[:-13]}, "numbers where"),
        (SHIFT, {"states": spoilt(SHIFT.states, 20, np.nan)}, "not finite"),
        (SHIFT, {"states": spoilt(SHIFT.states, 13, 1e200)}, "not finite"),
        (SHIFT, {"states": spoilt(SHIFT.states, 22, 1.00001)}, "not on SO"),
        (BUDGET, {"budget": np.nan}, "impossible"),
        (BUDGET, {"budget": -0.01}, "impossible"),
        (BUDGET, {"budget": 5.0}, "impossible"),
        (POST, {"measured_update": np.inf}, "not finite"),
        (POST, {"inputs": np.empty(0)}, "numbers where"),
        (POST, {"states": spoilt(SHIFT.states, 9, 0.0)}, "not on SO"),
        (ARRIVAL, {"barrier": 2}, "no barrier"),
        (ARRIVAL, {"bounding_sphere": -np.ones(7)}, "negative"),
        (ARRIVAL, {"claim": CLAIM[:5]}, "do not divide into claims"),
        (ARRIVAL, {"claim": np.r_[CLAIM[:6], 2 * CLAIM[6:]]}, "not on SO"),
        *(
            (packet, {"routes": np.array(row, float)}, reason)
            for packet in (ARRIVAL, RELEASE)
            for row, reason in (
                ([0, 0, 0, 0, 0], "numbers where"),
                ([0, 0, 0, np.nan, 0, 0], "not finite"),
                ([2, 0, 0, 0, 0, 0], "route is impossible"),
                ([0.5, 0, 0, 0, 0, 0], "route is impossible"),
                ([0, 7, 0, 0, 0, 0], "route is impossible"),
                ([0, 0, -1, 0, 0, 0], "route is impossible"),
                ([0, 0, 0.5, 0, 0, 0], "route is impossible"),
                ([0, 0, 1e6, 0, 0, 0], "route is impossible"),
                ([0, 5, 1e17, 0, 0, 0], "route is impossible"),
            )
        ),
        (RELEASE, {"coordinator": 2}, "unknown agent in charge"),
        (RELEASE, {"progress": np.zeros(3, np.int16)}, "progress of 3"),
        (RELEASE, {"sender": "sc2"}, "unknown"),
        (RELEASE, {"ages": np.zeros(3, np.uint8)}, "3 agents"),
        (RELEASE, {"balls": np.ones(4, np.float32)}, "numbers where"),
        (RELEASE, {"balls": -np.ones(8, np.float32)}, "negative"),
        (RELEASE, {"ends": np.ones(3, np.int8)}, "numbers where"),
        (PARTIAL_TABLE, {"members": np.array([1, 0], np.uint16)}, "out of order"),
        (PARTIAL_TABLE, {"members": np.array([0, 2], np.uint16)}, "unknown or"),
        (PARTIAL_TABLE, {"members": np.array([0], np.uint16)}, "unknown or"),
        (PARTIAL_TABLE, {"empty_sphere": np.empty(0)}, "numbers where"),
        (PARTIAL_TABLE, {"empty_sphere": np.full(4, np.inf)}, "not finite"),
        (RELEASE, {"claims": np.r_[0, 2, CLAIM[2:]]}, "unknown agent"),
    ],
)
def test_each_malformed_packet_is_refused_with_its_reason(packet, change, reason):
    assert VALIDATOR.refusal_reason(packet) == ""
    assert reason in VALIDATOR.refusal_reason(dataclasses.replace(packet, **change))


def test_only_the_protocols_packets_pass():
    assert "not a packet" in VALIDATOR.refusal_reason(Truth(*HEADER, np.empty(0)))


def test_faults_and_timing_are_not_shared_settings():
    assert formation_of(HEAD_ON, "steps=50", "faults.packet_loss=0.5").digest == FORMATION.digest


def test_a_packet_that_passed_is_refused_once_it_is_spoilt():
    shift = dataclasses.replace(SHIFT, states=SHIFT.states.copy())
    assert VALIDATOR.refusal_reason(shift) == VALIDATOR.refusal_reason(shift) == ""
    assert "not finite" in VALIDATOR.refusal_reason(dataclasses.replace(POST, inputs=spoilt(POST.inputs, 0, np.nan)))
    shift.states[22] = 1.00001
    assert VALIDATOR.refusal_reason(shift) == VALIDATOR.refusal_reason(shift) == "an attitude is not on SO(3)"
