"""Scenarios that several test files share."""

from dataclasses import replace

import numpy as np

import isaclib as isac

PAPER = isac.Scenario.paper(unit_norm=True)
PLANAR = isac.Scenario(
    tx=isac.upa(3, 3, unit_norm=True, centered=False),
    rx=isac.upa(4, 3, unit_norm=True, centered=False),
    targets=[isac.Target(0.4, 0.3 - 0.1j, 1.1), isac.Target(-0.6, 0.2j, 1.9)],
    comm_noise=[1.0, 2.0, 0.5],
    sensing_streams=2,
    crb_weights=[1, 2, 1, 1, 0.5, 0.5, 0, 3],
)


def scale(design):
    return design.delta * design.sum_rate + design.crb_trace


def gap(best, found):
    return (best.objective - found.objective) / scale(best)


def power(W):
    return np.sum(np.abs(W) ** 2, axis=(-2, -1))


def with_targets(*targets):
    return replace(PAPER, targets=targets)
