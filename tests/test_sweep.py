"""A sweep gives the numbers of `solve`, however it is chunked and wherever it runs."""

import multiprocessing
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import pandas as pd
import pytest
from cases import PAPER
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose

import isaclib as isac

OVER = {"delta": [1e-3, 0.1], "users": [2, 5], "power": [3.0]}


def table(**options):
    return pd.DataFrame(isac.sweep(PAPER, OVER, **{"draws": 70, "starts": 2, **options}))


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


def test_a_dask_cluster_gives_the_serial_numbers(serial):
    local = {"host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        with Client(cluster) as client:
            remote = table(executor=client.get_executor(), chunk=40)
    pd.testing.assert_frame_equal(remote, serial, check_exact=True)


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
    ],
)
def test_bad_input_is_refused_before_any_work(over, options, message):
    with pytest.raises(ValueError, match=message):
        isac.sweep(PAPER, over, **options)
