"""The compiled kernel is found in each layout that pip and colcon produce."""

from pathlib import Path

import pytest

import budget_dmpc_ros
from budget_dmpc_ros.compiled import LIBRARY, entry_point
from budget_dmpc_ros.solver.kernel import kernel_entry_point


@pytest.mark.parametrize("site", ["lib/python3.12/site-packages", "local/lib/python3.10/dist-packages"])
def test_the_kernel_is_found_in_each_install_layout(tmp_path, monkeypatch, site):
    assert kernel_entry_point()
    loaded = next(
        line.split(None, 5)[5] for line in Path("/proc/self/maps").read_text().splitlines() if LIBRARY in line
    )
    monkeypatch.setattr(budget_dmpc_ros, "__path__", [str(tmp_path / site / "budget_dmpc_ros")])
    assert entry_point.__wrapped__(kernel_entry_point().__name__) is None
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib" / LIBRARY).symlink_to(loaded)
    assert entry_point.__wrapped__(kernel_entry_point().__name__)
