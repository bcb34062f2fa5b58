"""Flies three bundled scenarios, and draws those runs as the README's animation. `make picture` runs it."""

import argparse
import io
import itertools
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Polygon
from PIL import Image

from budget_dmpc_ros import load_scenario, simulate
from budget_dmpc_ros.analysis.report.history import RunHistory
from budget_dmpc_ros.geometry import so3
from budget_dmpc_ros.geometry.vectors import Array


@dataclass(frozen=True)
class Panel:
    """The settings for drawing one scenario in the animation: its title, its spacecraft's size in m, and the view."""

    title: str
    spacecraft_size: float
    azimuth_deg: float
    tilt_deg: float


PANELS = {
    "leader_follower": Panel("three follow a leader", spacecraft_size=0.66, azimuth_deg=65, tilt_deg=22),
    "hatch": Panel("four take turns through a hatch", spacecraft_size=0.62, azimuth_deg=42, tilt_deg=68),
    "inspection": Panel("into helices, passively safe", spacecraft_size=30.0, azimuth_deg=58, tilt_deg=66),
}
ANIMATION = Path(__file__).resolve().parents[1] / "docs" / "formation.gif"
MAX_BYTES = 1_000_000
WIDTH = 1080  # pixels
HEIGHT = 320  # pixels
DPI = 100
FRAMES = 110
FRAME_MS = 90
LAST_FRAME_MS = 1200

SKY_COLOUR = "#0d1526"
BOX_COLOUR = "#2b3b5e"
TEXT_COLOUR = "#cbd5e1"
OBSTACLE_COLOUR = "#8391ad"
HULL_COLOURS = ("#7dd3fc", "#f0abfc", "#fde68a", "#fdba74")
AXIS_COLOURS = ("#ff5d5d", "#4ade80", "#5b8cff")
TOWARDS_LIGHT = np.array([-0.4, 0.7, 0.6])  # right, up, and towards the eye
BODY_LAYER = 1e4  # above all lines; a spacecraft adds its nearness to the eye


def fly(scenario: str, *overrides: str) -> RunHistory:
    """Return a fresh run of a bundled scenario."""
    with tempfile.TemporaryDirectory() as folder:
        simulate(load_scenario(scenario, overrides), folder)
        return RunHistory(folder)


class Sketch:
    """A drawing of a scene in space on Matplotlib's `axes`, in orthographic projection."""

    def __init__(self, axes: Axes, panel: Panel) -> None:
        azimuth = so3.exp(np.radians([0, 0, panel.azimuth_deg]))
        tilt = so3.exp(np.radians([panel.tilt_deg, 0, 0]))
        self._view = so3.to_matrix(so3.multiply(azimuth, tilt)).T  # its rows are right, up, and towards the eye
        self._axes = axes
        axes.set_axis_off()

    def _project(self, points: Array) -> Array:
        return (points @ self._view.T)[..., :2]

    def fit(self, points: Array, margin: float) -> None:
        """Show all the `points`, (n, 3), at one scale along both axes."""
        projected = self._project(points)
        pixels = self._axes.bbox.size
        metres_per_pixel = ((np.ptp(projected, axis=0) + margin) / pixels).max()
        middle = (projected.min(axis=0) + projected.max(axis=0)) / 2
        left, bottom = middle - metres_per_pixel * pixels / 2
        right, top = middle + metres_per_pixel * pixels / 2
        self._axes.set(xlim=(left, right), ylim=(bottom, top))

    def line(self, points: Array, **style: Any) -> None:
        """Draw a line through the `points`, (n, 3)."""
        self._axes.plot(*self._project(points).T, solid_capstyle="round", **style)

    def keep_outs(self, triangles: Array) -> None:
        """Draw the `triangles`, (n, 3, 3), so faintly that the spacecraft show through."""
        faces = PolyCollection(list(self._project(triangles)), facecolor=OBSTACLE_COLOUR, edgecolor="none", alpha=0.16)
        self._axes.add_collection(faces)

    def spacecraft(self, pose: Array, size: float, colour: str) -> None:
        """Draw a cube with its body axes. Those that point away from the eye go behind it."""
        position = pose[:3]
        rotation = so3.to_matrix(pose[3:])
        centre = self._view @ position
        seen_axes = self._view @ rotation
        half_side = 0.24 * size
        layer = BODY_LAYER + centre[2]
        for axis, sign in itertools.product(range(3), (1, -1)):
            normal, along, across = sign * np.roll(seen_axes.T, -axis, axis=0)
            if normal[2] <= 0:  # this face is hidden
                continue
            unit_corners = normal + np.outer([1, 1, -1, -1], along) + np.outer([1, -1, -1, 1], across)
            corners = centre + half_side * unit_corners
            shade = np.array(to_rgb(colour)) * (0.62 + 0.36 * normal @ TOWARDS_LIGHT)
            self._axes.add_patch(Polygon(corners[:, :2], facecolor=shade, edgecolor=colour, lw=0.5, zorder=layer))
        for direction, axis_colour, nearness in zip(rotation.T, AXIS_COLOURS, seen_axes[2], strict=True):
            ends = position + np.outer([half_side, 0.7 * size], direction)
            self.line(ends, color=axis_colour, lw=1.8, zorder=layer + 1e-3 * np.sign(nearness))

    def caption(self, height: float, text: str) -> None:
        """Write a centred line of text. A `height` of 0 is the panel's bottom, and 1 its top."""
        transform = self._axes.transAxes
        self._axes.text(
            0.5, height, text, color=TEXT_COLOUR, family="monospace", size=9.5, ha="center", transform=transform
        )


def _draw_panel(axes: Axes, panel: Panel, run: RunHistory, progress: float) -> None:
    step = round(progress * (len(run.time) - 1))
    box = run.problem.true_constraints.world.box
    box_edges = box.wireframe().reshape(-1, 2, 3) if box else np.empty((0, 2, 3))
    sketch = Sketch(axes, panel)
    sketch.fit(np.vstack([run.poses[..., :3].reshape(-1, 3), *box_edges]), margin=1.5 * panel.spacecraft_size)
    for edge in box_edges:
        sketch.line(edge, color=BOX_COLOUR, lw=1, zorder=0)
    sketch.keep_outs(run.structures.keep_outs.triangles)
    for pose in run.objects[step]:
        sketch.line(pose[None, :3], marker="o", markersize=9, color=OBSTACLE_COLOUR, zorder=BODY_LAYER)
    tracking = np.flatnonzero(run.is_tracking[step])
    for first, second in itertools.combinations(tracking, 2):  # the shape that they keep
        sketch.line(run.poses[step, [first, second], :3], color=TEXT_COLOUR, lw=0.7, alpha=0.55, zorder=3)
    for agent, colour in zip(range(run.size), itertools.cycle(HULL_COLOURS)):
        sketch.line(run.poses[: step + 1, agent, :3], color=colour, lw=1.2, alpha=0.7, zorder=2)
        sketch.spacecraft(run.poses[step, agent], panel.spacecraft_size, colour)
    delta_v = run.series["delta_v_axes"][step].sum()
    sketch.caption(1.03, panel.title)
    sketch.caption(-0.06, f"t = {run.time[step]:5.0f} s   Δv {delta_v:.2f} m/s   certified")


def _draw_frame(runs: Mapping[str, RunHistory], progress: float) -> Image.Image:
    """Return the frame that shows each of the `runs` at that `progress`, from 0 to 1."""
    figure = Figure((WIDTH / DPI, HEIGHT / DPI), dpi=DPI, facecolor=SKY_COLOUR)
    for number, (name, run) in enumerate(runs.items()):
        axes = figure.add_axes((number / len(runs), 0.09, 1 / len(runs), 0.82))
        _draw_panel(axes, PANELS[name], run, progress)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def animate(runs: Mapping[str, RunHistory], frame_count: int = FRAMES) -> bytes:
    """Return the GIF. All frames share a palette, so that each stores only what changed."""
    frames = [_draw_frame(runs, progress) for progress in np.linspace(0, 1, frame_count)]
    sampled_frames = [np.asarray(frame) for frame in frames[:: max(1, frame_count // 4)]]
    palette = Image.fromarray(np.vstack(sampled_frames)).quantize(255, Image.Quantize.MAXCOVERAGE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    durations = [FRAME_MS] * len(rest) + [LAST_FRAME_MS]
    gif = io.BytesIO()
    first.save(gif, "GIF", save_all=True, append_images=rest, duration=durations, loop=0)
    return gif.getvalue()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=ANIMATION, help="the file to write")
    target = parser.parse_args().out
    runs = {name: fly(name) for name in PANELS}
    for name, run in runs.items():
        if not (run.summary["certified"] and run.summary["arrived"]):
            raise SystemExit(f"{name} did not arrive certified, so {target} is left as it was")
    gif = animate(runs)
    if len(gif) >= MAX_BYTES:
        raise SystemExit(f"the animation takes {len(gif):,} bytes, over {MAX_BYTES:,}, so {target} is left as it was")
    target.write_bytes(gif)
    print(f"{target}: {len(gif):,} bytes")


if __name__ == "__main__":
    main()
