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
from .arguments import METHODS, batch, check_method, checked_init, flatten
from .lifted import require_small
from .problem import join, reduce
from .score import assemble, score
from .search import restarts
from .starts import first_start, given_start, require_enough_streams

BLOCK_ENTRIES = 2**14  # draws × streams² in a block


def solve(
    scenario: Scenario,
    H: ArrayLike,
    delta: ArrayLike = 0.01,
    method: str = "pqn",
    init: ArrayLike | Callable[[Complex, float], Complex] | None = None,
    starts: int | None = None,
    rng: Seed = None,
    **options: Any,
) -> Design:
    """Find beams of total power P that maximise δ·sum rate - tr F⁻¹, for channels (..., Nt, K).

    `method` is "pqn" (preconditioned quasi-Newton, the fastest), "sgpi" (the paper's) or "sdr"
    (its baseline). All find a local optimum. `init` is a first W, or a function of H and the
    power such as `mrt`. Each of the further `starts`, seeded by `rng`, changes who is served, and
    the best result is kept. A draw that runs out of steps warns, and has `converged=False`.

    Options of all methods: `tol`, the gain at which to stop, relative to the objective's terms;
    `max_iterations`; and `history=True` to record the objective. "sgpi" and "sdr" take
    `stop="absolute"`, which compares the change itself with `tol`. "sgpi" takes `inner_steps` and
    `safeguard`; "sdr" takes `subspace=False` to lift to Nt × Nt matrices. The paper's run is
    `method="sgpi", init=mrt, stop="absolute", tol=1e-4, safeguard=False`.
    """
    H, delta, shape = batch(scenario, H, delta)
    check_method(scenario, method, starts, **options)
    subspace = options.pop("subspace", True)
    climb = partial(METHODS[method], **options)
    streams = H.shape[-1] + scenario.sensing_streams
    if not subspace:
        require_small(scenario.tx.size, streams)
    require_enough_streams(sensing_model(scenario), streams)
    check.snapshots(scenario.snapshots, streams)
    if init is not None:
        init = checked_init(init(H, scenario.power) if callable(init) else init, H, shape, streams)
    generator = np.random.default_rng(rng) if starts and starts > 1 else None

    H, deltas, runs, scores = flatten(H, shape), np.broadcast_to(delta, shape).ravel(), [], []
    size = max(BLOCK_ENTRIES // streams**2, 8)
    for first in range(0, len(H), size):  # as many draws at once as fit in the processor's cache
        block = slice(first, first + size)
        problem, basis = reduce(scenario, H[block], deltas[block], subspace)
        X = (
            first_start(problem)
            if init is None
            else given_start(problem, basis.conj().mT @ init[block])
        )
        best = climb(problem, X)
        if starts and generator is not None:  # every block gets the same random numbers
            luck = deepcopy(generator) if block.stop < len(H) else generator
            best = restarts(problem, climb, best, starts - 1, luck)
        runs.append(best)
        scores.append(score(problem, basis @ best.X[..., :streams], best.X))

    run = join(runs)
    if not run.converged.all():
        check.warn(
            f"{method} stopped before it converged on {np.sum(~run.converged)} of {len(H)} "
            "draws, and returns the best beams that it found: raise max_iterations or tol"
        )
    return assemble(scores, run, delta, shape)
