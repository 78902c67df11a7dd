"""How many threads a kernel may use, and whether its arrays fit in memory."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

#: Arrays of fewer elements are done before a second thread has woken up.
_WORTH_THREADS = 4000
#: In /proc/self/stat: where the flags stand after the name, and PF_FORKNOEXEC among them.
_FLAGS_FIELD, _FORKED_WITHOUT_EXEC = 6, 0x40
_USABLE_SHARE = 0.85

_local = threading.local()
_pool_lock = threading.Lock()


def _threading_layer() -> str | None:
    try:
        return str(numba.threading_layer())
    except ValueError:  # no threads have been started yet
        return None


def _may_be_a_fork() -> bool:
    """Whether this process may be a fork without a new program. Only GNU OpenMP, on Linux, minds."""
    try:
        flags = int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[_FLAGS_FIELD])
    except (OSError, ValueError, IndexError):
        return sys.platform == "linux"
    return flags == 0 or bool(flags & _FORKED_WITHOUT_EXEC)  # sandboxes report no flags at all


# A fork before this import has not run the hook below.
_forked_from_openmp = _threading_layer() == "omp" and _may_be_a_fork()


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


def cgroup_limits(root: Path = Path("/")) -> Iterator[int]:
    """The memory limits of this process's control groups and their parents, where SLURM sets its own."""
    groups = {"": "/", "memory": "/"}
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            groups |= {name: group for name in controllers.split(",") if name in groups}
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = Path(groups[controller].lstrip("/"))
        for folder in (own, *own.parents):
            with suppress(OSError, ValueError):
                yield int((root / "sys/fs/cgroup" / controller / folder / name).read_text())


@cache
def usable_memory() -> int:
    """Bytes that a calculation may plan for: most of the machine's, or of its job's limit."""
    import psutil

    return int(_USABLE_SHARE * min([psutil.virtual_memory().total, *cgroup_limits()]))


def require_memory(needed: float, what: str, remedy: str) -> None:
    usable = usable_memory()
    if needed > usable:
        raise MemoryError(
            f"{what} needs about {needed / 2**30:.1f} GiB, and this machine has {usable / 2**30:.1f} GiB "
            f"to use. {remedy}"
        )
