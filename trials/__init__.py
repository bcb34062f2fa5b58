"""What the tests and the benchmarks both fly, and what they judge flights by. It is not installed.

- `cases/` holds scenario files, some of them the public cases of other planners.
- `scenarios/` generates scenarios from seeds.
- `faults/` stages faults, flies them, and says what happened.
- `references/` computes distances, orbits and breaches of limits without the package's own geometry.

Timing, targets and tables belong in `benchmarks/`.
"""
