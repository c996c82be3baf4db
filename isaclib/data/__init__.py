"""Ray-traced channels that come with the library. LICENSE.txt, beside them, gives their terms."""

from pathlib import Path

__all__ = ["MUNICH"]

MUNICH = Path(__file__).with_name("munich.mat")
"""100 draws of 4 users in Munich, seen by 16 antennas at 3.5 GHz. Read it with
`load_channels(MUNICH, axes="antenna,user,draw")`. © OpenStreetMap contributors, ODbL."""
