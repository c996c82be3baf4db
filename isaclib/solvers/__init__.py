"""From a question to its beams. docs/solvers.md has an order in which to read these files."""
