"""The benchmark's rivals solve the same problem. No time is asserted."""

import pytest

from benchmarks.hard import hard_cases, search_race
from benchmarks.limits import against_program, against_sdr, against_slsqp, curve
from benchmarks.ofdm import RIVALS, against_scipy
from benchmarks.ofdm import case as carrier
from benchmarks.race import SOLVERS, Case, headline, race


@pytest.fixture(scope="module")
def case():
    return Case(antennas=6, users=2, draws=3)


def test_every_rival_reaches_the_default_solvers_answer(case):
    table = race(case, budget=60)
    assert tuple(table.index) == SOLVERS
    assert table.gap.abs().max() < 1e-5


def test_the_papers_rule_stops_short_of_the_default(case):
    loop, single, batch = headline(case, repeats=1)["mean gap"]
    assert single == pytest.approx(batch)
    assert batch < 1e-6 < loop


def test_the_rivals_under_limits_reach_the_same_designs():
    for row in (against_sdr(2, 10.0, 2, 2), against_slsqp(2, 0.1, 2, 2), curve(3)):
        assert abs(row["worse by"]) < 1e-4


@pytest.mark.parametrize("goal", ["power", "crb"])
def test_the_semidefinite_program_reaches_the_same_designs(goal):
    assert abs(against_program(goal, 1, 5.0, "SCS", 2, 1)["worse by"]) < 1e-3


def test_scipy_reaches_the_same_design_on_several_bands():
    row = against_scipy(*carrier(6, 2, 3, 10))
    assert max(row[f"gap, {name}"] for name in RIVALS) < 1e-4


def test_the_search_closes_the_gap_of_one_climb():
    gaps = search_race(*hard_cases(6)["4 users near the target"], starts=4)["mean gap"]
    assert gaps["default"] < 1e-3 < gaps["one climb"] and gaps["scipy"] < 0.2
