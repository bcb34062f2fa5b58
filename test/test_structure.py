"""What docs/architecture.md and docs/guarantees.md say of the code's shape."""

import ast
import functools
import importlib
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import pytest

from budget_dmpc_ros import certificate

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "budget_dmpc_ros"
MODULES = [module.name for module in pkgutil.walk_packages(certificate.__path__, f"{certificate.__name__}.")]


def test_the_certificate_loads_only_numpy_the_model_and_the_geometry():
    code = (
        "import importlib, sys, numpy, numpy.typing; before = set(sys.modules);"
        "[importlib.import_module(name) for name in sys.argv[1:]]; print(*set(sys.modules) - before)"
    )
    done = subprocess.run([sys.executable, "-c", code, *MODULES], capture_output=True, text=True, timeout=120, cwd=ROOT)
    loaded = [name.split(".") for name in done.stdout.split()]
    assert {name[0] for name in loaded} - sys.stdlib_module_names - {"numpy"} == {"budget_dmpc_ros"}, done.stderr
    ours = {name[1] for name in loaded if name[0] == "budget_dmpc_ros" and len(name) > 1}
    assert {"certificate"} <= ours <= {"certificate", "model", "geometry", "errors"}


def knows_the_terminal_mode(node):
    """A mode's name, the key that holds it, or a test for a terminal set's class."""
    if isinstance(node, ast.Constant):
        return node.value == "rest"
    if isinstance(node, ast.Attribute):
        return node.attr == "rests" or ast.unparse(node).endswith("controller.terminal")
    tests_a_type = isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "type")
    return (tests_a_type or isinstance(node, ast.MatchClass)) and "terminal" in ast.unparse(node).lower()


def test_three_files_know_which_terminal_mode_is_in_force():
    knowing = {
        path.relative_to(PACKAGE).as_posix()
        for path in PACKAGE.rglob("*.py")
        if any(map(knows_the_terminal_mode, ast.walk(ast.parse(path.read_text()))))
    }
    assert knowing == {"scenario/schema.py", "scenario/terminals.py", "analysis/study/verification.py"}


def test_every_function_that_the_argument_names_exists_and_no_file_of_the_certificate_is_left_out():
    named = re.findall(
        r"\[`([\w.]+)`\]\(\.\./(budget_dmpc_ros/[\w/]+)\.py\)", (ROOT / "docs/guarantees.md").read_text()
    )
    for name, path in named:
        assert functools.reduce(getattr, name.split("."), importlib.import_module(path.replace("/", ".")))
    cited = {path.replace("/", ".") for _, path in named}
    assert set(MODULES) - cited == {f"{certificate.__name__}.budgets"}


@pytest.mark.parametrize("page", ["CONTRIBUTING.md", "docs/architecture.md", "docs/paper.md"])
def test_the_files_that_a_page_names_exist(page):
    files = re.findall(r"`(\w+/[\w/]*(?:\.py|\.json|/))`", (ROOT / page).read_text())
    assert files and [f for f in files if not any((top / f).exists() for top in (ROOT, PACKAGE, ROOT / "test"))] == []


def test_the_architecture_names_every_folder():
    page = (ROOT / "docs/architecture.md").read_text()
    assert [path.parent.name for path in PACKAGE.glob("*/__init__.py") if f"`{path.parent.name}`" not in page] == []
