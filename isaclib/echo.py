"""A sensing model of the user's own, given by the Jacobian of its echo channel."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks as check
from ._linalg import root
from ._types import Complex, Real


@dataclass(frozen=True, eq=False, repr=False)
class Echo:
    """Any echo Y = GX + white noise, to put in a `Scenario` in place of its targets.

    With Dᵢ the derivative of G by the real parameter i, the Fisher matrix is
    Fᵢⱼ = (2L/σₛ²) Re tr(DᵢᴴDⱼWWᴴ) + priorᵢⱼ. The solvers work in the r transmit directions that
    the Dᵢ span, and p·r may be at most 5,792. The weakest directions count as the errors of finite
    differences, and are left out if they are below 1e-6 of the strongest.

    Parameters
    ----------
    jacobian : array_like, shape (p, Nr, Nt)
        The Dᵢ, in any units. Central differences are accurate enough. A complex unknown is two
        parameters, and unknowns of no interest belong here too, with zero `crb_weights`.
    names : sequence of p strings, optional
        What `Scenario.parameters`, errors and the columns of a sweep call them.
    prior : array_like, shape (p, p), optional
        The information held beforehand: the inverse of a Gaussian prior's covariance. It must be
        symmetric and positive semidefinite, but for rounding at the precision of its type.

    Examples
    --------
    An unknown complex gain on a known path:

    >>> tx, rx = isac.ula(8), isac.ula(4)
    >>> G = np.outer(rx.steering(0.3), tx.steering(0.3).conj())
    >>> isac.Scenario(tx, rx, echo=isac.Echo([G, 1j * G], names=["re", "im"])).parameters
    ('re', 'im')
    """

    jacobian: Any
    names: Any = None
    prior: Any = None

    def __post_init__(self) -> None:
        store = partial(object.__setattr__, self)
        if callable(self.jacobian):
            raise ValueError("jacobian is a function: pass its value, at the parameters you expect")
        D = np.array(check.numbers("jacobian", self.jacobian, complex), order="C")
        if D.ndim != 3 or not D.size:
            raise ValueError(
                f"jacobian has shape {D.shape}, not (parameters, Nr, Nt): stack the derivatives "
                "of G on a first axis"
            )
        if not D.any():
            raise ValueError("jacobian is zero, so the echo is not identifiable whatever the beams")
        D.flags.writeable = False  # a copy that cannot change, since results are cached by it
        store("jacobian", D)
        store("names", _names(self.names, len(D)))
        for name, peak in zip(self.names, np.abs(D).max(axis=(1, 2)), strict=True):
            if peak and not 1e-50 < peak < 1e50:  # the solvers form its fourth power
                raise ValueError(f"the jacobian by {name} is of size {peak:.0e}: change its unit")
        store("prior", None if self.prior is None else _prior(self.prior, len(D)))

    def __repr__(self) -> str:
        shown = ", ".join(self.names[:4]) + ", …" * (len(self.names) > 4)
        prior = ", with a prior" * (self.prior is not None)
        return f"Echo({shown}; {self.jacobian.shape}{prior}) #{self._checksum:08x}"

    def __reduce__(self) -> tuple:  # a copy is read-only too, and leaves the caches behind
        return Echo, (self.jacobian, self.names, self.prior)

    @cached_property
    def _key(self) -> tuple:
        prior = b"" if self.prior is None else (self.prior + 0.0).tobytes()
        return self.names, self.jacobian.shape, (self.jacobian + 0.0).tobytes(), prior

    @cached_property
    def _checksum(self) -> int:
        """Tells different echoes apart in a table that was saved as text."""
        return zlib.crc32(b"".join([ascii(self.names).encode(), *self._key[2:]]))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Echo) and self._key == other._key

    def __lt__(self, other: "Echo") -> bool:
        return self._key < other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @cached_property
    def _span(self) -> tuple[Complex, float]:
        """An orthonormal basis of the transmit directions, and the relative size of what it omits.

        Each derivative counts alike, whatever its unit. The errors of finite differences show as a
        floor of singular values, which is cut off. Random mixtures of the rows have the same span
        as all of them, so a few are tried first.
        """
        norms = np.linalg.norm(self.jacobian, axis=(1, 2), keepdims=True)
        rows = (self.jacobian / np.where(norms > 0, norms, 1)).reshape(-1, self.jacobian.shape[2])
        for size in (32, 128, 0):
            few = 0 < size < min(rows.shape)
            mixed = np.random.default_rng(0).normal(size=(size, len(rows))) @ rows if few else rows
            _, values, Vh = np.linalg.svd(mixed, full_matrices=False)
            values = values / values[0]
            rank = np.count_nonzero(values > np.clip(10 * np.median(values), 1e-9, 1e-6))
            if not few or rank < size / 2:
                break
        return Vh[:rank].conj().T, float(values[rank:].max(initial=0))


def _names(names: Sequence[str] | None, size: int) -> tuple[str, ...]:
    if names is None:
        return tuple(f"parameter[{i}]" for i in range(size))
    listed = list(names) if np.iterable(names) and not isinstance(names, str | set) else []
    if (
        not all(isinstance(n, str) and n for n in listed)
        or not len(listed) == len({*listed}) == size
    ):
        raise ValueError(f"names must be a list of {size} different strings, one a parameter")
    return tuple(map(str, listed))


def _prior(value: ArrayLike, size: int) -> Real:
    prior = check.numbers("prior", value)
    if prior.shape != (size, size):
        raise ValueError(
            f"prior has shape {prior.shape}, not ({size}, {size}): for independent parameters, "
            "pass np.diag(1 / variances)"
        )
    unit = np.sqrt(np.abs(prior.diagonal()))  # judge each parameter in its own unit
    scaled = prior / np.maximum(np.outer(unit, unit), 1e-100 * np.abs(prior) + 1e-300)
    kind = np.asarray(value).dtype
    eps = max(np.finfo(kind if kind.kind == "f" else float).eps, np.finfo(float).eps)
    # Inverting a covariance multiplies its rounding by the condition number.
    magnified = min(size * eps * np.linalg.cond(scaled + np.diag(unit == 0)), 0.01)
    if np.abs(scaled - scaled.T).max() > max(eps**0.5, magnified):
        raise ValueError("prior must be symmetric: it is the inverse of a covariance")
    scaled = (scaled + scaled.T) / 2
    if (least := np.linalg.eigvalsh(scaled)[0]) < -(eps**0.5):
        raise ValueError("prior must be positive semidefinite, but it has a negative eigenvalue")
    if least < -1e-8:  # the rounding of a coarser type, which double precision would refuse
        prior = np.outer(unit, unit) * root(scaled, 1)
    prior = (prior + prior.T) / 2
    prior.flags.writeable = False
    return prior
