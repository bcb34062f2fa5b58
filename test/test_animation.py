"""The README's animation."""

import io

from PIL import Image

from scripts.draw_animation import ANIMATION, HEIGHT, MAX_BYTES, PANELS, WIDTH, animate, fly


def test_the_committed_animation_is_small_and_moves():
    assert ANIMATION.stat().st_size < MAX_BYTES
    with Image.open(ANIMATION) as gif:
        assert gif.n_frames > 20


def test_an_animation_is_drawn_from_fresh_runs():
    runs = {name: fly(name, "steps=12") for name in PANELS}
    assert all(run.summary["certified"] for run in runs.values())
    with Image.open(io.BytesIO(animate(runs, frame_count=3))) as gif:
        assert gif.size == (WIDTH, HEIGHT)
        assert gif.n_frames == 3  # equal frames would be merged
