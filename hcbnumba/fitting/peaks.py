"""Tables of peak positions as data. The peaks are magnons above saturation, or triplons."""

from typing import Any

import numpy as np

from ..base import checks
from ..base.arrays import Real
from ..lattice.cell import Cell
from ..methods.sharp_lines import sharp_lines, triplons_or_none
from ..model import SpinModel
from ..neutron.cross_section import require_cell
from .observations import PEAKS, Observations

#: A band with a smaller fraction of the weight at some momentum shows no peak there.
_VISIBLE = 1e-3


def is_table_of_peaks(entry: Any) -> bool:
    return hasattr(entry, "keys") and all(name in entry for name in ("h", "k", "l", "energy"))


def peak_observations(source: int, entry: Any, model: SpinModel, cell: Cell | None) -> Observations:
    if "B" not in entry:
        raise ValueError(f"data[{source}] is a table of peaks, and needs a column B with their field")
    if (unit := getattr(entry["energy"], "attrs", {}).get("units", model.units)) != model.units:
        raise ValueError(f"data[{source}] has its energies in {unit!r}, and the model in {model.units!r}")
    names = [name for name in ("h", "k", "l", "energy", "B", "error") if name in entry]
    try:
        columns = np.broadcast_arrays(
            *(checks.real_axis(f"data: {name}", np.asarray(entry[name])) for name in names)
        )
    except ValueError as error:
        raise ValueError(
            f"data[{source}]: {', '.join(names)} must be numbers of one length ({error})"
        ) from None
    hkl, (energy, B, *errors) = np.transpose(columns[:3]), columns[3:]
    primitive = np.eye(3)[: model.dim] if cell is None else require_cell(cell).primitive
    if len(primitive) != model.dim:
        raise ValueError(f"the cell has {len(primitive)} primitive vectors, and the model {model.dim}")
    momenta = np.c_[hkl, hkl @ primitive.T]
    return Observations(
        source, PEAKS, model.units, 0 * B, B, energy, next(iter(errors), None), False, momenta=momenta
    )


def peak_energies(part: Observations, model: SpinModel) -> Real:
    """The energy of the visible line nearest to each peak, and its uncertainty, with shape (2, peaks).

    The momentum is that given to the sample, as in cuts.
    """
    k = np.where(part.B[:, None] < 0, -1, 1) * part.momenta[:, 3:]
    found = np.zeros((2, part.B.size))
    for B in np.unique(np.abs(part.B)):
        own = np.abs(part.B) == B
        energies, weights, uncertainties = sharp_lines(model, model.conditions(1.0, "B", B), k[own])
        # Where all lines are dark, as triplons are at k = 0, any may be meant.
        is_visible = (weights > _VISIBLE) | (weights.max(axis=1, keepdims=True) <= _VISIBLE)
        distance = np.where(is_visible, np.abs(energies - part.values[own, None]), np.inf)
        found[:, own] = np.array([energies, uncertainties])[:, np.arange(own.sum()), distance.argmin(axis=1)]
    return found


def has_sharp_lines(part: Observations, model: SpinModel) -> bool:
    """Whether the model has magnons or triplons in every field of the table."""
    each = (model.conditions(1.0, "B", B) for B in np.unique(np.abs(part.B)))
    return all(at.gap >= 0 or triplons_or_none(model, at, part.momenta[:1, 3:]) for at in each)
