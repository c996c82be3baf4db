"""A sweep gives the numbers of `solve`, however it is chunked and wherever it runs."""

import copy
import io
import multiprocessing
import pickle
import subprocess
import sys
import threading
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing.pool import ThreadPool
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import PAPER, power
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose

import isaclib as isac

OVER = {"delta": [1e-3, 0.1], "users": [2, 5], "power": [3.0]}
OFDM = isac.OFDM(3.5e9, 30e3, 24)
WIDE = isac.Scenario(
    isac.ula(4), isac.ula(4), [isac.Target(0.3, range=80)], ofdm=OFDM, crb_weights=[1, 1e-5, 0, 0]
)
MULTIPATH = partial(isac.multipath, bands=6, delay_spread=1e-6)


def table(**options):
    return pd.DataFrame(isac.sweep(PAPER, OVER, **{"draws": 70, "starts": 2, **options}))


def check_limits_on(executor):
    """Limits, and a refusal with its finished rows, make the trip to a worker and back."""
    over, options = {"min_sinr": [[1, 2, 1, 2], 1e6]}, {"solver": isac.minimize_crb, "draws": 2}
    here = pd.DataFrame(isac.sweep(PAPER, over, **options))
    there = pd.DataFrame(isac.sweep(PAPER, over, executor=executor, **options))
    pd.testing.assert_frame_equal(there, here, check_exact=True)
    with pytest.raises(ValueError, match="at min_sinr=1e.06") as caught:
        isac.sweep(PAPER, over, executor=executor, infeasible="raise", **options)
    assert caught.value.partial["crb_trace"].tolist() == here.crb_trace[:2].tolist()


@pytest.fixture(scope="module")
def serial():
    return table()


def test_rows_are_labelled_and_seeded(serial):
    assert len(serial) == 4 * 70
    assert list(serial.columns[:4]) == ["delta", "users", "power", "draw"]
    assert_allclose(serial.objective, serial.delta * serial.sum_rate - serial.crb_trace)
    assert_allclose(serial.filter(regex=r"crb_.*\]").sum(axis=1), serial.crb_trace)
    assert serial.objective.is_unique
    assert not table(rng=1).objective.isin(serial.objective).any()


def test_neither_chunks_nor_the_number_of_draws_change_a_draw(serial):
    pd.testing.assert_frame_equal(table(chunk=23), serial, check_exact=True)
    assert table(draws=3).objective.tolist() == serial.query("draw < 3").objective.tolist()


def test_a_process_pool_gives_the_serial_numbers(serial):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        pd.testing.assert_frame_equal(table(executor=pool, chunk=40), serial, check_exact=True)
        check_limits_on(pool)


def test_a_dask_cluster_gives_the_serial_numbers(serial):
    local = {"host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        with Client(cluster) as client:
            for executor in (client, client.get_executor()):
                remote = table(executor=executor, chunk=40)
                pd.testing.assert_frame_equal(remote, serial, check_exact=True)
            check_limits_on(client)


def test_a_pool_that_only_maps_gives_the_serial_numbers(serial):
    with ThreadPool(1) as pool:
        pd.testing.assert_frame_equal(table(executor=pool), serial, check_exact=True)


@pytest.mark.parametrize("name", ["channels", "init"])
def test_a_lambda_on_a_process_pool_is_refused(name):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        with pytest.raises(ValueError, match=f"{name} cannot be sent.*functools.partial"):
            isac.sweep(PAPER, {}, executor=pool, **{name: lambda *a, **k: None})


def test_given_channels_match_solve():
    H = isac.rayleigh(16, 6, draws=5, rng=0)
    over = {"rx": [isac.ula(8)], "users": [3], "method": ["sgpi"]}
    columns = isac.sweep(PAPER, over, channels=H, draws=4, chunk=3, delta=0.1, timed=True)
    design = isac.solve(replace(PAPER, rx=isac.ula(8)), H[:4, :, :3], 0.1, method="sgpi")
    assert_allclose(columns["objective"], design.objective)
    assert columns["rx"][0] == isac.ula(8)
    assert len(columns["seconds"]) == 4


def test_targets_can_be_swept():
    one, two = [isac.Target(0.1)], [isac.Target(0.1), isac.Target(0.7)]
    rows = pd.DataFrame(isac.sweep(PAPER, {"targets": [one, two]}, draws=2))
    assert rows.targets.tolist() == [one, one, two, two]
    assert "crb_azimuth[0]" in rows


def test_seeds_give_the_channels_that_they_always_did():
    seed = np.random.default_rng(5).integers(2**63)
    H = np.vstack([isac.rayleigh(16, 4, 50, np.random.default_rng([seed, i])) for i in (0, 1)])
    columns = isac.sweep(PAPER, {}, draws=53, rng=5, starts=1)
    assert_allclose(columns["objective"], isac.solve(PAPER, H[:53], starts=1).objective)


def test_a_start_for_each_draw_follows_its_chunk():
    H = isac.rayleigh(16, 4, 5, rng=0)
    columns = isac.sweep(PAPER, {}, channels=H, init=isac.zf(H, 10), chunk=2, draws=4)
    assert_allclose(columns["objective"], isac.solve(PAPER, H[:4], init=isac.zf).objective)


def echo(azimuth, names=("re", "im")):
    G = np.outer(PAPER.rx.steering(azimuth), PAPER.tx.steering(azimuth).conj())
    return isac.Echo([G, 1j * G], names)


@pytest.mark.parametrize(
    ("name", "values"),  # in falling order
    [
        ("tx", [isac.ula(16), isac.ula(8)]),
        ("targets", [[isac.Target(0.2), isac.Target(0.7)], (isac.Target(0.2),), [isac.Target()]]),
        ("comm_noise", [[1, 10, 1, 1], np.array([1.0, 2, 3, 4]), 2.0]),
        ("rate_weights", [[2, 1, 1, 1], [1, 1, 1, 1]]),
        ("init", [isac.zf, isac.mrt]),
        ("min_sinr", [[1, 2, 1, 1], 2]),
        ("echo", sorted([echo(0.1), echo(0.4)], reverse=True)),
    ],
)
def test_any_setting_groups_sorts_and_prints(name, values):
    rows = pd.DataFrame(isac.sweep(PAPER, {name: values}, draws=2))
    assert rows[name].tolist()[::2] == values
    means = rows.groupby(name).objective.mean()
    assert list(means.index) == rows.sort_values(name)[name].tolist()[::2] == values[::-1]
    assert rows.pivot(index="draw", columns=name, values="objective").shape == (2, len(values))
    assert len(rows.groupby([name, "draw"]).size()) == len(rows)
    assert max(map(len, [*means.to_string().splitlines(), *map(str, rows[name])])) < 50


def test_a_label_serves_in_the_place_of_its_value():
    H = isac.rayleigh(16, 4, 1, rng=0)
    over = {"init": [isac.mrt, None], "crb_weights": [[1, 0, 1], None]}
    rows = pd.DataFrame(isac.sweep(PAPER, over, channels=H))
    assert rows.init[0].__name__ == "mrt" and rows.init[2] is None
    assert len(rows.groupby(["init", "crb_weights"], dropna=False).size()) == 4
    for row in rows.itertuples():
        again = isac.solve(replace(PAPER, crb_weights=row.crb_weights), H[0], init=row.init)
        assert again.objective == pytest.approx(row.objective)


@pytest.mark.parametrize("model", [isac.line_of_sight, partial(isac.rician, zenith=1.2)])
def test_a_channel_model_gets_each_points_array_unless_it_has_its_own(model):
    arrays = [isac.upa(4, 4), isac.ula(16, spacing=0.3)]

    def rates(arrays, channels):
        return isac.sweep(PAPER, {"tx": arrays}, draws=2, channels=channels)["sum_rate"].tolist()

    each = [rate for tx in arrays for rate in rates([tx], partial(model, array=tx))]
    assert rates(arrays, model) == each
    fixed = rates(arrays, partial(model, array=arrays[0]))
    assert fixed[:2] == each[:2] and fixed[2:] != each[2:]


@pytest.mark.parametrize(
    ("channels", "message"),
    [
        (lambda n, users, draws, rng: isac.rayleigh(n, 4, draws, rng), r"\(50, 16, 4\) at users=3"),
        (lambda n, users, draws, rng: isac.rayleigh(n, users, 7, rng), r"\(7, 16, 3\)"),
        (lambda n, users, draws, rng: isac.rayleigh(n, users, rng=rng), r"shape \(16, 3\)"),
        (lambda n, users, draws, rng: isac.rayleigh(8, users, draws, rng), r"\(50, 8, 3\)"),
        (lambda n, users, draws, rng: None, "result of channels must hold numbers"),
        (lambda n, users: None, "must take .*draws=, rng="),
    ],
)
def test_a_channel_function_of_the_wrong_shape_is_refused(channels, message):
    with pytest.raises(ValueError, match=message):
        isac.sweep(PAPER, {"users": [3]}, channels=channels)


@pytest.mark.parametrize(("draws", "different"), [(60, 50), (5, 1)])
def test_repeated_draws_warn_once(draws, different):
    def seeded(n, users, draws, rng):
        return np.resize(isac.rayleigh(n, users, different, rng=0), (draws, n, users))

    with pytest.warns(RuntimeWarning, match=f"only {different} of the {draws} draws") as caught:
        isac.sweep(PAPER, {"delta": [0.1, 1]}, channels=seeded, draws=draws, chunk=25)
    assert len(caught) == 1


@pytest.mark.parametrize("kind", [OSError, KeyboardInterrupt])
@pytest.mark.parametrize("threads", [False, True])
@pytest.mark.parametrize("bad", [2, 4])
def test_an_exception_carries_the_finished_rows(kind, threads, bad):
    error, over = kind("stop"), {"users": [2, 3, 4], "tx": [isac.ula(8)]}

    def channels(n, users, draws, rng):
        if users >= bad:
            raise error
        return isac.rayleigh(n, users, draws, rng)

    with ThreadPoolExecutor(1) as pool, pytest.raises(kind) as caught:
        isac.sweep(PAPER, over, draws=2, channels=channels, executor=pool if threads else None)
    whole = pd.DataFrame(isac.sweep(PAPER, over, draws=2))
    assert caught.value is error
    pd.testing.assert_frame_equal(pd.DataFrame(error.partial), whole[whole.users < bad])


def test_an_executor_keeps_later_rows_and_drops_waiting_work():
    started, stuck, release = [], threading.Event(), threading.Event()

    def channels(n, users, draws, rng):
        started.append(users)
        if users == 1:  # fails once the other worker has finished 2 and begun 3
            stuck.wait(60)
            raise OSError
        if users > 2:
            stuck.set()
            release.wait(60)
        return isac.rayleigh(n, users, draws, rng)

    with ThreadPoolExecutor(2) as pool:
        with pytest.raises(OSError) as caught:
            isac.sweep(PAPER, {"users": range(1, 9)}, draws=1, channels=channels, executor=pool)
        release.set()
    assert caught.value.partial["users"].tolist() == [2] and max(started) <= 4


@pytest.mark.filterwarnings("ignore:the accuracy is met on paper")
@pytest.mark.parametrize(
    ("solver", "name", "values", "fixed"),
    [
        (isac.solve, "min_sinr", [1, [2, 1, 8, 1]], {"delta": 1e-3, "starts": 1}),
        (isac.solve, "min_echo_snr", [1, 2], {}),
        (isac.minimize_crb, "min_sinr", [1, 10], {"min_echo_snr": 0.5}),
        (isac.maximize_rate, "degrees", [2, 3], {"min_sinr": 1}),
        (isac.maximize_rate, "max_crb", [[2e-3, np.inf, np.inf]], {}),
    ],
)
def test_any_solver_over_any_limit_gives_its_own_numbers(solver, name, values, fixed):
    H = isac.rayleigh(16, 4, 2, rng=0)
    columns = isac.sweep(PAPER, {name: values}, channels=H, solver=solver, **fixed)
    designs = [solver(PAPER, H, **{name: value}, **fixed) for value in values]
    assert columns["feasible"].all()
    for score in ("sum_rate", "crb_trace"):
        assert_allclose(columns[score], np.ravel([getattr(d, score) for d in designs]), rtol=1e-4)


def test_fields_sweep_with_any_solver():
    H, over = isac.rayleigh(16, 4, 1, rng=0), {"per_antenna": [False, True], "echo": [echo(0.2)]}
    columns = isac.sweep(PAPER, over, channels=H, solver=partial(isac.minimize_crb, min_sinr=2))
    own = replace(PAPER, targets=(), echo=echo(0.2), per_antenna=True)
    assert_allclose(columns["crb_re"][1], isac.minimize_crb(own, H[0], 2).crb[0, 0], rtol=1e-4)
    assert columns["crb_trace"][0] < columns["crb_trace"][1]


def test_an_infeasible_draw_is_marked_or_named_by_its_number_in_the_sweep():
    H = isac.rayleigh(16, 4, 5, rng=0) * np.array([1, 1, 1, 0.01, 1])[:, None, None]
    options = {"channels": H, "chunk": 2}
    columns = isac.sweep(PAPER, {"min_sinr": [1, 2]}, **options)
    assert columns["feasible"].tolist() == [True, True, True, False, True] * 2
    with pytest.raises(ValueError, match=r"^at min_sinr=2: .*draw 3\b") as caught:
        isac.sweep(PAPER, {"min_sinr": [2]}, infeasible="raise", **options)
    assert caught.value.partial["draw"].tolist() == [0, 1]


def test_memory_is_bounded_by_the_chunk():
    peaks = []
    for draws in (200, 2000):
        tracemalloc.start()
        isac.sweep(PAPER, {}, draws=draws, chunk=200)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


def test_progress_is_shown_only_on_request(capsys):
    isac.sweep(PAPER, {}, draws=2)
    assert capsys.readouterr() == ("", "")
    isac.sweep(PAPER, {}, draws=2, progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("over", "options", "message"),
    [
        ({"delta": 0.1}, {}, "list"),
        ({"K": [2]}, {}, "cannot sweep 'K'.*users"),
        ({"power": [1, -1]}, {}, "power must be positive"),
        ({"delta": [1, -1]}, {"channels": None}, "H must hold"),
        ({"delta": [1, -1]}, {"channels": lambda *a, **k: 1 / 0}, "delta must be zero"),
        ({"users": [9]}, {"channels": isac.rayleigh(16, 4, rng=0)}, "users is 9"),
        (
            {"targets": [[isac.Target(angle)] for angle in np.radians([0, 45, 90])]},
            {},
            r"at targets=\[0.1 at 90°\].*endfire",
        ),
        ({"users": [4, 3]}, {"comm_noise": [1, 1, 1, 2]}, "at users=3: comm_noise"),
        ({"users": [4, 3]}, {"rate_weights": [1, 1, 1, 2]}, "at users=3: rate_weights"),
        ({"users": [4, 3]}, {"min_sinr": [1, 1, 1, 2]}, "at users=3: min_sinr"),
        ({"users": [4, 3]}, {"init": np.ones((16, 4))}, "at users=3: init"),
        ({"users": [4, 1]}, {"rx": isac.ula(1)}, "at users=1: .*only 1 stream"),
        ({"users": [4, 200]}, {"method": "sdr"}, "at users=200: too large"),
        ({"users": [2, 3]}, {"channels": partial(isac.rician, azimuth=[0, 1])}, "at users=3"),
        ({"tx": [PAPER.tx, isac.ula(8)]}, {"channels": np.ones((16, 4))}, r"at tx=ula\(8\)"),
        ({"per_antenna": [0, 1]}, {"method": "sdr"}, "at per_antenna=1: "),
        ({"echo": [echo(0, ["trace", "b"])]}, {}, "crb_trace is taken"),
        ({"min_sinr": [1, -1]}, {}, "at min_sinr=-1: "),
        ({"degrees": [1]}, {}, "solve takes no degrees.*maximize_rate"),
        ({"delta": [1]}, {"solver": isac.minimize_crb, "min_sinr": 1}, "takes no delta"),
        ({}, {"solver": isac.minimize_crb}, "needs min_sinr"),
        ({}, {"solver": "minimize_crb"}, "solver must be one of"),
        ({}, {"infeasible": "skip"}, "infeasible must be"),
        ({}, {"draws": 10**9}, "rows.*above the limit"),
        ({"delta": range(10**4), "power": range(10**4)}, {}, "points.*above the limit"),
        (
            {"targets": [[isac.Target(x) for x in np.linspace(-1, 1, n)] for n in (1, 13)]},
            {"method": "sdr", "tx": isac.ula(32), "rx": isac.ula(32), "draws": 1},
            r"at targets=.*too large",
        ),
        ({"min_sinr": [1, np.ones((3, 4))]}, {"draws": 4}, r"shape \(3, 4\).*all 4 draws"),
        ({"min_sinr": [1, [[1], [1], [-1]]]}, {"draws": 3, "chunk": 1}, "min_sinr must"),
        ({"min_sinr": [1, [[1, 2], [1]]]}, {}, "min_sinr is ragged"),
        ({"limits": [[], [isac.Radiated(np.ones(8), 1)]]}, {}, r"towards of limits\[0\]"),
        ({"accuracy": [None, {"range": 1}]}, {}, "accuracy has the key 'range'"),
        ({}, {"delta": [0.1, 1], "draws": 2}, "delta must be one number"),
        ({}, {"solver": isac.minimize_power}, "needs something to meet"),
        ({}, {"channels": isac.multipath}, "bands.*functools.partial"),
        ({"ofdm": [OFDM, None]}, {"channels": MULTIPATH}, "at ofdm=None: ofdm must"),
        ({"ofdm": [OFDM, None]}, {"channels": np.ones((2, 6, 16, 4))}, "None: .*axis of bands"),
        ({"ofdm": [OFDM, replace(OFDM, subcarriers=8)]}, {"channels": MULTIPATH}, "divide the 8"),
        ({"method": ["pqn", "sdr"]}, {"ofdm": OFDM}, "at method=sdr: .*ofdm"),
        ({}, {"executor": 4}, "executor must"),
        ({}, {"timed": "no"}, "timed must"),
    ],
)
def test_bad_input_is_refused_before_any_work(over, options, message):
    with pytest.raises(ValueError, match=message) as caught:
        isac.sweep(PAPER, over, **options)
    assert not hasattr(caught.value, "partial")


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("echo", [echo(0.1), echo(0.4), replace(echo(0.4), prior=np.eye(2))]),
        (
            "echo",
            [
                echo(0.1),
                replace(echo(0.1), prior=np.eye(2)),
                replace(echo(0.1), prior=[[2, 0], [0, 1]]),
            ],
        ),
        ("tx", [isac.array_at(step * isac.ula(16).coordinates) for step in (0.5, 0.7, 1)]),
        ("targets", [[isac.Target(0.3, 0.1 * phase)] for phase in (1, 1j, -1)]),
        ("targets", [[isac.Target(0.3 + step)] for step in (0, 1e-6, 2e-6)]),
        ("rate_weights", [[1, 1, 1, 1 + step] for step in (0, 1e-8, 2e-8)]),
        ("init", [lambda H, P, noise=noise: isac.rzf(H, P, noise) for noise in (1, 2, 3)]),
        ("init", [np.vstack([np.ones((15, 4)), [1, 2, 3, 4 + x]]) for x in (0, 1e-8, 2e-8)]),
    ],
)
def test_different_points_keep_different_labels_in_a_csv_file(name, values):
    rows = pd.DataFrame(isac.sweep(PAPER, {name: values}, draws=2))
    stored = pd.read_csv(io.StringIO(rows.to_csv()))
    assert stored.groupby(name).size().tolist() == [2, 2, 2]
    assert pd.DataFrame(copy.deepcopy(rows.to_dict())).to_csv() == rows.to_csv()


def test_the_pickled_rows_of_an_earlier_release_load_and_sort():
    stored = pickle.loads(Path(__file__).with_name("released_sweep.pickle").read_bytes())
    rows = pd.DataFrame(stored).sort_values("targets")
    assert rows.targets.tolist() == [[isac.Target(0.1)], [isac.Target(0.2)]]
    assert list(map(str, rows.targets)) == ["[0.1 at 5.73°]", "[0.1 at 11.46°]"]
    assert rows.init[0] == isac.zf and rows.label[0] == isac.Target(0.3)


def test_labels_of_dicts_and_limits_group_and_serve_in_their_place():
    H = isac.rayleigh(16, 4, 1, rng=0)
    towers = [[isac.Radiated(PAPER.tx.steering(angle), at_most=1e-3)] for angle in (0.5, 0.9)]
    over = {"accuracy": [{"azimuth": 0.1}, {"azimuth": 0.05}], "limits": [*towers, []]}
    options = {"solver": isac.minimize_power, "min_sinr": 3, "sensing_noise": 0.01}
    rows = pd.DataFrame(isac.sweep(PAPER, over, channels=H, min_echo_snr=40, **options))
    for frame in (rows, pd.read_csv(io.StringIO(rows.to_csv())), pickle.loads(pickle.dumps(rows))):
        assert frame.groupby([*over]).size().tolist() == [1] * 6
    assert rows.accuracy[0] == {"azimuth": 0.1} and rows.limits[1] == towers[1]
    row, quiet = rows.iloc[4], replace(PAPER, sensing_noise=0.01)
    again = isac.minimize_power(
        quiet, H[0], min_sinr=3, min_echo_snr=40, accuracy=row.accuracy, limits=row.limits
    )
    assert again.power == pytest.approx(row.power) and row.power < 0.9 * PAPER.power


def test_a_swept_budget_keeps_its_column_beside_the_power_that_is_sent():
    H = isac.rayleigh(16, 1, 2, rng=0)
    rows = isac.sweep(PAPER, {"power": [5, 50]}, channels=H, solver=isac.minimize_power, min_sinr=9)
    assert rows["power"].tolist() == [5, 5, 50, 50]
    assert_allclose(rows["power_sent"], np.tile(9 / power(H), 2), rtol=1e-4)


@pytest.mark.parametrize("chunk", [None, 1, 3])
@pytest.mark.parametrize("function", [False, True])
def test_limits_that_differ_by_draw_follow_their_chunks(chunk, function):
    scenario, H = isac.Scenario.paper(), isac.rayleigh(16, 2, 5, rng=0)
    listeners, steps = isac.rayleigh(16, 2, 5, rng=1), np.arange(1.0, 6)

    def limits(n):
        return {
            "min_sinr": np.outer(steps, [1, 2])[:n].tolist(),
            "accuracy": {"azimuth": 2e-3 * steps[:n, None]},
            "limits": [isac.Radiated(listeners[:n], at_most=1e-3 * steps[:n])],
        }

    channels = (lambda n, users, draws, rng: np.resize(H, (draws, n, users))) if function else H
    options = {"draws": 4, "users": 2, "solver": isac.minimize_power, "min_echo_snr": 40}
    rows = isac.sweep(scenario, {}, channels=channels, chunk=chunk, **options, **limits(5))
    assert_allclose(
        rows["power"], isac.minimize_power(scenario, H[:4], min_echo_snr=40, **limits(4)).power
    )


@pytest.mark.parametrize("chunk", [1, 7, 51])
def test_any_chunk_makes_each_draw_once(chunk):
    made, options = [], {"draws": 100, "users": 1, "starts": 1}

    def channels(n, users, draws, rng):
        made.append(draws)
        return isac.rayleigh(n, users, draws, rng)

    rows = isac.sweep(PAPER, {}, channels=channels, chunk=chunk, **options)
    assert sum(made) == 100
    assert rows["objective"].tolist() == isac.sweep(PAPER, {}, **options)["objective"].tolist()


@pytest.mark.parametrize("pool", [False, True])
def test_each_doubt_is_told_once_in_the_caller_with_its_points(pool):
    options = {"draws": 2, "chunk": 1, "max_iterations": 1, "snapshots": 3}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        with pytest.warns(RuntimeWarning) as caught:
            isac.sweep(
                PAPER, {"delta": [0.1, 1, 2]}, executor=executor if pool else None, **options
            )
    caution, doubt = (str(warning.message) for warning in caught)
    assert "snapshots=3" in caution and "converged on 6 of 6 draws" in doubt
    assert doubt.endswith("2 at delta=0.1; 2 at delta=1; 2 at delta=2")
    assert {warning.filename for warning in caught} == {__file__}


def test_a_doubt_gives_the_worst_figure_of_all_the_chunks():
    H = isac.rayleigh(16, 4, 4, rng=0)
    with pytest.warns(RuntimeWarning, match="as low as") as whole:
        isac.maximize_rate(PAPER, H, degrees=3)
    with pytest.warns(RuntimeWarning) as swept:
        isac.sweep(PAPER, {}, channels=H, chunk=1, solver=isac.maximize_rate, degrees=3)
    assert [str(w.message) for w in swept] == [str(w.message) for w in whole]


def test_given_channels_with_bands_match_solve():
    H = MULTIPATH(4, 3, 3, rng=0, ofdm=OFDM)
    rows = isac.sweep(WIDE, {"users": [2]}, channels=H, init=isac.zf(H[..., :2], 10), chunk=2)
    design = isac.solve(WIDE, H[..., :2], init=isac.zf)
    assert_allclose(rows["crb_range[0]"], design.crb[:, 1, 1])
    assert_allclose(rows["power"], design.power)
    assert isac.sweep(WIDE, {}, channels=H[0])["draw"].tolist() == [0]


def test_multipath_gets_each_points_carrier():
    carriers, options = [OFDM, replace(OFDM, spacing=60e3)], {"draws": 3, "users": 2}
    rows = pd.DataFrame(
        isac.sweep(WIDE, {"ofdm": carriers}, channels=MULTIPATH, chunk=2, **options)
    )
    seed = np.random.default_rng(0).integers(2**63)
    for ofdm, found in rows.groupby("ofdm"):
        H = MULTIPATH(4, 2, 3, np.random.default_rng([seed, 0]), ofdm=ofdm)
        assert_allclose(found.objective, isac.solve(replace(WIDE, ofdm=ofdm), H).objective)


def test_narrowband_channels_are_one_band():
    rows = isac.sweep(PAPER, {"ofdm": [None, replace(OFDM, subcarriers=1)]}, draws=3)
    assert_allclose(rows["objective"][:3], rows["objective"][3:])


def test_a_serial_sweep_needs_neither_scipy_nor_processes():
    program = """if True:
        import sys
        sys.modules.update(scipy=None, multiprocessing=None)
        import isaclib as isac
        scenario = isac.Scenario.paper()
        assert isac.sweep(scenario, {"delta": [0.1, 1]}, draws=2)["converged"].all()
        echo = isac.simulate_echo(scenario, isac.rayleigh(16, 4, rng=0), rng=0)
        assert abs(isac.estimate_targets(scenario, *echo, order="scenario")[0]) < 0.01
    """
    subprocess.run([sys.executable, "-c", program], check=True)


def test_a_history_is_not_dropped_in_silence():
    with pytest.warns(RuntimeWarning, match="no place for a history"):
        rows = isac.sweep(PAPER, {"delta": [0.1]}, draws=2, history=True)
    assert len(rows["objective"]) == 2
