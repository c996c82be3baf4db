"""Conversions between the library's units and an engineer's."""

import numpy as np
from numpy.typing import ArrayLike

from . import _checks as check
from ._checks import Real
from .scenario import Scenario


def dbm_to_watts(dbm: ArrayLike) -> Real:
    """Convert a power from dBm to watts."""
    return 10 ** (check.numbers("dbm", dbm) / 10 - 3)


def watts_to_dbm(watts: ArrayLike) -> Real:
    """Convert a positive power from watts to dBm."""
    watts = check.numbers("watts", watts)
    check.positive("watts", watts.min())
    return 10 * np.log10(watts) + 30


def root_crb_degrees(scenario: Scenario, crb: ArrayLike) -> Real:
    """The least standard deviation of each angle in degrees: azimuths, then zeniths.

    `crb` is F⁻¹, as in `design.crb`. The result has shape (..., angles). It is a bound: a
    receiver reaches it only when the echo is strong enough, as Chapter 12 shows.
    """
    crb, size = np.asarray(crb), len(scenario.parameters)
    if crb.shape[-2:] != (size, size):
        raise ValueError(f"crb must have shape (..., {size}, {size}): pass design.crb")
    variances = np.diagonal(crb, axis1=-2, axis2=-1)[..., : -2 * len(scenario.targets)]
    return np.rad2deg(np.sqrt(variances))
