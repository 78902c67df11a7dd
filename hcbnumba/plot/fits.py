"""A fit over its data."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from ..base import checks
from ..base.arrays import Real
from ..base.units import with_unit
from ..fitting.observations import PEAKS
from ..fitting.result import FitResult
from .cuts import draw_cuts
from .style import SYMBOLS, label, ordered_colours, shade

if TYPE_CHECKING:
    import xarray as xr


def fit(result: FitResult, quantity: str | None = None, *, ax: Axes | None = None) -> Any:
    """The fitted model as lines with its uncertainty, over the data as points, and the residuals below.

    Points that were left out are grey crosses.

    Parameters
    ----------
    result : FitResult
        A result of ``fit``.
    quantity : str, optional
        Chooses if several kinds were fitted. Cuts, the quantity "intensity", come first, and fill a figure.
    ax : matplotlib.axes.Axes, optional
        By default those of a new figure. The residuals then go into an inset below it.

    Returns
    -------
    matplotlib.axes.Axes
        The first ones.

    Examples
    --------
    >>> peaks = {"h": [0, 0.25, 0.5], "k": 0, "l": 0, "energy": [4.0, 3.0, 2.0], "error": 0.01, "B": 3}
    >>> ax = hcb.plot.fit(hcb.fit(hcb.models.xy_chain, peaks, {"J": 0.7}))
    """
    present = list(dict.fromkeys(part.attrs["quantity"] for part in result.data))
    chosen = checks.one_of(
        "quantity", quantity or ("intensity" if "intensity" in present else present[0]), present
    )
    parts = [part for part in result.data if part.attrs["quantity"] == chosen]
    if chosen == "intensity":
        return draw_cuts(parts, ax)
    if chosen == PEAKS:
        along, across = max("hkl", key=lambda name: np.ptp(parts[0][name].values)), "B"
    else:
        T, B = (np.concatenate([part[name].values for part in parts]) for name in "TB")
        along, across = ("T", "B") if len(list(_groups(B))) <= len(list(_groups(T))) else ("B", "T")
    series = [
        part.isel(point=members).sortby(along) for part in parts for members in _groups(part[across].values)
    ]
    if ax is None:
        ax, below = plt.subplots(2, sharex=True, height_ratios=(3, 1), layout="constrained")[1]
    else:
        below = ax.inset_axes((0, -0.45, 1, 0.25), sharex=ax)
    below.axhline(0, color="grey", linewidth=0.8)
    for colour, one in zip(ordered_colours(len(series)), series, strict=True):
        name = f"${across}$ = {with_unit(round(float(one[across].mean()), 3), one[across].units)}"
        _draw(ax, one, along, colour, name, result.has_error_bars)
        below.plot(one[along], one["residual"], ".", color=colour)
    left_out = np.hstack(
        [
            [one[along].values, one["observed"].values] * np.where(one["fitted"].isnull(), 1, np.nan)
            for one in series
        ]
    )
    if np.isfinite(left_out).any():
        ax.plot(*left_out, "x", color="grey", markersize=4, label="left out")
    abscissa = label(f"${along}$", parts[0][along].units)
    ax.set(xlabel=abscissa, ylabel=label(SYMBOLS[chosen], parts[0]["observed"].units))
    below.set(xlabel=abscissa, ylabel="residual")
    ax.xaxis.label.set_visible(False)
    if len(series) <= 12:
        ax.legend(fontsize="small")
    return ax


def _draw(ax: Axes, series: "xr.Dataset", along: str, colour: Any, name: str, has_error_bars: bool) -> None:
    x, fitted, spread = (series[key].values for key in (along, "fitted", "fitted_uncertainty"))
    counted = np.isfinite(fitted)
    # The weights include the model's uncertainty, which is drawn apart.
    bars = (
        np.sqrt(np.maximum(series["error"].values ** 2 - spread**2, 0.0))[counted] if has_error_bars else None
    )
    ax.errorbar(
        x[counted], series["observed"].values[counted], bars, fmt="o", markersize=3, color=colour, alpha=0.6
    )
    ax.plot(x, fitted, "_" if series.attrs["quantity"] == PEAKS else "-", color=colour, label=name)
    if np.nan_to_num(spread).any():
        shade(ax, x, fitted, spread, colour)


def _groups(values: Real) -> Iterator[Any]:
    """Yield the indices of each group of values that are equal apart from the jitter of a measurement."""
    order = np.argsort(values, kind="stable")
    gaps = np.diff(values[order]) > 3e-3 * np.abs(values[order][1:]) + 1e-4
    yield from np.split(order, np.flatnonzero(gaps) + 1)
