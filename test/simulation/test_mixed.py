"""Seeded scenarios that combine features, each judged from its true states."""

import copy
import dataclasses

import numpy as np
import pytest
from flights import formation_of
from scipy.integrate import solve_ivp

from budget_dmpc_ros import audit, load_run
from budget_dmpc_ros.record.folder import create_folder
from budget_dmpc_ros.simulation.fleet import Fleet
from budget_dmpc_ros.simulation.run import fly
from trials.references.hill import free_flight
from trials.references.limits import LimitChecker, TrueFlight, false_certificates
from trials.scenarios.mixed.generators import FEATURES, crossing, transfer, troubled_crossing

MAX_STEPS = 600
HEALTHY = [(crossing, seed) for seed in range(18)] + [(transfer, seed) for seed in range(4)]
TROUBLED = [(troubled_crossing, seed) for seed in range(100, 114)]


def each_of(cases):
    drafts = [make(seed) for make, seed in cases]
    return pytest.mark.parametrize("draft", drafts, ids=[f"{make.__name__}-{seed}" for make, seed in cases])


def fly_and_record(file, folder):
    """The flight of a scenario `file`, with the verdict on each step, and its summary."""
    formation = formation_of(file)
    counts = []

    def count_certified(frame, statistics):
        counts.append(statistics.certified_steps)
        return frame.step > MAX_STEPS

    summary = fly(Fleet(formation), create_folder(folder, formation.scenario), count_certified)
    run = load_run(folder)
    states = np.concatenate([run.states, *(states[:, None] for states in run.objects.values())], axis=1)
    return TrueFlight(file, states, run.inputs, np.diff(counts) > 0), summary


@each_of(HEALTHY)
def test_a_healthy_flight_keeps_its_limits_is_certified_arrives_and_passes_its_audit(draft, tmp_path):
    assert draft.is_healthy
    flown, summary = fly_and_record(draft.file, tmp_path)
    assert list(LimitChecker(flown).breaches()) == [], draft.features
    assert summary["certified"], (draft.features, summary["failures"])
    assert summary["arrived"], (draft.features, summary["stuck"])
    assert audit(tmp_path).findings == (), draft.features


@each_of(TROUBLED)
def test_no_step_of_a_troubled_flight_is_certified_falsely_and_the_audit_agrees(draft, tmp_path):
    assert not draft.is_healthy
    flown, summary = fly_and_record(draft.file, tmp_path)
    assert false_certificates(flown) == {}, draft.features
    audited = audit(tmp_path)
    assert audited.passed == summary["certified"], (draft.features, audited.counts)
    assert "claim" not in audited.counts, draft.features


def test_the_seeds_use_every_feature():
    used = {name for make, seed in HEALTHY + TROUBLED for name in make(seed).features}
    assert used == {feature.__name__ for feature in FEATURES}


def passing_pair():
    """Three certified steps of 1 s, in which one agent flies along x at 1 m/s past another that is 1 m to its side.

    They are abreast in the middle of the second step. An object rests 2 m to the other side.
    """
    states = np.zeros((4, 3, 13))
    states[..., 9] = 1
    states[:, 0, 0] = np.arange(4) - 1.5
    states[:, 0, 3] = 1
    states[:, 1, 1] = 1
    states[:, 2, 1] = -2
    states[2, 1, 6:] = [0, 0, np.sin(0.25), np.cos(0.25), 0, 0, 0.4]
    commands = np.zeros((3, 2, 6))
    commands[1, 1] = [0.3, 0, 0, 0, 0, 0.5]
    file = {
        "vehicle": {"max_acceleration": 0.36},
        "world": {"mean_motion": 1e-6},
        "coupling": {"min_distance": 0.9},
        "controller": {"sample_time": 1},
        "agents": [{"goal": {}}, {"goal": {}}],
        "objects": [{}],
    }
    return TrueFlight(file, states, commands, np.ones(3, dtype=bool))


SLAB = {"center": [0, 0.3, 0], "size": [0.8, 0.02, 0.02], "orientation_rpy_deg": [0, 0, 90]}
BOOM = {"from": [0, -0.5, 0.1], "to": [0, 0.5, 0.1], "radius": 0.2}
CONE = {"apex": [0, -0.2, 0], "axis": [0, -1, 0], "half_angle_deg": 30, "length": 0.4}


@pytest.mark.parametrize(
    ("section", "limits", "name", "steps"),
    [
        ("coupling", {"min_distance": 1.05}, "min_distance", [1]),
        ("vehicle", {"radius": 0.52}, "min_distance", [1]),
        ("coupling", {"max_distance": 1.5}, "max_distance", [0, 2]),
        ("coupling", {"max_relative_angle_deg": 25}, "max_relative_angle", [1]),
        ("objects", [{"radius": 2.03}], "object", [1]),
        ("world", {"box": [1.4, 2, 2]}, "box", [0, 2]),
        ("world", {"keep_out": [{"center": [0, 0.1, 0], "radius": 0.2}]}, "keep_out", [1]),
        ("world", {"keep_out": [SLAB]}, "keep_out", [1]),
        ("world", {"keep_out": [BOOM]}, "keep_out", [1]),
        ("agents", [{"goal": {}, "corridor": CONE}, {"goal": {}}], "corridor", [1]),
        ("vehicle", {"max_speed": 0.99}, "max_speed", [0, 1, 2]),
        ("vehicle", {"max_angular_rate": 0.39}, "max_angular_rate", [1, 2]),
        ("vehicle", {"max_acceleration": 0.29}, "max_acceleration", [1]),
        ("vehicle", {"max_torque": 0.49}, "max_torque", [1]),
    ],
)
def test_the_reference_checker_names_each_limit_that_a_certified_step_breaks(section, limits, name, steps):
    flown = passing_pair()
    assert false_certificates(flown) == {}
    file = copy.deepcopy(flown.file)
    file[section] = limits if isinstance(limits, list) else file[section] | limits
    stricter = dataclasses.replace(flown, file=file)
    assert false_certificates(stricter) == {name: steps}
    assert false_certificates(dataclasses.replace(stricter, certified=~np.isin(range(3), steps))) == {}


def test_the_reference_checker_sees_a_breach_of_passive_safety_before_the_pair_comes_near():
    flown = passing_pair()
    flown.file["coupling"] = {"min_distance": 1.05, "passive_safety": 10}
    assert false_certificates(flown) == {"min_distance": [1], "passive_safety": [0, 1]}


def test_the_reference_free_flight_solves_hills_equations():
    def rates(_, state):
        x, _, z, u, v, w = state
        return [u, v, w, 3 * x + 2 * v, -2 * u, -z]

    start = np.array([1.0, -2.0, 0.5, 0.3, -0.7, 0.2])
    integrated = solve_ivp(rates, (0, 5), start, rtol=1e-10, atol=1e-10).y[:3, -1]
    assert free_flight(start, [5.0], mean_motion=1.0)[0] == pytest.approx(integrated)


def test_the_reference_checker_would_catch_a_false_certificate_of_a_real_flight(tmp_path):
    file = crossing(0).file
    file["steps"] = 6
    file["vehicle"]["max_speed"] = 0.6
    file["faults"] = {
        "pushes": [{"agent": "sc1", "time": 2 * file["controller"]["sample_time"], "velocity": [0, 1, 0]}]
    }
    flown, _ = fly_and_record(file, tmp_path)
    assert false_certificates(flown) == {}
    assert "max_speed" in false_certificates(dataclasses.replace(flown, certified=np.ones(6, dtype=bool)))
