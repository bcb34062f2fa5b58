import pytest
from analysis.audit.records import FLEET, record


@pytest.fixture(scope="module")
def resting(tmp_path_factory):
    return record(tmp_path_factory.mktemp("resting"), FLEET)


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    return record(tmp_path_factory.mktemp("paper"), "main_adaptive", "steps=6")


@pytest.fixture(scope="module")
def with_hyperplanes(tmp_path_factory):
    return record(tmp_path_factory.mktemp("with_hyperplanes"), FLEET, "controller.budget.rule=directional")
