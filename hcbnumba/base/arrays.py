"""Array types, whose names tell the reader the kind of number.

They are loose on purpose, since NumPy's stubs cannot follow arithmetic that mixes those kinds.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Real = NDArray[Any]
Complex = NDArray[Any]
Index = NDArray[Any]
Flags = NDArray[Any]
Shape = tuple[int, ...]


def to_parts(values: Complex) -> Real:
    """Add a last axis for the real and the imaginary part, since netCDF has no complex numbers."""
    return np.stack([values.real, values.imag], axis=-1)


def from_parts(parts: Real) -> Complex:
    return parts[..., 0] + 1j * parts[..., 1]
