"""The study's folder: study.md, study.json, the figures, and a run folder for each run."""

import io
import itertools
import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from budget_dmpc_ros.analysis.study.comparison import Study
from budget_dmpc_ros.analysis.study.figures import FIGURES
from budget_dmpc_ros.analysis.study.published import PAPER
from budget_dmpc_ros.analysis.study.tables import TableRow
from budget_dmpc_ros.errors import RecordError
from budget_dmpc_ros.record.folder import new_folder

TEXT = "study.md"
DATA = "study.json"
RECORDS = "records"
FORMAT = 1  # of study.json

_PICTURE_FORMATS = ("png", "pdf")
_PICTURES = [f"{name}.{suffix}" for name, suffix in itertools.product(FIGURES, _PICTURE_FORMATS)]


def claim_folder(out: str | None) -> Path:
    """Claim `out`, or a new folder under runs/, by making its folder of records. Nothing is ever overwritten."""
    folder = new_folder("study") if out is None else Path(out)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in (TEXT, DATA, RECORDS, *_PICTURES):
            if (folder / name).exists():
                raise RecordError(f"{folder} already holds {name}, which is never overwritten; choose a new folder")
        (folder / RECORDS).mkdir()
    except OSError as error:
        raise RecordError(f"cannot create the folder {folder}: {error.strerror}") from error
    return folder


def as_data(study: Study) -> dict[str, Any]:
    """Return the contents of study.json."""
    figures = {}
    for title, rows in study.tables().items():
        for row in rows:
            figures[row.key] = {
                "table": title,
                "label": row.label,
                "paper": row.paper,
                "ours": _as_builtin(row.ours),
                "basis": row.basis or None,
            }

    terms = study.dissipation
    series = terms._asdict() | {"disturbance": terms.disturbance, "residual": terms.residual}
    return {
        "format": FORMAT,
        "claims": study.claims(),
        "figures": figures,
        "dissipation": {name: list(map(_as_builtin, values)) for name, values in series.items()},
    }


def as_text(study: Study) -> str:
    """Return the study as Markdown, aligned so that it also reads well in a terminal."""
    lines = [
        "# The paper's study, computed again",
        "",
        f"The paper is {PAPER}.",
        "A dash is a figure that is not given or does not apply. docs/paper.md explains the differences.",
    ]
    for title, rows in study.tables().items():
        lines += ["", f"## {title}", "", *_markdown_table(rows)]

    lines += ["", "## Claims", ""]
    lines += [f"- {claim}: {'holds' if holds else 'FAILS'}." for claim, holds in study.claims().items()]
    return "\n".join(lines) + "\n"


def write_study(study: Study, folder: Path) -> None:
    """Write the text, the data and the figures into a folder from `claim_folder`."""
    picture_links = "".join(f"\n![{name.replace('_', ' ')}]({name}.png)\n" for name in FIGURES)
    _write_new(folder / TEXT, f"{as_text(study)}\n## Figures\n{picture_links}".encode())
    data = json.dumps(as_data(study), indent=1, allow_nan=False) + "\n"
    _write_new(folder / DATA, data.encode())

    for name, draw in FIGURES.items():
        figure = draw(study)
        for suffix in _PICTURE_FORMATS:
            picture = io.BytesIO()
            figure.savefig(picture, format=suffix, dpi=150)
            _write_new(folder / f"{name}.{suffix}", picture.getvalue())


def _markdown_table(rows: list[TableRow]) -> list[str]:
    """Return the lines of one table."""
    columns = {
        "Figure": [row.label for row in rows],
        "Paper": [_format_figure(row.paper) for row in rows],
        "Here": [_format_figure(row.ours) for row in rows],
    }
    if any(row.basis for row in rows):
        columns["Basis"] = [row.basis for row in rows]

    padded_columns = []
    for heading, cells in columns.items():
        width = max(map(len, [heading, *cells]))
        padded_columns.append([cell.ljust(width) for cell in (heading, "-" * width, *cells)])
    return [f"| {' | '.join(cells)} |" for cells in zip(*padded_columns, strict=True)]


def _write_new(path: Path, content: bytes) -> None:
    """Write a file that must not exist."""
    try:
        with path.open("xb") as file:
            file.write(content)
    except OSError as error:
        raise RecordError(f"cannot write {path}: {error.strerror}; what was written before is kept") from error


def _as_builtin(value: float | None) -> float | None:
    """Return a NumPy scalar as Python's own bool, int or float, or None if it is not finite."""
    if value is None or not math.isfinite(value):
        return None
    return np.asarray(value).item()


def _format_figure(value: float | None) -> str:
    value = _as_builtin(value)
    if value is None:
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return str(value)
    return f"{value:.4g}"
