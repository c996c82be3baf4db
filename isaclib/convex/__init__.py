"""Designs and certificates from convex relaxations. They need cvxpy."""
