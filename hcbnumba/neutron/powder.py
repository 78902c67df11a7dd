"""The average of the cross-section over all directions of Q.

A spectrum is a sum of plane waves over the vectors r between two spins. Once the spectrum is broadened, only
short r contribute. The average of each wave is known (Debye, Ann. Phys. 351, 809 (1915)). With x = |Q| |r|,
and the unit vectors q and e along Q and r, it is

    <exp(i Q.r)> = j0(x),    <q_a q_b exp(i Q.r)> = delta_ab j1(x) / x - e_a e_b j2(x).

One table on a mesh therefore serves every |Q|. The table of a chain has only one dimension.
"""

import math
from typing import NamedTuple

import numpy as np

from ..base.arrays import Complex, Real, Shape
from ..base.numerics import FWHM_PER_SIGMA
from ..interface.spectra import site_entries
from ..lattice.band import mesh_points
from ..lattice.cell import Cell
from ..lattice.parts import Part, connected_parts
from .view import View

#: The first mesh holds the distance that the fastest magnon covers in this time, in units of 1 / sigma.
_FIRST_TIME = 1.3
_FEWEST_CELLS = 3
#: The factor by which an axis grows while its outer part matters.
_GROWTH = 1.6
#: That part begins at this fraction of the axis.
_OUTER = 0.75
#: It matters if it adds more than this fraction of the highest intensity.
#: The error is several times smaller, as tests/neutron/test_powder.py shows.
_NEGLIGIBLE = 1e-2
#: The momenta of all tables of one average. Beyond it, directions are sampled.
MOST_MOMENTA = 100_000

#: For each part and channel, the mesh that was enough. A fit keeps them, so that it is smooth.
Meshes = dict[tuple[int, bool], Shape]


class Polarisation(NamedTuple):
    """The weight of a channel is isotropic - q . tensor . q, in the axes of the cell."""

    isotropic: float
    tensor: Real


def first_mesh(part: Part, finest: float) -> Shape:
    flights = part.network.top_speeds * _FIRST_TIME * FWHM_PER_SIGMA / finest
    return tuple((2 * np.ceil(flights + _FEWEST_CELLS * part.network.reach).astype(int) + 1).tolist())


def table_size(view: View) -> int:
    parts = connected_parts(view.model)
    return sum(math.prod(first_mesh(part, view.finest)) * part.sites.size**2 for part in parts)


def averaged(
    view: View, cell: Cell, sizes: Real, longitudinal: bool, weight: Polarisation, meshes: Meshes
) -> Real:
    """The powder average (sizes, energies) of S^xx or S^zz, times its polarisation ``weight``."""
    total = np.zeros((1, 1))
    for number, part in enumerate(connected_parts(view.model)):
        shape = meshes.get((number, longitudinal)) or first_mesh(part, view.finest)
        while True:
            values, tails = _on_mesh(view, cell, sizes, longitudinal, weight, part, shape)
            larger = tuple(
                int(_GROWTH * size) | 1 if tail > _NEGLIGIBLE * np.abs(values).max() else size
                for size, tail in zip(shape, tails, strict=True)
            )
            if larger == shape or math.prod(larger) * part.sites.size**2 > MOST_MOMENTA:
                break
            shape = larger
        meshes[number, longitudinal] = shape
        total = total + values
    return np.maximum(total, 0.0)


def _on_mesh(
    view: View, cell: Cell, sizes: Real, longitudinal: bool, weight: Polarisation, part: Part, shape: Shape
) -> tuple[Real, Real]:
    """The powder average from one mesh, and the largest contribution of the outer cells along each axis."""
    from scipy import fft

    model = view.model
    own = mesh_points(shape) if shape else np.zeros((1, 0))
    k = own @ np.linalg.pinv(part.basis.T)
    cells = (own - np.round(own)) * shape
    positions = model.sites[part.sites] + part.shifts
    shifted = np.exp(-2j * np.pi * k @ part.shifts.T)

    def form(probe: Complex) -> Real:
        probes = np.zeros((len(k), model.site_count), complex)
        probes[:, part.sites] = probe * shifted / np.sqrt(model.site_count)
        return view.created(k, probes, longitudinal)

    values, tails = np.zeros((1, 1)), np.zeros((len(shape), 1, 1))
    for i, j, entry in site_entries(form, part.sites.size):
        table = entry if i == j else 2 * entry  # S_ji adds the conjugate
        in_space = fft.ifftn(table.reshape(*shape, -1), axes=range(len(shape))).reshape(len(k), -1).real
        waves = _wave_averages(
            sizes, (cells @ part.basis + positions[i] - positions[j]) @ cell.primitive @ cell.vectors, weight
        )
        values = values + waves @ in_space
        outer = np.abs(cells) > _OUTER * np.array(shape) / 2
        tails = tails + np.reshape(
            [waves[:, rim] @ in_space[rim] for rim in outer.T], (len(shape), *values.shape)
        )
    return values, np.abs(tails).max(axis=(1, 2))


def _wave_averages(sizes: Real, vectors: Real, weight: Polarisation) -> Real:
    """The average of each weighted plane wave over all directions, with the shape (sizes, vectors)."""
    from scipy.special import spherical_jn

    lengths = np.linalg.norm(vectors, axis=1)
    x = np.outer(sizes, lengths)
    j0 = np.sinc(x / np.pi)
    if not weight.tensor.any():
        return weight.isotropic * j0
    j2 = spherical_jn(2, x)
    along = ((vectors @ weight.tensor) * vectors).sum(axis=1) / (lengths**2 + 1e-300)
    return np.asarray(weight.isotropic * j0 - np.trace(weight.tensor) * (j0 + j2) / 3 + along * j2)
