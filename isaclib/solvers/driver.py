"""`solve`: run a method from its starts, on a block of draws at a time."""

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
from . import finish, multipliers, search, verdicts
from .arguments import METHODS, batch, check_method, checked_init, flatten
from .lifted import require_small
from .limits import Priced, make_limits
from .problem import join, reduce
from .proofs import rates_only
from .score import assemble, score
from .starts import first_start, given_start, require_enough_streams

BLOCK_ENTRIES = 2**14  # draws × streams² in a block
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
    limits = make_limits(scenario, H.shape[-1], **demands)
    streams = H.shape[-1] + scenario.sensing_streams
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

    H, deltas, runs, scores = flatten(H, shape), np.full(shape, delta).ravel(), [], []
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
        if method != "pqn" and goal == "both":
            best = finish.audit(problem, best, method, options)
        best, point, met, proved = finish.finish(
            problem, limits, climb if searches else None, best, certified=goal == "crb"
        )
        if infeasible == "raise" and not met.all():
            i, power = np.array([met.argmin()]), scenario.power
            where = check.where(np.arange(len(H)).reshape(shape) == first + i[0])
            why = verdicts.refusal(
                problem.take(i), limits, best.take(i), proved[i[0]], power, where
            )
            cure = '; infeasible="mark" keeps the other draws' * bool(shape)
            raise ValueError(why + cure)
        priced = Priced.after(problem, limits, best).at(best.X) if limits.names else point
        point = point if problem is full else full.at(best.X)
        runs.append(best)
        W = basis @ best.X[..., :streams]
        scores.append(score(full, W, best.X, point, priced) | {"feasible": met})

    run = join(runs)
    design = assemble(scores, run, delta, shape)
    if (short := np.ravel(design.feasible) & ~run.converged).any():
        finish.warn(method, run.floor, np.ravel(design.crb_trace), short)
    return design
