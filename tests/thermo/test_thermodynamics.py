import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import hcbnumba as hcb
from references import case_id, cases, hypercubic, outside_validity, triangular

LADDERS = ["ladder", "full-ladder"]


@outside_validity
@pytest.mark.parametrize("case", cases("ladder"), ids=case_id)
def test_reference_values(case):
    result = hcb.thermodynamics(
        case["model"], case["T"], case["B"], method=case["method"], kmesh=case["kmesh"]
    )
    for name, accuracy in {
        "density": 2e-6,
        "energy": 2e-6,
        "specific_heat": 5e-4,
        "susceptibility": 5e-4,
    }.items():
        assert result[name].item() == pytest.approx(case[name], rel=accuracy, abs=0)


@outside_validity
@pytest.mark.parametrize("method", [*LADDERS, "hartree-fock", "mean-field"])
@pytest.mark.parametrize("T", [0.018, 0.06, 0.3, 5.0])
def test_thermodynamic_identities(method, T):
    if method == "hartree-fock":  # any warmer, it has more entropy than spins 1/2, and is NaN
        T = min(T, 1.0)
    options = {} if method == "mean-field" else {"kmesh": (10, 10)}
    dT, dh = 3e-4 * T, 1e-3 * min(T, 1)
    ds = hcb.thermodynamics(
        triangular(), [T - dT, T, T + dT], [3.03 - dh, 3.03, 3.03 + dh], method=method, **options
    )
    ds = ds.drop_vars(["converged", "sites"])
    by_T, by_h, centre = (x.isel(B=1, T=1) for x in (ds.differentiate("T"), ds.differentiate("B"), ds))
    accuracy = pytest.approx(1, rel=1e-3, abs=0)
    assert by_h.energy / (centre.density - T * by_T.density) == accuracy
    assert T * by_T.entropy / centre.specific_heat == accuracy
    assert by_T.energy / centre.specific_heat == accuracy
    assert -by_h.density / centre.susceptibility == accuracy


@settings(max_examples=12)
@outside_validity
@given(
    st.floats(0.3, 3), st.floats(0.3, 2), st.floats(0, 1.5), st.floats(-0.5, 0.5), st.sampled_from(LADDERS)
)
def test_any_chain_is_physical_and_blind_to_the_sign_of_d(T, gap, Jz, D, method):
    left, right = (hcb.thermodynamics(hypercubic(1, Jz=Jz, D=d), T, gap=gap, method=method) for d in (D, -D))
    assert 0 < left.density.item() < 0.5
    assert 0 < left.entropy.item() < np.log(2)
    assert min(left.specific_heat.item(), left.susceptibility.item()) > 0
    assert left.energy.item() == pytest.approx(right.energy.item(), rel=1e-6, abs=0)


@pytest.mark.parametrize("method", LADDERS)
def test_high_temperature_limit(method):
    for case in (case for case in cases("exact") if case["T"] == 30):
        ds = hcb.thermodynamics(case["model"], [30, 100], case["B"], method=method, kmesh=case["kmesh"])
        assert ds.density[0, 0] == pytest.approx(case["density"], rel=1e-4, abs=0)
        assert np.log(2) - ds.entropy[0, 1] == pytest.approx(
            ds.specific_heat[0, 1].item() / 2, rel=0.02, abs=0
        )
        assert ds.entropy[0, 1] == pytest.approx(np.log(2), abs=3e-4)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_low_temperature_laws(dim):
    T = np.array([0.005, 0.01])
    ds = hcb.thermodynamics(hypercubic(dim), T, gap=1.0).squeeze("B")
    for name, power in {"susceptibility": (dim - 2) / 2, "specific_heat": (dim - 4) / 2}.items():
        reduced = ds[name].values * np.exp(1 / T)
        assert np.log2(reduced[1] / reduced[0]) == pytest.approx(power, abs=0.03)


@pytest.mark.parametrize("method", LADDERS)
def test_no_seam_between_the_dilute_and_the_dense_gas(method):
    """ln C and ln chi are smooth in ln T, and a step of 1e-4 would show in their sixth differences."""
    model, ratios = hypercubic(1, Jz=0.7), np.geomspace(1, 30, 70)
    ds = hcb.thermodynamics(model, 0.4 / ratios, gap=0.4, method=method).squeeze("B")
    for name in ("specific_heat", "susceptibility"):
        assert np.abs(np.diff(np.log(ds[name].values) + ratios, 6)).max() < 1e-3


def test_cs2cucl4_from_20_millikelvin_to_100_j(cs2cucl4):
    ds = hcb.thermodynamics(cs2cucl4, np.geomspace(0.02, 434, 12), B=[9, 11.5])
    assert ds.converged.all()
    assert (ds.density.diff("T") > 0).all()
    assert ds.error.values.max() < 1e-5
    assert ds.derivative_error.values.max() < 5e-4


@outside_validity
def test_the_xy_study_of_the_paper():
    T = [0.02, 0.05, 0.1, 0.3, 1, 5]
    comparison = hcb.compare_methods(hcb.models.xy_chain(), T, gap=[0, 0.1, 0.2, 0.5], methods=["ladder"])
    error = comparison.density_deviation.sel(theory="ladder").values
    assert error[0, 2] == pytest.approx(0.17, abs=0.005)
    assert (np.diff(error[0]) < 0).all()
    assert (np.diff(error[:, 1:5], axis=0) < 0).all()
    assert np.abs(error[1:, 0]).max() < 2e-2 * error[0, 0]
    assert np.abs(error[:, -1]).max() < 1e-4


@pytest.mark.parametrize("tol", [1e-3, 1e-6])
def test_the_mesh_refines_itself_to_tol(tol):
    found = hcb.thermodynamics(triangular(), 0.1, 3.03, tol=tol)
    converged = hcb.thermodynamics(triangular(), 0.1, 3.03, kmesh=(64, 64), tol=1e-8)
    assert abs(found.density / converged.density - 1).item() <= found.error.item() < tol


def test_a_large_cubic_lattice():
    large, refined = (
        hcb.thermodynamics(hypercubic(3), 0.5, gap=0.3, kmesh=mesh) for mesh in ((32, 32, 32), None)
    )
    assert large.density.item() == pytest.approx(refined.density.item(), rel=2e-6, abs=0)


def test_the_order_of_the_points_does_not_matter(sweep, cs2cucl4):
    shuffled = hcb.thermodynamics(cs2cucl4, T=[4, 0.5, 2, 1, 4], B=[11, 9], kmesh=(8, 8))
    assert shuffled["T"].values.tolist() == [4, 0.5, 2, 1, 4]
    xr.testing.assert_identical(shuffled, sweep.sel(T=[4, 0.5, 2, 1, 4], B=[11, 9]))
    alone = hcb.thermodynamics(cs2cucl4, T=2, gap=sweep.gap[1], kmesh=(8, 8))
    assert alone.density.item() == pytest.approx(sweep.density.sel(T=2, B=11).item(), rel=1e-7, abs=0)


def test_mean_field_is_the_printed_one():
    T, h, J0 = 0.7, 3.03, 2 * 1.68
    ds = hcb.thermodynamics(triangular(), T, h, method="mean-field")
    m = ds.magnetization.item()
    assert m == pytest.approx(np.tanh((h - J0 * m) / (2 * T)) / 2, rel=1e-6, abs=0)
    assert ds.energy.item() == pytest.approx(J0 * m**2 / 2 - h * m - (J0 / 8 - h / 2), rel=1e-6, abs=0)


def test_laboratory_units_give_curies_law():
    free = hcb.models.xy_chain(1e-6, units="K", g=2.0)
    lab = hcb.to_lab_units(hcb.thermodynamics(free, [0.01, 100], B=1, method="exact")).squeeze("B")
    assert lab.susceptibility[1] == pytest.approx(0.37515 / 100, rel=1e-4, abs=0)
    assert lab.entropy[1] == pytest.approx(5.763, rel=1e-3, abs=0)
    assert lab.magnetization[0] == pytest.approx(1, rel=1e-6, abs=0)
    assert lab.energy[1] == pytest.approx(5.585, rel=1e-2, abs=0)
    assert [lab[name].units for name in ("specific_heat", "magnetization", "susceptibility")] == [
        "J/(mol K)",
        "mu_B",
        "emu/mol",
    ]
    xr.testing.assert_identical(hcb.to_lab_units(lab), lab)
    with pytest.raises(ValueError, match="natural"):
        hcb.to_lab_units(hcb.thermodynamics(triangular(), 1, 4, method="mean-field"))


def test_a_failed_point_is_nan_and_the_others_are_kept():
    with pytest.warns(hcb.AccuracyWarning, match="2 of 3 points.*failed"):
        ds = hcb.thermodynamics(hcb.models.xy_chain(), 0.1, B=[0, 0.5, 1.5], kmesh=24)
    assert ds.converged.values.ravel().tolist() == [False, False, True]
    assert np.isnan(ds[["density", "magnetization", "specific_heat", "error"]].to_dataarray()[:, :2]).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"T": [1, -1]}, "T must be positive"),
        ({"T": []}, "T must be"),
        ({"T": [[1, 2]]}, "T must be"),
        ({"B": [9, np.nan]}, "B must be finite"),
        ({"B": 0}, "h > 0"),
        ({"gap": 1}, "both"),
        ({"method": "qmc"}, "method"),
        ({"method": "mean-field", "kmesh": (4, 4)}, "kmesh does not apply"),
        ({"method": "exact", "kmesh": (2, 2), "tol": 1e-3}, "tol does not apply"),
        ({"method": "exact"}, "needs kmesh"),
        ({"method": "exact", "kmesh": (5, 4)}, "at most 18"),
        ({"method": "exact", "kmesh": (4, 1)}, "too small"),
        ({"executor": 4}, "executor"),
        ({"checkpoint": True}, "checkpoint"),
    ],
)
def test_bad_arguments_are_named(cs2cucl4, arguments, message):
    with pytest.raises(ValueError, match=message):
        hcb.thermodynamics(cs2cucl4, **{"T": 1, "B": 9, **arguments})


def test_an_oversized_mesh_is_refused(cs2cucl4):
    with pytest.raises(MemoryError, match="GiB"):
        hcb.thermodynamics(cs2cucl4, 1, 9, kmesh=(30000, 30000))


@outside_validity
@pytest.mark.parametrize("method", LADDERS)
def test_derivatives_are_within_their_error_with_and_without_a_neighbour(method):
    model, T, gap, options = triangular(), 0.3, 0.2, {"method": method, "progress": False}
    offsets, weights = 0.004 * np.array([-2, -1, 1, 2]), np.array([1, -8, 8, -1]) / (12 * 0.004)
    exact = options | {"kmesh": (36, 36), "tol": 1e-9}
    heat = hcb.thermodynamics(model, T + offsets, gap=gap, **exact).energy.values.ravel() @ weights
    slope = -hcb.thermodynamics(model, T, gap=gap + offsets, **exact).density.values.ravel() @ weights
    for temperatures in ([T], [T - 0.01, T]):
        point = hcb.thermodynamics(model, temperatures, gap=gap, **options).isel(T=-1)
        error = point.derivative_error.item()
        assert error < 5e-5
        assert [point.specific_heat.item(), point.susceptibility.item()] == pytest.approx(
            [heat, slope], rel=error, abs=0
        )


def test_a_weak_bond_gets_a_short_axis_that_is_long_enough():
    model = hcb.SpinModel(np.eye(2), [hcb.Bond((1, 0), 1.0), hcb.Bond((0, 1), 0.04)])
    grown, large = (hcb.thermodynamics(model, 0.12, gap=0.2, kmesh=kmesh) for kmesh in (None, (64, 24)))
    assert grown.sites.item() < 20 * 20  # equal axes would need 32 x 32
    assert grown.density.item() == pytest.approx(large.density.item(), rel=grown.error.item(), abs=0)
