"""The README's animation."""

import io

from PIL import Image

from benchmarks import picture


def test_the_committed_animation_is_small_and_moves():
    assert picture.TARGET.stat().st_size < picture.MOST_BYTES
    with Image.open(picture.TARGET) as gif:
        assert gif.n_frames > 20


def test_a_fresh_run_is_drawn():
    runs = {name: picture.flown(name, "steps=12") for name in picture.PANELS}
    assert all(run.summary["certified"] for run in runs.values())
    with Image.open(io.BytesIO(picture.animate(runs, 3))) as gif:
        assert (gif.size, gif.n_frames) == ((picture.WIDTH, picture.HEIGHT), 3)  # equal frames would be merged
