"""The kernels against dense arrays. Two spins between trivial bonds are a plain 4 x 4 matrix."""

import numpy as np
import pytest
from scipy.linalg import block_diag, expm

from hcbkernels import CHARGES, extend_basis, pair_density, transfer, update_edge, update_pair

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


def random_array(generator, shape, dtype):
    parts = generator.normal(size=(2, *shape))
    return parts[0] + 1j * parts[1] if dtype is complex else parts[0]


def random_bonds(generator, count):
    """Sectors on both sides of the 8 and 16 numbers that a register holds, with gaps, up to the last one."""
    sizes = np.zeros((count, CHARGES), int)
    sizes[:, [0, 1, 9, 10, 11, 12, 20]] = generator.choice([0, 1, 3, 8, 9, 17], (count, 7))
    return sizes


def random_tensor(generator, spins, sizes, dtype):
    """In blocks, and as a dense array (ket, bra, left, right)."""
    states = 2**spins
    blocks = random_array(generator, (states**2, CHARGES, sizes.max() ** 2), dtype)
    dense = np.zeros((states, states, *sizes.sum(axis=1)), dtype)
    starts = sizes.cumsum(axis=1) - sizes
    for ket, bra, q in np.ndindex(states, states, CHARGES):
        if 0 <= (c := q + ket.bit_count() - bra.bit_count()) < CHARGES:
            rows, columns = sizes[0, q], sizes[1, c]
            tile = blocks[ket * states + bra, q, : rows * columns].reshape(rows, columns)
            dense[ket, bra, starts[0, q] :, starts[1, c] :][:rows, :columns] = tile
    return blocks, dense


def random_environment(generator, rows, columns, dtype):
    tiles = [random_array(generator, shape, dtype) for shape in zip(rows, columns, strict=True)]
    return np.concatenate([tile.ravel() for tile in tiles]), block_diag(*tiles)


@pytest.mark.parametrize("from_left", [True, False])
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("spins", [1, 2])
def test_a_transfer_against_dense_arrays(spins, dtype, from_left):
    generator = np.random.default_rng(spins)
    sizes = random_bonds(generator, 2), random_bonds(generator, 2)
    (bra, A), (ket, B) = (random_tensor(generator, spins, own, dtype) for own in sizes)
    near, far = (0, 1) if from_left else (1, 0)
    environment, E = random_environment(generator, sizes[0][near], sizes[1][near], dtype)
    weights = generator.normal(size=2**spins)
    if from_left:
        expected = np.einsum("k,kbia,ij,kbjc->ac", weights, A.conj(), E, B, optimize=True)
    else:
        expected = np.einsum("k,kbai,ij,kbcj->ac", weights, A, E, B.conj(), optimize=True)
    in_blocks = random_environment(generator, sizes[0][far], sizes[1][far], float)[1] != 0
    found = transfer(bra, ket, *sizes, weights, environment, from_left)
    np.testing.assert_allclose(found, expected[in_blocks], atol=1e-10)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("spins", [(1, 1), (2, 1), (1, 3)])
def test_a_density_matrix_against_dense_arrays(spins, dtype):
    generator = np.random.default_rng(spins)
    sizes = random_bonds(generator, 3)
    (left, A), (right, B) = (random_tensor(generator, spins[i], sizes[i : i + 2], dtype) for i in (0, 1))
    (on_left, L), (on_right, R) = (random_environment(generator, own, own, dtype) for own in sizes[::2])
    pair = np.einsum("kbim,lcmj->klbcij", A, B, optimize=True)
    states = 2 ** sum(spins)
    expected = (L @ pair @ R).reshape(states, -1) @ pair.reshape(states, -1).conj().T
    found = pair_density(left, right, sizes, on_left, on_right)
    np.testing.assert_allclose(found, expected, atol=1e-12 * np.abs(expected).max())


def test_real_and_complex_arrays_are_not_mixed():
    left, right, sizes, schmidt, gate = problem()
    with pytest.raises(ValueError, match="all be float64 or all complex128"):
        transfer(left, right, sizes[1:], sizes[1:], np.ones(2), np.ones(1), True)
    with pytest.raises(ValueError, match="all be float64 or all complex128"):
        update_pair(left, right, sizes, schmidt, gate.real.copy(), 8, 0.0, 0.0)


@pytest.mark.parametrize("dtype", [float, complex])
def test_arnoldis_relation(dtype):
    generator, steps = np.random.default_rng(0), 6
    operator, start = random_array(generator, (37, 37), dtype), random_array(generator, (37,), dtype)
    basis, hessenberg = np.empty((steps + 1, 37), dtype), np.zeros((steps + 1, steps), dtype)
    basis[0] = start / np.linalg.norm(start)
    for count in range(1, steps + 1):
        extend_basis(operator @ basis[count - 1], basis, count, hessenberg)
    np.testing.assert_allclose(basis.conj() @ basis.T, np.eye(steps + 1), atol=1e-14)
    np.testing.assert_allclose(operator @ basis[:-1].T, basis.T @ hessenberg, atol=1e-12)
    with pytest.raises(ValueError, match="room for one more"):
        extend_basis(start, basis, steps + 1, hessenberg)
