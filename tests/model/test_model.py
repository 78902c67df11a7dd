import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

import hcbnumba as hcb
from brute_force import Cluster
from hcbnumba.lattice.band import mesh_points
from references import hypercubic, triangular

couplings = st.integers(-20, 20).map(lambda tenths: tenths / 10)


def test_cs2cucl4_has_the_numbers_of_the_paper(cs2cucl4):
    assert cs2cucl4.gap(9) / 0.374 == pytest.approx(0.190, abs=5e-4)
    assert -cs2cucl4.band_minimum.energy / 0.374 == pytest.approx(2.8423, abs=1e-4)
    assert (cs2cucl4.measured_saturation_field, round(cs2cucl4.calculated_saturation_field, 2)) == (
        8.44,
        8.39,
    )
    assert cs2cucl4.dispersion([3.474, 0]) == pytest.approx(0, abs=1e-7)
    assert cs2cucl4.dispersion([-3.474, 0]) > 0.01


def test_both_zone_meshes_describe_one_model():
    chain, diagonal = (hcb.models.cs2cucl4(basis=basis, b=7.5, c=12.3) for basis in ("chain", "diagonal"))
    k = np.random.default_rng(1).normal(size=(50, 2))
    np.testing.assert_allclose(chain.dispersion(k, B=9), diagonal.dispersion(k, B=9), atol=1e-12)
    first = hcb.thermodynamics(chain, 2, 9, kmesh=(16, 32), method="full-ladder")
    second = hcb.thermodynamics(diagonal, 2, 9, kmesh=(24, 24), method="full-ladder")
    assert first.density.item() == pytest.approx(second.density.item(), rel=1e-6, abs=0)


def test_interlayer_coupling_raises_the_calculated_saturation_field():
    flat, stacked = (hcb.models.cs2cucl4(interlayer_ratio=ratio) for ratio in (0, 0.045))
    assert stacked.dim == 3
    assert flat.band_minimum.energy - stacked.band_minimum.energy == pytest.approx(
        2 * 0.045 * 0.374, rel=1e-6, abs=0
    )


def test_dispersion_is_the_energy_of_one_flipped_spin():
    model = triangular(D=0.2)
    cluster = Cluster(model, (3, 3), h=4.0, T=1.0)
    for k in mesh_points((3, 3)) @ model.reciprocal_lattice:
        state = cluster.wave("+", k).conj().T.toarray()[:, 0]
        np.testing.assert_allclose(cluster.H @ state, model.dispersion(k, B=4.0) * state, atol=1e-12)


@given(st.lists(couplings, min_size=6, max_size=6))
def test_band_minimum_is_the_global_one(values):
    bonds = [
        hcb.Bond(offset, J, 0, D)
        for offset, J, D in zip([(1, 0), (0, 1), (2, 1)], values, values[3:], strict=False)
    ]
    model = hcb.SpinModel([[1, 0], [0.3, 1]], bonds)
    points = mesh_points((150, 150))
    polished = minimize(model.band, points[model.band(points).argmin()], tol=1e-12).fun
    assert polished - 5e-3 < model.band_minimum.energy < polished + 1e-10
    assert model.dispersion(model.band_minimum.k) == pytest.approx(0, abs=1e-12)


def test_units_change_only_the_numbers():
    natural = hcb.thermodynamics(hcb.models.xy_chain(), T=0.5, gap=0.3, kmesh=16)
    kelvin = hcb.thermodynamics(hcb.models.xy_chain(10, units="K"), T=5, gap=3, kmesh=16)
    mev = hcb.thermodynamics(hcb.models.xy_chain(0.8617333262, units="meV"), T=5, B=kelvin.B, kmesh=16)
    assert kelvin.B.item() == pytest.approx(13 / (2 * 0.67171382), rel=1e-6, abs=0)
    for other in (kelvin, mev):
        assert other.density.item() == pytest.approx(natural.density.item(), rel=1e-7, abs=0)
        assert other.susceptibility.item() == pytest.approx(
            natural.susceptibility.item() * 0.2 * 0.67171382, rel=1e-5, abs=0
        )


def test_bosons_have_the_band_of_their_hoppings():
    t = -0.4 + 0.1j
    model = hcb.SpinModel.from_bosons([[1.0]], {(1,): t}, {(-1,): 0.7, (2,): 0.2})
    k = np.linspace(-3, 3, 7)
    np.testing.assert_allclose(model.dispersion(k, gap=0.5), 2 * (t * np.exp(1j * k)).real + 2 * abs(t) + 0.5)
    assert [bond.Jz for bond in model.bonds] == [0.7, 0.2]


def test_d_as_a_vector_and_g_as_a_tensor():
    plain = hcb.SpinModel([[1]], [hcb.Bond((1,), 1, D=0.1)], "meV", g=2.3)
    for g in ([2.0, 2.1, 2.3], np.diag([2.0, 2.1, 2.3])):
        model = hcb.SpinModel([[1]], [hcb.Bond((1,), 1, D=(0, 0, 0.1))], "meV", g=g)
        assert (model.bonds, model.g, model.gap(20)) == (plain.bonds, 2.3, plain.gap(20))
        assert hcb.SpinModel.from_dict(model.to_dict()) == model != plain


def test_print_shows_the_hamiltonian(cs2cucl4):
    text = str(cs2cucl4)
    assert all(part in text for part in ("Jz Sz Sz'", "(-1, -1)", "0.374", "0.019822", "8.44 T", "meV"))
    assert "Sx Sx&#x27;" in cs2cucl4._repr_html_()


def test_a_model_survives_copies(cs2cucl4):
    assert hcb.SpinModel.from_dict(cs2cucl4.to_dict()) == pickle.loads(pickle.dumps(cs2cucl4)) == cs2cucl4
    assert cs2cucl4 != hypercubic(2)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: hcb.Bond((0, 0), 1), "offset must not be zero"),
        (lambda: hcb.Bond((0.5,), 1), "offset"),
        (lambda: hcb.Bond((1,), np.nan), "J must be finite"),
        (lambda: hcb.Bond((1,), 1, D="1"), "D must"),
        (lambda: hcb.SpinModel([[1]], [hcb.Bond((1,), 1), hcb.Bond((1,), 2)]), "twice"),
        (lambda: hcb.SpinModel([[1]], [hcb.Bond((1,), 1), hcb.Bond((-1,), 1)]), "twice"),
        (lambda: hcb.SpinModel([[1, 2], [2, 4]], [hcb.Bond((1, 0), 1)]), "lattice is singular"),
        (lambda: hcb.Bond((1,), 1, D=(0.1, 0, 0.1)), "transverse part.*conservation"),
        (lambda: hcb.SpinModel([[1]], [hcb.Bond((1,), 1)], g=np.eye(3) + 0.1), "principal axis"),
        (lambda: hcb.SpinModel(np.eye(4), [hcb.Bond((1, 0, 0, 0), 1)]), "lattice"),
        (lambda: hcb.SpinModel([[1]], [hcb.Bond((1, 0), 1)]), "dimension"),
        (lambda: hcb.SpinModel([[1]], [hcb.Bond((1,), 1)], units="eV"), "units"),
        (lambda: hcb.SpinModel([[1]], [hcb.Bond((1,), 1)], g=0), "g must"),
    ],
)
def test_bad_models_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_import_is_light():
    code = "import sys, hcbnumba; print([m for m in ('matplotlib', 'xarray', 'pandas') if m in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.parametrize("units", ["1/cm", "cm^-1", "cm-1"])
def test_couplings_in_wavenumbers(units):
    """1 / cm is 1.438776877 K."""
    models = hcb.models.xy_chain(10, units=units), hcb.models.xy_chain(14.38776877, units="K")
    own, kelvin = (hcb.to_lab_units(hcb.thermodynamics(model, 8, 5, method="exact")) for model in models)
    for name in ("energy", "specific_heat", "magnetization", "susceptibility"):
        assert own[name].item() == pytest.approx(kelvin[name].item(), rel=1e-6, abs=0)
    assert hcb.SpinModel.from_dict(models[0].to_dict()).units == "1/cm"
