"""Spectra at any temperature: weights, widths and moments."""

import numpy as np
import pytest

import hcbnumba as hcb
from brute_force import Cluster
from references import any_line_shape, hypercubic, triangular

slow = pytest.mark.slow


def check_against_imaginary_axis(model, T, method, **field):
    sol = hcb.solve(model, T, method=method, **field)
    reference = hcb.thermodynamics(model, T, method=method, tol=1e-4, **field)
    assert sol.density == pytest.approx(reference.density.item(), rel=1e-3, abs=0)
    k = sol.k.reshape(-1, model.dim)[:: 1 + sol.occupation.size // 50]
    weights = sol.binned_spectrum(k, sol.omega[[0, -1]])[:, 0] * np.ptp(sol.omega)
    np.testing.assert_allclose(weights, 1 - 2 * sol.density, atol=1e-3)
    assert sol.sum_rule_error < 1e-3


@pytest.mark.parametrize("method", ["ladder", pytest.param("full-ladder", marks=slow)])
@pytest.mark.parametrize("B", [9, 11.5])
@pytest.mark.parametrize("T", [0.1, 0.3, 1, 4, 40])
@any_line_shape()
@pytest.mark.slow
def test_cs2cucl4_at_any_temperature(cs2cucl4, T, B, method):
    check_against_imaginary_axis(cs2cucl4, T, method, B=B)


@pytest.mark.parametrize("method", ["ladder", "full-ladder"])
@pytest.mark.parametrize(
    ("dim", "T"),
    [
        (1, 0.02),
        (1, 0.1),
        (1, 10),
        (2, 10),
        (3, 10),
        (3, 2),
        *(pytest.param(d, T, marks=slow) for d in (2, 3) for T in (0.02, 0.1)),
    ],
)
@any_line_shape()
def test_every_dimension(dim, T, method):
    check_against_imaginary_axis(hypercubic(dim), T, method, gap=0.6)


def test_lines_far_narrower_than_the_grid_keep_their_weight(cold_solution):
    sol = cold_solution
    band = sol.model.dispersion(sol.k, B=11.5)
    lines = sol.lines(sol.k)
    assert 0 < lines.width.max() < 1e-18 * np.diff(sol.omega)[0]
    np.testing.assert_allclose([lines.position, lines.weight], [band, np.ones_like(band)], atol=1e-12)
    np.testing.assert_allclose(np.trapezoid(sol.A, sol.omega), 1, atol=1e-10)
    np.testing.assert_allclose(np.trapezoid(sol.A * sol.omega, sol.omega), band, atol=1e-10)
    edges = sol.model.dispersion([0.3, 1.1], B=11.5) + np.array([-1, -1e-9, 1e-9, 1])
    np.testing.assert_allclose(sol.binned_spectrum([0.3, 1.1], edges) * np.diff(edges), [0, 1, 0], atol=1e-9)


def test_lines_describe_a_resolved_peak(cs2cucl4):
    sol = hcb.solve(cs2cucl4, 0.7, 10, kmesh=(24, 24))
    line = sol.lines([1.0, 2.0])
    omega = line.position + line.width * np.linspace(-2, 2, 41)
    lorentzian = line.weight * line.width / (2 * np.pi) / ((omega - line.position) ** 2 + line.width**2 / 4)
    np.testing.assert_allclose(
        sol.spectral_function([1.0, 2.0], omega), lorentzian, atol=0.02 * lorentzian.max()
    )


@pytest.mark.parametrize("method", ["ladder", "full-ladder"])
@any_line_shape()
@pytest.mark.slow
def test_widths_are_proportional_to_the_density(method):
    """The gaps cross from the self-consistent solver to the dilute one."""
    model, k = hypercubic(1, Jz=0.5), [[0.4], [1.3], [2.0]]
    solutions = [hcb.solve(model, 0.1, gap=gap, method=method) for gap in (0.8, 1.0, 1.5, 3.0)]
    ratios = np.array([sol.lines(k).width / sol.density for sol in solutions])
    assert solutions[0].density > 1e9 * solutions[-1].density
    np.testing.assert_allclose(ratios / ratios[-1], 1, atol=0.01)


@pytest.mark.parametrize(("T", "gap"), [(0.05, 0.45), (0.1, 3.0)])
@any_line_shape()
def test_xy_width_is_the_rate_of_two_particle_collisions(T, gap):
    """Every collision on a chain flips the sign of the wave function: half width = 2 <n_q |v_k - v_q|>."""
    k, q = np.array([0.3, 1.0, 1.6, 2.4, np.pi]), np.linspace(0, 2 * np.pi, 20000, endpoint=False)
    occupation = np.exp(-(1 + gap + np.cos(q)) / T)
    expected = 4 * np.mean(occupation * np.abs(np.sin(k)[:, None] - np.sin(q)), axis=1)
    lines = hcb.solve(hcb.models.xy_chain(), T, gap=gap).lines(k)
    np.testing.assert_allclose(lines.width, expected, rtol=0.01)
    assert (np.abs(lines.width - expected) < 3 * lines.width_error + 2e-3 * expected).all()


@pytest.mark.parametrize("Jz", [3.0, -1.6])
@any_line_shape()
@pytest.mark.slow
def test_sharp_bound_states_keep_their_weight(Jz):
    """A thermal magnon and the created one form a pair outside the continuum, which shows as a satellite."""
    model, T = hypercubic(1, Jz=Jz), 0.25
    sol = hcb.solve(model, T, gap=2.5, method="full-ladder")
    cluster = Cluster(model, (10,), sol.sigma.at.h, T)
    k = np.array([0 if Jz > 0 else 0.4 * np.pi])
    line = model.dispersion(k, gap=2.5)
    edges = line + (np.array([1.5, 7.0]) if Jz > 0 else np.array([-2.9, -0.9]))
    b = cluster.wave("+", k)
    exact = cluster.correlation(b, b.conj().T, edges).real
    assert exact > 0.1 * sol.density
    assert sol.binned_spectrum(k, edges) * np.diff(edges) == pytest.approx(exact, rel=0.05, abs=0)


@pytest.mark.parametrize(("T", "paper", "full"), [(0.23, 0.139, 0.040), (0.92, 0.294, 0.202)])
@pytest.mark.slow
def test_first_moment_against_the_exact_cluster(T, paper, full):
    """The largest error over k, in J, is the one that docs/accuracy.md quotes."""
    model, errors = triangular(), {}
    cluster = Cluster(model, (4, 3), 3.03, T)
    for method in ("ladder", "full-ladder"):
        sol = hcb.solve(model, T, 3.03, method=method, kmesh=(4, 3))
        exact = [cluster.first_moment(k) for k in sol.k.reshape(-1, 2)]
        errors[method] = np.abs(np.trapezoid(sol.A * sol.omega, sol.omega).ravel() - exact).max()
    assert errors == pytest.approx({"ladder": paper, "full-ladder": full}, abs=2e-3)


@pytest.mark.slow
def test_the_estimate_errs_on_the_safe_side_when_cold(cs2cucl4):
    """A run with 15 times the work puts the error at 6 %."""
    with pytest.warns(hcb.CoarseGridWarning):
        assert 0.06 <= hcb.solve(cs2cucl4, 0.2, 9, method="full-ladder").spectrum_error <= 0.09
