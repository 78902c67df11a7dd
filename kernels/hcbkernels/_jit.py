"""The decorator behind every kernel."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Real = NDArray[np.floating[Any]]
Complex = NDArray[np.complex128]
Index = NDArray[np.int64]
#: The index of a prange, cast with np.int64 because it may be unsigned.
Worker = Any
Function = TypeVar("Function", bound=Callable[..., Any])

#: rocket-fft vectorises across rows, and takes no longer for four than for two.
ROWS = 4

_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:10]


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
        # Numba names cache files after the function and misses edits to callees in other files.
        name = function.__qualname__
        function.__qualname__ = f"{name}_{_DIGEST}"
        try:
            return cast(Function, numba.njit(cache=True, **options)(function))
        except RuntimeError:  # no writable cache folder, as on a cluster install
            return cast(Function, numba.njit(**options)(function))
        finally:
            function.__qualname__ = name

    return decorate


@kernel()
def share(count: int, worker: Worker, workers: int) -> tuple[int, int]:
    """The half-open range of ``count`` items that falls to one worker."""
    return count * worker // workers, count * (worker + 1) // workers
