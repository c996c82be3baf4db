"""Radiated powers, stations and the least power: against W itself, differences and an SDP."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
from cases import PAPER, gap, power
from numpy.testing import assert_allclose
from test_limits import crb, random_case, slack

import isaclib as isac
from benchmarks.programs import Program

H = isac.rayleigh(16, 4, rng=0)
BATCH = isac.rayleigh(16, 4, draws=5, rng=1)
LOUD = isac.Scenario.paper()
TOWER = LOUD.tx.steering(0.6)
pytestmark = pytest.mark.filterwarnings("error", "ignore:the accuracy is met on paper")


def radiated(limit, W):
    return power(limit.towards.conj().mT @ W)


def stations(*budgets, antennas=16):
    groups = np.array_split(np.eye(antennas), len(budgets), axis=1)
    return [isac.Radiated(B, at_most=most) for B, most in zip(groups, budgets, strict=True)]


def assert_met(limits, W):
    for limit in limits:
        assert limit.at_most is None or np.all(radiated(limit, W) <= limit.at_most)
        assert limit.at_least is None or np.all(radiated(limit, W) >= limit.at_least)


def random_limits(seed):
    """A case of `random_case`, with ceilings and floors that its known beams meet."""
    scenario, h, delta, W, asked = random_case(seed)
    rng, n = np.random.default_rng([seed, 1]), scenario.tx.size
    limits = []
    if rng.random() < 0.5:  # a null 40 dB deep
        b = isac.rayleigh(n, 1, rng=rng) / np.sqrt(n)
        W = W - 0.99 * b @ np.linalg.lstsq(b, W)[0]
        limits.append(isac.Radiated(b, at_most=power(b.conj().T @ W)))
        W = W * np.sqrt(0.5)  # which keeps each antenna within its share, or nearly so
        W /= np.sqrt(max(1, 1 - slack(scenario, h, W)[: n if scenario.per_antenna else 1].min()))
    if rng.random() < 0.5:  # budgets that add up to exactly the power
        shares = np.array([power(rows) for rows in np.array_split(W, 2)])
        limits += stations(*(shares / shares.sum() * scenario.power), antennas=n)
    for side in rng.choice(["at_most", "at_least"], rng.integers(1, 4)):
        B = isac.rayleigh(n, int(rng.integers(1, 3)), rng=rng) * 10 ** rng.uniform(-6, 3)
        limits.append(isac.Radiated(B, **{side: power(B.conj().T @ W)}))
    achieved = {
        "min_sinr": isac.sinr(h, W, scenario.comm_noise),
        "min_echo_snr": isac.echo_snr(scenario, W),
        "max_crb": crb(scenario, W),
    }
    asked = {
        name: np.where((value > 0) & (value < np.inf), achieved[name], value)
        for name, value in asked.items()
    }
    return scenario, h, delta, W, asked, limits


@pytest.mark.parametrize("seed", range(32))
def test_random_mixes_with_ceilings_and_floors_are_met_and_the_known_beams_are_beaten(seed):
    scenario, h, delta, W, asked, limits = random_limits(seed)
    known, goal = isac.evaluate(scenario, h, W, delta), seed % 4
    if goal in (1, 2):
        del asked["max_crb"]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*not proved the least")
        if goal == 0:
            design = isac.maximize_rate(scenario, h, limits=limits, **asked)
            weights = scenario.rate_weights or np.ones(h.shape[1])
            assert np.subtract(design.rates, known.rates) @ weights > 0
        elif goal == 1:
            design = isac.solve(scenario, h, delta, limits=limits, **asked)
            assert design.objective > known.objective
        elif goal == 2:
            design = isac.minimize_crb(scenario, h, limits=limits, **asked)
            assert design.crb_trace < known.crb_trace
        else:  # with a cap a million times the need
            scenario = replace(scenario, power=1e6 * scenario.power)
            design = isac.minimize_power(scenario, h, limits=limits, **asked)
            assert design.power < known.power
    assert design.feasible and design.power == pytest.approx(power(design.W))
    assert slack(scenario, h, design.W, **asked).min() > -1e-11
    assert_met(limits, design.W)


SMALL = isac.Scenario(isac.ula(6), isac.ula(8), [isac.Target(0.2)], 1e3, sensing_streams=3)
SHEETS = {
    "floors": {"min_sinr": 5},
    "accuracy": {"min_sinr": 2, "accuracy": {"azimuth": 0.005}},
    "null": {"min_sinr": 2, "limits": [isac.Radiated(SMALL.tx.steering(0.5), at_most=1e-3)]},
    "lit": {"min_sinr": 1, "limits": [isac.Radiated(SMALL.tx.steering(-0.5), at_least=30)]},
    "stations": {"min_sinr": 5, "limits": stations(1.0, 20.0, antennas=6)},
}


@pytest.mark.parametrize("sheet", SHEETS)
def test_the_least_power_is_that_of_a_semidefinite_program(sheet):
    design = isac.minimize_power(SMALL, H[:6, :3], **SHEETS[sheet])
    assert design.converged
    assert design.power == pytest.approx(Program(SMALL, "power", **SHEETS[sheet])(H[:6, :3]), 1e-4)


@pytest.mark.parametrize("budgets", [(2.0, 8.0), (1e-2, 3e-2)])
def test_the_least_crb_of_stations_is_that_of_a_semidefinite_program(budgets):
    scenario = replace(SMALL, power=10.0, comm_noise=1e-3)
    sheet = {"min_sinr": 3, "limits": stations(*budgets, antennas=6)}
    design = isac.minimize_crb(scenario, H[:6, :3], **sheet)
    assert design.converged
    assert design.crb_trace == pytest.approx(Program(scenario, "crb", **sheet)(H[:6, :3]), 1e-4)


@pytest.mark.parametrize("cap", [3.0, 1e3, 3e6, 1e10])
@pytest.mark.parametrize("per_antenna", [False, True])
def test_the_least_power_does_not_depend_on_a_loose_cap(cap, per_antenna):
    sheet = {"min_sinr": 1, "degrees": 0.3}
    loose = isac.minimize_power(replace(LOUD, power=10 * cap, per_antenna=per_antenna), H, **sheet)
    assert loose.converged
    assert loose.power == pytest.approx(isac.minimize_power(LOUD, H, **sheet).power, rel=1e-5)


GOALS = {
    "solve": (isac.solve, lambda design: design.objective),
    "rate": (isac.maximize_rate, lambda design: design.sum_rate),
    "power": (isac.minimize_power, lambda design: -design.power),
    "crb": (isac.minimize_crb, lambda design: -design.crb_trace),
}
TIGHTER = {  # each limit, tightened by the factor t
    "min_sinr of user 0": lambda t: {"min_sinr": [50 * t, 1, 1, 1]},
    "accuracy of azimuth[0]": lambda t: {"accuracy": {"azimuth": 1.5e-3 / t**0.5}},
    "min_echo_snr of target 0": lambda t: {"min_echo_snr": 500 * t},
    "tower": lambda t: {"limits": [isac.Radiated(TOWER, at_most=1e-2 / t, name="tower")]},
    "limits[0]": lambda t: {"limits": [isac.Radiated(TOWER, at_least=40 * t, at_most=90)]},
    "limits[1]": lambda t: {"limits": stations(9.5, 0.5 / t)},  # together, all the power
}


@pytest.mark.parametrize(
    ("goal", "name"),
    [(goal, name) for goal in ("solve", "rate", "power") for name in TIGHTER]
    + [("crb", name) for name in TIGHTER if "echo" not in name and "accuracy" not in name],
)
def test_a_price_is_what_the_goal_loses_for_a_neper(goal, name):
    call, value = GOALS[goal]
    here, tighter = (
        call(LOUD, H, **{"min_sinr": 4, "starts": 1} | TIGHTER[name](t)) for t in (1, 1.05)
    )
    loss = (value(here) - value(tighter)) / np.log(1.05)
    assert (here.prices[name] + tighter.prices[name]) / 2 == pytest.approx(loss, rel=0.02)
    assert loss > 0


def test_the_relaxation_finds_the_same_prices():
    ours, theirs = (isac.minimize_crb(PAPER, H, 10, method=m).prices for m in ("pqn", "sdr"))
    assert ours == pytest.approx(theirs, rel=0.01)


def test_a_design_prints_what_binds_and_keeps_its_prices_when_indexed():
    limits = [isac.Radiated(TOWER, at_most=1e-2, name="tower"), isac.Radiated(TOWER, at_most=1e3)]
    design = isac.maximize_rate(LOUD, BATCH, min_sinr=0.1, limits=limits)
    assert design.prices["tower"].shape == design.power.shape == (5,)
    assert f"tower: {design.prices['tower'][2] * np.log(10) / 10:.3g}" in repr(design[2])
    assert "limits[1]" not in repr(design) and "min_sinr" not in repr(design)
    assert isac.solve(LOUD, H).prices == {}


def test_a_ceiling_leaves_power_unspent_and_a_loose_one_changes_nothing():
    assert isac.solve(LOUD, H, limits=stations(1.0, 0.5)).power == pytest.approx(1.5, rel=1e-5)
    loose = isac.solve(LOUD, H, limits=[isac.Radiated(TOWER, at_most=np.inf)])
    assert abs(gap(isac.solve(LOUD, H), loose)) < 1e-7 and loose.power <= 10


@pytest.mark.parametrize("depth", [1e-4, 1e-8, 1e-11])
def test_a_deep_null_costs_what_giving_up_that_direction_does(depth):
    b = TOWER[:, None] / 4
    design = isac.maximize_rate(LOUD, H, limits=[isac.Radiated(b, at_most=depth)])
    without = isac.maximize_rate(LOUD, H - b @ (b.conj().T @ H))
    assert design.converged and power(b.conj().T @ design.W) <= depth
    assert -1e-5 < design.sum_rate - without.sum_rate < 2 * depth**0.5 + 1e-5


def test_limits_broadcast_against_the_draws_and_each_draw_stands_alone():
    floors, listener = isac.sinr(BATCH, isac.zf(BATCH, 5)), isac.rayleigh(16, 1, 5, rng=2)
    floors[0, 1], most, degrees = 0, np.linspace(0.1, 1, 5), np.array([0.2, 0.3, np.inf, 0.2, 0.4])

    def design(i):
        limits = [isac.Radiated(listener[i], at_most=most[i])]
        return isac.maximize_rate(LOUD, BATCH[i], degrees[i, None], None, floors[i], limits=limits)

    together = design(slice(None))
    assert (isac.sinr(BATCH, together.W) >= floors).all()
    assert_allclose(together.sum_rate, [design(i).sum_rate for i in range(5)], rtol=1e-5)
    assert isac.minimize_crb(LOUD, H, np.array([1.0, 2, 4])[:, None]).W.shape == (3, 16, 4)
    with pytest.raises(ValueError, match=r"min_sinr\[..., None\]"):
        isac.minimize_crb(LOUD, BATCH, np.ones(5))
    with pytest.raises(ValueError, match="min_sinr.*does not broadcast"):
        isac.minimize_crb(LOUD, BATCH, np.ones((3, 4)))


def test_an_echo_takes_an_accuracy_by_name_and_a_floor_on_what_lights_it():
    a, b = LOUD.tx.steering(0.3), LOUD.rx.steering(0.3)
    G = np.outer(b, a.conj())
    scenario = replace(LOUD, targets=(), echo=isac.Echo([G, 1j * G], names=["re", "im"]))
    design = isac.minimize_power(scenario, H, accuracy={"re": 0.01})
    assert design.power == pytest.approx(1 / (2 * 30 * 20 * 16 * 0.01**2), rel=1e-5)
    lit = isac.maximize_rate(scenario, H, limits=[isac.Radiated(a, at_least=100)])
    assert power(a.conj()[None] @ lit.W) == pytest.approx(100, rel=1e-4)


def test_a_prior_that_meets_the_accuracy_needs_no_power():
    G = np.outer(LOUD.rx.steering(0.3), LOUD.tx.steering(0.3).conj())
    scenario = replace(LOUD, targets=(), echo=isac.Echo([G, 1j * G], prior=1e4 * np.eye(2)))
    assert isac.minimize_power(scenario, H, accuracy={"parameter": 0.1}).power < 1e-15


def test_per_antenna_does_not_quote_a_power_that_is_too_little_as_enough():
    scenario = isac.Scenario(isac.ula(8), isac.ula(8), [isac.Target(0.3)], 1.0, per_antenna=True)
    h = isac.rayleigh(8, 1, rng=0)
    with pytest.raises(ValueError, match="a power of at least") as refusal:
        isac.minimize_crb(scenario, h, 30)
    assert float(re.search(r"at least (\S+),", str(refusal.value))[1]) <= 240 / abs(h).sum() ** 2


def test_over_its_budget_the_least_power_is_bounded_in_the_refusal():
    sheet = {"min_sinr": 10, "degrees": 0.05}
    with pytest.raises(ValueError, match="at least") as refusal:
        isac.minimize_power(LOUD, H, **sheet)
    bound = float(re.search(r"at least (\S+)\. ", str(refusal.value))[1])
    assert 10 < bound <= isac.minimize_power(replace(LOUD, power=1e3), H, **sheet).power * 1.001


@pytest.mark.parametrize("call", [isac.minimize_crb, isac.maximize_rate, isac.minimize_power])
def test_stations_that_are_too_weak_are_named_and_more_power_is_not_advised(call):
    with pytest.raises(ValueError, match=r"limits\[0\] and limits\[1\].*proved.*Relax one"):
        call(replace(LOUD, power=1e6), H, min_sinr=10, limits=stations(0.5, 0.5))


def test_a_floor_of_zero_has_the_price_zero():
    assert isac.solve(LOUD, H, limits=own(at_least=0)).prices == {"tower": 0}


def own(towards=TOWER, **arguments):
    return [isac.Radiated(towards, name="tower", **arguments)]


@pytest.mark.parametrize("call", [isac.solve, isac.maximize_rate, isac.minimize_power])
@pytest.mark.parametrize(
    ("limits", "message"),
    [
        (lambda: own(at_most=1, at_least=2), "'tower' cannot be met.*below"),
        (lambda: own(at_most=0), "'tower' is zero"),
        (lambda: own(at_most=-30), "'tower'.*not in dB"),
        (lambda: own(at_most=[1, 2], at_least=[0.1] * 3), "'tower'.*does not broadcast"),
        (lambda: own(), "'tower' limits nothing"),
        (lambda: own(0.6, at_most=1), "towards of Radiated 'tower'.*steering"),
        (lambda: own(TOWER[:8], at_most=1), "towards of tower.*16 antennas"),
        (lambda: own(np.eye(16)[:4], at_most=1), "towards of tower.*transposed"),
        (lambda: own(TOWER * np.nan, at_most=1), "towards of Radiated 'tower' contains NaN"),
        (lambda: own(at_least=200), "tower cannot be met.*proved.*all the power"),
        (lambda: own(at_most=1) + own(at_most=2), "two limits have the name 'tower'"),
        (lambda: own(at_most=1)[0], "must be a list"),
        (lambda: own(at_most=1) + [isac.Radiated(TOWER, at_least=2)], r"\[1\] and tower.*proved"),
        (lambda: own(H[:, 2], at_most=0.5), "min_sinr of user 2 and tower.*proved"),
    ],
)
def test_a_refusal_names_the_limit(call, limits, message):
    with pytest.raises(ValueError, match=message):
        call(LOUD, H, min_sinr=1, limits=limits())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: isac.minimize_power(LOUD, H), "needs something to meet"),
        (lambda: isac.minimize_power(LOUD, H, limits=own(at_most=1)), "needs something to meet"),
        (lambda: isac.minimize_power(LOUD, H, min_sinr=1e3), "needs a power of"),
        (lambda: isac.minimize_power(LOUD, H, degrees=1e-3), "degrees.*proved.*Raise it"),
        (lambda: isac.maximize_rate(LOUD, H, accuracy={"range": 1}), r"'range'.*azimuth\[0\]"),
        (lambda: isac.maximize_rate(LOUD, H, accuracy=0.1), "accuracy must be a dict"),
        (lambda: isac.maximize_rate(LOUD, H, accuracy={"azimuth": 0}), "accuracy.*positive"),
        (lambda: isac.solve(LOUD, H, method="sgpi", limits=own(at_most=1)), "not take limits"),
        (lambda: isac.minimize_crb(LOUD, H, 1, method="sdr", limits=own(at_most=1)), "limits"),
    ],
)
def test_other_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
