"""What the default solver and SGPI promise."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import scipy.optimize
from cases import PAPER, PLANAR, gap, power, with_targets
from numpy.testing import assert_allclose, assert_array_equal

import isaclib as isac
from benchmarks.plain import PlainLoop

H = isac.rayleigh(16, 4, draws=6, rng=1)
both = pytest.mark.parametrize("method", ["pqn", "sgpi"])
pytestmark = pytest.mark.filterwarnings("error")


@both
def test_agrees_with_a_general_optimiser_on_the_full_space(method):
    scenario, h = replace(PAPER, tx=isac.ula(6, True)), H[0, :6, :2]

    def cost(x):
        W = x.view(complex).reshape(6, 2) * np.sqrt(10 / (x @ x))
        crb = np.linalg.inv(isac.fisher_information(scenario, W))
        return 100 * crb.trace() - np.log1p(isac.sinr(h, W)).sum()

    best = scipy.optimize.minimize(cost, isac.rzf(h, 10).view(float).ravel())
    assert isac.solve(scenario, h, method=method).objective == pytest.approx(-best.fun / 100, 1e-6)


@both
@pytest.mark.parametrize(("unit_norm", "expected"), [(False, 1.2004e-5), (True, 3.8412e-3)])
def test_closed_form_without_users(method, unit_norm, expected):
    design = isac.solve(isac.Scenario.paper(unit_norm), H, delta=0, method=method)
    assert_allclose(design.crb_trace, expected, rtol=1e-4)


@both
def test_a_small_receive_array_moves_power_off_the_steering_vector(method):
    scenario = replace(PAPER, rx=isac.ula(4, True))
    along = isac.evaluate(scenario, H[0, :, :1], np.sqrt(10) * scenario.tx.steering([0.0]))
    assert isac.solve(scenario, H[0], delta=0, method=method).crb_trace < along.crb_trace / 2


@both
def test_one_user_with_a_large_weight_gets_the_matched_beam(method):
    h = H[0, :, :1]
    rate = isac.solve(PAPER, h, delta=1e8, method=method).sum_rate
    assert rate == pytest.approx(np.log1p(10 * power(h)), rel=1e-8)


def hard_cases():
    a = PAPER.tx.steering([0.0])
    yield "twins", PAPER, H[..., [0, 0, 1]], 0.01
    yield "silent user", PAPER, H * [1, 0, 1, 1], 0.01
    yield "all silent", PAPER, 0 * H, 0.01
    yield "users in the null", PAPER, H - a @ (a.conj().T @ H), 0.01
    yield "user on the target", PAPER, 4 * a, 0.01
    yield "overloaded", replace(PAPER, tx=isac.ula(3, True)), H[:, :3], 0.1
    yield "one antenna", replace(PAPER, tx=isac.ula(1), power=1.0), H[:, :1], 0.1
    yield "planar", PLANAR, H[:, :9, :3], 0.1
    yield "close targets", with_targets(isac.Target(-0.003), isac.Target(0.003)), H[0], 0
    yield "small delta", isac.Scenario.paper(), H, 1e-5


@pytest.mark.parametrize("case", list(hard_cases()), ids=lambda case: case[0])
def test_hard_cases(case):
    _, scenario, channels, delta = case
    designs = [
        isac.solve(scenario, channels, delta, method=m, history=True) for m in ("pqn", "sgpi")
    ]
    for design in designs:
        assert design.converged.all()
        assert (design.stationarity < 5e-3).all()
        assert (np.diff(design.history) >= 0).all()
        assert_allclose(power(design.W), scenario.power)
        assert_allclose(design.history[..., -1], design.objective)
        again = isac.evaluate(scenario, channels, design.W, delta)
        assert np.abs(gap(again, design)).max() < 1e-9
    assert np.median(np.abs(gap(*designs))) < 1e-4


def test_twins_are_not_left_tied():
    rates = isac.solve(PAPER, H[..., [0, 0]]).rates
    assert (rates.min(axis=1) < 1e-3).all()


@both
def test_watts_and_normalised_units_agree(method):
    watts = replace(PAPER, power=1e-2, comm_noise=1e-15, sensing_noise=1e-3)
    plain, scaled = (isac.solve(s, h, method=method) for s, h in [(PAPER, H), (watts, 1e-6 * H)])
    assert_allclose(scaled.objective, plain.objective, rtol=1e-9)
    assert_allclose(scaled.W * np.sqrt(1e3), plain.W, atol=1e-6)


@pytest.mark.parametrize("seed", range(30))
def test_random_problems_over_wide_ranges_of_scale(seed):
    """The answer is finite and stationary, never falls, and does not depend on the units."""
    rng = np.random.default_rng(seed)
    users, unit_norm = int(rng.integers(1, 7)), bool(rng.integers(2))
    scenario = isac.Scenario(
        tx=isac.ula(int(rng.integers(2, 20)), unit_norm),
        rx=isac.ula(int(rng.integers(8, 20)), unit_norm),
        targets=[isac.Target(rng.uniform(-1.2, 1.2), 10 ** rng.uniform(-3, 0))],
        power=10 ** rng.uniform(-3, 7),
        comm_noise=10 ** rng.uniform(-1, 1, users),
        sensing_streams=int(rng.integers(2)),
    )
    h = isac.rayleigh(scenario.tx.size, users, rng=rng)
    delta = isac.solve(scenario, h, 0).crb_trace * 10 ** rng.uniform(-1, 3)
    design = isac.solve(scenario, h, delta, history=True)
    assert (np.diff(design.history) >= 0).all()
    assert_allclose(power(design.W), scenario.power)
    assert (
        gap(isac.solve(scenario, h, delta, method="sgpi", init=design.W, tol=1e-7), design) < 1e-5
    )

    watt, gain, echo = 4.0 ** rng.integers(-25, 25, 3)
    other = replace(
        scenario,
        power=scenario.power * watt,
        comm_noise=np.array(scenario.comm_noise) * watt * gain,
        sensing_noise=watt * echo,
    )
    for options in ({}, {"method": "sgpi", "tol": 1e-4}):
        here = isac.solve(scenario, h, delta, **options)
        there = isac.solve(other, h * np.sqrt(gain), delta * echo, **options)
        assert abs(there.objective / echo - here.objective) < 1e-6 * (delta + here.crb_trace)


@both
def test_a_draw_does_not_depend_on_its_batch(method):
    batch = isac.rayleigh(6, 7, draws=4, rng=2)
    batch[1] = 0
    batch[2, :, 1] = batch[2, :, 0]
    scenario = replace(PAPER, tx=isac.ula(6, True), power=3.0)
    options = {"delta": 0.1, "method": method, "starts": 3, "rng": 0, "tol": 1e-6}
    together = isac.solve(scenario, batch, **options)
    for i, h in enumerate(batch):
        alone = isac.solve(scenario, h, **options)
        assert_allclose(alone.W, together.W[i], atol=1e-9)
        assert alone.iterations == together.iterations[i]


@both
def test_leading_axes_are_kept_and_input_is_left_alone(method):
    channels = H.reshape(2, 3, 16, 4).copy()
    design = isac.solve(PAPER, channels, method=method, history=True, starts=2, rng=0)
    assert design.W.shape == (2, 3, 16, 4)
    assert design.crb.shape == (2, 3, 3, 3)
    assert design.objective.shape == design.converged.shape == design.history.shape[:2] == (2, 3)
    assert_allclose(design.history[..., -1], design.objective)
    assert_array_equal(channels.reshape(H.shape), H)
    assert isinstance(isac.solve(PAPER, H[0], method=method).objective, float)


def test_more_starts_find_better_optima_with_many_users():
    scenario = replace(PAPER, tx=isac.ula(6, True), power=100.0)
    channels = isac.rayleigh(6, 9, draws=12, rng=3)
    one, many = (isac.solve(scenario, channels, 0.1, starts=n, rng=0) for n in (1, 8))
    assert (gap(many, one) >= 0).all()
    assert gap(many, one).mean() > 5e-3


@both
def test_running_out_of_steps_warns_and_returns_the_best_so_far(method):
    init = isac.mrt(H, 10)
    with pytest.warns(RuntimeWarning, match="6 of 6 draws"):
        design = isac.solve(PAPER, H, method=method, init=init, max_iterations=2)
    assert not design.converged.any()
    assert (design.iterations == 2).all()
    assert (design.objective >= isac.evaluate(PAPER, H, init).objective).all()


@both
def test_no_square_matrix_of_antennas_is_formed(method):
    scenario, h = replace(PAPER, tx=isac.ula(4096, True)), isac.rayleigh(4096, 4, rng=0)
    tracemalloc.start()
    isac.solve(scenario, h, method=method, tol=1e-5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4096**2


PAPERS_RUN = {"method": "sgpi", "init": isac.mrt, "stop": "absolute", "safeguard": False}


def test_the_papers_settings_follow_the_dense_algorithm_step_by_step():
    design = isac.solve(PAPER, H[0], tol=1e-4, history=True, **PAPERS_RUN)
    steps = PlainLoop(PAPER, 0.01).steps(H[0], isac.mrt(H[0], 10))
    assert_allclose(design.history, [next(steps) for _ in design.history], rtol=1e-8)
    assert design.objective == pytest.approx(PlainLoop(PAPER, 0.01).by_the_papers_rule(H[0]))
    assert design.inner_history.shape == (design.iterations, 21)
    assert_allclose(design.inner_history[:, 0], design.history[:-1])
    assert (np.diff(design.inner_history) >= -1e-14).all()


def test_only_the_safeguard_keeps_sgpi_from_falling():
    scenario, channels = isac.Scenario.paper(), isac.rayleigh(16, 4, draws=30, rng=0)
    options = {**PAPERS_RUN, "delta": 1e-4, "tol": 0, "max_iterations": 30, "history": True}
    with pytest.warns(RuntimeWarning, match="stopped before"):
        bare, safe = (isac.solve(scenario, channels, **options | {"safeguard": s}) for s in (0, 1))
    assert np.diff(bare.history).min() < -1e-6
    assert np.diff(safe.history).min() >= 0


@both
def test_a_batch_larger_than_a_block_is_put_together_in_order(method):
    channels = isac.rayleigh(16, 4, draws=1500, rng=0)
    options = {"method": method, "tol": 1e-2, "history": True, "starts": 2, "rng": 0}
    whole, end = (isac.solve(PAPER, h, **options) for h in (channels, channels[-5:]))
    assert_allclose(whole.W[-5:], end.W)
    assert_allclose(whole.history[:, -1], whole.objective)


def test_a_user_at_the_target_does_not_start_the_target_in_a_null():
    scenario, channels = replace(PAPER, power=1e4), isac.rayleigh(16, 4, draws=10, rng=0)
    channels[:, :, 0] = 4 * scenario.tx.steering(0.01)
    one, many = (isac.solve(scenario, channels, 1e-6, starts=n, rng=0) for n in (1, 8))
    assert gap(many, one).max() < 0.02
