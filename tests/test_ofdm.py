"""OFDM: the Fisher matrix by other routes, water-filling, limits on means, and refusals."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.optimize
from cases import gap, power
from numpy.testing import assert_allclose

import isaclib as isac

C = 299_792_458.0
GRID = isac.OFDM(3.5e9, 120e3, 48, 1e-3 / 112)
MOVER = isac.Target(0.3, 0.02, range=80.0, velocity=10.0)
WIDE = isac.Scenario(
    isac.ula(6), isac.ula(8), [MOVER], snapshots=14, crb_weights=[1e3, 0.1, 1e-3, 0, 0], ofdm=GRID
)
H = isac.multipath(6, 2, rng=0, ofdm=GRID, bands=8, delay_spread=2e-7)
pytestmark = pytest.mark.filterwarnings("error", "ignore:the accuracy is met on paper")


def echo(scenario, W, name, step):
    """The noiseless echo of each stream on each resource element, with one parameter moved."""
    grid, L, total = scenario.ofdm, scenario.snapshots, 0
    f = (np.arange(grid.subcarriers) - (grid.subcarriers - 1) / 2) * grid.spacing
    t = (np.arange(L) - (L - 1) / 2) * grid.symbol_time
    for m, target in enumerate(scenario.targets):
        moved = {kind: step * (name == f"{kind}[{m}]") for kind in isac.scenario.KINDS}
        zenith = (target.zenith or np.pi / 2) + moved["zenith"]
        a_r, a_t = (
            array.steering(target.azimuth + moved["azimuth"], zenith)
            for array in (scenario.rx, scenario.tx)
        )
        r, v = (target.range or 0) + moved["range"], (target.velocity or 0) + moved["velocity"]
        ramp = np.exp(-4j * np.pi * (f[:, None] * r + grid.carrier * v * t) / C)
        sent = a_t.conj() @ W.repeat(grid.subcarriers // len(W), axis=0)
        alpha = target.reflection + moved["re_alpha"] + 1j * moved["im_alpha"]
        total = total + alpha * np.einsum("nl,a,ns->nlas", ramp, a_r, sent)
    return total.ravel()


@pytest.mark.parametrize("bands", [1, 4, 48])
@pytest.mark.parametrize(
    "second",
    [
        isac.Target(0.32, 0.01j, 1.4, range=83.0, velocity=-20.0),
        isac.Target(0.32, 0.01j, range=83.0),
        isac.Target(-0.5, 0.01),
    ],
)
def test_fisher_matches_finite_differences_for_two_close_targets(bands, second):
    scenario = replace(WIDE, tx=isac.upa(3, 2), targets=[MOVER, second], crb_weights=None)
    W = isac.rayleigh(6, 3, bands, rng=0)
    J = [echo(scenario, W, n, 1e-5) - echo(scenario, W, n, -1e-5) for n in scenario.parameters]
    expected = 2 * (np.conj(J) @ np.transpose(J)).real / 2e-5**2
    unit = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    assert_allclose(isac.fisher_information(scenario, W) / unit, expected / unit, atol=1e-6)
    crb = isac.evaluate(scenario, W[..., :1], W).crb
    assert_allclose(crb.diagonal(), np.linalg.inv(expected).diagonal(), rtol=1e-4)


def test_the_closed_forms_for_delay_and_doppler():
    W = np.sqrt(10 / 6) * WIDE.tx.steering([0.3])[None].repeat(8, axis=0)
    N, L, rho = 48, 14, 0.02**2 * 8 * 6 * 10
    crb = dict(zip(WIDE.parameters, isac.evaluate(WIDE, H[..., :1], W).crb.diagonal(), strict=True))
    delay = 6 / (rho * (2 * np.pi * GRID.spacing) ** 2 * L * N * (N**2 - 1))
    doppler = 6 / (rho * (2 * np.pi * GRID.symbol_time) ** 2 * N * L * (L**2 - 1))
    assert crb["range[0]"] == pytest.approx(delay * (C / 2) ** 2)
    assert crb["velocity[0]"] == pytest.approx(doppler * (C / 2 / GRID.carrier) ** 2)
    assert isac.echo_snr(WIDE, W) == pytest.approx([rho * N * L])


@pytest.mark.parametrize("method", ["pqn", "sgpi"])
def test_one_subcarrier_is_narrowband(method):
    narrow, h = isac.Scenario.paper(unit_norm=True), isac.rayleigh(16, 4, 3, rng=0)
    wide = isac.solve(replace(narrow, ofdm=isac.OFDM(3.5e9, 30e3, 1)), h[:, None], method=method)
    plain = isac.solve(narrow, h, method=method)
    assert_allclose(wide.W[:, 0], plain.W, atol=1e-7)
    assert_allclose(wide.crb, plain.crb, atol=1e-9)


def test_one_user_gets_water_filling():
    scenario, h = replace(WIDE, comm_noise=200.0), H[..., :1]
    depth = 200 / power(h)
    level = scipy.optimize.brentq(lambda x: np.maximum(x - depth, 0).mean() - 10, 0, 1e6)
    design = isac.maximize_rate(scenario, h, tol=1e-12)
    assert_allclose(power(design.W), np.maximum(level - depth, 0), atol=1e-3)
    assert (level < depth).any() and design.power == pytest.approx(10)


def test_the_least_bound_on_range_puts_the_power_at_the_edges():
    design = isac.solve(replace(WIDE, crb_weights=[0, 1, 0, 0, 0]), H, 0.0)
    assert_allclose(power(design.W), [40, 0, 0, 0, 0, 0, 0, 40], atol=0.05)


@pytest.mark.parametrize("per_antenna", [False, True])
def test_the_methods_agree_and_score_as_the_beams_do(per_antenna):
    scenario = replace(WIDE, per_antenna=per_antenna, sensing_streams=1, rate_weights=[2, 1])
    best = isac.solve(scenario, H, 0.1, starts=1)
    for method in ("sgpi", "fp"):
        assert abs(gap(best, isac.solve(scenario, H, 0.1, method))) < 1e-3
    assert best.W.shape == (8, 6, 3) and best.stationarity < 1e-3
    assert_allclose(best.rates, np.log1p(isac.sinr(H, best.W)).mean(axis=0))
    again = isac.evaluate(scenario, H, best.W, 0.1)
    assert again.feasible and again.objective == pytest.approx(best.objective)
    rows = np.sum(np.abs(best.W) ** 2, axis=2).mean(axis=0)
    assert rows.sum() <= 10 + 1e-9 and (not per_antenna or rows.max() <= 10 / 6 + 1e-9)


def test_agrees_with_a_general_optimiser_on_the_full_beams():
    def cost(x):
        W = x.view(complex).reshape(2, 6, 2) * np.sqrt(20 / (x @ x))
        crb = np.linalg.inv(isac.fisher_information(WIDE, W)).diagonal() @ WIDE.crb_weights
        return 10 * crb - np.log1p(isac.sinr(H[:2], W)).mean(axis=0).sum()

    best = scipy.optimize.minimize(cost, isac.rzf(H[:2], 10).view(float).ravel())
    assert isac.solve(WIDE, H[:2], 0.1).objective == pytest.approx(-best.fun / 10, rel=1e-5)


@pytest.mark.parametrize("per_antenna", [False, True])
@pytest.mark.parametrize("name", ["solve", "minimize_crb", "maximize_rate", "minimize_power"])
def test_every_limit_holds_as_a_mean_over_the_bands(name, per_antenna):
    scenario, batch = replace(WIDE, per_antenna=per_antenna), np.array([H, H[::-1] / 1.2])
    tower, lit = WIDE.tx.steering(-0.4), WIDE.tx.steering(0.9)
    limits = [isac.Radiated(tower, at_most=0.01), isac.Radiated(lit, at_least=5)]
    sheet = {"min_sinr": 3, "min_echo_snr": 40, "accuracy": {"range": 1.5}, "limits": limits}
    design = getattr(isac, name)(scenario, batch, **sheet)
    W = design.W
    assert design.converged.all() and (design.power <= 10).all()
    assert (np.expm1(np.log1p(isac.sinr(batch, W)).mean(axis=1)) >= 3).all()
    assert (isac.echo_snr(scenario, W) >= 40).all()
    assert (np.linalg.inv(isac.fisher_information(scenario, W))[:, 1, 1] <= 1.5**2).all()
    assert (isac.beampattern(WIDE.tx, W, -0.4).mean(axis=1) <= 0.01).all()
    assert (isac.beampattern(WIDE.tx, W, 0.9).mean(axis=1) >= 5).all()
    assert_allclose(getattr(isac, name)(scenario, batch[1], **sheet).W, W[1], atol=1e-7)


def test_a_listener_may_differ_by_band_and_by_draw():
    batch, G = np.array([H, H[::-1]]), isac.rayleigh(6, 1, 16, rng=1).reshape(2, 8, 6, 1)
    for h, g, heard in ((H, G[0], G[0]), (batch, G, G), (batch, G[:, 0], G[:, :1])):
        limits = [isac.Radiated(g, at_most=0.1)]
        design = isac.maximize_rate(WIDE, h, limits=limits)
        assert design.W.shape == h.shape
        assert power(heard.conj().mT @ design.W).mean(axis=-1) == pytest.approx(0.1, rel=1e-3)
        if h is batch:
            rows = isac.sweep(
                WIDE, {}, channels=h, solver=isac.maximize_rate, limits=limits, chunk=1
            )
            assert_allclose(rows["sum_rate"], design.sum_rate)
    with pytest.raises(ValueError, match=r"limits\[0\] has 4 bands, but H has 8"):
        isac.solve(WIDE, H, limits=[isac.Radiated(G[0, :4], at_most=1)])


def test_a_floor_that_only_the_mean_can_meet_is_not_called_out_of_reach():
    twins = H[
        :2, :, [0, 0]
    ]  # on one band no power gives both an SINR of 2, but they can take turns
    assert (isac.maximize_rate(WIDE, twins, min_sinr=2).rates >= np.log(3)).all()
    with pytest.raises(ValueError, match="min_sinr of user . cannot be met.*proved"):
        isac.maximize_rate(WIDE, H, min_sinr=1e4)


def test_a_band_on_which_a_user_was_off_is_revived():
    warm = isac.solve(
        WIDE, H, 0.1, init=isac.solve(WIDE, H * (np.arange(8) % 2)[:, None, None], 0.1).W
    )
    assert gap(isac.solve(WIDE, H, 0.1), warm) < 5e-3


def test_beams_for_one_band_serve_on_all():
    W = isac.mrt(H[:1], 10)
    assert isac.evaluate(WIDE, H, W).objective == isac.evaluate(WIDE, H, W.repeat(8, 0)).objective


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: isac.solve(WIDE, H[0]), "axis of bands"),
        (lambda: isac.fisher_information(WIDE, H[0]), "axis of bands"),
        (lambda: isac.solve(WIDE, H[:5]), "5 bands do not divide the 48"),
        (lambda: isac.solve(WIDE, H, init=H[:4]), "init has shape"),
        (lambda: isac.evaluate(WIDE, H, H[:4]), "bands"),
        (lambda: replace(WIDE, ofdm=None), r"range, which needs Scenario\(ofdm=\)"),
        (lambda: replace(WIDE, snapshots=1), "velocity.*two symbols"),
        (lambda: replace(WIDE, ofdm=isac.OFDM(3.5e9, 30e3, 1)), "range.*two subcarriers"),
        (lambda: isac.OFDM(3.5, 30e3, 48), "gigahertz"),
        (lambda: isac.OFDM(3.5e9, 30e3, 48, 35.7), "symbol_time.*seconds"),
        (lambda: isac.Target(range=-1), "range must be zero or positive"),
        (lambda: isac.solve(WIDE, H, method="sdr"), "sdr.*ofdm"),
        (lambda: isac.solve(WIDE, H, method="wmmse"), "wmmse.*ofdm"),
        (lambda: isac.minimize_crb(WIDE, H, 1, method="sdr"), "sdr.*ofdm"),
        (lambda: isac.upper_bound(WIDE, H), "upper_bound.*ofdm"),
        (lambda: isac.branch_and_bound(WIDE, H), "branch_and_bound.*ofdm"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: replace(WIDE, targets=[replace(MOVER, range=1300.0)]), "range.*ambiguous"),
        (lambda: replace(WIDE, targets=[replace(MOVER, velocity=-2500.0)]), "velocity.*ambiguous"),
        (lambda: isac.solve(replace(WIDE, crb_weights=None), H), "metres.*crb_weights.*accuracy="),
        (lambda: isac.OFDM(3.5e9, 30, 48), "30e3"),
    ],
)
def test_warnings(call, message):
    with pytest.warns(RuntimeWarning, match=message):
        call()
