"""Draw the README's figure: python -m tools.readme_figure."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import isaclib as isac
from isaclib import plots


def main() -> None:
    plots.use_style()
    scenario, H = isac.Scenario.paper(), isac.rayleigh(16, 4, rng=0)
    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3))
    curve = [isac.solve(scenario, H, delta, starts=8, rng=0) for delta in np.logspace(-7, -2, 31)]
    degrees = [isac.root_crb_degrees(scenario, design.crb)[0] for design in curve]
    left.plot([design.sum_rate for design in curve], degrees, color="0.3")
    left.set(xlabel="Sum rate (nats/s/Hz)", ylabel="Root CRB of the angle (degrees)")
    angles = np.radians(np.linspace(-60, 60, 481))
    for i, label in ((12, "δ = 1e-5"), (30, "δ = 1e-2")):
        left.plot(curve[i].sum_rate, degrees[i], "o", label=label)
        plots.beampattern(right, angles, isac.beampattern(scenario.tx, curve[i].W, angles))
    left.legend()
    right.set_ylabel("Power sent (dBm)")
    figure.savefig(Path(__file__).resolve().parents[1] / "docs" / "tradeoff.png", dpi=110)


if __name__ == "__main__":
    main()
