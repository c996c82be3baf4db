"""Run Chapter 9's SDR experiments and store their tables. Run it again to resume."""

import argparse
import sys
from concurrent.futures import BrokenExecutor
from pathlib import Path

from .experiments import DRAWS, EXPERIMENTS
from .runner import run
from .tables import RESULTS, write

RESUME = "The finished rows are kept: run the same command again to resume."


def main(argv: list[str] | None = None) -> None:
    """Run the command line `argv`, by default the program's own."""
    parser = argparse.ArgumentParser(prog="python -m reproduction", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(EXPERIMENTS)}; by default all")
    parser.add_argument("--workers", type=int, help="processes; by default one a core")
    parser.add_argument("--draws", type=int, default=DRAWS, help="fewer, for a trial with --output")
    parser.add_argument("--output", type=Path, default=RESULTS, help="a directory for the tables")
    arguments = parser.parse_args(argv)
    if unknown := [name for name in arguments.names if name not in EXPERIMENTS]:
        parser.error(
            f"no experiment is called {unknown[0]!r}: choose from {', '.join(EXPERIMENTS)}"
        )
    if arguments.workers is not None and arguments.workers < 1:
        parser.error("--workers must be at least 1")
    if not 1 <= arguments.draws <= DRAWS:
        parser.error(f"--draws must be from 1 to {DRAWS}")
    if arguments.draws < DRAWS and arguments.output.resolve() == RESULTS.resolve():
        parser.error(
            f"the book's tables need all {DRAWS} draws: give --draws an --output elsewhere"
        )

    journals = {name: arguments.output / f"{name}.jsonl" for name in arguments.names or EXPERIMENTS}
    try:
        for name, journal in journals.items():
            rows = run(EXPERIMENTS[name], arguments.draws, journal, arguments.workers)
            write(name, rows, arguments.output)
    except KeyboardInterrupt:
        sys.exit(f"Interrupted. {RESUME}")
    except BrokenExecutor:
        sys.exit(f"A worker died. If memory ran out, use fewer --workers. {RESUME}")
    except (OSError, ValueError) as error:
        sys.exit(f"error: {error}")
    for journal in journals.values():  # only at the end, so that a resumed run repeats nothing
        journal.unlink()
    print(f"The tables are in {arguments.output}")


if __name__ == "__main__":
    main()
