"""Limits on SINR, CRB and echo SNR, and the objective in which each has become a price.

Limit i is written slackᵢ ≥ 0, where the slack is the logarithm of what is achieved over what is
asked, so that units drop out. Its price uᵢ = max(aᵢ - ρᵢ slackᵢ, 0) adds to the price of a user's
rate, or to Q. Nothing else about the problem changes.
"""

from dataclasses import dataclass, fields
from typing import ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._types import Complex, Real
from ..fisher import echo_directions, sensing_model
from ..scenario import Scenario, require_targets
from .problem import Point, Problem, Run

MAX_WALL_ENTRIES = 2**22  # a draw; beyond it, L-BFGS has to learn the limits' curvature


class Limits(NamedTuple):
    """The limits that ask for something, in the units of `Problem`."""

    users: np.ndarray  # who has a floor
    sinr: Real  # those floors
    rows: Real  # (·, p): each needs row F̃⁻¹ rowᵀ ≤ 1
    echoes: Complex  # (·, r): each needs ‖row Y‖² ≥ 1
    names: tuple[str, ...]  # of all three kinds, in this order

    def ratios(self, point: Point) -> tuple[Real, Real, Real]:
        """Each SINR, CRB and echo SNR over its limit."""
        sinr = point.xi[:, self.users] / self.sinr + 1e-100
        crb = np.abs(np.vecdot(self.rows @ point.inverse, self.rows))
        heard = self.echoes @ point.Y
        return sinr, crb, np.vecdot(heard, heard).real + 1e-100

    def slack(self, point: Point) -> Real:
        """By how many nepers each limit is met, shape (draws, limits)."""
        return _slack(*self.ratios(point))

    def met(self, point: Point) -> np.ndarray:
        """Whether each draw meets them all, up to rounding."""
        if not self.names:
            return np.ones(len(point.xi), bool)
        return self.slack(point).min(axis=1) >= -1e-14

    def split(self, prices: Real) -> tuple[Real, Real, Real]:
        """Part the prices by kind."""
        first, second = len(self.users), len(self.users) + len(self.rows)
        return prices[:, :first], prices[:, first:second], prices[:, second:]


def _slack(sinr: Real, crb: Real, echo: Real) -> Real:
    return np.log(np.concatenate([sinr, 1 / crb, echo], axis=1))


def make_limits(
    scenario: Scenario,
    users: int,
    min_sinr: ArrayLike | None = None,
    min_echo_snr: ArrayLike | None = None,
    degrees: ArrayLike | None = None,
    max_crb: ArrayLike | None = None,
) -> Limits:
    """Check the limits, and keep those that ask for something."""
    if min_sinr is None and min_echo_snr is None and degrees is None and max_crb is None:
        return Limits(np.zeros(0, int), np.zeros(0), np.zeros((0, 0)), np.zeros((0, 0)), ())
    sensing, parameters = sensing_model(scenario), scenario.parameters
    sinr = check.each("min_sinr", 0 if min_sinr is None else min_sinr, users, "users")
    names = [f"min_sinr of user {k}" for k in np.flatnonzero(sinr)]
    crb, kinds = crb_limits(scenario, degrees, max_crb)
    limited = np.flatnonzero(crb < np.inf)
    names += [f"{kinds[p]} of {parameters[p]}" for p in limited]

    echoes = np.zeros((0, sensing.V.shape[1]), complex)
    if min_echo_snr is not None:
        require_targets(scenario, "min_echo_snr")
        snr = check.each("min_echo_snr", min_echo_snr, len(scenario.targets), "targets")
        echoes = echo_directions(scenario).conj().T[snr > 0] @ sensing.V
        echoes *= np.sqrt(scenario.power / snr[snr > 0, None])
        names += [f"min_echo_snr of target {m}" for m in np.flatnonzero(snr)]
    rows = sensing.B[limited] / np.sqrt(crb[limited, None])
    return Limits(np.flatnonzero(sinr), sinr[sinr > 0], rows, echoes, tuple(names))


def crb_limits(
    scenario: Scenario, degrees: ArrayLike | None, max_crb: ArrayLike | None
) -> tuple[Real, np.ndarray]:
    """The limit on each diagonal entry of F⁻¹, and which argument sets it."""
    crb = _ceilings("max_crb", max_crb, len(scenario.parameters), "parameters")
    asked = np.full(len(crb), np.inf)
    if degrees is not None:
        require_targets(scenario, "degrees", ": use max_crb")
        angles = len(crb) - 2 * len(scenario.targets)
        asked[:angles] = np.radians(_ceilings("degrees", degrees, angles, "angles")) ** 2
    return np.minimum(crb, asked), np.where(asked < crb, "degrees", "max_crb")


def _ceilings(name: str, value: ArrayLike | None, size: int, things: str) -> Real:
    """Positive limits, one for each of `size` things, where infinity stands for none."""
    array = check.numbers(name, np.inf if value is None else value, allow=np.inf)
    if array.shape not in ((), (size,)) or array.min() < 1e-100:
        raise ValueError(
            f"{name} must be one positive number, or one for each of the {size} {things}, with "
            "inf for no limit"
        )
    return np.full(size, np.where(array > 1e100, np.inf, array))


@dataclass(frozen=True)
class Priced(Problem):
    """The augmented Lagrangian: the objective less Σ (uᵢ² - aᵢ²)/2ρᵢ."""

    limits: Limits
    a: Real  # (draws, limits): the prices at zero slack
    rho: Real  # how fast each rises as its slack falls
    inside: Real  # (draws, 1): the slack to aim at
    BY_DRAW: ClassVar = (*Problem.BY_DRAW, "a", "rho", "inside")

    @classmethod
    def of(cls, problem: Problem, limits: Limits, a: Real, rho: Real, inside: Real) -> Self:
        """Put prices on a problem."""
        given = {field.name: getattr(problem, field.name) for field in fields(Problem)}
        return cls(**given, limits=limits, a=a, rho=rho, inside=inside)

    @classmethod
    def after(cls, problem: Problem, limits: Limits, run: Run) -> Problem:
        """The problem at the prices that a run ended with, whose gradient vanishes there."""
        if run.prices is None or not limits.names:
            return problem
        point = problem.at(run.X)
        rho = (point.scale + run.prices.sum(axis=1))[:, None] + 1e-100
        return cls.of(problem, limits, run.prices, rho, 0 * rho)

    def rise(self, slack: Real) -> Real:
        """u - a."""
        return np.maximum(self.rho * (self.inside - slack), -self.a)

    def at(self, X: Complex) -> Point:
        """Evaluate the objective, with each limit's price in the place where it acts."""
        point, limits = super().at(X), self.limits
        sinr, crb, echo = limits.ratios(point)
        rise = self.rise(_slack(sinr, crb, echo))
        u = self.a + rise
        penalty = np.vecdot(rise / self.rho, self.a + u) / 2
        for_sinr, for_crb, for_echo = limits.split(u)
        price, Q = point.price.copy(), point.Q
        price[:, limits.users] += for_sinr * (1 + 1 / (sinr * limits.sinr))  # d log ξ / dR
        if len(limits.rows):
            y = limits.rows @ point.inverse
            Q = Q + self.sensing.quadratic(y.mT * (for_crb / crb)[:, None] @ y)
        if len(limits.echoes):
            Q = Q + limits.echoes.conj().T * (for_echo / echo)[:, None] @ limits.echoes
        scale = point.scale + np.abs(penalty) + 2 * u.sum(axis=1)
        return point._replace(objective=point.objective - penalty, scale=scale, price=price, Q=Q)

    def harm(self, point: Point) -> Real:
        """A floor with no price still counts a little: at high SNR a careless step breaks it."""
        k, price = self.limits.users, point.price.copy()
        near = self.limits.sinr / np.maximum(point.xi[:, k], self.limits.sinr)
        price[:, k] = np.maximum(price[:, k], 0.01 * near * point.scale[:, None] / len(k))
        return price * point.beta

    def walls(self, X: Complex) -> Complex | None:
        """The gradient of each slack whose price is positive, times √(2ρ)."""
        if len(self.limits.names) * X[0].size > MAX_WALL_ENTRIES:
            return None
        point, limits, k = super().at(X), self.limits, self.limits.users
        sinr, crb, echo = limits.ratios(point)
        walls = np.zeros((len(X), len(limits.names), *X.shape[1:]), complex)
        C = point.Z[:, k] / -point.d[:, k, None]
        C[:, np.arange(len(k)), k] /= -sinr * limits.sinr
        walls[:, : len(k)] = self.H.mT[:, k, :, None] * C[:, :, None]
        if len(k) < len(limits.names):
            y, b = limits.rows @ point.inverse, limits.echoes
            for_crb = self.sensing.quadratic(y[..., None] * (y / crb[..., None])[..., None, :])
            for_echo = b.conj()[..., None] * (b / echo[..., None])[..., None, :]
            Q = np.concatenate([for_crb, for_echo], axis=1)
            self.budget.add(walls[:, len(k) :], Q @ point.Y[:, None])
        binds = self.a + self.rise(_slack(sinr, crb, echo)) > 0
        return (walls * np.sqrt(2 * self.rho * binds)[..., None, None]).swapaxes(0, 1)
