"""The README's animation."""

import io

from PIL import Image

from benchmarks import picture


def test_the_committed_animation_is_small_and_moves():
    assert picture.TARGET.stat().st_size < picture.MOST_BYTES
    with Image.open(picture.TARGET) as gif:
        assert gif.n_frames > 20


def test_a_fresh_run_is_drawn():
    run = picture.flown(picture.SCENARIO)
    assert run.summary["certified"]
    with Image.open(io.BytesIO(picture.animate(run, every=len(run.time) // 3 + 1))) as gif:
        assert (gif.size, gif.n_frames) == ((picture.WIDTH, picture.HEIGHT), 3)  # equal frames would be merged
