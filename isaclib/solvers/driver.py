"""`solve`: run a method from its starts, on a block of draws at a time."""

import inspect
from collections.abc import Callable
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._types import Complex, Seed
from ..design import Design
from ..fisher import sensing_model
from ..scenario import Scenario
from . import multipliers, pqn, search, verdicts
from .arguments import METHODS, batch, check_method, checked_init, flatten
from .lifted import require_small
from .limits import Limits, Priced, make_limits
from .problem import Problem, Run, join, reduce
from .proofs import contradict, rates_only
from .score import assemble, score
from .starts import first_start, given_start, require_enough_streams

BLOCK_ENTRIES = 2**14  # draws × streams² in a block
ROUGH = 1e-4  # a `tol` this loose asks for an early stop, which is not audited
Init = ArrayLike | Callable[[Complex, float], Complex] | None


def solve(
    scenario: Scenario,
    H: ArrayLike,
    delta: ArrayLike = 0.01,
    method: str = "pqn",
    init: Init = None,
    starts: int | None = None,
    rng: Seed = None,
    *,
    min_sinr: ArrayLike | None = None,
    min_echo_snr: ArrayLike | None = None,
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
        The channels, with independent draws on the leading axes.
    delta : float or array_like
        The worth of a nat, in the unit of tr F⁻¹. An array broadcasts against the draws.
    method : str
        "pqn", preconditioned quasi-Newton, is the fastest and the only one to take limits or to
        search by itself. "sgpi" is the paper's, "sdr" its baseline, "wmmse" and "fp" its rivals.
    init : array_like or callable, optional
        Beams (..., Nt, K) to climb from, with or without the sensing streams, or a function of H
        and the power such as `mrt`. It turns the default search off.
    starts : int, optional
        Climb exactly so many times on every draw, in place of the default search.
    rng : int or numpy.random.Generator, optional
        Seeds the starts after the first, when `starts` is given.
    min_sinr : float or sequence of K floats, optional
        The least SINR of each user, linear. The returned W meets it on every draw.
    min_echo_snr : float or sequence of floats, optional
        The least `echo_snr` of each target, linear.
    infeasible : {"raise", "mark"}
        For a draw that misses a limit, "raise" says whether that is proved unavoidable. "mark"
        returns the whole batch, with finite beams and `feasible=False` there.
    **options
        For all methods: `tol`, the gain at which to stop, relative to the objective's terms;
        `max_iterations`; and `history=True`, to record the objective. "sgpi" takes `inner_steps`
        and `safeguard`. "sdr" and "wmmse" take `subspace=False`, to lift to Nt × Nt matrices. Those
        three take `stop="absolute"`, which compares the change itself with `tol`. The paper's run
        is ``method="sgpi", init=mrt, stop="absolute", tol=1e-4, safeguard=False``.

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
    demands = {"min_sinr": min_sinr, "min_echo_snr": min_echo_snr}
    return optimise(
        scenario, H, delta, "both", demands, infeasible, method, init, starts, rng, **options
    )


def optimise(
    scenario: Scenario,
    H: ArrayLike,
    delta: ArrayLike,
    goal: str,
    demands: dict[str, Any],
    infeasible: str,
    /,
    method: Any = "pqn",
    init: Init = None,
    starts: int | None = None,
    rng: Seed = None,
    **options: Any,
) -> Design:
    """Solve for a `goal`: "both" terms of the objective, the "rate", or a proved least "crb"."""
    H, delta, shape = batch(scenario, H, delta)
    check.choice("infeasible", infeasible, ("raise", "mark"))
    limits, streams = (
        make_limits(scenario, H.shape[-1], **demands),
        H.shape[-1] + scenario.sensing_streams,
    )
    if goal == "crb" and callable(method):  # the relaxation, which brings its own floor
        climb: search.Climb = partial(method, limits)
    else:
        check_method(scenario, method, starts, limits.names, **options)
        climb = partial(multipliers.run, limits) if method == "pqn" else METHODS[method]
    if not (subspace := options.pop("subspace", True)):
        require_small(scenario.tx.size, streams)
    climb = partial(climb, **options)
    require_enough_streams(sensing_model(scenario), streams)
    check.snapshots(scenario.snapshots, streams)
    if init is not None:
        init = checked_init(init(H, scenario.power) if callable(init) else init, H, shape, streams)
    generator = np.random.default_rng(rng) if starts and starts > 1 else None
    searches = method == "pqn" and starts is None and init is None

    H, deltas, runs, scores = flatten(H, shape), np.broadcast_to(delta, shape).ravel(), [], []
    size = max(BLOCK_ENTRIES // streams**2, 8)
    if scenario.per_antenna:
        size = min(size, max(16 * BLOCK_ENTRIES // scenario.tx.size**2, 1))
    for first in range(0, len(H), size):  # as many draws at once as fit in the processor's cache
        block = slice(first, first + size)
        full, basis = reduce(scenario, H[block], deltas[block], subspace)
        problem = rates_only(full) if goal == "rate" else full
        given = None if init is None else given_start(full, basis.conj().mT @ init[block])
        best = climb(problem, first_start(problem) if given is None else given)
        if starts and generator is not None:  # every block gets the same random numbers
            luck = deepcopy(generator) if block.stop < len(H) else generator
            best = search.restarts(problem, limits, climb, best, starts - 1, luck)
        if method in METHODS.keys() - {"pqn"} and options.get("stop") != "absolute":
            best = _audit(problem, best, method, options)
        best, feasible, proved = _finish(problem, limits, climb, best, goal, searches)
        if infeasible == "raise" and not feasible.all():
            i = np.array([feasible.argmin()])
            why = verdicts.refusal(
                problem.take(i), limits, best.take(i), proved[i[0]], scenario.power
            )
            where = check.where(np.arange(len(H)).reshape(shape) == first + i[0])
            cure = '; infeasible="mark" keeps the other draws' * bool(shape)
            raise ValueError(why.replace("{where}", where) + cure)
        priced = Priced.after(problem, limits, best)
        runs.append(best._replace(converged=best.converged & feasible))
        scores.append(
            score(
                full, basis @ best.X[..., :streams], best.X, 0, None if priced is full else priced
            )
        )
        scores[-1]["feasible"] = feasible

    run = join(runs)
    design = assemble(scores, run, delta, shape)
    if (short := np.ravel(design.feasible) & ~run.converged).any():
        _warn(method, run.floor, np.ravel(design.crb_trace), short)
    return design


def _finish(
    problem: Problem, limits: Limits, climb: search.Climb, best: Run, goal: str, searches: bool
) -> tuple[Run, np.ndarray, np.ndarray]:
    """Search where that may help. Return the run, where it meets the limits, and where none can."""
    met, proved = np.ones(len(best.X), bool), np.zeros(len(best.X), bool)
    if limits.names:
        best, proved = verdicts.rescue(problem, limits, best)
        met = limits.met(problem.at(best.X))
        if (doubt := ~met & ~proved).any():
            wide, X, prices = verdicts.widened(problem.take(doubt), limits)
            proved[doubt] = contradict(wide, limits, X, prices)
    if goal == "crb":
        floor = verdicts.certify(problem, limits, best) if best.floor is None else best.floor
        best = best._replace(floor=None)
        risky = -problem.at(best.X).objective > floor * (1 + verdicts.OPTIMAL)
    elif searches:
        risky = search.risk(Priced.after(problem, limits, best), best.X) > search.RISK
    if searches:
        best = search.search(
            problem, limits, climb, best, np.where(met, risky & best.converged, ~proved)
        )
    if limits.names or goal == "crb":
        point = problem.at(best.X)
        met = limits.met(point)
    if goal == "crb":
        best = best._replace(
            floor=floor, converged=-point.objective <= floor * (1 + verdicts.OPTIMAL)
        )
    return best, met, proved


def _audit(problem: Problem, run: Run, method: str, options: dict[str, Any]) -> Run:
    """Mark as not converged the draws that only crawl, which a small last step cannot tell."""
    tol = options.get("tol", inspect.signature(METHODS[method]).parameters["tol"].default)
    if tol >= ROUGH:
        return run
    point, further = problem.at(run.X), pqn.run(problem, run.X, 1e-6, max_iterations=50)
    gain = problem.at(further.X).objective - point.objective
    return run._replace(converged=run.converged & (gain <= max(3e-4, tol**0.5) * point.scale))


def _warn(method: Any, floor: np.ndarray | None, trace: np.ndarray, short: np.ndarray) -> None:
    draws = f"{short.sum()} of {len(short)} draws"
    if floor is None:
        other = ', lower tol, or use method="pqn"' if method != "pqn" else " or tol"
        check.warn(
            f"{method} stopped before it converged on {draws}, and returns the best beams that it "
            f"found: raise max_iterations{other}"
        )
    else:
        check.warn(
            f"minimize_crb meets its limits, but on {draws} its CRB is not proved the least: the "
            f"least may be {np.max(1 - floor[short].clip(0) / trace[short]):.2%} lower. More "
            "sensing_streams make the relaxation exact"
        )
