"""Seeded random models on lattices that are small enough to diagonalise."""

import numpy as np

import hcbnumba as hcb

#: Sites, the bonds as (sites, offset), and the cells.
LATTICES = {
    "ring": ([[0]], [((0, 0), (1,))], (10,)),
    "zigzag": ([[0]], [((0, 0), (1,)), ((0, 0), (2,))], (8,)),
    "ladder": ([[0], [0]], [((0, 1), (0,)), ((0, 0), (1,)), ((1, 1), (1,))], (4,)),
    "sawtooth": ([[0], [0.5]], [((0, 0), (1,)), ((0, 1), (0,)), ((1, 0), (1,))], (4,)),
    "square": ([[0, 0]], [((0, 0), (1, 0)), ((0, 0), (0, 1))], (4, 3)),
    "triangular": ([[0, 0]], [((0, 0), (1, 0)), ((0, 0), (0, 1)), ((0, 0), (1, 1))], (3, 3)),
    "cubic": ([[0, 0, 0]], [((0, 0), axis) for axis in [(1, 0, 0), (0, 1, 0), (0, 0, 1)]], (2, 2, 3)),
}


def random_model(rng, kind):
    """With the largest coupling about 1. Every other one has D."""
    sites, links, shape = LATTICES[kind]
    twist = 0.4 * rng.integers(2)
    bonds = [
        hcb.Bond(offset, J, rng.uniform(-1, 1.2) * abs(J), twist * rng.uniform(-1, 1) * J, ends)
        for (ends, offset), J in zip(
            links, rng.choice([-1, 1, 1], 3) * np.r_[1, rng.uniform(0.2, 1, 2)], strict=False
        )
    ]
    return hcb.SpinModel(np.eye(len(shape)), bonds, sites=sites), shape
