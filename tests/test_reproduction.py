"""The stored SDR experiments of Chapter 9, and the command that makes them."""

import json
import re
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import minimize

import isaclib as isac
from reproduction import eigenvalue, tables
from reproduction.__main__ import main
from reproduction.experiments import EXPERIMENTS, RULE, SCENARIO
from reproduction.runner import provenance, run


@pytest.mark.parametrize(
    "name, key", [("tradeoff", (1, 7)), ("users", (2, 7)), ("eigenvalue", (2, 7))]
)
def test_stored_tables_are_whole_and_current(name, key):
    table = tables.read(name)
    assert len(table) == 100 * len(EXPERIMENTS[name].values)
    assert "rng=0" in table.attrs["settings"]["channels"] and "cvxpy" in table.attrs["versions"]
    delta = table.get("delta", 0.1)
    assert np.allclose(table.objective, delta * table.sum_rate - table.crb_trace, rtol=1e-8)
    tables.check(name, table, [key])


@pytest.mark.parametrize("column", tables.TOLERANCES)
def test_a_stale_row_is_noticed(column):
    table = tables.read("users")
    table[column] *= 1 + 3 * tables.TOLERANCES[column]
    with pytest.raises(ValueError, match=re.escape(f"users = 2, draw 0, its {column} is")):
        tables.check("users", table, [(2, 0)])


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: "",
        lambda text: text.replace("rng=0", "rng=1"),
        lambda text: text.partition("\n")[2],
        lambda text: text[: text.rindex("8,99,")],
        lambda text: text[:-20],
        lambda text: text.replace("\n2,1,", "\n2,0,"),
    ],
    ids=["empty", "other seed", "no header", "row lost", "row cut", "row twice"],
)
def test_a_damaged_table_is_refused(tmp_path, damage):
    (tmp_path / "users.csv").write_text(damage((tables.RESULTS / "users.csv").read_text()))
    with pytest.raises(ValueError, match="users.csv.*make reproduce"):
        tables.read("users", tmp_path)


def test_an_interrupted_run_resumes_on_two_workers(tmp_path, monkeypatch, capsys):
    experiment = EXPERIMENTS["users"]._replace(values=(2,))
    monkeypatch.setitem(EXPERIMENTS, "users", experiment)
    monkeypatch.setattr(tables, "DRAWS", 3)
    kept = [2, 1, 11.0, 12.0, 13.0, 14.0, 15.0, 1.0]  # no solver would give this
    lines = [json.dumps(provenance(experiment)), json.dumps(kept), "[2, 0, 0.86"]
    (tmp_path / "users.jsonl").write_text("\n".join(lines))

    main(["users", "--draws", "3", "--workers", "2", "--output", str(tmp_path)])

    table = tables.read("users", tmp_path)
    assert list(table.iloc[1]) == kept
    direct = isac.solve(SCENARIO, experiment.channels()[[0, 2], :, :2], 0.1, "sdr", **RULE)
    assert np.allclose(table.objective[[0, 2]], direct.objective, rtol=1e-7)
    assert "3/3" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["users.csv"]


@pytest.mark.parametrize(
    "text, message",
    [(json.dumps(provenance(EXPERIMENTS["tradeoff"])), "other settings"), ("{oops", "damaged")],
    ids=["another experiment's", "damaged"],
)
def test_a_foreign_journal_is_refused_and_kept(tmp_path, text, message):
    journal = tmp_path / "users.jsonl"
    journal.write_text(text + "\n[2, 0")
    with pytest.raises(ValueError, match=message):
        run(EXPERIMENTS["users"], 1, journal)
    assert journal.read_text() == text + "\n[2, 0"


@pytest.mark.parametrize(
    "argv, message",
    [
        (["user"], "choose from tradeoff"),
        (["--workers", "0"], "at least 1"),
        (["--draws", "101"], "from 1 to 100"),
        (["--draws", "5"], "--output elsewhere"),
    ],
)
def test_bad_arguments_are_refused(argv, message, capsys):
    with pytest.raises(SystemExit):
        main(argv)
    assert message in capsys.readouterr().err


def test_the_eigenvalue_sdr_given_the_trace_is_the_librarys():
    scenario = replace(SCENARIO, targets=[isac.Target(0.4, 0.1j)], comm_noise=2.0)
    H = isac.rayleigh(16, 3, rng=1)
    ours = eigenvalue.solve(scenario, H, 0.1, 1e-6, cp.tr_inv)
    theirs = isac.solve(scenario, H, 0.1, "sdr", init=isac.mrt)
    assert ours.converged and ours.objective == pytest.approx(theirs.objective, rel=1e-5)
    assert ours.crb_trace == pytest.approx(theirs.crb_trace, rel=2e-3)


def test_the_eigenvalue_sdr_agrees_with_a_direct_search():
    H = EXPERIMENTS["eigenvalue"].channels()[0, :, :2]
    span = np.column_stack([H, SCENARIO.tx.steering(0), SCENARIO.tx.derivatives(0)[0]])
    basis = np.linalg.qr(span)[0]

    def beams(x):
        return basis @ x.view(complex).reshape(4, 2) * np.sqrt(SCENARIO.power / (x @ x))

    def loss(W):
        smallest = np.linalg.eigvalsh(isac.fisher_information(SCENARIO, W))[0]
        return 1 / smallest - 0.1 * np.log1p(isac.sinr(H, W, SCENARIO.comm_noise)).sum()

    start = (basis.conj().T @ isac.mrt(H, SCENARIO.power)).ravel().view(float)
    direct = minimize(lambda x: loss(beams(x)), start, method="BFGS", tol=1e-7)
    design = eigenvalue.solve(SCENARIO, H, 0.1, 1e-4)
    assert loss(design.W) == pytest.approx(direct.fun, abs=1e-5)
    by_search = isac.evaluate(SCENARIO, H, beams(direct.x))
    assert design.crb_trace == pytest.approx(by_search.crb_trace, rel=5e-3)


def test_the_eigenvalue_sdr_refuses_other_models():
    with pytest.raises(ValueError, match="sensing_streams"):
        eigenvalue.solve(replace(SCENARIO, sensing_streams=1), np.ones((16, 2)), 0.1, 1e-4)
