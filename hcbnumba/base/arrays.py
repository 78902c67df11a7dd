"""Array types."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Real = NDArray[np.floating[Any]]
Complex = NDArray[np.inexact[Any]]
Index = NDArray[np.int64]
Shape = tuple[int, ...]
