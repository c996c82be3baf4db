"""`solve` and `evaluate`: check the input, run a solver from its starts, and score the beams."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._checks import Complex, Real, Seed
from ..design import Design
from ..scenario import Scenario
from . import pqn, sdr, sgpi
from .lifted import require_small
from .problem import Problem, Run, inner, join, project, reduce
from .starts import first_start, require_enough_streams, restart

BLOCK_ENTRIES = 2**15  # of X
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
    climb, subspace = METHODS[method], options.pop("subspace", True)
    if not subspace:
        require_small(scenario.tx.size, H.shape[-1] + scenario.sensing_streams)
    draws = H.reshape(-1, *H.shape[-2:])
    problem, basis = reduce(scenario, draws, float(delta), subspace)
    require_enough_streams(problem.sensing, problem.streams)

    if init is None:
        X = first_start(problem)
    else:
        X = _given_start(problem, basis, H, init(H, scenario.power) if callable(init) else init)
    best = _climb(climb, problem, X, options)
    if starts > 1:
        rng = np.random.default_rng(rng)
        for _ in range(starts - 1):
            X = restart(problem, best.X, rng)
            best = _better(problem, best, _climb(climb, problem, X, options))

    if not best.converged.all():
        warnings.warn(
            f"{method} stopped before it converged on {np.sum(~best.converged)} of {len(draws)} "
            "draws, and returns the best beams that it found: raise max_iterations or tol",
            RuntimeWarning,
            stacklevel=2,
        )
    return _score(problem, basis @ best.X, best, H.shape[:-2])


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
    return _score(problem, W.copy(), run, shape, inner(rest, rest) / scenario.power)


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


def _flatten(A: Complex, shape: tuple[int, ...]) -> Complex:
    return np.broadcast_to(A, (*shape, *A.shape[-2:])).reshape(-1, *A.shape[-2:])


def _given_start(problem: Problem, basis: Complex, H: Complex, init: ArrayLike) -> Complex:
    """Project `init` into the subspace and give it the full power."""
    W = check.beams("init", init, H)
    shape = H.shape[:-2]
    if W.shape[-1] != problem.streams or np.broadcast_shapes(shape, W.shape[:-2]) != shape:
        wanted = (*H.shape[:-1], problem.streams)
        raise ValueError(f"init has shape {W.shape}; users and sensing_streams need {wanted}")
    X = basis.conj().mT @ _flatten(W, shape)
    if inner(X, X).all():
        X = project(X)
        Y = X[:, : problem.r]
        if not problem.sensing.singular(Y, problem.sensing.inverse(Y)).any():
            return X
    raise ValueError("init sends nothing at some target, so its CRB is infinite: leave init out")


def _climb(climb: Callable[..., Run], problem: Problem, X: Complex, options: dict) -> Run:
    """Run a solver on as many draws at a time as fit in the processor's cache."""
    size = max(BLOCK_ENTRIES // X[0].size, 32)
    blocks = [slice(first, first + size) for first in range(0, len(X), size)]
    return join([climb(problem.take(block), X[block], **options) for block in blocks])


def _better(problem: Problem, old: Run, new: Run) -> Run:
    """For each draw, the run that ended higher."""
    wins = problem.at(new.X).objective > problem.at(old.X).objective
    rows = np.arange(len(wins)) + len(wins) * wins
    fields: list[Any] = [field[rows] for field in join([old, new]) if field is not None]
    return Run(*fields)


def _score(problem: Problem, W: Complex, run: Run, shape: tuple, outside: Real | int = 0) -> Design:
    """The design for beams W that are `run.X` in the subspace, with a power `outside`·P beyond."""
    point, sensing = problem.at(run.X), problem.sensing
    blind = sensing.singular(run.X[:, : problem.r], point.inverse)
    rates = np.log1p(point.xi)
    sum_rate = rates.sum(axis=1)
    trace = np.where(blind, np.inf, np.einsum("bpp->b", sensing.weight @ point.inverse))
    crb = sensing.B @ point.inverse @ sensing.B.T
    crb[blind] = np.inf
    with np.errstate(all="ignore"):  # a blind draw has no gradient, and gets 1 below
        gradient = project(problem.gradient(run.X, point))
        mu = inner(run.X, gradient) / (inner(run.X, run.X) + outside)
        slope = gradient - mu * run.X
        sine = np.sqrt(inner(slope, slope) + mu**2 * outside).ravel()
    fields: dict[str, Any] = {
        "W": W,
        "objective": problem.delta * sum_rate - trace,
        "sum_rate": sum_rate,
        "rates": rates,
        "crb": crb,
        "crb_trace": trace,
        "stationarity": np.where(blind, 1.0, sine),
        **{name: value for name, value in run._asdict().items() if name != "X"},
    }
    for name, value in fields.items():
        if value is not None:
            fields[name] = value.reshape((*shape, *value.shape[1:]))[()]
    return Design(delta=problem.delta, **fields)
