"""SCA-SDR: as good as SGPI, safe in the hard cases, and free of hidden state."""

import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import scs

import isaclib as isac
from isaclib.convex import lifted

PAPER = isac.Scenario.paper(unit_norm=True)
TARGETS = [isac.Target(-0.4, 0.1), isac.Target(0.3, 0.05j), isac.Target(0.8, 0.1)]
H3 = isac.rayleigh(16, 3, rng=0)


def shortfall(design, best):
    return (best.objective - design.objective) / (best.delta * best.sum_rate + best.crb_trace)


@pytest.mark.parametrize("unit_norm", [False, True])
@pytest.mark.parametrize("users", [1, 2, 4])
@pytest.mark.parametrize("delta", [0, 1e-7, 1e-5, 3e-3, 10])
def test_ends_where_sgpi_does(unit_norm, users, delta):
    scenario, H = isac.Scenario.paper(unit_norm), isac.rayleigh(16, users, rng=users)
    design = isac.solve(scenario, H, delta, "sdr")
    assert design.converged
    assert abs(shortfall(design, isac.solve(scenario, H, delta, "sgpi"))) < 1e-3


CASES = {
    "targets": (replace(PAPER, targets=TARGETS), H3[:, :2]),
    "sensing streams": (replace(PAPER, targets=TARGETS, sensing_streams=2), H3[:, :1]),
    "planar": (
        replace(PAPER, tx=isac.upa(4, 4), rx=isac.upa(3, 3), targets=[isac.Target(0.2, 0.1, 1.2)]),
        H3,
    ),
    "weights": (replace(PAPER, crb_weights=[1, 0, 0]), H3),
    "noise per user": (replace(PAPER, comm_noise=[0.01, 1, 100]), H3),
    "more users than antennas": (replace(PAPER, tx=isac.ula(3, True)), isac.rayleigh(3, 4, rng=1)),
    "silent user": (PAPER, H3 * [1, 0, 1]),
    "twin users": (PAPER, H3[:, [0, 0, 2]]),
    "60 dB": (replace(PAPER, power=1e6), H3),
    "relaxation not tight": (replace(PAPER, rx=isac.ula(2, True)), H3[:, :1]),
}


@pytest.mark.parametrize("case", CASES)
def test_hard_cases(case):
    scenario, H = CASES[case]
    design = isac.solve(scenario, H, 0.01, "sdr", history=True)
    assert design.converged
    assert shortfall(design, isac.solve(scenario, H, 0.01, starts=1)) < 1e-3
    assert np.linalg.norm(design.W) ** 2 == pytest.approx(scenario.power)
    assert (np.diff(design.history) >= 0).all()
    assert design.history[-1] == pytest.approx(isac.evaluate(scenario, H, design.W).objective)


def test_units_do_not_matter():
    watts = replace(PAPER, power=0.01, comm_noise=1e-15, sensing_noise=1e-3)
    a, b = isac.solve(PAPER, H3, method="sdr"), isac.solve(watts, 1e-6 * H3, method="sdr")
    assert b.rates == pytest.approx(a.rates, rel=1e-3)
    assert b.objective == pytest.approx(a.objective, rel=1e-6)


def test_full_matrices_give_the_same_answer():
    rule = dict(method="sdr", init=isac.mrt, stop="absolute", tol=1e-4)
    full = isac.solve(PAPER, H3[:, :2], subspace=False, **rule)
    assert abs(shortfall(full, isac.solve(PAPER, H3[:, :2], **rule))) < 1e-4


def test_never_ends_below_its_start():
    best = isac.solve(PAPER, H3, tol=1e-14)
    assert shortfall(isac.solve(PAPER, H3, method="sdr", init=best.W), best) < 1e-13


@pytest.mark.parametrize("antennas", [4, 16])  # Clarabel, and SCS with its warm start
def test_a_draw_ignores_other_draws_and_threads(antennas):
    scenario = replace(PAPER, tx=isac.ula(antennas, True), targets=TARGETS[:2])
    H = isac.rayleigh(antennas, 3, draws=3, rng=2)
    lifted._compile.cache_clear()
    batch = isac.solve(scenario, H, method="sdr")
    with ThreadPoolExecutor(3) as pool:
        alone = list(pool.map(lambda h: isac.solve(scenario, h, method="sdr").W, H[::-1]))
    np.testing.assert_allclose(alone[::-1], batch.W, atol=1e-9)
    assert lifted._compile.cache_info().misses == 1


def test_a_start_that_barely_sees_the_target_does_not_defeat_the_solver():
    scenario, H = isac.Scenario.paper(True), isac.rayleigh(16, 4, draws=100, rng=0)[90]
    design = isac.solve(scenario, H, 1e-5, "sdr", init=isac.mrt)
    assert design.converged
    assert design.crb_trace == pytest.approx(isac.solve(scenario, H, 1e-5).crb_trace, rel=1e-2)


def test_a_failed_solve_is_reported(monkeypatch):
    monkeypatch.setitem(lifted.SOLVERS["CLARABEL"], "max_iter", 1)
    monkeypatch.setitem(lifted.SOLVERS["SCS"], "max_iters", 2)
    with pytest.warns(RuntimeWarning, match="before it converged"):
        design = isac.solve(PAPER, H3, method="sdr", init=isac.mrt)
    assert not design.converged
    np.testing.assert_allclose(design.W, isac.mrt(H3, PAPER.power), atol=1e-12)


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
@pytest.mark.parametrize("method", ["sdr", "wmmse"])
def test_ctrl_c_inside_scs_interrupts_the_call(method, monkeypatch):
    press = threading.Timer(0.05, signal.pthread_kill, (threading.get_ident(), signal.SIGINT))
    held = []

    class Endless(scs.SCS):
        def __init__(self, data, cones, **options):
            held.append(signal.SIGINT in signal.pthread_sigmask(signal.SIG_BLOCK, []))
            super().__init__(data, cones, **options | {"eps_abs": 0, "eps_rel": 0})

        def solve(self, **start):
            press.start()
            return super().solve(**start)

    monkeypatch.setattr(scs, "SCS", Endless)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            isac.solve(PAPER, isac.rayleigh(16, 5, draws=2, rng=0), method=method)
    finally:
        press.cancel()
        signal.signal(signal.SIGINT, handler)
    assert held == [True]  # SCS would discard a signal during its set-up


def test_a_nearly_solved_program_is_used_without_a_warning(monkeypatch):
    for name in ("tol_gap_abs", "tol_gap_rel", "tol_feas"):
        monkeypatch.setitem(lifted.SOLVERS["CLARABEL"], name, 1e-30)
    monkeypatch.setitem(lifted.SOLVERS["SCS"], "max_iters", 2)
    design = isac.solve(PAPER, H3[:, :2], method="sdr")
    assert design.converged and shortfall(design, isac.solve(PAPER, H3[:, :2])) < 1e-3


@pytest.mark.parametrize("users, options", [(40, {}), (2, {"subspace": False})])
def test_refuses_a_large_problem(users, options):
    scenario = replace(PAPER, tx=isac.ula(128), snapshots=64)
    with pytest.raises(ValueError, match="too large"):
        isac.solve(scenario, isac.rayleigh(128, users, rng=0), method="sdr", **options)
