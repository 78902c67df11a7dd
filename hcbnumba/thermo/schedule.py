"""Running many points, here or on an executor. Neighbouring points start from each other's solutions."""

import itertools
from collections.abc import Generator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import closing
from functools import partial

import numpy as np

from ..base.errors import ConvergenceError, FieldError
from ..base.executors import mapper_of, submit
from ..base.interrupts import Watch
from ..interface.bounds import within_bounds
from ..interface.method import Method
from ..interface.point import Point, Request, WarmStarts
from ..interface.reversal import point_in, upright

#: The points in a chain of warm starts. Chains are the same with any executor, and so is the result.
_CHAIN_LENGTH = 6


def chains_along(lines: Sequence[Sequence[int]]) -> list[list[int]]:
    """Cut lines of neighbouring points into pieces that can run side by side."""
    return [list(line[i : i + _CHAIN_LENGTH]) for line in lines for i in range(0, len(line), _CHAIN_LENGTH)]


def run_points(
    method: Method, requests: Mapping[int, Request], chains: list[list[int]], executor: Executor | None
) -> Generator[tuple[int, Point], None, None]:
    """Yield each point as it finishes. A request without a warm start gets that of its predecessor."""
    turned = {
        index: request._replace(at=upright(request.model, request.at)) for index, request in requests.items()
    }
    with closing(_run_upright(method, turned, chains, executor)) as finished:
        for index, point in finished:
            yield index, point_in(requests[index].at, point)


def _run_upright(
    method: Method, requests: Mapping[int, Request], chains: list[list[int]], executor: Executor | None
) -> Generator[tuple[int, Point], None, None]:
    if method.points is not None:
        if wanted := {index: requests[index] for chain in chains for index in chain}:
            yield from method.possible_points(wanted, mapper_of(executor))
        return
    if executor is None:
        for chain in chains:
            warm: WarmStarts = {}
            for index in chain:
                point = _compute(method, _warmed(requests[index], warm))
                warm = point.warm
                yield index, point
        return

    pending: dict[Future[list[Point]], tuple[list[int], list[int]]] = {}

    watch = Watch()

    def start(chain: list[int], warm: WarmStarts) -> None:
        # Points without warm starts may share what they cache, which a single task then computes once.
        now, later = (chain[:1], chain[1:]) if method.warm_starts else (chain, [])
        if now:
            warmed = [_warmed(requests[index], warm) for index in now]
            pending[submit(executor, watch, partial(_compute_all, method), warmed)] = now, later

    try:
        for chain in chains if method.warm_starts else [list(itertools.chain(*chains))]:
            start(chain, {})
        while pending:
            for future in wait(pending, return_when=FIRST_COMPLETED).done:
                points = future.result()
                now, later = pending.pop(future)
                warm = points[-1].warm
                yield from zip(now, points, strict=True)
                start(later, warm)
    except (Exception, KeyboardInterrupt):
        # What has finished comes before the error, so that a checkpoint keeps it.
        for future, (now, _) in pending.items():
            if future.done() and not future.cancelled() and future.exception() is None:
                yield from zip(now, future.result(), strict=True)
        raise
    finally:
        watch.stop(list(pending))


def _warmed(request: Request, warm: WarmStarts) -> Request:
    return request if request.warm else request._replace(warm=warm)


def _compute(method: Method, request: Request) -> Point:
    assert method.point is not None
    try:
        return within_bounds(request, method.point(request))
    except (ConvergenceError, FieldError, np.linalg.LinAlgError) as error:
        advice = f"; {method.advice}" if method.advice and not isinstance(error, FieldError) else ""
        return Point.failed(f"{error}{advice}")
    except MemoryError as error:
        if request.kmesh is not None:  # then no point fits
            raise
        return Point.failed(str(error))


def _compute_all(method: Method, requests: list[Request]) -> list[Point]:
    return [_compute(method, request) for request in requests]
