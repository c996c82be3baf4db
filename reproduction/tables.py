"""The stored tables: write one, read one, and hold some of its rows against today's library."""

import json
import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from .experiments import COLUMNS, DRAWS, EXPERIMENTS
from .runner import provenance, run

RESULTS = Path(__file__).with_name("results")
# The objective may move by this share of δ·sum rate + tr F⁻¹, and the others by this share of
# themselves. The objective is flat at its maximum, so that its two terms are much less sharp.
TOLERANCES = {"objective": 1e-4, "sum_rate": 1e-3, "crb_trace": 1e-2, "crb_azimuth[0]": 1e-2}


def _frame(name: str, rows: list[list[float]]) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=[EXPERIMENTS[name].axis, "draw", *COLUMNS])
    return table.astype({"iterations": int, "converged": bool})


def write(name: str, rows: list[list[float]], directory: Path = RESULTS) -> None:
    """Replace the table of experiment `name` by `rows`, under a line of seeds and versions."""
    body = _frame(name, rows).to_csv(index=False, float_format="%.10g", lineterminator="\n")
    draft = directory / f"{name}.part"
    draft.write_text(f"# {json.dumps(provenance(EXPERIMENTS[name]))}\n{body}")
    draft.replace(directory / f"{name}.csv")


def read(name: str, directory: Path = RESULTS) -> pd.DataFrame:
    """Read a table, and refuse one that is incomplete or was made with other settings.

    Parameters
    ----------
    name : str
        A key of `EXPERIMENTS`.
    directory : Path
        Where `name`.csv is.

    Returns
    -------
    DataFrame
        A row for each value and draw, with the columns of `isaclib.sweep` (rates in nats, the
        angle's CRB in rad²). Its `attrs` hold the "settings" and the "versions".
    """
    experiment, path = EXPERIMENTS[name], directory / f"{name}.csv"
    try:
        with path.open() as file:
            header = json.loads(file.readline().removeprefix("#"))
            table = pd.read_csv(file, converters={experiment.axis: json.loads})
        if header["settings"] != experiment.settings():
            raise ValueError(f"it was made with {header['settings']}")
        keys = list(zip(table[experiment.axis], table.draw, strict=True))
        if keys != [(value, draw) for value in experiment.values for draw in range(DRAWS)]:
            raise ValueError(f"it must hold {DRAWS} draws of each of {experiment.values}, in order")
        if not np.isfinite(table[list(COLUMNS)].to_numpy(float)).all():
            raise ValueError("some of its numbers are missing")
    except (OSError, ValueError, KeyError, AttributeError) as error:
        raise ValueError(f"cannot use {path}: {error}. `make reproduce` writes it again") from None
    table.attrs.update(header)
    return table


def check(name: str, table: pd.DataFrame, keys: Iterable[tuple[float, int]]) -> None:
    """Solve some rows again, and raise a ValueError if one differs by more than `TOLERANCES`.

    Parameters
    ----------
    name : str
        A key of `EXPERIMENTS`.
    table : DataFrame
        Its table, from `read`.
    keys : iterable of (value, draw)
        The rows to solve.
    """
    experiment = EXPERIMENTS[name]
    for key in keys:
        stored = table.set_index([experiment.axis, "draw"]).loc[key]
        fresh = dict(zip(COLUMNS, experiment.solve(*key)[2:], strict=True))
        scales = {**stored, "objective": stored.objective + 2 * stored.crb_trace}
        for column, tolerance in TOLERANCES.items():
            if not abs(fresh[column] - stored[column]) <= tolerance * scales[column]:
                raise ValueError(
                    f"the stored table {name!r} is out of date: at {experiment.axis} = {key[0]:g}, "
                    f"draw {key[1]}, its {column} is {stored[column]:.8g}, but solving again gives "
                    f"{fresh[column]:.8g}. If the solver was meant to change, run `make reproduce`"
                )


def solve_afresh(name: str) -> pd.DataFrame:
    """The table that `read(name)` gives, but solved on every core. Nothing is stored."""
    with tempfile.TemporaryDirectory() as scratch:
        return _frame(name, run(EXPERIMENTS[name], DRAWS, Path(scratch, f"{name}.jsonl")))
