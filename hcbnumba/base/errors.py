"""The library's own errors and warnings."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_collector: ContextVar[list[Any] | None] = ContextVar("collector", default=None)


class AccuracyWarning(UserWarning):
    """A result may be less accurate than asked for. The message says what to change."""


class ValidityWarning(AccuracyWarning):
    """The approximation itself, not its numerical solution, is known to be poor here."""


class CoarseGridWarning(AccuracyWarning):
    """The grid of a ladder approximation does not resolve its narrowest lines. See ``spectrum_error``."""


class LineShapeWarning(ValidityWarning):
    """The line shapes of a ladder approximation are far from the true ones at this density."""


class FieldError(ValueError):
    """A method has nothing to compute in this field."""


class ConvergenceError(RuntimeError):
    """The iteration found no physical solution. ``last_iterate`` is where it stopped, if it started."""

    def __init__(self, message: str, last_iterate: Any = None) -> None:
        super().__init__(message)
        self.last_iterate = last_iterate


@contextmanager
def collected_warnings() -> Iterator[list[tuple[str, type[AccuracyWarning]]]]:
    """Collect the accuracy warnings of this thread in a list, and do not issue them.

    ``warnings.catch_warnings`` would also catch those of all other threads.
    """
    collected: list[tuple[str, type[AccuracyWarning]]] = []
    token = _collector.set(collected)
    try:
        yield collected
    finally:
        _collector.reset(token)


def warn_accuracy(message: str, category: type[AccuracyWarning] = AccuracyWarning) -> None:
    """Issue an AccuracyWarning that points at the user's call."""
    if (collected := _collector.get()) is not None:
        collected.append((message, category))
        return
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    level = 1
    frame = sys._getframe()
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        level = level + 1
        frame = frame.f_back
    warnings.warn(message, category, stacklevel=level)
