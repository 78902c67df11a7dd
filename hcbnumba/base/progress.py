"""Progress bars."""

import sys
import threading
from contextlib import ExitStack
from functools import cache
from typing import Any

from .interrupts import Watch

_LONG_RUN = 3.0  # seconds


def progress_bar(progress: Any, description: str, unit: str, total: int | None = None, done: int = 0) -> Any:
    """A tqdm bar. With ``progress=None`` it shows only for a long run in a terminal or a notebook."""
    if progress not in (None, True, False):
        raise ValueError(f"progress must be True, False or None, got {progress!r}")
    return _bar_class()(
        desc=description,
        unit=unit,
        total=total,
        initial=done,
        disable=not (_is_watched() if progress is None else progress),
        delay=0.0 if progress else _LONG_RUN,
        leave=False,
        miniters=0,
        smoothing=0,
    )


@cache
def _bar_class() -> Any:
    """A tqdm class without the side effects of the original.

    tqdm's own lock would fix the start method of multiprocessing, and its monitor would leave a thread
    behind.
    """
    from tqdm.auto import tqdm

    class Bar(tqdm):
        """A bar that also counts the small steps of work between two of its units."""

        monitor_interval = 0
        _lock = threading.RLock()
        _steps = 0

        def __enter__(self) -> "Bar":
            self._exits = ExitStack()
            self._exits.callback(self.close)
            self._exits.enter_context(Watch(None if self.disable else self._count).over_this_thread())
            return self

        def __exit__(self, *failure: Any) -> None:
            self._exits.__exit__(*failure)

        def _count(self, steps: int) -> None:
            with self._lock:
                self._steps += steps
                self.update(0)

        @property
        def format_dict(self) -> dict[str, Any]:
            fields = super().format_dict
            notes = [fields.get("postfix"), f"step {self._steps}" if self._steps else None]
            return {**fields, "postfix": ", ".join(filter(None, notes))}

    return Bar


def _is_watched() -> bool:
    """Whether the bar would go to a terminal or a notebook, and not into a log."""
    stream = sys.stderr
    in_notebook = type(stream).__module__.partition(".")[0] in ("ipykernel", "marimo")
    return in_notebook or (hasattr(stream, "isatty") and stream.isatty())
