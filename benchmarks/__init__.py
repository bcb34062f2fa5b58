"""Measurements of speed, memory and many-seed behaviour. Run them with `python -m benchmarks`."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before NumPy loads, as the command line does
