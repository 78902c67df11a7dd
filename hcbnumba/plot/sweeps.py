"""Plots of thermodynamics, measurements and fits."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from ..base import checks
from ..base.arrays import Real
from ..base.units import with_unit
from ..fitting.observations import Observations, flatten, listed
from ..methods.table import METHODS
from ..thermo.dataset import UNCERTAINTY, in_units_of, model_of, stated_unit
from .style import SYMBOLS, Transform, axes, label, ordered_colours, shade

if TYPE_CHECKING:
    import xarray as xr


def sweep(
    result: "xr.Dataset",
    quantity: str = "specific_heat",
    *,
    data: Any = None,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """One quantity against T, with a curve for each field; against B if there is a single T.

    Parameters
    ----------
    result : xarray.Dataset
        From ``thermodynamics``, whose units the axes get.
    quantity : str
        The name of the variable to draw.
    data : Dataset, or a list of them, optional
        Measurements to draw as points. Beside a susceptibility that was measured in a field, the
        curves are M/B as well.
    ax : matplotlib.axes.Axes, optional
        By default those of a new figure.
    **options
        They are passed to Matplotlib's ``plot``.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> sweep = hcb.thermodynamics(hcb.models.xy_chain(), [0.5, 1, 2], B=2, method="exact")
    >>> ax = hcb.plot.sweep(sweep, "magnetization")
    """
    measured = [] if data is None else flatten(data, model_of(result))
    values = _quantity(result, quantity)
    if quantity == "susceptibility" and any(part.B.any() and not part.differential for part in measured):
        values = _moment_over_field(result, values)
    along = "B" if values.sizes["T"] == 1 and values.sizes["B"] > 1 else "T"
    ax = _draw(axes(ax), result, values, along, measured, lambda x, y: (x, y), options)
    ax.set(xlabel=label(f"${along}$", values[along].units), ylabel=_name(values))
    return ax


def arrhenius(result: "xr.Dataset", *, data: Any = None, ax: Axes | None = None, **options: Any) -> Axes:
    """C T on a logarithmic scale against 1/T. In two dimensions the slope tends to minus the gap.

    Parameters
    ----------
    result, data, ax, **options
        As for ``sweep``.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> sweep = hcb.thermodynamics(hcb.models.xy_chain(), [0.5, 1, 2], B=2, method="exact")
    >>> ax = hcb.plot.arrhenius(sweep)
    """
    values = _quantity(result, "specific_heat")
    measured = [] if data is None else flatten(data, model_of(result))
    ax = _draw(axes(ax), result, values, "T", measured, lambda T, C: (1 / T, C * T), options)
    kelvin = values["T"].units
    units = {"k_B": rf"$k_B$ {kelvin}", "J/(mol K)": "J/mol"}
    unit = units[checks.one_of("the units of specific_heat", values.units, units)]
    ax.set(xlabel=label("$1/T$", f"1/{kelvin}"), ylabel=label("$C\\,T$", unit), yscale="log")
    return ax


def methods(
    results: "xr.Dataset | Sequence[xr.Dataset]", quantity: str = "specific_heat", *, ax: Axes | None = None
) -> Axes:
    """Methods side by side at one field.

    Parameters
    ----------
    results : Dataset, or a list of them
        From ``compare_methods``, or from ``thermodynamics``.
    quantity : str
        The name of the variable to draw.
    ax : matplotlib.axes.Axes, optional
        By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> sweep = hcb.thermodynamics(hcb.models.xy_chain(), [0.5, 1, 2], B=2, method="exact")
    >>> ax = hcb.plot.methods([sweep], "density")
    """
    ax = axes(ax)
    units: dict[str, str] = {}
    for entry in listed(results):
        names = entry["theory"].values.tolist() if "theory" in entry.dims else [entry.attrs.get("method", "")]
        for name in names:
            own = entry.sel(theory=name) if "theory" in entry.dims else entry
            values = _quantity(own, quantity).sortby("T")
            if units.setdefault("first", values.units) != values.units:
                raise ValueError(f"results have {quantity} in {units['first']!r} and in {values.units!r}")
            if values.sizes["B"] != 1:
                raise ValueError("results must have a single field; choose one with .sel(B=...)")
            style = METHODS[name].style if name in METHODS else "-"
            (line,) = ax.plot(values["T"], values.values[0], style, markersize=3, label=name)
            shade(ax, values["T"].values, values.values[0], _uncertainty(own, values)[0], line.get_color())
            ax.set(xlabel=label("$T$", values["T"].units), ylabel=_name(values))
    ax.legend()
    return ax


def phase_diagram(boundary: "xr.Dataset", *, ax: Axes | None = None, **options: Any) -> Axes:
    """T_c against the field, with its uncertainty, and the ordered phase shaded.

    Parameters
    ----------
    boundary : xarray.Dataset
        From ``condensation_temperature``.
    ax : matplotlib.axes.Axes, optional
        By default those of a new figure.
    **options
        They are passed to ``errorbar``.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> ax = hcb.plot.phase_diagram(hcb.condensation_temperature(hcb.models.xy_chain(), B=[0, 1]))
    """
    if "T_c" not in getattr(boundary, "data_vars", ()):
        raise ValueError("boundary must be a Dataset from condensation_temperature()")
    ordered = boundary.sortby("B")
    B, T = ordered["B"].values, ordered["T_c"].values
    ax = axes(ax)
    drawn = ax.errorbar(B, T, ordered["T_c_uncertainty"].values, **{"fmt": "o-", "markersize": 3, **options})
    ax.fill_between(B, 0, T, color=drawn.lines[0].get_color(), alpha=0.15, linewidth=0)
    if (along_z := ordered["orders_along_z"].values).any():
        ax.plot(B[along_z], T[along_z], "ks", clip_on=False, label="ordered along z")
        ax.legend()
    ax.set(xlabel=label("$B$", stated_unit(ordered["B"])), ylabel=label("$T_c$", stated_unit(ordered["T_c"])))
    ax.set_ylim(bottom=0)
    return ax


def _quantity(result: Any, quantity: str) -> "xr.DataArray":
    if not hasattr(result, "data_vars") or "T" not in result.coords or "B" not in result.coords:
        raise ValueError("result must be a Dataset from thermodynamics()")
    values = result[checks.one_of("quantity", quantity, list(result.data_vars))]
    if "site" in values.dims:
        raise ValueError("result holds several sites: choose one with .isel(site=...)")
    if "theory" in values.dims:
        raise ValueError(
            "result holds several methods: use plot.methods, or choose one with .sel(theory=...)"
        )
    for labelled in (values, values["T"], values["B"]):
        stated_unit(labelled)
    return values.expand_dims([name for name in "BT" if name not in values.dims]).transpose("B", "T")


def _moment_over_field(result: "xr.Dataset", slope: "xr.DataArray") -> "xr.DataArray":
    """M/B in the units of ``slope``, which is its limit at B = 0."""
    model = model_of(result)
    moment = _quantity(result, "magnetization")
    factor = in_units_of(model, "susceptibility", slope.units) / in_units_of(
        model, "magnetization", moment.units
    )
    B = slope["B"].values[:, None]
    ratio = np.divide(factor * moment.values, B, out=slope.values.copy(), where=B != 0)
    return slope.copy(data=ratio).assign_attrs(symbol="$M/B$")


def _uncertainty(result: "xr.Dataset", values: "xr.DataArray") -> Real:
    """The uncertainty in the order and the units of the sorted ``values``, or NaN if none is stated."""
    name = f"{values.name}{UNCERTAINTY}"
    if name not in result:
        return np.full(values.shape, np.nan)
    spread = _quantity(result, name).sortby(["B", "T"]).transpose(*values.dims)
    if spread.units == values.units:
        return spread.values
    factors = [in_units_of(model_of(result), str(values.name), one.units) for one in (values, spread)]
    return spread.values * factors[0] / factors[1]


def _name(values: "xr.DataArray") -> str:
    symbol = values.attrs.get("symbol") or SYMBOLS.get(str(values.name), values.attrs.get("long_name", ""))
    return label(symbol, values.units)


def _draw(
    ax: Axes,
    result: "xr.Dataset",
    values: "xr.DataArray",
    along: str,
    data: list[Observations],
    transform: Transform,
    options: dict[str, Any],
) -> Axes:
    across = "B" if along == "T" else "T"
    quantity = str(values.name)
    values = values.sortby(["B", "T"]).transpose(across, along)
    levels = values[across].values
    colours = ordered_colours(values.sizes[across])
    spreads = _uncertainty(result, values)
    for level, colour, curve, spread in zip(levels, colours, values.values, spreads, strict=True):
        shade(ax, values[along].values, curve, spread, colour, transform)
        name = f"${across}$ = {with_unit(level, values[across].units)}"
        ax.plot(*transform(values[along].values, curve), **{"color": colour, "label": name, **options})
    if data and all(measured.quantity != quantity for measured in data):
        raise ValueError(f"data holds {data[0].quantity}, and the plot shows {quantity}")
    for measured in (part for part in data if part.quantity == quantity):
        factor = in_units_of(model_of(result), quantity, values.units) / in_units_of(
            model_of(result), quantity, measured.units
        )
        x, y = transform(getattr(measured, along), factor * measured.values)
        distance = np.abs(getattr(measured, across)[:, None] - levels)
        matches = distance.min(axis=1) <= 0.01 * np.abs(levels).max()
        ax.scatter(
            x, y, s=12, c=np.where(matches[:, None], colours[distance.argmin(axis=1)], [0.5, 0.5, 0.5, 1.0])
        )
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")
    return ax
