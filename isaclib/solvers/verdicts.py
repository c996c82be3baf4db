"""After a climb under limits: which draws met them, what is proved, and how to say it."""

from dataclasses import replace

import numpy as np

from .. import _checks as check
from .._types import Complex, Real
from ..fisher import echo_snr
from ..scenario import Scenario
from . import multipliers
from .limits import Limits
from .problem import Point, Problem, Run
from .proofs import alone, contradict, least_power, least_trace
from .starts import first_start

OPTIMAL = 1e-3  # a CRB this near to its floor counts as converged
THRESHOLD = 25.0  # of echo SNR, 14 dB: below it a receiver's error leaves the CRB (Chapter 12)


def safe_beams(problem: Problem, limits: Limits) -> tuple[Complex, float]:
    """For one draw, the beams that meet the floors on the least share of the power, and that share.

    The beams are scaled to the whole budget. They are zero if there are no floors, or none suffice.
    """
    X = np.zeros((problem.H.shape[1], problem.streams), complex)
    if not len(limits.users):
        return X, 0.0
    beams = least_power(problem.H[0][:, limits.users], limits.sinr)
    if beams is None:
        return X, np.inf
    X[:, limits.users] = beams
    return problem.budget.fit(X[None], spare=0)[0], float(np.linalg.norm(beams) ** 2)


def rescue(problem: Problem, limits: Limits, run: Run) -> tuple[Run, np.ndarray]:
    """Return the run, and which draws are proved unable to meet the limits.

    At the very edge of what is possible the prices grow without bound. `least_power` then decides
    on the floors exactly, and its beams are all that is left.
    """
    proved = alone(problem, limits).min(axis=1) < 1
    for i in np.flatnonzero(~limits.met(problem.at(run.X)) & ~proved):
        one, draw = problem.take(slice(i, i + 1)), run.take(np.array([i]))
        proved[i] = draw.prices is not None and contradict(one, limits, draw.X, draw.prices)[0]
        if not proved[i]:
            X, share = safe_beams(one, limits)
            proved[i] = share > 1 + 1e-12
            if X.any() and limits.met(one.at(X[None]))[0]:
                run.X[i] = X
    return run, proved


def widened(problem: Problem, limits: Limits) -> tuple[Problem, Complex, Real]:
    """Solve closely with enough sensing streams for the relaxation to be exact, and so its prices.

    More streams can only help, so what those prices prove holds for `problem` too.
    """
    wide = replace(problem, streams=problem.H.shape[2] + problem.r)
    run = multipliers.run(limits, wide, first_start(wide), tol=1e-10)
    assert run.prices is not None
    return wide, run.X, run.prices


def certify(problem: Problem, limits: Limits, run: Run, point: Point) -> Real:
    """A floor under tr F⁻¹ from the run's prices or, where those fall short, better ones."""
    assert run.prices is not None
    floor = least_trace(problem, limits, run.X, run.prices)
    if (loose := limits.met(point) & (-point.objective > floor * (1 + OPTIMAL))).any():
        wide, X, prices = widened(problem.take(loose), limits)
        floor[loose] = np.maximum(floor[loose], least_trace(wide, limits, X, prices))
    return floor


def refusal(
    problem: Problem, limits: Limits, run: Run, proved: bool, power: float, where: str
) -> str:
    """Why one draw, which `where` names, has no design."""
    ratios, (_, share) = alone(problem, limits)[0], safe_beams(problem, limits)
    floors, each = f"min_sinr cannot be met{where}", ratios[: len(limits.users)]
    if (each < 1).any():
        floors += f" for user {limits.users[each.argmin()]}"
    if share == np.inf:
        return (
            f"{floors}: it is proved out of reach, and no power suffices. A user has no channel, "
            "or users are too many or too alike to be kept apart. Lower min_sinr or drop a user"
        )
    if share > 1 + 1e-12:
        return (
            f"{floors}: it is proved out of reach, as it needs a power of {share * power:.6g}, "
            f"{10 * np.log10(share):.3g} dB above the budget of {power:.6g}. "
            "Raise the power or lower min_sinr, which is linear and not in dB"
        )
    if ratios.min() < 1:
        return (
            f"{limits.names[ratios.argmin()]} cannot be met{where}: it is proved out of reach, "
            f"as all the power gives {ratios.min():.4g} times it. Ask for less or raise the power"
        )
    blame = limits.slack(problem.at(run.X))[0] < 0
    if run.prices is not None:
        blame |= run.prices[0] > 1e-3 * run.prices.max()
    kinds: dict[str, list[str]] = {}
    for kind, owner in (name.split(" of ", 1) for name in np.compress(blame, limits.names)):
        kinds.setdefault(kind, []).append(owner)
    names = " and ".join(
        f"{kind} of {', '.join(owners[:4])}{', …' * (len(owners) > 4)}".replace(", user", ",")
        for kind, owners in kinds.items()
    ).replace("user", "users", len(kinds.get("min_sinr", [])) > 1)
    if proved:
        return (
            f"{names} cannot be met{where}: that is proved out of reach, by the prices. "
            "Ask for less or raise the power"
        )
    return (
        f"no design was found that meets {names}{where}, though one may exist. Ask for a little "
        "less, add sensing_streams, or try more starts"
    )


def warn_of_weak_echo(scenario: Scenario, W: Complex, limited: np.ndarray) -> None:
    """Warn if a target with a `limited` CRB is so dimly lit that no receiver would reach it."""
    names = np.compress(limited, scenario.parameters)
    targets = [m for m in range(len(scenario.targets)) if any(f"[{m}]" in name for name in names)]
    if targets and W.size and (snr := echo_snr(scenario, W)[..., targets]).min() < THRESHOLD:
        check.warn(
            f"the accuracy is met on paper, but an echo SNR is only {snr.min():.3g}. Below about "
            f"{THRESHOLD:g} a receiver's error can be far above the CRB: ask for min_echo_snr=40"
        )
