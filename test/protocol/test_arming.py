"""What a restarted agent does, given what its previous process left and the orders that it hears."""

import itertools
import random

import numpy as np
import pytest

from budget_dmpc_ros.certificate.packets import SYNC
from budget_dmpc_ros.protocol.arming import ArmingState, ArmingStateMachine
from budget_dmpc_ros.protocol.control_packets import NEVER_ISSUED, Order

FIRST_PROCESS = 1
ORIGIN = 11.0  # s, the time of step 0
RESTART = 100.0  # s, when the new process starts
FLYING = ArmingState("arm", 10.0, ORIGIN)
STOPPED = ArmingState("disarm", 10.0, ORIGIN)


def order(mode, issued, sender=SYNC, origin=ORIGIN, processes=(FIRST_PROCESS,)):
    return Order(0, 0, sender, 0, mode, issued, origin, processes=np.array(processes, np.uint64))


def started(previous, process=2, now=RESTART, external=True):
    arming = ArmingStateMachine(process, ["b", "c"], previous, external=external)
    arming.note_time(now)
    return arming


def mode_after(arming, *orders):
    """Deliver the orders, obey them, and return the mode that results."""
    for each in orders:
        if mode := arming.receive(each):
            arming.set_mode(mode)
    return arming.mode


@pytest.mark.parametrize("mode", ["arm", "hold"])
def test_the_process_that_was_ready_obeys_the_first_order_whatever_its_clock_reads(mode):
    assert mode_after(started(None, FIRST_PROCESS), order(mode, 10.0, "b")) == mode


@pytest.mark.parametrize("previous", [STOPPED, None, FLYING._replace(origin=5.0)], ids=["stopped", "unknown", "older"])
@pytest.mark.parametrize("in_force", [order("arm", 10.0), order("arm", 50.0), order("hold", 50.0)])
def test_an_agent_that_is_not_known_to_have_been_flying_waits_for_a_new_arm(previous, in_force):
    arming = started(previous)
    assert mode_after(arming, order("arm", 10.0, "b"), in_force, order("hold", 101.0)) == "disarm"
    assert "waits for `arm`" in arming.reason_to_wait()
    assert mode_after(arming, order("arm", 102.0)) == "arm" and not arming.reason_to_wait()


def test_an_arm_since_the_restart_counts_even_if_it_is_the_first_order_heard():
    assert mode_after(started(STOPPED), order("arm", RESTART + 1)) == "arm"


def test_an_arm_that_follows_the_order_in_force_counts_even_if_the_agents_clock_is_ahead():
    assert mode_after(started(STOPPED), order("arm", 10.0), order("arm", RESTART - 0.4)) == "arm"


@pytest.mark.parametrize("now", [0.0, 10.0])
def test_a_clock_that_is_unread_or_paused_does_not_make_the_order_in_force_new(now):
    assert mode_after(started(STOPPED, now=now), order("arm", 10.0)) == "disarm"


@pytest.mark.parametrize(
    ("previous", "in_force", "mode"),
    [
        (FLYING, order("arm", 10.0), "arm"),
        (FLYING, order("hold", 50.0), "hold"),
        (FLYING, order("disarm", 50.0), "disarm"),
        (FLYING._replace(mode="hold"), order("arm", 10.0), "hold"),
    ],
)
def test_a_healthy_agent_resumes_on_the_sync_nodes_order(previous, in_force, mode):
    assert mode_after(started(previous), in_force) == mode


def test_without_the_sync_node_an_agent_resumes_only_once_every_other_agent_has_repeated_the_order():
    arming = started(FLYING)
    assert mode_after(arming, order("arm", 10.0, "b")) == "disarm"
    assert "every other agent's" in arming.reason_to_wait() and arming.state(cut=False) == FLYING
    assert mode_after(arming, order("arm", 10.0, "c")) == "arm"


def test_a_disarm_while_an_agent_waits_to_resume_ends_the_wait():
    arming = started(FLYING)
    mode_after(arming, order("arm", 10.0, "b"))
    arming.set_mode("disarm")
    assert mode_after(arming, order("arm", 10.0)) == "disarm" and arming.state(cut=False) == STOPPED


def test_a_cut_of_thrust_is_saved_as_a_disarm():
    arming = started(FLYING)
    mode_after(arming, order("arm", 10.0))
    assert arming.state(cut=False) == FLYING and arming.state(cut=True) == STOPPED


def test_on_a_simulated_plant_an_agent_starts_armed_unless_it_was_stopped_in_this_run():
    healthy = started(None, external=False)
    stopped = started(ArmingState("disarm"), external=False)
    assert healthy.mode == "arm" and healthy.state(cut=False) is None and healthy.mode_in_new_run() is None
    assert mode_after(stopped, order("arm", NEVER_ISSUED), order("hold", 101.0)) == "disarm"
    assert started(ArmingState("disarm"), external=False).mode_in_new_run() == "arm"


@pytest.mark.parametrize("seed", range(20))
def test_after_any_history_a_restart_thrusts_only_if_the_agent_was_flying_and_the_fleet_is_armed(seed):
    dice = random.Random(seed)
    clock = itertools.count(10)
    orders = [order("arm", float(next(clock)))]
    arming = started(None, FIRST_PROCESS, now=1.0)
    cut = False
    mode_after(arming, *orders)
    for process in range(2, 60):
        for event in dice.choices(["arm", "hold", "disarm", "arm alone", "disarm alone", "cut"], k=dice.randrange(3)):
            if event == "cut":
                cut = arming.mode != "disarm"
            elif event.endswith("alone"):
                arming.set_mode(event.split()[0])
            elif event != "hold" or orders[-1].mode != "disarm":
                orders.append(order(event, float(next(clock))))
                mode_after(arming, orders[-1])
            cut = cut and not event.startswith("arm")
        was_flying = arming.mode != "disarm" and not cut
        saved = arming.state(cut=cut)

        for mode in dice.choices(["arm", "disarm"], k=dice.randrange(2)):  # while it is dead
            orders.append(order(mode, float(next(clock))))
        stale = dice.choice(orders)
        heard = [orders[-1], order(stale.mode, stale.issued, "b"), order(orders[-1].mode, orders[-1].issued, "c")]
        dice.shuffle(heard)

        arming = started(saved, process, now=float(next(clock)))
        cut = False
        thrusts = [mode_after(arming, each) != "disarm" for each in heard]
        allowed = was_flying and orders[-1].mode != "disarm"
        assert allowed or not any(thrusts)
        assert thrusts[-1] or not allowed or stale.mode == "disarm"
