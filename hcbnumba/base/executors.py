"""Work on the user's executor."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial
from typing import Any

from .threads import free_threads, one_thread

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


def as_executor(executor: Any) -> Executor | None:
    if hasattr(executor, "get_executor"):  # a Dask Client
        executor = executor.get_executor(pure=False)
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise ValueError(f"executor must be a concurrent.futures executor or a Dask Client, got {executor!r}")
    return executor


def mapper_of(executor: Executor | None) -> Map:
    """Like ``map``, with each call a task on one core."""
    if executor is None:
        return map

    def mapped(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        futures = [executor.submit(partial(_on_one_thread, function, item)) for item in items]
        try:
            yield from (future.result() for future in futures)
        finally:
            for future in futures:
                future.cancel()

    return mapped


def side_by_side(mapper: Map) -> Map:
    """For long tasks that spend their time in serial kernels: threads of our own, unless there is an
    executor.
    """

    def mapped(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        tasks = list(items)
        if (threads := min(free_threads(), len(tasks))) < 2:
            yield from map(function, tasks)
            return
        with ThreadPoolExecutor(threads, "hcbnumba") as pool:
            yield from mapper_of(pool)(function, tasks)

    return mapped if mapper is map else mapper


def _on_one_thread(function: Callable[[Any], Any], item: Any) -> Any:
    with one_thread():
        return function(item)
