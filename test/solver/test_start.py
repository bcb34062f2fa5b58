import pytest
from flights import formation_of, scenario

from budget_dmpc_ros.errors import NoCertifiedStartError
from budget_dmpc_ros.scenario.building.start import first_plans


def test_starts_that_cannot_brake_safely_are_refused_by_name():
    starts = [{"position": [side * 0.5, 0, 0], "velocity": [-side, 0, 0]} for side in (-1, 1)]
    with pytest.raises(NoCertifiedStartError, match="min_distance between sc1 and sc2"):
        first_plans(formation_of(scenario(starts, [[-1, 0, 0], [1, 0, 0]])))
