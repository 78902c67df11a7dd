"""Which bonds count as weak."""

import numpy as np
import pytest

import hcbnumba as hcb
from hcbnumba.methods.weak_bonds.hierarchy import ACROSS, ALONG, hierarchies
from random_magnets import O, X, Y, Z
from real_magnets import MAGNETS, along, heisenberg
from references import hypercubic, stacked, supercell


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (MAGNETS["CuPzN"].model, {1: [1, 2]}),
        (MAGNETS["BPCB"].model, {1: [3, 4]}),
        (MAGNETS["LiCuVO4"].model, {1: [2]}),
        (MAGNETS["K2CuF4"].model, {2: [2]}),
        (stacked(1, 0.1, 0.001), {1: [1, 2], 2: [2]}),
        # A second neighbour along the chain stays in it, though it is weaker than the bonds that go.
        (heisenberg((1, *along(X)), (0.01, *along(2 * X)), (0.05, *along(Y))), {1: [2]}),
        # Two chains that interleave.
        (heisenberg((1, *along(2 * X)), (0.05, *along(X))), {1: [1]}),
        # Rungs of 0.3 stay, since the matrix product can do their ladder.
        (heisenberg((1, *along(X, sites=(0, 1))), (0.3, (0, 1, O)), (0.01, (1, 0, Y))), {1: [3]}),
        # Weak against a dimer, but not against the bonds that make chains of the dimers.
        (heisenberg((1, (0, 1, O)), (0.2, (1, 0, X)), (0.1, (1, 0, Y), (1, 0, Z))), {}),
        (stacked(1, 1, 0.01, anisotropy=2), {}),
        (hypercubic(1), {}),
        (hypercubic(3), {}),
        (MAGNETS["V15"].model, {}),
    ],
)
def test_the_weak_bonds(model, expected):
    assert {one.dim: np.flatnonzero(one.is_weak).tolist() for one in hierarchies(model)} == expected


def test_couplings_to_the_same_neighbour_add_before_they_are_squared():
    zigzag = heisenberg((1, *along(X)), (0.1, *along(Y, X + Y)), (0.05, *along(Z)))
    for model in (zigzag, supercell(zigzag, 2)):
        chains = hierarchies(model)[0]
        assert chains.squared_couplings[ALONG] == pytest.approx(2 * 0.2**2 + 2 * 0.05**2, abs=1e-12)
        assert chains.coupling_sum(ACROSS) == pytest.approx(0.25, abs=1e-12)


def test_a_model_without_weak_bonds_is_refused():
    with pytest.raises(ValueError, match="needs chains, spin ladders or planes"):
        hcb.thermodynamics(hypercubic(2), 1, 0, method="weak-bonds")
