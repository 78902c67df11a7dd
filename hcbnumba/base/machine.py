"""How many threads a kernel may use, and whether its arrays fit in memory."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numba

#: Arrays of fewer elements are done before a second thread has woken up.
_WORTH_THREADS = 4000

_local = threading.local()
_pool_lock = threading.Lock()
_forked_from_openmp = False


def _threading_layer() -> str | None:
    try:
        return str(numba.threading_layer())
    except ValueError:  # no threads have been started yet
        return None


def _after_fork() -> None:
    global _forked_from_openmp, _pool_lock
    _forked_from_openmp = _threading_layer() == "omp"
    _pool_lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def run(kernel: Callable[..., None], *arguments: Any) -> None:
    """Call a threaded kernel with as many workers as is safe.

    OpenMP kills a forked child that starts a parallel region, and Numba's workqueue aborts when two
    threads do. Run as Python, a kernel's loop starts none and still calls compiled code, so Numba's
    settings can stay as the user has them.
    """
    small = max(getattr(argument, "size", 0) for argument in arguments) < _WORTH_THREADS
    if (
        small
        or _forked_from_openmp
        or getattr(_local, "serial", False)
        or not _pool_lock.acquire(blocking=False)
    ):
        getattr(kernel, "py_func", kernel)(*arguments, 1)
        return
    try:
        kernel(*arguments, int(numba.get_num_threads()))
    finally:
        _pool_lock.release()


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep kernels on the calling thread: an executor already fills the cores."""
    previous = getattr(_local, "serial", False)
    _local.serial = True
    try:
        yield
    finally:
        _local.serial = previous


def usable_memory() -> int:
    """Bytes that a calculation may plan for: most of the machine's, or of its container's limit."""
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return int(0.85 * min(limits, default=16 * 2**30))


def require_memory(needed: float, what: str, remedy: str) -> None:
    usable = usable_memory()
    if needed > usable:
        raise MemoryError(
            f"{what} needs about {needed / 2**30:.1f} GiB, and this machine has {usable / 2**30:.1f} GiB "
            f"to use. {remedy}"
        )
