"""Flat float64 views of arrays, which lanes index: ``flat_input`` to read, ``flat_output`` to write."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from ._versions import IS_TESTED

__all__ = ["flat_input", "flat_output"]

if IS_TESTED:
    from ._flat_views import flat_input, flat_output
else:

    def flat_output(out: Any) -> Any:
        return out.reshape(-1).view(np.float64)

    def flat_input(values: Any) -> Any:
        return flat_output(np.ascontiguousarray(values, np.result_type(values, float)))

    def _is_packed(kind: Any) -> bool:
        return kind.layout == "C" and kind.dtype in (types.float64, types.complex128)

    # Numba compares annotations too, and a lambda has none.
    @overload(flat_output, strict=False)
    def _flat_output(out: Any) -> Any:
        return (lambda out: out.reshape(-1).view(np.float64)) if _is_packed(out) else None

    @overload(flat_input, strict=False)
    def _flat_input(values: Any) -> Any:
        if _is_packed(values):
            return lambda values: values.reshape(-1).view(np.float64)
        dtype = np.complex128 if isinstance(values.dtype, types.Complex) else np.float64
        return lambda values: values.copy().astype(dtype).reshape(-1).view(np.float64)
