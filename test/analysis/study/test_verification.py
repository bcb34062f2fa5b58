"""The sampled test of the terminal assumption, and the analytic radius."""

import numpy as np
import pytest

from budget_dmpc_ros.analysis.study import verification
from budget_dmpc_ros.analysis.study.radius import analytic_radius
from budget_dmpc_ros.analysis.study.verification import (
    SAMPLES,
    describe_terminal_assumption,
    goal_terminal,
    sample_terminal_set,
    verify_terminal,
)
from budget_dmpc_ros.cli.main import main
from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry.state import displace
from budget_dmpc_ros.geometry.vectors import norm, unit
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import load_scenario

AT_GOALS = "formation={position_spread: 0, attitude_spread: 0, velocity_spread: 0, rate_spread: 0, offset: [0, 0, 0]}"


def given_by(formation):
    return formation.problem, formation.weights, formation.scenario.controller.budget.floor


def verified(formation, samples=SAMPLES):
    return verify_terminal(*given_by(formation), samples=samples)


def findings(formation):
    return describe_terminal_assumption(*given_by(formation))


def ellipsoid(formation, agent):
    return goal_terminal(formation.problem, agent)


def ring(*overrides):
    return Formation(load_scenario("three_agents", [AT_GOALS, *overrides]))


def broken(result):
    return {name for name, finding in result.assumption.items() if finding.failed.any()}


def test_samples_fill_the_ellipsoid_uniformly():
    terminal = ellipsoid(ring(), 0)
    values = terminal.value(sample_terminal_set(terminal, 4000, np.random.default_rng(0))) / terminal.level
    assert values.max() <= 1
    assert np.quantile(values**6, [0.1, 0.5, 0.9]) == pytest.approx([0.1, 0.5, 0.9], abs=0.03)


@pytest.mark.parametrize(
    ("override", "expected", "where"),
    [
        ("controller.terminal_set.scale=1", "decrease", "sc"),
        ("vehicle.max_acceleration=0.002", "invariance", "sc"),
        ("vehicle.max_angular_rate=0.05", "max_angular_rate", "sc"),
        ("controller.terminal_set.chart=0.02", "chart", "sc"),
        ("world.box=[1.46, 5, 5]", "box", "sc1"),
        ("world.keep_out=[{center: [1, 0, 0], radius: 0.44}]", "keep_out", "sc1"),
        ("coupling.min_distance=2.505", "min_distance", "sc1 and sc"),
        ("coupling.max_distance=2.535", "max_distance", "sc2 and sc3"),
        ("coupling.max_relative_angle=0.03", "max_relative_angle", " and "),
    ],
)
def test_each_terminal_condition_fails_for_the_agents_that_break_it(override, expected, where):
    result = verified(ring(override), 2000)
    assert expected in broken(result) <= {expected, "decrease"}
    assert where in result.assumption[expected].where
    assert result.violations >= result.assumption[expected].failed.sum() > 0


def test_a_missing_layer_counts_in_the_papers_test_but_does_not_break_the_assumption():
    result = verified(ring("controller.budget={rule: adaptive, initial: 0.3, floor: 0.3}"), 2000)
    assert result.violations > 0 and not broken(result)


def test_a_large_fleet_is_thinned_to_its_critical_pairs(monkeypatch):
    monkeypatch.setattr(verification, "MAX_STATES", 6000)
    monkeypatch.setattr(verification, "MAX_PAIRS", 12_000)
    formation = ring("formation.count=12", "formation.height=0", "coupling.max_distance=2.905")
    result = verified(formation)
    assert (result.samples, result.every_pair, broken(result)) == (500, False, {"max_distance"})
    first, second = (formation.index[name] for name in result.assumption["max_distance"].where.split(" and "))
    assert second - first == 6
    assert "most critical only" in findings(formation)[0]


def test_check_warns_in_comments_and_keeps_its_exit_status(capsys, tmp_path):
    assert main(["check", "three_agents", "--set", AT_GOALS, "--set", "coupling.max_distance=2.535"]) == 0
    text = capsys.readouterr().out
    assert "# warning: the terminal assumption fails" in text
    assert "the max_distance constraint is broken; worst for sc2 and sc3" in text
    saved = tmp_path / "resolved.yaml"
    saved.write_text(text, encoding="utf-8")
    assert load_scenario(saved).coupling.max_distance == 2.535


@pytest.mark.parametrize(("scenario", "tested"), [("main_adaptive", True), ("translate3", False)])
def test_check_tests_only_an_ellipsoid(capsys, scenario, tested):
    assert main(["check", scenario]) == 0
    text = capsys.readouterr().out
    assert ("# The terminal assumption holds in all 20000" in text) == tested
    assert "assumption fails" not in text


def test_weights_that_give_no_ellipsoid_are_named():
    formation = ring()
    # Which absurd weights lose definiteness depends on the processor's rounding, so put their result in place.
    vars(ellipsoid(formation, 0))["matrix"] = -np.eye(12)
    assert "controller.weights" in findings(formation)[0]
    assert "assumption fails" in findings(ring("controller.weights.position=1e30"))[0]


@pytest.mark.parametrize("inertia", ["[1.0, 1.2, 0.9]", "[0.2, 1.0, 1.1]"])
def test_within_the_analytic_radius_the_remainder_is_bounded_and_the_cost_falls(inertia):
    terminal = ellipsoid(ring(f"vehicle.inertia={inertia}"), 0)
    random = np.random.default_rng(1)
    found = analytic_radius(terminal)
    design = terminal.design
    directions = random.standard_normal((4000, 12))
    directions[:2000, :6] = 0.0  # only rotation has a remainder
    offsets = found.radius * unit(directions)
    remainders = terminal.error_map(offsets, -offsets @ design.gain.T) - offsets @ (design.a - design.b @ design.gain).T
    assert found.remainder / 10 < norm(remainders).max() / found.radius**2 <= found.remainder
    states = displace(terminal.goal, offsets)
    after, inputs = terminal.extend(states)
    stage = verification.quadratic_cost(terminal, terminal.state_weights, states, inputs)
    assert (terminal.value(after) - terminal.value(states) + stage < 0).all()
    assert terminal.value(states).min() >= found.level


def test_the_unsaturated_radius_is_where_clipping_begins():
    terminal = ellipsoid(ring(), 0)
    offsets = analytic_radius(terminal).unsaturated * unit(np.vstack([terminal.design.gain, -terminal.design.gain]))
    clipped = [
        (np.abs(terminal.law(displace(terminal.goal, s * offsets))) >= terminal.input_limits) for s in (0.999, 1.001)
    ]
    assert [flags.any() for flags in clipped] == [False, True]


def test_the_terminal_analysis_refuses_other_terminal_sets_and_integrators():
    with pytest.raises(ScenarioError, match="terminal: goal"):
        verified(Formation(load_scenario("translate3")))
    with pytest.raises(ScenarioError, match="semi_implicit"):
        analytic_radius(ellipsoid(ring("controller.integrator=exact"), 0))
