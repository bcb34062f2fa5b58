import numpy as np
import pytest
from flights import HEAD_ON, formation_of, scenario

from budget_dmpc_ros.certificate.membership.distance import (
    ANYWHERE,
    MEMORY,
    UNMADE,
    Rangefinder,
    Roster,
    clear_until,
    compress,
    expand,
    unpack,
    unplaced,
)
from budget_dmpc_ros.certificate.packets import END_STEPS, NO_OUTLINE, Release
from budget_dmpc_ros.geometry.latest import Alike
from budget_dmpc_ros.geometry.vectors import norm
from budget_dmpc_ros.scenario.building.start import first_plans


def test_a_relayed_outline_holds_the_shift_and_places_its_end_within_a_hundredth_of_its_radius():
    random = np.random.default_rng(0)
    shifts = random.normal(size=(60, 9, 13)) * np.logspace(-3, 2, 60)[:, None, None] + random.normal(size=(60, 1, 13))
    shifts[0] = shifts[0, 0]  # parked
    balls, ends = compress(formation_of(HEAD_ON).vehicles[0].terminal.outline(shifts))
    relayed = expand(Release(0, 0, "sync", 0, 0, np.zeros(60, np.uint8), balls, ends, np.empty(0))).outlines
    balls, ends = map(np.array, zip(*relayed.values(), strict=True))
    assert (norm(shifts[..., :3] - balls[:, None, :3]) <= balls[:, 3:]).all()
    ends = balls[:, :3] + balls[:, 3:] * ends / END_STEPS
    assert (norm(shifts[:, -1, :3] - ends) <= 0.01 * balls[:, 3] + 1e-6).all()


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
    listed, left_out = Roster({1: ([*places[1], 0], ())}, 20, older={1: 20 - age}), Roster({}, 20 - age, [0, 0, 0, 100])
    assert [clear_until(formation.terms, 20, own, each).of(1) >= 20 for each in (listed, left_out)] == [proved] * 2


def test_of_two_rosters_the_newer_counts_and_keeps_what_only_the_older_knows():
    older = Roster({1: "a", 2: "b", 3: "c"}, 4, "old")
    newer = Roster({1: "d", 2: ""}, 5, "new", {2: UNMADE})
    assert older.updated(newer) == newer.updated(older) == Roster({1: "d", 2: "b"}, 5, "new", {2: 4})


@pytest.mark.parametrize("overrides", [[], ["coupling.graph=complete"]])
def test_a_proof_that_is_moved_on_is_the_one_that_would_be_made_anew(overrides):
    places, draw = [[0, 0, 0], [0, 3, 0], [0, 9, 0]], np.random.default_rng(0)
    terms = formation_of(scenario(places, places), *overrides).terms
    finder, unpacking, step, moved_on = Rangefinder(terms), Alike(unpack), 0, 0
    outlines, clearing = np.array([[*place, 0, *place] for place in places], float), np.array([0.0, 0, 0, 20])
    own, before = outlines[0].copy(), None
    for change in draw.integers(12, size=400):  # 5 and up change nothing
        step += int(draw.integers(1, 3))
        if change == 0:
            outlines[1, [1, 3]] = draw.uniform(1, 9), draw.choice([0, 0, 0, ANYWHERE])
        elif change == 1:
            own = np.r_[draw.uniform(-3, 3, 3), own[3:]]
        elif change == 2:
            clearing[3] = draw.uniform(5, 20)
        ages = np.array([0, 2 * (change == 3), 0], np.uint8)
        release = Release(0, 0, "sync", step - int(change == 4), 0, ages, *compress(outlines), np.empty(0))
        release.members, release.clearing = np.arange(3, dtype=np.uint16), clearing
        roster, anew = expand(release, unpacking), expand(release)
        (proofs, anywhere), expected = finder(step, own, roster), clear_until(terms, step, own, anew)
        assert [*map(proofs.of, range(4))] == [*map(expected.of, range(4))] and anywhere == unplaced(anew, step)
        moved_on, before = moved_on + (roster.outlines is before), roster.outlines
    assert moved_on > 300
