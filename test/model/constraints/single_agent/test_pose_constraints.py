"""A pose constraint that gives only its function and its constants is planned for, solved, tested and audited."""

import dataclasses
from dataclasses import dataclass

import numpy as np
import pytest
from flights import flight, formation_of, problems_of, scenario

import budget_dmpc_ros as dmpc
from budget_dmpc_ros.certificate.limits import failed_checks
from budget_dmpc_ros.certificate.step_record import StepRecord
from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.state import at_rest
from budget_dmpc_ros.model.constraints.single_agent.pose import PoseConstraint
from budget_dmpc_ros.model.constraints.single_agent.speed import SpeedLimit
from budget_dmpc_ros.model.orbit.hcw import relative_orbit_state
from budget_dmpc_ros.model.solver_rows import StateRows
from budget_dmpc_ros.planning.goals.admission import own_refusal_reason
from budget_dmpc_ros.scenario.problem import constraints
from budget_dmpc_ros.solver.joint import JointProgram
from budget_dmpc_ros.solver.sensitivity import AttitudeSensitivity
from budget_dmpc_ros.solver.subproblems import RotationSubproblem, TranslationSubproblem

FREE_SPACE = {"mean_motion": 0}
# Without a constraint, it brakes gently and rises to 0.033 m.
RISING = scenario([{"position": [0, 0, 0], "velocity": [0, 0, 0.1]}], [[1, 0, 0]], world=FREE_SPACE)
# The shortest turn swings the body's z axis away from the world's, by more than at either end.
SLEW = scenario(
    [{"position": [0, 0, 0], "orientation_rpy_deg": [0, 25, -70]}],
    [{"position": [0, 0, 0], "orientation_rpy_deg": [0, 25, 70]}],
    world=FREE_SPACE,
)


@dataclass(frozen=True)
class Ceiling(PoseConstraint):
    height: float
    name = "ceiling"
    per_metre = 1.0

    def value(self, states):
        return states[..., 2] - self.height


@dataclass(frozen=True)
class Cone(PoseConstraint):
    """The body's x axis keeps at least `half_angle` from a `direction`."""

    direction: tuple
    half_angle: float
    name = "cone"
    per_radian = 1.0

    def value(self, states):
        axis = so3.rotate(states[..., 6:10], np.array([1.0, 0.0, 0.0]))
        return self.half_angle - np.arccos(np.clip(axis @ self.direction, -1, 1))


CONE = Cone((1.0, 0.0, 0.0), 0.6)


@pytest.fixture
def impose(monkeypatch):
    """Gives every agent more constraints, as a new scenario key would."""
    stated = constraints._constraints_of
    return lambda *more: monkeypatch.setattr(constraints, "_constraints_of", lambda *given: (*stated(*given), *more))


def state(z=0.0, climb=0.0):
    return np.array([[0, 0, z, 0, 0, climb, *so3.IDENTITY, 0, 0, 0]])


@pytest.mark.parametrize(("source", "constraint"), [(RISING, Ceiling(0.022)), (SLEW, CONE)])
def test_a_flight_keeps_a_constraint_that_it_would_otherwise_break(impose, source, constraint):
    assert constraint.value(flight(source).states).max() > 0.005
    impose(constraint)
    run = flight(source).check_arrived()
    assert -0.05 < constraint.value(run.states).max() < 0
    assert not run.summary["fallbacks"]


def test_the_audit_finds_the_plans_and_the_true_states_that_break_a_constraint(impose, tmp_path):
    dmpc.simulate(dmpc.load_scenario(SLEW), out=tmp_path)
    assert dmpc.audit(tmp_path).passed
    impose(CONE)
    result = dmpc.audit(tmp_path)
    assert result.counts["cone"]
    assert "it broke cone" in {finding.text for finding in result.findings if finding.check == "true_state"}


def test_a_true_path_that_breaks_a_constraint_only_between_two_samples_is_found(impose):
    impose(Ceiling(0.2))
    formation = formation_of(RISING, "controller.sample_time=1", "agents.0.start.velocity=[0, 0, 0]")
    true_constraints = formation.problem.true_constraints
    assert not true_constraints.violations(StepRecord(0, state(0.1, 0.3)), StepRecord(1, state(0.1, -0.3)))
    (violation,) = true_constraints.violations(StepRecord(0, state(0.15, 0.3)), StepRecord(1, state(0.15, -0.3)))
    assert violation.text == "broke ceiling"
    assert violation.amount == pytest.approx(0.025, abs=1e-3)


@pytest.mark.parametrize("heights", [(1.0, 2.0), (2.0, 1.0)])
def test_either_of_two_constraints_with_one_name_can_fail_a_plan(impose, heights):
    impose(*map(Ceiling, heights))
    limits = formation_of(RISING).problem.limits[0]
    inputs = np.zeros((limits.horizon, 6))
    assert not failed_checks(limits.excess(np.tile(state(0.5), (limits.horizon + 1, 1)), inputs))
    assert list(failed_checks(limits.excess(np.tile(state(1.5), (limits.horizon + 1, 1)), inputs))) == ["ceiling"]


def test_a_goal_within_the_margin_of_a_constraint_is_refused(impose):
    impose(Ceiling(1.0))
    with pytest.raises(ScenarioError, match="goal cannot be used: it breaks its ceiling constraint"):
        formation_of(RISING, "agents.0.goal.position=[1, 0, 0.9999]")


def test_the_margin_of_a_pose_constraint_covers_the_tracking_bounds(impose):
    impose(Ceiling(1.0), CONE)
    problem = formation_of(SLEW, "controller.tracking_bound=0.05", "controller.attitude_tracking_bound=0.1").problem
    ceiling, cone = problem.limits[0].constraints[-2:]
    assert 0.05 < ceiling.margin < 0.06
    assert 0.1 < cone.margin < 0.15


def test_a_plan_that_ends_on_an_ellipse_is_checked_all_round_it(impose):
    impose(Ceiling(200.0))
    source = scenario([[0, 0, 0]], [{"orbit": {"cross_track": 50}}], world={"mean_motion": 0.0011})
    problem = formation_of(source, "controller.terminal=coast").problem
    ends = [relative_orbit_state(0.0011, 0, 0, amplitude) for amplitude in (190, 201)]
    plans = np.array([problem.orbits.propagate(end, np.arange(2.0)) for end in ends])
    assert np.abs(plans[..., 2]).max() < 100
    assert (problem.limits[0].translation_excess(plans)["ceiling"] > 0).tolist() == [False, True]


def test_a_pose_constraint_without_lipschitz_constants_is_refused():
    class Unbounded(Ceiling):
        per_metre = 0.0

    with pytest.raises(ValueError, match="needs a positive per_metre or per_radian"):
        Unbounded(1.0)


def test_a_lipschitz_constant_that_is_too_small_is_refused_on_loading(impose):
    class Understated(Ceiling):
        per_metre = 0.01

    impose(Understated(1.0))
    with pytest.raises(ScenarioError, match=r"Understated declares per_metre = 0\.01, but samples show at least"):
        dmpc.load_scenario(RISING)


def test_a_vector_that_is_given_as_a_list_makes_the_same_constraint_as_a_tuple():
    assert {Cone([1.0, 0.0, 0.0], 0.6), CONE} == {CONE}


def test_an_agent_that_is_stuck_at_its_own_constraint_names_it(impose):
    impose(Ceiling(0.1))
    floor = {"center": [0, 0, -0.3], "size": [0.2, 20, 1]}  # the shortest way leads over it, and through the ceiling
    source = scenario([[-0.6, 0, 0]], [[0.6, 0, 0]], world={**FREE_SPACE, "keep_out": [floor]})
    run = dmpc.simulate(dmpc.load_scenario(source, ["controller.arrival.stuck_after=20"]))
    assert "its ceiling" in str(run.summary["stuck"])


def test_the_derivatives_of_state_rows_cover_all_twelve_coordinates():
    class Mixed(SpeedLimit):
        def state_rows(self, trust_region):
            return [StateRows(np.array([1, 3]), lambda states: np.sin(states @ np.linspace(1, 2, 13)), np.zeros(2))]

    problem = problems_of(SLEW, "steps=2")[-1]
    limits = dataclasses.replace(problem.limits, constraints=(*problem.limits.constraints, Mixed(9.0)))
    problem = problem._replace(feasible_set=problem.feasible_set._replace(limits=limits))
    rotation = RotationSubproblem(problem, AttitudeSensitivity(limits.dynamics, limits.horizon))
    program = JointProgram(problem, TranslationSubproblem(problem), rotation)
    direction = np.random.default_rng(0).standard_normal(len(program.start))
    point = program.start + 0.01 * direction
    sides = []
    for sign in (1, -1):
        program.evaluate(point + sign * 1e-6 * direction)
        sides.append(program.values[-2:])
    program.evaluate(point)
    assert program.jacobians()[0][-2:] @ direction == pytest.approx((sides[0] - sides[1]) / 2e-6, rel=1e-5)


def test_a_goal_that_is_sent_in_flight_is_refused_by_a_constraint(impose):
    impose(CONE)
    limits = formation_of(SLEW).problem.limits[0]
    assert "it breaks its cone constraint" in own_refusal_reason(limits, at_rest(np.array([0, 0, 0, *so3.IDENTITY])))
