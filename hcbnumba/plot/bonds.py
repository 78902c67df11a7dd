"""A drawing of a model's sites and bonds."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from ..base import checks
from ..base.units import unit_names, with_unit
from ..model import SpinModel, require_model


def bonds(model: SpinModel, cells: int | None = None, *, ax: Axes | None = None) -> Axes:
    """The bonds that start in a few cells along each axis, coloured by their couplings.

    An arrow points the way in which D is positive. On flat axes a 3D model is seen from above.

    Parameters
    ----------
    model : SpinModel
        The model to draw.
    cells : int
        The number of cells along each axis.
    ax : matplotlib.axes.Axes, optional
        By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> ax = hcb.plot.bonds(hcb.models.kagome())
    """
    dim = require_model(model).dim
    count = (
        (4, 3, 1 + (model.site_count < 3))[dim - 1] if cells is None else checks.whole_number("cells", cells)
    )
    canvas: Any = ax or plt.figure(layout="constrained").add_subplot(projection="3d" if dim == 3 else None)
    shown = 3 if canvas.name == "3d" else 2
    corners = np.indices((count,) * dim).reshape(dim, -1).T
    vectors = np.pad(model.lattice, ((0, 0), (0, 3 - dim)))[:, :shown]
    # Sites that share a position, like the legs of a spin ladder written as a chain, are drawn apart.
    twins = np.array([(model.sites[:i] == site).all(axis=1).sum() for i, site in enumerate(model.sites)])
    places = (
        model.sites @ vectors
        + np.outer(twins, [0.1 * (dim > 1), 0.4 / dim**2, 0][:shown]) * np.abs(vectors).max()
    )
    colours: dict[tuple[float, float, float], str] = {}
    unit = unit_names(model.units)["energy"]
    for bond in model.bonds:
        key = (bond.J, bond.Jz, abs(bond.D))
        name = None
        if key not in colours:
            colours[key] = f"C{len(colours)}"
            name = ", ".join(
                f"{symbol} = {with_unit(value, unit)}"
                for symbol, value in zip(("J", "Jz", "D"), key, strict=True)
            )
        start = corners @ vectors + places[bond.sites[0]]
        end = (corners + bond.offset) @ vectors + places[bond.sites[1]]
        segments = np.stack([start, end, np.full_like(start, np.nan)], axis=1).reshape(-1, shown)
        canvas.plot(*segments.T, ".-", color=colours[key], label=name)
        if bond.D:
            style = {"angles": "xy", "scale_units": "xy", "scale": 1} if shown == 2 else {}
            canvas.quiver(
                *((start + end) / 2).T, *(np.sign(bond.D) * (end - start) / 5).T, color=colours[key], **style
            )
    canvas.plot(*((corners @ vectors)[:, None] + places).reshape(-1, shown).T, "ko", markersize=5)
    for number, place in enumerate(places):
        canvas.text(*place, f"  {number}")
    canvas.set(**{f"{axis}label": f"${axis}$" for axis in "xyz"[:shown]})
    canvas.set_aspect("equal", adjustable="datalim")
    canvas.legend(fontsize="small")
    return canvas
