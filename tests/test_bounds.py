"""upper_bound and branch_and_bound: valid whatever the solver does, and tight where they can be."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import isaclib as isac
from isaclib.convex import branch, lifted
from isaclib.convex.tangents import box_bound, box_mix
from isaclib.solvers.problem import reduce

PAPER = isac.Scenario.paper(unit_norm=True)


def scale(design):
    return design.objective + 2 * design.crb_trace


def random_problem(seed):
    """Any arrays, targets, weights, noise and units, with δ near the knee of the trade-off."""
    rng = np.random.default_rng(seed)
    planar, users, count = seed % 3 == 0, int(rng.integers(1, 4)), int(rng.integers(1, 3))
    tx = isac.upa(2, 2) if planar else isac.ula(int(rng.integers(2, 7)), bool(seed % 2))
    targets = [
        isac.Target(azimuth + rng.uniform(-0.2, 0.2), 0.1j, 1.3 if planar else None)
        for azimuth in (-0.5, 0.5)[:count]
    ]
    gain = 10 ** rng.uniform(-7, 0)
    scenario = isac.Scenario(
        tx=tx,
        rx=isac.upa(3, 3) if planar else isac.ula(8),
        targets=targets,
        power=10 ** rng.uniform(-1, 3),
        comm_noise=gain**2 * rng.uniform(0.3, 3, users),
        sensing_streams=int(rng.integers(0, 3)),
        crb_weights=rng.uniform(0.1, 1, count * (3 + planar)),
    )
    H = gain * isac.rayleigh(tx.size, users, rng=rng)
    return scenario, H, isac.solve(scenario, H, 0).crb_trace * 10 ** rng.uniform(-1, 1)


@pytest.mark.filterwarnings(
    "ignore:.*(before it converged|not proved the least|stopped at max_nodes)"
)
@pytest.mark.parametrize("seed", range(16))
def test_no_design_exceeds_a_bound(seed):
    scenario, H, delta = random_problem(seed)
    certificate = isac.branch_and_bound(scenario, H, delta, gap=1e-4, max_nodes=12)
    assert certificate.upper_bound <= isac.upper_bound(scenario, H, delta)
    beams = [
        certificate.design.W,
        isac.solve(scenario, H, delta, starts=16, rng=seed, tol=1e-13).W,
        isac.solve(scenario, H, delta, "sgpi", max_iterations=100).W,
        isac.solve(scenario, H, delta, "sdr", max_iterations=8).W,
    ]
    demand = 0.9 * isac.sinr(H, beams[0], scenario.comm_noise)
    beams.append(isac.minimize_crb(scenario, H, demand).W)
    assert (isac.evaluate(scenario, H, beams, delta).objective <= certificate.upper_bound).all()


@pytest.mark.parametrize("unit_norm", [False, True])
@pytest.mark.parametrize("delta", [0, 1e-5, 1e-2, 10])
def test_tight_for_one_user(unit_norm, delta):
    scenario, H = isac.Scenario.paper(unit_norm), isac.rayleigh(16, 1, draws=4, rng=1)
    design = isac.solve(scenario, H, delta)
    gap = (isac.upper_bound(scenario, H, delta) - design.objective) / scale(design)
    assert (gap >= 0).all() and (gap < 1e-4).all()


def variant(name, users):
    """Six antennas, with rate weights, an echo with a prior, or both."""
    sensed = {"targets": PAPER.targets}
    if "prior" in name:
        jacobian = 0.1 * isac.rayleigh(4, 6, 2, rng=1)
        sensed = {"echo": isac.Echo(jacobian, prior=[[300, 50], [50, 20]])}
    weights = [3, 0.5, 0][:users] if "weights" in name else None
    arrays = isac.ula(6, True), isac.ula(4, True)
    return isac.Scenario(*arrays, sensing_streams=1, rate_weights=weights, **sensed)


variants = pytest.mark.parametrize("name", ["weights", "prior", "weights and prior"])
DELTAS = np.array([1e-4, 0.03, 3])


@variants
@pytest.mark.parametrize("users", [1, 3])
def test_upper_bound_honours_weights_priors_and_each_delta(name, users):
    scenario, H = variant(name, users), isac.rayleigh(6, users, rng=0)
    bound, best = isac.upper_bound(scenario, H, DELTAS), isac.solve(scenario, H, DELTAS, tol=1e-13)
    gap = (bound - best.objective) / scale(best)
    assert (gap >= 0).all() and (gap < (1e-4 if users == 1 else 0.1)).all()
    assert bound[1] == pytest.approx(isac.upper_bound(scenario, H, DELTAS[1]), rel=1e-6)


@variants
def test_branch_and_bound_honours_weights_priors_and_each_delta(name):
    scenario, H = variant(name, 2), isac.rayleigh(6, 2, rng=0)
    certificate = isac.branch_and_bound(scenario, H, DELTAS, gap=5e-3)
    best = isac.solve(scenario, H, DELTAS, starts=8, rng=1, tol=1e-13)
    gap = (certificate.upper_bound - best.objective) / scale(best)
    assert (gap >= 0).all() and (gap <= 5e-3).all()
    assert certificate.nodes.any()  # the cooperative bound alone is not enough


@pytest.mark.parametrize("function", [isac.upper_bound, isac.branch_and_bound])
def test_a_limit_on_each_antenna_is_refused(function):
    with pytest.raises(ValueError, match=f"{function.__name__} does not take per_antenna"):
        function(replace(PAPER, per_antenna=True), isac.rayleigh(16, 2, rng=0))


def test_a_missing_sensing_stream_leaves_a_gap():
    scenario, H = replace(PAPER, rx=isac.ula(2, True)), isac.rayleigh(16, 1, rng=0)
    bound = isac.upper_bound(scenario, H)
    one, two = (isac.solve(replace(scenario, sensing_streams=s), H) for s in (0, 1))
    assert bound - one.objective > 0.1 * scale(one)
    assert bound - two.objective < 1e-4 * scale(two)


def test_equals_the_log_det_program_on_full_matrices():
    scenario, H = replace(PAPER, tx=isac.ula(5, True)), isac.rayleigh(5, 2, rng=0)
    a, (da, _) = scenario.tx.steering(0), scenario.tx.derivatives(0)
    b, (db, _) = scenario.rx.steering(0), scenario.rx.derivatives(0)
    G, dG = np.outer(b, a.conj()), np.outer(db, a.conj()) + np.outer(b, da.conj())
    D, R = [scenario.targets[0].reflection * dG, G, 1j * G], cp.Variable((5, 5), hermitian=True)
    F = cp.bmat([[60 * cp.real(cp.trace(p.conj().T @ q @ R)) for q in D] for p in D])
    trace = cp.matrix_frac(np.eye(3), F / 600) / 600
    value = 0.01 * cp.log_det(np.eye(2) + H.conj().T @ R @ H) - trace
    program = cp.Problem(cp.Maximize(100 * value), [R >> 0, cp.real(cp.trace(R)) <= 10])
    assert isac.upper_bound(scenario, H) == pytest.approx(program.solve("SCS") / 100, rel=1e-3)


def test_draw_axes_are_kept():
    H = isac.rayleigh(16, 2, draws=4, rng=0).reshape(2, 2, 16, 2)
    bound, certificate = isac.upper_bound(PAPER, H), isac.branch_and_bound(PAPER, H)
    assert bound.shape == certificate.gap.shape == certificate.nodes.shape == (2, 2)
    assert certificate.design.W.shape == H.shape
    assert bound[1, 0] == pytest.approx(isac.upper_bound(PAPER, H[1, 0]), rel=1e-6)


def test_a_box_bound_survives_wrong_multipliers():
    H, rng = isac.rayleigh(16, 2, rng=0), np.random.default_rng(0)
    design = isac.solve(PAPER, H)
    problem, basis = reduce(PAPER, H[None, None], 0.01)
    near = problem.at(basis.conj().mT @ design.W / PAPER.power)
    low, high = 0.99 * near.xi[0, 0], 1.01 * near.xi[0, 0]
    exact = lifted.relax(problem, near, box_mix(low, 2), 1 + low, box=(1 + low, 1 + high))
    assert 0 <= box_bound(problem, low, high, exact) - design.objective < 1e-4 * scale(design)
    for error in np.logspace(-6, 0, 100):
        nu, Y = (x * np.exp(error * rng.normal(size=x.shape)) for x in (exact.nu, exact.Y))
        assert box_bound(problem, low, high, exact._replace(nu=nu, Y=Y)) >= design.objective


@pytest.mark.parametrize("delta", [0, 1e-4, 1e-3, 1e-2, 1])
def test_two_users_close_to_one_percent(delta):
    certificate = isac.branch_and_bound(PAPER, isac.rayleigh(16, 2, draws=3, rng=3), delta)
    assert certificate.design.converged.all()
    assert (certificate.gap >= 0).all() and (certificate.gap <= 0.01).all()


def test_stops_at_its_budget_with_the_gap_that_remains():
    H = isac.rayleigh(16, 4, rng=0)
    with pytest.warns(RuntimeWarning, match="stopped at max_nodes") as caught:
        short, long = (isac.branch_and_bound(PAPER, H, gap=1e-6, max_nodes=n) for n in (3, 25))
    assert len(caught) == 2 and f"{short.gap:.3g}" in str(caught[0].message)
    assert (short.nodes, long.nodes) == (3, 25)
    assert not long.design.converged
    assert 1e-6 < long.gap < short.gap
    assert long.gap == pytest.approx(
        (long.upper_bound - long.design.objective) / scale(long.design)
    )


def test_escapes_a_local_optimum(monkeypatch):
    scenario, H = replace(PAPER, tx=isac.ula(2, True)), np.array([[1, 2], [0.1, 0.3]])
    stuck = isac.solve(scenario, H, 1.0, init=H * [1, 0])  # serves the weaker user alone
    monkeypatch.setattr(branch, "solve", lambda *args, **options: stuck)
    certificate = isac.branch_and_bound(scenario, H, 1.0)
    assert certificate.gap <= 0.01
    assert certificate.design.objective > stuck.objective + 0.1 * scale(stuck)


def test_a_failing_solver_leaves_the_bound_valid(monkeypatch):
    monkeypatch.setattr(lifted, "_solve", lambda *args: None)
    H = isac.rayleigh(16, 2, rng=0)
    with pytest.warns(RuntimeWarning, match="stopped at max_nodes"):
        certificate = isac.branch_and_bound(PAPER, H, gap=0, max_nodes=5)
    assert certificate.upper_bound == isac.upper_bound(PAPER, H)


@pytest.mark.parametrize("options", [{"gap": -1}, {"max_nodes": 0}, {"delta": np.nan}])
def test_bad_input(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        isac.branch_and_bound(PAPER, isac.rayleigh(16, 2, rng=0), **options)
