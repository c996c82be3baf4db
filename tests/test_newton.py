"""Newton's method on the prices, held against differences and against the method of multipliers."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import isaclib as isac
from isaclib._linalg import top_eigenvalues
from isaclib.solvers.limits import newton, verdict
from isaclib.solvers.limits.dual import dual_of
from isaclib.solvers.problem import reduce
from isaclib.solvers.task import Task

pytestmark = pytest.mark.filterwarnings("error", "ignore:the accuracy is met on paper")

H = isac.rayleigh(8, 4, draws=4, rng=2)
ONE = isac.Scenario(isac.ula(8), isac.ula(12), [isac.Target(0.2, 0.1)], power=30.0)
TWO = replace(ONE, targets=[isac.Target(0.2, 0.1), isac.Target(-0.5, 0.05j)])
STATIONS = [isac.Radiated(np.eye(8)[:, :4], 10.0), isac.Radiated(np.eye(8)[:, 4:], 20.0)]
NULL = isac.Radiated(ONE.tx.steering(0.6), at_most=1e-2, name="null")
LIT = isac.Radiated(ONE.tx.steering(-0.8), at_least=30.0, name="lit")
LOOSE = isac.Radiated(ONE.tx.steering(-0.3), at_most=1e3, name="loose")
CASES = {
    "floors": (ONE, "power", {"min_sinr": [1, 2, 5, 10]}),
    "accuracy": (ONE, "power", {"min_sinr": 10, "accuracy": {"azimuth": 0.003}}),
    "echo": (ONE, "power", {"min_sinr": 10, "min_echo_snr": 150}),
    "lit and null": (ONE, "power", {"min_sinr": 10, "limits": [LIT, NULL, LOOSE]}),
    "stations": (ONE, "crb", {"min_sinr": 10, "limits": STATIONS}),
    "null": (ONE, "crb", {"min_sinr": 10, "limits": [NULL, LOOSE]}),
    "two targets": (TWO, "crb", {"min_sinr": 15, "limits": STATIONS, "accuracy": {"azimuth": 1}}),
    "streams": (replace(ONE, sensing_streams=1), "crb", {"min_sinr": 10, "limits": STATIONS}),
}
CALLS = {"power": isac.minimize_power, "crb": isac.minimize_crb}


def reduced(scenario, goal, sheet, channels=H):
    task = Task(scenario, channels, goal, **sheet)
    return reduce(scenario, task.H, task.deltas, task.limits, goal == "power")[0]


def value(design, goal):
    return design.power if goal == "power" else design.crb_trace


@pytest.mark.parametrize("name", CASES)
def test_the_jacobian_is_that_of_central_differences(name):
    dual = dual_of(reduced(*CASES[name], H[:1]))
    x = newton.first_guess(dual)
    x = np.where(x == 0, 1e-4, x)  # so that every limit's equation is that it binds
    found = newton.jacobian(dual, newton.judge(dual, x, False, 1e-7))[0]
    for step, column in zip(np.diag(1e-6 * np.abs(x[0]) + 1e-9), found.T, strict=True):
        up, down = (newton.judge(dual, x + s * step, False, 1e-7).miss[0] for s in (1, -1))
        assert_allclose(column * 2 * step.sum(), up - down, rtol=1e-4, atol=1e-12)


@pytest.mark.parametrize("name", CASES)
def test_it_finds_the_optimum_and_the_prices_that_the_multipliers_do(name, monkeypatch):
    scenario, goal, sheet = CASES[name]
    fast = CALLS[goal](scenario, H, **sheet)
    monkeypatch.setattr(verdict, "dual_of", lambda problem: None)
    slow = CALLS[goal](scenario, H, **sheet)
    assert fast.converged.all() and slow.converged.all()
    assert np.sum(fast.iterations < np.minimum(slow.iterations, newton.STEPS)) >= 3  # of 4 draws
    assert (isac.sinr(H, fast.W) >= sheet["min_sinr"]).all()
    assert_allclose(value(fast, goal), value(slow, goal), rtol=1e-5)
    for limit, price in fast.prices.items():
        assert_allclose(
            price / value(fast, goal), slow.prices[limit] / value(slow, goal), atol=5e-3
        )
    assert not np.any(fast.prices.get("loose", 0))


def test_a_draw_that_it_cannot_solve_goes_to_the_multipliers_and_disturbs_no_other():
    floors = np.array([[10.0], [1e-3], [10.0], [1e9]])  # hardly any price; out of reach
    sheet = {"limits": STATIONS, "infeasible": "mark", "history": True}
    design = isac.minimize_crb(replace(ONE, sensing_streams=2), H, floors, **sheet)
    assert design.feasible.tolist() == design.converged.tolist() == [True, True, True, False]
    assert design.iterations[1] > newton.STEPS and np.isfinite(design.W).all()
    assert_allclose(design.history[:3, -1], -design.crb_trace[:3], rtol=1e-6)
    alone = isac.minimize_crb(replace(ONE, sensing_streams=2), H[2], 10, **sheet)
    assert_array_equal(alone.W, design.W[2])


def test_two_copies_of_a_limit_share_its_price():
    once = isac.minimize_crb(ONE, H, 10, limits=[NULL])
    twice = isac.minimize_crb(ONE, H, 10, limits=[NULL, replace(NULL, name="copy")])
    assert_allclose(twice.prices["null"] + twice.prices["copy"], once.prices["null"], rtol=1e-3)
    assert (twice.iterations < newton.STEPS).all()


@pytest.mark.parametrize("scale", [0, 1e-8, 1, 1e6])
@pytest.mark.parametrize("rank", [0, 2, 6])
def test_the_bound_on_eigenvalues_holds_and_is_tight(scale, rank):
    B, extra = isac.rayleigh(6, 6, draws=20, rng=rank)[..., :rank], isac.rayleigh(6, 2, 20, rng=9)
    M = -scale * B @ B.conj().mT
    G = np.concatenate([np.sqrt(scale * 1.000001) * B, extra, 0 * extra], axis=-1)
    exact = np.linalg.eigvalsh(M[:, None] + G.mT[..., None] * G.mT.conj()[..., None, :])[..., -1]
    found, size = top_eigenvalues(M, G), 100 * scale + np.abs(exact) + 1e-100
    assert (found >= exact - 1e-15 * size).all() and (found <= exact + 1e-13 * size).all()


@pytest.mark.parametrize("other", [25.0, np.inf])
def test_a_draw_whose_ceilings_imply_the_budget_is_the_same_beside_one_whose_do_not(other):
    mixed = [replace(STATIONS[0], at_most=[10.0, other]), STATIONS[1]]
    both = isac.minimize_crb(ONE, H[:2], 10, limits=mixed)
    alone = isac.minimize_crb(ONE, H[0], 10, limits=STATIONS)
    assert both.converged.all() and both.iterations[0] == alone.iterations
    assert_allclose(both.W[0], alone.W, atol=1e-10)
