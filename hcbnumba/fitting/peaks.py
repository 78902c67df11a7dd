"""A table of peak positions as data. Above saturation and when cold, the band of one magnon is exact."""

from typing import Any

import numpy as np

from ..base import checks
from ..base.arrays import Real
from ..lattice.cell import Cell
from ..lattice.network import eigensystem
from ..model import SpinModel
from ..neutron.cross_section import require_cell
from .observations import PEAKS, Observations

#: A band with less than this share of the weight at some momentum shows no peak there.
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
    """Of the visible band that is nearest to each peak. The momentum is that given to the sample,
    as in cuts.
    """
    k = np.where(part.B[:, None] < 0, -1, 1) * part.momenta[:, 3:]
    energies, states = eigensystem(model.band_matrix(k))
    energies = energies + [[model.conditions(1.0, "B", abs(B)).h] for B in part.B]
    weights = np.abs(np.einsum("pi,pia->pa", np.exp(-2j * np.pi * k @ model.sites.T), states)) ** 2
    distance = np.where(
        weights > _VISIBLE * model.site_count, np.abs(energies - part.values[:, None]), np.inf
    )
    return np.take_along_axis(energies, distance.argmin(axis=1)[:, None], 1)[:, 0]
