"""`solve` and `evaluate`: check the input, run a solver from its starts, and score the beams."""

import inspect
import warnings
from collections.abc import Callable
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Complex, Real, Seed
from ..design import Design
from ..fisher import sensing_model
from ..scenario import Scenario
from . import pqn, sdr, sgpi
from .lifted import require_small
from .problem import Problem, Run, inner, join, project, reduce
from .starts import first_start, require_enough_streams, restart

BLOCK_ENTRIES = 2**14  # draws × streams² in a block
METHODS: dict[str, Callable[..., Run]] = {"pqn": pqn.run, "sgpi": sgpi.run, "sdr": sdr.run}


def solve(
    scenario: Scenario,
    H: ArrayLike,
    delta: float = 0.01,
    method: str = "pqn",
    init: ArrayLike | Callable[[Complex, float], Complex] | None = None,
    starts: int = 1,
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
    check.instance("scenario", scenario, Scenario)
    H = check.channels(H, scenario.tx.size)
    check_arguments(delta, method, starts, **options)
    subspace = options.pop("subspace", True)
    climb = partial(METHODS[method], **options)
    shape, streams = H.shape[:-2], H.shape[-1] + scenario.sensing_streams
    if not subspace:
        require_small(scenario.tx.size, streams)
    require_enough_streams(sensing_model(scenario), streams)
    if init is not None:
        init = _checked_init(init(H, scenario.power) if callable(init) else init, H, streams)
    generator = np.random.default_rng(rng) if starts > 1 else None

    H, runs, scores = _flatten(H, shape), [], []
    size = max(BLOCK_ENTRIES // streams**2, 8)
    for first in range(0, len(H), size):  # as many draws at once as fit in the processor's cache
        block = slice(first, first + size)
        problem, basis = reduce(scenario, H[block], float(delta), subspace)
        X = first_start(problem) if init is None else _given_start(problem, basis, init[block])
        best = climb(problem, X)
        if generator is not None:  # every block gets the same random numbers
            luck = deepcopy(generator) if block.stop < len(H) else generator
            for _ in range(starts - 1):
                best = _better(problem, best, climb(problem, restart(problem, best.X, luck)))
        runs.append(best)
        scores.append(_score(problem, basis @ best.X, best.X))

    run = join(runs)
    if not run.converged.all():
        warnings.warn(
            f"{method} stopped before it converged on {np.sum(~run.converged)} of {len(H)} "
            "draws, and returns the best beams that it found: raise max_iterations or tol",
            RuntimeWarning,
            stacklevel=2,
        )
    return _design(scores, run, float(delta), shape)


def evaluate(scenario: Scenario, H: ArrayLike, W: ArrayLike, delta: float = 0.01) -> Design:
    """Score any beams W as they are, with no scaling. Columns after the users' are for sensing."""
    check.instance("scenario", scenario, Scenario)
    H = check.channels(H, scenario.tx.size)
    W = check.beams("W", W, H)
    shape = np.broadcast_shapes(H.shape[:-2], W.shape[:-2])
    H, W = _flatten(H, shape), _flatten(W, shape)
    problem, basis = reduce(scenario, H, check.nonnegative("delta", delta))
    X = basis.conj().mT @ W / scenario.power
    run = Run(X, np.zeros(len(X), int), np.ones(len(X), bool))
    rest = W - basis @ X
    scores = _score(problem, W, X, inner(rest, rest) / scenario.power)
    return _design([scores], run, problem.delta, shape)


def check_arguments(
    delta: float = 0.0, method: str = "pqn", starts: int = 1, **options: Any
) -> None:
    """Refuse bad arguments of `solve`, other than its arrays."""
    check.nonnegative("delta", delta)
    check.count("starts", starts)
    if method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    if options:
        known = list(inspect.signature(METHODS[method]).parameters)[2:]
        known += ["subspace"] * (method == "sdr")
        if unknown := sorted(options.keys() - known):
            raise ValueError(f"{method} has no option {unknown[0]!r}; it has {', '.join(known)}")
        check.nonnegative("tol", options.get("tol", 0))
        check.count("max_iterations", options.get("max_iterations", 1))
        check.count("inner_steps", options.get("inner_steps", 1))
        if (stop := options.get("stop", "relative")) not in ("relative", "absolute"):
            raise ValueError(f"stop must be 'relative' or 'absolute', not {stop!r}")


def _flatten(A: Complex, shape: tuple[int, ...]) -> Complex:
    A = A if A.shape[:-2] == shape else np.broadcast_to(A, (*shape, *A.shape[-2:]))
    return A.reshape(-1, *A.shape[-2:])


def _checked_init(init: ArrayLike, H: Complex, streams: int) -> Complex:
    W, shape = check.beams("init", init, H), H.shape[:-2]
    if W.shape[-1] != streams or np.broadcast_shapes(shape, W.shape[:-2]) != shape:
        wanted = (*H.shape[:-1], streams)
        raise ValueError(f"init has shape {W.shape}; users and sensing_streams need {wanted}")
    return _flatten(W, shape)


def _given_start(problem: Problem, basis: Complex, W: Complex) -> Complex:
    """Project W into the subspace and give it the full power."""
    X = basis.conj().mT @ W
    if inner(X, X).all():
        X = project(X)
        Y = X[:, : problem.r]
        if not problem.sensing.singular(Y, problem.sensing.inverse(Y)).any():
            return X
    raise ValueError("init sends nothing at some target, so its CRB is infinite: leave init out")


def _better(problem: Problem, old: Run, new: Run) -> Run:
    """For each draw, the run that ended higher."""
    wins = problem.at(new.X).objective > problem.at(old.X).objective
    rows = np.arange(len(wins)) + len(wins) * wins
    fields: list[Any] = [field[rows] for field in join([old, new]) if field is not None]
    return Run(*fields)


def _score(problem: Problem, W: Complex, X: Complex, outside: Real | int = 0) -> dict[str, Real]:
    """The scores of beams W that are X in the subspace, with a power `outside`·P beyond."""
    point, sensing = problem.at(X), problem.sensing
    blind = sensing.singular(X[:, : problem.r], point.inverse)
    rates = np.log1p(point.xi)
    sum_rate = rates.sum(axis=1)
    trace = np.where(blind, np.inf, np.einsum("bpp->b", sensing.weight @ point.inverse))
    crb = sensing.B @ point.inverse @ sensing.B.T
    crb[blind] = np.inf
    with np.errstate(all="ignore"):  # a blind draw has no gradient, and gets 1 below
        gradient = project(problem.gradient(X, point))
        mu = inner(X, gradient) / (inner(X, X) + outside)
        slope = gradient - mu * X
        sine = np.sqrt(inner(slope, slope) + mu**2 * outside).ravel()
    return {
        "W": W,
        "objective": problem.delta * sum_rate - trace,
        "sum_rate": sum_rate,
        "rates": rates,
        "crb": crb,
        "crb_trace": trace,
        "stationarity": np.where(blind, 1.0, sine),
    }


def _design(scores: list[dict[str, Real]], run: Run, delta: float, shape: tuple) -> Design:
    """Put the blocks together, and give each field the leading axes of H."""
    fields = {name: np.concatenate([part[name] for part in scores]) for name in scores[0]}
    fields |= {name: a for name, a in run._asdict().items() if name != "X" and a is not None}
    shaped: dict[str, Any] = {
        name: a.reshape(shape + a.shape[1:])[()] for name, a in fields.items()
    }
    return Design(delta=delta, **shaped)
