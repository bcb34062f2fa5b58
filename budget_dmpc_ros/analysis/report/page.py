"""Puts the verdicts, the replay and the charts into one file."""

import functools
import os
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
from plotly.offline import get_plotlyjs

from budget_dmpc_ros.analysis.report.charts import Runs, charts, has_agent_lines
from budget_dmpc_ros.analysis.report.history import RunHistory
from budget_dmpc_ros.analysis.report.orbits import orbit_charts
from budget_dmpc_ros.analysis.report.replay import replay_data
from budget_dmpc_ros.analysis.report.style import colour
from budget_dmpc_ros.analysis.report.timeline import timeline
from budget_dmpc_ros.analysis.report.verdict import refused, verdict
from budget_dmpc_ros.errors import RecordError
from budget_dmpc_ros.record.folder import RunFolder
from budget_dmpc_ros.record.paths import replace_file

REPORT = "report.html"


def write_report(folders: Sequence[str | Path] | str | Path) -> Path:
    """Write report.html about the run `folders`, overlaid, into the first of them, and return its path."""
    paths = [Path(folder) for folder in ([folders] if isinstance(folders, str | Path) else folders)]
    if not paths:
        raise RecordError("a report needs at least one run folder")
    runs, unflown = {}, {}
    for label, path in _labelled(paths).items():
        try:
            runs[label] = RunHistory(path)
        except RecordError:
            if not (refusals := RunFolder(path).refusals()):
                raise
            unflown[label] = refused(refusals)
    page = _render(runs, unflown)
    target = paths[0] / REPORT
    try:
        replace_file(target, page.encode(errors="replace"))  # a folder's name need not be valid Unicode
    except OSError as error:
        raise RecordError(f"cannot write {target}: {error.strerror}") from error
    return target


def _labelled(paths: list[Path]) -> dict[str, Path]:
    """Each folder once, under as few of the last parts of its path as tell all apart."""
    unique = {Path(os.path.abspath(path)): path for path in paths}
    depth = 1
    while len({path.parts[-depth:] for path in unique}) < len(unique):
        depth += 1
    return {str(Path(*path.parts[-depth:])): given for path, given in unique.items()}


def _render(runs: Runs, unflown: dict[str, dict[str, Any]]) -> str:
    """The `unflown` have only a verdict."""

    def asset(name: str) -> str:
        return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")

    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    render = functools.partial(
        environment.from_string(asset("page.html")).render,
        verdicts={label: verdict(run) for label, run in runs.items()} | unflown,
        colour=colour,
        style=asset("page.css"),
    )
    if not runs:
        return render(data=None)
    figures = [*orbit_charts(runs), *charts(runs), timeline(runs)]
    return render(
        labels=list(runs),
        agents=next(iter(runs.values())).names if has_agent_lines(runs) else [],
        figures=figures,
        data={"charts": figures, "replay": replay_data(runs)},
        scripts=[get_plotlyjs(), asset("replay.js"), asset("page.js")],
    )
