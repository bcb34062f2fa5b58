"""The study's folder: study.md, study.json, the figures, and a run folder for each run."""

import io
import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from budget_dmpc_ros.analysis.study.comparison import Study
from budget_dmpc_ros.analysis.study.figures import FIGURES
from budget_dmpc_ros.analysis.study.published import PAPER
from budget_dmpc_ros.errors import RecordError
from budget_dmpc_ros.record.folder import new_folder

TEXT, DATA, RECORDS = "study.md", "study.json", "records"
FORMAT = 1  # of study.json
_PICTURES = [f"{name}.{kind}" for name in FIGURES for kind in ("png", "pdf")]


def claim_folder(out: str | None) -> Path:
    """Claim `out`, or a new folder under runs/, by making its folder of records. Nothing is ever overwritten."""
    folder = new_folder("study") if out is None else Path(out)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if taken := [name for name in (TEXT, DATA, RECORDS, *_PICTURES) if (folder / name).exists()]:
            raise RecordError(f"{folder} already holds {taken[0]}, which is never overwritten; choose a new folder")
        (folder / RECORDS).mkdir()
    except OSError as error:
        raise RecordError(f"cannot create the folder {folder}: {error.strerror}") from error
    return folder


def as_data(study: Study) -> dict[str, Any]:
    """The contents of study.json."""
    parts = study.dissipation
    series = parts._asdict() | {"disturbance": parts.disturbance, "residual": parts.residual}
    return {
        "format": FORMAT,
        "claims": study.claims(),
        "figures": {
            row.key: {
                "table": title,
                "label": row.label,
                "paper": row.paper,
                "ours": _plain(row.ours),
                "basis": row.basis or None,
            }
            for title, rows in study.tables().items()
            for row in rows
        },
        "dissipation": {name: [_plain(value) for value in values] for name, values in series.items()},
    }


def as_text(study: Study) -> str:
    """Markdown, aligned so that it also reads well in a terminal."""
    lines = ["# The paper's study, computed afresh", "", f"The paper is {PAPER}."]
    lines.append("A dash is a figure that is not given or does not apply. docs/paper.md explains the differences.")
    for title, rows in study.tables().items():
        columns = [
            ["Figure", *(row.label for row in rows)],
            ["Paper", *(_shown(row.paper) for row in rows)],
            ["Here", *(_shown(row.ours) for row in rows)],
        ]
        if any(row.basis for row in rows):
            columns.append(["Basis", *(row.basis for row in rows)])
        for column in columns:
            width = max(map(len, column))
            column[:] = [cell.ljust(width) for cell in (column[0], "-" * width, *column[1:])]
        lines += ["", f"## {title}", "", *(f"| {' | '.join(cells)} |" for cells in zip(*columns, strict=True))]
    lines += ["", "## Claims", ""]
    lines += [f"- {claim}: {'holds' if holds else 'FAILS'}." for claim, holds in study.claims().items()]
    return "\n".join(lines) + "\n"


def write_study(study: Study, folder: Path) -> None:
    """Write into a folder from `claim_folder`."""
    pictures = "".join(f"\n![{name.replace('_', ' ')}]({name}.png)\n" for name in FIGURES)
    _write(folder / TEXT, f"{as_text(study)}\n## Figures\n{pictures}".encode())
    _write(folder / DATA, (json.dumps(as_data(study), indent=1, allow_nan=False) + "\n").encode())
    for name, draw in FIGURES.items():
        figure = draw(study)
        for kind in ("png", "pdf"):
            figure.savefig(picture := io.BytesIO(), format=kind, dpi=150)
            _write(folder / f"{name}.{kind}", picture.getvalue())


def _write(path: Path, content: bytes) -> None:
    try:
        with path.open("xb") as file:
            file.write(content)
    except OSError as error:
        raise RecordError(f"cannot write {path}: {error.strerror}; what was written before is kept") from error


def _plain(value: float | None) -> float | None:
    return None if value is None or not math.isfinite(value) else np.asarray(value).item()


def _shown(value: float | None) -> str:
    value = _plain(value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "–" if value is None else str(value) if isinstance(value, int) else f"{value:.4g}"
