"""The solvers. Each module's `run` climbs from a start, on a `Problem` in the small subspace."""
