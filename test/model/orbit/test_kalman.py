import numpy as np
import pytest

from budget_dmpc_ros.model.orbit.hcw import HcwSolution
from budget_dmpc_ros.model.orbit.kalman import KalmanModel


@pytest.mark.parametrize(
    ("mean_motion", "sample_time", "position", "velocity", "density"),
    [
        (1.1e-3, 60, 0.5, 1e-3, 1e-13),
        (1.1e-3, 60, 0.5, None, 1e-13),
        (1.1e-3, 60, 0.0, 0.0, 1e-10),
        (2.4e-4, 14, 1.3, 0.0, 9e-8),  # an exact velocity beside a noisy position
        (7e-5, 60, 0.06, 0.0, 3e-7),
    ],
)
def test_the_steady_covariance_is_unchanged_by_one_more_sample(mean_motion, sample_time, position, velocity, density):
    model = KalmanModel(HcwSolution(mean_motion, sample_time), position, velocity, density)
    steady = model.steady_state.covariance
    after = model.correct(model.predict_covariance(steady, sample_time)).covariance
    deviations = np.sqrt(np.diag(steady))
    assert np.abs((after - steady) / np.outer(deviations, deviations)).max() < 1e-5
