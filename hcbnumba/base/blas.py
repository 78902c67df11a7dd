"""Keeps BLAS on one thread while the library works.

The threads of BLAS would compete with ours for the cores, and would change the last bits of results.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from typing import Any


class _SerialBlas:
    """The first thread to enter sets the limit, and the last one to leave restores the user's."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0

    @cached_property
    def _libraries(self) -> Any:
        import scipy.linalg  # noqa: F401  Numba calls SciPy's BLAS, which has to be loaded in order to be found
        from threadpoolctl import ThreadpoolController

        return ThreadpoolController().select(user_api="blas")

    def _release_ownership(self) -> None:
        """Let other threads change the limit again.

        Since threadpoolctl 3.8, a limit belongs to the thread that set it until that thread leaves a
        ``with``.
        """
        with self._libraries.limit(limits=None):
            pass

    def _restore(self) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limiter.restore_original_limits()
                self._release_ownership()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with ExitStack() as stack:
            with self._lock:
                if not self._users:
                    self._limiter = self._libraries.limit(limits=1)
                    self._release_ownership()
                self._users += 1
                stack.callback(self._restore)
            # Some builds have a limit for each thread.
            unlimited = [one["filepath"] for one in self._libraries.info() if one["num_threads"] != 1]
            if unlimited:
                stack.enter_context(self._libraries.select(filepath=unlimited).limit(limits=1))
            yield


serial_blas = _SerialBlas()
