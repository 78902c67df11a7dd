"""Quantum Monte Carlo against diagonalisation, Onsager's solution and the references."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr

import hcbnumba as hcb
from exact_chains import NAMES, of_ising_plane
from hcbnumba.methods.monte_carlo.simulation import simulate
from references import COLD_NAMES, case_id, cases, hypercubic, outside_validity, triangular
from small_models import LATTICES, random_model

pytestmark = outside_validity


def sampled(model, T, B, **options):
    return hcb.thermodynamics(model, T, B, method="monte-carlo", **options)


def over_uncertainty(found, exact, names=NAMES):
    return np.array(
        [abs(found[name] - exact[name]) / (found[f"{name}_uncertainty"] + 1e-12) for name in names]
    )


@pytest.mark.parametrize("count", [2, pytest.param(100, marks=pytest.mark.slow)])
def test_small_lattices_against_diagonalisation(count):
    rng, ratios = np.random.default_rng(count), []
    for number in range(count):
        model, shape = random_model(rng, list(LATTICES)[number % len(LATTICES)])
        T, B = np.exp(rng.uniform(np.log(0.3), np.log(3))), rng.choice([0, 1, 1, 1]) * rng.uniform(0, 3)
        found = sampled(model, T, B, kmesh=shape, seed=number, tol=0.08)
        ratios += (
            over_uncertainty(found, hcb.thermodynamics(model, T, B, method="exact", kmesh=shape))
            .ravel()
            .tolist()
        )
    known = np.array(ratios)[np.isfinite(ratios)]
    print("coverage", np.mean(known <= 1), known.max(), known.size)
    assert known.size >= 0.75 * len(ratios)
    assert known.max() < 2.5
    assert count < 100 or 0.9 <= np.mean(known <= 1) <= 0.99


@pytest.mark.slow
@pytest.mark.parametrize("row", [case for case in cases("cold") if case["by"] != "chain"], ids=case_id)
def test_reference_values(row):
    found = sampled(row["model"], row["T"], row["B"])
    for key, share in {"n": 0.003, "E": 0.005, "chi": 0.02, "C": 0.05}.items():
        assert abs(found[COLD_NAMES[key]].item() - row[key][0]) <= share * abs(row[key][0]) + row[key][1]


def test_one_reference_value_quickly():
    row = next(case for case in cases("cold") if case["by"] != "chain" and case["B"])
    found = sampled(row["model"], row["T"], row["B"], tol=0.2)
    for key in ("n", "E", "chi"):
        value, width = (found[COLD_NAMES[key] + end].item() for end in ("", "_uncertainty"))
        assert abs(value - row[key][0]) <= 1.5 * np.hypot(width, row[key][1]) < 0.2 * abs(row[key][0])


@pytest.mark.slow
def test_the_largest_susceptibility_of_the_square_lattice():
    found = sampled(hypercubic(2), 0.935, 0, tol=0.01)
    assert found.susceptibility.item() == pytest.approx(0.0937, abs=found.susceptibility_uncertainty.item())


@pytest.mark.slow
def test_onsagers_solution():
    T = np.array([0.4, 0.8, 1.5])
    found = sampled(hypercubic(2, 0, -1), T, 0, tol=0.05).isel(B=0)
    exact = dict(zip(NAMES[1:4], np.transpose([of_ising_plane(one) for one in T]), strict=True))
    assert over_uncertainty(found, exact, exact).max() < 1.5


@pytest.mark.slow
def test_a_chain_is_the_matrix_product():
    arguments = hypercubic(1, 1, 0.6, 0.3), [0.2, 0.4, 1], 0.8
    assert (
        over_uncertainty(
            sampled(*arguments, tol=0.08), hcb.thermodynamics(*arguments, method="matrix-product")
        ).max()
        < 1.5
    )


def test_a_seed_gives_the_same_bits_anywhere(tmp_path):
    from dask.distributed import Client

    arguments, options = (hypercubic(2), [0.8, 2], [-1, 2]), {"kmesh": (4, 4), "tol": 0.1}
    expected = sampled(*arguments, **options, checkpoint=tmp_path / "points")
    with (
        ThreadPoolExecutor(3) as pool,
        Client(processes=False, n_workers=1, dashboard_address=None) as client,
    ):
        for executor in (pool, client):
            simulate.cache_clear()
            xr.testing.assert_identical(sampled(*arguments, **options, executor=executor), expected)
    xr.testing.assert_identical(sampled(*arguments, **options, checkpoint=tmp_path / "points"), expected)
    assert (sampled(*arguments, **options, seed=1).energy != expected.energy).all()


def test_a_small_sign_is_nan_with_the_reason():
    with pytest.warns(hcb.ValidityWarning, match="frustration"):
        assert not sampled(triangular(1, 1, 0), 0.1, 0).converged.any()


@pytest.mark.slow
def test_a_fit_has_the_noise_in_its_errors():
    exact = hcb.thermodynamics(hypercubic(2), np.geomspace(0.5, 3, 8), 2, method="exact", kmesh=(4, 2))
    data = exact[["magnetization"]].assign(magnetization_error=1e-7 * exact.magnetization)
    best = hcb.fit(lambda J: hypercubic(2, J), data, {"J": 0.8}, method="monte-carlo", kmesh=(4, 2), tol=0.08)
    assert 1e-3 < best.errors["J"] < 0.05
    assert best.values["J"] == pytest.approx(1, abs=2.5 * best.errors["J"])
