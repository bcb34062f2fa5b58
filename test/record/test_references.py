"""The reference error and the formation error, against their definitions."""

import itertools

import numpy as np
import pytest
from flights import scenario
from scipy.spatial.transform import Rotation

import budget_dmpc_ros as dmpc
from budget_dmpc_ros.record import error_totals
from budget_dmpc_ros.record.references import formation_errors

TURNING = scenario(
    [[0, 0, 0], [2, 0, 0], [4, 0, 0]],
    [{"position": [0, 1, 0], "orientation_rpy_deg": [0, 40, 0]}, [2, 0, 1], [4, 0, 0]],
    steps=7,
)


def test_the_formation_error_is_the_root_mean_square_over_pairs():
    generator = np.random.default_rng(0)
    positions, reference_positions = generator.normal(size=(2, 5, 3))
    attitudes = Rotation.from_rotvec(generator.normal(size=(5, 3)))
    references = Rotation.from_rotvec(generator.normal(size=(5, 3)))
    squares = np.zeros((5, 2))
    for i, j in itertools.permutations(range(5), 2):
        miss = (positions[j] - positions[i]) - (reference_positions[j] - reference_positions[i])
        turn = (attitudes[i].inv() * attitudes[j]).inv() * (references[i].inv() * references[j])
        squares[i] += miss @ miss, np.sin(turn.magnitude() / 2) ** 2
    distances, half_sines = np.sqrt(squares / 4).T

    errors = formation_errors(positions - reference_positions, (attitudes * references.inv()).as_quat())
    assert errors[:, 0] == pytest.approx(distances)
    assert errors[:, 1] == pytest.approx(2 * np.arcsin(half_sines))


def test_an_error_that_the_whole_fleet_shares_is_no_formation_error():
    errors = formation_errors(np.tile([3.0, 1.0, 2.0], (4, 1)), np.tile([0.6, 0.0, 0.0, 0.8], (4, 1)))
    assert errors == pytest.approx(0, abs=1e-12)


def test_a_vehicle_that_is_not_known_is_left_out_of_the_formation():
    offsets = np.array([[0.0, 0, 0], [np.nan, np.nan, np.nan], [0.3, 0.4, 0]])
    distances = formation_errors(offsets, np.tile([0.0, 0, 0, 1], (3, 1)))[:, 0]
    assert distances == pytest.approx([0.5, np.nan, 0.5], nan_ok=True)


def test_the_summary_and_the_run_give_the_errors_of_the_states_from_the_references(tmp_path, monkeypatch):
    monkeypatch.setattr(error_totals, "_AGENT_STEPS_PER_BLOCK", 9)
    run = dmpc.simulate(TURNING, tmp_path)
    goals = [agent["goal"]["position"] for agent in TURNING["agents"]]
    assert run.references.shape == (7, 3, 7)
    assert (run.references[..., :3] == goals).all()
    assert run.reference_errors[..., 0] == pytest.approx(np.linalg.norm(run.states[:-1, :, :3] - goals, axis=-1))
    assert run.reference_errors[0, :, 1] == pytest.approx(np.radians([40, 0, 0]))
    assert (dmpc.load_run(tmp_path).formation_errors == run.formation_errors).all()

    for key, errors in {"reference_error": run.reference_errors, "formation_error": run.formation_errors}.items():
        for figures, part in [(run.summary, errors), (run.summary["agents"]["sc2"], errors[:, 1:2])]:
            rms = np.sqrt((part**2).mean(axis=(0, 1)))
            largest = part.max(axis=(0, 1))
            assert list(figures[key].values()) == pytest.approx([rms[0], largest[0], rms[1], largest[1]])


def test_a_single_vehicle_that_looks_has_its_pointing_error_and_no_formation_error():
    run = dmpc.simulate(scenario([[0, 0, 0]], [{"position": [0, 0, 0], "look_at": [1, 1, 0]}], steps=2))
    assert run.summary["reference_error"]["max_attitude"] == pytest.approx(np.pi / 4)
    assert set(run.summary["formation_error"].values()) == {None}


def test_the_steps_of_a_dead_agent_do_not_count():
    run = dmpc.simulate(dmpc.load_scenario(TURNING, ["faults.crashes=[{time: 0.3, node: sc2}]"]))
    errors = run.reference_errors[:, 1, 0]
    assert np.isnan(errors[-1]) and np.isnan(run.references[-1, 1]).all()
    rms = run.summary["agents"]["sc2"]["reference_error"]["rms_position"]
    assert rms == pytest.approx(np.sqrt(np.nanmean(errors**2)))
