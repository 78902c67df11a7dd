"""The thermodynamics of infinite chains, against free fermions, the Bethe ansatz and rings."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr

import hcbnumba as hcb
from exact_chains import NAMES, of_fermions, random_points
from references import COLD_NAMES, cases, hypercubic, outside_validity, supercell

BAND = np.cos(2 * np.pi * (np.arange(40000) + 0.5) / 40000)
pytestmark = outside_validity


def chains(model, T, B, **options):
    return hcb.thermodynamics(model, T, B, method="matrix-product", **options)


def grouped_rows():
    rows = [case for case in cases("cold") if case["by"] == "chain"]
    for (name, B), own in itertools.groupby(rows, lambda case: (case["name"], case["B"])):
        quick = name in ("heisenberg_chain", "alternating_chain")
        yield pytest.param(list(own), id=f"{name}-{B}", marks=[pytest.mark.slow] * (not quick))


@pytest.mark.parametrize("rows", list(grouped_rows()))
def test_reference_values(rows):
    found = chains(rows[0]["model"], [row["T"] for row in rows], rows[0]["B"])
    for index, row in enumerate(rows):
        for key in COLD_NAMES.keys() & row.keys():
            value, doubt = row[key]
            allowed = 1e-3 if key == "n" else 0.01 * abs(value) + 1e-4
            assert abs(found[COLD_NAMES[key]][0, index] - value) <= allowed + doubt


@pytest.mark.parametrize("h", [0, 0.6, 1.0])
def test_the_xy_chain(h):
    T = [0.05, 0.1, 0.5, 3]
    found = chains(hcb.models.xy_chain(), T, h)
    exact = np.transpose([of_fermions(BAND, one, h) for one in T])
    np.testing.assert_allclose(found[NAMES].to_dataarray()[:, 0], exact, rtol=0.01)


@pytest.mark.parametrize("h", [0.3, 0.9, 1.1])
@pytest.mark.slow
def test_the_magnetisation_at_base_temperature(h):
    assert chains(hcb.models.xy_chain(), 0.002, h, tol=0.1).density.item() == pytest.approx(
        of_fermions(BAND, 0.002, h)[0], abs=1e-3
    )


def test_the_maxima_of_the_heisenberg_chain():
    """From the Bethe ansatz: Johnston et al., Phys. Rev. B 61, 9558 (2000)."""
    found = chains(hypercubic(1), [0.640851, 0.480280], 0, tol=1e-4)
    assert found.susceptibility[0, 0] == pytest.approx(0.146926, rel=1e-4, abs=0)
    assert found.specific_heat[0, 1] == pytest.approx(0.349712, rel=1e-4, abs=0)


@pytest.mark.parametrize(
    ("models", "each", "coldest"), [(4, 2, 0.1), pytest.param(60, 5, 0.005, marks=pytest.mark.slow)]
)
def test_the_uncertainty_tells_the_truth(models, each, coldest):
    """Its constants were set with the seeds 0 and 1. Only the chi of a cold Ising chain may be NaN."""
    points = list(random_points(7, models, each, "matrix-product", coldest))
    ratios = np.array([np.abs(found - exact) / (widths + 1e-13) for *_, found, widths, exact in points])
    is_ising = np.array([not model.hoppings.any() for model, *_ in points])
    ratios[is_ising, -1] = np.nan_to_num(ratios[is_ising, -1])
    print("coverage", np.mean(ratios.max(axis=1) <= 1), ratios.max())
    assert np.mean(ratios.max(axis=1) <= 1) >= 0.95
    assert ratios.max() <= 3


def diamond(J1=0.3, J3=0.4):
    links = [((0, 1), 0, 1.0), ((0, 2), 0, J1), ((1, 2), 0, J3), ((2, 0), 1, J3), ((2, 1), 1, J1)]
    return hcb.SpinModel([[1]], [hcb.Bond((x,), J, sites=ends) for ends, x, J in links], sites=[0, 0, 0.5])


ZIGZAG_WITH_FLUX = hcb.SpinModel([[1]], [hcb.Bond((1,), -1, 0.5, 0.3), hcb.Bond((2,), 0.6, -0.2, 0.4)])


@pytest.mark.parametrize(("model", "cells"), [(diamond(), 4), (ZIGZAG_WITH_FLUX, 12)])
@pytest.mark.slow
def test_warm_chains_are_rings(model, cells):
    found, ring = (
        chains(model, 2, [-0.7, 2]),
        hcb.thermodynamics(model, 2, [-0.7, 2], method="exact", kmesh=cells),
    )
    for name in [*NAMES, "site_density"]:
        np.testing.assert_allclose(found[name], ring[name], rtol=2e-3)


def test_a_gap_leaves_tiny_values_and_no_nan():
    found = chains(hcb.models.alternating_chain(1, 0.27), 0.02, [0, 0.3, 3])
    assert found.converged.all()
    assert (abs(found.specific_heat) + found.specific_heat_uncertainty).values.max() < 1e-3


def test_a_supercell_and_a_chain_in_a_crystal():
    in_crystal = hcb.SpinModel(np.eye(3), [hcb.Bond((1, -1, 2), 1.0, 0), hcb.Bond((0, 0, 1), 0)])
    for model in (in_crystal, supercell(hcb.models.xy_chain(), 3)):
        values = chains(model, 0.2, 0.7)[NAMES].to_dataarray().squeeze()
        np.testing.assert_allclose(values, of_fermions(BAND, 0.2, 0.7), rtol=2e-3)


def test_executors_checkpoints_and_files_change_nothing(tmp_path):
    arguments = hypercubic(1), [0.2, 1], [0, 0.1, 1.5, 3]
    expected = chains(*arguments, checkpoint=tmp_path / "points")
    with ThreadPoolExecutor(2) as pool:
        xr.testing.assert_identical(chains(*arguments, executor=pool), expected)
    xr.testing.assert_identical(chains(*arguments, checkpoint=tmp_path / "points"), expected)
    hcb.save(expected, tmp_path / "a.nc")
    xr.testing.assert_identical(hcb.load(tmp_path / "a.nc"), expected)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (hypercubic(2), "one-dimensional"),
        (hcb.SpinModel([[1]], [hcb.Bond((1,), 1), hcb.Bond((7,), 1)]), "too long"),
    ],
)
def test_other_models_are_refused(model, message):
    with pytest.raises(ValueError, match=message):
        chains(model, 1, 0)


def test_too_cold_is_nan_with_the_reason():
    with pytest.warns(hcb.ValidityWarning, match="limit of work"):
        assert not chains(hypercubic(1), 1e-5, 0).converged.any()
