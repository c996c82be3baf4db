"""minimize_crb: the beams themselves meet the demands, and refusals say what would be needed."""

import re
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import isaclib as isac
from isaclib.data import MUNICH
from isaclib.solvers.limits.proofs import lower_bound, uplink_beams
from isaclib.solvers.loop import climb
from isaclib.solvers.problem import reduce
from isaclib.solvers.search.starts import first_start
from isaclib.solvers.task import Task

PAPER = isac.Scenario.paper(unit_norm=True)
TARGETS = [isac.Target(-0.4, 0.1), isac.Target(0.3, 0.05j)]
H3 = isac.rayleigh(16, 3, rng=0)


def assert_feasible(scenario, H, design, demand):
    assert (isac.sinr(H, design.W, scenario.comm_noise) >= demand).all()
    assert np.linalg.norm(design.W, axis=(-2, -1)) ** 2 == pytest.approx(scenario.power, rel=1e-12)


CASES = {
    "draws": (PAPER, isac.rayleigh(16, 4, draws=3, rng=0), 10),
    "per user": (replace(PAPER, comm_noise=[0.1, 1, 2]), H3, [100, 0, 3]),
    "watts": (replace(PAPER, power=0.01, comm_noise=1e-15), 1e-6 * H3, 10),
    "60 dB": (replace(PAPER, power=1e6), H3, 1e6),
    "60 dB, one floor free": (replace(PAPER, power=1e6), isac.rayleigh(16, 4, 10, 1)[4], 1e6),
    "tiny demand": (PAPER, H3, 1e-6),
    "targets": (replace(PAPER, targets=TARGETS, sensing_streams=2), H3[:, :1], 20),
    "planar": (replace(PAPER, tx=isac.upa(4, 4), targets=[isac.Target(0.2, 0.1, 1.2)]), H3, 10),
    "weights": (replace(PAPER, crb_weights=[1, 0, 0]), H3, 10),
    "twins": (PAPER, H3[:, [0, 0, 1]], [0.9, 0.9, 10]),
    "silent user asks nothing": (PAPER, H3 * [1, 0, 1], [10, 0, 10]),
    "more users than antennas": (replace(PAPER, tx=isac.ula(3)), isac.rayleigh(3, 5, rng=0), 0.5),
}


@pytest.mark.parametrize("case", CASES)
def test_meets_the_demands_and_is_proved_optimal(case):
    design = isac.minimize_crb(*CASES[case])
    assert_feasible(*CASES[case][:2], design, CASES[case][2])
    assert design.converged.all()


@pytest.mark.parametrize("case", CASES)
def test_the_relaxation_agrees(case):
    fast, second = (isac.minimize_crb(*CASES[case], method=m) for m in ("pqn", "sdr"))
    assert_feasible(*CASES[case][:2], second, CASES[case][2])
    assert second.converged.all()
    assert fast.crb_trace == pytest.approx(second.crb_trace, rel=2e-4)


@pytest.mark.parametrize("per_antenna", [False, True])
def test_no_prices_put_the_floor_above_the_least_crb(per_antenna):
    scenario = replace(PAPER, targets=TARGETS, sensing_streams=2, per_antenna=per_antenna)
    best = isac.minimize_crb(scenario, H3, 5, min_echo_snr=[0, 0.3])
    assert best.converged
    task = Task(scenario, [H3] * 200, "crb", min_sinr=5, min_echo_snr=[0, 0.3])
    problem, rng = reduce(scenario, task.H, 0.0, task.limits)[0], np.random.default_rng(0)
    run = climb(task.method, problem.take(slice(1)), first_start(problem)[:1])
    size = 10 ** rng.uniform(-6, 0, (200, 1))
    X = run.X + (size[..., None] * isac.rayleigh(*run.X.shape[2:], 200, rng))[:, None]
    floors = lower_bound(problem, X, run.prices * np.exp(size * rng.normal(size=(200, 4))))
    assert 0.999 * best.crb_trace < floors.max() <= best.crb_trace


def test_a_failed_convex_solver_is_reported(monkeypatch):
    monkeypatch.setattr("isaclib.convex.min_crb.relax", lambda *args, **keywords: None)
    with pytest.warns(RuntimeWarning) as caught:
        design = isac.minimize_crb(PAPER, H3, 10, method="sdr")
    assert "convex solver failed" in str(caught[0].message) and not design.converged
    assert_feasible(PAPER, H3, design, 10)


def test_the_relaxation_marks_too():
    design = isac.minimize_crb(PAPER, [H3, H3 / 100], 10, infeasible="mark", method="sdr")
    assert design.feasible.tolist() == [True, False]


def test_users_of_very_different_strengths_are_proved_optimal():
    H = isac.load_channels(MUNICH, axes="antenna,user,draw")[[6, 23, 62, 80]]
    scenario = isac.Scenario(
        isac.ula(16), isac.ula(20), [isac.Target(0.35, 6.1e-8)], 0.1, 4e-13, 4e-13
    )
    assert isac.minimize_crb(scenario, H, 3.0).converged.all()


def test_sixteen_users_are_proved_optimal():
    scenario, H = replace(PAPER, tx=isac.ula(32, True)), isac.rayleigh(32, 16, rng=0)
    assert isac.minimize_crb(scenario, H, 1.0).converged


def test_no_demand_gives_the_closed_form():
    assert isac.minimize_crb(PAPER, H3, 0).crb_trace == pytest.approx(3.8412e-3, rel=1e-4)


def test_agrees_with_the_weighted_problem_at_its_sinrs():
    weighted = isac.solve(PAPER, H3, 0.003)
    design = isac.minimize_crb(PAPER, H3, isac.sinr(H3, weighted.W))
    assert design.crb_trace == pytest.approx(weighted.crb_trace, rel=1e-4)


@pytest.mark.parametrize("antennas, users, demand", [(4, 4, 30.0), (3, 5, 1.2), (6, 2, 0.1)])
def test_least_power_matches_a_cone_program(antennas, users, demand):
    H = isac.rayleigh(antennas, users, rng=users)
    W = cp.Variable(H.shape, complex=True)
    Z, gain = H.conj().T @ W, np.sqrt(1 + 1 / demand)
    cones = [cp.norm(cp.hstack([Z[k], [1]])) <= gain * cp.real(Z[k, k]) for k in range(users)]
    least = cp.Problem(cp.Minimize(cp.norm(W, "fro")), cones).solve("CLARABEL")
    beams = uplink_beams(H, np.full(users, demand))
    assert np.linalg.norm(beams) == pytest.approx(least, rel=1e-5)
    assert isac.sinr(H, beams) == pytest.approx(demand)


def test_the_power_in_the_refusal_is_just_enough():
    with pytest.raises(ValueError, match="cannot be met") as refusal:
        isac.minimize_crb(PAPER, H3, 500)
    power = float(re.search(r"needs a power of (\S+),", str(refusal.value))[1])
    enough = replace(PAPER, power=power * 1.0001)
    assert_feasible(enough, H3, isac.minimize_crb(enough, H3, 500), 500)
    with pytest.raises(ValueError, match="cannot be met"):
        isac.minimize_crb(replace(PAPER, power=power * 0.9999), H3, 500)


@pytest.mark.parametrize("H", [H3[:, [0, 0, 1]], H3 * [1, 0, 1], isac.rayleigh(2, 4, rng=0)])
@pytest.mark.parametrize("demand", [1, 10])
def test_no_power_suffices(H, demand):
    with pytest.raises(ValueError, match="no power suffices"):
        isac.minimize_crb(replace(PAPER, tx=isac.ula(len(H))), H, demand)


def test_says_when_the_relaxation_is_not_exact():
    scenario, H = replace(PAPER, rx=isac.ula(2, True)), H3[:, :1]
    with pytest.warns(RuntimeWarning, match="sensing_streams"):
        alone = isac.minimize_crb(scenario, H, 10)
    assert_feasible(scenario, H, alone, 10)
    with pytest.warns(RuntimeWarning, match="sensing_streams"):
        assert (
            alone.crb_trace <= isac.minimize_crb(scenario, H, 10, method="sdr").crb_trace * 1.0001
        )
    helped = isac.minimize_crb(replace(scenario, sensing_streams=1), H, 10)
    assert helped.converged and not alone.converged
    assert helped.crb_trace < 0.5 * alone.crb_trace


@pytest.mark.parametrize("demand", [-3, [1, 2], np.nan, [[1, 2]], []])
def test_bad_demands(demand):
    with pytest.raises(ValueError, match="min_sinr"):
        isac.minimize_crb(PAPER, H3, demand)
