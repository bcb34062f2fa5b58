import numpy as np
import pytest
from flights import HEAD_ON, formation_of

from budget_dmpc_ros.geometry.vectors import unit
from budget_dmpc_ros.planning.proposers.passing import Passing
from budget_dmpc_ros.scenario.building.agent import make_agent


@pytest.mark.parametrize("overrides", [[], ["world.box=[2, 1, 1]"], ["vehicle.planar=true"]])
@pytest.mark.parametrize(("bias", "clear"), [(1.0, 0.03), (np.inf, 0.2)])
def test_the_kernel_passes_as_python_does(overrides, bias, clear):
    briefing = make_agent(formation_of(HEAD_ON, *overrides), 0, 0).negotiator.planner.guidance.briefing
    passing, draw, swerves = Passing(briefing, 6.0, bias, clear), np.random.default_rng(0), 0
    flat = np.array([1, 1, not briefing.planar])
    for trial in range(300):
        if trial % 10 == 0:
            passing.prefer(draw.choice([0, np.pi]) if briefing.planar else draw.uniform(0, 6))
        count, end, ahead = draw.integers(1, 9), draw.uniform(-1, 1, 3) * flat, unit(draw.normal(size=3) * flat)
        offsets, drifts = (draw.normal(size=(count, 3)) * flat * spread for spread in (1.0, 0.3 * (trial % 2)))
        spheres = np.column_stack([offsets + 1.5 * ahead, draw.uniform(0.5, 0.9, count), drifts]).tolist()
        arguments = end.tolist(), ahead.tolist(), draw.uniform(0.5, 5), spheres
        expected = passing.heading(*arguments)
        assert passing.compiled_heading(*arguments) == (expected and pytest.approx(expected, abs=1e-9))
        assert passing.steer(*arguments) == pytest.approx(expected or ahead, abs=1e-9)
        swerves += expected is not None
    assert 100 < swerves < 290
