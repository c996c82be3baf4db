"""The echo simulator, and the maximum-likelihood estimator against the CRB and a plain search."""

import tracemalloc
import warnings
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import least_squares, linear_sum_assignment
from scipy.special import fdtri

import isaclib as isac
from isaclib import Target, estimation, ula, upa

pytestmark = pytest.mark.filterwarnings("error")  # ordinary input, however weak, never warns

PAPER = isac.Scenario.paper()
PLANAR = replace(PAPER, tx=isac.upa(4, 3), rx=isac.upa(4, 4, centered=False))
H = isac.rayleigh(16, 4, rng=0)
TURN = 2 * np.pi * np.arange(12) / 12
RING = isac.array_at(np.column_stack([np.cos(TURN), np.sin(TURN), 0 * TURN]))
CROWN = isac.array_at(RING.coordinates + np.outer(np.arange(12) % 2, [0, 0, 0.5]))
SPARSE = isac.array_at(np.outer([0, 0.5, 2, 4.5, 11, 16.5, 30], [0, 1, 0]) + [3, 0, 0])
SCENARIOS = {  # targets in order of azimuth, as the estimates are
    "paper": PAPER,
    "off centre": replace(PAPER, tx=isac.ula(9, True, False), targets=[Target(-1.1, 2 - 1j)]),
    "one receiver": replace(PAPER, rx=isac.ula(1), targets=[Target(0.4, 1j)]),
    "inside one beam": replace(PAPER, targets=[Target(0.2, 1), Target(0.25, 1j)]),
    "strong and weak": replace(PAPER, targets=[Target(-0.6, 30), Target(0, 0.3), Target(0.5, 1j)]),
    "planar": replace(PLANAR, targets=[Target(0.5, 0.5j, 1.1)]),
    "planar pair": replace(PLANAR, targets=[Target(-0.4, 1, 2.0), Target(0.3, 0.5j, 1.3)]),
    "dense": replace(PAPER, tx=ula(16, spacing=0.1), rx=ula(8, spacing=0.2)),
    "wide receiver": replace(PAPER, rx=ula(6, spacing=3), targets=[Target(0.7, 1)]),
    "sparse": replace(PAPER, tx=SPARSE, rx=SPARSE, targets=[Target(-0.4, 1)]),
    "ring": replace(PAPER, tx=RING, rx=RING, targets=[Target(-2.5, 1), Target(2.0, 1j)]),
    "crown": replace(PAPER, tx=ula(4), rx=CROWN, targets=[Target(2.5, 1, 2.0)]),
}


def truth(scenario):
    targets = scenario.targets
    alpha = np.array([t.reflection for t in targets])
    zeniths = [t.zenith for t in targets if t.zenith is not None]
    return np.concatenate([[t.azimuth for t in targets], zeniths, alpha.real, alpha.imag])


def mean_echo(scenario, parameters, X):
    *where, real, imaginary = parameters.reshape(-1, len(scenario.targets))
    a_r, a_t = scenario.rx.steering(*where), scenario.tx.steering(*where)
    return a_r * (real + 1j * imaginary) @ a_t.conj().T @ X


def beams(scenario):
    return isac.mrt(isac.rayleigh(scenario.tx.size, 6, rng=1), scenario.power)


def errors(scenario, W, trials):
    Y, X = isac.simulate_echo(scenario, W, trials, rng=2)
    return isac.estimate_targets(scenario, Y, X) - truth(scenario)


def agrees(samples, expected):
    """Whether each column's mean is within four standard errors of `expected`."""
    return np.abs(samples.mean(0) - expected) < 4 * samples.std(0) / np.sqrt(len(samples))


def test_echo_is_the_model_plus_circular_noise():
    scenario = replace(SCENARIOS["planar pair"], sensing_noise=3.0)
    W = beams(scenario)
    Y, X = isac.simulate_echo(scenario, W, 200, rng=0)
    assert np.allclose(X @ X.conj().mT, scenario.snapshots * W @ W.conj().T)
    noise = (Y - mean_echo(scenario, truth(scenario), X)).ravel()
    assert agrees(np.abs(noise) ** 2, 3.0) and agrees(noise, 0) and agrees(noise**2, 0)


def test_shapes_and_seeds():
    W = isac.mrt(isac.rayleigh(16, 4, draws=3, rng=0), 10)
    Y, X = isac.simulate_echo(PAPER, W, 2, rng=5, symbols="gaussian")
    assert (Y.shape, X.shape) == ((2, 3, 20, 30), (2, 3, 16, 30))
    assert np.array_equal(Y, isac.simulate_echo(PAPER, W, 2, rng=5, symbols="gaussian")[0])
    assert isac.estimate_targets(PAPER, Y, X).shape == (2, 3, 3)
    assert isac.estimate_targets(PAPER, *isac.simulate_echo(PAPER, W[0], rng=0)).shape == (3,)


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_clean_echo_is_recovered_without_the_true_targets(name):
    scenario = replace(SCENARIOS[name], sensing_noise=1e-20)
    Y, X = isac.simulate_echo(scenario, beams(scenario), rng=0)
    blank = Target(zenith=None if scenario.targets[0].zenith is None else 1.0)
    unknown = replace(scenario, targets=[blank] * len(scenario.targets), sensing_noise=1.0)
    assert np.allclose(isac.estimate_targets(unknown, Y, X), truth(scenario), atol=1e-4)


@pytest.mark.parametrize("name", SCENARIOS)
def test_above_the_threshold_the_error_meets_the_bound(name):
    scenario = SCENARIOS[name]
    W = beams(scenario) if name != "paper" else isac.solve(scenario, H, 1e-5).W
    error = errors(scenario, W, 4000 if name == "paper" else 200)
    crb = np.linalg.inv(isac.fisher_information(scenario, W))
    assert agrees(error, 0).all()
    assert agrees(error**2, np.diag(crb)).all()
    assert agrees(np.sum(error @ np.linalg.inv(crb) * error, axis=1), len(crb))  # correlations too


def test_with_unit_norm_the_paper_is_below_the_threshold():
    scenario = isac.Scenario.paper(unit_norm=True)
    design = isac.solve(scenario, H, 0.01)
    assert np.mean(errors(scenario, design.W, 300)[:, 0] ** 2) > 100 * design.crb[0, 0]


def test_gaussian_symbols_meet_the_mean_of_each_blocks_bound():
    scenario = replace(PAPER, snapshots=4, sensing_noise=1e-3)
    W = scenario.tx.steering(0.0)[:, None]
    Y, X = isac.simulate_echo(scenario, W, 4000, rng=0, symbols="gaussian")
    squared = (isac.estimate_targets(scenario, Y, X) - truth(scenario)) ** 2
    each = np.linalg.inv(isac.fisher_information(scenario, X / 2)).diagonal(0, 1, 2)
    nominal = np.linalg.inv(isac.fisher_information(scenario, W)).diagonal()
    assert agrees(squared / each, 1).all()
    assert agrees(squared / nominal, 4 / 3).all()  # L / (L - 1) for one stream
    assert not agrees(squared / nominal, 1).any()


@pytest.mark.parametrize("name", ["paper", "inside one beam", "planar pair"])
def test_estimates_match_scipy_started_at_the_truth(name):
    scenario = SCENARIOS[name]
    W = beams(scenario)
    Y, X = isac.simulate_echo(scenario, W, 3, rng=0, symbols="gaussian")
    deviation = np.sqrt(np.linalg.inv(isac.fisher_information(scenario, W)).diagonal())
    for y, x, estimate in zip(Y, X, isac.estimate_targets(scenario, Y, X), strict=True):

        def residual(parameters, y=y, x=x):
            return (y - mean_echo(scenario, parameters, x)).ravel().view(float)

        best = least_squares(residual, truth(scenario), ftol=1e-14, xtol=1e-14).x
        assert (np.abs(estimate - best) < 0.03 * deviation).all()


def test_in_heavy_noise_the_estimate_is_the_top_of_a_fine_scan():
    scenario = isac.Scenario.paper(unit_norm=True)
    Y, X = isac.simulate_echo(scenario, beams(scenario), 200, rng=0)
    estimates = isac.estimate_targets(scenario, Y, X)
    found = np.array([np.linalg.norm(mean_echo(scenario, p, X[0])) ** 2 for p in estimates])
    angles = np.arcsin(np.linspace(-1, 1, 2001))
    a, b = scenario.rx.steering(angles), X[0].conj().T @ scenario.tx.steering(angles)
    b /= np.linalg.norm(b, axis=0)
    top = np.array([np.max(np.abs(np.sum(a.conj() * (y @ b), axis=0)) ** 2) for y in Y])
    # The grid can prefer the lower of two peaks, but only in a near tie.
    assert np.mean(found > 0.9999 * top) > 0.95 and (found > 0.95 * top).all()


def test_units_and_batching_do_not_matter(monkeypatch):
    scenario = SCENARIOS["inside one beam"]
    Y, X = isac.simulate_echo(scenario, beams(scenario), 5, rng=0)
    together = isac.estimate_targets(scenario, Y, X)
    monkeypatch.setattr(estimation, "CHUNK_ENTRIES", 1)
    alone = isac.estimate_targets(scenario, Y * 1e-12, X[0] * 1e-3)
    assert np.allclose(alone * [1, 1, 1e9, 1e9, 1e9, 1e9], together, atol=1e-7)


def test_working_memory_does_not_grow_with_the_trials():
    def peak(trials):
        Y, X = isac.simulate_echo(PAPER, beams(PAPER), trials, rng=0)
        tracemalloc.start()
        isac.estimate_targets(PAPER, Y, X)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    errors(PAPER, beams(PAPER), 1)  # loads the modules that the search needs
    assert peak(3000) < 1.2 * peak(300)


@pytest.mark.parametrize("name", ["paper", "strong and weak", "planar pair"])
def test_silence_and_pure_noise_give_directions_in_range(name):
    scenario = SCENARIOS[name]
    scenario = replace(scenario, sensing_noise=1e9)
    Y, X = isac.simulate_echo(scenario, beams(scenario), 10, rng=0)
    Y[0] = 0
    estimates = isac.estimate_targets(scenario, Y, X).reshape(10, -1, len(scenario.targets))
    assert np.isfinite(estimates).all() and not estimates[0, -2:].any()
    assert (np.abs(estimates[:, 0]) <= np.pi / 2).all() and (np.diff(estimates[:, 0]) >= 0).all()


def test_running_out_of_steps_warns(monkeypatch):
    monkeypatch.setattr(estimation.likelihood, "MAX_STEPS", 1)
    with pytest.warns(RuntimeWarning, match="did not converge"):
        errors(PAPER, beams(PAPER), 5)


def evenly(targets, receivers):
    places = np.radians(np.linspace(-50, 50, targets))
    return replace(PAPER, rx=ula(receivers), sensing_noise=1e-3, targets=[*map(Target, places)])


@pytest.mark.parametrize(("targets", "receivers"), [(6, 8), (8, 8), (5, 6)])
def test_many_targets_on_few_antennas_meet_the_bound(targets, receivers):
    scenario = evenly(targets, receivers)
    design = isac.solve(scenario, H, 0.0, starts=1)
    ratios = errors(scenario, design.W, 8) ** 2 / design.crb.diagonal()
    assert ratios.max() < 20 and 0.6 < ratios.mean() < 1.5


def test_a_missed_peak_warns(monkeypatch):
    scenario = evenly(6, 8)
    monkeypatch.setattr(estimation.peaks, "RESTARTS", 0)
    with pytest.warns(RuntimeWarning, match="far more than the noise"):
        errors(scenario, isac.solve(scenario, H, 0.0, starts=1).W, 3)


@pytest.mark.parametrize("snapshots", [6, 30])  # with 6 there is no sample of noise alone
def test_a_target_too_few_or_the_wrong_block_warns_once(snapshots):
    two = replace(PAPER, targets=[Target(0.2, 1), Target(-0.5, 0.5)], snapshots=snapshots)
    Y, X = isac.simulate_echo(two, beams(two), 3, rng=0, symbols="gaussian")
    for scenario, block in ((PAPER, X), (two, X[::-1].conj())):
        with pytest.warns(RuntimeWarning, match=r"noise in trial 0 \(and 2 more") as caught:
            isac.estimate_targets(scenario, Y, block)
        assert len(caught) == 1 and caught[0].filename == __file__


@pytest.mark.parametrize(
    ("tx", "rx", "targets"),
    [
        (upa(1, 8), upa(8, 1), [Target(0, 0.1, np.radians(100))]),
        (ula(8, spacing=1), ula(8, spacing=1), [Target(0.3)]),
        (ula(8, spacing=1), ula(8, spacing=1), [Target(0.3), Target(-0.1)]),
        (RING, RING, [Target(2.5, 0.1, 1.0)]),  # above or below its plane
        (*[isac.array_at(np.outer(range(6), [0.4, 0, 0]))] * 2, [Target(1.0)]),  # left or right
    ],
)
def test_equal_peaks_warn(tx, rx, targets):
    scenario = isac.Scenario(tx, rx, targets, sensing_noise=1e-3)
    W = isac.solve(scenario, isac.rayleigh(tx.size, 4, rng=0), 0.0, starts=1).W
    with pytest.warns(RuntimeWarning, match=r"^the likelihood has equal peaks .*and 4 more"):
        errors(scenario, W, 5)


@pytest.mark.parametrize("name", ["paper", "inside one beam", "ring"])
def test_no_noise_level_raises_a_false_alarm(name):
    scenario = SCENARIOS[name]
    W = beams(scenario)
    for snr in (0.1, 3, 10, 30, 100):
        noisy = replace(scenario, sensing_noise=isac.echo_snr(scenario, W).max() / snr)
        assert np.isfinite(errors(noisy, W, 40)).all()


@pytest.mark.parametrize(
    ("arrays", "places"),
    [
        (PAPER, [(0.5, 1), (-0.6, 2j), (0.1, -1)]),
        (PLANAR, [(0.3, 1, 2.0), (0.3, 1j, 1.0), (0.6, 2, -1.4)]),  # the azimuths cannot sort them
        (SCENARIOS["ring"], [(np.pi, 1), (-1.0, 1j)]),  # errors fall on both sides of ±π
        (replace(PAPER, tx=CROWN, rx=CROWN), [(0.4, 1, -1.0)]),
    ],
)
def test_in_the_scenarios_order_each_estimate_meets_its_own_bound(arrays, places):
    with warnings.catch_warnings(action="ignore"):  # of the negative zeniths
        scenario = replace(arrays, targets=[Target(*place) for place in places])
    W = beams(scenario)
    Y, X = isac.simulate_echo(scenario, W, 60, rng=0)
    error = isac.estimate_targets(scenario, Y, X, order="scenario") - truth(scenario)
    ratios = (
        np.mean(error**2, axis=0) / np.linalg.inv(isac.fisher_information(scenario, W)).diagonal()
    )
    assert (0.4 < ratios).all() and (ratios < 2).all()
    azimuths = isac.estimate_targets(scenario, Y[:9], X[0])[:, : len(places)]
    assert (np.diff(azimuths) >= 0).all() and (np.abs(azimuths) <= np.pi).all()


@pytest.mark.parametrize(("side", "snapshots"), [(8, 4096), (32, 30)])
def test_large_panels_and_long_blocks(side, snapshots):
    panel = upa(side, side)
    scenario = isac.Scenario(panel, panel, [Target(0.3, 0.1, 1.2)], snapshots=snapshots)
    W = beams(scenario)
    bound = np.linalg.inv(isac.fisher_information(scenario, W)).diagonal()
    assert (errors(scenario, W, 1) ** 2 < 16 * bound).all()


def test_a_block_of_full_rank():
    scenario = replace(PLANAR, tx=upa(9, 8), targets=[Target(0.3, 1, 1.2)], snapshots=80)
    bound = np.linalg.inv(isac.fisher_information(scenario, np.eye(72))).diagonal()
    assert (errors(scenario, np.eye(72), 2) ** 2 < 16 * bound).all()


def test_bad_input_names_its_cause():
    W = beams(PAPER)
    Y, X = isac.simulate_echo(PAPER, W, 3, rng=0)
    mixed = replace(PAPER, targets=[Target(0, 1, 1.0), Target(0.5)])
    lone, huge = replace(PAPER, rx=isac.ula(1)), replace(PAPER, rx=isac.ula(4000))
    own = replace(PAPER, targets=(), echo=isac.Echo(np.ones((1, 20, 16))))
    millimetres = replace(PAPER, rx=ula(20, spacing=1e5))
    cases = [
        ("simulate_echo needs point targets.*Echo", isac.simulate_echo, own, W),
        ("estimate_targets needs point targets.*Echo", isac.estimate_targets, own, Y, X),
        ("in wavelengths", isac.estimate_targets, millimetres, Y, X),
        ("limit of 128 GiB", isac.simulate_echo, PAPER, W, 10**9),
        ("order must", partial(isac.estimate_targets, order="true"), PAPER, Y, X),
        ("zero in trial 1:", isac.estimate_targets, PAPER, Y, X * [[[1]], [[0]], [[1]]]),
        ("transposed", isac.simulate_echo, PAPER, W.T),
        ("trials", isac.simulate_echo, PAPER, W, 0),
        ("symbols must", isac.simulate_echo, PAPER, W, 1, 0, "qam"),
        ("cannot be orthogonal", isac.simulate_echo, replace(PAPER, snapshots=5), W),
        ("not the beams", isac.estimate_targets, PAPER, Y, W),
        ("must be", isac.estimate_targets, PAPER, Y.mT, X),
        ("same trials", isac.estimate_targets, PAPER, Y, X[:2]),
        ("NaN", isac.estimate_targets, PAPER, Y * np.nan, X),
        ("X is zero", isac.estimate_targets, PAPER, Y, 0 * X),
        ("all the targets or for none", isac.estimate_targets, mixed, Y, X),
        ("planar array", isac.estimate_targets, replace(PAPER, targets=mixed.targets[:1]), Y, X),
        ("add streams", isac.estimate_targets, lone, *isac.simulate_echo(lone, W[:, :1], rng=0)),
        ("above the limit", isac.estimate_targets, huge, np.ones((4000, 30)), X[0]),
    ]
    for message, function, *arguments in cases:
        with pytest.raises(ValueError, match=message):
            function(*arguments)


def turned(array, tilt=0, pan=0, warp=0.0, kind=float):
    """The array tilted about y and panned about z, in degrees, after errors of `warp` in x."""
    points = array.coordinates + [warp, 0, 0] * np.random.default_rng(0).normal(
        size=(array.size, 1)
    )
    for (i, j), angle in (((2, 0), tilt), ((0, 1), pan)):
        plane = (points[:, i] + 1j * points[:, j]) * np.exp(1j * np.radians(angle))
        points[:, i], points[:, j] = plane.real, plane.imag
    return isac.array_at(points.astype(kind))


def mirror_case(tx, rx, places, noise=1.0, streams=6):
    targets = [Target(np.radians(a), 1, *np.radians(zenith)) for a, *zenith in places]
    scenario = isac.Scenario(tx or rx, rx, targets, sensing_noise=noise)
    W = beams(scenario)[:, :streams]
    bound = np.linalg.inv(isac.fisher_information(scenario, W)).diagonal()
    return scenario, isac.simulate_echo(scenario, W, 30, rng=0), 5 * np.sqrt(bound)


@pytest.mark.parametrize(
    ("tx", "rx", "places", "options"),
    [
        (None, turned(upa(4, 4), 10), [(20, 100)], {}),
        (None, turned(upa(4, 4), 10), [(20, 100)], {"noise": 100}),  # an echo SNR near 27 dB
        (None, turned(upa(4, 4), -35, 50, kind=np.float32), [(10, 60), (70, 100)], {}),
        (None, turned(upa(4, 4), 10, warp=1e-5), [(20, 100)], {}),
        (None, turned(upa(4, 4), warp=1e-3), [(20, 100)], {"noise": 100}),
        (None, turned(ula(8), pan=30), [(-20,), (45,)], {}),
        (None, turned(ula(8), pan=90), [(60,)], {}),  # along x, so that the front is +y
        (None, RING, [(140, 50)], {}),  # and here +z
        (turned(upa(1, 8), 10), ula(8, centered=False), [(20, 100)], {}),  # two lines are flat
        (CROWN, turned(ula(8), pan=30), [(45,)], {"streams": 1}),  # then tx tells nothing
    ],
)
def test_flat_arrays_give_the_image_in_front_and_name_the_mirror(tx, rx, places, options):
    scenario, echo, margin = mirror_case(tx, rx, places, **options)
    with pytest.warns(RuntimeWarning, match=r"and 29 more\): flat or straight.*mirror") as caught:
        estimates = isac.estimate_targets(scenario, *echo)
    assert (np.abs(estimates - truth(scenario)) < margin).all()
    assert len(caught) == 1 and "spacing" not in str(caught[0].message)


@pytest.mark.parametrize(
    ("rx", "places"),
    [(turned(upa(4, 4), 10), [(150, 70), (-30, 100)]), (turned(ula(8), pan=30), [(-120,)])],
)
def test_in_the_scenarios_order_each_target_gets_the_image_on_its_side(rx, places):
    scenario, echo, margin = mirror_case(None, rx, places)
    with pytest.warns(RuntimeWarning, match="mirror image"):
        estimates = isac.estimate_targets(scenario, *echo, order="scenario")
    assert (np.abs(estimates - truth(scenario)) < margin).all()


def test_an_echo_that_tells_the_sides_of_a_warped_panel_apart_is_believed():
    scenario, echo, margin = mirror_case(None, turned(upa(4, 4), warp=0.02), [(-30, 80), (150, 70)])
    assert (np.abs(isac.estimate_targets(scenario, *echo) - truth(scenario)) < margin).all()


def test_a_slanted_line_in_single_precision_has_no_zenith():
    line = turned(upa(1, 8), 20, 30, kind=np.float32)
    scenario = isac.Scenario(line, line, [Target(0.3, 1, 1.2)])
    with pytest.raises(ValueError, match="planar array"):
        errors(scenario, beams(scenario), 1)


@pytest.mark.parametrize("targets", [1, 4, 7, 8])
def test_pairing_is_the_cheapest_assignment(targets):
    costs = np.random.default_rng(0).random((5, targets, targets))
    assert np.array_equal(estimation._pairs(costs), [linear_sum_assignment(c)[1] for c in costs])


@pytest.mark.parametrize("free", [1, 10, 100, 10_000])
@pytest.mark.parametrize("spare", [30, 1000])
def test_the_test_of_a_fit_raises_false_alarms_as_rarely_as_it_says(free, spare):
    peaks = estimation.peaks
    for chance, level in ((1e-3, peaks.SUSPECT), (1e-9, peaks.CERTAIN)):
        inside = free * fdtri(2 * free, 2 * spare, 1 - chance) * np.array([0.99, 1.25])
        kept = free + 1.5  # the noise power is 1, and three real parameters are fitted
        echo = SimpleNamespace(
            scenario=PAPER, kept=kept, samples=kept + spare, inside=inside, total=inside + spare
        )
        below, above = peaks._excess(echo, SimpleNamespace(energy=0))
        assert below < level < above
