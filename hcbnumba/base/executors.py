"""Running tasks on the user's executor, or side by side on our own threads."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from functools import partial
from typing import Any

from .blas import serial_blas
from .interrupts import Watch, report_step, result_of
from .threads import free_threads, one_thread

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


def as_executor(executor: Any) -> Executor | None:
    if hasattr(executor, "get_executor"):  # a Dask Client
        executor = executor.get_executor(pure=False)
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise ValueError(f"executor must be a concurrent.futures executor or a Dask Client, got {executor!r}")
    return executor


def mapper_of(executor: Executor | None) -> Map:
    """A function like ``map`` that runs each call as a task on one core of the executor."""
    if executor is None:
        return map

    def mapped(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        watch = Watch()
        futures: list[Future[Any]] = []
        try:
            futures.extend(submit(executor, watch, function, item) for item in items)
            for future in futures:
                yield result_of(future)
                report_step()
        finally:
            watch.stop(futures)

    return mapped


def side_by_side(mapper: Map) -> Map:
    """A ``mapper`` that uses our own threads if the user gave no executor.

    It suits long tasks that spend their time in serial kernels.
    """

    def mapped(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        tasks = list(items)
        # If the user has limited BLAS, only the user's thread can change that limit.
        with serial_blas():
            if mapper is not map or (threads := min(free_threads(), len(tasks))) < 2:
                yield from mapper(function, tasks)
                return
            pool = ThreadPoolExecutor(threads, "hcbnumba")
            try:
                yield from mapper_of(pool)(function, tasks)
            finally:
                pool.shutdown(wait=False)

    return mapped


def submit(executor: Executor, watch: Watch, function: Callable[[Any], Any], item: Any) -> Future[Any]:
    """Submit a task that runs on one core. ``watch`` can stop it if it runs in this process."""
    return executor.submit(partial(_on_one_thread, watch, function, item))


def _on_one_thread(watch: Watch, function: Callable[[Any], Any], item: Any) -> Any:
    with watch.over_this_thread(), one_thread():
        return function(item)
