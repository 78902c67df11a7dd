"""Spectra below saturation, down to T = 0."""

import warnings
from functools import cache

import numpy as np
import pytest
from scipy.special import expit

import hcbnumba as hcb
from brute_force import Cluster
from exact_line_shapes import distance, xy_longitudinal, xy_transverse
from hcbnumba.interface.line_spectra import Transverse, gaussians
from hcbnumba.methods.common.balance import FIT_ERROR, balanced
from references import FWHM, OMEGA, case_id, cases, creation, hypercubic, outside_validity

ALTERNATING, LADDER = hcb.models.alternating_chain(1, 0.23), hcb.models.two_leg_ladder(1, 0.5)
K = np.array([[0.9], [2.2], [-2.8], [5.0]])
#: The polarised state has no S^zz, and so no relative error of it.
NOTHING = 1e-8
slow = pytest.mark.slow


@cache
def solved(model, T, B, method="auto", resolution=FWHM, tol=None):
    with warnings.catch_warnings(action="ignore", category=hcb.ValidityWarning):
        return hcb.solve(model, T, B, method=method, resolution=resolution, tol=tol)


@pytest.mark.parametrize(
    "row",
    [
        pytest.param(row, marks=[slow] * (row["name"] != "alternating_chain" or row["T"] > 0.1))
        for row in cases("cold_line_shapes")
    ],
    ids=lambda row: f"{case_id(row)}-{row['kind']}-{row['k']}",
)
def test_reference_line_shapes(row):
    sol, k = solved(row["model"], row["T"], row["B"]), np.array(row["k"])
    values = sol.structure_factor(-k, OMEGA, "zz") if row["kind"] == "zz" else creation(sol, k)
    assert distance(values, np.array(row["S"])) <= 0.03 + row["uncertainty"]


def random_molecule(rng):
    spins = rng.integers(2, 7)
    pairs = [(i, j) for i in range(spins) for j in range(i) if i == j + 1 or rng.random() < 0.4]
    bonds = [hcb.Bond((0,), *rng.uniform(-1, 1, 3) * [1, 1, 0.4], sites=pair) for pair in pairs]
    return hcb.SpinModel([[3.0]], bonds, sites=rng.random(spins))


def exact_lines(model, T, h, k, component, omega, sigma):
    cluster = Cluster(model, (1,), h, max(T, 1e-7))
    wave = cluster.states.conj().T @ cluster.wave(component, k) @ cluster.states
    mean = wave.diagonal() @ cluster.probability
    weights = cluster.probability[:, None] * np.abs(wave.T - mean * np.eye(len(wave))) ** 2
    energies = cluster.energies - cluster.energies[:, None]
    return (
        weights.ravel()
        @ np.exp(-0.5 * ((omega - energies.reshape(-1, 1)) / sigma) ** 2)
        / (2 * np.pi) ** 0.5
        / sigma
    )


@pytest.mark.parametrize("seed", range(70))
def test_molecules_are_exact(seed):
    rng = np.random.default_rng(seed)
    model, T, h = (
        random_molecule(rng),
        rng.choice([0, 0.01, 2 * rng.random()]),
        rng.choice([0, 2, -2]) * rng.random(),
    )
    sigma, k, omega = rng.choice([0.1, 0.02]), rng.uniform(-4, 4, 1), np.linspace(-7, 7, 1001)
    sol = hcb.solve(
        model, T, h, method=rng.choice(["auto", "clusters", "matrix-product"]), resolution=sigma * 2.35482
    )
    for component in "xz":
        exact = exact_lines(model, T, h, k, component, omega, sigma)
        error = np.abs(sol.structure_factor(k, omega, 2 * component) - exact).sum()
        assert error <= sol.uncertainty(k, 2 * component) * exact.sum() + 1e-9
        assert sol.equal_time(k, 2 * component) == pytest.approx(np.trapezoid(exact, omega), abs=1e-4)
    assert sol.uncertainty(k) <= 1e-4


def xy_ratios(angle, T, h, **options):
    """Distances and uncertainties of S^xx and S^zz. Removal is creation in the opposite field."""
    J, D = np.cos(angle), np.sin(angle)
    sol = solved(hypercubic(1, J, 0, D), T, h, **options)
    sigma = sol.resolution / 2.35482
    branches = [
        xy_transverse(J, D, T, sign * h, sign * K, OMEGA, sigma, max(int(9 / sigma), 60)) for sign in (1, -1)
    ]
    along = xy_longitudinal(J, D, T, h, K, OMEGA, sigma)
    distances = [
        distance(sol.structure_factor(-K, OMEGA), sum(branches) / 4),
        distance(sol.structure_factor(-K, OMEGA, "zz") + NOTHING, along + NOTHING),
    ]
    return np.array(distances), np.array([sol.uncertainty(K), sol.uncertainty(K, "zz")])


def test_a_chain_in_real_time():
    distances, uncertainties = xy_ratios(0.7, 0.15, 0.4, method="matrix-product", resolution=0.7)
    assert distances.max() < 0.02
    assert (distances < uncertainties).all()


@slow
def test_the_uncertainty_of_random_chains():
    """The share that docs/accuracy.md publishes."""
    rng, ratios = np.random.default_rng(0), []
    for number in range(30):
        T = np.exp(rng.uniform(np.log(0.04), np.log(2))) if number % 4 else 0.0
        h = rng.choice([0, 1, 1, 1]) * rng.uniform(-0.9, 1.4)
        distances, uncertainties = xy_ratios(rng.uniform(0, 2 * np.pi), T, h, tol=0.1)
        ratios.append(distances / uncertainties)
        print(T, h, distances.round(3).ravel(), ratios[-1].round(2).ravel(), flush=True)
    print("chains beyond their uncertainty", (np.max(ratios, axis=(1, 2)) > 1).sum(), np.max(ratios))
    assert (np.max(ratios, axis=(1, 2)) > 1).sum() <= 6
    assert np.max(ratios) <= 2


@pytest.mark.parametrize(
    ("model", "T", "B", "method", "resolution"),
    [
        (ALTERNATING, 0, 0, "auto", FWHM),
        (hypercubic(1, D=0.3), 0.2, 0.3, "clusters", 1.0),
        (hypercubic(1, D=0.3), 1, -0.8, "clusters", 1.0),
        pytest.param(hypercubic(1, D=0.3), 0.3, 0.5, "matrix-product", 1.0, marks=slow),
    ],
)
def test_positivity_and_detailed_balance_hold_to_round_off(model, T, B, method, resolution):
    """Under a Gaussian, S(-k, -w) = exp(-w / T + s^2 / 2 T^2) S(k, w - s^2 / T)."""
    sol = solved(model, T, B, method, resolution, None if T == 0 else 0.3)
    sigma, omega = resolution / 2.354820045, np.linspace(-9, 9, 721)
    for component in ("xx", "zz"):
        values = sol.structure_factor(K, omega, component)
        assert values.min() >= 0
        np.testing.assert_allclose(np.trapezoid(values, omega), sol.equal_time(K, component), rtol=1e-4)
        if not T:
            assert values[:, omega < -7 * sigma].max() < 1e-10
            continue
        w = np.linspace(0, 2, 21)
        expected = np.exp(-w / T + (sigma / T) ** 2 / 2) * sol.structure_factor(
            K, w - sigma**2 / T, component
        )
        np.testing.assert_allclose(sol.structure_factor(-K, -w, component), expected, rtol=1e-6, atol=1e-10)
    zone = 2 * np.pi * (np.arange(128)[:, None] + 0.5) / 64
    if model.site_count == 1:
        assert sol.equal_time(zone).mean() == pytest.approx(0.25, abs=1e-4)


def test_the_fit_of_lines_removes_noise_and_keeps_a_sharp_line():
    rng, T = np.random.default_rng(0), 0.4
    energies, share = np.linspace(-4, 4, 161), expit(np.linspace(-4, 4, 161) / T)
    true = np.array([np.exp(-((energies - 0.5) ** 2)), energies == energies[101]])
    sides = np.array([true * share, true * (1 - share)])
    noise = rng.normal(0, 0.05, sides.shape) * [[1], [0]]
    noise -= noise.mean(axis=-1, keepdims=True)
    found = balanced(Transverse(energies, *(sides + noise)), T, FWHM)
    seen = gaussians(OMEGA, lambda _: FWHM)
    exact = sides[0] @ seen(energies)
    errors = distance(found.greater @ seen(found.energies), exact)
    assert errors[0] < 0.7 * distance((sides + noise)[0] @ seen(energies), exact)[0]
    assert errors[1] < FIT_ERROR
    np.testing.assert_allclose((found.greater + found.lesser).sum(axis=1), true.sum(axis=1), rtol=1e-11)


@pytest.mark.parametrize(
    ("model", "T"),
    [
        (ALTERNATING, 0),
        (ALTERNATING, 0.1),
        (ALTERNATING, 1),
        (LADDER, 0),
        (LADDER, 0.3),
        (LADDER, 1),
        (hypercubic(1), 0),
        (hypercubic(1), 1),
    ],
)
@pytest.mark.slow
def test_isotropy_and_the_first_moment(model, T):
    """The moment is -2/3 sum_bonds <H_bond> (1 - cos k.r) per spin."""
    sol, omega = solved(model, T, 0), np.linspace(-6, 6, 481)
    across, along = (sol.structure_factor(K, omega, component) for component in ("xx", "zz"))
    assert (distance(across, along) <= sol.uncertainty(K) + sol.uncertainty(K, "zz")).all()
    expected = 0
    for index, bond in enumerate(model.bonds):
        length = bond.offset[0] + np.diff(model.sites[list(bond.sites), 0]).item()
        expected = expected - 2 / 3 * bond_energy(model, index, max(T, 0.03)) * (1 - np.cos(K[:, 0] * length))
    np.testing.assert_allclose(np.trapezoid(across * omega, omega), expected, rtol=0.02)


def bond_energy(model, index, T):
    """Per spin, from the change of the free energy with that coupling."""
    free = []
    for factor in (0.98, 1.02):
        bonds = [
            hcb.Bond(b.offset, b.J * factor ** (i == index), sites=b.sites) for i, b in enumerate(model.bonds)
        ]
        other = hcb.SpinModel(model.lattice, bonds, sites=model.sites)
        with warnings.catch_warnings(action="ignore", category=hcb.ValidityWarning):
            found = hcb.thermodynamics(other, T, 0, method="auto", tol=0.2)
        free.append(
            (found.energy - T * found.entropy).item() + other.interactions.sum() / 4 / model.site_count
        )
    return (free[1] - free[0]) / 0.04


def test_a_field_only_shifts_the_triplet_of_a_singlet():
    """In a field S^zz has its own route, and must still be S^xx of zero field."""
    plain, shifted = solved(ALTERNATING, 0, 0), solved(ALTERNATING, 0, 0.3, "clusters")
    change = distance(creation(shifted, K, OMEGA + 0.3), creation(plain, K))
    assert (change < shifted.uncertainty(K) + plain.uncertainty(K)).all()
    change = distance(shifted.structure_factor(K, OMEGA, "zz"), plain.structure_factor(K, OMEGA))
    assert (change < shifted.uncertainty(K, "zz") + plain.uncertainty(K)).all()


@pytest.mark.slow
def test_just_below_saturation_the_stand_in_temperature_shows_in_the_uncertainty():
    """Its magnons are several times those of the ground state."""
    distances, uncertainties = xy_ratios(0.0, 0, 0.998, method="clusters", resolution=1.0, tol=0.3)
    assert distances[1].min() > 1
    assert (uncertainties[1] == 2).all()


def test_the_polarised_state_has_sharp_magnons():
    sol = solved(hypercubic(2), 0, 4.5)
    line = np.exp(-0.5 * ((OMEGA - sol.model.dispersion([1.0, 2.0], 4.5)) / 0.1) ** 2) / (0.02 * np.pi) ** 0.5
    assert distance(creation(sol, np.array([1.0, 2.0])), line) < 0.01


def test_equal_time_of_a_ladder_is_its_occupation():
    sol = hcb.solve(hypercubic(1), 0.5, 2.5, kmesh=8)
    np.testing.assert_allclose(
        sol.equal_time(sol.k), (1 - 2 * sol.density + 2 * sol.occupation) / 4, rtol=2e-3
    )


@pytest.mark.parametrize(
    ("model", "T", "B", "method"),
    [
        (ALTERNATING, 0, 0, "clusters"),
        pytest.param(hypercubic(1, D=0.3), 1, -1, "matrix-product", marks=slow),
    ],
)
def test_files_keep_evaluating(tmp_path, model, T, B, method):
    sol = solved(model, T, B, "auto" if T == 0 else method, FWHM if T == 0 else 2.0)
    sol.save(tmp_path / "a.nc")
    loaded = hcb.load(tmp_path / "a.nc")
    for component in ("xx", "zz"):
        np.testing.assert_allclose(
            loaded.structure_factor(K, OMEGA, component),
            sol.structure_factor(K, OMEGA, component),
            atol=1e-12,
        )
    assert str(loaded) == str(sol)
    assert str(sol).startswith(f"{method} solution at T = {T:g}")
    assert "line shapes         uncertain by" in str(sol)
    assert "{" not in str(sol)


@outside_validity
def test_an_ordered_plane_is_refused():
    with pytest.raises(ValueError, match="ordered"):
        hcb.solve(hypercubic(2), 0.05, 0, method="auto", resolution=FWHM)
    with pytest.raises(ValueError, match=r"T=0 needs.*auto"):
        hcb.solve(hypercubic(2), 0, 5)


@slow
def test_the_triplon_of_a_plane_of_dimers():
    """To first order in J' its energy at the bottom of the band is J - 2 J', and the field adds h."""
    between = [hcb.Bond(axis, 0.1, sites=(i, i)) for axis in np.eye(2) for i in (0, 1)]
    model = hcb.SpinModel(
        np.eye(2), [hcb.Bond((0, 0), 1, sites=(0, 1)), *between], sites=[[0, 0], [0.5, 0.5]]
    )
    sol, omega = solved(model, 0, 0.1, resolution=0.3, tol=0.1), np.linspace(0.3, 1.5, 241)
    assert omega[creation(sol, np.full(2, np.pi), omega).argmax()] == pytest.approx(0.1 + 0.8, abs=0.02)
