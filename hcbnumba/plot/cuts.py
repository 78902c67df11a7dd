"""Fitted neutron cuts."""

from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from ..base.arrays import Real
from ..base.units import with_unit
from .style import label, literal

if TYPE_CHECKING:
    import xarray as xr

_COLUMNS = 4
_PANEL_INCHES = (3.6, 3.0)
#: Momenta that span less than this in r.l.u. are one, as the jittering ones of a triple-axis scan.
_SAME_Q = 5e-3


def draw_cuts(cuts: list["xr.Dataset"], ax: Axes | None) -> Axes:
    """Draw each scan with the model and the residuals below it, and each slice beside its model."""
    if ax is not None and len(cuts) > 1:
        raise ValueError("several cuts need a figure of their own; leave ax= out")
    axes_of = [_coordinates(cut) for cut in cuts]
    if ax is not None:
        _draw(
            cuts[0],
            axes_of[0],
            [ax, ax.inset_axes((1.15, 0, 1, 1) if len(axes_of[0]) > 1 else (0, -0.45, 1, 0.25))],
        )
        return ax
    wide = 1 + any(len(coordinates) > 1 for coordinates in axes_of)
    columns = min(len(cuts), _COLUMNS // wide)
    rows = -(-len(cuts) // columns)
    figure = plt.figure(
        figsize=(_PANEL_INCHES[0] * columns * wide, _PANEL_INCHES[1] * rows), layout="constrained"
    )
    for place, cut, coordinates in zip(figure.add_gridspec(rows, columns), cuts, axes_of, strict=False):  # type: ignore[call-overload]
        if len(coordinates) > 1:
            _draw(cut, coordinates, place.subgridspec(1, 2).subplots(sharex=True, sharey=True))
        else:
            _draw(cut, coordinates, place.subgridspec(2, 1, height_ratios=(3, 1)).subplots(sharex=True))
    return figure.axes[0]


def _coordinates(cut: "xr.Dataset") -> list[tuple[Real, str]]:
    """The one or two coordinates that vary, with their labels. Linearly dependent ones count once."""
    found: list[tuple[Real, str]] = []
    momenta = sorted(
        (name for name in "hklQ" if name in cut.coords), key=lambda name: -np.ptp(cut[name].values)
    )
    for name in momenta:
        values = cut[name].values
        basis = np.column_stack([np.ones(values.size), *(other for other, _ in found)])
        if np.ptp(values - basis @ np.linalg.lstsq(basis, values)[0]) > _SAME_Q:
            found.append((values, label("$|Q|$" if name == "Q" else f"${name}$", cut[name].units)))
    energy = cut["energy"].values, label("energy transfer", cut["energy"].units)
    if np.ptp(energy[0]) > 1e-2 * np.abs(energy[0]).max() or not found:
        # A scan may move in Q and energy at once.
        return (
            [found[0], energy]
            if found and abs(np.corrcoef(found[0][0], energy[0])[0, 1]) < 0.999
            else [energy]
        )
    return found[:2]


def _draw(cut: "xr.Dataset", coordinates: list[tuple[Real, str]], panels: Any) -> None:
    fixed = [
        f"{name} = {cut[name].values[0]:.3g}"
        for name in (*"hklQ", "energy")
        if name in cut.coords and np.ptp(cut[name].values) < _SAME_Q
    ]
    conditions = ", ".join(f"${name}$ = {with_unit(cut[name].values[0], cut[name].units)}" for name in "TB")
    title = "\n".join(filter(None, [literal(cut.attrs["name"]), conditions, ", ".join(fixed)]))
    if len(coordinates) > 1:
        limits = {
            "vmin": min(0.0, float(cut["fitted"].min())),
            "vmax": float(cut["fitted"].max()),
            "cmap": "magma",
        }
        for panel, name, heading in zip(panels, ("observed", "fitted"), (title, "model"), strict=True):
            image = _map(panel, coordinates[0][0], coordinates[1][0], cut[name].values, limits)
            panel.set(xlabel=coordinates[0][1])
            panel.set_title(heading, fontsize="small")
        panels[0].set(ylabel=coordinates[1][1])
        panels[1].figure.colorbar(image, ax=panels[1], label="intensity")
        return
    x, name = coordinates[0]
    order = np.argsort(coordinates[0][0])
    panels[0].errorbar(x, cut["observed"], cut["error"], fmt="o", markersize=3, alpha=0.6)
    panels[0].plot(x[order], cut["fitted"].values[order], "C3")
    panels[0].set(ylabel="intensity")
    panels[0].set_title(title, fontsize="small")
    panels[1].axhline(0, color="grey", linewidth=0.8)
    panels[1].plot(x, cut["residual"], ".")
    panels[1].set(xlabel=name, ylabel="residual")


def _map(panel: Axes, x: Real, y: Real, values: Real, limits: dict[str, Any]) -> Any:
    """Draw a map, as pixels if the points lie on a grid and otherwise as markers."""
    (columns, column), (rows, row) = (np.unique(axis.round(6), return_inverse=True) for axis in (x, y))
    if columns.size * rows.size > 4 * values.size:
        return panel.scatter(x, y, c=values, s=12, marker="s", **limits)
    grid = np.full((rows.size, columns.size), np.nan)
    grid[row, column] = values
    return panel.pcolormesh(columns, rows, grid, rasterized=True, **limits)
