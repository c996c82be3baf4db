"""Names for the reader: NumPy cannot follow dtypes through algebra."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Complex = NDArray[Any]
Real = NDArray[Any]
Seed = int | np.random.Generator | None
