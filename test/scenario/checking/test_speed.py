"""A set `max_speed` is reached, or the user is told what prevents it."""

import re

import numpy as np
import pytest
from flights import flight, formation_of

from budget_dmpc_ros.scenario.checking.speed import speed_lines
from trials.scenarios.files import case_files

SHORT_HORIZON = case_files("motion")["short_horizon"]


def test_a_weak_thrust_cruises_at_its_max_speed():
    run = flight(SHORT_HORIZON, "steps=310").check_arrived()
    assert run.summary["arrival_time"] < 48
    assert np.abs(run.states[:, 0, 3]).max() > 0.198
    assert not speed_lines(formation_of(SHORT_HORIZON))


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("controller.horizon=32", "warning: a will fly at about 0.0784 m/s.*must stop within 4.48 s"),
        ("controller.sample_time=0.02", "warning: .*must stop within 2.56 s; lengthen controller.sample_time"),
        ("controller.budget.maximum=0.01", "warning: .*one budget a sample"),
        ("vehicle.max_speed=null", "warning: .*that its thrust would allow"),
        ("agents.0.goal.position=[1,0,0]", "a will fly .*no leg in the file is long enough"),
    ],
)
def test_what_keeps_plans_slow_is_named_with_settings_that_cure_it(override, cause):
    (line,) = speed_lines(formation_of(SHORT_HORIZON, override))
    assert re.match(cause, line)
    cures = [f"{key}={value}" for key, value in re.findall(r"(controller\.[a-z_.]+) to ([\d.]*\d)", line)]
    assert not speed_lines(formation_of(SHORT_HORIZON, override, *cures))


def test_a_margin_that_takes_much_of_max_speed_is_named():
    (line,) = speed_lines(formation_of(SHORT_HORIZON, "controller.tracking_bound=0.05", "plant.noise.position=0.001"))
    assert "margin for the plant's tracking errors" in line
