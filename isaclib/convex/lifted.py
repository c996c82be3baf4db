"""The convex program behind SDR, WMMSE, `minimize_crb` and branch and bound.

Each beam xⱼ is lifted to a matrix Xⱼ ⪰ 0, with Σ tr Xⱼ = 1. Received powers and F are then linear
in the Xⱼ, and the program is

    maximise    Σ δₖ log zₖ - Σ tr(Cⱼ Xⱼ) - tr F⁻¹
    subject to  zₖ ≤ 1 + Σⱼ mixₖⱼ hₖᴴXⱼhₖ,  and  lowₖ ≤ zₖ ≤ highₖ.

cvxpy is given its Lagrange dual, which has far fewer variables and so compiles in far less memory:

    minimise    μ + Σ νₖ + Σ max(δₖ log zₖ - νₖzₖ) - 2 tr(Yᵀ weight^½) + tr(Φ prior),
                each max over zₖ's range,
    subject to  Φ ⪰ YYᵀ,  and  μI + Cⱼ ⪰ Q(Φ) + Σₖ νₖ mixₖⱼ hₖhₖᴴ  for each j.

The solver returns both solutions: Xⱼ is the multiplier of the j-th of the last constraints.
A problem here has one draw and one band, and beams are matrices (n, streams).
"""

import signal
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from functools import lru_cache
from threading import Lock
from typing import Any, NamedTuple

import numpy as np

from .._extras import require
from .._linalg import outers, root
from .._types import TINY, Complex, Real
from ..fisher import sensing_model
from ..scenario import Scenario, require_narrowband
from ..solvers.feasible import project
from ..solvers.problem import Point, Problem

MAX_DIMENSION = 64
MAX_ENTRIES = 2**14  # in all the lifted matrices together
MAX_COEFFICIENTS = 2**21  # entries × linear functions of them
MAX_COMPILED = 5e6  # variables × parameters; a larger program is compiled at each solve
SHORTFALL_PRICE = 1e3  # z may break its constraint at this price, so that no box is infeasible

SOLVERS: dict[str, dict] = {
    "CLARABEL": {"max_threads": 1},
    "SCS": {"eps_abs": 1e-6, "eps_rel": 1e-6, "max_iters": 10_000},
}
_CVXPY = Lock()  # a compiled program is shared, and holds its parameters


class Lifted(NamedTuple):
    """A solution of the program, with the multipliers that a certificate is built from."""

    X: Complex  # (matrices, n, n)
    z: Real
    nu: Real  # of the constraints on z
    Y: Real  # of the Schur complement: F̃⁻¹ weight^½ at the optimum
    sinr: Real  # as the matrices have it
    beams: Complex  # (3, n, streams): three ways to recover beams from the matrices

    def best(
        self, pick: Callable[[Complex], tuple[Complex, float]], start: Complex | None = None
    ) -> tuple[Complex, float]:
        """What `pick` chooses of `beams`, or of the step there from `start`, 1, 2, 4, ... times."""
        trial, value = pick(self.beams)
        if start is None:
            return trial, value
        step = trial * np.exp(1j * np.angle(np.vecdot(trial.T, start.T))) - start
        return pick(project(start + 2.0 ** np.arange(10)[:, None, None, None] * step)[:, 0])


def require_one_budget(scenario: Scenario, what: str) -> None:
    """Refuse what the relaxations leave out: they have one band, and one price of power."""
    require_narrowband(scenario, what, ": use solve with its default method")
    if scenario.per_antenna:
        raise ValueError(
            f"{what} does not take per_antenna=True: use the default method for a design, or "
            "per_antenna=False for a bound that holds all the more"
        )


def require_small(
    scenario: Scenario, what: str, users: int, matrices: int, subspace: bool = True
) -> None:
    """Refuse a lifted problem that cannot be stated, or that would exhaust time or memory."""
    require_one_budget(scenario, what)
    (antennas, r), p = sensing_model(scenario, 1).V.shape, len(scenario.parameters)
    dimension = min(antennas, users + r) if subspace else antennas
    entries, functions = matrices * dimension**2, 2 + users + p * (p + 1) // 2
    if dimension > MAX_DIMENSION or entries > min(MAX_ENTRIES, MAX_COEFFICIENTS // functions):
        raise ValueError(
            f"too large for semidefinite relaxation: {matrices} matrices of {dimension} × "
            f"{dimension}. The limit is {MAX_DIMENSION} rows and {MAX_ENTRIES} entries in all, "
            "and lower with many targets. Use fewer users or targets, keep subspace=True, or use "
            "solve with its default method"
        )


def _logarithms(cp: Any, users: int) -> tuple[Any, Any, list]:
    """ν, its terms Σ νₖ + Σ max(δₖ log zₖ - νₖzₖ) of the dual objective, and its constraints."""
    nu = cp.Variable(users, nonneg=True, name="nu")
    slope, up, down = (cp.Variable(users, nonneg=True) for _ in range(3))
    noise, low, per_high = (cp.Parameter(users, name=k) for k in ("noise", "low", "per_high"))
    constraints = [
        slope == nu + cp.multiply(per_high, down) - up,
        cp.Parameter(name="per_price") * nu <= 1,
    ]
    rates = cp.sum(down) - low @ up - cp.Parameter(users, nonneg=True, name="delta") @ cp.log(slope)
    return nu, noise @ nu + rates, constraints


class Rates(NamedTuple):
    """What the zₖ are worth: a function like `_logarithms`, and its further parameters."""

    dual: Callable[[Any, int], tuple[Any, Any, list]]
    values: dict[str, Real]


LOGARITHMS = Rates(_logarithms, {})


@lru_cache(maxsize=8)
def _compile(n: int, matrices: int, users: int, p: int, dual: Callable) -> Any:
    """The dual program for one size. All its data are parameters, so cvxpy compiles it once."""
    cp = require("cvxpy", "convex")
    mu, Phi = cp.Variable(1), cp.Variable((p, p), symmetric=True)
    Y, (nu, rates, of_rates) = cp.Variable((p, p), name="Y"), dual(cp, users)
    y = cp.hstack([mu, np.ones(1), nu, Phi[np.triu_indices(p)]])
    constraints = []
    for j in range(matrices):  # μI + Cⱼ - Σₖ νₖ mixₖⱼ hₖhₖᴴ - Q(Φ) ⪰ 0, written with real numbers
        A = cp.reshape(cp.Parameter((n * n, y.size), name=f"A{j}") @ y, (n, n), order="C")
        constraints.append(cp.bmat([[A + A.T, A.T - A], [A - A.T, A + A.T]]) / 2 >> 0)
    constraints += [*of_rates, cp.bmat([[Phi, Y], [Y.T, np.eye(p)]]) >> 0]  # Schur: Φ ⪰ YYᵀ
    C, prior = (cp.Parameter((p, p), name=name) for name in ("C", "prior"))
    sensing = cp.sum(cp.multiply(prior, Phi)) - 2 * cp.sum(cp.multiply(C, Y))
    return cp.Problem(cp.Minimize(mu[0] + rates + sensing), constraints)


def _scs(data: dict, memory: dict) -> dict | None:
    """SCS's solution, from the one in `memory`. cvxpy would start it from another draw's."""
    scs, dims = require("scs", "convex"), data["dims"]
    cones = {"z": dims.zero, "l": dims.nonneg, "q": dims.soc, "ep": dims.exp, "s": dims.psd}
    with ExitStack() as held:  # SCS discards a Ctrl-C while it sets up, so keep it from this thread
        if hasattr(signal, "pthread_sigmask"):
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, [])
            held.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        solver = scs.SCS({key: data[key] for key in "Abc"}, cones, verbose=False, **SOLVERS["SCS"])
    while (raw := solver.solve(**memory))["info"]["status_val"] == scs.SIGINT:
        signal.raise_signal(signal.SIGINT)  # SCS has caught a Ctrl-C: pass it on to Python
    if raw["info"]["status_val"] != scs.SOLVED:  # its "inaccurate" can mean anything
        return None
    memory.update({key: raw[key] for key in "xys"})
    return raw


def _solve(size: tuple, values: dict, memory: dict | None) -> tuple[Real, Real, list] | None:
    """ν, Y and the constraints' multipliers from the first solver that reports an optimum."""
    # SCS is the faster on large matrices, and sooner so with a warm start. Clarabel is the surer.
    order = ["CLARABEL", "SCS"] if size[0] <= (10 if memory is None else 6) else ["SCS", "CLARABEL"]
    for solver in order if size[0] <= 16 else ["SCS"]:
        with _CVXPY, ExitStack() as quiet:
            program = _compile(*size)
            for name, parameter in program.param_dict.items():
                parameter.value = values[name]
            load = sum(v.size for v in program.variables()) * sum(map(np.size, values.values()))
            data, chain, inverse = program.get_problem_data(
                solver, ignore_dpp=load > MAX_COMPILED, solver_opts={}
            )
            if solver == "SCS":
                if (raw := _scs(data, {} if memory is None else memory)) is None:
                    continue
            else:
                raw = chain.solve_via_data(program, data, solver_opts=dict(SOLVERS[solver]))
                if str(raw.status) == "AlmostSolved":  # to 1e-4, which will do
                    quiet.enter_context(warnings.catch_warnings())
                    warnings.filterwarnings("ignore", "Solution may be inaccurate")
                elif str(raw.status) != "Solved":
                    continue
            with np.errstate(all="ignore"):  # cvxpy evaluates the objective, which may hold log 0
                program.unpack_results(raw, chain, inverse)
            nu, Y = (program.var_dict[name].value for name in ("nu", "Y"))
            return nu, Y, [constraint.dual_value for constraint in program.constraints]
    return None


def relax(
    problem: Problem,
    near: Point,
    mix: Real,
    unit: Real,
    cost: Complex | float = 0.0,
    box: tuple[Real | float, Real | float] = (0.0, np.inf),
    memory: dict | None = None,
    rank: tuple[float, Complex] | None = None,
    rates: Rates = LOGARITHMS,
) -> Lifted | None:
    """Solve the program for a problem of one draw, or return None if the solver fails.

    `near`, some design's scores, and `unit`, the likely size of z, only set the scaling. Calls
    that share a `memory` may start from each other's solutions. `rank` is a price and some beams:
    all power off the direction uⱼ of beam j is charged for, by adding price·(I - uⱼuⱼᴴ) to Cⱼ.
    `rates` puts another concave function of z in the place of the logarithms and their box.
    """
    (users, matrices), n, r = mix.shape, problem.H.shape[2], problem.r
    p, scale = len(problem.sensing.weight), near.scale[0]
    upper = np.triu_indices(p)
    if rank is not None:
        directions = rank[1] / (np.linalg.norm(rank[1], axis=0) + TINY)
        cost = cost + rank[0] * (np.eye(n) - outers(directions))
    gains = outers(problem.H[0, 0])
    # Solve for Sⱼ⁻¹XⱼSⱼ⁻¹, which magnifies the directions in which a little power does much harm.
    leakage = (1 - np.eye(users, matrices)) / near.d[0, 0][:, None]
    S = root(np.eye(n) + np.einsum("kj,kab->jab", leakage, gains), -0.5)
    D = root(near.inverse[0])  # DF̃D is the identity at `near`
    kernel = np.einsum("ps,qt,stab->pqab", D, D, problem.sensing.kernel[:, :, 0], optimize=True)
    kernel *= (2 - np.eye(p))[:, :, None, None]  # Φₚq stands for its mirror image too

    A = np.zeros((2 + users + len(upper[0]), matrices, n, n), complex)
    A[0], A[1] = np.eye(n), cost / scale
    A[2 : 2 + users] = -np.einsum("kj,kab->kjab", mix / unit[:, None], gains)
    A[2 + users :, :, :r, :r] = -kernel[upper][:, None]
    A = (S @ A @ S).reshape(len(A), matrices, -1)
    values = {f"A{j}": (A[:, j].real + A[:, j].imag).T for j in range(matrices)} | {
        "C": D @ root(problem.sensing.weight) / np.sqrt(scale),
        "prior": D @ problem.sensing.prior @ D,
        "delta": problem.weight[0, 0] / scale,
        "per_price": 1 / (SHORTFALL_PRICE * (1 + problem.weight.max() / scale)),
        "noise": 1 / unit,
        "low": box[0] / unit,
        "per_high": unit / box[1],
    }
    solved = _solve((n, matrices, users, p, rates.dual), values | rates.values, memory)
    if solved is None:
        return None
    nu, Y, multipliers = solved
    Z, z = np.reshape(multipliers[:matrices], (-1, 2 * n, 2 * n)), multipliers[matrices]
    X = S @ (Z[:, :n, :n] + Z[:, n:, n:] + 1j * (Z[:, n:, :n] - Z[:, :n, n:])) @ S
    nu, Y = np.maximum(nu, 0) * scale / unit, np.sqrt(scale) * D @ Y
    return Lifted(X, z * unit, nu, Y, _sinr(problem, X), _recover(problem, X))


def _sinr(problem: Problem, lifted: Complex) -> Real:
    """Each user's SINR as the lifted matrices have it."""
    power = np.einsum("ak,jab,bk->kj", problem.H[0, 0].conj(), lifted, problem.H[0, 0]).real.clip(0)
    return power.diagonal() / (1 + np.vecdot(power, 1 - np.eye(*power.shape)))


def _strongest(R: Complex, columns: int) -> Complex:
    """The E with so many columns for which EEᴴ is nearest to R."""
    values, U = np.linalg.eigh(R)
    E = (U * np.sqrt(np.maximum(values, 0))[..., None, :])[..., ::-1][..., :columns]
    return np.concatenate([E, np.zeros((*E.shape[:-1], columns - E.shape[-1]))], axis=-1)


def _recover(problem: Problem, lifted: Complex) -> Complex:
    """Three sets of beams (3, n, streams) for lifted matrices. They agree when these have rank one.

    The first is wₖ = Xₖhₖ/√(hₖᴴXₖhₖ), which keeps each user's signal, with the power left over
    in the sensing streams. The second is the nearest to it that keeps R = Σ Xⱼ, as far as the
    number of streams allows. The third is the leading eigenvector of each matrix.
    """
    h, R = problem.H[0, 0].T, lifted.sum(axis=0)
    users = len(h)
    # With the root of Xₖ, no beam is stronger than its matrix, even where hₖᴴXₖhₖ is only rounding.
    half = root(lifted[:users])
    heard = np.einsum("kab,kb->ka", half, h)
    heard /= np.linalg.norm(heard, axis=1, keepdims=True) + TINY
    W = np.einsum("kab,kb->ak", half, heard)
    W = np.hstack([W, _strongest(R - W @ W.conj().T, problem.streams - users)])
    E = _strongest(R, problem.streams)
    U, _, Vh = np.linalg.svd(E.conj().T @ W)
    leading = W.copy()
    leading[:, : len(lifted)] = _strongest(lifted, 1)[:, :, 0].T
    beams = np.array([W, E @ U @ Vh, leading])
    return beams / (np.linalg.norm(beams, axis=(1, 2), keepdims=True) + TINY)


def best_of(problem: Problem, trials: Complex) -> tuple[Complex, float]:
    """The best of several sets of beams for one draw, and its true objective."""
    point = problem.at(trials[:, None])
    values = np.where(problem.blind(point), -np.inf, point.objective)
    return trials[values.argmax()], values.max()
