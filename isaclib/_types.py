"""Names for the reader, as NumPy cannot follow dtypes through algebra; and the guard on zero."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Complex = NDArray[Any]
Real = NDArray[Any]
Seed = int | np.random.Generator | None

TINY = 1e-150  # added to what is divided by: too small to matter, and its square is still a number
