"""Ready-made models."""

from .base import checks
from .model import Bond, SpinModel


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
) -> SpinModel:
    """Cs2CuCl4 in a field along its a axis, with the couplings quoted by Streib and Kopietz.

    Parameters
    ----------
    J : float
        The exchange along b, in meV.
    J_prime_ratio, D_ratio : float
        J'/J and D/J on the diagonal bonds.
    interlayer_ratio : float
        J''/J, measured as 0.045. If not zero, the model is a 3D stack of identical layers,
        ``layer_spacing`` apart. That D alternates between the real layers is left out.
    saturation_field : float or None
        In tesla. It stays at 8.44 when couplings are overridden: for another compound give its own
        value, or None to calculate it.
    b, c : float
        The lattice constants along x and y.
    basis : "chain" or "diagonal"
        The primitive vectors (b, 0), (-b/2, c/2), for which the paper takes ``kmesh=(N, 2 * N)``,
        or (b/2, -c/2), (b/2, c/2), for which it takes ``kmesh=(N, N)``.
    """
    J = checks.real_number("J", J)
    J_prime = J * checks.real_number("J_prime_ratio", J_prime_ratio)
    D = J * checks.real_number("D_ratio", D_ratio)
    b, c = checks.positive_number("b", b), checks.positive_number("c", c)
    if checks.one_of("basis", basis, ("chain", "diagonal")) == "chain":
        lattice, offsets = [[b, 0], [-b / 2, c / 2]], [(1, 0), (0, 1), (-1, -1)]
    else:
        lattice, offsets = [[b / 2, -c / 2], [b / 2, c / 2]], [(1, 1), (-1, 0), (0, -1)]
    bonds = [Bond(offsets[0], J), Bond(offsets[1], J_prime, D=D), Bond(offsets[2], J_prime, D=D)]
    if checks.real_number("interlayer_ratio", interlayer_ratio):
        lattice = [[*row, 0] for row in lattice] + [
            [0, 0, checks.positive_number("layer_spacing", layer_spacing)]
        ]
        bonds = [Bond((*bond.offset, 0), bond.J, D=bond.D) for bond in bonds]
        bonds.append(Bond((0, 0, 1), J * interlayer_ratio))
    return SpinModel(lattice, bonds, "meV", g, saturation_field)


def xy_chain(J: float = 1.0, *, units: str = "natural", g: float = 2.0) -> SpinModel:
    """The XY chain, which is exactly a band of free fermions. It saturates at h = |J|."""
    return SpinModel([[1.0]], [Bond((1,), J, Jz=0.0)], units, g)
