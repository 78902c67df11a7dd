"""Seeded random magnets, as users bring them. The strongest coupling is about 1."""

from typing import NamedTuple

import numpy as np

import hcbnumba as hcb

X, Y, Z = np.eye(3, dtype=int)
O = 0 * X  # noqa: E741

#: For each family, its lattices: the groups of equal bonds, each bond as (site, site, cell). The first group
#: is the strongest.
LATTICES = {
    "chains": {
        "uniform": [[(0, 0, X)]],
        "alternating": [[(0, 1, O)], [(1, 0, X)]],
        "zigzag": [[(0, 0, X)], [(0, 0, 2 * X)]],
        "sawtooth": [[(0, 1, O), (1, 0, X)], [(0, 0, X)]],
        "trimerised": [[(0, 1, O), (1, 2, O)], [(2, 0, X)]],
    },
    "ladders": {
        "strong rungs": [[(0, 1, O)], [(0, 0, X), (1, 1, X)]],
        "strong legs": [[(0, 0, X), (1, 1, X)], [(0, 1, O)]],
        "crossed": [[(0, 1, O)], [(0, 0, X), (1, 1, X)], [(0, 1, X)]],
    },
    "dimers": {
        "bilayer": [[(0, 1, O)], [(i, i, axis) for i in (0, 1) for axis in (X, Y)]],
        "columnar": [[(0, 1, O)], [(1, 0, X)], [(0, 0, Y), (1, 1, Y)]],
        "triangular": [[(0, 1, O)], [(i, i, axis) for i in (0, 1) for axis in (X, Y, X + Y)]],
        "cubic": [[(0, 1, O)], [(1, 0, X), (1, 0, Y), (1, 0, Z)]],
    },
    "planes": {
        "square": [[(0, 0, X), (0, 0, Y)]],
        "rectangular": [[(0, 0, X)], [(0, 0, Y)]],
        "honeycomb": [[(0, 1, O), (1, 0, X), (1, 0, Y)]],
        "triangular": [[(0, 0, X), (0, 0, Y), (0, 0, X + Y)]],
        "distorted triangular": [[(0, 0, X)], [(0, 0, Y), (0, 0, X + Y)]],
        "J1-J2": [[(0, 0, X), (0, 0, Y)], [(0, 0, X + Y), (0, 0, X - Y)]],
        "kagome": [[(0, 1, O), (1, 2, O), (2, 0, O), (1, 0, X), (2, 0, Y), (1, 2, X - Y)]],
    },
    "crystals": {
        "cubic": [[(0, 0, X), (0, 0, Y), (0, 0, Z)]],
        "layered": [[(0, 0, X), (0, 0, Y)], [(0, 0, Z)]],
        "of chains": [[(0, 0, X)], [(0, 0, Y), (0, 0, Z)]],
        "diamond": [[(0, 1, O), (1, 0, X), (1, 0, Y), (1, 0, Z)]],
        "stacked triangles": [[(0, 0, Z)], [(0, 0, X), (0, 0, Y), (0, 0, X + Y)]],
    },
}
FAMILIES = ["molecules", *LATTICES]
WEAK_BONDS = (1e-3, 0.3)
#: So many magnets of one or two dimensions get copies, and the bonds between those are in this range.
SHARE_IN_A_CRYSTAL = 0.35
BETWEEN_COPIES = (1e-3, 0.15)
TEMPERATURES = (0.01, 10.0)


class Magnet(NamedTuple):
    family: str
    name: str
    model: hcb.SpinModel


def log_uniform(rng, low, high):
    return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.2g}")


def random_magnet(rng, family):
    if family == "molecules":
        spins = int(rng.choice([2, 3, 4, 5, 6, 7, 8, 9, 10, 12]))
        pairs = [(i, j) for i in range(spins) for j in range(i) if i == j + 1 or rng.random() < 0.25]
        name, groups = f"{spins} spins", [[(i, j, O)] for i, j in pairs]
    else:
        name = str(rng.choice(list(LATTICES[family])))
        groups = LATTICES[family][name]
    # J and Jz of a bond of strength 1: Heisenberg, XXZ, XY, Ising-like and Ising.
    kinds = [(1, 1), (1, round(rng.uniform(-1, 1), 2)), (1, 0), (round(rng.uniform(0.1, 0.7), 2), 1), (0, 1)]
    across, along = kinds[rng.choice(len(kinds), p=[0.45, 0.2, 0.15, 0.15, 0.05])]
    has_D = rng.random() < 0.2
    strongest_other = 0.35 if family == "dimers" else 1.0
    ends = [bond for group in groups for bond in group]
    dim = max(1, *(np.flatnonzero(cell).max(initial=0) + 1 for _, _, cell in ends))
    bonds = []
    for number, group in enumerate(groups):
        is_weak = rng.random() < 0.4
        other = log_uniform(rng, *WEAK_BONDS) if is_weak else round(rng.uniform(0.2, strongest_other), 2)
        strength = rng.choice([-1, 1, 1]) * (other if number else 1.0)
        D = has_D * round(rng.uniform(-0.3, 0.3), 2) * strength * across
        couplings = np.round([strength * across, strength * along, D], 8).tolist()
        bonds += [hcb.Bond(cell[:dim], *couplings, sites=(i, j)) for i, j, cell in group]
    (packing,) = rng.spawn(1)
    if dim < 3 and packing.random() < SHARE_IN_A_CRYSTAL:
        return Magnet(family, f"{name}, weakly coupled", weakly_coupled(packing, dim, bonds, family))
    return Magnet(family, name, with_sites_in_a_row(dim, bonds))


def weakly_coupled(rng, dim, bonds, family):
    """Copies of a magnet along further axes, with weak bonds of its own anisotropy that may be frustrated."""
    first_axis = 0 if family == "molecules" else dim
    new_dim = int(rng.integers(first_axis + 1, 4))
    sites = 1 + max(max(bond.sites) for bond in bonds)
    bonds = [hcb.Bond((*b.offset, 0, 0)[:new_dim], b.J, b.Jz, b.D, b.sites) for b in bonds]
    strongest = bonds[0]
    strength = log_uniform(rng, *BETWEEN_COPIES)
    for axis in np.eye(new_dim, dtype=int)[first_axis:]:
        factor = strength * rng.choice([-1, 1, 1]) * rng.choice([1, 1, 0.3])
        offsets = [axis, axis + X[:new_dim]] if first_axis and rng.random() < 0.25 else [axis]
        pairs = [(site, site) for site in range(sites)] if rng.random() < 0.5 else [rng.integers(0, sites, 2)]
        couplings = np.round([factor * strongest.J, factor * strongest.Jz], 8).tolist()
        bonds += [hcb.Bond(offset, *couplings, sites=ends) for offset in offsets for ends in pairs]
    return with_sites_in_a_row(new_dim, bonds)


def with_sites_in_a_row(dim, bonds, units="natural"):
    """Space the sites evenly, so that a mean over as many zones leaves only the on-site correlation."""
    count = 1 + max(max(bond.sites) for bond in bonds)
    return hcb.SpinModel(np.eye(dim), bonds, units, sites=np.outer(np.arange(count) / count, np.eye(dim)[0]))


def random_field(rng, model):
    """Zero for a third of the cases, and else up to well beyond saturation."""
    return float(rng.choice([0, 1, 1]) * round(rng.uniform(0, 1.3) * max(model.saturation_field, 0.5), 2))
