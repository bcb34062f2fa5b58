import math

import numpy as np
import pytest

from budget_dmpc_ros.nodes.bridges.deadman import DeadmanSwitch

PUSH = np.array([1.0, 0, 0, 0, 0, 0.1])


def commanded_switch(stamp=10.0, wrench=PUSH):
    deadman = DeadmanSwitch(sample_time=0.1)
    assert not deadman.cut_if_expired(10.0, wall=0.0)
    assert not deadman.wrench.any()
    deadman.command(wrench, stamp, now=10.0, wall=0.0)
    return deadman


@pytest.mark.parametrize("stamp", [10.0, 0.0])
def test_a_command_outlasts_one_that_is_lost_but_not_two(stamp):
    deadman = commanded_switch(stamp)
    assert not deadman.cut_if_expired(10.24, wall=100.0)  # however slow the simulator
    assert (deadman.wrench == PUSH).all()
    assert "0.26 s" in deadman.cut_if_expired(10.26, wall=100.1)
    assert not deadman.wrench.any()
    assert not deadman.cut_if_expired(10.0, wall=100.2)
    assert not deadman.wrench.any()


@pytest.mark.parametrize(
    ("stamp", "now", "wall", "words"),
    [(9.0, 10.0, 0.0, "1 s"), (70.0, 10.0, 0.0, "60 s"), (10.0, 2.0, 0.1, "8 s"), (10.0, 10.0, 3.1, "stands still")],
    ids=["late", "of another clock", "the clock went back", "the clock stopped"],
)
def test_a_command_that_cannot_be_timed_is_cut(stamp, now, wall, words):
    deadman = commanded_switch(stamp)
    assert words in deadman.cut_if_expired(now, wall)
    assert not deadman.wrench.any()


def test_a_wrench_that_is_not_finite_is_zero():
    assert not commanded_switch(wrench=np.array([1, math.nan, 0, 0, 0, 0])).wrench.any()
