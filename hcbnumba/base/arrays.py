"""Array types. The names tell the reader the kind of number; mixed arithmetic is beyond NumPy's stubs."""

from typing import Any

from numpy.typing import NDArray

Real = NDArray[Any]
Complex = NDArray[Any]
Index = NDArray[Any]
Shape = tuple[int, ...]
