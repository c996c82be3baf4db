"""The kinds of limit: on a user's rate, on a CRB, and on a radiated power.

Limit i is written slackᵢ ≥ 0, where the slack is the logarithm of what is achieved over a floor, or
of a ceiling over what is achieved, so that units drop out. At the price uᵢ, the term uᵢ·slackᵢ
joins the objective. It adds to a user's weight or to Q, and nothing else in the problem changes.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ..._types import TINY, Complex, Real
from ..feasible import inner
from ..problem import Point, Problem


class Term(NamedTuple):
    """The derivatives of Σ uᵢ·slackᵢ: what some prices add to the fields of a `Point`."""

    weight: Any = None  # by each user's rate, (..., draws, 1, K)
    Q: Any = None  # by YYᴴ, (..., draws, bands, ·, ·)


class Cut(NamedTuple):
    """An inequality Σⱼ (xⱼᴴMxⱼ + |gⱼᴴxⱼ|²) ≥ level that all beams within the limits obey."""

    level: Any = 0.0
    M: Any = 0.0  # (draws, bands, n, n)
    G: Any = 0.0  # (draws, bands, n, ·): the gⱼ of the users with a floor, which only `Rate` has


@dataclass(frozen=True)
class Limit:
    """Several limits of one kind, for `limits=`. docs/solvers.md has an example of a new kind.

    A subclass is a frozen dataclass too, and needs only `slack` and `term`.
    """

    names: tuple[str, ...]  # one for each limit
    BY_DRAW: ClassVar[dict[str, int]] = {}  # fields that may differ by draw, and their own axes
    caps_power: ClassVar[bool] = False  # whether more power can break it, so that some goes unspent
    directions: ClassVar[Any] = None  # (draws, bands or 1, Nt, ·): what it adds to the subspace

    def slack(self, point: Point) -> Real:
        """The logarithm of the factor by which each limit is met, shape (draws, limits)."""
        raise NotImplementedError

    def term(self, problem: Problem, point: Point, prices: Real) -> Term:
        """What the prices (..., draws, limits) add to the objective's derivatives.

        The preconditioner asks for several sets of prices at once, so index them from the end.
        """
        raise NotImplementedError

    def cut(self, problem: Problem, point: Point, prices: Real) -> Cut:
        """Its part in a proof. By default none, which weakens the proof but leaves it valid."""
        return Cut()

    def certifies(self, bands: int) -> bool:
        """Whether its cut is tight at an optimum, so that a certificate can be expected."""
        return type(self).cut is not Limit.cut

    def alone(self, problem: Problem) -> Real:
        """The most that all the power could give each, over its floor; infinite if unknown."""
        return np.full((len(problem.H), len(self.names)), np.inf)

    def within(self, coordinates: Complex) -> Self:
        """The same limits for the beams Y, given that aᴴW = (coordinates @ a)ᴴY."""
        return self

    def take(self, draws: np.ndarray | slice) -> Self:
        """The same limits on some of the draws."""
        some: dict[str, Any] = {name: vars(self)[name][draws] for name in self.BY_DRAW}
        return replace(self, **some)


def each_kind(problem: Problem, values: Real) -> Iterator[tuple[Limit, Real]]:
    """Each kind of limit, with its own columns of values (draws, limits)."""
    first = 0
    for limit in problem.limits:
        yield limit, values[:, first : first + len(limit.names)]
        first += len(limit.names)


def charge(problem: Problem, point: Point, prices: Real) -> Point:
    """The point with each limit's term added, in the place where it acts."""
    weight, Q, cost = point.weight, point.Q, point.cost
    for limit, u in each_kind(problem, prices):
        term = limit.term(problem, point, u)
        if term.weight is not None:
            weight = weight + term.weight
        if term.Q is not None:
            Q = Q + term.Q
            if limit.caps_power:
                cost = -term.Q if cost is None else cost - term.Q
    return point._replace(weight=weight, Q=Q, cost=cost)


def square(problem: Problem, Q: Complex) -> Complex:
    """Q as the matrix M of a `Cut`."""
    draws, bands, n, _ = problem.H.shape
    return problem.feasible.add_square(np.zeros((draws, bands, n, n), complex), Q)


@dataclass(frozen=True)
class Rate(Limit):
    """Floors on the SINRs of `users`. With several bands, on exp(mean rate) - 1."""

    users: np.ndarray
    floor: Real  # (draws, limits)
    BY_DRAW = {"floor": 1}

    @property
    def asked(self) -> np.ndarray:
        """Where there is a floor. On a draw where it is zero, it is stored as TINY."""
        return self.floor > TINY

    def sinr(self, point: Point) -> Real:
        return np.expm1(point.rates[:, self.users]) + TINY

    def slack(self, point: Point) -> Real:
        return np.log(self.sinr(point) / self.floor)

    def term(self, problem: Problem, point: Point, prices: Real) -> Term:
        weight = np.zeros(prices.shape[:-1] + point.weight.shape[1:])
        weight[..., 0, self.users] = prices * (1 + 1 / self.sinr(point))  # d log ξ / dR
        return Term(weight=weight)

    def cut(self, problem: Problem, point: Point, prices: Real) -> Cut:
        """Signal/floor - interference ≥ 1, each weighed by u/d.

        M charges every stream for what each user hears. gₖ pays that back, with signal/floor.
        Over several bands, Jensen's inequality leaves only that the mean of signal/floor is ≥ 1.
        """
        bands, h = problem.H.shape[1], problem.H[..., self.users]
        share = prices / point.d[:, :, self.users].mean(axis=1)
        leak = share * (bands == 1)
        G = h * np.sqrt(share / self.floor + leak)[:, None, None]
        return Cut(share.sum(axis=1), -h * leak[:, None, None] @ h.conj().mT, G)

    def certifies(self, bands: int) -> bool:
        return bands == 1

    def alone(self, problem: Problem) -> Real:
        return problem.feasible.best_gain(problem.H[..., self.users]).max(axis=1) / self.floor


def sinr_limit(problem: Problem) -> Rate | None:
    """The floors on SINR, if there are any."""
    return next((limit for limit in problem.limits if isinstance(limit, Rate)), None)


@dataclass(frozen=True)
class Bound(Limit):
    """Ceilings on diagonal entries of F⁻¹, each of which is row F̃⁻¹ rowᵀ."""

    rows: Real  # (limits, p)
    most: Real  # (draws, limits)
    BY_DRAW = {"most": 1}

    def crb(self, point: Point) -> Real:
        return np.abs(np.vecdot(self.rows @ point.inverse, self.rows))

    def slack(self, point: Point) -> Real:
        return np.log(self.most / self.crb(point))

    def Phi(self, point: Point, prices: Real) -> Real:
        y = self.rows @ point.inverse
        return y.mT * (prices / self.crb(point))[..., None, :] @ y

    def term(self, problem: Problem, point: Point, prices: Real) -> Term:
        return Term(Q=problem.quadratic(self.Phi(point, prices), point.Y))

    def cut(self, problem: Problem, point: Point, prices: Real) -> Cut:
        """A CRB is convex in XXᴴ, so its tangent 2·crb - tr(ΦF̃) is under the ceiling too."""
        known = np.sum(problem.sensing.prior * self.Phi(point, prices), axis=(1, 2))
        level = np.vecdot(prices, 2 - self.most / self.crb(point)) - known
        return Cut(level, square(problem, self.term(problem, point, prices).Q))


@dataclass(frozen=True)
class Power(Limit):
    """Floors on ‖BᴴW‖²."""

    B: Complex  # (draws, bands, Nt, columns), side by side; in a `Problem`, in the coordinates of Y
    widths: list[int]  # how many columns each limit has
    bound: Real  # (draws, limits)
    BY_DRAW = {"B": 3, "bound": 1}
    sign = 1

    @property
    def directions(self) -> Any:  # type: ignore[override]
        return self.B

    def within(self, coordinates: Complex) -> Self:
        return replace(self, B=coordinates @ self.B)

    def total(self, columns: Real) -> Real:
        """Add up each limit's columns."""
        if len(self.widths) == columns.shape[-1]:
            return columns
        return np.add.reduceat(columns, np.cumsum(self.widths) - self.widths, axis=-1)

    def power(self, point: Point) -> Real:
        heard = self.B.conj().mT @ point.Y
        return self.total(np.vecdot(heard, heard).real.sum(axis=1)) / heard.shape[1] + TINY

    def slack(self, point: Point) -> Real:
        return self.sign * np.log(self.power(point) / self.bound)

    def term(self, problem: Problem, point: Point, prices: Real) -> Term:
        """±u·BBᴴ/‖BᴴW‖²."""
        each = (self.sign * prices / self.power(point)).repeat(self.widths, -1)
        return Term(Q=self.B * each[..., None, None, :] @ self.B.conj().mT)

    def cut(self, problem: Problem, point: Point, prices: Real) -> Cut:
        level = self.sign * np.vecdot(prices, self.bound / self.power(point))
        return Cut(level, square(problem, self.term(problem, point, prices).Q))

    def alone(self, problem: Problem) -> Real:
        B = np.zeros(problem.H.shape[:3] + self.B.shape[-1:], complex)
        gains = problem.feasible.best_gain(problem.feasible.add(B, self.B))
        return self.total(gains.max(axis=1)) / self.bound


class EchoFloor(Power):
    """B is along a target, and so within the subspace already."""

    directions = None


class Ceiling(Power):
    """Ceilings on ‖BᴴW‖²."""

    caps_power, sign, alone = True, -1, Limit.alone


@dataclass(frozen=True)
class Budget(Limit):
    """The ceiling ‖X‖² ≤ 1, for beams that are not held to the sphere."""

    implied: Real  # (draws,): the ‖X‖² that the other ceilings allow
    BY_DRAW = {"implied": 0}
    caps_power = True

    @property
    def most(self) -> Real:
        # Where the other ceilings imply it, as stations' budgets that add up to it do, it would
        # only take a share of their prices. It is then put out of the way, at ten times the budget.
        return np.where(self.implied > 1 + 1e-13, 1.0, 10.0)

    def slack(self, point: Point) -> Real:
        return np.log(self.most / inner(point.Y, point.Y).ravel())[:, None]

    def term(self, problem: Problem, point: Point, prices: Real) -> Term:
        Y = point.Y
        return Term(Q=-prices[..., None, None] / inner(Y, Y) * np.eye(Y.shape[2]))

    def cut(self, problem: Problem, point: Point, prices: Real) -> Cut:
        Q = self.term(problem, point, prices).Q
        return Cut(Q[:, 0, 0, 0], square(problem, Q))
