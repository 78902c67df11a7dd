import numpy as np
import pytest

import hcbnumba as hcb
from brute_force import Cluster
from hcbnumba.spectra.solution import combine_branches
from references import any_line_shape, hypercubic

RING = hypercubic(1, Jz=0.6, D=0.5)
COMPONENTS = ["xx", "yy", "xy", "yx"]


def exact_structure_factor(cluster, k, component, edges):
    return cluster.correlation(cluster.wave(component[0], -k), cluster.wave(component[1], k), edges)


@pytest.mark.parametrize("component", COMPONENTS)
def test_the_formula_is_exact(component):
    """Given the exact A, and at a temperature where everything is populated."""
    cluster, k, edges = (
        Cluster(RING, (5,), h=1.1, T=0.8),
        np.array([2 * np.pi / 5]),
        np.linspace(-6.01, 6, 200),
    )

    def branch(sign):
        # A(k, w) / (1 - exp(-w / T)) = <b b+>(w), and -A(k, -w) / (1 - exp(-w / T)) = <b+ b>(w).
        b = cluster.wave("+", -sign * k)
        return cluster.correlation(*(b, b.conj().T)[::sign], edges).real

    np.testing.assert_allclose(
        combine_branches(component, branch), exact_structure_factor(cluster, k, component, edges), atol=1e-12
    )


@pytest.mark.parametrize("component", COMPONENTS)
@any_line_shape()
def test_lines_are_where_brute_force_has_them(component):
    sol = hcb.solve(RING, T=0.2, gap=1.2, kmesh=6, method="full-ladder")
    cluster, k = Cluster(RING, (6,), sol.sigma.at.h, 0.2), sol.k[2]
    forward, backward = RING.dispersion(k, gap=1.2), RING.dispersion(-k, gap=1.2)
    assert abs(forward - backward) > 0.8
    for centre, present in [(backward, True), (-forward, True), (forward, False)]:
        edges = centre + np.array([-0.3, 0.3])
        exact = exact_structure_factor(cluster, k, component, edges)
        computed = 0.6 * sol.binned_structure_factor(k, edges, component)
        assert computed == pytest.approx(exact, rel=0.02, abs=0 if present else 1e-4)


def test_points_and_bins_agree_with_the_formula(solution):
    k, T = np.array([[1.0, 0.5], [3.3, -2.0]]), solution.sigma.at.T
    edges = np.linspace(-1.5, 2, 1402)
    omega = (edges[1:] + edges[:-1]) / 2
    created, removed = solution.spectral_function(-k, omega), solution.spectral_function(k, -omega)
    xx, xy = (
        (created - removed) / (-4 * np.expm1(-omega / T)),
        1j * (created + removed) / (-4 * np.expm1(-omega / T)),
    )
    for component, expected in zip(COMPONENTS, (xx, xx, xy, -xy), strict=True):
        np.testing.assert_allclose(solution.structure_factor(k, omega, component), expected, atol=1e-12)
        np.testing.assert_allclose(
            solution.binned_structure_factor(k, edges, component), expected, atol=2e-3 * xx.max()
        )


def test_zero_frequency_is_a_limit(solution):
    at_zero, beside = solution.structure_factor([3.4, 0], [0, 1e-7])
    assert at_zero == pytest.approx(beside, rel=1e-4, abs=0)
    assert at_zero > 0


def test_bad_arguments_are_named(solution):
    with pytest.raises(ValueError, match="component"):
        solution.structure_factor([0, 0], [1], "zz")
    with pytest.raises(ValueError, match="k must have shape"):
        solution.spectral_function([0, 0, 0], [1])
    with pytest.raises(ValueError, match="edges"):
        solution.binned_spectrum([0, 0], [1, 0])
