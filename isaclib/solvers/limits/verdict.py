"""After a climb under limits: what is proved of each draw, and how to say that it has no design."""

from dataclasses import replace

import numpy as np

from ..._types import Complex, Real
from ..feasible import Antennas, inner
from ..loop import Method, Run, climb, keep
from ..problem import Point, Problem
from ..search.starts import first_start, generic
from .asked import BUILT_IN
from .dual import dual_of
from .kinds import Budget, sinr_limit
from .multipliers import Multipliers
from .newton import STEPS, Newton
from .proofs import alone, contradict, lower_bound, uplink_beams

OPTIMAL = 1e-3  # a CRB or a power this near to its floor counts as converged


def safe_beams(problem: Problem) -> tuple[Complex, float]:
    """For one draw, the beams that meet the floors on the least share of the power, and that share.

    They are zero if there are no floors, if no power suffices, or if there are several bands.
    """
    X, rate = np.zeros((*problem.H.shape[:3], problem.streams), complex), sinr_limit(problem)
    if rate is None or X.shape[1] > 1 or not (asks := rate.asked[0]).any():
        return X, 0.0
    users = rate.users[asks]
    if (beams := uplink_beams(problem.H[0, 0][:, users], rate.floor[0, asks])) is None:
        return X, np.inf
    X[0, 0][:, users] = beams
    share = float(np.linalg.norm(beams) ** 2)
    return problem.feasible.fit(X * (1 + 1e-10), spare=0), share


def widened(problem: Problem) -> tuple[Problem, Complex, Real]:
    """Solve closely with enough sensing streams for the relaxation to be exact, and so its prices.

    More streams can only help, so what those prices prove holds for `problem` too.
    """
    rank = problem.feasible.lit(problem.H).shape[2]  # of Q, at most
    wide = replace(problem, streams=problem.H.shape[-1] + min(rank, problem.r + len(problem.names)))
    run = climb(Multipliers(tol=1e-10), wide, first_start(wide))
    return wide, run.X, run.prices


def out_of_reach(problem: Problem, run: Run) -> np.ndarray:
    """Which draws are proved unable to meet the limits.

    At the very edge of what is possible the prices grow without bound. `safe_beams` then decides on
    the floors exactly. If its beams meet every limit, they take the place of those in `run`.
    """
    proved, doubt = alone(problem).min(axis=1) < 1, ~problem.met(problem.at(run.X))
    for i in np.flatnonzero(doubt & ~proved):
        one = problem.take(slice(i, i + 1))
        proved[i] = contradict(one, run.X[i : i + 1], run.prices[i : i + 1])[0]
        if not proved[i]:
            X, share = safe_beams(one)
            proved[i] = share > 1 + 1e-12
            if X.any() and one.met(one.at(X))[0]:
                run.X[i], doubt[i] = X[0], False
    if (doubt := doubt & ~proved).any():
        proved[doubt] = contradict(*widened(problem.take(doubt)))
    return proved


def near_floor(problem: Problem, run: Run, point: Point) -> np.ndarray:
    """Whether the power, or the CRB at the run's `point`, is as good as proved the least."""
    if problem.least_power:
        return inner(run.X, run.X).ravel() <= run.floor * (1 + OPTIMAL) + 1e-20
    return point.trace <= run.floor * (1 + OPTIMAL)


def certify(problem: Problem, run: Run) -> Run:
    """Give the run a floor from its own prices or, where those fall short, from better ones."""
    if not (bare := run.floor == -np.inf).any():  # `short_cut` has certified them all
        return run
    run.floor[bare] = lower_bound(problem.take(bare), run.X[bare], run.prices[bare])
    point = problem.at(run.X)
    if (unproved := problem.met(point) & ~near_floor(problem, run, point)).any():
        wide, X, prices = widened(problem.take(unproved))
        run.floor[unproved] = np.maximum(run.floor[unproved], lower_bound(wide, X, prices))
        certified = near_floor(problem, run, point)  # then the wider problem's prices are its own
        run.prices[unproved & certified] = prices[certified[unproved]]
    return run


def short_cut(method: Method, problem: Problem) -> Run | None:
    """Newton's method on the prices, if it applies. A draw converges only if met and certified."""
    if not (dual := dual_of(problem)):
        return None
    newton = Newton(method.tol, min(method.max_iterations, STEPS), method.history)
    X = np.tile(generic(problem.H.shape[2], problem.streams), (len(problem.H), 1, 1, 1))
    try:  # where its equations have no solution, it can overflow or meet a singular matrix
        with np.errstate(all="ignore"):
            run = climb(newton, dual, X)
    except np.linalg.LinAlgError:
        return None
    # Failed draws get finite stand-ins, so that the bound can be found for the whole batch.
    X, prices = keep(run.converged, run.X, X), keep(run.converged, run.prices, np.zeros(1))
    point = problem.at(X)
    run = run._replace(X=X, floor=lower_bound(problem, X, prices, point))
    certified = problem.met(point) & near_floor(problem, run, point)
    return run._replace(converged=run.converged & certified)


def refusal(problem: Problem, run: Run, proved: bool, power: float, where: str, cure: str) -> str:
    """Why one draw, which `where` names, has no design. `cure` is for when that is not proved."""
    names, ratios, (_, share) = problem.names, alone(problem)[0], safe_beams(problem)
    weakest, what = names[ratios.argmin()], f"min_sinr cannot be met{where}"
    if ratios.min() < 1 and weakest.startswith("min_sinr of "):
        what += weakest.replace("min_sinr of", " for")
    if share == np.inf:
        return (
            f"{what}: it is proved out of reach, and no power suffices. A user has no channel, "
            "or users are too many or too alike to be kept apart. Lower min_sinr or drop a user"
        )
    if share > 1 + 1e-12:
        exact = len(problem.limits) == 1 and not isinstance(problem.feasible, Antennas)
        return (
            f"{what}: it is proved out of reach, as it needs a power of {'at least ' * (not exact)}"
            f"{share * power:.6g}, {10 * np.log10(share):.3g} dB above the budget of {power:.6g}. "
            "Raise the power or lower min_sinr, which is linear and not in dB"
        )
    if ratios.min() < 1:
        return (
            f"{weakest} cannot be met{where}: it is proved out of reach, as all the power gives at "
            f"most {ratios.min():.4g} times it. Ask for less or raise the power"
        )
    blame = _blame(problem, run) & (np.array(names) != BUILT_IN[0])
    listed = _list(np.compress(blame, names))
    if proved:  # more power may be no cure against a ceiling of the user's
        own = blame & problem.caps & (np.array(names) != BUILT_IN[1])
        cure = "Relax one of them" if own.any() else "Ask for less or raise the power"
        need = lower_bound(problem, run.X, run.prices * ~np.isin(names, BUILT_IN))[0]
        if problem.least_power and 1 < need < 1e3:
            cure = f"It needs a power of at least {need * power:.4g}. Raise it, or ask for less"
        return f"{listed} cannot be met{where}: that is proved out of reach, by the prices. {cure}"
    return f"no design was found that meets {listed}{where}, though one may exist. {cure}"


def _blame(problem: Problem, run: Run) -> np.ndarray:
    """The limits that one draw's proof cannot do without; with no proof, those missed or dear."""
    # The proof may not lean on what ceilings imply of the power, or it could do without them.
    bare = [
        replace(b, implied=b.implied + 1) if isinstance(b, Budget) else b for b in problem.limits
    ]
    problem, prices = replace(problem, limits=tuple(bare)), run.prices.copy()
    if not contradict(problem, run.X, prices)[0]:
        return (problem.slack(problem.at(run.X))[0] < 0) | (prices[0] > 1e-3 * prices.max())
    for i in np.argsort(prices[0]):
        if prices[0, i] and problem.names[i] not in BUILT_IN:
            fewer = np.where(np.arange(prices.size) == i, 0, prices)
            prices = fewer if contradict(problem, run.X, fewer)[0] else prices
    return prices[0] > 0


def _list(names: np.ndarray) -> str:
    """Names in a sentence, as in "min_sinr of users 0, 1 and degrees of azimuth[0]"."""
    kinds: dict[str, list[str]] = {}
    for kind, _, owner in (name.partition(" of ") for name in dict.fromkeys(names)):
        kinds.setdefault(kind, []).append(owner)
    return " and ".join(
        f"{kind} of {', '.join(owners[:4])}{', …' * (len(owners) > 4)}".removesuffix(" of ")
        .replace(", user", ",")
        .replace(" of user", " of users", len(owners) > 1)
        for kind, owners in kinds.items()
    )
