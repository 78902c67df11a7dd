"""The decorator behind every kernel."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from ._cache import enable_cache
from ._compiler import PIPELINE
from ._lanes import WIDTH

Real = NDArray[np.floating[Any]]
Complex = NDArray[np.complex128]
Index = NDArray[np.int64]
#: The index of a prange, cast with np.int64 because it may be unsigned.
Worker = Any
Function = TypeVar("Function", bound=Callable[..., Any])

#: Real rows that one element of lanes holds.
ROWS = 2 * WIDTH


def kernel(
    *,
    parallel: bool = False,
    inner: bool = False,
    inline: bool = False,
    allocates: bool = False,
    borrows: bool = False,
    reorder_sums: bool = False,
) -> Callable[[Function], Function]:
    """``numba.njit``, cached wherever a cache folder can be written.

    An ``inner`` one cannot be called from Python, allocates nothing and counts no references, which
    saves time to compile and to run. It is cached as part of its callers. One that ``allocates`` counts them.
    An ``inline`` one is inner, and is copied into them.
    One that only ``borrows`` arrays counts none either, but can be called from Python; threads would
    otherwise fight over the counts.
    ``reorder_sums`` lets the compiler vectorise a reduction. The order is then fixed at compile
    time, so it still does not depend on the number of threads.
    """
    inner = inner or inline
    options = {
        "parallel": parallel,
        "nogil": True,
        "pipeline_class": PIPELINE,
        "no_cpython_wrapper": inner,
        "_nrt": allocates or not (inner or borrows),
        "no_rewrites": inner,
        "forceinline": inline,
        "no_cfunc_wrapper": True,
        "error_model": "numpy",
        "fastmath": {"contract", "reassoc", "nsz"} if reorder_sums else {"contract"},
    }

    def decorate(function: Function) -> Function:
        compiled = numba.njit(**options)(function)
        if inner:
            _ignore_literals(compiled)
        else:
            enable_cache(compiled)
        return cast(Function, compiled)

    return decorate


def _ignore_literals(dispatcher: Any) -> None:
    """Numba would compile the function again for each constant that it is called with."""
    resolve = getattr(dispatcher, "get_call_template", None)
    if resolve is not None:
        dispatcher.get_call_template = lambda kinds, named: resolve(
            tuple(map(numba.types.unliteral, kinds)), named
        )


@kernel(inner=True, allocates=True)
def scratch(elements: int) -> Real:
    """Room for this many elements of lanes, starting on a cache line."""
    room = np.empty(ROWS * elements + WIDTH)
    return room[-np.int64(room.ctypes.data // 8) % WIDTH :]


@kernel(inner=True)
def share(count: int, worker: Worker, workers: int) -> tuple[int, int]:
    """The half-open range of ``count`` items that falls to one worker."""
    return count * worker // workers, count * (worker + 1) // workers
