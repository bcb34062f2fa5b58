"""Every way of giving a planar vehicle a goal levels it to the table."""

import numpy as np
import pytest
from flights import flight

from trials.scenarios.files import case_files

CASE = case_files("motion")["planar_goal_change"]
TILTED = "position: [0, 1, 0], orientation_rpy_deg: [20, 0, 30]"
FIRST_POINT = "{time: 0, position: [1, 0, 2], orientation_rpy_deg: [0, 9, 0]}"
LEVEL_POSE = [0, 1, 0.3, 0, 0, np.sin(np.pi / 12), np.cos(np.pi / 12)]


def test_a_timed_goal_is_levelled():
    assert flight(CASE).check_arrived().states[-1, 0, :3] == pytest.approx([0, 1, 0.3], abs=0.01)


@pytest.mark.parametrize(
    "overrides",
    [
        [f"goal_changes.0.goal={{{TILTED}}}"],
        [f"goal_changes.0.goal={{trajectory: [{FIRST_POINT}, {{time: 4, {TILTED}}}]}}"],
        ["goal_changes=[]", f"phases=[{{goals: {{a: {{{TILTED}}}}}}}]"],
        ["goal_changes=[]", f"phases=[{{slots: [{{{TILTED}}}]}}]"],
        [
            "objects=[{name: post, start: {position: [-2, 0, 0.3]}}]",
            "goal_changes.0.goal={relative_to: post, position: [2, 1, 5], orientation_rpy_deg: [20, 0, 30]}",
        ],
    ],
    ids=["timed", "trajectory", "phase", "slot", "relative"],
)
def test_a_goal_out_of_the_plane_is_flown_level(overrides):
    run = flight(CASE, "controller.sample_time=0.4", *overrides).check_arrived()
    assert run.states[-1, 0, [0, 1, 2, 6, 7, 8, 9]] == pytest.approx(LEVEL_POSE, abs=0.01)
