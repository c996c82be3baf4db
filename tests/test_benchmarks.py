"""The benchmark's rivals solve the same problem. No time is asserted."""

import pytest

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
