"""Importing a user's constraint, and testing the Lipschitz constants that it declares."""

import pytest

from budget_dmpc_ros.scenario.formation import Formation

SOURCE = """
import numpy as np
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros import PairConstraint

class Level(PairConstraint):
    def __init__(self, per_metre=2.0, per_radian=0.5, slack=3.0):
        self.per_metre, self.per_radian, self.slack = per_metre, per_radian, slack

    def value(self, first, second):
        turn = so3.distance(second[:, 6:10], so3.IDENTITY)
        return 2 * np.abs(first[:, 2] - second[:, 2]) + 0.5 * turn - self.slack

class Fast(Level):
    def value(self, first, second):
        return first[:, 3]

class Signed(Level):
    def value(self, first, second):
        return 0.1 * first[:, 9]

class Scalar(Level):
    def value(self, first, second):
        return -1.0

class Undefined(Level):
    def value(self, first, second):
        return np.sqrt(first[:, 0])

class Broken(Level):
    def value(self, first, second):
        return first[:, 13]

class Unrelated:
    pass
"""


@pytest.fixture(autouse=True)
def own_module(tmp_path, monkeypatch):
    (tmp_path / "own_constraints.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)


def custom(name="own_constraints:Level", parameters="{}"):
    return f"coupling.custom=[{{type: '{name}', pairs: [[left, right]], parameters: {parameters}}}]"


def test_true_constants_are_accepted_and_enter_the_formation(load):
    formation = Formation(load(custom(), "coupling.attitude_length=2"))
    assert formation.problem.coupling.lipschitz.tolist() == [1, 2.25]
    assert formation.problem.coupling.edges[1].pairs == {(0, 1)}


@pytest.mark.parametrize(
    ("override", "expected"),
    [
        (custom(parameters="{per_metre: 1.95}"), "declares per_metre = 1.95, but samples show at least"),
        (custom(parameters="{per_radian: 0.48}"), "declares per_radian = 0.48, but samples show at least"),
        (custom(parameters="{per_metre: 0, per_radian: 0}"), "at least one above 0"),
        (custom(parameters="{per_metre: .nan}"), "must declare finite"),
        (custom(parameters="{per_metre: two}"), "must declare finite"),
        (custom(parameters="{colour: red}"), "cannot construct"),
        (custom(parameters="{slack: -1}"), "right and left break own_constraints:Level"),
        (custom("own_constraints:Fast"), "poses alone"),
        (custom("own_constraints:Signed"), "poses alone"),
        (custom("own_constraints:Scalar"), "one finite number for each"),
        (custom("own_constraints:Undefined"), "one finite number for each"),
        (custom("own_constraints:Broken"), "raised IndexError"),
        (custom("own_constraints:Unrelated"), "not a subclass"),
        (custom("own_constraints:Absent"), "cannot import"),
        (custom("own_constraints"), "not of the form module:Class"),
    ],
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_faulty_user_constraint_is_refused(override, expected, refusal):
    assert expected in str(refusal(override))


def test_a_pair_must_be_an_edge_of_the_graph(refusal):
    error = refusal(custom(), "coupling.graph=[]")
    assert error.key == ("coupling", "custom", 0, "pairs", 0)
    assert "add the pair to coupling.graph" in str(error)
