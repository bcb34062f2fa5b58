"""Flies two bundled scenarios and draws those runs as docs/formation.gif. `make picture` runs it."""

import argparse
import io
import itertools
import tempfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Polygon
from PIL import Image

from budget_dmpc_ros.analysis.report.history import History
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.vectors import Array
from budget_dmpc_ros.record.folder import create_folder
from budget_dmpc_ros.scenario.formation import Formation
from budget_dmpc_ros.scenario.loading import load_scenario
from budget_dmpc_ros.simulation.fleet import Fleet
from budget_dmpc_ros.simulation.run import fly

# Each scenario's title, the size of its spacecraft in metres, and the eye's azimuth and tilt in degrees.
PANELS = {
    "hatch": ("four take turns through a hatch", 0.62, (42, 68)),
    "inspection": ("least fuel into helices, passively safe", 30.0, (58, 66)),
}
TARGET = Path(__file__).resolve().parents[1] / "docs" / "formation.gif"
MOST_BYTES = 1_000_000
WIDTH, HEIGHT = 900, 360
FRAMES, PERIOD = 110, 90  # the latter in ms
SKY, GRID, TEXT = "#0d1526", "#2b3b5e", "#cbd5e1"
HULLS, AXES = ("#7dd3fc", "#f0abfc", "#fde68a", "#fdba74"), ("#ff5d5d", "#4ade80", "#5b8cff")
LIGHT = np.array([-0.4, 0.7, 0.6])


def flown(scenario: str, *overrides: str) -> History:
    """A fresh run of `scenario`."""
    formation = Formation(load_scenario(scenario, overrides))
    with tempfile.TemporaryDirectory() as folder:
        fly(Fleet(formation), create_folder(folder, formation.scenario))
        return History(folder)


class Sketch:
    """Draws on some `axes` in orthographic projection. The rows of `view` are right, up and towards the eye."""

    def __init__(self, axes: Axes, azimuth: float, tilt: float) -> None:
        turns = so3.exp(np.radians([0, 0, azimuth])), so3.exp(np.radians([tilt, 0, 0]))
        self.axes, self.view = axes, so3.to_matrix(so3.multiply(*turns)).T
        axes.set_axis_off()

    def fit(self, points: Array, room: float) -> None:
        """Show all of the `points`."""
        seen, shape = (points @ self.view.T)[:, :2], self.axes.bbox.size
        middle = (seen.min(axis=0) + seen.max(axis=0)) / 2
        half = ((np.ptp(seen, axis=0) + room) / shape).max() * shape / 2
        self.axes.set(xlim=middle[0] + half[0] * np.array([-1, 1]), ylim=middle[1] + half[1] * np.array([-1, 1]))

    def line(self, points: Array, **look: object) -> None:
        """Through the `points`."""
        self.axes.plot(*(points @ self.view.T)[:, :2].T, solid_capstyle="round", **look)

    def solid(self, triangles: Array) -> None:
        """A keep-out, which the spacecraft show through."""
        faces = PolyCollection((triangles @ self.view.T)[..., :2], facecolor="#8391ad", edgecolor="none", alpha=0.16)
        self.axes.add_collection(faces)

    def spacecraft(self, pose: Array, size: float, colour: str) -> None:
        """A cube with its body axes. Those that point away from the eye go behind it."""
        body, centre, half = self.view @ so3.to_matrix(pose[3:]), self.view @ pose[:3], 0.24 * size
        layer = 1e4 + centre[2]
        for axis, sign in itertools.product(range(3), (1, -1)):
            normal, along, across = (sign * body[:, (axis + turn) % 3] for turn in range(3))
            if normal[2] > 0:
                corners = centre + half * (normal + np.outer([1, 1, -1, -1], along) + np.outer([1, -1, -1, 1], across))
                shade = np.array(to_rgb(colour)) * (0.62 + 0.36 * normal @ LIGHT)
                self.axes.add_patch(Polygon(corners[:, :2], facecolor=shade, edgecolor=colour, lw=0.5, zorder=layer))
        for direction, tint, depth in zip(so3.to_matrix(pose[3:]).T, AXES, body[2], strict=True):
            ends = pose[:3] + np.outer([half, 0.7 * size], direction)
            self.line(ends, color=tint, lw=1.8, zorder=layer + 1e-3 * np.sign(depth))


def _panel(axes: Axes, name: str, run: History, share: float) -> None:
    (title, size, eye), frame = PANELS[name], round(share * (len(run.time) - 1))
    sketch, box = Sketch(axes, *eye), run.terms.reality.world.box
    outline = box.wireframe().reshape(-1, 2, 3) if box else np.empty((0, 2, 3))
    sketch.fit(np.vstack([run.poses[..., :3].reshape(-1, 3), *outline]), 1.5 * size)
    for edge in outline:
        sketch.line(edge, color=GRID, lw=1, zorder=0)
    sketch.solid(run.structures.keep_outs.triangles)
    for pose in run.objects[frame]:
        sketch.line(pose[None, :3], marker="o", markersize=9, color="#8391ad", zorder=1e4)
    for agent, colour in zip(range(run.size), itertools.cycle(HULLS)):
        sketch.line(run.poses[: frame + 1, agent, :3], color=colour, lw=1.2, alpha=0.7, zorder=2)
        sketch.spacecraft(run.poses[frame, agent], size, colour)
    spent = run.series["delta_v_axes"][frame].sum()
    look = {"color": TEXT, "family": "monospace", "size": 10, "ha": "center", "transform": axes.transAxes}
    axes.text(0.5, 1.03, title, **look)
    axes.text(0.5, -0.06, f"t = {run.time[frame]:5.0f} s   Δv {spent:.2f} m/s   certified", **look)


def draw(runs: Mapping[str, History], share: float) -> Image.Image:
    """One frame, that `share` of the way through each of the `runs`."""
    figure = Figure((WIDTH / 100, HEIGHT / 100), dpi=100, facecolor=SKY)
    for number, (name, run) in enumerate(runs.items()):
        _panel(figure.add_axes((number / len(runs), 0.09, 1 / len(runs), 0.82)), name, run, share)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def animate(runs: Mapping[str, History], count: int = FRAMES) -> bytes:
    """The GIF. All frames share a palette, so that each stores only what changed."""
    frames = [draw(runs, share) for share in np.linspace(0, 1, count)]
    palette = Image.fromarray(np.vstack(frames[:: max(1, len(frames) // 4)])).quantize(255, Image.Quantize.MAXCOVERAGE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    durations = [PERIOD] * len(rest) + [1200]
    first.save(gif := io.BytesIO(), "GIF", save_all=True, append_images=rest, duration=durations, loop=0)
    return gif.getvalue()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=TARGET, help="the file to write")
    target = parser.parse_args().out
    runs = {name: flown(name) for name in PANELS}
    for name, run in runs.items():
        if not (run.summary["certified"] and run.summary["arrived"]):
            raise SystemExit(f"{name} did not arrive certified, so {target} is left as it was")
    gif = animate(runs)
    if len(gif) >= MOST_BYTES:
        raise SystemExit(f"the animation takes {len(gif):,} bytes, over {MOST_BYTES:,}, so {target} is left as it was")
    target.write_bytes(gif)
    print(f"{target}: {len(gif):,} bytes")


if __name__ == "__main__":
    main()
