import numpy as np
import pytest

import hcbnumba as hcb
from hcbnumba import neutron
from hcbnumba.neutron.form_factor import form_factor_values
from references import any_line_shape, hypercubic

CELL = neutron.Cell((9.65, 7.48, 12.26), [[0, 1, 0], [0, -0.5, 0.5]])
ALONG_A = {"field_direction": (1, 0, 0), "convention": "kf-ki"}


def gaussian(x, fwhm):
    sigma = fwhm / np.sqrt(8 * np.log(2))
    return np.exp(-0.5 * (x / sigma) ** 2) / (np.sqrt(2 * np.pi) * sigma)


@pytest.mark.parametrize("resolution", [0.05, lambda energy: 0.02 + 0.03 * abs(energy)])
def test_spin_wave_limit(cold_solution, resolution):
    hkl, energies = np.array([[0, 0.3, 0.4], [1, 0.55, 0], [2, 0, 0]]), np.linspace(0, 2, 301)
    seen = neutron.intensity(cold_solution, CELL, hkl, energies, resolution=resolution, **ALONG_A)
    Q = 2 * np.pi * hkl / [9.65, 7.48, 12.26]
    magnon = cold_solution.model.dispersion(-2 * np.pi * hkl[:, 1:], B=11.5)[:, None]
    polarisation = 1 + Q[:, :1] ** 2 / (Q**2).sum(axis=1, keepdims=True)
    shape = gaussian(energies - magnon, resolution(magnon) if callable(resolution) else resolution)
    expected = (2.19 / 2) ** 2 * polarisation * shape / 4
    np.testing.assert_allclose(seen, expected, atol=5e-4 * expected.max())
    assert (seen.dims, seen.units, seen.energy.units) == (("q", "energy"), "1/meV", "meV")


def test_total_moment_is_a_quarter(solution):
    hkl = np.c_[np.zeros(144), solution.k.reshape(-1, 2) / (2 * np.pi) + [1, 1]]
    seen = neutron.intensity(solution, CELL, hkl, np.linspace(-5, 5, 401), resolution=0.1, **ALONG_A)
    assert seen.integrate("energy").mean().item() / (2.19 / 2) ** 2 == pytest.approx(0.25, rel=3e-4, abs=0)


def test_detailed_balance(solution):
    hkl, energies, T = np.array([0.5, 0.45, 0.3]), np.linspace(0, 0.8, 9), solution.sigma.at.T
    loss, gain = (
        neutron.intensity(solution, CELL, s * hkl, s * energies, resolution=1e-3, **ALONG_A) for s in (1, -1)
    )
    np.testing.assert_allclose(gain.values, loss.values * np.exp(-energies / T), rtol=1e-3)


def test_the_energy_grid_changes_nothing(solution):
    fine = np.linspace(-0.5, 1.5, 401)
    results = [
        neutron.intensity(
            solution, CELL, [0, 0.4, 0], energies, resolution=lambda e: 0.03 + 0.02 * e, **ALONG_A
        )[0]
        for energies in (fine, fine[::-50], fine[150:151])
    ]
    for other in results[1:]:
        np.testing.assert_allclose(
            other, results[0].sel(energy=other.energy), atol=3e-4 * results[0].max().item()
        )


def test_form_factors(solution):
    def seen(form_factor):
        return neutron.intensity(
            solution, CELL, [[0, 0, 0], [0, 3.3, 0]], 0.5, resolution=0.1, form_factor=form_factor, **ALONG_A
        )

    bare, Q = seen(None), 2 * np.pi * 3.3 / 7.48
    np.testing.assert_allclose(seen(lambda q: 1 / (1 + q)) / bare, [[1], [1 / (1 + Q) ** 2]])
    # <j0> of Cu2+ in the International Tables, to which <j2> adds a little.
    s2 = (Q / (4 * np.pi)) ** 2
    j0 = 0.0232 * np.exp(-34.969 * s2) + 0.4023 * np.exp(-11.564 * s2) + 0.5882 * np.exp(-3.843 * s2) - 0.0137
    np.testing.assert_allclose(np.sqrt(seen("Cu2+") / bare), [[1], [j0 + 0.01]], atol=5e-3)


@pytest.mark.parametrize(
    ("ion", "lande", "j0", "j2"),
    [("Yb3+", 8 / 7, 0.6450, 0.1232), ("Ce3+", 6 / 7, 0.4557, 0.1738), ("Pr3+", 4 / 5, 0.4882, 0.1640)],
)
def test_rare_earths_take_their_lande_factor(ion, lande, j0, j2):
    """<j0> and <j2> at 4 / angstrom, from Brown's coefficients."""
    for g in (2.0, 3.5):
        value = form_factor_values(ion, np.array([0.0, 4.0]), g)
        np.testing.assert_allclose(value, [1, j0 + (2 / lande - 1) * j2], atol=1e-3)


def test_the_g_across_the_field_sets_the_intensity():
    def seen(g):
        sol = hcb.solve(hcb.SpinModel([[1]], [hcb.Bond((1,), 1)], g=g), 1, gap=2)
        cell = neutron.Cell((1, 1, 1), [[1, 1, 1]])
        return neutron.intensity(
            sol, cell, np.eye(3) / 3, 3.0, field_direction=(0, 0, 1), resolution=1
        ).values

    np.testing.assert_allclose((seen((1, 3, 5)) / seen(2)).ravel(), np.array([9, 1, 5]) / 4)


def test_a_resolution_table_is_linear_between_its_rows(solution):
    def seen(resolution):
        return neutron.intensity(solution, CELL, [0, 0.4, 0], [0.1, 0.3], resolution=resolution, **ALONG_A)

    np.testing.assert_allclose(seen([(2, 0.04), (-2, 0.12)]), seen(lambda energy: 0.08 - 0.02 * energy))
    with pytest.warns(hcb.AccuracyWarning, match="spans 1 to 2"):
        seen([(1, 0.1), (2, 0.1)])


@any_line_shape()
def test_powder_average_of_a_chain():
    """The component of Q along the chain is spread evenly from -Q to Q."""
    sol, energies = hcb.solve(hypercubic(1), T=0.02, gap=1.0, kmesh=32), np.linspace(0.5, 3.5, 31)
    cell = neutron.Cell((5, 6, 2), [[0, 0, 1]])
    along = np.linspace(-1, 1, 2001)[1::2]
    shapes = gaussian(energies - sol.model.dispersion(2 * 1.3 * along, gap=1.0)[:, None], 0.3) / 4
    for field, weight in [(None, np.ones_like(along)), ((0, 0, 1), 1 + along**2)]:
        seen = neutron.powder_intensity(sol, cell, [1.3], energies, resolution=0.3, field_direction=field)
        np.testing.assert_allclose(seen[0], weight @ shapes / along.size, atol=3e-4)


def test_an_oblique_cell_and_a_path():
    cell = neutron.Cell((3, 3, 5), [[1, 0, 0], [0, 1, 0]], angles=(90, 90, 120))
    route = neutron.path(
        [("G", (0, 0, 0)), ("K", (1 / 3, 1 / 3, 0)), ("M", (0.5, 0, 0)), ("G", (0, 0, 0))], 50, cell
    )
    np.testing.assert_allclose(np.diff(route.ticks), 4 * np.pi / 9 * np.array([1, 0.5, np.sqrt(3) / 2]))
    np.testing.assert_allclose(
        route.points[np.searchsorted(route.distance, route.ticks[1] - 1e-9)], [1 / 3, 1 / 3, 0]
    )
    assert route.names == ("G", "K", "M", "G")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"resolution": 0}, "resolution"),
        ({"resolution": lambda energy: energy - 1}, "resolution must be positive"),
        ({"form_factor": "Xx2+"}, "form_factor"),
        ({"form_factor": "Eu3+"}, "J = 0"),
        ({"form_factor": "O1+"}, "form_factor"),
        ({"resolution": [0.1, 0.2]}, "rows"),
        ({"field_direction": (0, 0, 0)}, "field_direction"),
        ({"hkl": [0, 1]}, "hkl"),
        ({"cell": neutron.Cell((1, 1, 1), [[1, 0, 0]])}, "primitive vectors"),
    ],
)
def test_bad_arguments_are_named(solution, arguments, message):
    with pytest.raises(ValueError, match=message):
        neutron.intensity(
            solution,
            **{"cell": CELL, "hkl": [0, 1, 0], "energies": [0.5], "resolution": 0.1, **ALONG_A, **arguments},
        )


def test_the_sign_of_q_is_asked_for_only_where_it_matters(solution):
    def seen(sol, hkl, **convention):
        return neutron.intensity(
            sol, CELL, hkl, np.linspace(0, 1.5, 16), field_direction=(1, 0, 0), resolution=0.2, **convention
        )

    hkl = np.array([0, 0.4, 0.3])
    with pytest.warns(hcb.AccuracyWarning, match="depends on the sign of Q"):
        released = seen(solution, hkl)
    np.testing.assert_array_equal(released, seen(solution, hkl, convention="kf-ki"))
    np.testing.assert_array_equal(released, seen(solution, -hkl, convention="ki-kf"))
    assert seen(solution, [1, 0, 0]).max() > 0
