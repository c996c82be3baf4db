"""A prior may carry the rounding of its own type, and no more."""

import pickle

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import isaclib as isac

D = isac.rayleigh(4, 6, 5, rng=0)
UNITS = np.logspace(-3, 3, 5)


def spread(seed, eigenvalues, kind):
    """A matrix with these eigenvalues before its units are applied, computed in the type `kind`."""
    U = np.linalg.qr(np.random.default_rng(seed).normal(size=(5, 5))).Q
    U = (UNITS[:, None] * U).astype(kind)
    return U * np.array(eigenvalues, kind) @ U.T


@pytest.mark.filterwarnings("ignore::scipy.linalg.LinAlgWarning")
@pytest.mark.parametrize("invert", [np.linalg.inv, scipy.linalg.inv])
@pytest.mark.parametrize(("kind", "decades"), [(np.float32, 1), (np.float32, 4), (float, 12)])
def test_the_inverse_of_a_covariance_is_accepted(invert, kind, decades):
    for seed in range(20):
        given = invert(spread(seed, np.logspace(0, decades, 5), kind))
        assert_allclose(isac.Echo(D, prior=given).prior, (given.astype(float) + given.T) / 2)


def test_a_singular_prior_in_single_precision_is_accepted_and_can_be_stored():
    for seed in range(20):
        echo = isac.Echo(D, prior=spread(seed, [1, 2, 0, 0, 0], np.float32))
        error = (echo.prior - spread(seed, [1, 2, 0, 0, 0], float)) / np.outer(UNITS, UNITS)
        assert np.abs(error).max() < 1e-5
        assert pickle.loads(pickle.dumps(echo)) == echo


@pytest.mark.parametrize(("kind", "error"), [(float, 1e-6), (np.float32, 1e-2)])
def test_more_than_rounding_is_refused(kind, error):
    lopsided = np.diag([1.0, 1, 1, 1, 0])
    lopsided[0, 1] = error
    with pytest.raises(ValueError, match="symmetric"):
        isac.Echo(D, prior=lopsided.astype(kind))
    with pytest.raises(ValueError, match="semidefinite"):
        isac.Echo(D, prior=spread(0, [1, 1, 1, 1, -error], kind))
