"""Progress bars."""

import sys
from typing import Any

_LONG_RUN = 3.0  # seconds


def progress_bar(progress: Any, description: str, unit: str, total: int | None = None, done: int = 0) -> Any:
    """A tqdm bar: always with True, never with False, and with None for a long run that someone watches."""
    from tqdm.auto import tqdm

    if progress not in (None, True, False):
        raise ValueError(f"progress must be True, False or None, got {progress!r}")
    return tqdm(
        desc=description,
        unit=unit,
        total=total,
        initial=done,
        disable=not (_is_watched() if progress is None else progress),
        delay=0.0 if progress else _LONG_RUN,
        leave=False,
    )


def _is_watched() -> bool:
    """Whether the bar would go to a terminal or a notebook, and not into a log."""
    stream = sys.stderr
    in_notebook = type(stream).__module__.partition(".")[0] in ("ipykernel", "marimo")
    return in_notebook or (hasattr(stream, "isatty") and stream.isatty())
