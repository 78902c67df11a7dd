"""Progress bars."""

from typing import Any

from tqdm.auto import tqdm

_LONG_RUN = 3.0  # seconds


def progress_bar(progress: Any, description: str, unit: str, total: int | None = None, done: int = 0) -> Any:
    """A tqdm bar: always with True, never with False, and with None once the run turns out to be long."""
    if progress not in (None, True, False):
        raise ValueError(f"progress must be True, False or None, got {progress!r}")
    return tqdm(
        desc=description,
        unit=unit,
        total=total,
        initial=done,
        disable=progress is not None and not progress,
        delay=0.0 if progress else _LONG_RUN,
        leave=False,
    )
