"""A new method is a row of the table and nothing else. CONTRIBUTING.md walks through this one."""

import numpy as np
import pytest

import hcbnumba as hcb
from hcbnumba import neutron
from hcbnumba.interface.line_spectra import LineSpectra, Transverse
from hcbnumba.interface.method import Method
from hcbnumba.interface.point import Point
from hcbnumba.interface.spectra import SpectralMethod
from hcbnumba.methods.common.free_particles import free_terms
from hcbnumba.methods.table import METHODS


def free_spin(request):
    """It ignores the bonds."""
    sums = free_terms(np.array(request.at.h), request.at.T, fermions=True)
    return Point.from_sums(np.r_[sums, sums[0]], sites=1)


class FreeSpinLines(LineSpectra):
    def transverse(self, fractional, probes):
        n = np.full((len(fractional), 1), free_spin(self).density)
        return Transverse(np.array([self.at.h]), 1 - n, n)

    def longitudinal(self, fractional, probes):
        n = np.full((len(fractional), 1), free_spin(self).density)
        return np.zeros(1), n * (1 - n)


def solve_free_spin(request):
    return FreeSpinLines(request.model, request.at, request.options["resolution"]).solved(free_spin(request))


def load_free_spin(model, at, stored, solver):
    return FreeSpinLines(model, at, solver["resolution"])


TOY = Method(
    "toy",
    points=lambda requests, mapper: zip(requests, mapper(free_spin, requests.values()), strict=True),
    options=(),
    spectra=SpectralMethod(solve_free_spin, load_free_spin),
)

CELL, ENERGIES = neutron.Cell((4, 5, 6), [[1, 0, 0]]), np.linspace(-1, 1, 81)


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(METHODS, "toy", TOY)


def make_model(g=2.0):
    return hcb.SpinModel([[1]], [hcb.Bond((1,), 1.0)], "meV", g)


@pytest.mark.parametrize("B", [5.0, -5.0])
def test_through_solve_thermodynamics_and_files(B, tmp_path):
    sol = hcb.solve(make_model(), 4, B, method="toy", resolution=0.1)
    sweep = hcb.thermodynamics(make_model(), 4, B, method="toy")
    m = np.tanh(0.05788382 * B / (0.08617333 * 4)) / 2
    np.testing.assert_allclose([sol.magnetization, sweep.magnetization.item()], m, rtol=1e-6)
    assert np.trapezoid(sol.spectral_function(0.3, ENERGIES), ENERGIES) == pytest.approx(2 * m, abs=1e-6)
    sol.save(tmp_path / "sol.nc")
    hcb.save(sweep, tmp_path / "sweep.nc")
    loaded = hcb.load(tmp_path / "sol.nc")
    assert (str(loaded), hcb.load(tmp_path / "sweep.nc").method) == (str(sol), "toy")
    np.testing.assert_array_equal(loaded.structure_factor(0.3, ENERGIES), sol.structure_factor(0.3, ENERGIES))
    assert hcb.plot.spectrum(loaded, [0, 3]).collections


def test_through_neutrons_and_a_fit():
    conditions = {"cell": CELL, "T": 4, "B": 5, "field_direction": (0, 0, 1), "resolution": 0.1}
    sol = hcb.solve(make_model(2.3), 4, 5, method="toy", resolution=0.1)
    seen = neutron.intensity(sol, CELL, [1, 0, 0], ENERGIES, field_direction=(0, 0, 1))[0]
    assert seen.sel(energy=slice(0.3, None)).idxmax().item() == pytest.approx(2.3 * 0.05788 * 5, abs=0.02)
    heat = hcb.thermodynamics(make_model(2.3), [2, 4, 8], 5, method="toy")[["specific_heat"]]
    heat["specific_heat_error"] = 0.01 * heat.specific_heat
    cut = neutron.Cut((-1, 0, 0), ENERGIES, seen.values, 0.01, **conditions)
    best = hcb.fit(make_model, [cut, heat], {"g": 2.0}, method="toy")
    assert (best.method, best.values["g"]) == ("toy", pytest.approx(2.3, abs=1e-4))


@pytest.mark.parametrize(
    ("greater", "message"),
    [([np.nan, 0], "unphysical"), ([1.5, -0.9], "clearly negative"), ([0.1, 0], "sum rule")],
)
def test_no_method_can_return_an_unphysical_spectrum(monkeypatch, greater, message):
    def spoilt(self, fractional, probes):
        return Transverse(
            np.array([-0.5, 0.5]), np.tile(greater, (len(probes), 1)), np.zeros((len(probes), 2))
        )

    monkeypatch.setattr(FreeSpinLines, "transverse", spoilt)
    with pytest.raises(hcb.ConvergenceError, match=message):
        hcb.solve(make_model(), 4, 5, method="toy", resolution=0.1).structure_factor(0.3, ENERGIES)
