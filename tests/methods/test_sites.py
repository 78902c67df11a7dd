"""Several sites per cell."""

import itertools

import numpy as np
import pytest
import xarray as xr

import hcbnumba as hcb
from brute_force import Cluster
from hcbnumba import neutron
from references import SAWTOOTH, any_line_shape, case_id, cases, hypercubic, supercell, triangular

METHODS = ["ladder", "full-ladder", "hartree-fock"]
QUANTITIES = ["density", "energy", "entropy", "specific_heat", "susceptibility"]
#: No two sites are equivalent, and no gauge makes the band real.


@pytest.mark.parametrize("case", cases("crystals"), ids=case_id)
def test_reference_values(case):
    arguments = (case["model"], case["T"], case["B"])
    options = {"method": case["method"], "kmesh": case["kmesh"]}
    ds = hcb.thermodynamics(*arguments, **options)
    for name in {*QUANTITIES, "site_density"} & set(case):
        np.testing.assert_allclose(
            ds[name][0, 0], case[name], rtol=1e-8 if case["method"] == "exact" else 2e-5
        )
    if case["method"] != "exact":
        with any_line_shape():
            sol = hcb.solve(*arguments, **options)
        np.testing.assert_allclose(sol.site_density, case["site_density"], rtol=1e-3)


@pytest.mark.parametrize("method", [*METHODS, "mean-field", "exact"])
@pytest.mark.parametrize(
    ("model", "copies", "kmesh"), [(hypercubic(1, D=0.3), 3, (9,)), (triangular(), 2, (4, 3))]
)
def test_a_supercell_has_the_same_thermodynamics(model, copies, kmesh, method):
    meshes = [None] * 2 if method == "mean-field" else [kmesh, (kmesh[0] // copies, *kmesh[1:])]
    plain, folded = (
        hcb.thermodynamics(one, [0.03, 0.15, 0.6], gap=0.5, method=method, kmesh=mesh)
        for one, mesh in zip((model, supercell(model, copies)), meshes, strict=True)
    )
    xr.testing.assert_allclose(folded[QUANTITIES], plain[QUANTITIES], rtol=2e-5, atol=0)
    np.testing.assert_allclose(folded.site_density / plain.density, 1, rtol=2e-5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("model", "copies", "kmesh", "T"),
    [
        (hypercubic(1, D=0.3), 3, (48,), 0.5),
        (hypercubic(1, D=0.3), 2, (48,), 0.03),
        (triangular(), 2, (12, 12), 0.6),
    ],
)
def test_a_supercell_has_the_same_spectra(model, copies, kmesh, T, method):
    larger, k = supercell(model, copies), np.random.default_rng(0).normal(size=(4, model.dim)) * 5
    with any_line_shape():
        plain = hcb.solve(model, T, gap=0.5, method=method, kmesh=kmesh)
        folded = hcb.solve(larger, T, gap=0.5, method=method, kmesh=(kmesh[0] // copies, *kmesh[1:]))
    omega, primitive = np.linspace(-3, 5, 81), np.eye(3)[: model.dim]

    def results(sol, length):
        cell = neutron.Cell((3, 4, 5), primitive * [length, 1, 1])
        seen = neutron.intensity(
            sol,
            cell,
            [[0.3, 1.2, 0], [1.7, 0.1, 1]],
            omega,
            field_direction=(0, 0, 1),
            resolution=0.2,
            convention="kf-ki",
        )
        powder = neutron.powder_intensity(sol, cell, 1.0, omega, resolution=0.2, directions=5)
        points = [sol.structure_factor(k, omega), sol.spectral_function(k, omega)]
        return [sol.binned_spectrum(k, omega), seen, powder, *points * (T > 0.1 and method != "hartree-fock")]

    for one, other in zip(results(folded, copies), results(plain, 1), strict=True):
        np.testing.assert_allclose(one, other, atol=2e-3 * float(other.max()))


def relabelled(model, order, shifts):
    """Site i becomes site order[i], and moves by shifts[i] cells."""
    sites = np.empty_like(model.sites)
    sites[order] = model.sites + shifts
    bonds = [
        hcb.Bond(
            b.offset + shifts[b.sites[0]] - shifts[b.sites[1]], b.J, b.Jz, b.D, [order[i] for i in b.sites]
        )
        for b in model.bonds
    ]
    return hcb.SpinModel(model.lattice, bonds, sites=sites)


@pytest.mark.parametrize(
    ("model", "order", "shifts"),
    [(SAWTOOTH, [1, 0], [[0], [7]]), (hcb.models.kagome(), [2, 0, 1], [[0, 0], [3, -1], [0, 2]])],
)
def test_moving_or_renumbering_sites_changes_nothing(model, order, shifts):
    one, other = (
        hcb.solve(m, 1.0, gap=0.5, method="full-ladder")
        for m in (model, relabelled(model, order, np.array(shifts)))
    )
    k, omega = np.random.default_rng(0).normal(size=(4, model.dim)) * 5, np.linspace(-2, 5, 50)
    assert one.kmesh == other.kmesh
    np.testing.assert_allclose(one.site_density, other.site_density[order], rtol=1e-5)
    np.testing.assert_allclose(one.spectral_function(k, omega), other.spectral_function(k, omega), atol=1e-4)


def test_unequal_sites_against_brute_force():
    T, kmesh, h = 0.4, (4,), SAWTOOTH.field(1.5)
    cluster = Cluster(SAWTOOTH, kmesh, h, T)
    exact = [0.5 - cluster.average(cluster.spin("z", site)).real for site in (0, 1)]
    ds = hcb.compare_methods(SAWTOOTH, T, h, kmesh=kmesh).squeeze(["B", "T"])
    np.testing.assert_allclose(ds.site_density.sel(theory="exact"), exact, rtol=1e-9)
    np.testing.assert_allclose(ds.site_density.sel(theory="full-ladder"), exact, rtol=1e-3)
    with any_line_shape():
        sol = hcb.solve(SAWTOOTH, T, h, method="full-ladder", kmesh=kmesh)
    np.testing.assert_allclose(sol.site_density, exact, rtol=1e-3)
    edges = np.linspace(-8, 12, 20001)  # the lines are narrower than any grid
    for k in np.pi / 2 * np.array([[1], [-1], [6]]):
        moment = sol.binned_spectrum(k, edges) @ np.diff(edges**2) / 2
        assert moment == pytest.approx(cluster.first_moment(k), abs=2e-3)


@pytest.mark.parametrize("method", [*METHODS, "mean-field"])
def test_thermodynamic_identities_with_unequal_sites(method):
    T, h, step = 0.5, SAWTOOTH.field(0.6), np.array([-1e-3, 0, 1e-3])
    ds = hcb.thermodynamics(SAWTOOTH, T + step, h + step, method=method)[QUANTITIES]
    by_T, by_h, centre = (x.isel(B=1, T=1) for x in (ds.differentiate("T"), ds.differentiate("B"), ds))
    np.testing.assert_allclose(
        [by_h.energy, T * by_T.entropy, by_T.energy, -by_h.density],
        [
            centre.density - T * by_T.density,
            centre.specific_heat,
            centre.specific_heat,
            centre.susceptibility,
        ],
        rtol=1e-3,
    )


@pytest.fixture(scope="module")
def sawtooth():
    return hcb.solve(SAWTOOTH, 0.6, gap=0.4, method="full-ladder")


def test_the_matrices_hold_the_scalar_spectrum(sawtooth):
    k, omega = np.array([[0.7], [-9.0]]), np.linspace(-9, 11, 2001)
    A, phases = sawtooth.spectral_matrix(k, omega), np.exp(1j * k @ SAWTOOTH.sites.T)
    seen = np.einsum("ki,knij,kj->kn", phases.conj(), A, phases) / 2
    np.testing.assert_allclose(seen, sawtooth.spectral_function(k, omega), atol=1e-12)
    np.testing.assert_allclose(
        np.trapezoid(A, omega, axis=1), [np.diag(1 - 2 * sawtooth.site_density)] * 2, atol=1e-3
    )
    bare = SAWTOOTH.band_matrix(SAWTOOTH.fractional(k))[:, None] + sawtooth.B * np.eye(2)
    green = np.linalg.inv(omega[:, None, None] * np.eye(2) - bare - sawtooth.self_energy(k, omega))
    np.testing.assert_allclose((green.conj().swapaxes(-1, -2) - green) / (2j * np.pi), A, atol=1e-9)
    assert sawtooth.lines(k).position.shape == (2, 2)
    assert sawtooth.occupation.mean() == pytest.approx(sawtooth.density, rel=1e-12, abs=0)
    np.testing.assert_allclose(sawtooth.A, sawtooth.spectral_function(sawtooth.k, sawtooth.omega), atol=1e-12)


def test_files_checkpoints_plots_and_fits(sawtooth, tmp_path):
    sawtooth.save(tmp_path / "a.nc")
    loaded, k, omega = hcb.load(tmp_path / "a.nc"), [[0.7], [-2.0]], np.linspace(0, 3, 7)
    assert loaded.model == SAWTOOTH
    np.testing.assert_array_equal(loaded.spectral_matrix(k, omega), sawtooth.spectral_matrix(k, omega))
    np.testing.assert_array_equal(loaded.site_density, sawtooth.site_density)
    for ax in (hcb.plot.spectrum(loaded, [0, 6]), hcb.plot.dispersion(SAWTOOTH), hcb.plot.bonds(SAWTOOTH)):
        assert len(ax.lines) >= 2
    options = {"method": "full-ladder", "kmesh": 6}
    first, again = (
        hcb.thermodynamics(SAWTOOTH, [0.5, 1], 4, checkpoint=tmp_path / "c", **options) for _ in range(2)
    )
    hcb.save(first, tmp_path / "b.nc")
    xr.testing.assert_identical(again, hcb.load(tmp_path / "b.nc"))
    data = hcb.thermodynamics(hcb.models.alternating_chain(1, 0.3), [0.3, 0.6, 1], 2, **options)
    best = hcb.fit(hcb.models.alternating_chain, data, {"J": 0.9, "alpha": 0.5}, **options)
    assert best.values == pytest.approx({"J": 1, "alpha": 0.3}, rel=1e-3, abs=0)


@any_line_shape()
@pytest.mark.slow
def test_decoupled_parts_and_a_direction_without_a_bond():
    """A chain and free spins, in two dimensions."""
    model = hcb.SpinModel(np.eye(2), [hcb.Bond((0, 1), 1.0, D=0.2)], sites=[[0, 0], [0.5, 0.5]])
    sol = hcb.solve(model, 1.0, 3.0, method="full-ladder")
    chain = hcb.thermodynamics(hypercubic(1, D=0.2), 1.0, 3.0, method="full-ladder").density.item()
    assert sol.kmesh[0] == 1
    np.testing.assert_allclose(sol.site_density, [chain, 1 / (1 + np.exp(3.0))], rtol=2e-4)


@pytest.mark.parametrize("T", [0.02, 0.3])
def test_a_flat_band_keeps_its_weight(T):
    with any_line_shape():
        sol = hcb.solve(hcb.models.kagome(), T, gap=0.6, method="full-ladder", kmesh=(6, 6))
    other_axis = hcb.thermodynamics(sol.model, T, gap=0.6, method="full-ladder", kmesh=(6, 6))
    assert sol.density == pytest.approx(other_axis.density.item(), rel=1e-3, abs=0)
    np.testing.assert_allclose(np.trapezoid(sol.A, sol.omega), 1 - 2 * sol.density, atol=1e-3)


def test_both_layers_of_cs2cucl4():
    k = np.random.default_rng(0).normal(size=(9, 2))
    layers = [hcb.models.cs2cucl4(D_ratio=D).dispersion(k, 9) for D in (0.053, -0.053)]
    np.testing.assert_allclose(hcb.models.cs2cucl4(layers=2).dispersion(k, 9), np.sort(layers, axis=0).T)
    coupled, plain = (hcb.models.cs2cucl4(layers=n, interlayer_ratio=0.045, D_ratio=0) for n in (2, 1))
    assert coupled.band_minimum.energy == pytest.approx(plain.band_minimum.energy, rel=1e-10, abs=0)


@pytest.mark.parametrize(
    ("name", "preset"),
    [
        ("honeycomb", hcb.models.honeycomb()),
        ("kagome", hcb.models.kagome()),
        ("alternating_chain", hcb.models.alternating_chain(1, 0.27)),
        ("two_leg_ladder", hcb.models.two_leg_ladder(1, 0.5)),
    ],
)
def test_presets_are_the_reference_models(name, preset):
    model = next(case["model"] for case in cases("crystals") if case["name"] == name)
    assert set(preset.bonds) == set(model.bonds)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("model", [hypercubic(1, D=0.3), SAWTOOTH])
def test_a_negative_field_is_the_time_reverse(model, method, tmp_path):
    B, k, omega = model.field(1.0), np.array([[0.7], [-2.0]]), np.linspace(-4, 4, 41)
    up, down = (hcb.solve(model, 0.7, field, method=method) for field in (B, -B))
    down.save(tmp_path / "a.nc", spectrum=False)
    down, ds = hcb.load(tmp_path / "a.nc"), hcb.thermodynamics(model, 0.7, [-B], method=method)
    np.testing.assert_allclose([down.density, down.energy], [ds.density.item(), ds.energy.item()], rtol=1e-4)
    np.testing.assert_allclose([down.magnetization, down.energy], [-up.magnetization, up.energy - B])
    np.testing.assert_allclose(down.A, -up.A[..., ::-1], atol=1e-10)
    for component, read in itertools.product(("xx", "xy"), ("structure_factor", "binned_structure_factor")):
        expected = getattr(up, read)(-k, omega, component) * (1 if component == "xx" else -1)
        np.testing.assert_allclose(getattr(down, read)(k, omega, component), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: hcb.Bond((0,), 1, sites=(1, 1)), "offset must not be zero"),
        (lambda: hcb.Bond((0,), 1, sites=(0, -1)), "sites must be"),
        (lambda: hcb.SpinModel([[1]], [hcb.Bond((0,), 1, sites=(0, 1))]), "with 1 site"),
        (lambda: hcb.SpinModel([[1]], [hcb.Bond((1,), 1)], sites=[[0, 0]]), "sites must be"),
        (
            lambda: hcb.SpinModel(
                [[1]], [hcb.Bond((1,), 1, sites=(0, 1)), hcb.Bond((-1,), 1, sites=(1, 0))], sites=[0, 0.5]
            ),
            "twice",
        ),
        (lambda: hcb.thermodynamics(hcb.models.kagome(), 1, 4, method="exact", kmesh=(3, 3)), "27 sites"),
        (lambda: hcb.models.cs2cucl4(layers=3), "layers"),
    ],
)
def test_bad_models_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
