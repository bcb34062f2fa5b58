"""Flies a bundled scenario and draws that run as docs/formation.gif. `make picture` runs it."""

import argparse
import io
import itertools
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Polygon
from PIL import Image

from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.record.folder import create_folder
from budget_dmpc_ros.report.history import History
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import load_scenario
from budget_dmpc_ros.simulation.fleet import Fleet
from budget_dmpc_ros.simulation.run import fly

SCENARIO = "gather3"
TARGET = Path(__file__).resolve().parents[1] / "docs" / "formation.gif"
MOST_BYTES = 1_000_000
WIDTH, HEIGHT = 800, 420
SPEED = 2  # times real time
SKY, GRID, TEXT = "#0d1526", "#1f2c47", "#cbd5e1"
HULLS, AXES = ("#7dd3fc", "#f0abfc", "#fde68a"), ("#ff5d5d", "#4ade80", "#5b8cff")
# Rows: the Hill-frame directions of the picture's right, its up, and the way to the eye.
VIEW = so3.to_matrix(so3.multiply(so3.exp(np.radians([0, 0, 112])), so3.exp(np.radians([50, 0, 0])))).T
LIGHT = np.array([-0.4, 0.7, 0.6])


def flown(scenario: str) -> History:
    """A fresh run of `scenario`."""
    formation = Formation(load_scenario(scenario))
    with tempfile.TemporaryDirectory() as folder:
        fly(Fleet(formation), create_folder(folder, formation.scenario))
        return History(folder)


def _line(axes: Axes, points: Array, **look: object) -> None:
    axes.plot(*(points @ VIEW.T)[:, :2].T, solid_capstyle="round", **look)


def _triad(axes: Axes, pose: Array, length: float, alpha: float, layer: float, hull: float = 0.0) -> None:
    """The body axes from the faces of a `hull` outwards; those that point away from the eye go behind it."""
    for direction, colour in zip(so3.to_matrix(pose[3:]).T, AXES, strict=True):
        ends = pose[:3] + np.outer([hull, length], direction)
        _line(axes, ends, color=colour, lw=2.2, alpha=alpha, zorder=layer + 1e-3 * np.sign(VIEW[2] @ direction))


def _spacecraft(axes: Axes, pose: Array, size: float, colour: str) -> None:
    body, centre, half = VIEW @ so3.to_matrix(pose[3:]), VIEW @ pose[:3], 0.24 * size
    layer = 100 + centre[2]
    for axis, sign in itertools.product(range(3), (1, -1)):
        normal, along, across = (sign * body[:, (axis + turn) % 3] for turn in range(3))
        if normal[2] > 0:
            corners = centre + half * (normal + np.outer([1, 1, -1, -1], along) + np.outer([1, -1, -1, 1], across))
            shade = np.array(to_rgb(colour)) * (0.62 + 0.36 * normal @ LIGHT)
            axes.add_patch(Polygon(corners[:, :2], facecolor=shade, edgecolor=colour, lw=0.5, zorder=layer))
    _triad(axes, pose, 0.85 * size, 1.0, layer, half)


def draw(run: History, frame: int) -> Image.Image:
    """One frame, in orthographic projection."""
    scenario = run.scenario
    size, positions = scenario.coupling.min_distance, run.poses[..., :3].reshape(-1, 3)
    figure = Figure((WIDTH / 100, HEIGHT / 100), dpi=100, facecolor=SKY)
    axes = figure.add_axes((0, 0, 1, 1))
    axes.set_axis_off()
    seen = (positions @ VIEW.T)[:, :2]
    middle = (seen.min(axis=0) + seen.max(axis=0)) / 2
    half = ((np.ptp(seen, axis=0) + 2.4 * size) / [WIDTH, HEIGHT]).max() * np.array([WIDTH, HEIGHT]) / 2
    axes.set(xlim=(middle[0] - half[0], middle[0] + half[0]), ylim=(middle[1] - half[1], middle[1] + half[1]))
    reach = int(3 * half[0])
    for metre, order in itertools.product(range(-reach, reach + 1), ([0, 1, 2], [1, 0, 2])):
        _line(axes, np.array([[metre, -reach, 0], [metre, reach, 0]])[:, order], color=GRID, lw=0.7, zorder=0)
    for *place, radius in run.terms.reality.world.solids().balls:
        centre = VIEW @ place
        for share in np.linspace(0, 0.8, 12):
            spot = centre[:2] + 0.6 * share * radius * LIGHT[:2]
            shade = np.array(to_rgb("#8391ad")) * (0.4 + 0.6 * share)
            axes.add_patch(Circle(spot, radius * (1 - share), color=shade, zorder=100 + centre[2]))
    for agent, colour in zip(range(run.size), itertools.cycle(HULLS)):
        _triad(axes, run.goals[frame, agent], 0.85 * size, 0.35, 1)
        _line(axes, run.poses[: frame + 1, agent, :3], color=colour, lw=1.4, alpha=0.7, zorder=2)
        _spacecraft(axes, run.poses[frame, agent], size, colour)
    closest = f"closest so far {np.nanmin(run.closest[: frame + 1]):.2f} m, limit {size:g} m"
    look = {"color": TEXT, "family": "monospace", "size": 10}
    figure.text(0.02, 0.035, f"t = {run.time[frame]:4.1f} s   {closest}", **look)
    figure.text(0.98, 0.035, f"{SPEED}× speed, 1 m grid", ha="right", **look)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def animate(run: History, every: int = 1) -> bytes:
    """The GIF. All frames share a palette, so that each stores only what changed."""
    frames = [draw(run, frame) for frame in range(0, len(run.time), every)]
    palette = Image.fromarray(np.vstack(frames[:: max(1, len(frames) // 4)])).quantize(255, Image.Quantize.MAXCOVERAGE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    durations = [round(1e3 * every * run.sample_time / SPEED)] * len(rest) + [1200]
    first.save(gif := io.BytesIO(), "GIF", save_all=True, append_images=rest, duration=durations, loop=0)
    return gif.getvalue()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=TARGET, help="the file to write")
    target = parser.parse_args().out
    run = flown(SCENARIO)
    if not (run.summary["certified"] and run.summary["arrived"]):
        raise SystemExit(f"{SCENARIO} did not arrive certified, so {target} is left as it was")
    gif = animate(run)
    if len(gif) >= MOST_BYTES:
        raise SystemExit(f"the animation takes {len(gif):,} bytes, over {MOST_BYTES:,}, so {target} is left as it was")
    target.write_bytes(gif)
    print(f"{target}: {len(run.time)} frames of {SCENARIO}, {len(gif):,} bytes")


if __name__ == "__main__":
    main()
