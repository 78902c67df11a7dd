"""Sixteen real magnets, in natural units of their strongest coupling.

The couplings are rounded values from the literature, good enough to test with and not to be cited.
"""

import itertools
from typing import NamedTuple

import numpy as np

import hcbnumba as hcb
from random_magnets import O, X, Y, Z, with_sites_in_a_row


class RealMagnet(NamedTuple):
    model: hcb.SpinModel
    #: As measured or from a closer theory, over the strongest coupling; 0 if it does not order at B = 0.
    T_c: float = np.nan


def heisenberg(*groups, anisotropy=1.0):
    """Each group is a coupling followed by its bonds (site, site, cell)."""
    unit = max(abs(J) for J, *_ in groups)
    dim = max(1, *(np.flatnonzero(cell).max(initial=0) + 1 for _, *bonds in groups for _, _, cell in bonds))
    across, along = np.array([1.0, anisotropy]) / max(anisotropy, 1.0)
    bonds = [
        hcb.Bond(cell[:dim], across * J / unit, along * J / unit, sites=(i, j))
        for J, *own in groups
        for i, j, cell in own
    ]
    return with_sites_in_a_row(dim, bonds)


def along(*axes, sites=(0,)):
    return [(site, site, axis) for site in sites for axis in axes]


def v15():
    """Spins 0 to 11 are the two hexagons, and 12 to 14 the inner triangle."""
    strong, weak, second = [], [], []
    for first, k in itertools.product((0, 6), range(3)):
        a, b, c, d = (first + (2 * k + step) % 6 for step in range(4))
        strong += [(a, b, O)]
        weak += [(b, c, O), (12 + k, b, O)]
        second += [(a, c, O), (b, d, O), (12 + k, a, O)]
    return heisenberg((800, *strong), (150, *weak), (300, *second))


def pyrochlore():
    corners = [O, X, Y, Z]
    pairs = itertools.combinations(range(4), 2)
    return heisenberg((1, *((i, j, cell) for i, j in pairs for cell in (O, corners[i] - corners[j]))))


def shastry_sutherland():
    squares = [(0, 1, O), (1, 0, X), (2, 3, O), (3, 2, X), (0, 2, O), (2, 0, Y), (1, 3, O), (3, 1, Y)]
    return heisenberg((85, (0, 3, O), (1, 2, X - Y)), (54, *squares))


def cs2cucl4():
    model = hcb.models.cs2cucl4(J=1, interlayer_ratio=0.045, layers=2)
    return with_sites_in_a_row(3, model.bonds)


BOTH = (0, 1)
KAGOME = [(0, 1, O), (1, 2, O), (2, 0, O), (1, 0, X), (2, 0, Y), (1, 2, X - Y)]
MAGNETS = {
    "Copper nitrate": RealMagnet(heisenberg((1, (0, 1, O)), (0.23, (1, 0, X))), 0.0),
    "BaCo2V2O8": RealMagnet(heisenberg((1, *along(X)), anisotropy=1 / 0.46)),
    "CuPzN": RealMagnet(heisenberg((10.3, *along(X)), (0.046, *along(Y, Z))), 0.107 / 10.3),
    "KCuF3": RealMagnet(heisenberg((34, *along(X)), (-1.6, *along(Y, Z))), 39 / 394.6),
    "BPCB": RealMagnet(
        heisenberg((12.6, (0, 1, O)), (3.55, *along(X, sites=BOTH)), (0.027, (0, 1, Y), (0, 1, Z))), 0.0
    ),
    "LiCuVO4": RealMagnet(heisenberg((-1.6, *along(X)), (3.8, *along(2 * X)), (-0.4, *along(Y)))),
    "Cu(pz)2(ClO4)2": RealMagnet(heisenberg((17.5, *along(X, Y)), (0.015, *along(Z))), 4.2 / 17.5),
    "K2CuF4": RealMagnet(heisenberg((-22.7, *along(X, Y)), (-0.016, *along(Z))), 6.25 / 22.7),
    "Cu5SbO6": RealMagnet(heisenberg((17.05, (0, 1, O)), (-9.0, (1, 0, X)), (2.8, (1, 0, X - Y))), 0.0),
    "Sr3Cr2O8": RealMagnet(heisenberg((1, (0, 1, O)), (0.13, *along(X, Y, X + Y, sites=BOTH))), 0.0),
    "SrCu2(BO3)2": RealMagnet(shastry_sutherland(), 0.0),
    "Ba3CoSb2O9": RealMagnet(heisenberg((1, *along(X, Y, X + Y)), anisotropy=0.9)),
    "Herbertsmithite": RealMagnet(heisenberg((1, *KAGOME)), 0.0),
    "Pyrochlore": RealMagnet(pyrochlore()),
    "V15": RealMagnet(v15(), 0.0),
    "Cs2CuCl4": RealMagnet(cs2cucl4(), 0.62 / 4.34),
}
