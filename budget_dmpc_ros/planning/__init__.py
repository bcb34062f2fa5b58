"""The local problem, its solvers, guidance, first plans and the tracking law."""
