"""The bound on a node's teardown."""

import subprocess
import sys

import pytest
from nodes.graph_harness import ROOT


@pytest.mark.parametrize("status", [0, 1])
def test_a_teardown_that_hangs_with_the_gil_held_ends_with_the_nodes_status(status):
    code = (
        "import ctypes; from budget_dmpc_ros.nodes.watchdog import exit_within; print('last words');"
        f"exit_within(1, {status}); ctypes.PyDLL(None).sleep(20); raise SystemExit(9)"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stdout, done.stderr) == (status, "last words\n", "")
