"""Fixtures that load a small valid scenario, or a changed copy of it."""

import pytest

from budget_dmpc_ros.errors import ScenarioError
from budget_dmpc_ros.scenario.loading import load_scenario

SWAP = """\
# Café floor, 20° C
steps: 300
coupling:
  min_distance: 0.7
  offset: 0.00001
agents:
- name: left
  start:
    position: [-2.0, 0.0, 0.0]
  goal:
    position: [2.0, 0.0, 0.0]
    orientation_xyzw: [0.0, 0.0, 0.6, 0.8]
- name: right
  start:
    position: [2.0, 0.0, 0.0]
  goal:
    position: [-2.0, 0.0, 0.0]
"""


@pytest.fixture
def swap():
    """The text of a valid file."""
    return SWAP


@pytest.fixture
def saved(tmp_path):
    """A function that saves text or bytes under a path with spaces, and returns the path."""

    def save(content):
        path = tmp_path / "my swap.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def load(saved):
    """A function that loads the valid file, or the given `text`, with overrides."""
    return lambda *overrides, text=SWAP: load_scenario(saved(text), overrides)


@pytest.fixture
def refusal(load):
    """A function that calls `load`, expects a refusal, and returns the error."""

    def refuse(*overrides, **text):
        with pytest.raises(ScenarioError) as caught:
            load(*overrides, **text)
        return caught.value

    return refuse
