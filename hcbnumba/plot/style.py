"""Axes, labels and colours that the plots share."""

from collections.abc import Callable
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize

from ..base.arrays import Real

_UNITS = {"k_B": r"$k_B$", "mu_B": r"$\mu_B$", "1/angstrom": r"$\AA^{-1}$"}

SYMBOLS = {
    "density": "$n$",
    "magnetization": "$m$",
    "energy": "$E$",
    "susceptibility": r"$\chi$",
    "specific_heat": "$C$",
    "peak_position": "energy",
    "entropy": "$S$",
}

Transform = Callable[[Real, Real], tuple[Real, Real]]


def axes(ax: Axes | None) -> Axes:
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def label(symbol: str, unit: str) -> str:
    if "natural" in unit:
        return f"{symbol} (natural units)"
    return symbol if unit in ("", "1") else f"{symbol} ({_UNITS.get(unit, unit)})"


def literal(text: Any) -> str:
    """Escape a user's text, so that Matplotlib does not read it as mathematics."""
    return str(text).replace("$", r"\$")


def ordered_colours(count: int) -> Any:
    return plt.get_cmap("viridis")(np.linspace(0, 0.85, count))


def colour_map(
    ax: Axes, x: Real, y: Real, values: Real, title: str, log: bool, options: dict[str, Any]
) -> None:
    """Draw values (x, y) with a colour bar. A few sharp peaks do not set the scale for all the rest."""
    top = float(np.median(values.max(axis=1)) * 1.5 or values.max() or 1.0)
    top = min(top, float(values.max())) or 1.0
    options = {"cmap": "magma", "rasterized": True, **options}
    if "norm" not in options:
        low, high = options.pop("vmin", 1e-3 * top if log else 0.0), options.pop("vmax", top)
        options["norm"] = LogNorm(low, high, clip=True) if log else Normalize(low, high)
        values = np.maximum(values, low) if log else values
    mesh = ax.pcolormesh(x, y, values.T, **options)
    ax.figure.colorbar(mesh, ax=ax, label=title, extend="max" if values.max() > mesh.norm.vmax else "neither")


def shade(
    ax: Axes, x: Real, y: Real, spread: Real, colour: Any, transform: Transform = lambda x, y: (x, y)
) -> None:
    if np.isfinite(spread).any():
        ax.fill_between(
            *transform(x, y - spread), transform(x, y + spread)[1], color=colour, alpha=0.25, linewidth=0
        )
