"""Fits that name no method, with the terms that laboratories subtract."""

import numpy as np
import pytest
from scipy.optimize import brentq

import hcbnumba as hcb
from exact_chains import of_fermions, of_levels
from hcbnumba import neutron
from references import DATA, hypercubic, outside_validity

K = 2 * np.pi * (np.arange(2000) + 0.5) / 2000
T, B = (grid.ravel() for grid in np.meshgrid(np.geomspace(0.02, 5, 20), [0, 0.2, 0.4, 0.6, 0.8]))
MU_B = 0.67171381  # in K/T


def dimer(J, g=2.0, units="natural", spacing=0.3):
    return hcb.SpinModel([[1]], [hcb.Bond((0,), J, sites=(0, 1))], units, g, sites=[0, spacing])


def of_dimers(T, h, J=1.0):
    return of_levels(np.array([0, 0, -J, 0]), np.array([0, 1, 1, 2]), 2, T, h)


def noisy(rng, T, B, **quantities):
    sets = []
    for name, values in quantities.items():
        bars = 0.01 * np.abs(values) + 5e-4
        sets.append({"T": T, "B": B, name: rng.normal(values, bars), f"{name}_error": bars})
    return sets


def with_impurities(exact, seed, scale=1.0):
    values, x = np.array([exact(t, h) for t, h in zip(T, scale * B, strict=True)]), scale * B / (2 * T)
    heat = 0.98 * values[:, 3] + 0.02 * (x / np.cosh(x)) ** 2
    moment = 0.98 * (0.5 - values[:, 0]) + 0.01 * np.tanh(x)
    return noisy(np.random.default_rng(seed), T, scale * B, specific_heat=heat, magnetization=moment)


@pytest.mark.slow
@pytest.mark.parametrize("start", [(J, a) for J in (0.7, 1, 1.3) for a in (0.7, 1, 1.3) if (J, a) != (1, 1)])
def test_a_whole_file_from_any_start(start):
    band = np.abs(1 + 0.4 * np.exp(1j * K)) / 2
    data = with_impurities(lambda T, h: of_fermions(np.r_[band, -band], T, h), 0)
    best = hcb.fit(
        lambda J, a: hcb.models.alternating_chain(J, a, anisotropy=0),
        data,
        {"J": start[0], "a": 0.4 * start[1]},
        impurity=True,
    )
    assert [best.values["J"], best.values["a"]] == pytest.approx([1, 0.4], rel=0.01, abs=0)
    assert best.left_out == 0
    # A rotation of the spins changes the sign of any bond of an XY chain.
    assert len(best.rivals) == 2


@pytest.mark.slow
def test_error_bars_hold_the_truth_as_often_as_they_should():
    inside = []
    for seed in range(50):
        best = hcb.fit(
            dimer, with_impurities(of_dimers, seed, 2.0), {"J": 0.7 + 0.6 * (seed % 2)}, impurity=True
        )
        inside.append(
            [abs(best.values[name] - x) < best.errors[name] for name, x in {"J": 1, "impurity": 0.02}.items()]
        )
    assert all(0.55 <= share <= 0.8 for share in np.mean(inside, axis=0))


def test_a_mean_field_nuclei_and_a_constant():
    def state(T, h):
        field = brentq(lambda own: own + 0.3 * (0.5 - of_dimers(T, own)[0]) - h, -1, 9, xtol=1e-14)
        return of_dimers(T, field)

    T, B = (grid.ravel() for grid in np.meshgrid(np.geomspace(0.1, 3, 12), [0, 0.8, 1.1, 2]))
    moment = np.array([0.5 - state(t, h)[0] for t, h in zip(T, B, strict=True)]) + 0.01 * B
    heat = np.array(
        [(state(1.0001 * t, h)[2] - state(t / 1.0001, h)[2]) / 2e-4 for t, h in zip(T, B, strict=True)]
    )
    data = {"T": T, "B": B, "magnetization": moment, "specific_heat": heat + 1e-3 / T**2}
    best = hcb.fit(dimer, data, {"J": 0.8}, weiss=True, nuclear=True, chi0=True)
    assert best.values == pytest.approx(
        {"J": 1, "weiss": 0.3, "chi0": 0.01, "nuclear": 1e-3}, rel=0.01, abs=0
    )


def test_fields_along_several_axes_and_a_powder():
    T, B = np.full(15, 1.5), np.linspace(0.5, 9, 15)
    grains = np.sqrt(4 + (2.4**2 - 4) * np.linspace(0, 1, 41)[1::2] ** 2)
    data = [
        {
            "T": T,
            "B": B,
            "magnetization": [
                np.mean([g * (0.5 - of_dimers(1.5, g * MU_B * one, 5)[0]) for g in own]) for one in B
            ],
            "units": {"magnetization": "mu_B"},
        }
        for own in ([2.0], [2.4], grains)
    ]

    def make_model(J, across, along):
        return dimer(J, [across, across, along], "K")

    best = hcb.fit(
        make_model, data, {"J": 4, "across": 2.2, "along": 2.2}, field_direction=["x", "z", "powder"]
    )
    assert best.values == pytest.approx({"J": 5, "across": 2, "along": 2.4}, rel=1e-3, abs=0)
    with pytest.raises(ValueError, match="needs Heisenberg bonds"):
        hcb.fit(lambda J: hcb.models.xy_chain(J, units="K"), data[0], {"J": 4}, field_direction="x")


def test_peak_positions(cs2cucl4):
    cell, hkl = (
        neutron.Cell((9.65, 7.48, 12.26), [[0, 1, 0], [0, -0.5, 0.5]]),
        np.linspace((0, 0, 0), (0, 2, 1.3), 25),
    )
    energy = cs2cucl4.dispersion(cell.model_momenta(cs2cucl4, hkl), 12)
    peaks = {**dict(zip("hkl", hkl.T, strict=True)), "energy": energy, "error": 0.005, "B": 12}
    best = hcb.fit(hcb.models.cs2cucl4, peaks, {"J": 0.3, "J_prime_ratio": 0.45, "D_ratio": 0.02}, cell=cell)
    assert best.values == pytest.approx(
        {"J": 0.374, "J_prime_ratio": 0.34, "D_ratio": 0.053}, rel=1e-3, abs=0
    )
    assert best.plot().get_ylabel() == "energy (meV)"


def test_a_wrong_model_is_called_poor():
    with pytest.warns(hcb.AccuracyWarning, match="poor.*assume a right model"):
        hcb.fit(dimer, with_impurities(of_dimers, 0, 2.0), {"J": 0.9})


@outside_validity
@pytest.mark.slow
def test_points_that_no_method_can_do_are_counted_and_shown():
    data = hcb.thermodynamics(hypercubic(1, 0, -1), [1e-4, 0.4, 0.6, 1, 2], 0, method="exact", kmesh=16)
    with pytest.warns(hcb.ValidityWarning, match="1 points.*left out"):
        best = hcb.fit(
            lambda Jz: hypercubic(1, 0, Jz), data[["specific_heat"]], {"Jz": -0.98}, method="matrix-product"
        )
    assert (best.left_out, best.values["Jz"]) == (1, pytest.approx(-1, abs=0.02))
    assert "with 1 more left out" in str(best)
    ax = best.plot()
    assert "left out" in [text.get_text() for text in ax.get_legend().get_texts()]
    assert ax.figure.axes[1].get_ylabel() == "residual"


def test_a_powder_of_dimers_on_a_sloping_background():
    Q, energies = np.array([[0.8], [1.5]]), np.linspace(2, 8, 61)
    values = (1 - np.sinc(3 * Q / np.pi)) * np.exp(-0.5 * ((energies - 5) / 0.2) ** 2) + 0.3 - 0.02 * energies
    cut = neutron.Cut(
        Q, energies, values, 0.01, cell=neutron.Cell((10, 9, 8), [[1, 0, 0]]), T=1.8, B=0, resolution=0.470964
    )
    best = hcb.fit(lambda J: dimer(J, units="meV"), cut, {"J": 4}, background="sloping")
    assert [best.values["J"], *best.backgrounds, *best.background_slopes] == pytest.approx(
        [5, 0.3, -0.02], rel=1e-3, abs=0
    )


@outside_validity
@pytest.mark.slow
def test_cuts_of_an_alternating_chain_at_base_temperature():
    cell, energies = neutron.Cell((1, 1, 1), [[1, 0, 0]]), np.linspace(0.4, 1.6, 61)
    truth = hcb.solve(hcb.models.alternating_chain(1, 0.23), 0.03, 0, method="matrix-product", resolution=0.2)
    options = {"cell": cell, "T": 0.03, "B": 0, "field_direction": (0, 0, 1), "resolution": 0.2}
    cuts = [
        neutron.Cut((h, 0, 0), energies, truth.structure_factor(2 * np.pi * h, energies), 0.01, **options)
        for h in (0.5, 0.75, 1)
    ]
    best = hcb.fit(hcb.models.alternating_chain, cuts, {"J": 0.8, "alpha": 0.3})
    assert best.values == pytest.approx({"J": 1, "alpha": 0.23}, rel=0.02, abs=0)


@pytest.mark.parametrize("tol", [0.004, 1e-6])
@pytest.mark.slow
def test_a_smaller_tol_does_not_change_the_method(tol):
    def chain(J):
        return hcb.SpinModel([[1]], [hcb.Bond((1,), J)], "K")

    data = hcb.thermodynamics(chain(10), [5, 8, 12, 20], [0, 3], method="exact", kmesh=14)
    best = hcb.fit(chain, data[["specific_heat"]], {"J": 8}, tol=tol)
    assert (best.method, best.values["J"]) == ("auto", pytest.approx(10, abs=0.02))


@pytest.mark.filterwarnings("ignore:the powder data fit about as well")
@pytest.mark.parametrize(("across", "along"), [(2.1, 2.25), pytest.param(2.25, 2.0, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_a_powder_finds_the_right_side_of_the_anisotropy(across, along):
    """The files are made-up dimers with J = 13 K, g = 2.05 and 2.35, 2 % of impurities and a mean field."""
    data = [hcb.read_measurement(DATA / f"dimer_powder_{name}.csv") for name in ("m", "chi")]
    best = hcb.fit(
        lambda J, across, along: dimer(J, [across, across, along], "K"),
        data,
        {"J": 11, "across": across, "along": along},
        impurity=True,
        weiss=True,
        field_direction="powder",
    )
    assert best.chi2 == pytest.approx(42.8, abs=0.3)
    for name, truth in {"J": 13, "across": 2.05, "along": 2.35, "impurity": 0.02, "weiss": 1.5}.items():
        assert abs(best.values[name] - truth) < 3 * best.errors[name]


def test_a_powder_that_cannot_tell_the_side_says_so():
    data = hcb.read_measurement(DATA / "dimer_powder_m.csv")
    data["magnetization_error"].values *= 5
    with pytest.warns(hcb.AccuracyWarning, match="anisotropy of g reversed"):
        best = hcb.fit(
            lambda across, along: dimer(13, [across, across, along], "K"),
            data,
            {"across": 2.1, "along": 2.25},
            impurity=True,
            weiss=True,
            field_direction="powder",
        )
    (rival, _), *_ = best.rivals
    assert (rival["across"] - rival["along"]) * (best.values["across"] - best.values["along"]) < 0


def test_a_map_without_error_bars(tmp_path):
    Q, energy = (grid.ravel() for grid in np.meshgrid([0.8, 1.5], np.linspace(2, 8, 61)))
    values = (1 - np.sinc(3 * Q / np.pi)) * np.exp(-0.5 * ((energy - 5) / 0.2) ** 2)
    np.savetxt(tmp_path / "map", np.c_[Q, energy, values], header="Q(1/A) Energy(meV) Intensity")
    sample = {"cell": neutron.Cell((10, 9, 8), [[1, 0, 0]]), "T": 1.8, "B": 0, "resolution": 0.470964}
    for columns in (None, ["Q", "energy", "intensity"]):
        cut = neutron.read_cut(tmp_path / "map", columns=columns, **sample)
        assert (len(cut), cut.error) == (122, None)
    best = hcb.fit(lambda J: dimer(J, units="cm^-1"), cut, {"J": 35})
    assert best.values["J"] == pytest.approx(5 * 8.065544, rel=1e-3, abs=0)
    assert not best.has_error_bars
    assert best.plot().collections
