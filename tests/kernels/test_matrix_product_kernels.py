"""The kernels on two spins between trivial bonds, where a tensor pair is a plain 4 x 4 matrix."""

import numpy as np
import pytest
from scipy.linalg import expm

from hcbkernels import CHARGES, pair_density, transfer, update_edge, update_pair

ONE_STATE = 1 * (np.arange(CHARGES) == CHARGES // 2)
BOND = np.array([[0.3, 0, 0, 0], [0, -0.5, 0.7 - 0.2j, 0], [0, 0.7 + 0.2j, 0.1, 0], [0, 0, 0, 0.9]])
GATE = expm(-0.4 * BOND)


def problem():
    identity = np.zeros((4, CHARGES, 1), complex)
    identity[:, CHARGES // 2, 0] = np.eye(2).ravel()
    return identity, identity, np.array([ONE_STATE] * 3), 1.0 * ONE_STATE[:, None], GATE


def density(left, right, sizes):
    return pair_density(left, right, np.array([ONE_STATE, sizes, ONE_STATE]), *np.ones((2, 1), complex))


def test_an_update_is_the_gate_on_both_sides():
    left, right, sizes, schmidt, dropped, norm = update_pair(*problem(), 8, 0.0, 0.0)
    operator = GATE @ GATE.conj().T
    np.testing.assert_allclose(density(left, right, sizes) * norm**2, operator @ operator, atol=1e-12)
    singular = np.linalg.svd(operator.reshape(2, 2, 2, 2).swapaxes(1, 2).reshape(4, 4), compute_uv=False)
    np.testing.assert_allclose(np.sort(schmidt[schmidt > 0])[::-1] * norm, singular, atol=1e-10)
    assert dropped == 0
    environment = np.ones(1, complex)
    for tensor, bonds in ((left, [ONE_STATE, sizes]), (right, [sizes, ONE_STATE])):
        environment = transfer(
            tensor, tensor, np.array(bonds), np.array(bonds), np.ones(2), environment, True
        )
    assert environment == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("is_left", [True, False])
def test_an_edge_without_a_disturbance_is_the_chain(is_left):
    left, right, sizes, _, _, norm = update_pair(*problem(), 8, 0.0, 0.0)
    other = update_edge(*problem(), left if is_left else right, sizes, is_left, norm)
    pair = (left, other) if is_left else (other, right)
    np.testing.assert_allclose(density(*pair, sizes), density(left, right, sizes), atol=1e-10)
