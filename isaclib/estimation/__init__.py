"""Simulate the echo of a design, and estimate its targets by maximum likelihood."""

import itertools
import math

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as check
from .._types import Complex, Real, Seed
from ..channels import require_room
from ..scenario import Scenario, in_bands, require_narrowband, require_targets
from .geometry import Grid, distances, offsets, vectors
from .likelihood import Likelihood, row_space
from .peaks import search

CHUNK_ENTRIES = 2**19  # in the scans and the echoes of the trials that are searched at once
FEW = 7  # targets, whose 5,040 orders can all be tried without SciPy
DOUBTS = (
    "the fit leaves far more than the noise{}: the echo may hold more targets than the scenario, "
    "X or sensing_noise may not be its own, or the search has missed the highest peak",
    "the likelihood has equal peaks{}: other directions explain the echo as well, which the CRB "
    "cannot see. Use a spacing of at most half a wavelength, more streams or other beams",
    "the likelihood has equal peaks{}: flat or straight arrays cannot tell a direction from its "
    "mirror image, so this is the one in front, or with order='scenario' that nearest a target",
    "the search did not converge{}: the echo may hold fewer targets than the scenario",
)


def simulate_echo(
    scenario: Scenario,
    W: ArrayLike,
    trials: int | None = None,
    rng: Seed = None,
    symbols: str = "orthogonal",
) -> tuple[Complex, Complex]:
    """Send a block of symbols through the beams, and receive the targets' echo in noise.

    Parameters
    ----------
    scenario : Scenario
        With point targets.
    W : array_like, shape (..., Nt, streams), or (..., bands, Nt, streams) with `ofdm`
        The beams.
    trials : int, optional
        Adds a first axis of independent repeats. Y and X may have 2³³ entries, which is 128 GiB.
    rng : int or Generator, optional
        The seed.
    symbols : {"orthogonal", "gaussian"}
        Orthogonal symbols have SSᴴ = L·I exactly, as `fisher_information` assumes. Gaussian ones
        are new in each trial and meet that only on average: the Fisher matrix of a trial is then
        `fisher_information(scenario, X / √L)`, unless a target has a velocity. With `ofdm` each
        subcarrier has its own S.

    Returns
    -------
    Y : ndarray, shape (..., Nr, L), or (..., subcarriers, Nr, L) with `ofdm`
        The echo.
    X : ndarray, shape (..., Nt, L), or (..., subcarriers, Nt, L)
        The block WS that caused it.
    """
    require_targets(scenario, "simulate_echo", ", which has no G: form G @ X + noise yourself")
    check.choice("symbols", symbols, ("orthogonal", "gaussian"))
    W, rng, ofdm = in_bands(scenario, "W", W), np.random.default_rng(rng), scenario.ofdm
    shape = W.shape[:-3] if trials is None else (check.count("trials", trials), *W.shape[:-3])
    streams, N, L = W.shape[-1], ofdm.subcarriers if ofdm else 1, scenario.snapshots

    def gaussian(rows: int, power: float) -> Complex:
        return rng.normal(0, np.sqrt(power / 2), (*shape, N, rows, 2 * L)).view(complex)

    if symbols == "orthogonal" and L < streams:
        raise ValueError(
            f"{streams} streams cannot be orthogonal over {L} snapshots: "
            "raise snapshots, or pass symbols='gaussian'"
        )
    blocks = math.prod(shape if symbols == "gaussian" else W.shape[:-3])
    entries = N * L * (math.prod(shape) * scenario.rx.size + blocks * scenario.tx.size)
    require_room("Y and X", entries, "simulate fewer trials at a time, or fewer snapshots")
    W = np.repeat(W, N // W.shape[-3], axis=-3)
    if symbols == "orthogonal":
        # Stream k is a tone of k cycles. Beats between the tones would look like moving targets,
        # so each subcarrier starts them at other phases.
        turns = np.random.default_rng(0).random((N, 1, streams))
        tones = np.exp(2j * np.pi * np.outer(range(streams), range(L)) / L)
        X = W * np.exp(2j * np.pi * (turns - turns[0])) @ tones
    else:
        X = W @ gaussian(streams, 1.0)
    Y = gaussian(scenario.rx.size, scenario.sensing_noise)
    by_range, by_velocity = ofdm._slopes(L) if ofdm else (np.zeros(1), np.zeros(1))
    for t in scenario.targets:
        a_r, a_t = (array._steering(*t._direction) for array in (scenario.rx, scenario.tx))
        ramps = np.exp(1j * np.add.outer(t._motion[0] * by_range, t._motion[1] * by_velocity))
        Y += t.reflection * a_r[:, None] * (ramps * (a_t.conj() @ X))[..., None, :]
    X = np.broadcast_to(X, (*shape, *X.shape[-3:]))
    return (Y, X) if ofdm else (Y[..., 0, :, :], X[..., 0, :, :])


def estimate_targets(
    scenario: Scenario, Y: ArrayLike, X: ArrayLike, *, order: str = "azimuth"
) -> Real:
    """Estimate the targets' angles and reflections by maximum likelihood.

    The search is a grid that fits the arrays' apertures, then Gauss–Newton steps. With several
    targets it moves one at a time, and starts afresh while the fit leaves more than the noise. It
    can still miss the highest peak. It never looks at where the scenario's targets are.

    Flat or straight arrays, in any orientation, hear a direction and its mirror image alike. Unless
    the echo makes one e⁶ times as likely as the other, the estimate is the image in front: on the
    side of +x or, where the arrays are edge-on to x, of +y or else +z.

    Parameters
    ----------
    scenario : Scenario
        Gives the arrays, the number of targets, and whether they have zeniths: all or none must.
    Y : array_like, shape (..., Nr, L)
        The echoes.
    X : array_like, shape (..., Nt, L) or (Nt, L)
        The blocks that were sent.
    order : {"azimuth", "scenario"}
        Sort each trial's estimates by azimuth, or pair them with the nearest of
        `scenario.targets`, so that each lines up with its row of `design.crb`. The second
        also takes the mirror image that is nearest to a target.

    Returns
    -------
    ndarray, shape (..., p)
        Values of `scenario.parameters`, in radians. Zeniths are from 0 to π, and azimuths within
        ±π/2, or ±π if an array has depth in x. With `order="scenario"` they are written as near
        to the target's own as they can be, so that a difference is an error.

    Warns
    -----
    RuntimeWarning
        Once a call, if a fit leaves far more than the noise, if a strong echo fits other
        directions as well, or if arrays with depth in x leave a mirror image. Below the threshold
        of Chapter 12 outliers come with no warning.

    Examples
    --------
    >>> targets = [isac.Target(0.5), isac.Target(-0.2)]
    >>> scenario = isac.Scenario(isac.ula(16), isac.ula(20), targets)
    >>> design = isac.solve(scenario, isac.rayleigh(16, 4, rng=0), delta=1e-5)
    >>> Y, X = isac.simulate_echo(scenario, design.W, trials=200, rng=0)
    >>> errors = isac.estimate_targets(scenario, Y, X, order="scenario")[:, :2] - [0.5, -0.2]
    >>> np.sqrt(np.mean(errors**2, axis=0) / design.crb.diagonal()[:2]).round()
    array([1., 1.])
    """
    require_targets(scenario, "estimate_targets", ", which has no angles to search")
    require_narrowband(scenario, "estimate_targets", ": Chapter 17 writes a receiver for it")
    check.choice("order", order, ("azimuth", "scenario"))
    Y, X = check.numbers("Y", Y, complex), check.numbers("X", X, complex)
    rows, shape = (scenario.rx.size, scenario.tx.size), Y.shape[:-2]
    fits = Y.size and Y.ndim > 1 and (Y.shape[-2], *X.shape[-2:]) == (*rows, Y.shape[-1])
    if not fits or X.shape[:-2] not in ((), shape):
        raise ValueError(
            f"Y {Y.shape} and X {X.shape} must be (..., {rows[0]}, L) and (..., {rows[1]}, L), "
            "with the same trials or one X for all: X is the block WS, not the beams W"
        )
    if (silent := np.asarray(~X.any(axis=(-2, -1)))).any():
        raise ValueError(f"X is zero{_trials(silent)}: with nothing sent there is no echo")
    X = X.reshape(-1, *X.shape[-2:])
    _require_identifiable(scenario, X)
    grid, Y = Grid(scenario), Y.reshape(-1, *Y.shape[-2:])
    X = np.broadcast_to(X, (len(Y), *X.shape[1:]))
    entries = grid.entries * max(len(scenario.targets), 8) + Y[0].size + X[0].size
    size, tables, doubts = max(1, CHUNK_ENTRIES // entries), [], []
    true = np.transpose([t._direction for t in scenario.targets]) if order == "scenario" else None
    for i in range(0, len(Y), size):
        best, flags = search(Likelihood(scenario, grid, Y[i : i + size], X[i : i + size]), true)
        tables.append(np.hstack([best.angles, best.alpha.real[:, None], best.alpha.imag[:, None]]))
        doubts.append(flags)
    found = zip(DOUBTS, np.hstack(doubts).reshape(len(DOUBTS), *shape), strict=True)
    if told := [text.format(_trials(bad)) for text, bad in found if bad.any()]:
        check.warn(". Also, ".join(told))
    return _arrange(np.concatenate(tables), true, grid.round).reshape(*shape, -1)


def _trials(bad: np.ndarray) -> str:
    return check.where(bad).replace("on draw", "in trial")


def _require_identifiable(scenario: Scenario, X: Complex) -> None:
    """Refuse blocks of too low a rank. The transmit array helps only from two streams up."""
    planar = scenario.targets[0].zenith is not None
    if any((t.zenith is not None) != planar for t in scenario.targets):
        raise ValueError("estimate_targets needs a zenith for all the targets or for none")

    def enough(rank: int) -> bool:
        points = offsets(scenario, rank)  # which may have been rounded to single precision
        seen = np.linalg.matrix_rank(points, tol=1e-9 + 1e-6 * np.linalg.norm(points)) > planar
        return seen and 2 * scenario.rx.size * rank >= len(scenario.parameters)

    if not enough(1) and not all(
        enough(row_space(X[i : i + 64])[1].min()) for i in range(0, len(X), 64)
    ):
        raise ValueError(
            "targets are not identifiable from this X: add streams or receive antennas; "
            "a zenith needs a planar array"
        )


def _pairs(costs: Real) -> np.ndarray:
    """For each trial's matrix of costs, the column of each row that makes their sum least."""
    if (targets := costs.shape[1]) > FEW:
        from scipy.optimize import linear_sum_assignment

        return np.array([linear_sum_assignment(cost)[1] for cost in costs])
    orders = np.array(list(itertools.permutations(range(targets))))
    return orders[[cost[range(targets), orders].sum(axis=1).argmin() for cost in costs]]


def _arrange(table: Real, true: Real | None, all_round: bool) -> Real:
    """Order the columns of (trials, azimuth | zenith | Re α | Im α, targets), and wrap angles.

    The order is that of the `true` azimuths and zeniths, if they are given.
    """
    if true is None:
        if all_round:
            table[:, 0] = np.angle(np.exp(1j * table[:, 0]))
        return np.take_along_axis(table, table[:, :1].argsort(axis=2), axis=2)
    mirrored = true[1] < 0  # such a zenith names the direction (azimuth + π, -zenith)
    turned = true[0] + np.pi if all_round else -true[0]
    usual = np.array([[np.where(mirrored, turned, true[0]), np.abs(true[1])]])
    pairs = _pairs(distances(vectors(usual), vectors(table[:, :-2])) ** 2)
    table = np.take_along_axis(table, pairs[:, None], axis=2)
    table[:, 1, mirrored] *= -1
    if all_round:
        table[:, 0] = true[0] + np.angle(np.exp(1j * (table[:, 0] - usual[:, 0])))
    else:
        table[:, 0, mirrored] *= -1
    return table
