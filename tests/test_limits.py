"""Limits hold for the W that is returned, and the designs agree with a general optimiser."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import scipy.optimize
from cases import PAPER, gap, power
from numpy.testing import assert_allclose

import isaclib as isac

H = isac.rayleigh(16, 4, rng=0)
LOUD = isac.Scenario.paper()
TWO = replace(LOUD, targets=[isac.Target(np.radians(-30), 1.0), isac.Target(np.radians(20), 0.1)])
pytestmark = pytest.mark.filterwarnings("error", "ignore:the accuracy is met on paper")


def crb(scenario, W):
    return np.linalg.inv(isac.fisher_information(scenario, W)).diagonal(0, -2, -1)


def slack(scenario, H, W, min_sinr=0, min_echo_snr=0, max_crb=np.inf):
    """Each limit as a number that must not be negative, from W alone."""
    rows = np.sum(np.abs(W) ** 2, axis=1)
    used = rows * len(W) if scenario.per_antenna else rows.sum(keepdims=True)
    return np.concatenate(
        [
            1 - used / scenario.power,
            1 - min_sinr / (isac.sinr(H, W, scenario.comm_noise) + 1e-300),
            1 - min_echo_snr / isac.echo_snr(scenario, W),
            1 - crb(scenario, W) / max_crb,
        ]
    )


def random_case(seed):
    """A scenario in any units, and a random mix of limits that some known beams meet."""
    rng = np.random.default_rng(seed)
    planar, users, gain = rng.random() < 0.3, int(rng.integers(1, 5)), 10 ** rng.uniform(-7, 0)
    azimuths = [rng.uniform(-0.9, -0.2), rng.uniform(0.2, 0.9)][: rng.integers(1, 3)]
    scenario = isac.Scenario(
        tx=isac.upa(3, 2) if planar else isac.ula(int(rng.integers(4, 10))),
        rx=isac.upa(3, 3) if planar else isac.ula(10),
        targets=[
            isac.Target(a, gain * rng.uniform(0.3, 1), 1.2 if planar else None) for a in azimuths
        ],
        power=10 ** rng.uniform(-1, 2),
        comm_noise=gain**2 * 10 ** rng.uniform(-1, 0, users),
        sensing_noise=gain**2,
        sensing_streams=int(rng.integers(3)),
        rate_weights=rng.uniform(0.2, 3, users) if rng.random() < 0.5 else None,
        per_antenna=rng.random() < 0.4,
    )
    h = gain * isac.rayleigh(scenario.tx.size, users, rng=rng)
    delta = isac.solve(scenario, h, 0, starts=1, tol=1e-4).crb_trace * 10 ** rng.uniform(-1, 1)
    W = isac.solve(scenario, h, delta, starts=1, tol=1e-4).W
    W = W + 0.2 * np.abs(W).max() * isac.rayleigh(*W.shape, rng=rng)
    W /= np.sqrt(1 - slack(scenario, h, W)[: len(W) if scenario.per_antenna else 1].min())

    def some(values, otherwise):
        return np.where(rng.random(len(values)) < 0.7, values, otherwise)

    limits = {
        "min_sinr": some(isac.sinr(h, W, scenario.comm_noise), 0),
        "min_echo_snr": some(isac.echo_snr(scenario, W), 0),
        "max_crb": some(crb(scenario, W), np.inf),
    }
    return scenario, h, delta, W, limits


@pytest.mark.parametrize("seed", range(24))
def test_random_mixes_of_limits_are_met_and_the_known_beams_are_beaten(seed):
    scenario, h, delta, W, limits = random_case(seed)
    known = isac.evaluate(scenario, h, W, delta)
    if seed % 3:
        del limits["max_crb"]
    if seed % 3 == 0:
        design = isac.maximize_rate(scenario, h, **limits)
        weights = scenario.rate_weights or np.ones(h.shape[1])
        assert np.subtract(design.rates, known.rates) @ weights > 0
    elif seed % 3 == 1:
        design = isac.solve(scenario, h, delta, **limits)
        assert design.objective > known.objective
    else:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*not proved the least")
            design = isac.minimize_crb(scenario, h, **limits)
        assert design.crb_trace < known.crb_trace
    assert design.feasible
    assert slack(scenario, h, design.W, **limits).min() > -1e-11


SMALL = replace(PAPER, tx=isac.ula(4, True), rx=isac.ula(6, True), sensing_noise=0.01)


@pytest.mark.parametrize(
    "fields, limits",
    [
        ({"rate_weights": [3, 1]}, {}),
        ({"per_antenna": True}, {}),
        ({"per_antenna": True, "rate_weights": [1, 0.1]}, {"min_sinr": 4}),
        ({}, {"min_echo_snr": 250, "min_sinr": [0, 1]}),
    ],
)
def test_agrees_with_slsqp(fields, limits):
    scenario, h = replace(SMALL, **fields), H[:4, :2]

    def beams(x):
        return x.view(complex).reshape(4, 2).copy()

    def cost(x):
        rates = np.log1p(isac.sinr(h, beams(x))) @ (scenario.rate_weights or [1, 1])
        return 100 * crb(scenario, beams(x)).sum() - rates

    constraint = {"type": "ineq", "fun": lambda x: slack(scenario, h, beams(x), **limits)}
    start = isac.rzf(h, 5).view(float).ravel()
    best = scipy.optimize.minimize(cost, start, method="SLSQP", constraints=constraint, tol=1e-10)
    design = isac.solve(scenario, h, 0.01, **limits)
    assert design.objective >= -best.fun / 100 - 1e-6
    assert design.objective == pytest.approx(-cost(design.W.view(float).ravel()) / 100)
    assert design.sum_rate == pytest.approx(np.log1p(isac.sinr(h, design.W)).sum())
    assert design.converged and design.stationarity < 2e-3
    if not limits:
        assert abs(gap(design, isac.solve(scenario, h, 0.01, "sgpi"))) < 1e-5


@pytest.mark.parametrize("method", ["pqn", "sgpi"])
def test_an_antenna_is_left_below_its_limit_where_that_is_better(method):
    scenario = replace(SMALL, tx=isac.ula(2), power=1e4, per_antenna=True)
    h = np.linalg.inv([[1.0, 1.0], [0.1, -0.1]]).T  # zero forcing loads the rows as 100 to 1
    design = isac.solve(scenario, h, 1.0, method, init=isac.zf, tol=1e-5)
    rows = np.sum(np.abs(design.W) ** 2, axis=1) / 5e3
    assert rows[0] == pytest.approx(1, abs=1e-3) and rows[1] < 0.1
    assert isac.solve(scenario, h, 1.0).objective >= design.objective - 1e-6


def test_maximize_rate_reaches_what_no_delta_does():
    with pytest.raises(ValueError, match=r"no δ meets.*maximize_rate does.*8\.98 nats"):
        isac.choose_delta(TWO, H, degrees=0.085, starts=1)
    design = isac.maximize_rate(TWO, H, degrees=0.11)
    assert design.sum_rate == pytest.approx(12.28, abs=0.01)
    assert isac.root_crb_degrees(TWO, design.crb).max() <= 0.11


def test_maximize_rate_agrees_with_the_weighted_problem_at_its_crbs():
    weighted = isac.solve(PAPER, H, 0.003)
    design = isac.maximize_rate(PAPER, H, max_crb=weighted.crb.diagonal())
    assert design.sum_rate == pytest.approx(weighted.sum_rate, rel=1e-5)


def test_with_no_limit_one_user_gets_the_matched_beam():
    assert isac.maximize_rate(PAPER, H[:, :1]).sum_rate == pytest.approx(
        np.log1p(10 * power(H[:, :1]))
    )
    assert isac.maximize_rate(PAPER, 0 * H, degrees=2).feasible


def rmse(scenario, design):
    Y, X = isac.simulate_echo(scenario, design.W, trials=200, rng=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = isac.estimate_targets(scenario, Y, X)
    return np.degrees(np.sqrt(np.mean(found[..., 0] ** 2)))


def test_a_receiver_gets_what_was_promised_only_with_a_strong_echo():
    scenario = replace(LOUD, tx=isac.ula(64), rx=isac.ula(16), sensing_noise=30.0)
    h = isac.rayleigh(64, 4, rng=0)
    with pytest.warns(RuntimeWarning, match="met on paper.*min_echo_snr"):
        weak = isac.maximize_rate(scenario, h, degrees=0.2)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        strong = isac.maximize_rate(scenario, h, degrees=0.2, min_echo_snr=40)
    assert rmse(scenario, weak) > 10
    assert rmse(scenario, strong) == pytest.approx(0.2, rel=0.2)
    assert 0.9 < strong.sum_rate / weak.sum_rate < 1


def test_mark_keeps_the_batch_and_raise_names_the_draw():
    batch = np.array([H, H / 100, H * [1, 0, 1, 1]])
    for call in (isac.minimize_crb, isac.solve, isac.maximize_rate):
        design = call(PAPER, batch, min_sinr=10.0, infeasible="mark")
        assert design.feasible.tolist() == design.converged.tolist() == [True, False, False]
        assert np.isfinite(design.W).all() and not np.isnan(design.objective).any()
        assert_allclose(design.W[0], call(PAPER, H, min_sinr=10.0).W, atol=1e-9)
        with pytest.raises(ValueError, match="min_sinr cannot be met on draw 1.*proved.*mark"):
            call(PAPER, batch, min_sinr=10.0)


@pytest.mark.parametrize("per_antenna", [False, True])
@pytest.mark.parametrize(
    "limits, named",
    [
        ({"degrees": 0.01}, r"degrees of azimuth\[0\]"),
        ({"min_echo_snr": 3.01}, "min_echo_snr of target 0"),
        ({"min_echo_snr": 2.9, "min_sinr": 10}, "min_sinr of user.*min_echo_snr"),
        ({"degrees": 1.4, "min_sinr": 15}, "min_sinr of user.*degrees"),  # alone, 1.29 is possible
    ],
)
def test_limits_out_of_reach_are_proved_so(limits, named, per_antenna):
    with pytest.raises(ValueError, match=f"{named}.* proved out of reach"):
        isac.maximize_rate(replace(PAPER, per_antenna=per_antenna), H, **limits)


def test_what_more_streams_could_meet_is_not_called_out_of_reach():
    scenario = replace(PAPER, rx=isac.ula(2, True))
    helped = isac.minimize_crb(replace(scenario, sensing_streams=1), H[:, :1], 10)
    with pytest.raises(ValueError, match="no design was found"):
        isac.maximize_rate(scenario, H[:, :1], max_crb=1.05 * helped.crb.diagonal(), min_sinr=10)


@pytest.mark.filterwarnings("ignore:.*(did not settle|not proved the least)")
@pytest.mark.parametrize("margin", [1e-2, 1e-6])
def test_demands_at_the_edge(margin):
    sharpest = isac.solve(replace(PAPER, crb_weights=[1, 0, 0]), H, 0, tol=1e-13).crb[0, 0]
    for factor, met in ((1 + margin, True), (1 - margin, False)):
        for h, limits in [
            (H, {"max_crb": [sharpest * factor, np.inf, np.inf]}),
            (H, {"min_echo_snr": 3 / factor}),
            (H[:, :1], {"min_sinr": 10 * power(H[:, :1]) / factor}),
        ]:
            design = isac.maximize_rate(PAPER, h, infeasible="mark", **limits)
            assert design.feasible == met == (slack(PAPER, h, design.W, **limits).min() > -1e-12)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: isac.solve(PAPER, H, method="sgpi", min_sinr=1), "'sgpi' does not take min_sinr"),
        (lambda: isac.solve(PAPER, H, min_sinr=1e300), "min_sinr reaches"),
        (lambda: isac.solve(PAPER, H, degrees=1), "no option 'degrees'"),
        (lambda: isac.solve(PAPER, H, min_echo_snr=[1, 2]), "min_echo_snr.*1 targets"),
        (lambda: isac.solve(PAPER, H, infeasible="skip"), "infeasible must be one of"),
        (lambda: isac.solve(replace(PAPER, per_antenna=True), H, method="sdr"), "per_antenna"),
        (lambda: isac.solve(replace(PAPER, rate_weights=[1, 2]), H), "rate_weights.*4 users"),
        (lambda: isac.minimize_crb(PAPER, H, 1, 1, method="sdr"), "min_echo_snr"),
        (lambda: isac.minimize_crb(PAPER, H, 1, method="sgpi"), "pqn, sdr"),
        (lambda: isac.maximize_rate(PAPER, H, degrees=0), "degrees must be one positive"),
        (lambda: isac.maximize_rate(PAPER, H, max_crb=[1, 1]), "max_crb.*3 parameters"),
        (lambda: isac.maximize_rate(PAPER, H, max_crb=np.nan), "max_crb contains NaN"),
        (lambda: replace(PAPER, rate_weights=[1, -1]), "rate_weights"),
        (lambda: replace(PAPER, per_antenna=0.5), "per_antenna must be True or False"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
