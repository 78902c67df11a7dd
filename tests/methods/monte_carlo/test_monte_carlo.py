"""Quantum Monte Carlo against diagonalisation, Onsager's solution and the references."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr

import hcbnumba as hcb
from exact_chains import NAMES, of_ising_plane
from hcbnumba.methods.monte_carlo.breakups import suits_clusters
from hcbnumba.methods.monte_carlo.simulation import Simulation, Update, jackknife, simulate
from references import COLD_NAMES, case_id, cases, hypercubic, outside_validity, triangular, xxz_triangular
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


def uneven_plane(J, Jz):
    """Two sites that differ, and three kinds of bonds."""
    links = [((0, 0), (0, 1), 1.0), ((1, 0), (1, 0), 0.4), ((0, 1), (0, 0), 0.7)]
    bonds = [hcb.Bond(offset, J * size, Jz * size, 0, sites) for offset, sites, size in links]
    return hcb.SpinModel(np.eye(2), bonds, sites=[[0, 0], [0.5, 0]])


@pytest.mark.parametrize("update", Update)
@pytest.mark.parametrize(
    ("J", "Jz", "h"), [(1, 1, 0), (1, 0.3, 0.2), (0.4, 1, 0.3), (-1, -1, 0.1), (0.3, -1, 0.05), (0, 1, 0.2)]
)
def test_each_update_against_diagonalisation(update, J, Jz, h):
    model, shape, T = uneven_plane(J, Jz), (2, 2), 0.6
    assert suits_clusters(model, shape)
    bins = simulate(Simulation(model, shape, h, 1 / T, 40_000, (0,), update=update))

    def per_spin(means):
        _, number, number_squared, energy, energy_squared = np.moveaxis(means[..., :5], -1, 0)
        fluctuations = (energy_squared - energy**2) / T**2, (number_squared - number**2) / T
        return np.stack([number, energy, *fluctuations, 2 * means[..., -1]], axis=-1) / 8

    values, variances = jackknife([bins], per_spin)
    exact = hcb.thermodynamics(model, T, h, method="exact", kmesh=shape)
    names = "density", "energy", "specific_heat", "susceptibility"
    expected = [*(exact[name].item() for name in names), exact.site_density.values.flat[-1]]
    assert (abs(values - expected) <= 4 * np.sqrt(variances) + 1e-9).all()
    assert np.sqrt(variances).max() < 0.03


@pytest.mark.parametrize(
    ("model", "shape", "suits"),
    [
        (hypercubic(2), (4, 4), True),
        (hypercubic(2), (4, 3), False),
        (hypercubic(1, 1, 1, 0.3), (6,), False),
        (xxz_triangular(-1, -1), (3, 3), True),
        (xxz_triangular(-1, 1), (6, 6), False),
        (xxz_triangular(1, -1), (6, 6), False),
    ],
)
def test_the_loop_algorithm_avoids_frustration(model, shape, suits):
    assert suits_clusters(model, shape) == suits


def test_the_loop_algorithm_has_less_noise_in_chi():
    def variance(update):
        bins = simulate(Simulation(hypercubic(2), (12, 12), 0.0, 2.0, 1024, (0,), update=update))
        return jackknife([bins], lambda means: means[..., [2]] - 144 * means[..., [1]])[1].item()

    assert variance(Update.CLUSTERS) < variance(Update.DIRECTED_LOOPS) / 5


@pytest.mark.parametrize(("J", "Jz"), [(1, 1), (1, 0.3), (1, -0.6), (-1, -1)])
def test_control_variates_lower_the_noise_of_the_energy_and_keep_its_mean(J, Jz):
    model, shape, T, seeds = uneven_plane(J, Jz), (2, 2), 0.4, 40

    def energies(h):
        runs = [
            Simulation(model, shape, h, 1 / T, 1024, (seed,), update=Update.CLUSTERS) for seed in range(seeds)
        ]
        return np.array([jackknife([simulate(run)], lambda means: means[..., [3]]) for run in runs])[..., 0].T

    values, variances = energies(0.0)
    errors = values - 8 * hcb.thermodynamics(model, T, 0, method="exact", kmesh=shape).energy.item()
    assert abs(errors.mean()) < 3.5 * errors.std() / seeds**0.5
    assert 0.5 < np.mean(errors**2) / variances.mean() < 2
    # Any field turns them off.
    assert variances.mean() < energies(1e-9)[1].mean() / 5


def test_control_variates_on_a_large_lattice():
    def variance(h):
        runs = [
            Simulation(hypercubic(2), (16, 16), h, 1 / 0.3, 1024, (seed,), update=Update.CLUSTERS)
            for seed in range(8)
        ]
        return jackknife([simulate(run) for run in runs], lambda means: means[..., [3]])[1].item()

    assert 3.5 < variance(1e-9) / variance(0.0) < 7


@pytest.mark.parametrize("B", [0, 1, 20])
def test_a_hot_run_that_sees_no_hop_does_not_spoil_the_heat(B):
    """The variance of its energy is far too low, and its own scatter does not show that."""
    model, T = uneven_plane(1, 0.2), [9, 20]
    exact = hcb.thermodynamics(model, T, B, method="exact", kmesh=(2, 2))
    ratios = [
        over_uncertainty(sampled(model, T, B, kmesh=(2, 2), seed=seed, tol=0.2), exact) for seed in range(12)
    ]
    assert np.max(ratios) < 2


def alternating_ising_chain(J):
    bonds = [hcb.Bond((0,), J, 1, sites=(0, 1)), hcb.Bond((1,), 0.3 * J, 0.3, sites=(1, 0))]
    return hcb.SpinModel([[1]], bonds, sites=[0, 0.5])


@pytest.mark.parametrize(("J", "B"), [(0, 0), (0, 0.04), (0.25, 0.1)])
def test_ising_walls_do_not_freeze_in(J, B):
    arguments = alternating_ising_chain(J), 0.02, B
    exact = hcb.thermodynamics(*arguments, method="matrix-product").energy.item()
    assert sampled(*arguments, kmesh=12, tol=0.2).energy.item() == pytest.approx(exact, abs=2e-3)


def test_walls_that_no_update_moves_are_nan():
    with pytest.warns(hcb.ValidityWarning, match="domain walls"):
        assert sampled(alternating_ising_chain(0), 0.035, 0.3).density.isnull().all()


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


# The cubic values are the slope of the energy of 24 x 24 x 24 spins, from single runs at 0.99 T and 1.01 T.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "T", "heat", "width", "bars"),
    [
        (hypercubic(2, 0, -1), 0.575, of_ising_plane(0.575)[2], 0, 1),
        (hypercubic(2, 0, -1), 0.61, of_ising_plane(0.61)[2], 0, 1),
        (hypercubic(3, 1, 0), 0.985, 1.53, 0.05, 1),
        (hypercubic(3, 1, 0), 1.035, 0.85, 0.02, 1),
        (hypercubic(3), 1.0, 0.715, 0.011, 2.2),
        (hypercubic(3), 1.04, 0.599, 0.007, 2.2),
    ],
)
def test_the_heat_beside_a_transition(model, T, heat, width, bars):
    found = sampled(model, T, 0)
    error = abs(found.specific_heat.item() - heat)
    assert error <= bars * np.hypot(found.specific_heat_uncertainty.item(), width)
    assert error <= 0.25 * heat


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
