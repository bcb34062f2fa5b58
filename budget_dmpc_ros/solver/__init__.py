"""The local problem and its solvers. They are not trusted."""
