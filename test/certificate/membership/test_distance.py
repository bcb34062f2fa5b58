import pytest
from flights import formation_of, scenario

from budget_dmpc_ros.certificate.membership.distance import (
    MEMORY,
    UNMADE,
    Roster,
    clear_until,
)
from budget_dmpc_ros.scenario.building.start import first_plans


@pytest.mark.parametrize(
    ("overrides", "age", "proved"),
    [
        ([], 0, True),
        ([], MEMORY + 1, False),
        ([], -UNMADE, False),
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
    listed, left_out = Roster({1: ([*places[1], 0], ())}, 20, older={1: 20 - age}), Roster({}, 20 - age, [0, 0, 0, 100])
    assert [clear_until(formation.terms, 20, own, each).of(1) >= 20 for each in (listed, left_out)] == [proved] * 2


def test_of_two_rosters_the_newer_counts_and_keeps_what_only_the_older_knows():
    older = Roster({1: "a", 2: "b", 3: "c"}, 4, "old")
    newer = Roster({1: "d", 2: ""}, 5, "new", {2: UNMADE})
    assert older.updated(newer) == newer.updated(older) == Roster({1: "d", 2: "b"}, 5, "new", {2: 4})
