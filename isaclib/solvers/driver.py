"""`solve`, and how any task is run: reduce, start, climb, search, judge, score."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._types import Complex, Real, Seed
from ..design import Design
from ..radiated import Radiated
from ..scenario import Scenario
from .doubts import Doubts, audit, doubts, out_of_steps, warn
from .limits import verdict
from .limits.asked import BUILT_IN
from .limits.multipliers import Multipliers, at_prices
from .loop import Run, climb, join, take
from .methods.pqn import PQN
from .problem import Point, Problem, reduce
from .score import assemble, score
from .search import improve, merit, restarts, search
from .search.sets import risky
from .search.starts import first_start, given_starts
from .task import Task

Init = ArrayLike | Callable[[Complex, float], Complex] | None


def solve(
    scenario: Scenario,
    H: ArrayLike,
    delta: ArrayLike = 0.01,
    method: str | type = "pqn",
    init: Init = None,
    starts: int | None = None,
    rng: Seed = None,
    *,
    min_sinr: ArrayLike | None = None,
    min_echo_snr: ArrayLike | None = None,
    accuracy: Mapping[str, ArrayLike] | None = None,
    limits: Sequence[Radiated] = (),
    infeasible: str = "raise",
    **options: Any,
) -> Design:
    """Find beams within the power budget that maximise δ·sum rate - tr F⁻¹.

    Every method climbs to a local optimum. By default, draws that may have a better one are
    searched further, with no random numbers. A draw's result never depends on its batch.

    Parameters
    ----------
    scenario : Scenario
    H : array_like, shape (..., Nt, K)
        The channels, with independent draws on the leading axes. With OFDM, (..., bands, Nt, K).
    delta : float or array_like
        The worth of a nat, in the unit of tr F⁻¹. An array broadcasts against the draws.
    method : str or type
        "pqn", preconditioned quasi-Newton, is the fastest and the only one to take limits or to
        search by itself. "sgpi" is the paper's, "sdr" its baseline, "wmmse" and "fp" its rivals.
        docs/solvers.md shows how to pass a method, or a kind of limit, of your own.
    init : array_like or callable, optional
        Beams (..., Nt, K) to climb from, with or without the sensing streams, or a function of H
        and the power such as `mrt`. A beam that is idle in it gets a little power, so that its
        user can return. It turns the default search off.
    starts : int, optional
        Climb exactly so many times on every draw, in place of the default search.
    rng : int or numpy.random.Generator, optional
        Seeds the starts after the first, when `starts` is given.
    min_sinr : float or array_like of shape (..., K), optional
        The least SINR of each user, linear; with OFDM, the least exp(mean rate) - 1. The returned W
        meets every limit on every draw, and leading axes of a limit broadcast against the draws.
    min_echo_snr : float or array_like of shape (..., targets), optional
        The least `echo_snr` of each target, linear.
    accuracy : dict, optional
        The largest root CRB in a parameter's own unit: ``{"azimuth": 0.002, "range[1]": 0.1}``.
        A key is one of `scenario.parameters`, or a kind of them for all targets.
    limits : list of Radiated, optional
        Ceilings and floors of your own.
    infeasible : {"raise", "mark"}
        For a draw that misses a limit, "raise" says whether that is proved unavoidable. "mark"
        returns the whole batch, with finite beams and `feasible=False` there.
    **options
        For all methods: `tol`, the gain at which to stop, relative to the objective's terms;
        `max_iterations`; and `history=True`, to record the objective. All but "pqn" take
        `stop="absolute"`, which compares the change itself with `tol`. "sgpi" takes `inner_steps`
        and `safeguard`; "sdr" and "wmmse" take `subspace=False`, to lift to Nt × Nt matrices. The
        paper's run is ``method="sgpi", init=mrt, stop="absolute", tol=1e-4, safeguard=False``.

    Returns
    -------
    Design
        A draw that runs out of steps, or stalls short of its optimum, warns and has
        `converged=False`.

    Examples
    --------
    >>> scenario, H = isac.Scenario.paper(unit_norm=True), isac.rayleigh(16, 4, rng=0)
    >>> design = isac.solve(scenario, H, delta=0.003, min_sinr=10)
    >>> bool(isac.sinr(H, design.W).min() >= 10)
    True
    >>> isac.solve(scenario, H, np.logspace(-3, 1, 50)).sum_rate.shape
    (50,)
    """
    options |= {"min_sinr": min_sinr, "min_echo_snr": min_echo_snr, "accuracy": accuracy}
    options |= {"delta": delta, "limits": limits, "infeasible": infeasible}
    return design_for(Task(scenario, H, "weighted", method, init, starts, rng, **options))


def design_for(task: Task) -> Design:
    """Run a task, and warn of what is in doubt."""
    check.warn(*task.cautions)
    design, doubtful = run(task)
    warn(doubtful)
    return design


def run(task: Task) -> tuple[Design, Doubts]:
    """The design for a task, and its warnings with the draws that each concerns."""
    runs, scores, proofs = zip(*(_run_block(task, block) for block in task.blocks()), strict=True)
    ended = join(list(runs))
    design = assemble(task.scenario, scores, ended, task.delta, task.shape)
    if task.limits:
        # The least power was found as a logarithm. A draw with no design has no prices.
        unit = np.ravel(design.feasible * (design.power if task.goal == "power" else 1))
        prices: dict[str, Any] = {}
        names = [name for limit in task.limits for name in limit.names]
        for name, price in zip(names, ended.prices.T * unit, strict=True):
            if name not in BUILT_IN:  # a Radiated's floor and ceiling share a name
                prices[name] = prices.get(name, 0) + price.reshape(task.shape)[()]
        design = replace(design, prices=prices)
    return design, doubts(task, design, ended, np.concatenate(proofs))


def _run_block(task: Task, block: slice) -> tuple[Run, dict[str, Real], np.ndarray]:
    """Solve some draws. Return their run, their scores, and which are proved out of reach."""
    scenario, method, goal = task.scenario, task.method, task.goal
    H, deltas, limits = task.H[block], task.deltas[block], [lim.take(block) for lim in task.limits]
    subspace = getattr(method, "subspace", True)
    full, basis = reduce(scenario, H, deltas, limits, goal == "power", subspace)
    problem = full.without_crb() if goal in ("rate", "power") else full

    if task.init is None:
        best = _first_climb(task, problem)
    else:
        best = _climb_from(task, problem, full, basis.conj().mT @ task.init[block] / scenario.power)
    if task.starts > 1:
        best = restarts(method, problem, best, task.starts - 1, task.seed)
    if goal == "weighted" and not isinstance(method, PQN | Multipliers):
        best = audit(method, problem, best)

    best, point, proved = _search_and_judge(task, problem, best)
    met = problem.met(point)
    best = best._replace(converged=best.converged & met)  # beams that cheat can beat a floor

    if not task.marks and not met.all():
        _refuse(task, problem, best, proved, block.start, int(met.argmin()))
    plain = point if problem is full else replace(full, least_power=False).at(best.X)
    W = basis @ best.X[..., : task.streams]
    return best, score(full, W, best.X, plain, point) | {"feasible": met}, proved


def _first_climb(task: Task, problem: Problem) -> Run:
    """Climb from the default start, on the draws that Newton's method on the prices leaves."""
    method = task.method
    if task.goal not in ("crb", "power") or not (run := verdict.short_cut(method, problem)):
        return climb(method, problem, first_start(problem))
    if len(left := np.flatnonzero(~run.converged)):
        rest = problem.take(left)
        run = run.put(left, climb(method, rest, first_start(rest)))
    return run


def _search_and_judge(task: Task, problem: Problem, best: Run) -> tuple[Run, Point, np.ndarray]:
    """Search on the draws that may be poor. Return the run, its priced point, and what is proved.

    Where a certificate can be had, a draw is poor, and has not converged, if it is far from that.
    Otherwise it is poor if its users compete. One that misses a limit is poor unless it must.
    """
    bands, limits = best.X.shape[1], problem.limits
    certifiable = task.goal in ("crb", "power") and all(limit.certifies(bands) for limit in limits)
    proved = np.zeros(len(best.X), bool)
    if limits and not (task.name == "pqn" and best.converged.all()):  # else all are met
        proved = verdict.out_of_reach(problem, best)
    if certifiable and task.name == "pqn":  # the relaxation brings its own
        best = verdict.certify(problem, best)
    point = at_prices(problem, best.X, best.prices).at(best.X)
    if task.searches:
        poor = ~verdict.near_floor(problem, best, point) if certifiable else risky(problem, point)
        if (poor := np.where(problem.met(point), poor & best.converged, ~proved)).any():
            best = search(task.method, problem, best, poor)._replace(floor=best.floor)
            point = at_prices(problem, best.X, best.prices).at(best.X)
    if certifiable:
        best = best._replace(converged=verdict.near_floor(problem, best, point))
    return best, point, proved


def _climb_from(task: Task, problem: Problem, full: Problem, W: Complex) -> Run:
    """Climb from the user's beams with none idle and, where that ends lower, from them as given."""
    given, revived = given_starts(full, W)
    best = climb(task.method, problem, revived)
    changed = (given != revived).any(axis=(1, 2, 3))
    lower = changed & (merit(problem, best.X) < merit(problem, given))
    if lower.any():
        best = improve(task.method, problem, best, np.flatnonzero(lower), given[lower])
    return best


def _refuse(task: Task, problem: Problem, run: Run, proved: np.ndarray, first: int, i: int) -> None:
    """Say why draw i of the block that begins at `first` has no design."""
    where = check.where(np.arange(len(task.H)).reshape(task.shape) == first + i)
    cure = "Ask for a little less, or try more power, sensing_streams or starts"
    if out_of_steps(task, run)[i]:
        cure = f"The steps ran out: raise max_iterations from {task.method.max_iterations}"
    one, power = np.array([i]), task.scenario.power
    why = verdict.refusal(problem.take(one), take(run, one), proved[i], power, where, cure)
    raise ValueError(why + '; infeasible="mark" keeps the other draws' * bool(task.shape))
