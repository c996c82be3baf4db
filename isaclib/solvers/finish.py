"""What follows the climbs: a search where it may help, and an honest `converged`."""

import inspect
from typing import Any, NamedTuple

import numpy as np

from .. import _checks as check
from . import pqn, search, verdicts
from .arguments import METHODS
from .limits import Limits, Priced
from .problem import Point, Problem, Run
from .proofs import contradict

ROUGH = 1e-4  # a `tol` this loose asks for an early stop, which is not audited


class Outcome(NamedTuple):
    """The end of a block of draws."""

    run: Run
    point: Point  # the problem at `run.X`
    met: np.ndarray  # whether the limits are
    proved: np.ndarray  # whether they cannot be


def finish(
    problem: Problem, limits: Limits, climb: search.Climb | None, run: Run, certified: bool
) -> Outcome:
    """Search with `climb`, if there is one, on the draws that miss a limit or may be poor.

    For a `certified` problem, those are the draws whose CRB is not close to a proved floor.
    """
    proved = np.zeros(len(run.X), bool)
    if limits.names:
        run, proved = verdicts.rescue(problem, limits, run)
    met = limits.met(point := problem.at(run.X))
    if (doubt := ~met & ~proved).any():
        wide, X, prices = verdicts.widened(problem.take(doubt), limits)
        proved[doubt] = contradict(wide, limits, X, prices)
    if certified:
        floor = verdicts.certify(problem, limits, run, point) if run.floor is None else run.floor
        enough = floor * (1 + verdicts.OPTIMAL)
    if climb is not None:
        if certified:
            risky = -point.objective > enough
        else:
            priced = Priced.after(problem, limits, run).at(run.X) if limits.names else point
            risky = search.risky(problem, priced)
        if (risky := np.where(met, risky & run.converged, ~proved)).any():
            run = search.search(problem, limits, climb, run, risky)
            met = limits.met(point := problem.at(run.X))
    if certified:
        run = run._replace(floor=floor, converged=-point.objective <= enough)
    return Outcome(run._replace(converged=run.converged & met), point, met, proved)


def audit(problem: Problem, run: Run, method: str, options: dict[str, Any]) -> Run:
    """Mark as not converged the draws that only crawl, which a small last step cannot tell."""
    tol = options.get("tol", inspect.signature(METHODS[method]).parameters["tol"].default)
    if tol >= ROUGH or options.get("stop") == "absolute":
        return run
    point, further = problem.at(run.X), pqn.run(problem, run.X, 1e-6, max_iterations=50)
    gain = problem.at(further.X).objective - point.objective
    return run._replace(converged=run.converged & (gain <= max(3e-4, tol**0.5) * point.scale))


def warn(method: Any, floor: np.ndarray | None, trace: np.ndarray, short: np.ndarray) -> None:
    """Say that the draws in `short` have not converged, or have no certificate."""
    if floor is not None and not (short := short & (floor != 0)).any():
        return  # the convex solver failed, and has said so
    draws = f"{short.sum()} of {len(short)} draws"
    if floor is None:
        other = " or tol" if method == "pqn" else ', lower tol, or use method="pqn"'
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
