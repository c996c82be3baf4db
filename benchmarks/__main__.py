"""Print the whole benchmark. docs/speed.md explains the method."""

import argparse
import platform

import numpy as np
import pandas as pd

from . import scene
from .hard import hard_cases, search_race
from .limits import limits_race
from .ofdm import ofdm_growth, ofdm_race
from .race import ALL_SOLVERS, GAP, Case, headline, race, search_cost
from .scaling import growth, sweep_cost

GRID = [  # antennas, users, P/σ² in dB, draws
    (16, 4, 10, 1000),
    (16, 2, 0, 1000),
    (16, 8, 40, 1000),
    (16, 12, 10, 300),
    (16, 12, 30, 300),
    (64, 32, 20, 100),
    (256, 8, 10, 300),
    (256, 32, 0, 100),
    (2560, 8, 10, 100),
    (2560, 32, 40, 30),
]


def cell(row: pd.Series) -> str:
    return f"{row.ratio:,.0f}" if row.reached else f">{row.ratio:,.0f} ({row.gap:.0e})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="the running scenario only")
    parser.add_argument("--budget", type=float, default=2.0, help="seconds a draw for a rival")
    arguments = parser.parse_args()
    print(f"{platform.machine()}, Python {platform.python_version()}, NumPy {np.__version__}")

    print("\nThe running scenario, delta = 0.01, 1000 draws, one thread\n")
    print(headline(Case()).to_string(float_format="{:.3g}".format))

    print(f"\nTime a draw to a gap of {GAP:.0e}, as a multiple of one climb of pqn.")
    print("'>' marks a solver that stopped short, at the gap in brackets; '-' one too large.\n")
    print(f"{'':22}{'pqn (ms)':>10}{'search':>8}", *(f"{name:>19}" for name in ALL_SOLVERS[1:]))
    for sizes in GRID[: 1 if arguments.quick else None]:
        table = race(case := Case(*sizes), ALL_SOLVERS, budget=arguments.budget)
        cells = (cell(table.loc[name]) if name in table.index else "-" for name in ALL_SOLVERS[1:])
        own = 1e3 * table.seconds["pqn"]
        print(
            f"{case!s:22}{own:10.3f}{search_cost(case, 3):8.2f}",
            *(f"{text:>19}" for text in cells),
            flush=True,
        )

    if not arguments.quick:
        print("\nHard channels, 100 draws: time over the default's, and the gap\n")
        tables = {name: search_race(*case) for name, case in hard_cases(100).items()}
        print(pd.concat(tables).to_string(float_format="{:.2g}".format), flush=True)
        print("\nLimits, 200 draws at once, against the rival named\n")
        print(limits_race().to_string(float_format="{:.3g}".format), flush=True)
        print("\nOFDM, 3,276 subcarriers and 14 symbols: the default against SciPy's L-BFGS\n")
        print(ofdm_race().to_string(float_format="{:.3g}".format))
        print(ofdm_growth().to_string(float_format="{:.3g}".format), flush=True)
        print("\nFactor in time for ten times the size\n")
        print(growth().to_string(float_format="{:.1f}".format))
        seconds, peak = sweep_cost(100_000)
        print(f"\nA sweep of 100,000 draws: {seconds:.1f} s, {peak / 1e6:.0f} MB at its peak")

    scene.main()


if __name__ == "__main__":
    main()
