"""Ready-made models."""

from typing import Any

import numpy as np

from .base import checks
from .model import Bond, SpinModel

_HEXAGONAL = [[1.0, 0.0], [0.5, 0.75**0.5]]


def cs2cucl4(
    *,
    J: float = 0.374,
    J_prime_ratio: float = 0.34,
    D_ratio: float = 0.053,
    interlayer_ratio: float = 0.0,
    g: float = 2.19,
    saturation_field: float | None = 8.44,
    b: float = 1.0,
    c: float = 1.0,
    layer_spacing: float = 1.0,
    basis: str = "chain",
    layers: int = 1,
) -> SpinModel:
    """Cs2CuCl4 in a field along its a axis, with the couplings quoted by Streib and Kopietz.

    Parameters
    ----------
    g : float
        The g factor along a.
    layer_spacing : float
        The distance between the layers, in the unit of b and c.
    J : float
        The exchange along b, in meV.
    J_prime_ratio, D_ratio : float
        J'/J and D/J on the diagonal bonds.
    interlayer_ratio : float
        J''/J, measured as 0.045. If not zero, the model is a 3D stack of layers, ``layer_spacing`` apart.
    saturation_field : float or None
        In tesla. It stays at 8.44 when couplings are overridden: for another compound give its own
        value, or None to calculate it.
    b, c : float
        The lattice constants along x and y.
    basis : "chain" or "diagonal"
        The primitive vectors (b, 0), (-b/2, c/2), for which the paper takes ``kmesh=(N, 2 * N)``,
        or (b/2, -c/2), (b/2, c/2), for which it takes ``kmesh=(N, N)``.
    layers : 1 or 2
        With 2, the cell holds both layers of the material, whose D is opposite. Without ``interlayer_ratio``
        the model stays two-dimensional; with it the third primitive vector is two ``layer_spacing`` long.

    Returns
    -------
    SpinModel
        Its energies are in meV.

    Examples
    --------
    >>> round(hcb.models.cs2cucl4().gap(9), 3)
    0.071
    """
    J = checks.real_number("J", J)
    J_prime = J * checks.real_number("J_prime_ratio", J_prime_ratio)
    D = J * checks.real_number("D_ratio", D_ratio)
    b = checks.positive_number("b", b)
    c = checks.positive_number("c", c)
    if checks.one_of("basis", basis, ("chain", "diagonal")) == "chain":
        lattice = [[b, 0], [-b / 2, c / 2]]
        offsets = [(1, 0), (0, 1), (-1, -1)]
    else:
        lattice = [[b / 2, -c / 2], [b / 2, c / 2]]
        offsets = [(1, 1), (-1, 0), (0, -1)]
    if isinstance(layers, bool) or layers not in (1, 2):
        raise ValueError(f"layers must be 1 or 2, got {layers!r}")
    stacked = (0,) if checks.real_number("interlayer_ratio", interlayer_ratio) else ()
    bonds = [
        Bond(offset + stacked, exchange, D=sign * twist, sites=(layer, layer))
        for layer, sign in enumerate((1, -1)[:layers])
        for offset, exchange, twist in zip(offsets, (J, J_prime, J_prime), (0.0, D, D), strict=True)
    ]
    sites = np.zeros((layers, 2 + len(stacked)))
    if stacked:
        spacing = checks.positive_number("layer_spacing", layer_spacing)
        lattice = [*([*row, 0] for row in lattice), [0, 0, layers * spacing]]
        sites[:, 2] = np.arange(layers) / layers
        bonds += [
            Bond((0, 0, (i + 1) // layers), J * interlayer_ratio, sites=(i, (i + 1) % layers))
            for i in range(layers)
        ]
    return SpinModel(lattice, bonds, "meV", g, saturation_field, sites)


def xy_chain(J: float = 1.0, *, units: str = "natural", g: float = 2.0) -> SpinModel:
    """The XY chain, which is exactly a band of free fermions. It saturates at h = |J|.

    Parameters
    ----------
    J : float
        The exchange, in ``units``.
    units, g
        As for ``SpinModel``.

    Returns
    -------
    SpinModel

    Examples
    --------
    >>> round(hcb.models.xy_chain().saturation_field, 6)
    1.0
    """
    return SpinModel([[1.0]], [Bond((1,), J, Jz=0.0)], units, g)


def alternating_chain(
    J: float = 1.0, alpha: float = 0.5, *, anisotropy: float = 1.0, units: str = "natural", g: float = 2.0
) -> SpinModel:
    """Evenly spaced spins whose bonds are J and alpha J in turn. A cell has length 1.

    Parameters
    ----------
    J : float
        The exchange, in ``units``.
    alpha : float
        The ratio of the weaker bond to J.
    anisotropy : float
        The ratio Jz / J.
    units, g
        As for ``SpinModel``.

    Returns
    -------
    SpinModel

    Examples
    --------
    >>> round(hcb.models.alternating_chain().saturation_field, 6)
    1.5
    """
    weak = checks.real_number("J", J) * checks.real_number("alpha", alpha)
    return _xxz([[1.0]], [[0.0], [0.5]], [(0, 1, (0,), J), (1, 0, (1,), weak)], anisotropy, units, g)


def two_leg_ladder(
    J_rung: float = 1.0,
    J_leg: float = 1.0,
    *,
    anisotropy: float = 1.0,
    units: str = "natural",
    g: float = 2.0,
) -> SpinModel:
    """A two-leg spin ladder. Both spins of a rung have one position, so A shows the even band.

    For a momentum across the legs, write the model in two dimensions. That axis then gets no mesh.

    Parameters
    ----------
    J_rung, J_leg : float
        The exchange, in ``units``.
    anisotropy : float
        The ratio Jz / J.
    units, g
        As for ``SpinModel``.

    Returns
    -------
    SpinModel

    Examples
    --------
    >>> round(hcb.models.two_leg_ladder().saturation_field, 6)
    3.0
    """
    bonds = [(0, 1, (0,), J_rung), (0, 0, (1,), J_leg), (1, 1, (1,), J_leg)]
    return _xxz([[1.0]], [[0.0], [0.0]], bonds, anisotropy, units, g)


def honeycomb(
    J: float = 1.0, *, anisotropy: float = 1.0, units: str = "natural", g: float = 2.0
) -> SpinModel:
    """The honeycomb lattice with bonds between nearest neighbours, and the lattice constant 1.

    Parameters
    ----------
    J : float
        The exchange, in ``units``.
    anisotropy : float
        The ratio Jz / J.
    units, g
        As for ``SpinModel``.

    Returns
    -------
    SpinModel

    Examples
    --------
    >>> round(hcb.models.honeycomb().saturation_field, 6)
    3.0
    """
    bonds = [(0, 1, offset, J) for offset in ((0, 0), (-1, 0), (0, -1))]
    return _xxz(_HEXAGONAL, [[1 / 3, 1 / 3], [2 / 3, 2 / 3]], bonds, anisotropy, units, g)


def kagome(J: float = 1.0, *, anisotropy: float = 1.0, units: str = "natural", g: float = 2.0) -> SpinModel:
    """The kagome lattice with bonds between nearest neighbours, and the lattice constant 1.

    For J > 0 its lowest band is flat.

    Parameters
    ----------
    J : float
        The exchange, in ``units``.
    anisotropy : float
        The ratio Jz / J.
    units, g
        As for ``SpinModel``.

    Returns
    -------
    SpinModel

    Examples
    --------
    >>> round(hcb.models.kagome().saturation_field, 6)
    3.0
    """
    across = ((-1, 0), (1, -1), (0, 1))
    bonds = [(i, (i + 1) % 3, offset, J) for i in range(3) for offset in ((0, 0), across[i])]
    return _xxz(_HEXAGONAL, [[0.0, 0.0], [0.5, 0.0], [0.0, 0.5]], bonds, anisotropy, units, g)


def _xxz(lattice: Any, sites: Any, bonds: list[Any], anisotropy: float, units: str, g: float) -> SpinModel:
    ratio = checks.real_number("anisotropy", anisotropy)
    listed = [Bond(offset, J, ratio * checks.real_number("J", J), sites=(i, j)) for i, j, offset, J in bonds]
    return SpinModel(lattice, listed, units, g, sites=sites)
