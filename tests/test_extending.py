"""A method or a kind of limit of the user's own takes one file, as docs/solvers.md shows."""

import re
import runpy
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from cases import PAPER

import isaclib as isac
from isaclib.solvers.limits.kinds import Limit, Term
from isaclib.solvers.methods.sgpi import SGPI

GUIDE = (Path(__file__).parents[1] / "docs" / "solvers.md").read_text(encoding="utf-8")
H = isac.rayleigh(16, 4, draws=4, rng=0)
pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("example", [0, 1])
def test_the_guides_examples_run(example, tmp_path):
    (script := tmp_path / "example.py").write_text(
        re.findall(r"(?s)```python\n(.*?)```", GUIDE)[example], encoding="utf-8"
    )
    assert runpy.run_path(script)["design"].converged.all()


@dataclass(frozen=True)
class FirstUserAtMost(Limit):
    most: float

    def slack(self, point):
        return np.log(self.most / point.rates[:, :1])

    def term(self, problem, point, prices):
        return Term(weight=(-prices / point.rates[:, :1] * np.eye(4)[0])[..., None, :])


def test_a_limit_may_make_a_users_weight_negative():
    design = isac.maximize_rate(PAPER, H, limits=[FirstUserAtMost(("cap",), 2.0)])
    assert design.converged.all() and design.rates[:, 0] == pytest.approx(2, rel=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": SGPI()}, "the class itself"),
        ({"limits": [FirstUserAtMost("cap", 2.0)]}, "must be a tuple"),
        ({"limits": [FirstUserAtMost(("cap",), 2.0)] * 2}, "two limits have the name 'cap'"),
    ],
)
def test_slips_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        isac.solve(PAPER, H, **arguments)
