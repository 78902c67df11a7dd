"""Line shapes of the infinite lattice from clusters."""

import runpy
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest

import hcbnumba as hcb
from brute_force import Cluster
from exact_line_shapes import distance, xy_longitudinal, xy_transverse
from hcbnumba import neutron
from references import (
    FWHM,
    OMEGA,
    ROOT,
    SAWTOOTH,
    case_id,
    cases,
    creation,
    hypercubic,
    outside_validity,
    supercell,
)

WIDE = np.linspace(-9, 9, 451)
#: The worst distances in docs/accuracy.md, in per cent: transverse, and S^zz.
PUBLISHED = {"xy_chain": (2, 3), "heisenberg_chain": (3, 4), "two_leg_ladder": (4, 8), "cs2cucl4": (12, 12)}
CHAIN = hypercubic(1, Jz=0.6, D=0.4)


@cache
def solved(model, T, B, resolution=FWHM, tol=None):
    with warnings.catch_warnings(action="ignore", category=hcb.ValidityWarning):
        return hcb.solve(model, T, B, method="clusters", resolution=resolution, tol=tol)


@pytest.mark.parametrize(
    "row",
    [
        pytest.param(row, marks=[pytest.mark.slow] * ((row["name"], row["T"]) != ("xy_chain", 0.5)))
        for row in cases("line_shapes")
    ],
    ids=lambda row: f"{case_id(row)}-{row['kind']}-{row['k']}",
)
def test_reference_line_shapes(row):
    sol, k = solved(row["model"], row["T"], row["B"]), np.array(row["k"])
    values = sol.structure_factor(-k, OMEGA, "zz") if row["kind"] == "zz" else creation(sol, k)
    worst = PUBLISHED[row["name"]][row["kind"] == "zz"]
    assert round(100 * distance(values, np.array(row["S"]))) <= worst


@pytest.mark.slow
def test_the_published_uncertainty_of_the_square_lattice():
    k = np.pi * np.array([[0, 0], [1, 0], [1, 1], [0.5, 0.5]])
    np.testing.assert_allclose(
        solved(hypercubic(2), 0.5, 4.3).uncertainty(k), [0.02, 0.07, 0.1, 0.1], atol=0.005
    )


def test_the_fermion_formulas_give_the_reference():
    for row in (
        row
        for row in cases("line_shapes")
        if row["name"] == "xy_chain" and row["T"] == 0.5 and 1 < row["k"][0] < 2
    ):
        exact = xy_longitudinal if row["kind"] == "zz" else xy_transverse
        assert distance(exact(1, 0, 0.5, 1.2, row["k"], OMEGA, 0.1)[0], np.array(row["S"])) < 3e-3


@pytest.mark.parametrize("count", [1, pytest.param(20, marks=pytest.mark.slow)])
def test_the_uncertainty_tells_the_truth(count):
    rng, ratios = np.random.default_rng(count), []
    for _ in range(count):
        angle, T, h, k = (
            rng.uniform(0, 2 * np.pi),
            rng.uniform(0.2, 1),
            1 + rng.uniform(0.19, 0.8),
            rng.uniform(-4, 4, (3, 1)),
        )
        sol, exact = (
            solved(hypercubic(1, np.cos(angle), 0, np.sin(angle)), T, h),
            (np.cos(angle), np.sin(angle), T, h, k, OMEGA, 0.1),
        )
        transverse = distance(creation(sol, k), xy_transverse(*exact))
        longitudinal = distance(sol.structure_factor(-k, OMEGA, "zz"), xy_longitudinal(*exact))
        ratios.append(
            [
                transverse / sol.uncertainty(k),
                longitudinal / sol.uncertainty(k, "zz"),
                transverse,
                longitudinal,
            ]
        )
    assert (np.mean(np.array(ratios)[:, :2] < 2, axis=(0, 2)) >= 0.9).all()
    assert np.max(ratios, axis=(0, 2))[2] < 0.05


@pytest.mark.parametrize(("model", "B"), [(hypercubic(1), 2.2), (hcb.models.two_leg_ladder(1, 0.5), 2.3)])
def test_larmors_theorem(model, B):
    sol = solved(model, 0.92 if B == 2.2 else 0.5, B)
    line = np.exp(-0.5 * ((OMEGA - B) / 0.1) ** 2)
    values = creation(sol, np.zeros(1))
    assert distance(values / values.sum(), line / line.sum()) < 2e-3


@pytest.mark.parametrize("model", [CHAIN, SAWTOOTH])
@pytest.mark.slow
def test_moments_and_density(model):
    T, B = 0.8, model.field(0.5)
    sol, cells = solved(model, T, B, tol=0.05 if model is CHAIN else 0.1), 10 // model.site_count
    ds, cluster = hcb.thermodynamics(model, T, B, method="clusters"), Cluster(model, (cells,), B, T)
    np.testing.assert_allclose(sol.site_density, ds.site_density[0, 0], rtol=1e-12)
    assert sol.occupation.mean() == pytest.approx(sol.density, rel=0.05, abs=0)
    k = 2 * np.pi * np.array([[1], [-2], [7]]) / cells
    A = sol.spectral_function(k, WIDE)
    np.testing.assert_allclose(np.trapezoid(A, WIDE), 1 - 2 * sol.density, atol=0.02)
    np.testing.assert_allclose(
        np.trapezoid(A * WIDE, WIDE), [cluster.first_moment(one) for one in k], atol=0.05
    )
    waves = [cluster.wave("z", one) for one in k]
    np.testing.assert_allclose(
        np.trapezoid(sol.structure_factor(k, WIDE, "zz"), WIDE),
        [cluster.average(w.conj().T @ w).real for w in waves],
        rtol=0.05,
    )
    phases = np.exp(1j * k @ model.sites.T)
    seen = np.einsum("ki,knij,kj->kn", phases.conj(), sol.spectral_matrix(k, WIDE), phases) / model.site_count
    np.testing.assert_allclose(seen, A, atol=1e-10)


@pytest.mark.parametrize("component", ["xx", "zz"])
def test_detailed_balance(component):
    """The Gaussian shifts it by sigma^2 / T."""
    sol, k, omega = (
        solved(CHAIN, 0.8, CHAIN.field(0.5), tol=0.1),
        np.array([[0.7], [2.5]]),
        np.linspace(0, 2, 9),
    )
    gain = sol.structure_factor(-k, -omega, component)
    loss = sol.structure_factor(k, omega - 0.01 / 0.8, component) * np.exp(-omega / 0.8 + 0.005 / 0.64)
    np.testing.assert_allclose(gain, loss, atol=1e-4 * gain.max())


@pytest.mark.parametrize("model", [CHAIN, hcb.models.honeycomb()])
def test_at_low_temperature_it_is_the_full_ladder(model):
    B, options = model.field(0.8), {"field_direction": (1, 0, 0), "resolution": 0.3, "convention": "ki-kf"}
    cell, hkl = neutron.Cell((1, 1, 1), np.eye(3)[: model.dim]), [[0.13, 0.4, 0], [1.62, 0.1, 1]]
    with warnings.catch_warnings(action="ignore"):
        ladder = hcb.solve(model, 0.1, B, method="full-ladder", tol=1e-2)
    one, other = (
        neutron.intensity(sol, cell, hkl, OMEGA, **options) for sol in (solved(model, 0.1, B), ladder)
    )
    np.testing.assert_allclose(one, other, atol=3e-3 * other.max().item())


def test_dimers_in_zero_field_are_exact():
    model, T = hcb.SpinModel([[3.0]], [hcb.Bond((0,), 1.0, sites=(0, 1))], sites=[0, 1 / 3]), 0.5
    sol, k, triplet = solved(model, T, 0.0), 1.1, np.exp(-1 / T) / (1 + 3 * np.exp(-1 / T))
    lines = np.exp(-0.5 * ((OMEGA - np.array([[1], [-1], [0]])) / 0.1) ** 2) / (np.sqrt(2 * np.pi) * 0.1)
    exact = (
        np.array([1 - 3 * triplet, triplet, 0]) * (1 - np.cos(k)) / 4 @ lines
        + triplet * (1 + np.cos(k)) / 2 * lines[2]
    )
    for component in ("xx", "zz"):
        assert distance(sol.structure_factor(k, OMEGA, component), exact) < 0.005


@outside_validity
def test_a_supercell_a_negative_field_and_an_executor():
    B, k = CHAIN.field(0.5), np.array([[0.7], [-2.5], [5.0]])
    plain = solved(CHAIN, 0.8, B, tol=0.1)
    with ThreadPoolExecutor(2) as pool:
        down = hcb.solve(CHAIN, 0.8, -B, method="clusters", resolution=FWHM, tol=0.1, executor=pool)
    folded = solved(supercell(CHAIN, 2), 0.8, B, tol=0.1)
    for component in ("xx", "zz"):
        expected = plain.structure_factor(k, OMEGA, component)
        np.testing.assert_allclose(down.structure_factor(-k, OMEGA, component), expected, atol=1e-9)
        assert distance(folded.structure_factor(k, OMEGA, component), expected).max() < 0.15
    assert down.magnetization == pytest.approx(-plain.magnetization, abs=1e-12)


def test_neutrons_see_both_parts_with_the_missing_broadening():
    sol, cell = solved(CHAIN, 0.8, CHAIN.field(0.5), tol=0.1), neutron.Cell((1, 1, 1), [[1, 0, 0]])
    options = {"field_direction": (0, 0, 1), "convention": "kf-ki"}
    transverse, longitudinal = (
        sol.structure_factor(0.6 * np.pi, WIDE, component) for component in ("xx", "zz")
    )
    expected, extra = (
        1.64 * transverse + 0.36 * longitudinal,
        np.exp(-0.5 * ((WIDE[:, None] - WIDE) / 0.2) ** 2),
    )
    np.testing.assert_allclose(
        neutron.intensity(sol, cell, [0.3, 0, 0.4], WIDE, **options)[0], expected, atol=1e-9
    )
    broad = neutron.intensity(sol, cell, [0.3, 0, 0.4], WIDE, resolution=FWHM * 5**0.5, **options)[0]
    np.testing.assert_allclose(broad, extra @ expected / extra[225].sum(), atol=2e-3 * expected.max())
    assert neutron.powder_intensity(sol, cell, 2.0, WIDE, directions=20).integrate("energy").item() > 0.25
    with pytest.raises(ValueError, match=r"finer than the 0\.235"):
        neutron.intensity(sol, cell, [0.3, 0, 0.4], WIDE, resolution=0.1, **options)


def test_files_and_plots(tmp_path):
    sol, k = solved(SAWTOOTH, 0.8, SAWTOOTH.field(0.5), tol=0.1), [[0.7], [2.0]]
    sol.save(tmp_path / "a.nc")
    loaded = hcb.load(tmp_path / "a.nc")
    for component in ("xx", "zz"):
        np.testing.assert_allclose(
            loaded.structure_factor(k, OMEGA, component),
            sol.structure_factor(k, OMEGA, component),
            atol=1e-13,
        )
    assert str(loaded) == str(sol)
    assert all(hcb.plot.spectrum(loaded, [0, 6], quantity=name).collections for name in ("A", "S", "Szz"))
    assert len(hcb.plot.line_shapes(loaded, k).lines) == 2


@pytest.mark.slow
def test_it_warns_where_it_is_not_good():
    with pytest.warns(hcb.ValidityWarning, match=r"line shapes .* are uncertain by \d+ %"):
        hcb.solve(hypercubic(1), 0.1, 0.0, method="clusters", resolution=0.1, tol=0.1)


def test_the_ladders_own_up_without_nagging(solution):
    cell, options = (
        neutron.Cell((1, 1, 1), np.eye(3)[:2]),
        {"field_direction": (0, 0, 1), "resolution": 0.1, "convention": "ki-kf"},
    )
    with warnings.catch_warnings(action="error"):
        paper, full = (
            hcb.solve(solution.model, 2, 9, kmesh=(12, 12), method=name) for name in ("ladder", "full-ladder")
        )
        assert paper.A.max() > 0
    for look in (
        lambda: neutron.intensity(paper, cell, [0.3, 0, 0], 0.5, **options),
        lambda: full.spectral_function([0, 0], 1),
    ):
        with pytest.warns(hcb.ValidityWarning, match='line shapes.*method="clusters"'):
            look()
        with warnings.catch_warnings(action="error"):
            look()
    for ask in (lambda: full.structure_factor([0, 0], 1, "zz"), lambda: full.uncertainty([0, 0])):
        with pytest.raises(ValueError, match='method="clusters"'):
            ask()


@outside_validity
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"resolution": None}, "needs resolution="),
        ({"resolution": 1e-4}, r"resolution=0\.00\d+ would fit"),
        ({"tol": 1e-4}, "tol=0.01 would fit"),
        ({"kmesh": 8}, "kmesh does not apply"),
        ({"n_omega": 64}, "n_omega does not apply"),
        ({"mixing": 0.5}, "mixing does not apply"),
        ({"method": "ladder"}, "resolution does not apply"),
        ({"model": supercell(hypercubic(1), 16), "B": 0}, "limit of work or memory"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        hcb.solve(**{"model": CHAIN, "T": 1, "B": 3, "method": "clusters", "resolution": 0.3, **arguments})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "T", "method", "extremes"),
    [
        ("xy_chain", 0.5, "ladder", (14, 38)),
        ("cs2cucl4", 0.46, "ladder", (77, 80)),
        ("cs2cucl4", 0.46, "full-ladder", (35, 45)),
    ],
)
def test_the_ladders_are_as_far_off_as_the_docs_say(name, T, method, extremes):
    broadened = runpy.run_path(str(ROOT / "examples" / "line_shape_figure.py"))["creation"]
    rows = [
        row for row in cases("line_shapes") if (row["name"], row["T"], row["kind"]) == (name, T, "transverse")
    ]
    sol = hcb.solve(rows[0]["model"], T, rows[0]["B"], method=method, tol=1e-3)
    found = [100 * distance(broadened(sol, np.array(row["k"])), np.array(row["S"])) for row in rows]
    assert (min(found), max(found)) == pytest.approx(extremes, abs=1)
