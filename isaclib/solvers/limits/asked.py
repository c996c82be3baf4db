"""From the arguments that ask for limits to `Limit`s: checked, named, and grouped by kind."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from ... import _checks as check
from ..._types import TINY, Complex, Real
from ...fisher import Sensing, echo_directions
from ...radiated import Radiated
from ...scenario import Scenario, require_targets
from .kinds import Bound, Budget, Ceiling, EchoFloor, Limit, Power, Rate

ARGUMENTS = ("min_sinr", "degrees", "max_crb", "accuracy", "min_echo_snr", "limits")
BUILT_IN = ("the power budget", "per_antenna")  # the scenario's own, which report no price
NO_CEILING = 1e100  # stands for infinity, on the draws that lack a ceiling which others have
Entry = tuple[str, Complex, Real]  # a name, B (..., bands, Nt, m), and the bound on ‖BᴴW‖²


def make_limits(
    scenario: Scenario, sensing: Sensing, H: Complex, least_power: bool = False, **asked: Any
) -> list[Limit]:
    """The limits that ask for something. Their leading axes are not yet broadcast to the draws."""
    limits: list[Limit] = []
    users = H.shape[-1]
    if "min_sinr" in asked:
        floor = check.each("min_sinr", asked["min_sinr"], users, "users")
        if len(who := np.flatnonzero(floor.reshape(-1, users).any(axis=0))):
            names = tuple(f"min_sinr of user {k}" for k in who)
            limits.append(Rate(names, who, floor[..., who] + TINY))
    if bounds := _bounds(scenario, asked):
        names, rows = tuple(bounds), [row for row, _ in bounds.values()]
        most = _side_by_side(names, [most[..., None] for _, most in bounds.values()], 1)
        limits.append(Bound(names, sensing.B[rows], np.minimum(most, NO_CEILING)))
    if "min_echo_snr" in asked:
        require_targets(scenario, "min_echo_snr", ": use limits=[Radiated(..., at_least=)]")
        snr = check.each("min_echo_snr", asked["min_echo_snr"], len(scenario.targets), "targets")
        columns = enumerate(echo_directions(scenario).T[:, None, :, None])
        echoes = [(f"min_echo_snr of target {m}", b, snr[..., m]) for m, b in columns]
        limits += _powers([entry for entry in echoes if entry[2].any()], EchoFloor)

    floors, ceilings, others = _own(scenario, H, asked.get("limits", ()), limits)
    limits += _powers(floors) + others
    reshapes = scenario.per_antenna and any(limit.directions is not None for limit in limits)
    if ceilings or least_power or reshapes or any(limit.caps_power for limit in limits):
        if scenario.per_antenna:
            each = np.array(scenario.power / scenario.tx.size)
            ceilings += [(BUILT_IN[1], b, each) for b in np.eye(H.shape[-2])[:, None, :, None]]
        limits += _powers(ceilings, Ceiling)
        limits.append(Budget(BUILT_IN[:1], _implied_power(ceilings) / scenario.power))
    return limits


def _bounds(scenario: Scenario, asked: dict[str, Any]) -> dict[str, tuple[int, Real]]:
    """For each limit on a CRB, by name: its row of F, and the largest CRB."""
    found: dict[str, tuple[int, Real]] = {}
    if not asked.keys() & {"degrees", "max_crb", "accuracy"}:
        return found
    parameters = scenario.parameters

    def add(argument: str, row: int, most: Real) -> None:
        name = f"{argument} of {parameters[row]}"
        if (most < NO_CEILING).any():
            found[name] = row, np.minimum(most, found.get(name, (row, np.inf))[1])

    if "degrees" in asked:
        require_targets(scenario, "degrees", ": use accuracy or max_crb")
        angles = sum(name.startswith(("azimuth", "zenith")) for name in parameters)
        degrees = check.each("degrees", asked["degrees"], angles, "angles", ceiling=True)
        for row in range(angles):
            add("degrees", row, np.radians(np.minimum(degrees[..., row], NO_CEILING)) ** 2)
    if "max_crb" in asked:
        crb = check.each("max_crb", asked["max_crb"], len(parameters), "parameters", ceiling=True)
        for row in range(len(parameters)):
            add("max_crb", row, crb[..., row])
    if not isinstance(accuracy := asked.get("accuracy", {}), Mapping):
        raise ValueError(f"accuracy must be a dict such as {{{parameters[0]!r}: 0.002}}")
    for key, value in accuracy.items():
        if not (rows := [p for p, n in enumerate(parameters) if key in (n, n.split("[")[0])]):
            raise ValueError(
                f"accuracy has the key {key!r}, which is neither one of the scenario's parameters "
                f"nor a kind of them: they are {', '.join(parameters)}"
            )
        root = check.each(f"accuracy[{key!r}]", value, len(rows), f"of {key}", ceiling=True)
        for i, row in enumerate(rows):
            add("accuracy", row, np.minimum(root[..., i], NO_CEILING) ** 2)
    return found


def _own(
    scenario: Scenario, H: Complex, given: Any, limits: list[Limit]
) -> tuple[list[Entry], list[Entry], list[Limit]]:
    """The floors and the ceilings on radiated power in `limits=`, and any limits of a new kind."""
    listed = isinstance(given, list | tuple)
    if not listed or not all(isinstance(limit, Radiated | Limit) for limit in given):
        raise ValueError("limits must be a list of Radiated, as in limits=[Radiated(a, at_most=1)]")
    if not given:
        return [], [], []
    others = [limit for limit in given if isinstance(limit, Limit)]
    if any(not isinstance(limit.names, tuple) for limit in others):
        raise ValueError("the names of a Limit must be a tuple, with one for each of its slacks")
    radiated = [
        (g.name or f"limits[{i}]", g) for i, g in enumerate(given) if isinstance(g, Radiated)
    ]
    names = [*BUILT_IN, *(name for limit in limits + others for name in limit.names)]
    name, uses = Counter(names + [name for name, _ in radiated]).most_common(1)[0]
    if uses > 1:
        raise ValueError(f"two limits have the name {name!r}: give each its own")
    floors, ceilings = [], []
    for name, limit in radiated:
        if (B := limit.towards).shape[-2] != scenario.tx.size:
            raise ValueError(
                f"towards of {name} has shape {B.shape}, not (..., {scenario.tx.size} antennas, "
                "columns): is it transposed, or for another array?"
            )
        B = B if scenario.ofdm and B.ndim == H.ndim else B[..., None, :, :]
        if B.shape[-3] not in (1, H.shape[-3]):
            raise ValueError(f"towards of {name} has {B.shape[-3]} bands, but H has {H.shape[-3]}")
        if limit.at_least is not None:
            floors.append((name, B, limit.at_least))
        if limit.at_most is not None:
            ceilings.append((name, B, np.minimum(limit.at_most, NO_CEILING)))
    return floors, ceilings, others


def _powers(entries: list[Entry], kind: type[Power] = Power) -> list[Limit]:
    """One `Power` for all the entries, if there are any."""
    if not entries:
        return []
    names, columns, bounds = zip(*entries, strict=True)
    B, widths = _side_by_side(names, columns, 2), [b.shape[-1] for b in columns]
    bound = _side_by_side(names, [np.asarray(bound)[..., None] for bound in bounds], 1)
    return [kind(names, B, widths, bound + TINY)]


def _side_by_side(names: tuple[str, ...], arrays: Any, axes: int) -> np.ndarray:
    """Join arrays on their last axis. All but their last `axes` are draws, which broadcast."""
    draws = check.draws([(n, a.shape[:-axes]) for n, a in zip(names, arrays, strict=True)])
    return np.concatenate([np.broadcast_to(a, draws + a.shape[-axes:]) for a in arrays], axis=-1)


def _implied_power(ceilings: list[Entry]) -> Real:
    """A bound on ‖W‖² that follows from the ceilings, as the sum of the stations' budgets does.

    If Σ wᵢBᵢBᵢᴴ ⪰ λI with weights wᵢ ≥ 0, then λ‖W‖² ≤ Σ wᵢ·boundᵢ. Least squares finds the wᵢ.
    """
    shared = [entry for entry in ceilings if entry[1].shape[:-2] == (1,)]
    if not shared or sum(B.shape[2] for _, B, _ in shared) < shared[0][1].shape[1]:
        return np.array(np.inf)
    power: Any = _powers(shared)[0]
    B = power.B[0]
    gram = power.total(power.total(np.abs(B.conj().T @ B) ** 2).T)
    weights = np.linalg.lstsq(gram, power.total(np.sum(np.abs(B) ** 2, axis=0)))[0]
    weights[weights < 1e-9 * weights.max()] = 0
    least = np.linalg.eigvalsh(B * weights.repeat(power.widths) @ B.conj().T)[0]
    return power.bound @ weights / least if least > 1e-6 else np.array(np.inf)
