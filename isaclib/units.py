"""Conversions between the library's units and an engineer's."""

import numpy as np
from numpy.typing import ArrayLike

from . import _checks as check
from ._types import Real
from .scenario import Scenario, require_targets


def dbm_to_watts(dbm: ArrayLike) -> Real:
    """Convert powers from dBm to watts.

    Parameters
    ----------
    dbm : array_like
        Decibels above one milliwatt.

    Returns
    -------
    ndarray
        Watts, in the same shape.
    """
    return 10 ** (check.numbers("dbm", dbm) / 10 - 3)


def watts_to_dbm(watts: ArrayLike) -> Real:
    """Convert powers from watts to dBm.

    Parameters
    ----------
    watts : array_like
        Positive powers.

    Returns
    -------
    ndarray
        Decibels above one milliwatt, in the same shape.
    """
    watts = check.numbers("watts", watts)
    check.positive("watts", watts.min())
    return 10 * np.log10(watts) + 30


def root_crb_degrees(scenario: Scenario, crb: ArrayLike) -> Real:
    """The least standard deviation of each angle in degrees: azimuths, then zeniths.

    It is a bound: a receiver reaches it only when the echo is strong enough (Chapter 12).

    Parameters
    ----------
    scenario : Scenario
        With point targets.
    crb : array_like, shape (..., p, p)
        F⁻¹, as in `design.crb`.

    Returns
    -------
    ndarray, shape (..., angles)
    """
    require_targets(scenario, "root_crb_degrees", ": take the root of the diagonal of crb")
    crb, size = np.asarray(crb), len(scenario.parameters)
    if crb.shape[-2:] != (size, size):
        raise ValueError(f"crb must have shape (..., {size}, {size}): pass design.crb")
    angles = [name.startswith(("azimuth", "zenith")) for name in scenario.parameters]
    return np.rad2deg(np.sqrt(np.diagonal(crb, axis1=-2, axis2=-1)[..., angles]))
