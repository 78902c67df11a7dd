"""The temperature of transverse order."""

import numpy as np
import pytest
import xarray as xr

import hcbnumba as hcb
from hcbnumba.methods import condensation
from hcbnumba.methods.ladder.dilute import UNCERTAINTY, transition_of_dilute_gas
from hcbnumba.methods.monte_carlo import winding
from references import cases, hypercubic, stacked, triangular

#: Pedersen and Schneider (1996); Sandvik (1998); Harada and Kawashima (1997).
PUBLISHED = [
    (hypercubic(3, Jz=0), 0, 1.008, 0.02),
    (hypercubic(3), 0, 0.946, 0.02),
    (hypercubic(2, Jz=0), 0, 0.343, 0.04),
]
OURS = [(case["model"], case["B"], case["T"], 0.02) for case in cases("condensation")]
DIMERS = hcb.SpinModel(
    np.eye(3),
    [
        hcb.Bond((0, 0, 0), 1, sites=(0, 1)),
        *(hcb.Bond(axis, 0.15, sites=(i, i)) for axis in np.eye(3) for i in (0, 1)),
    ],
    sites=[[0, 0, 0], [0, 0, 0.3]],
)
CHAINS = hcb.SpinModel(
    np.eye(3), [hcb.Bond(axis, J, 0.6 * J) for axis, J in zip(np.eye(3), (1, 0.2, 0.05), strict=True)]
)


@pytest.mark.parametrize(
    ("model", "B", "T", "share"),
    [PUBLISHED[0], *(pytest.param(*row, marks=pytest.mark.slow) for row in PUBLISHED[1:] + OURS[1:])],
)
def test_known_temperatures(model, B, T, share):
    found = hcb.condensation_temperature(model, B)
    print(T, found.T_c.item(), found.T_c_uncertainty.item())
    assert found.T_c.item() == pytest.approx(T, rel=share, abs=0)
    assert found.T_c_uncertainty.item() < 0.02 * T


@pytest.mark.parametrize(
    ("model", "B"), [(hypercubic(1), 0.5), (hypercubic(2), 0), (hypercubic(3), -6.1), (triangular(), 5)]
)
def test_zero_where_there_is_no_order(model, B):
    found = hcb.condensation_temperature(model, B)
    assert (found.T_c.item(), found.T_c_uncertainty.item(), found.orders_along_z.item()) == (0, 0, False)


@pytest.mark.slow
def test_a_singlet_has_none_though_small_lattices_wind():
    assert hcb.condensation_temperature(DIMERS, 0.1).T_c.item() == 0


@pytest.mark.parametrize("Jz", [2, -2])
def test_order_along_z_is_named(Jz):
    with pytest.warns(hcb.ValidityWarning, match="orders along z"):
        assert hcb.condensation_temperature(hypercubic(3, 1, Jz), 0).orders_along_z.item()


@pytest.mark.parametrize(
    ("model", "share", "T"),
    [
        (hypercubic(3, Jz=0), 0.97, 0.1863),
        (hypercubic(3, Jz=0), 0.8, 0.5926),
        (CHAINS, 0.9, 0.1177),
        (DIMERS, 0.94, 0.0898),
    ],
)
def test_the_dilute_gas_against_monte_carlo(model, share, T):
    """T is from ``condensation_temperature`` at tol=0.04. None of these lattices has set a constant."""
    assert (
        pytest.approx(T, rel=UNCERTAINTY / 2, abs=0)
        == transition_of_dilute_gas(model, share * model.saturation_field).T
    )


def test_a_frustrated_crystal_near_saturation(tmp_path):
    with pytest.warns(hcb.ValidityWarning, match="too far below saturation"):
        found = hcb.condensation_temperature(
            hcb.models.cs2cucl4(interlayer_ratio=0.045), [4, 8.43, -8.43, 8.36, 9]
        )
    assert found.method_used.values.tolist() == ["", *["dilute gas"] * 3, "no order"]
    # The law of Bose and Einstein: an eightfold distance from saturation, a fourfold temperature.
    assert found.T_c[3] / found.T_c[1] == pytest.approx(4, rel=0.15, abs=0)
    hcb.save(found, tmp_path / "a.nc")
    xr.testing.assert_identical(hcb.load(tmp_path / "a.nc"), found)
    assert hcb.plot.phase_diagram(found).get_ylabel() == "$T_c$ (K)"


def test_a_transition_out_of_reach_is_nan_and_not_zero(monkeypatch):
    monkeypatch.setattr(winding, "WORK", 2e7)
    monkeypatch.setattr(condensation, "hierarchies", lambda network: [])
    with pytest.warns(hcb.ValidityWarning, match="NaN.*limit of work"):
        assert np.isnan(hcb.condensation_temperature(stacked(1, 0.02, 0.02), 0).T_c.item())


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 8))])
def test_every_seed_finds_the_crossing_quickly(seed, monkeypatch):
    """With a fifth of the usual work. 0.852 is the mean over ten seeds, and 2 % is the default tol."""
    monkeypatch.setattr(winding, "WORK", 2e8)
    found = hcb.condensation_temperature(stacked(1, 1, 1, anisotropy=0.5), 2.5, seed=seed)
    assert found.T_c.item() == pytest.approx(0.852, rel=0.02, abs=0)
