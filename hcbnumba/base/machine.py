"""Whether a calculation fits in memory."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from .threads import one_thread, run

#: Released programs find the two functions of ``threads`` here.
__all__ = ["cgroup_limits", "one_thread", "require_memory", "run", "usable_memory"]

_USABLE_SHARE = 0.85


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
