"""What an arrow asks for."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from budget_dmpc_ros.record.drawing.goal_tool import moved_formation, moved_goal

ATTITUDES = Rotation.random(4, random_state=1)
SPREAD = np.random.default_rng(1).normal(size=(4, 3))


def arrow(x, y, yaw):
    return np.array([x, y, 0.0, *Rotation.from_euler("z", yaw).as_quat()])


@pytest.mark.parametrize("positions", [SPREAD, SPREAD * [0, 0, 1] + [0.1, 0.7, 0]], ids=["spread", "stacked"])
def test_the_formation_moves_rigidly_and_only_the_last_arrow_counts(positions):
    goals = layout = np.hstack([positions, ATTITUDES.as_quat()])
    for x, y, yaw in [(3, 1, 2.0), (3, 1, 2.0), (-1, 2, -2.9), (0, 0, 0.0)]:
        goals = moved_formation(goals, layout, arrow(x, y, yaw))
        turn = Rotation.from_euler("z", yaw)
        assert np.allclose(
            goals[:, :3], turn.apply(positions - positions.mean(axis=0) * [1, 1, 0]) + np.array([x, y, 0])
        )
        assert np.allclose(Rotation.from_quat(goals[:, 3:]).as_matrix(), (turn * ATTITUDES).as_matrix())


@pytest.mark.parametrize("pitch", [0.4, np.pi / 2])
def test_one_agent_takes_the_arrows_heading_and_keeps_its_height_and_tilt(pitch):
    goal = np.array([1, 2, 3, *Rotation.from_euler("ZY", [1.0, pitch]).as_quat()])
    for _ in range(2):
        goal = moved_goal(goal, arrow(-4, 5, -2.0))
        assert np.allclose(goal[:3], [-4, 5, 3])
        assert np.allclose(Rotation.from_quat(goal[3:]).as_matrix(), Rotation.from_euler("ZY", [-2, pitch]).as_matrix())
