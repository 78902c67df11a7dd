"""rocket-fft, imported on first use: with SciPy's transforms it would be a third of our import."""

from typing import Any


def __getattr__(name: str) -> Any:
    if name not in ("good_size", "r2c", "__version__"):
        raise AttributeError(name)
    import rocket_fft

    return getattr(rocket_fft, name)
