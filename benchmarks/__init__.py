"""Measurements of speed, of memory, and of behaviour over many seeds. Run them with `python -m benchmarks`.

Each benchmark is a module with a function `run(quick)`, which prints its figures and returns its targets. The tools
with which they measure are in `tools/`, and what they fly is in the package `trials`.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before NumPy loads, as the command line does
