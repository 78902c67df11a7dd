"""Spectra in the random-phase approximation."""

import numpy as np
import pytest

import hcbnumba as hcb
from exact_line_shapes import distance
from hcbnumba.methods.weak_bonds.random_phase import change_of_lines
from real_magnets import MAGNETS
from references import outside_validity, stacked, supercell

pytestmark = outside_validity

OMEGA = np.linspace(-5, 7, 481)
K = np.random.default_rng(0).uniform(-np.pi, np.pi, (6, 3))
COARSE = {"resolution": 1.0, "tol": 0.3}


def gaussian(x, fwhm):
    sigma = fwhm / np.sqrt(8 * np.log(2))
    return np.exp(-0.5 * (x / sigma) ** 2) / np.sqrt(2 * np.pi) / sigma


@pytest.mark.parametrize("T", [0.02, 1.0])
def test_lines_move_as_coupled_oscillators_do(T):
    """Bosons with the levels e and the amplitudes a have the matrix diag(e) + a+ J a."""
    energies, places = 0.02 * np.arange(-50, 200), np.array([[80, 150], [100, 130]])
    shares, couplings = np.array([[0.7, 0.3], [0.5, 0.4]]), np.array([[0.1, 0.2j], [-0.2j, -0.15]])
    probe = np.array([0.6, 0.8j])
    weights = np.zeros((2, energies.size))
    np.put_along_axis(weights, places, shares / np.tanh(energies[places] / (2 * T)), axis=1)
    amplitudes = np.repeat(np.eye(2), 2, axis=1) * np.sqrt(shares.ravel())
    levels, states = np.linalg.eigh(np.diag(energies[places].ravel()) + amplitudes.T @ couplings @ amplitudes)
    exact = np.abs(probe.conj() @ amplitudes @ states) ** 2 / np.tanh(levels / (2 * T))

    change = change_of_lines(energies, weights[None], couplings[None], probe[None], T).weights[0]
    found = (np.abs(probe) ** 2 @ weights + change) @ gaussian(OMEGA - energies[:, None], 0.235)
    assert distance(found, exact @ gaussian(OMEGA - levels[:, None], 0.235)) < 0.005


@pytest.mark.parametrize("copies", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_magnon_above_saturation_has_the_band_of_the_crystal(copies):
    bonds = [
        hcb.Bond((1, 0, 0), 1, 0.7, 0.2),
        hcb.Bond((0, 1, 0), 0.1, 0.05, 0.06),
        hcb.Bond((1, 0, 1), -0.08),
    ]
    model = hcb.SpinModel(np.eye(3), bonds)
    found = hcb.solve(supercell(model, copies), T=0, B=3, method="weak-bonds", resolution=0.5)
    exact = gaussian(OMEGA - model.dispersion(K, 3)[:, None], 0.5)
    assert distance(found.spectral_function(K, OMEGA), exact).max() < 0.012


@pytest.fixture(scope="module")
def warm():
    return hcb.solve(stacked(1, 0.04, -0.03), T=0.7, B=-0.6, method="auto", **COARSE)


def test_it_says_what_it_took_as_weak(warm):
    assert warm.method == "weak-bonds"
    assert "chains with weak bonds of up to 0.04" in str(warm)


def test_positive_and_in_detailed_balance(warm):
    for component, longitudinal in (("xx", False), ("zz", True)):
        assert warm.structure_factor(K, OMEGA, component).min() >= 0
        assert not longitudinal or warm.equal_time(K, component).min() > 0.1
    energies, greater, lesser = warm.sigma.original.transverse(K / (2 * np.pi), np.ones((len(K), 1)))
    np.testing.assert_allclose(lesser, greater * np.exp(-energies / 0.7), rtol=1e-9, atol=1e-15)


def test_a_file_keeps_it(warm, tmp_path):
    warm.save(tmp_path / "a.nc", spectrum=False)
    loaded = hcb.load(tmp_path / "a.nc")
    for component in ("xx", "zz"):
        np.testing.assert_array_equal(*(one.structure_factor(K, OMEGA, component) for one in (warm, loaded)))
        np.testing.assert_array_equal(*(one.uncertainty(K, component) for one in (warm, loaded)))


def test_a_vanishing_bond_changes_nothing():
    bare, found = (hcb.solve(stacked(1, weak), T=0.7, B=0, method="auto", **COARSE) for weak in (0, 1e-7))
    assert distance(*(one.structure_factor(K[:, :2], OMEGA) for one in (found, bare))).max() < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(("rung", "T", "B"), [(0.05, 0.5, 0), (0.2, 0.6, 0), (0.12, 0.5, 1.9)])
def test_weak_rungs_against_the_matrix_product_of_their_ladder(rung, T, B):
    bonds = [hcb.Bond((0, 0), rung, sites=(0, 1)), *(hcb.Bond((1, 0), 1, sites=(i, i)) for i in (0, 1))]
    ladder = hcb.SpinModel(np.eye(2), bonds, sites=[[0, 0], [0, 0.5]])
    found, truth = (
        hcb.solve(ladder, T, B, method=method, resolution=0.7, tol=0.04)
        for method in ("weak-bonds", "matrix-product")
    )
    k = [[along, across] for along in (0.4, 1.5, 2.6, np.pi) for across in (0, 2 * np.pi)]
    for component in ("xx", "zz"):
        errors = distance(*(one.structure_factor(k, OMEGA, component) for one in (found, truth)))
        assert (errors < np.hypot(*(one.uncertainty(k, component) for one in (found, truth)))).all()


@pytest.mark.slow
def test_the_spinons_of_an_ordered_crystal_at_a_coarse_resolution():
    found = hcb.solve(MAGNETS["CuPzN"].model, T=0, B=0, method="auto", resolution=0.6, tol=0.2)
    chain = hcb.solve(stacked(1), T=0, B=0, method="auto", resolution=0.6, tol=0.2)
    assert found.method == "weak-bonds"
    assert np.median(found.uncertainty(K)) < np.median(chain.uncertainty(K[:, :1])) + 0.01
    assert (
        np.median(distance(found.structure_factor(K, OMEGA), chain.structure_factor(K[:, :1], OMEGA))) < 0.02
    )


@pytest.mark.slow
def test_a_resolution_that_would_show_the_order_is_refused():
    with pytest.raises(ValueError, match=r"ordered or nearly so.*try a resolution of"):
        hcb.solve(stacked(1, 0.15, 0.15), T=0, B=0, method="weak-bonds", resolution=0.7, tol=0.3)


@pytest.mark.slow
def test_cs2cucl4_at_zero_field_is_refused():
    for resolution, cause in ((0.19, "ordered or nearly so"), (0.4, "between the chains are too strong")):
        with pytest.raises(ValueError, match=cause):
            hcb.solve(hcb.models.cs2cucl4(), T=0.06, B=0, method="weak-bonds", resolution=resolution, tol=0.3)
