"""Branch and bound over the users' SINRs: a design, and a proof of how good it is."""

import heapq
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._types import Complex, Real
from ..design import Design
from ..scenario import Scenario
from ..solvers.driver import solve
from ..solvers.loop import climb
from ..solvers.methods.pqn import PQN
from ..solvers.problem import Problem, reduce
from ..solvers.score import evaluate
from ..solvers.task import batch, flatten
from .bound import cooperative_bound
from .lifted import best_of, relax, require_small
from .tangents import box_bound, box_mix


@dataclass(frozen=True, eq=False)
class Certificate:
    """A design with a proof of its quality. Every array has the leading axes of H."""

    design: Design
    """The best design found. Its `converged` says whether the gap asked for was reached."""
    upper_bound: Real
    """No W has a larger objective."""
    gap: Real
    """(upper_bound - objective) / (the sum of the objective's two terms), for `design`."""
    nodes: np.ndarray
    """The number of boxes of SINRs for which a convex program was solved."""


def _search(problem: Problem, X: Complex, gap: float, max_nodes: int) -> tuple[Complex, float, int]:
    """Improve the beams X of one draw. Return the best beams, the bound and the nodes used."""
    users = problem.H.shape[-1]
    matrices = min(problem.streams, users + 1)  # one matrix can stand for all the sensing streams
    best, nodes = problem.at(X[None]), 0
    # A heap of boxes that cover all designs: (-bound, a tie-breaker, least SINRs, greatest SINRs).
    boxes = [
        (-cooperative_bound(problem), 0, np.zeros(users), np.sum(abs(problem.H[0, 0]) ** 2, 0))
    ]

    while nodes < max_nodes and -boxes[0][0] > best.objective[0] + gap * best.scale[0]:
        key, _, low, high = heapq.heappop(boxes)
        nodes += 1
        bound, sides = -key, np.log1p([low, high])
        k, cut = np.argmax(sides[1] - sides[0]), sides.mean(axis=0)
        unit = np.clip(1 + best.xi[0, 0], 1 + low, 1 + high)
        lifted = relax(problem, best, box_mix(low, matrices), unit, box=(1 + low, 1 + high))
        if lifted is not None:  # otherwise the box keeps its parent's bound, which still holds
            bound = min(bound, box_bound(problem, low, high, lifted))
            trial, value = best_of(problem, lifted.beams)
            if value > best.objective[0]:
                X = climb(PQN(), problem, trial[None, None]).X[0]
                best = problem.at(X[None])
            # Split the user whose rate the relaxation overstates most.
            claimed = np.log(np.clip(lifted.z, 1 + low, 1 + high))
            excess = claimed - np.log1p(np.maximum(lifted.sinr, low))
            if excess.max() > 1e-6:
                k, cut = excess.argmax(), (sides[0] + claimed) / 2
        middle = np.where(np.arange(users) == k, np.expm1(cut), np.nan)
        heapq.heappush(boxes, (-bound, 2 * nodes, low, np.fmin(high, middle)))
        heapq.heappush(boxes, (-bound, 2 * nodes + 1, np.fmax(low, middle), high))
    return X, -boxes[0][0], nodes


def branch_and_bound(
    scenario: Scenario,
    H: ArrayLike,
    delta: ArrayLike = 0.01,
    gap: float = 0.01,
    max_nodes: int = 1000,
) -> Certificate:
    """Search for the global optimum of δ·sum rate - tr F⁻¹ until it is known to within `gap`.

    The work grows exponentially with the number of users. A gap remains, whatever the budget,
    where the best design needs more sensing streams than the scenario has. Needs cvxpy.

    Parameters
    ----------
    scenario : Scenario
        With a total power: `per_antenna` and `ofdm` are refused.
    H : array_like, shape (..., Nt, K)
        The channels.
    delta : float or array_like
        The weight of the sum rate, as for `solve`.
    gap : float
        Relative to δ·sum rate + tr F⁻¹.
    max_nodes : int
        Convex programs a draw. One that runs out warns, and keeps the gap that remains.

    Returns
    -------
    Certificate
    """
    H, delta, shape = batch(scenario, H, delta)
    users = H.shape[-1]
    require_small(scenario, "branch_and_bound", users, users + min(scenario.sensing_streams, 1))
    gap, max_nodes = check.nonnegative("gap", gap), check.count("max_nodes", max_nodes)
    draws, deltas = flatten(H, shape), flatten(delta, shape, 0)
    problem, basis = reduce(scenario, draws, deltas)
    W = solve(scenario, draws[:, 0], deltas, starts=8, rng=0).W
    starts = basis.conj().mT @ W[..., None, :, :] / scenario.power
    runs = [_search(problem.take(slice(i, i + 1)), X, gap, max_nodes) for i, X in enumerate(starts)]
    X, bound, nodes = (np.array(field) for field in zip(*runs, strict=True))
    design = evaluate(
        scenario, H[..., 0, :, :], (basis @ X).reshape(*shape, H.shape[-2], -1), delta
    )
    bound, nodes = bound.reshape(shape)[()], nodes.reshape(shape)[()]
    left = (bound - design.objective) / (design.objective + 2 * design.crb_trace)
    if (left > gap).any():
        check.warn(
            f"branch_and_bound stopped at max_nodes={max_nodes} with a gap of up to "
            f"{left.max():.3g}, above {gap:g}{check.where(left > gap)}. Its bound still holds: "
            "raise max_nodes or gap, or add sensing_streams"
        )
    return Certificate(replace(design, converged=left <= gap, iterations=nodes), bound, left, nodes)
