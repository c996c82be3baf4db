"""An honest `converged`, and the warnings about draws whose design may not be what was wanted."""

import numpy as np

from .. import _checks as check
from ..design import Design
from ..fisher import echo_snr
from ..scenario import Scenario
from .limits.multipliers import Multipliers
from .loop import Method, Run, climb
from .methods.pqn import PQN
from .problem import Problem
from .task import Task

EARLY = 1e-4  # a `tol` this loose asks for an early stop, which is not audited
THRESHOLD = 25.0  # of echo SNR, 14 dB: below it a receiver's error leaves the CRB (Chapter 12)
Doubts = dict[str, np.ndarray]  # a warning, with {draws} for their count, and the draws concerned


def audit(method: Method, problem: Problem, run: Run) -> Run:
    """Mark as not converged the draws that only crawl, which a small last step cannot tell."""
    if method.tol >= EARLY or getattr(method, "stop", None) == "absolute":
        return run
    point, further = problem.at(run.X), climb(PQN(1e-6, 50), problem, run.X)
    gain = problem.at(further.X).objective - point.objective
    settled = gain <= max(3e-4, method.tol**0.5) * point.scale
    return run._replace(converged=run.converged & settled)


def out_of_steps(task: Task, run: Run) -> np.ndarray:
    return run.iterations >= task.method.max_iterations


def doubts(task: Task, design: Design, run: Run, proved: np.ndarray) -> Doubts:
    """What to warn of. `proved` are the draws that are known to be out of reach."""
    found = weak_echo(task.scenario, design, task.limited_targets() if task.limits else [])
    if run.converged.all():
        return found
    feasible, spent = np.ravel(design.feasible), out_of_steps(task, run)
    short, loose = feasible & ~run.converged, np.isfinite(run.floor) & ~spent
    stuck = ~spent & isinstance(task.method, Multipliers)
    other = " or tol" if task.name == "pqn" else ', lower tol, or use method="pqn"'
    stopped = (
        f"{task.name} stopped before it converged on {{draws}}, and returns the best beams that it "
        f"found: raise max_iterations{other}"
    )
    if task.goal == "crb" and task.name == "sdr":
        stopped = (
            "the convex solver failed on {draws}, whose beams meet min_sinr but are not optimised: "
            "use the default method"
        )
    what = "power" if task.goal == "power" else "CRB"
    value = design.power / task.scenario.power if what == "power" else design.crb_trace
    gap = np.max(1 - (run.floor.clip(0) / np.ravel(value))[short & loose], initial=0)
    return found | {
        stopped: short & ~loose & ~stuck,
        "the limits are met on {draws}, but their prices did not settle, so better beams may "
        "exist: a limit may be at the edge of what is possible, a null deeper than 120 dB, or tol "
        "too fine. Ask for a little less": short & ~loose & stuck,
        f"minimize_{task.goal} meets its limits, but on {{draws}} its {what} is not proved the "
        f"least: the least may be {gap:.2%} lower. More sensing_streams make the relaxation "
        "exact": short & loose,
        "the steps ran out before the limits were met on {draws}, which are marked but may be "
        "feasible: raise max_iterations": ~feasible & ~proved & spent,
    }


def weak_echo(scenario: Scenario, design: Design, targets: list[int]) -> Doubts:
    """Where one of these targets is so dimly lit that no receiver would reach its CRB."""
    if not targets:
        return {}
    snr = np.ravel(echo_snr(scenario, design.W)[..., targets].min(axis=-1))
    weak = np.ravel(design.feasible) & (snr < THRESHOLD)
    least = 10 * np.log10(snr[weak].min(initial=THRESHOLD) + 1e-30)
    return {
        f"the accuracy is met on paper, but on {{draws}} an echo SNR is as low as {least:.1f} dB. "
        "Below about 14 dB a receiver's error can be far above the CRB: ask for min_echo_snr=40, "
        "which is 16 dB": weak
    }


def warn(doubtful: Doubts) -> None:
    for text, draws in doubtful.items():
        if draws.any():
            count = f"{draws.sum()} of {len(draws)} draws" if len(draws) > 1 else "this draw"
            check.warn(text.replace("{draws}", count))
