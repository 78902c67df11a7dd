"""Thermodynamics in the mean field of weak bonds."""

import numpy as np
import pytest

import hcbnumba as hcb
from exact_chains import NAMES
from hcbnumba.methods.weak_bonds import units
from random_magnets import O, X, Y, Z
from real_magnets import MAGNETS, along, heisenberg
from references import cases, outside_validity, stacked

pytestmark = outside_validity


def assert_within_bars(found, truth):
    for name in NAMES:
        widths = found[f"{name}_uncertainty"] + truth[f"{name}_uncertainty"]
        assert (abs(found[name] - truth[name]) <= widths + 1e-9).all(), name


@pytest.mark.parametrize("case", cases("weak"), ids=lambda case: f"{case['name']}-{case['B']}")
def test_against_monte_carlo_of_the_crystal(case):
    found = hcb.thermodynamics(case["model"], case["T"], case["B"], method="weak-bonds").squeeze()
    (n, of_n), (chi, of_chi), (energy, of_energy) = case["n"], case["chi"], case["E"]
    assert found.density.item() == pytest.approx(n, abs=0.001 + of_n)
    assert found.susceptibility.item() == pytest.approx(chi, abs=0.03 * chi + of_chi)
    assert abs(found.density - n) < found.density_uncertainty + 3 * of_n
    assert abs(found.susceptibility - chi) < found.susceptibility_uncertainty + of_chi
    assert abs(found.energy - energy) < found.energy_uncertainty + of_energy


def test_auto_says_what_it_took_as_weak():
    crystal = hcb.SpinModel(np.eye(3), [hcb.Bond(X, 10.3), hcb.Bond(Y, 0.046), hcb.Bond(Z, 0.046)], units="K")
    found = hcb.thermodynamics(crystal, 1.03, [0, 7], method="auto")
    assert set(found.method_used.values.ravel()) == {
        "matrix-product on chains with weak bonds of up to 0.046 K"
    }
    assert (found.specific_heat_uncertainty < 0.02 * found.specific_heat).all()


@pytest.mark.parametrize("strong", [(1,), pytest.param((1, 1), marks=pytest.mark.slow)])
def test_a_vanishing_bond_changes_nothing(strong):
    T, B = [0.1, 0.7] if len(strong) == 1 else [1, 2], [0, 1]
    bare = hcb.thermodynamics(stacked(*strong), T, B, method="auto")
    for weak in (1e-4, 1e-8):
        found = hcb.thermodynamics(stacked(*strong, weak), T, B, method="auto")
        for name in NAMES:
            assert np.abs(found[name] - bare[name]).max() < 2 * weak + 2e-5
            assert (found[f"{name}_uncertainty"] < 1.5 * bare[f"{name}_uncertainty"] + weak).all()


@pytest.mark.slow
@pytest.mark.parametrize("rung", [0.05, -0.08, 0.15, 0.2])
def test_weak_rungs_against_the_matrix_product_of_their_ladder(rung):
    ladder = hcb.models.two_leg_ladder(J_rung=rung, J_leg=1)
    found, truth = (
        hcb.thermodynamics(ladder, [0.2, 0.5, 1.5], [0, 0.7, 2.3], method=method)
        for method in ("weak-bonds", "matrix-product")
    )
    assert_within_bars(found, truth)


#: A ferrimagnetic chain whose weak bonds join only its small moments, two unlike chains, and planes.
UNEVEN = heisenberg((1, (0, 1, O)), (0.6, (1, 2, O)), (0.5, (2, 0, X)), (0.05, (1, 1, Y), (1, 1, Z)))
UNLIKE = heisenberg((1, (0, 0, X)), (-0.5, (1, 1, X)), (0.03, (0, 1, O), (1, 0, Y)), (-0.02, *along(Z)))


@pytest.mark.parametrize(
    "model",
    [UNEVEN, *(pytest.param(one, marks=pytest.mark.slow) for one in (UNLIKE, stacked(1, 1, 0.04)))],
    ids=["uneven", "unlike", "planes"],
)
def test_any_cell_against_the_series_of_the_crystal(model):
    found, truth = (
        hcb.thermodynamics(model, [1.2, 2], [0, 1], method=method, tol=0.06)
        for method in ("weak-bonds", "linked-clusters")
    )
    assert_within_bars(found, truth)
    assert (found.density_uncertainty < 5e-4).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "T", "B"),
    [
        (stacked(1, 0.06, 0.06), [0.25, 0.4], 0),
        (stacked(1, -0.05, 0.03, anisotropy=0.3), [0.22, 0.4], 0.8),
        (stacked(-1, 0.03, 0.03), [0.35, 0.5], 0.1),
        (UNEVEN, [0.15, 0.3], 0.3),
    ],
)
def test_the_error_bars_against_monte_carlo_near_order(model, T, B):
    found, truth = (
        hcb.thermodynamics(model, T, B, method=one, tol=0.04) for one in ("weak-bonds", "monte-carlo")
    )
    assert_within_bars(found, truth)


def test_the_ordered_phase_has_a_moment_and_an_energy_and_nothing_else():
    """Monte Carlo of 6 x 6 x 64 cells gives n = 0.3702 and E = -0.2834 there, each to 0.0002."""
    with pytest.warns(hcb.ValidityWarning, match="no perturbation there"):
        found = hcb.thermodynamics(stacked(1, 0.05, 0.05), 0.05, 1, method="weak-bonds").squeeze()
    assert np.isnan([found.entropy, found.specific_heat, found.susceptibility]).all()
    assert abs(found.density - 0.3702) < found.density_uncertainty < 0.05
    assert abs(found.energy + 0.2834) < found.energy_uncertainty


def test_the_uncertainty_grows_as_order_nears():
    found = hcb.thermodynamics(MAGNETS["CuPzN"].model, [0.2, 0.1, 0.05, 0.03, 0.005], 0, method="weak-bonds")
    shares = (found.specific_heat_uncertainty / found.specific_heat).values[0]
    assert (np.diff(shares[:-1]) > 0).all()
    assert np.isnan(shares[-1])


def test_units_that_their_neighbours_can_turn_over_have_no_value():
    """Ferromagnetic chains, with weak bonds of both signs that cancel in the mean field."""
    found = hcb.thermodynamics(stacked(-1, 0.05, -0.05, anisotropy=3), 0.01, 0.05, method="weak-bonds")
    assert np.isnan(found.density).all()


@pytest.mark.slow
def test_a_fit_finds_the_weak_bond():
    T, B = [0.15, 0.25, 0.5, 1], [0.5, 1.8]
    data = hcb.thermodynamics(stacked(1, 0.02, 0.02), T, B, method="auto")[["magnetization"]]
    best = hcb.fit(lambda J, weak: stacked(J, weak, weak), data, {"J": 0.9, "weak": 0.01})
    assert best.values == pytest.approx({"J": 1, "weak": 0.02}, rel=0.03, abs=0)


@pytest.mark.slow
def test_the_matrix_product_of_two_nearly_free_chains_knows_its_error():
    bonds = [hcb.Bond((1,), 1, 0.77, sites=(i, i)) for i in (0, 1)]
    pair, free = (
        hcb.SpinModel([[1]], [*bonds, hcb.Bond((0,), rung, sites=(0, 1))], sites=[0, 0.5])
        for rung in (1e-4, 0)
    )
    found, truth = (
        hcb.thermodynamics(one, [0.1, 0.16], 0.37, method="matrix-product") for one in (pair, free)
    )
    assert_within_bars(found, truth)


def test_a_chain_is_solved_no_more_often_than_its_mean_field_needs(monkeypatch):
    calls = []
    solve = units.best_points
    monkeypatch.setattr(units, "best_points", lambda *task: calls.append(task) or solve(*task))
    hcb.thermodynamics(stacked(1, 0.01, 0.01), np.linspace(0.3, 1, 20), 1.1, method="weak-bonds")
    assert len(calls) == 2
