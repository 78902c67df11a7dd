"""Progress reports from the threads of a long call, and the means to stop those threads.

Python delivers Ctrl-C to the main thread only, and only between two calls of compiled code. So every long
loop calls ``report_step``, which ends the loop once its call has been interrupted.
"""

import atexit
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import Any

#: How often a waiting thread checks for Ctrl-C, in seconds.
#: The next is how long stopped work may take to end.
_POLLING_INTERVAL = 0.1
_GRACE_PERIOD = 0.3

_current: ContextVar["Watch | None"] = ContextVar("watch", default=None)
_abandoned: list[threading.Thread] = []


class Watch:
    """Receives the progress reports of some work, and can stop that work.

    It passes each report on to the watch that was active when it was created.
    """

    def __init__(self, listener: Callable[[int], None] | None = None) -> None:
        self._listener = listener
        self._outer = _current.get()
        self._is_stopped = False

    def __reduce__(self) -> tuple[Any, ...]:
        """A watch cannot reach into another process, so a copy that is sent there starts afresh."""
        return Watch, ()

    def hear(self, steps: int) -> None:
        if self._is_stopped:
            raise CancelledError
        if self._listener is not None:
            self._listener(steps)
        if self._outer is not None:
            self._outer.hear(steps)

    @contextmanager
    def over_this_thread(self) -> Iterator[None]:
        token = _current.set(self)
        try:
            yield
        except SystemError as error:
            # Numba wraps an interrupt that arrives while a kernel hands back an array.
            cause: BaseException | None = error
            while isinstance(cause, SystemError):
                cause = cause.__cause__ or cause.__context__
            if isinstance(cause, KeyboardInterrupt):
                raise cause from None
            raise
        finally:
            _current.reset(token)

    def stop(self, futures: list[Future[Any]]) -> None:
        """End the work that these futures have not finished."""
        self._is_stopped = True
        wait([future for future in futures if not future.cancel()], _GRACE_PERIOD)


def report_step(steps: int = 1) -> None:
    """Move the progress bar, or raise ``CancelledError`` if the call has been interrupted."""
    if (watch := _current.get()) is not None:
        watch.hear(steps)


def result_of(future: Future[Any]) -> Any:
    while not wait([future], _POLLING_INTERVAL).done:
        report_step(0)
    return future.result()


def on_another_thread(function: Callable[[], Any]) -> Any:
    """Call a function on a new thread, and wait for its result.

    The waiting caller hears Ctrl-C at once, even while the function is inside LAPACK or the compiler.
    """
    watch = Watch()
    future: Future[Any] = Future()
    future.set_running_or_notify_cancel()

    def work() -> None:
        try:
            with watch.over_this_thread():
                future.set_result(function())
        except BaseException as failure:  # the caller raises it
            future.set_exception(failure)

    thread = threading.Thread(target=copy_context().run, args=(work,), name="hcbnumba", daemon=True)
    try:
        thread.start()
        return result_of(future)
    finally:
        if not future.done():
            _abandoned.append(thread)
            watch.stop([future])


@atexit.register
def _wait_for_abandoned_threads() -> None:
    """Wait for interrupted threads before Python unloads the libraries in which they may still run.

    An exit by Ctrl-C unloads nothing, and need not wait.
    """
    if not isinstance(getattr(sys, "last_value", None), KeyboardInterrupt):
        for thread in filter(threading.Thread.is_alive, _abandoned):
            thread.join()
