"""The decorator behind every kernel."""

from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from ._compiler import PIPELINE
from ._versions import IS_TESTED

try:
    from ._lanes import WIDTH
except (ImportError, AttributeError) as error:
    raise ImportError(
        f"the kernels of hcbnumba cannot define their vector type on Numba {numba.__version__} ({error}); "
        "install Numba 0.61 to 0.68"
    ) from error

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

    The options save time in compiling and in running:

    - An ``inner`` kernel cannot be called from Python, and is cached as part of its callers. It allocates
      nothing and counts no references, unless it says that it ``allocates``.
    - An ``inline`` kernel is an inner one that is copied into its callers.
    - A kernel that only ``borrows`` arrays can be called from Python, but counts no references. Threads would
      otherwise compete for the counts.
    - ``reorder_sums`` lets the compiler vectorise a sum. Its order is fixed at compile time, so the result
      still does not depend on the number of threads.
    """
    inner = inner or inline
    options = {
        "parallel": parallel,
        "nogil": True,
        "forceinline": inline,
        "error_model": "numpy",
        "fastmath": {"contract", "reassoc", "nsz"} if reorder_sums else {"contract"},
    }
    internal_options = {
        "pipeline_class": PIPELINE,
        "no_cpython_wrapper": inner,
        "no_cfunc_wrapper": True,
        "_nrt": allocates or not (inner or borrows),
        "no_rewrites": inner,
    }

    def decorate(function: Function) -> Function:
        if numba.config.DISABLE_JIT:
            return function if inner else _uncompiled(function)
        compiled = numba.njit(**options, **(internal_options if IS_TESTED else {}))(function)
        if inner and IS_TESTED:
            _ignore_literals(compiled)
        elif not inner:
            # Without a writable folder, as on a cluster install, Numba raises RuntimeError.
            with suppress(RuntimeError):
                _enable_cache(compiled)
        return cast(Function, compiled)

    return decorate


def _enable_cache(dispatcher: Any) -> None:
    if IS_TESTED:
        from ._cache import enable_cache

        enable_cache(dispatcher)
    else:
        dispatcher.enable_caching()


def _uncompiled(function: Function) -> Function:
    """A kernel as plain Python.

    One that uses vector lanes cannot run so, and raises an error that says why.
    """

    @wraps(function)
    def call(*arguments: Any, **named: Any) -> Any:
        try:
            return function(*arguments, **named)
        except NotImplementedError:
            raise RuntimeError(
                f"NUMBA_DISABLE_JIT is set, and the kernel {function.__name__} exists only compiled, "
                "since it works on vector registers; unset NUMBA_DISABLE_JIT"
            ) from None

    return cast(Function, call)


def _ignore_literals(dispatcher: Any) -> None:
    """Keep Numba from compiling the function again for each constant that it is called with."""
    resolve = dispatcher.get_call_template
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
