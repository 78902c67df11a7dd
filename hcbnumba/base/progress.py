"""Progress bars."""

import sys
import threading
from functools import cache
from typing import Any

_LONG_RUN = 3.0  # seconds


def progress_bar(progress: Any, description: str, unit: str, total: int | None = None, done: int = 0) -> Any:
    """A tqdm bar: always with True, never with False, and with None for a long run that someone watches."""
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
    )


@cache
def _bar_class() -> Any:
    """tqdm's own lock would fix multiprocessing's start method, and its monitor leave a thread behind."""
    from tqdm.auto import tqdm

    return type("Bar", (tqdm,), {"monitor_interval": 0, "_lock": threading.RLock()})


def _is_watched() -> bool:
    """Whether the bar would go to a terminal or a notebook, and not into a log."""
    stream = sys.stderr
    in_notebook = type(stream).__module__.partition(".")[0] in ("ipykernel", "marimo")
    return in_notebook or (hasattr(stream, "isatty") and stream.isatty())
