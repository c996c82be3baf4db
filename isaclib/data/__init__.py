"""Ray-traced channels that come with the library. LICENSE.txt, beside them, gives their terms."""

from pathlib import Path

__all__ = ["MUNICH", "MUNICH_PATHS"]

MUNICH = Path(__file__).with_name("munich.mat")
"""100 draws of 4 users in Munich, seen by 16 antennas at 3.5 GHz. Read it with
`load_channels(MUNICH, axes="antenna,user,draw")`. © OpenStreetMap contributors, ODbL."""

MUNICH_PATHS = Path(__file__).with_name("munich_paths.npz")
"""Where the users of `MUNICH` stand, and for its first 16 draws the `gain`, `delay` and `azimuth`
of each user's strongest paths. Read it with `np.load`. © OpenStreetMap contributors, ODbL."""
