"""Running a threaded kernel on several cores.

The outer loop of the kernel runs as Python. It hands each compiled share of the work, which releases the GIL,
to one of our own threads. That takes 50 microseconds longer than Numba's parallel loop. In return the loop is
never compiled, which halves the time of the first call. Forked processes and concurrent callers also avoid
the limits of Numba's thread pools.
"""

import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial, wraps
from queue import SimpleQueue
from types import FunctionType
from typing import Any, TypeVar, cast

from .blas import serial_blas
from .interrupts import on_another_thread, report_step

Function = TypeVar("Function", bound=Callable[..., Any])

#: The work, in seconds, that makes a further thread pay off.
_WORTH_A_THREAD = 1e-3
#: The time that each kernel last took for one element of its largest array.
#: It only sets the number of workers, which changes no result.
_seconds_per_element: dict[Any, float] = {}
#: The kernels that have run. The first call of any other may have to compile it.
_compiled: set[Any] = set()
#: A call with fewer elements is not timed, since its time is mostly overhead.
_FEWEST_TIMED = 4000
#: A kernel that is expected to take more seconds than this gets its own thread, so that Ctrl-C is heard.
_LONG_CALL = 0.2
#: More would wait for the GIL, and each holds a batch in memory.
_MOST_PYTHON_THREADS = 8

_local = threading.local()


class _Team:
    """The threads that share the iterations of a ``prange`` loop whose body is one call."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self._tasks: SimpleQueue[Any] = SimpleQueue()
        #: Where the open loop expects answers; None while calls stay on the caller's thread.
        self._answers: SimpleQueue[BaseException | None] | None = None
        self._helpers = 0
        self._loops = dict[Any, Callable[..., None]]()

    def loop_of(self, kernel: Any) -> Callable[..., None]:
        """The kernel's Python function, changed so that its ``prange`` hands each call to a thread."""
        if kernel not in self._loops:
            source = kernel.py_func
            names = {
                name: partial(self._call, value) if _is_jitted(value) else value
                for name, value in source.__globals__.items()
            }
            self._loops[kernel] = FunctionType(source.__code__, names | {"prange": self._prange})
        return self._loops[kernel]

    def _prange(self, workers: int) -> Iterator[int]:
        while self._helpers < workers - 1:
            threading.Thread(target=self._serve, name="hcbnumba", daemon=True).start()
            self._helpers += 1
        answers = self._answers = SimpleQueue()
        yield from range(workers - 1)
        self._answers = None
        yield workers - 1
        for failure in filter(None, [answers.get() for _ in range(workers - 1)]):
            raise failure

    def _call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        if self._answers is None:
            return function(*arguments)
        return self._tasks.put((function, arguments, self._answers))

    def _serve(self) -> None:
        while True:
            _answer(*self._tasks.get())

    def run(self, kernel: Any, arguments: tuple[Any, ...], workers: int) -> None:
        self._answers = None  # an interrupt may have left a loop open
        self.loop_of(kernel)(*arguments, workers)

    def repeat(self, function: Callable[[], None], workers: int) -> None:
        for _ in self._prange(workers):
            self._call(function)


def _answer(function: Callable[..., Any], arguments: Any, answers: Any) -> None:
    try:
        answers.put(function(*arguments))
    except BaseException as failure:  # the caller raises it
        answers.put(failure)


def _new_team() -> None:
    global _team
    _team = _Team()


_team = _Team()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_new_team)


def run(kernel: Any, *arguments: Any) -> None:
    """Call a threaded kernel with as many workers as pay off, up to ``numba.get_num_threads()``."""
    report_step()
    size = max([getattr(argument, "size", 1) for argument in arguments]) or 1
    is_long = kernel not in _compiled or size * _seconds_per_element.get(kernel, 1e-7) > _LONG_CALL
    (interruptible(_run) if is_long else _run)(kernel, arguments, size)
    _compiled.add(kernel)


def _run(kernel: Any, arguments: tuple[Any, ...], size: int) -> None:
    start = time.perf_counter()
    workers = int(size * _seconds_per_element.get(kernel, 1e-8) / _WORTH_A_THREAD) + 1
    if workers > 1 and _is_jitted(kernel) and _team_is_free():
        workers = min(workers, _allowed_threads())
        with _team.lock:
            _team.run(kernel, arguments, workers)
    else:
        workers = 1
        run_alone(kernel, *arguments)
    if size > _FEWEST_TIMED:
        _seconds_per_element[kernel] = (time.perf_counter() - start) * workers / size


def for_each(function: Callable[[Any], None], items: Sequence[Any]) -> None:
    """Call a function that spends its time in NumPy or in kernels, on the threads that ``run`` would use."""
    pending = deque(items)

    def work() -> None:
        try:
            while True:
                try:
                    item = pending.popleft()
                except IndexError:
                    return
                function(item)
                report_step()
        finally:  # after an error or an interrupt the others stop too
            pending.clear()

    if len(items) < 2:
        return work()
    with serial_blas():
        if not _team_is_free():
            return work()
        with _team.lock:
            _team.repeat(work, min(len(items), _allowed_threads(), _MOST_PYTHON_THREADS))


def _allowed_threads() -> int:
    if hasattr(_local, "allowed"):  # Numba keeps its number for each thread
        return int(_local.allowed)
    import numba  # here, since it is half of the package's import

    try:
        numba.threading_layer()
    except ValueError:
        # Nobody has set a number, and asking would start Numba's threads, which kill forked children.
        return int(numba.config.NUMBA_NUM_THREADS)
    return int(numba.get_num_threads())


def _is_jitted(function: Any) -> bool:
    return as_python(function) is not function


def _team_is_free() -> bool:
    return not getattr(_local, "serial", False) and not _team.lock.locked()


def run_alone(kernel: Any, *arguments: Any) -> None:
    """Call a threaded kernel with a single worker."""
    as_python(kernel)(*arguments, 1)


def as_python(kernel: Any) -> Any:
    """The kernel with its outer function uncompiled, for work that runs faster than it would compile."""
    return getattr(kernel, "py_func", kernel)


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep kernels on the calling thread, as is right when an executor already fills the cores."""
    previous = getattr(_local, "serial", False)
    _local.serial = True
    try:
        yield
    finally:
        _local.serial = previous


def interruptible(function: Function) -> Function:
    """Make a function with long compiled calls run on its own thread, so that Ctrl-C is heard.

    That thread inherits the caller's limit on the number of threads.
    """

    @wraps(function)
    def wrapper(*arguments: Any, **named: Any) -> Any:
        if getattr(_local, "is_watched", False):
            return function(*arguments, **named)
        is_serial = getattr(_local, "serial", False)
        allowed = 1 if is_serial else _allowed_threads()

        def work() -> Any:
            vars(_local).update(is_watched=True, serial=is_serial, allowed=allowed)
            return function(*arguments, **named)

        return on_another_thread(work)

    return cast(Function, wrapper)


def free_threads() -> int:
    """How many threads a call may use now."""
    return _allowed_threads() if _team_is_free() else 1
