"""What docs/architecture.md and docs/guarantees.md say of the code's shape."""

import functools
import importlib
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import pytest
from mode_knowledge import (
    MODE_MODULES,
    checks_a_class,
    checks_for_orbits,
    imports_a_mode,
    names_a_mode,
    reads_the_key,
    uses_a_flag,
    ways_of_knowing,
)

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


@pytest.mark.parametrize(
    ("source", "way"),
    [
        ("mode = scenario.controller.terminal", reads_the_key),
        ("default = 'rest'", names_a_mode),
        ("settings.terminal in ('coast', 'goal')", names_a_mode),
        ("mode.guidance == 'direct'", names_a_mode),
        ("size = 18 if formation.mode.coasts else 11", uses_a_flag),
        ("log.orbiting = True", uses_a_flag),
        ("def chart_of(scenario, coasts): ...", uses_a_flag),
        ("Bodies(between_orbits=True)", uses_a_flag),
        ("if problem.orbits: ...", checks_for_orbits),
        ("if orbits := block.problem.orbits: ...", checks_for_orbits),
        ("ellipses = draw() if self._orbits else []", checks_for_orbits),
        ("brakes = problem.orbits is None", checks_for_orbits),
        ("brakes = not problem.orbits", checks_for_orbits),
        ("whole = coupling.further or problem.orbits", checks_for_orbits),
        ("assert problem.orbits", checks_for_orbits),
        ("any(run.problem.orbits for run in runs)", checks_for_orbits),
        ("[run for run in runs if run.problem.orbits]", checks_for_orbits),
        ("isinstance(limits.terminal, RestTerminal | GoalTerminal)", checks_a_class),
        ("isinstance(objects, coasting.CoastingObjects)", checks_a_class),
        ("isinstance(problem.scheme, PrioritisedPlanning)", checks_a_class),
        ("type(formation.mode) is CoastMode", checks_a_class),
        ("match guidance:\n case SteeringGuidance(): ...", checks_a_class),
        ("from budget_dmpc_ros.scenario.modes.coast.tracking import navigation_of", imports_a_mode),
        ("from budget_dmpc_ros.model.terminals import coast", imports_a_mode),
        ("import budget_dmpc_ros.scenario.modes.goal", imports_a_mode),
    ],
)
def test_each_way_of_knowing_the_terminal_mode_is_seen(source, way):
    assert ways_of_knowing(source) == {way}


@pytest.mark.parametrize(
    "source",
    [
        "problem = mode.extend_problem(scenario, over_horizon)",
        "end = limits.terminal.held(states, 3)",
        "goal = make_goal(state, problem.orbits)",
        "plant.on_silence == 'coast'",
        "from budget_dmpc_ros.scenario.modes.choice import mode_of",
    ],
)
def test_asking_the_mode_or_the_terminal_set_is_not_knowing_it(source):
    assert ways_of_knowing(source) == set()


def test_only_a_few_shared_files_know_which_terminal_mode_is_in_force():
    serve_one_mode = (
        *MODE_MODULES,
        "scenario/building/planners/coast.py",
        "planning/proposers/transfer_guidance.py",
        "planning/transfers/",
        "solver/attitude_problem.py",
        "analysis/study/",  # the paper's, under `terminal: goal`
    )
    sources = {path.relative_to(PACKAGE).as_posix(): path.read_text() for path in PACKAGE.rglob("*.py")}
    knowing = {
        name for name, source in sources.items() if not name.startswith(serve_one_mode) and ways_of_knowing(source)
    }
    assert knowing == {
        "scenario/schema/controller.py",  # declares the key
        "scenario/modes/choice.py",  # chooses the mode
        "scenario/building/planners/choice.py",  # chooses the builder of planners
        "planning/goals/kinds.py",  # chooses the kind of goal
        "planning/goals/admission.py",  # tests a goal as a point or as an ellipse
        "analysis/audit/offers.py",  # adds checks that only offers need
        "analysis/report/orbits.py",  # adds charts that only orbits need
    }


def test_only_the_migration_knows_the_format_of_a_stored_run():
    knowing = {
        path.relative_to(PACKAGE).as_posix()
        for path in PACKAGE.rglob("*.py")
        if re.search(r"\.recorded_format\b|scenario\.stored\b", path.read_text())
    }
    assert knowing == {"scenario/migration/rules.py", "scenario/migration/digest.py", "analysis/audit/format1.py"}


def test_every_function_that_the_argument_names_exists_and_no_file_of_the_certificate_is_left_out():
    named = re.findall(
        r"\[`([\w.]+)`\]\(\.\./(budget_dmpc_ros/[\w/]+)\.py\)", (ROOT / "docs/guarantees.md").read_text()
    )
    for name, path in named:
        assert functools.reduce(getattr, name.split("."), importlib.import_module(path.replace("/", ".")))
    cited = {path.replace("/", ".") for _, path in named}
    packages = {module.rpartition(".")[0] for module in MODULES}
    assert set(MODULES) - packages - cited == set()


@pytest.mark.parametrize("page", ["CONTRIBUTING.md", "docs/architecture.md", "docs/paper-reference.md"])
def test_the_files_that_a_page_names_exist(page):
    files = re.findall(r"`(\w+/[\w/]*(?:\.py|\.json|/))`", (ROOT / page).read_text())
    assert files and [f for f in files if not any((top / f).exists() for top in (ROOT, PACKAGE, ROOT / "test"))] == []


def test_the_architecture_draws_every_folder():
    page = (ROOT / "docs/architecture.md").read_text()
    assert [path.parent.name for path in PACKAGE.glob("*/__init__.py") if f"── {path.parent.name}/" not in page] == []


def test_the_classes_and_methods_that_the_architecture_names_exist():
    named = re.findall(r"`([\w.]+)` in `([\w/]+)\.py`", (ROOT / "docs/architecture.md").read_text())
    assert named
    for name, path in named:
        module = importlib.import_module(f"{PACKAGE.name}.{path.replace('/', '.')}")
        assert functools.reduce(getattr, name.split("."), module)


def test_every_folder_of_tests_mirrors_a_folder_of_source():
    folders = {path.parent.relative_to(ROOT / "test") for path in (ROOT / "test").rglob("test_*.py")}
    without_source = {folder.as_posix() for folder in folders if not (PACKAGE / folder / "__init__.py").exists()}
    assert without_source == {"packaging", "proofs"}
