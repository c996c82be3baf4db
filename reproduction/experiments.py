"""What each experiment solves. A row of results is one value of its axis on one draw."""

from typing import Any, NamedTuple

import numpy as np

import isaclib as isac

from . import eigenvalue

DRAWS = 100
SEED = 0
SCENARIO = isac.Scenario.paper(unit_norm=True)
RULE: dict[str, Any] = {"init": isac.mrt, "stop": "absolute", "tol": 1e-4}  # the paper's
COLUMNS = ("objective", "sum_rate", "crb_trace", "crb_azimuth[0]", "iterations", "converged")


class Experiment(NamedTuple):
    """A sweep over `values` of the setting `axis`, with `options` fixed."""

    axis: str
    values: tuple[float, ...]
    users: int  # columns of the channels; a sweep over users serves the first of them
    options: dict[str, Any]

    def channels(self) -> np.ndarray:
        """The Rayleigh draws, shape (DRAWS, Nt, users)."""
        return isac.rayleigh(SCENARIO.tx.size, self.users, draws=DRAWS, rng=SEED)

    def solve(self, value: float, draw: int) -> list[float]:
        """One row: the value, the draw, and then `COLUMNS`."""
        H = self.channels()[draw : draw + 1]
        result = isac.sweep(SCENARIO, {self.axis: [value]}, channels=H, **self.options)
        return [value, draw, *(float(result[name][0]) for name in COLUMNS)]

    def settings(self) -> dict[str, Any]:
        """The seed and the options, as the header of a table records them."""
        named = {key: getattr(value, "__name__", value) for key, value in self.options.items()}
        channels = f"rayleigh({SCENARIO.tx.size}, {self.users}, rng={SEED})"
        return {"channels": channels, "axis": self.axis, **named}


class EigenvalueExperiment(Experiment):
    """A sweep over users with `eigenvalue.solve`, which is not one of the library's methods."""

    def solve(self, value: float, draw: int) -> list[float]:
        """One row: the number of users, the draw, and then `COLUMNS`."""
        H = self.channels()[draw, :, : int(value)]
        design = eigenvalue.solve(SCENARIO, H, **self.options)
        result = {**vars(design), "crb_azimuth[0]": design.crb[0, 0]}
        return [value, draw, *(float(result[name]) for name in COLUMNS)]


SDR = {"method": "sdr", "subspace": True, **RULE}
EXPERIMENTS = {
    "tradeoff": Experiment("delta", (1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 0.01, 0.1, 1.0, 10.0), 4, SDR),
    "users": Experiment("users", (2, 4, 6, 8, 10, 12), 12, {"delta": 0.1, **SDR}),
    "eigenvalue": EigenvalueExperiment("users", (2, 4), 12, {"delta": 0.1, "tol": RULE["tol"]}),
}
