import matplotlib.pyplot as plt
import numpy as np
import pytest

import hcbnumba as hcb
from hcbnumba import neutron, plot
from references import hypercubic


def drawn(ax):
    ax.figure.canvas.draw()
    assert ax.get_xlabel()
    assert ax.get_ylabel()
    return ax


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_dispersion_marks_the_minimum(dim):
    model, ax = hypercubic(dim, D=0.3), plt.subplots()[1]
    assert drawn(plot.dispersion(model, ax=ax)) is ax
    assert ax.lines[-1].get_xdata() == pytest.approx(model.band_minimum.k[0], rel=1e-6, abs=0)


@pytest.mark.parametrize("quantity", ["A", "S"])
def test_the_bare_band_lies_on_a_narrow_line(cold_solution, quantity):
    ax = drawn(
        plot.spectrum(
            cold_solution, {"a $b": (0, 0), "X": (2 * np.pi, 0)}, quantity=quantity, log=quantity == "S"
        )
    )
    image = ax.collections[0]
    energies = image.get_coordinates()[:, 0, 1]
    np.testing.assert_allclose(energies[image.get_array().argmax(axis=0)], ax.lines[0].get_ydata(), atol=0.01)
    assert "meV" in ax.get_ylabel()


def test_line_shapes_and_convergence(solution):
    ax = drawn(plot.line_shapes(solution, [[0, 0], [3.474, 0]]))
    omega, values = ax.lines[1].get_data()
    np.testing.assert_allclose(
        values, solution.spectral_function([3.474, 0], omega), atol=0.01 * values.max()
    )
    history = drawn(plot.convergence(solution)).lines[0].get_ydata()
    np.testing.assert_array_equal(history, [record.residual for record in solution.history])


def test_neutron_maps(solution):
    cell, energies = neutron.Cell((9.65, 7.48, 12.26), [[0, 1, 0], [0, -0.5, 0.5]]), np.linspace(0, 1.5, 20)
    route = neutron.path({"A": (0, 0, 0), "B": (0, 1, 0)}, 10, cell)
    crystal = neutron.intensity(
        solution, cell, route, energies, field_direction=(1, 0, 0), resolution=0.2, convention="ki-kf"
    )
    assert [text.get_text() for text in drawn(plot.intensity(crystal)).get_xticklabels()] == ["A", "B"]
    powder = neutron.powder_intensity(solution, cell, [0.5, 1], energies, resolution=0.2, directions=10)
    assert "AA" in drawn(plot.intensity(powder)).get_xlabel()


def test_sweeps_with_data_in_other_units(sweep):
    lab = hcb.to_lab_units(sweep)
    ax = drawn(plot.sweep(lab, "specific_heat", data=sweep[["specific_heat"]].sel(B=[9])))
    np.testing.assert_allclose(ax.collections[0].get_offsets(), ax.lines[0].get_xydata())
    assert (len(ax.lines), "J/(mol K)" in ax.get_ylabel()) == (2, True)
    assert "$B$ (T)" in drawn(plot.sweep(sweep.sel(T=1), "magnetization")).get_xlabel()
    x, y = drawn(plot.arrhenius(sweep)).lines[0].get_data()
    np.testing.assert_allclose([1 / x, x * y], [sweep["T"], sweep.specific_heat[0]])


def test_methods_side_by_side(cs2cucl4, sweep):
    comparison = hcb.compare_methods(cs2cucl4, [1, 2], 9, kmesh=(3, 2), methods=["mean-field"])
    ax = drawn(plot.methods([comparison, sweep.sel(B=9)], "susceptibility"))
    assert [line.get_label() for line in ax.lines] == ["exact", "mean-field", "ladder"]
    with pytest.raises(ValueError, match="single field"):
        plot.methods(sweep)
    with pytest.raises(ValueError, match="quantity"):
        plot.sweep(sweep, "heat")
