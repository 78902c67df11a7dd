import time

import numpy as np
import pytest

import hcbnumba as hcb
from hcbnumba.lattice.channels import channels_on, pair_count
from hcbnumba.methods.ladder import fixed_point, real_axis
from hcbnumba.methods.ladder.equilibrium import find_equilibrium
from hcbnumba.methods.ladder.imaginary_axis import ImaginaryAxis
from hcbnumba.methods.ladder.runner import Runner
from references import any_line_shape, case_id, cases, hypercubic, outside_validity, triangular

WARM = [case for case in cases("ladder") if case["T"] >= 0.23 and case["density"] > 0.02]


def sum_rule_error(sol):
    return max(sol.sum_rule_error, np.abs(np.trapezoid(sol.A, sol.omega) - (1 - 2 * sol.density)).max())


@outside_validity
@pytest.mark.parametrize("case", WARM, ids=case_id)
def test_reference_densities(case):
    sol = hcb.solve(case["model"], case["T"], case["B"], method=case["method"], kmesh=case["kmesh"])
    assert sol.density == pytest.approx(case["density"], rel=5e-4, abs=0)
    assert sol.energy == pytest.approx(case["energy"], rel=5e-4, abs=0)
    assert abs(sol.density / case["density"] - 1) < sol.error + 2e-6
    assert sum_rule_error(sol) < 1e-3
    assert (sol.A * sol.omega >= 0).all()


@pytest.mark.parametrize(
    "grid", [{}, {"n_omega": 4096, "omega_max": 20}, {"n_omega": 2048}, {"omega_max": 32}], ids=str
)
@pytest.mark.parametrize("T", [0.23, 0.92])
def test_reference_spectra(T, grid):
    sol = hcb.solve(triangular(), T, 3.03, kmesh=(16, 16), **grid)
    for case in (case for case in cases("spectra") if case["T"] == T):
        index = tuple(case["k_index"])
        np.testing.assert_allclose(
            sol.spectral_function(sol.k[index], case["omega"]), case["A"], atol=0.01 * max(case["A"])
        )
        assert sol.occupation[index] == pytest.approx(case["occupation"], rel=1e-3, abs=0)


@pytest.mark.parametrize(("T", "density"), [(1, 0.026827), (4, 0.14266)])
def test_cs2cucl4_with_nothing_set(cs2cucl4, T, density):
    sol = hcb.solve(cs2cucl4, T=T, B=9)
    assert sol.density == pytest.approx(density, rel=5e-4, abs=0)
    assert sol.magnetization == 0.5 - sol.density
    assert sol.A.shape == (*sol.kmesh, sol.omega.size) == (*sol.occupation.shape, sol.omega.size)
    assert sol.error < 1e-4
    assert sol.spectrum_error < 1e-2


@pytest.mark.parametrize("method", ["ladder", "full-ladder"])
@pytest.mark.parametrize("T", [1, 4])
def test_both_axes_give_the_same_occupations(cs2cucl4, T, method):
    sol = hcb.solve(cs2cucl4, T, 9, kmesh=(16, 16), method=method)
    problem = ImaginaryAxis(channels_on(cs2cucl4, (16, 16), method == "full-ladder"), *sol.sigma.at[:2])
    np.testing.assert_allclose(
        sol.occupation, problem.mesh.unfold(find_equilibrium(problem, 1e-9).iterate.occupation), rtol=1e-3
    )
    assert sum_rule_error(sol) < 1e-3


def test_the_spectrum_integrates_to_the_occupations(solution):
    omega = np.linspace(-4, 6, 20000)
    k = solution.k[::4, ::4]
    thermal = solution.spectral_function(k, omega) / np.expm1(omega / solution.sigma.at.T)
    np.testing.assert_allclose(np.trapezoid(thermal, omega), solution.occupation[::4, ::4], rtol=2e-3)


def test_a_follows_from_the_self_energy_at_any_k(solution):
    k, omega = np.random.default_rng(0).normal(size=(3, 2, 2)) * 4, np.r_[-30, np.linspace(-1, 2, 50), 40]
    sigma = solution.self_energy(k, omega)
    green = 1 / (omega - solution.model.dispersion(k, B=9)[..., None] - sigma)
    np.testing.assert_allclose(solution.spectral_function(k, omega), -green.imag / np.pi, atol=1e-10)
    np.testing.assert_allclose(
        solution.self_energy(k + solution.model.reciprocal_lattice[0], omega), sigma, atol=1e-10
    )
    np.testing.assert_allclose(omega[[0, -1]] * green[..., [0, -1]], 1 - 2 * solution.density, rtol=0.05)
    np.testing.assert_allclose(solution.spectral_function(solution.k, solution.omega), solution.A, atol=1e-10)
    np.testing.assert_allclose(solution.self_energy(solution.k[2, 5], solution.omega), solution.Sigma[2, 5])


def test_between_mesh_points_the_spectrum_is_that_of_a_finer_mesh(cs2cucl4):
    coarse, fine = hcb.solve(cs2cucl4, 2, 9), hcb.solve(cs2cucl4, 2, 9, kmesh=(35, 35), tol=1e-5)
    expected = fine.A[1::6, 2::6]
    error = np.abs(coarse.spectral_function(fine.k[1::6, 2::6], fine.omega) - expected).max(
        -1
    ) / expected.max(-1)
    assert error.max() < 0.01


@pytest.mark.parametrize(("T", "gap", "accuracy"), [(0.1, 0.5, 3e-3), (0.5, 1.0, 5e-3), (3.0, 0.3, 2e-4)])
def test_the_xy_chain_is_close_to_free_fermions(T, gap, accuracy):
    levels = 1 + gap + np.cos(2 * np.pi * np.arange(1000) / 1000)
    sol = hcb.solve(hcb.models.xy_chain(), T, gap=gap)
    assert sol.density == pytest.approx(np.mean(1 / (np.exp(levels / T) + 1)), rel=accuracy, abs=0)


def test_the_unit_of_energy_changes_nothing():
    small, large = (hcb.solve(triangular(J, 0.25 * J, 0), J / 2, gap=J / 2) for J in (2.0**-12, 2.0**10))
    assert (small.kmesh, small.omega.size) == (large.kmesh, large.omega.size)
    np.testing.assert_allclose(small.A * 2.0**-22, large.A, atol=1e-6 * large.A.max())


def test_many_channels_are_summed_in_blocks(monkeypatch):
    monkeypatch.setattr(real_axis, "_SMALL_VERTEX", 1)
    offsets = [(1, 0), (0, 1), (1, 1), (1, -1), (2, 0), (0, 2)]
    model = hcb.SpinModel(np.eye(2), [hcb.Bond(d, 1 / (1 + i), D=0.05) for i, d in enumerate(offsets)])
    sol = hcb.solve(model, 1.0, gap=0.5, method="full-ladder", kmesh=(7, 6))
    assert real_axis.block_rows(42, pair_count(model, True), sol.sigma.grid) < 42
    other_axis = hcb.thermodynamics(model, 1.0, gap=0.5, method="full-ladder", kmesh=(7, 6))
    assert sol.density == pytest.approx(other_axis.density.item(), rel=1e-4, abs=0)


@pytest.mark.parametrize("method", ["ladder", "full-ladder"])
def test_skipping_dead_times_on_a_fine_grid_changes_nothing(method):
    grids = {"kmesh": (6, 6), "n_omega": 4096, "omega_max": 24, "method": method}
    pruned, tight = (hcb.solve(triangular(), 0.5, 3.03, tol=tol, **grids) for tol in (1e-4, 1e-9))
    np.testing.assert_allclose(pruned.A, tight.A, atol=3e-4 * tight.A.max())
    assert pruned.density == pytest.approx(tight.density, rel=5e-5, abs=0)


def test_without_jz_both_ladders_are_equal():
    paper, full = (
        hcb.solve(hypercubic(2, Jz=0), 0.7, gap=0.4, method=m, kmesh=(6, 5))
        for m in ("ladder", "full-ladder")
    )
    np.testing.assert_array_equal(paper.A, full.A)


def test_hartree_fock_solves_its_own_equations():
    model, T = triangular(), 0.3
    sol = hcb.solve(model, T, 3.03, method="hartree-fock", kmesh=(9, 8))
    level = model.dispersion(sol.k, B=3.03)
    for bond in model.bonds:
        phase = np.exp(1j * sol.k @ (bond.offset @ model.lattice))
        level += 2 * bond.Jz * (sol.density + (np.mean(sol.occupation / phase) * phase).real)
    np.testing.assert_allclose(sol.occupation, 1 / np.expm1(level / T), rtol=1e-5)
    np.testing.assert_allclose(np.trapezoid(sol.A * sol.omega, sol.omega), level, rtol=1e-5)
    np.testing.assert_allclose(np.trapezoid(sol.spectral_function(sol.k, sol.omega), sol.omega), 1)
    np.testing.assert_allclose(sol.lines(sol.k)[:3], [level, 0 * level, 1 + 0 * level], atol=1e-5)


@pytest.mark.parametrize("method", ["ladder", "full-ladder", "hartree-fock"])
@pytest.mark.parametrize("B", [8.44, 8.1])
def test_at_and_below_saturation(cs2cucl4, B, method):
    with pytest.warns(hcb.ValidityWarning, match="gap is below"):
        sol = hcb.solve(cs2cucl4, 1, B, method=method, kmesh=(12, 12))
    assert sol.error < 2e-4
    assert (sol.A * sol.omega >= 0).all()


def test_linear_mixing_reaches_the_same_solution_later(solution):
    records = []
    linear = hcb.solve(solution.model, 2, 9, kmesh=(12, 12), mixing="linear", callback=records.append)
    assert linear.density == pytest.approx(solution.density, rel=1e-4, abs=0)
    assert linear.iterations > solution.iterations
    assert [record.iteration for record in records] == list(range(1, linear.iterations + 1))
    assert records[-1].density == linear.density


@any_line_shape()
def test_warm_starts_save_iterations_and_change_nothing(solution):
    assert hcb.solve(solution.model, 2, 9, kmesh=(12, 12), initial=solution).iterations <= 2
    for T, B, kmesh, saves in [(2.1, 9, (12, 12), True), (8, 10, (7, 10), False), (0.1, 11, (8, 8), False)]:
        cold, warm = (
            hcb.solve(solution.model, T, B, kmesh=kmesh, initial=start) for start in (None, solution)
        )
        assert warm.density == pytest.approx(cold.density, rel=2e-4, abs=0)
        assert warm.iterations < cold.iterations or not saves


def test_a_smaller_tol_gives_a_smaller_error():
    case = next(case for case in WARM if case["name"] == "square" and case["method"] == "ladder")
    loose, tight = (
        hcb.solve(case["model"], case["T"], case["B"], kmesh=case["kmesh"], tol=tol) for tol in (1e-2, 1e-6)
    )
    assert tight.density == pytest.approx(case["density"], rel=2e-6, abs=0)
    assert tight.error < 1e-6
    assert tight.spectrum_error < loose.spectrum_error
    assert tight.sigma.grid.count > loose.sigma.grid.count


def test_progress_and_printing(cs2cucl4, capsys):
    sol = hcb.solve(cs2cucl4, 4, 9, kmesh=(4, 4), progress=True)
    assert "solve" in capsys.readouterr().err
    assert f"{sol.density:.6g}" in str(sol)
    assert "4 K" in sol._repr_html_()


@pytest.mark.parametrize(
    ("grid", "advice"),
    [
        ({"n_omega": 64, "omega_max": 20}, "raise n_omega"),
        ({"n_omega": 256, "omega_max": 20}, "too coarse for the lines.*raise n_omega"),
        ({"n_omega": 2048, "omega_max": 5}, "raise omega_max"),
    ],
)
def test_a_poor_grid_is_reported(grid, advice):
    with pytest.warns(hcb.AccuracyWarning, match=advice):
        hcb.solve(triangular(), 0.23, 3.03, kmesh=(8, 8), **grid)


def test_a_line_shape_that_misses_its_aim_is_reported(cs2cucl4):
    with pytest.warns(hcb.AccuracyWarning, match="spectrum_error; the aim is 1 %"):
        assert hcb.solve(cs2cucl4, 0.1, 11.5, kmesh=(24, 24)).spectrum_error > 0.01


@pytest.mark.parametrize("method", ["ladder", "full-ladder"])
@pytest.mark.parametrize(("J", "Jz"), [(0.1, 0.81), (0.01, 0.81), (1e-5, 0.81), (0, 0.81), (0, 0)])
@any_line_shape()
def test_a_narrow_band(J, Jz, method):
    model = hypercubic(1, J, Jz)
    sol, other_axis = (run(model, 2.14, gap=0.29, method=method) for run in (hcb.solve, hcb.thermodynamics))
    assert sol.density == pytest.approx(other_axis.density.item(), rel=1e-4, abs=0)
    if (J, method) == (0.01, "ladder"):
        assert sol.density == pytest.approx(0.39240, abs=1e-5)


def test_no_convergence_carries_the_last_iterate(cs2cucl4):
    with pytest.raises(hcb.ConvergenceError, match="max_iter=2") as caught:
        hcb.solve(cs2cucl4, 1, 9, max_iter=2)
    last = caught.value.last_iterate
    assert (last.iterations, last.converged) == (2, False)
    assert "NOT CONVERGED" in str(last)
    assert hcb.solve(cs2cucl4, 1, 9, kmesh=(16, 16), initial=last).density == pytest.approx(
        0.026827, rel=5e-4, abs=0
    )


@pytest.mark.parametrize(
    "arguments", [{"T": 0.05, "gap": -0.5}, {"T": 0.05, "gap": 0.2, "n_omega": 16, "omega_max": 20}], ids=str
)
def test_an_unphysical_solution_is_an_error(arguments):
    with pytest.raises(hcb.ConvergenceError):
        hcb.solve(hcb.models.xy_chain(), kmesh=32, **arguments)


@pytest.mark.parametrize(
    "grid", [{"kmesh": (512, 512), "n_omega": 2**20}, {"kmesh": (10**5, 10**5)}, {"n_omega": 2**34}]
)
def test_an_oversized_grid_is_refused_before_any_work(cs2cucl4, grid):
    start = time.process_time()
    with pytest.raises(MemoryError, match=r"needs about \d+\.\d GiB"):
        hcb.solve(cs2cucl4, 1, 9, **grid)
    assert time.process_time() - start < 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"T": 0}, "T must be positive"),
        ({"T": np.nan}, "T must be finite"),
        ({"T": [1, 2]}, "T must be a single"),
        ({"B": np.nan}, "B must be finite"),
        ({"B": None}, "neither"),
        ({"gap": 0.1}, "both"),
        ({"B": 0}, "h > 0"),
        ({"kmesh": (8,)}, "kmesh"),
        ({"kmesh": (8, 0)}, "kmesh"),
        ({"method": "rpa"}, "method"),
        ({"method": "mean-field"}, "method"),
        ({"n_omega": 100.5}, "n_omega"),
        ({"omega_max": -1}, "omega_max"),
        ({"tol": 0}, "tol"),
        ({"max_iter": 0}, "max_iter"),
        ({"mixing": 1.5}, "mixing"),
        ({"initial": "last"}, "initial"),
        ({"callback": 3}, "callback"),
        ({"progress": "yes"}, "progress"),
    ],
)
def test_bad_arguments_are_named(cs2cucl4, arguments, message):
    with pytest.raises(ValueError, match=message):
        hcb.solve(cs2cucl4, **{"T": 1, "B": 9, **arguments})


@any_line_shape()
@pytest.mark.parametrize(
    ("model", "T", "options"),
    [
        (hypercubic(1), 0.1, {"gap": 0.2, "method": "full-ladder"}),
        (hypercubic(2, Jz=0.0), 0.12, {"gap": 0.4, "tol": 1e-3}),
        (triangular(), 0.23, {"gap": 0.2, "kmesh": (16, 16)}),
    ],
)
def test_a_foreseen_end_is_as_good_as_a_confirmed_one(monkeypatch, model, T, options):
    tol, foreseen = options.get("tol", 1e-4), hcb.solve(model, T, **options)
    monkeypatch.setattr(Runner, "_shortcut", lambda *_: None)
    confirmed = hcb.solve(model, T, **options)
    assert foreseen.history[-1].residual <= tol
    assert foreseen.density == pytest.approx(confirmed.density, rel=tol / 3, abs=0)
    k = foreseen.sigma.sample() @ model.reciprocal_lattice
    ours, theirs = foreseen.lines(k), confirmed.lines(k)
    allowed = np.sqrt(tol) / 5 * np.median(theirs.width)
    np.testing.assert_allclose(
        [ours.position, ours.width], [theirs.position, theirs.width], rtol=0, atol=allowed
    )


def test_a_history_in_single_precision_leads_to_the_same_solution(monkeypatch):
    options = {"gap": 0.3, "kmesh": (8, 8), "n_omega": 1024, "omega_max": 24, "tol": 1e-8}
    double = hcb.solve(triangular(), 1.0, **options)
    monkeypatch.setattr(fixed_point, "_LARGE_STATE", 0)
    single = hcb.solve(triangular(), 1.0, **options)
    assert abs(single.iterations - double.iterations) <= 1
    np.testing.assert_allclose(single.A, double.A, atol=1e-7 * double.A.max())


def test_a_chain_that_just_misses_its_aim_is_refined():
    bosons = hcb.SpinModel.from_bosons([[1.0]], hoppings={(1,): -0.5}, interactions={(1,): 0.3})
    for tol in (1e-4, 8e-5, 7e-5):
        assert hcb.solve(bosons, T=0.2, gap=0.4, tol=tol).spectrum_error <= np.sqrt(tol)
