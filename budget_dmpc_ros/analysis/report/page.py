"""The assembly of the verdicts, the replay and the charts into one HTML file."""

import os
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
from plotly.offline import get_plotlyjs

from budget_dmpc_ros.analysis.report.charts import charts, has_agent_lines
from budget_dmpc_ros.analysis.report.history import RunHistory
from budget_dmpc_ros.analysis.report.orbits import orbit_charts
from budget_dmpc_ros.analysis.report.replay import replay_data
from budget_dmpc_ros.analysis.report.style import colour
from budget_dmpc_ros.analysis.report.timeline import timeline_chart
from budget_dmpc_ros.analysis.report.traces import Runs
from budget_dmpc_ros.analysis.report.verdict import VerdictPanel, unflown_panel, verdict_panel
from budget_dmpc_ros.errors import RecordError
from budget_dmpc_ros.record.folder import RunFolder
from budget_dmpc_ros.record.paths import replace_file

REPORT = "report.html"


def write_report(folders: Sequence[str | Path] | str | Path) -> Path:
    """Write report.html about one run folder, or several overlaid, into the first of them. Return the file's path."""
    if isinstance(folders, str | Path):
        folders = [folders]
    paths = [Path(folder) for folder in folders]
    if not paths:
        raise RecordError("a report needs at least one run folder")

    runs: Runs = {}
    unflown: dict[str, VerdictPanel] = {}
    for label, path in _by_label(paths).items():
        try:
            runs[label] = RunHistory(path)
        except RecordError:
            refusals = RunFolder(path).refusals()
            if not refusals:
                raise
            unflown[label] = unflown_panel(refusals)

    page = _render(runs, unflown)
    target = paths[0] / REPORT
    try:
        replace_file(target, page.encode(errors="replace"))  # a folder's name need not be valid Unicode
    except OSError as error:
        raise RecordError(f"cannot write {target}: {error.strerror}") from error
    return target


def _by_label(paths: list[Path]) -> dict[str, Path]:
    """Return each folder once, labelled by as few of the last parts of its path as tell all the folders apart."""
    by_absolute_path = {Path(os.path.abspath(path)): path for path in paths}
    depth = 1
    while len({absolute.parts[-depth:] for absolute in by_absolute_path}) < len(by_absolute_path):
        depth += 1
    return {str(Path(*absolute.parts[-depth:])): path for absolute, path in by_absolute_path.items()}


def _render(runs: Runs, unflown: dict[str, VerdictPanel]) -> str:
    """Return the page. A run that never flew has only its verdict."""
    verdicts = {label: verdict_panel(run) for label, run in runs.items()}
    context: dict[str, Any] = {
        "verdicts": verdicts | unflown,
        "colour": colour,
        "style": _asset("page.css"),
        "data": None,
    }
    if runs:
        first_run = next(iter(runs.values()))
        figures = [*orbit_charts(runs), *charts(runs), timeline_chart(runs)]
        context |= {
            "labels": list(runs),
            "agents": first_run.names if has_agent_lines(runs) else [],
            "figures": figures,
            "data": {"charts": figures, "replay": replay_data(runs)},
            "scripts": [get_plotlyjs(), _asset("replay.js"), _asset("page.js")],
        }

    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.from_string(_asset("page.html")).render(context)


def _asset(name: str) -> str:
    """Return the text of a file that is installed beside this module."""
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")
