import numpy as np
import pytest
from flights import formation_of

from budget_dmpc_ros.geometry.state import displace
from budget_dmpc_ros.geometry.vectors import unit
from budget_dmpc_ros.scenario.building.start import first_plans

OTHERS = np.array([1, 2])


def shifts_of(*overrides):
    formation = formation_of("main_adaptive", *overrides)
    return (
        formation.problem.coupling,
        formation.problem.scheme,
        np.array([plan.states for plan in first_plans(formation)]),
    )


def test_the_reserves_and_lipschitz_constants_are_those_of_the_paper():
    coupling, _, shifts = shifts_of()
    apart = np.linalg.norm(shifts[0, 1:, :3] - shifts[1:, 1:, :3], axis=-1)
    reserve = coupling.reserves(0, OTHERS, shifts[0], shifts[1:])
    assert reserve[0] == pytest.approx(apart - 0.7 - 1e-5) and reserve[1] == pytest.approx(2.81 - apart - 1e-5)
    assert coupling.lipschitz.tolist() == [1, 1, 0.5]
    assert coupling.reserve_tolerance.ravel() == pytest.approx([2e-6, 2e-6, 1.5e-6])
    assert "between sc1 and sc" in coupling.describe_worst_edge(0, OTHERS, reserve)


def test_the_cap_is_the_largest_budget_that_the_shift_survives_and_both_agents_agree_on_it():
    coupling, ball, shifts = shifts_of()
    reserve = coupling.reserves(0, OTHERS, shifts[0], shifts[1:])
    caps = ball.pair_caps(reserve)
    assert (reserve - ball.tightening(caps, reserve)).min(axis=(0, 2)) == pytest.approx(0, abs=1e-15)
    assert ball.pair_caps(coupling.reserves(1, np.array([0]), shifts[1], shifts[:1])) == pytest.approx(caps[0])


@pytest.mark.parametrize("between", ["true", "false"])
def test_plans_that_move_by_no_more_than_the_cap_keep_their_edges(between):
    coupling, ball, shifts = shifts_of(f"coupling.between_samples={between}", "coupling.min_distance=2.3")
    cap = ball.pair_caps(coupling.reserves(0, OTHERS, shifts[0], shifts[1:])).min()
    directions = unit(np.random.default_rng(0).standard_normal((200, 3, 9, 4, 3)))
    offsets = directions * np.array([cap, 0, cap / 2, 0])[:, None]
    moved = displace(shifts, offsets.reshape(200, 3, 9, 12))
    least = min(coupling.reserves(0, OTHERS, plans[0], plans[1:]).min() for plans in moved)
    assert 0 <= least < cap


def test_declared_tracking_bounds_tighten_every_edge():
    plain, _, shifts = shifts_of()
    robust, _, _ = shifts_of("controller.tracking_bound=0.01", "controller.attitude_tracking_bound=0.02")
    lost = plain.reserves(0, OTHERS, shifts[0], shifts[1:]) - robust.reserves(0, OTHERS, shifts[0], shifts[1:])
    assert lost.mean(axis=(1, 2)) == pytest.approx([0.02, 0.02, 0.04])
