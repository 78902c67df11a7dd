"""The decorator behind every kernel."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from ._cache import enable_cache

Real = NDArray[np.floating[Any]]
Complex = NDArray[np.complex128]
Index = NDArray[np.int64]
#: The index of a prange, cast with np.int64 because it may be unsigned.
Worker = Any
Function = TypeVar("Function", bound=Callable[..., Any])

#: rocket-fft vectorises across rows, and takes no longer for four than for two.
ROWS = 4


def kernel(
    *, parallel: bool = False, inner: bool = False, reorder_sums: bool = False
) -> Callable[[Function], Function]:
    """``numba.njit``, cached wherever a cache folder can be written.

    An ``inner`` one cannot be called from Python, which saves compile time.
    ``reorder_sums`` lets the compiler vectorise a reduction. The order is then fixed at compile
    time, so it still does not depend on the number of threads.
    """
    options = {
        "parallel": parallel,
        "nogil": True,
        "no_cpython_wrapper": inner,
        "no_cfunc_wrapper": True,
        "error_model": "numpy",
        "fastmath": {"contract", "reassoc", "nsz"} if reorder_sums else {"contract"},
    }

    def decorate(function: Function) -> Function:
        compiled = numba.njit(**options)(function)
        enable_cache(compiled)
        return cast(Function, compiled)

    return decorate


@kernel()
def share(count: int, worker: Worker, workers: int) -> tuple[int, int]:
    """The half-open range of ``count`` items that falls to one worker."""
    return count * worker // workers, count * (worker + 1) // workers
