"""The race between the solvers. `python -m benchmarks` runs it."""
