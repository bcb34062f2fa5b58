import pytest
from flights import formation_of, scenario

from budget_dmpc_ros.certificate.membership.distance import (
    MEMORY,
    UNKNOWN_STEP,
    NeighbourTable,
    prove_far_until,
)
from budget_dmpc_ros.scenario.building.start import first_plans


@pytest.mark.parametrize(
    ("overrides", "age", "proved"),
    [
        ([], 0, True),
        ([], MEMORY + 1, False),
        ([], -UNKNOWN_STEP, False),
        (["coupling.graph=complete"], 0, False),
        (["coupling.max_distance=500"], 0, False),
        (["controller.budget.rule=fixed"], 0, False),
        (["controller.terminal=goal"], 0, False),
    ],
)
def test_distance_is_proof_only_of_separation_while_it_is_fresh_and_plans_cannot_jump(overrides, age, proved):
    places = [[0, 0, 0], [0, 100, 0]]
    formation = formation_of(scenario(places, places), *overrides)
    own = formation.vehicles[0].terminal.bounding_sphere(first_plans(formation)[0].states)
    listed = NeighbourTable({1: ([*places[1], 0], ())}, 20, older_steps={1: 20 - age})
    left_out = NeighbourTable({}, 20 - age, [0, 0, 0, 100])
    for table in (listed, left_out):
        assert (prove_far_until(formation.problem, 20, own, table).step_of(1) >= 20) == proved


def test_of_two_neighbour_tables_the_newer_counts_and_keeps_what_only_the_older_knows():
    older = NeighbourTable({1: "a", 2: "b", 3: "c"}, 4, "old")
    newer = NeighbourTable({1: "d", 2: ""}, 5, "new", {2: UNKNOWN_STEP})
    assert older.merged(newer) == newer.merged(older) == NeighbourTable({1: "d", 2: "b"}, 5, "new", {2: 4})
