"""Work on the user's executor."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from functools import partial
from typing import Any

from .threads import one_thread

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


def _on_one_thread(function: Callable[[Any], Any], item: Any) -> Any:
    with one_thread():
        return function(item)
