"""Each kernel against a direct sum or an analytic transform."""

import itertools

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import dawsn

import hcbkernels as kernels
from hcbnumba.lattice.channels import channels_on
from hcbnumba.methods.ladder.lehmann import basis_covering
from hcbnumba.methods.ladder.real_axis import FrequencyGrid, make_window
from references import hypercubic, triangular

MESHES = [
    (hypercubic(1, D=0.3), (7,)),
    (hypercubic(1), (8,)),
    (triangular(), (5, 3)),
    (triangular(), (4, 4)),
    (hypercubic(2), (5, 5)),
    (hypercubic(3), (4, 4, 3)),
    (hypercubic(3), (4, 4, 4)),
    (triangular(1.0, 1.0, 0.0), (6, 6)),
    (triangular(1.0, 1.0, 0.0), (5, 5)),
]


def noise(*shape, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def pair_functions(channels):
    """phi[a, p, q]: the amplitude of channel a on the pair (q, p - q), and the mesh index of p - q."""
    mesh = channels.mesh
    offsets = [np.zeros(mesh.model.dim), *(mesh.model.offsets if channels.full else [])]
    k = 2 * np.pi * mesh.indices / mesh.shape
    phi = np.array([np.cos((k[None] - k[:, None] / 2) @ d) * (np.sqrt(2) if d.any() else 1) for d in offsets])
    return phi, mesh.flat_index((mesh.indices[:, None] - mesh.indices[None]).reshape(-1, k.shape[1])).reshape(
        phi[0].shape
    )


@pytest.mark.parametrize("full", [False, True])
@pytest.mark.parametrize(("model", "shape"), MESHES)
def test_momentum_kernels_are_the_direct_sums(model, shape, full):
    channels = channels_on(model, shape, full)
    mesh, tables = channels.mesh, channels.tables
    phi, partner = pair_functions(channels)
    lines = noise(2, mesh.rows, 11)
    unfolded = lines[:, mesh.row_of_point]
    direct = np.einsum("apq,bpq,sqt,spqt->abpt", phi, phi, unfolded, unfolded[:, partner]) / mesh.size
    bubble = np.empty((channels.pairs, mesh.rows, 11), complex)
    kernels.pair_bubble(lines, tables, 0, 11, bubble, 2)
    np.testing.assert_allclose(bubble[tables.pair_index], direct[:, :, mesh.point_of_row], atol=1e-12)

    # A bubble has the symmetry that a vertex must have.
    backward = noise(1, mesh.rows, 11, seed=1)
    partners = backward[0, mesh.row_of_point][partner].conj()
    expected = 2 * np.einsum("apk,bpk,abpt,pkt->kt", phi, phi, direct, partners) / mesh.size
    closed, middle = np.empty((mesh.rows, 11), complex), mesh.rows // 2
    kernels.close_vertex(bubble[None, :, :middle].copy(), backward, tables, 0, 11, closed, 1)
    kernels.close_vertex(bubble[None, :, middle:].copy(), backward, tables, middle, 11, closed, 3)
    np.testing.assert_allclose(closed, expected[mesh.point_of_row], atol=1e-11)
    both = np.empty((2 * mesh.rows, 11), complex)
    kernels.close_vertex(bubble[None], np.concatenate([backward, 2j * backward]), tables, 0, 11, both, 2)
    np.testing.assert_allclose(both, np.concatenate([closed, -2j * closed]), atol=1e-11)


@pytest.mark.parametrize(("dim", "pairs", "transformed"), [(2, 6, 4), (3, 10, 4)])
def test_related_pairs_share_a_transform(dim, pairs, transformed):
    tables = channels_on(hypercubic(dim), (4,) * dim, True).tables
    assert (len(tables.pair_channels), len(set(tables.bubble_terms[:, 0]))) == (pairs, transformed)


@pytest.mark.parametrize("count", [801, 800])
def test_principal_value_of_a_gaussian_is_dawsons_function(count):
    x = np.linspace(-6, 6, count)
    out = np.empty((1, 2, count))
    kernels.cauchy_transform(np.exp(-(x**2))[None], 0.0, out, 1)
    np.testing.assert_allclose(out[0, 0], 2 * np.sqrt(np.pi) * dawsn(x), atol=2e-4)
    np.testing.assert_allclose(out[0, 1], -np.pi * np.exp(-(x**2)), atol=1e-12)


@given(st.integers(1, 9), st.integers(2, 40), st.floats(0.1, 5))
def test_cauchy_transform_does_not_wrap_around(rows, count, height):
    density, out, j = noise(rows, count).real.copy(), np.empty((rows, 2, count)), np.arange(count)
    kernels.cauchy_transform(density, height, out, 2)
    np.testing.assert_allclose(
        out[:, 0] + 1j * out[:, 1], density @ (1 / (j - j[:, None] + 1j * height)), atol=1e-11
    )


@pytest.mark.parametrize("count", [200, 201])
def test_a_line_of_zero_width_keeps_its_bose_integrals(count):
    grid, T, level = FrequencyGrid(0.1, -80, -60, count), 0.4, np.array([0.037, 0.5, 1.2345, 3.0, 4.99])
    lines, sums = np.empty((2, 5, grid.length // 2 + 1), complex), np.empty((4, 5))
    kernels.dress_lines(level, np.zeros((5, count)), make_window(grid, T, 1e-8, False), lines, sums, 2)
    bose = 1 / np.expm1(level / T)
    np.testing.assert_allclose(sums, [np.ones(5), bose, level * bose, level], rtol=1e-7, atol=1e-8)
    early = 2 * np.pi * np.arange(grid.length // 8) / (grid.length * grid.step)
    free = np.exp(-1j * np.outer(level - grid.frequencies[0], early))
    np.testing.assert_allclose(
        lines[:, :, : early.size], np.array([1 + bose, bose])[..., None] * free, atol=1e-5
    )


@pytest.mark.parametrize("count", [240, 241])
def test_the_inverse_of_two_poles_has_one_pole_between_them(count):
    grid, T = FrequencyGrid(0.1, -80, -60, count), 0.5
    window = make_window(grid, T, 1e-8, True)
    x = (grid.first_pair + np.arange(count)) * grid.step
    (a, u), (b, v) = (x[75], 0.3), (x[98], 0.6)
    weights = np.zeros(grid.length)
    weights[window.offset + np.array([75, 98])] = u / np.tanh(a / (2 * T)), v / np.tanh(b / (2 * T))
    vertex, pivots = np.zeros((2, 1, 1, grid.length // 2 + 1), complex), np.empty((1, 1))
    vertex[0, 0, 0] = np.fft.rfft(weights)
    kernels.sum_ladder(vertex, 1.0, np.zeros(1), np.zeros((1, 1), np.int64), window, pivots, 1)
    pole, residue = (u * b + v * a) / (u + v), u * v * (a - b) ** 2 / (u + v) ** 3
    greater, lesser = np.fft.irfft(vertex[:, 0, 0], grid.length)[:, window.offset : window.offset + count]
    assert pivots[0, 0] == pytest.approx(u / a + v / b, rel=1e-6, abs=0)
    assert lesser.sum() == pytest.approx(residue / np.expm1(pole / T), rel=1e-4, abs=0)
    assert (greater - lesser) @ np.array([x**0, x]).T == pytest.approx(
        [residue, residue * pole], rel=1e-5, abs=0
    )


def test_matsubara_lines_with_one_pole_in_the_self_energy():
    basis, level, pole, coupling = basis_covering(64), 2.0, 5.0, 1.3
    memory = coupling**2 / (1j * basis.frequencies - pole)
    green, sums = np.empty((1, 2 * memory.size)), np.empty((3, 1))
    tables = (basis.frequencies, basis.to_trace)
    kernels.dress_matsubara_lines(
        np.array([level]), np.r_[memory.real, memory.imag][None], *tables, green, sums
    )
    energies, states = np.linalg.eigh([[level, coupling], [coupling, pole]])
    exact = (states[0] ** 2 / (1j * basis.frequencies[:, None] - energies)).sum(axis=1)
    np.testing.assert_allclose(green[0], np.r_[exact.real, exact.imag], atol=1e-14)
    static, occupations = sums[0, 0], states[0] ** 2 / np.expm1(energies)
    summed = np.array([1, static]) / np.expm1(static) - sums[1:, 0]
    np.testing.assert_allclose(summed, [occupations.sum(), occupations @ energies], rtol=1e-10)


def test_the_matsubara_ladder_of_two_poles():
    basis, (a, u), (b, v) = basis_covering(64), (2.0, 0.3), (7.0, 0.6)

    def in_time(pole):
        return np.exp(-pole * basis.times) / -np.expm1(-pole)

    vertex = (u * in_time(a) + v * in_time(b))[None, None] + 0j
    pole, residue = (u * b + v * a) / (u + v), u * v * (a - b) ** 2 / (u + v) ** 3
    tail, pivots = np.array([[(u * a + v * b) / (u + v) ** 2]]), np.empty((1, 1, 2, basis.frequencies.size))
    tables = (basis.frequencies, basis.to_frequency, basis.to_time, np.zeros(1), np.zeros((1, 1), np.int64))
    kernels.sum_matsubara_ladder(vertex, tail, -1 / (u + v), *tables, pivots, 1)
    np.testing.assert_allclose(vertex[0, 0], -residue * in_time(pole), atol=1e-6)


@given(st.integers(1, 5), st.integers(1, 300))
def test_symmetric_inverse(channels, count):
    index = np.zeros((channels, channels), np.int64)
    for pair, (a, b) in enumerate(itertools.combinations_with_replacement(range(channels), 2)):
        index[a, b] = index[b, a] = pair
    values = noise(index.max() + 1, count)
    values[np.diag(index)] += 8j
    matrix, pivots = np.stack([values.real, values.imag], axis=1), np.empty((channels, 2, count))
    kernels.invert_symmetric(matrix, index, pivots)
    full = values[index].transpose(2, 0, 1)
    np.testing.assert_allclose(
        (matrix[:, 0] + 1j * matrix[:, 1])[index].transpose(2, 0, 1), np.linalg.inv(full), atol=1e-12
    )
    np.testing.assert_allclose((pivots[:, 0] + 1j * pivots[:, 1]).prod(axis=0), np.linalg.det(full))


@given(st.floats(-0.9, 0.9), st.integers(-100, 1))
def test_a_lorentzian_of_any_width_is_binned_exactly(centre, exponent):
    grid, edges, width = np.linspace(-2, 2, 41), np.array([-1.97, -0.951, 0.923, 1.5]), 10.0**exponent
    out = np.empty((1, 2, 3))
    kernels.bin_weights(grid, np.array([[grid - centre, np.full(41, width)]]), edges, out, 1)
    weight = np.diff(np.arctan2(edges - centre, width)) / np.pi
    moment = (centre - edges[:-1]) * weight + width * np.diff(np.log(np.hypot(edges - centre, width))) / np.pi
    np.testing.assert_allclose(out[0], [weight, moment], atol=1e-9)


@given(st.integers(1, 9), st.integers(1, 11), st.integers(1, 9000))
def test_linear_algebra_passes(rows, inner, size):
    history, state, factors = noise(rows, size).real.copy(), noise(size).imag.copy(), noise(rows).real.copy()
    target, sums = np.empty(size), np.empty(rows + 1)
    kernels.advance(state, history, rows - 1, 0.5, target, sums, 2)
    np.testing.assert_allclose(target, state + 0.5 * history[-1])
    np.testing.assert_allclose(sums, [*history @ history[-1], target @ target], atol=1e-9)
    short = history.astype(np.float32)
    kernels.advance(state, short, rows - 1, 0.5, target, sums, 2)
    np.testing.assert_allclose(sums[:-1], short.astype(float) @ short[-1], atol=1e-9)
    kernels.combine(history, factors, target, 2)
    np.testing.assert_allclose(target, factors @ history, atol=1e-12)
    values, matrix, product = noise(rows, inner).real.copy(), noise(inner, 5).imag.copy(), np.empty((rows, 5))
    kernels.change_basis(values, matrix, product, 2)
    np.testing.assert_allclose(product, values @ matrix, atol=1e-12)


def test_pointwise_kernels():
    values, position, out = noise(3, 9).real.copy(), np.array([0, 0.25, 3.5, 8]), np.empty((3, 4))
    kernels.interpolate_rows(values, position, out)
    np.testing.assert_allclose(out, [np.interp(position, np.arange(9), row) for row in values])
    level, real_part, damping = np.arange(3.0), noise(3, 4).imag.copy(), np.linspace(1, 2, 4)
    expected = -(0.7 / (position - level[:, None] - real_part + 1j * damping * out)).imag / damping
    kernels.lorentz_rows(position, level, real_part, damping, 0.7, out)
    np.testing.assert_allclose(out, expected)

    real_part, weight = noise(3, 9).imag.copy(), np.linspace(2, 3, 4)
    re, im = (np.array([np.interp(position, np.arange(9), row) for row in x]) for x in (real_part, values))
    kernels.sample_lines(position, position, level, real_part, values, damping, weight, out)
    np.testing.assert_allclose(
        out, -(weight / (position - level[:, None] - re + 1j * damping * im)).imag / damping
    )


@pytest.mark.parametrize("length", [40002, 40006, 44100, 49152])
def test_transforms_that_are_too_long_for_the_cache(length):
    weights, out = noise(3, length).real, np.empty((3, length))
    kernels.weights_step(np.fft.rfft(weights), 1.0, np.zeros_like(out), out, 1)
    np.testing.assert_allclose(out, weights, atol=1e-12)


def test_weights_step_inverts_a_real_transform():
    weights, old, out = noise(7, 30).real, noise(7, 19).imag.copy(), np.empty((7, 19))
    kernels.weights_step(np.fft.rfft(weights), 2.0, old, out, 2)
    np.testing.assert_allclose(out, 2 * weights[:, :19] - old, atol=1e-12)


def test_kernels_refuse_shapes_that_would_overrun():
    tables = channels_on(hypercubic(1), (8,), False).tables
    with pytest.raises(ValueError, match="pair_bubble"):
        kernels.pair_bubble(noise(1, 3, 4), tables, 0, 4, noise(1, 3, 4), 1)
    with pytest.raises(ValueError, match="cauchy_transform"):
        kernels.cauchy_transform(np.ones((2, 8)), 0.0, np.empty((2, 2, 7)), 1)


def test_the_compiled_cauchy_spectrum_is_that_of_python():
    for arguments in [(13, 0, 0.0), (200, 28, 2.3)]:
        compiled = kernels.cauchy_spectrum(*arguments)
        np.testing.assert_allclose(compiled, kernels.cauchy_spectrum.py_func(*arguments), atol=1e-15)


def test_strided_input_is_read_and_strided_output_refused():
    density, out = noise(3, 40).real, np.empty((2, 3, 2, 40))
    kernels.cauchy_transform.py_func(density, 0.0, out[0], 1)
    kernels.cauchy_transform.py_func(density.astype(np.float32), 0.0, out[1], 1)
    np.testing.assert_allclose(out[:, :, 1], [-np.pi * density] * 2, rtol=1e-6)
    np.testing.assert_allclose(out[0], out[1], atol=1e-5)
    with pytest.raises(numba.TypingError, match="flat_output"):
        kernels.cauchy_transform.py_func(density, 0.0, np.empty((3, 2, 80))[..., ::2], 1)
