"""Plots of a model, a solution and its neutron intensity."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from ..base import checks
from ..base.arrays import Real
from ..base.units import inverse_unit, unit_names, with_unit
from ..lattice.cell import Path
from ..lattice.cell import path as make_path
from ..model import SpinModel, require_model
from ..spectra.solution import Solution, require_solution
from ..thermo.dataset import stated_unit
from .style import axes, colour_map, label, literal

if TYPE_CHECKING:
    import xarray as xr


def dispersion(
    model: SpinModel, B: float | None = None, *, gap: float | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the bands of a chain, or else a map of the lowest band through its minimum, marked by a cross.

    Parameters
    ----------
    model, B, gap
        As for ``SpinModel.dispersion``.
    ax : matplotlib.axes.Axes, optional
        By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> ax = hcb.plot.dispersion(hcb.models.cs2cucl4(), B=9)
    """
    lowest = require_model(model).band_minimum.k
    unit = unit_names(model.units)["energy"]
    ax = axes(ax)
    title = label(r"$\xi_k$", unit)
    reach = np.abs(model.reciprocal_lattice).max(axis=0) * (0.5 if model.dim == 1 else 1.0)
    x = np.linspace(-reach[0], reach[0], 241)
    if model.dim == 1:
        ax.plot(x, model.dispersion(x[:, None], B, gap))
        ax.plot(lowest, np.min(model.dispersion(lowest, B, gap)), "kx")
        ax.set(xlabel=label("$k$", "1/length"), ylabel=title)
        return ax
    y = np.linspace(-reach[1], reach[1], 241)
    plane = np.stack(np.broadcast_arrays(x, y[:, None], *lowest[2:]), axis=-1)
    filled = ax.contourf(
        x, y, model.dispersion(plane, B, gap).reshape(*plane.shape[:2], -1)[..., 0], levels=20, cmap="viridis"
    )
    ax.figure.colorbar(filled, ax=ax, label=title)
    ax.plot(*lowest[:2], "wx", markersize=9, markeredgewidth=2)
    ax.set(xlabel=label("$k_x$", "1/length"), ylabel=label("$k_y$", "1/length"))
    return ax


def spectrum(
    solution: Solution,
    path: Any,
    energies: ArrayLike | None = None,
    *,
    quantity: str = "A",
    log: bool = False,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Draw a map of the spectrum along a path, with the bare band dashed on top.

    Parameters
    ----------
    solution : Solution
        A result of ``solve``.
    path : Path, or its corners
        The momenta, as Cartesian k.
    energies : array, optional
        Each pixel is an average between two of them, so narrow lines show.
    quantity : "A", "S" or "Szz"
        "S" is S^xx.
    log : bool
        Whether the colours are logarithmic.
    ax : matplotlib.axes.Axes, optional
        By default those of a new figure.
    **options
        They are passed to ``pcolormesh``.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> sol = hcb.solve(hcb.models.xy_chain(), T=1, B=2)
    >>> ax = hcb.plot.spectrum(sol, [0, 3.14])
    """
    require_solution("solution", solution)
    checks.one_of("quantity", quantity, ("A", "S", "Szz"))
    route = path if isinstance(path, Path) else make_path(path, 300)
    k = checks.momenta("path", route.points, solution.model.dim)
    # A negative field mirrors A in energy, and S in momentum.
    sign = -1 if solution.sigma.reversed else 1
    band = solution.model.dispersion(k if quantity == "A" else -sign * k, gap=solution.gap)
    band, sign = (sign * band, sign) if quantity == "A" else (band, 1)
    edges = _around(solution, k, 300, sign) if energies is None else checks.bin_edges("energies", energies)
    component = "zz" if quantity == "Szz" else "xx"
    if component == "zz" and energies is None:
        edges = np.linspace(-0.6, 1.2, 301) * (np.ptp(edges) + solution.model.coupling_sum) / 2
    values = (
        solution.binned_spectrum(k, edges)
        if quantity == "A"
        else solution.binned_structure_factor(k, edges, component)
    )
    ax = axes(ax)
    unit = unit_names(solution.model.units)["energy"]
    title = label(
        r"$A(k, \omega)$" if quantity == "A" else rf"$S^{{{component}}}(k, \omega)$", inverse_unit(unit)
    )
    colour_map(ax, route.distance, (edges[1:] + edges[:-1]) / 2, values, title, log, options)
    if component != "zz":
        ax.plot(route.distance, band, "--", color="deepskyblue", linewidth=1, label="bare band")
    _mark_corners(ax, route.ticks, route.names)
    ax.set(
        xlabel="$k$", ylabel=label(r"$\omega$", unit), ylim=(edges[0], edges[-1]), title=_conditions(solution)
    )
    return ax


def line_shapes(
    solution: Solution,
    k: ArrayLike,
    energies: ArrayLike | None = None,
    *,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Draw the spectral function A against the energy.

    Parameters
    ----------
    solution : Solution
        A result of ``solve``.
    k : (n, dim) array
        Cartesian momenta, one for each curve.
    energies : array, optional
        The edges of the bins over which A is averaged.
    ax : matplotlib.axes.Axes, optional
        By default those of a new figure.
    **options
        They are passed to Matplotlib's ``plot``.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> sol = hcb.solve(hcb.models.xy_chain(), T=1, B=2)
    >>> ax = hcb.plot.line_shapes(sol, [[0], [3.1]])
    """
    points = checks.momenta("k", k, require_solution("solution", solution).model.dim).reshape(
        -1, solution.model.dim
    )
    edges = (
        _around(solution, points, 1500, -1 if solution.sigma.reversed else 1)
        if energies is None
        else checks.bin_edges("energies", energies)
    )
    ax = axes(ax)
    unit = unit_names(solution.model.units)["energy"]
    for point, values in zip(points, solution.binned_spectrum(points, edges), strict=True):
        name = f"$k$ = ({', '.join(f'{x:.3g}' for x in point)}), {_conditions(solution)}"
        ax.plot((edges[1:] + edges[:-1]) / 2, values, **{"label": name, **options})
    ax.set(xlabel=label(r"$\omega$", unit), ylabel=label(r"$A(k, \omega)$", inverse_unit(unit)))
    ax.legend(fontsize="small")
    return ax


def intensity(values: "xr.DataArray", *, log: bool = False, ax: Axes | None = None, **options: Any) -> Axes:
    """Draw a map of neutron intensities.

    Parameters
    ----------
    values : xarray.DataArray
        From ``neutron.intensity`` or ``neutron.powder_intensity``.
    log : bool
        Whether the colours are logarithmic.
    ax : matplotlib.axes.Axes, optional
        By default those of a new figure.
    **options
        They are passed to ``pcolormesh``.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> sol = hcb.solve(hcb.models.xy_chain(), T=1, B=2)
    >>> cell = hcb.neutron.Cell((5, 4, 3), primitive=[[1, 0, 0]])
    >>> ax = hcb.plot.intensity(hcb.neutron.powder_intensity(sol, cell, [0.5, 1], [1, 2], resolution=0.2))
    """
    if getattr(values, "dims", None) not in (("q", "energy"), ("Q", "energy")):
        raise ValueError("values must come from neutron.intensity or neutron.powder_intensity")
    ax = axes(ax)
    values = values.sortby("energy")
    if values.dims[0] == "Q":
        values = values.sortby("Q")
        x = values["Q"].values
        name = label("$|Q|$", "1/angstrom")
    elif "distance" in values.coords:
        x = values["distance"].values
        name = "$Q$ (r.l.u.)"
    else:
        x = np.arange(values.sizes["q"])
        name = "number of the momentum"
    colour_map(
        ax,
        x,
        values["energy"].values,
        values.values,
        label("intensity per spin", stated_unit(values)),
        log,
        options,
    )
    if "distance" in values.coords:
        _mark_corners(ax, values["distance"].ticks, values["distance"].attrs["names"])
    ax.set(xlabel=name, ylabel=label("energy transfer", stated_unit(values["energy"])))
    return ax


def convergence(solution: Solution, *, ax: Axes | None = None) -> Axes:
    """The history of the iteration. The residual jumps up where a finer grid takes over.

    Parameters
    ----------
    solution : Solution
        A result of a ladder approximation.
    ax : matplotlib.axes.Axes, optional
        By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> sol = hcb.solve(hcb.models.xy_chain(), T=1, B=2)
    >>> ax = hcb.plot.convergence(sol)
    """
    if not (history := require_solution("solution", solution).history):
        raise ValueError(f"method={solution.method!r} does not iterate; read solution.uncertainty(k)")
    ax = axes(ax)
    curves = {
        "residual": [record.residual for record in history],
        "distance from the final $n$": [
            abs(record.density / (solution.density or 1.0) - 1) for record in history
        ],
        "sum rule error": [record.sum_rule_error for record in history],
    }
    for name, values in curves.items():
        ax.plot(
            range(1, len(history) + 1), [value or np.nan for value in values], "o-", markersize=3, label=name
        )
    ax.set(xlabel="iteration", ylabel="error", yscale="log", title=_conditions(solution))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend()
    return ax


def _around(solution: Solution, k: Real, bins: int, sign: int) -> Real:
    """The edges of bins that cover the lines at k and -k, with their flanks."""
    both = np.concatenate([k, -k])[:: 1 + len(k) // 40]
    band = solution.model.dispersion(both, gap=solution.gap)
    scale = solution.model.largest_coupling or solution.sigma.at.T
    width, shift = solution.sigma.spread(solution.density)
    margin = max(1.5 * width, 0.15 * float(np.ptp(band)), 0.15 * scale)
    return (
        sign
        * np.linspace(band.min() - margin + min(shift, 0), band.max() + margin + max(shift, 0), bins + 1)[
            ::sign
        ]
    )


def _mark_corners(ax: Axes, ticks: Real, names: Any) -> None:
    ax.set_xticks(ticks, [literal(name) for name in names])
    ax.set_xlim(ticks[0], ticks[-1])


def _conditions(solution: Solution) -> str:
    names = unit_names(solution.model.units)
    return f"$T$ = {with_unit(solution.T, names['T'])}, $B$ = {with_unit(solution.B, names['B'])}"
