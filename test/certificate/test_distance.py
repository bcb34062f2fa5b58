import numpy as np
import pytest
from flights import HEAD_ON, formation_of, scenario

from budget_dmpc_ros.certificate.distance import MEMORY, Roster, clear_until, compress, expand
from budget_dmpc_ros.certificate.packets import NO_OUTLINE, Release
from budget_dmpc_ros.geometry.vectors import norm
from budget_dmpc_ros.solver.start import first_plans


def test_a_relayed_outline_holds_the_shift_and_places_its_end_within_a_hundredth_of_its_radius():
    random = np.random.default_rng(0)
    shifts = random.normal(size=(60, 9, 13)) * np.logspace(-3, 2, 60)[:, None, None] + random.normal(size=(60, 1, 13))
    shifts[0] = shifts[0, 0]  # parked
    balls, ends = compress(formation_of(HEAD_ON).vehicles[0].terminal.outline(shifts))
    relayed = expand(Release(0, 0, "sync", 0, 0, np.zeros(60, np.uint8), balls, ends, np.empty(0))).outlines
    assert (norm(shifts[..., :3] - relayed[:, None, :3]) <= relayed[:, 3:4]).all()
    assert (norm(shifts[:, -1, :3] - relayed[:, 4:]) <= 0.01 * relayed[:, 3] + 1e-6).all()


@pytest.mark.parametrize(
    ("overrides", "age", "proved"),
    [
        ([], 0, True),
        ([], MEMORY + 1, False),
        ([], NO_OUTLINE, False),
        (["coupling.graph=complete"], 0, False),
        (["coupling.max_distance=500"], 0, False),
        (["controller.budget.rule=fixed"], 0, False),
        (["controller.terminal=goal"], 0, False),
    ],
)
def test_distance_is_proof_only_of_separation_while_it_is_fresh_and_plans_cannot_jump(overrides, age, proved):
    places = [[0, 0, 0], [0, 100, 0]]
    formation = formation_of(scenario(places, places), *overrides)
    own = formation.vehicles[0].terminal.outline(first_plans(formation)[0].states)
    roster = Roster(np.array([0.0, age]), np.array([[*place, 0, *place] for place in places], dtype=float))
    assert (clear_until(formation.terms, 20, own, roster)[1] >= 20) == proved
