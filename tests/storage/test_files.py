import json
import os
import pickle

import h5py
import numpy as np
import pytest
import xarray as xr

import hcbnumba as hcb
from references import DATA

K, OMEGA = [[0.3, 1.0], [3.4, 0.0]], np.linspace(-1, 2, 40)


@pytest.fixture
def path(solution, tmp_path):
    solution.save(tmp_path / "solution.nc")
    return tmp_path / "solution.nc"


@pytest.mark.parametrize("spectrum", [True, False])
def test_a_solution_comes_back_exactly(solution, tmp_path, spectrum):
    solution.save(tmp_path / "a.nc", spectrum=spectrum)
    for loaded in (hcb.load(tmp_path / "a.nc"), pickle.loads(pickle.dumps(solution))):
        for name in (
            "model",
            "method",
            "T",
            "B",
            "gap",
            "density",
            "energy",
            "error",
            "history",
            "settings",
            "converged",
        ):
            assert getattr(loaded, name) == getattr(solution, name)
        for name in ("A", "omega", "k", "occupation"):
            np.testing.assert_array_equal(getattr(loaded, name), getattr(solution, name))
        np.testing.assert_array_equal(loaded.self_energy(K, OMEGA), solution.self_energy(K, OMEGA))
    assert hcb.solve(loaded.model, 2, 9, kmesh=(12, 12), initial=loaded).iterations <= 2


@pytest.mark.parametrize("method", ["hartree-fock", "full-ladder"])
def test_other_methods_and_dimensions(tmp_path, method):
    sol = hcb.solve(hcb.models.xy_chain(), 0.2, gap=0.5, method=method, kmesh=9, mixing=0.7)
    hcb.save(sol, tmp_path / "a.nc")
    loaded = hcb.load(tmp_path / "a.nc")
    np.testing.assert_array_equal(
        loaded.spectral_function(0.3, sol.omega), sol.spectral_function(0.3, sol.omega)
    )
    assert hcb.plot.spectrum(loaded, [0, np.pi]).collections


def test_a_sweep_comes_back_exactly(sweep, cs2cucl4, tmp_path):
    comparison = hcb.compare_methods(cs2cucl4, [1, 2], 9, kmesh=(3, 2), methods=["ladder"])
    for original in (sweep, hcb.to_lab_units(sweep), sweep.sel(B=9), comparison):
        hcb.save(original, tmp_path / "sweep.nc")
        xr.testing.assert_identical(hcb.load(tmp_path / "sweep.nc"), original)
    assert hcb.load(tmp_path / "sweep.nc").converged.dtype == bool


def test_plain_xarray_reads_it(solution, path):
    with xr.open_dataset(path) as plain:
        np.testing.assert_array_equal(plain.A, solution.A)
        assert (plain.format_version, plain.omega.units, plain["T"].units) == (2, "meV", "K")
        assert json.loads(plain.model)["g"] == 2.19


def test_version_1_files_open():
    sol, sweep = hcb.load(DATA / "solution_v1.nc"), hcb.load(DATA / "sweep_v1.nc")
    fresh = hcb.solve(sol.model, sol.T, sol.B, method=sol.method, kmesh=sol.kmesh, initial=sol)
    assert (sol.model, sol.method, sol.T, sol.B) == (hcb.models.cs2cucl4(), "full-ladder", 4, 9)
    assert sol.density == pytest.approx(fresh.density, rel=1e-3, abs=0)
    np.testing.assert_allclose(sol.spectral_function(sol.k, sol.omega), sol.A, atol=1e-3 * sol.A.max())
    np.testing.assert_allclose(fresh.spectral_function(sol.k, sol.omega), sol.A, atol=0.02 * sol.A.max())
    again = hcb.thermodynamics(sol.model, sweep["T"], sweep.B, kmesh=(4, 4))
    xr.testing.assert_allclose(
        hcb.to_lab_units(sweep).specific_heat, hcb.to_lab_units(again).specific_heat, rtol=1e-4
    )


def test_a_failed_write_keeps_the_old_file(solution, path, monkeypatch):
    kept = path.read_bytes()

    def run_out_of_space(self, target, **options):
        target.write_bytes(b"half")
        raise OSError("no space left")

    monkeypatch.setattr(xr.Dataset, "to_netcdf", run_out_of_space)
    with pytest.raises(OSError, match="no space"):
        solution.save(path)
    assert path.read_bytes() == kept
    assert os.listdir(path.parent) == [path.name]


@pytest.mark.parametrize("share", [0, 1e-6, 1e-3, 0.5, 0.999])
def test_a_truncated_file(path, share):
    os.truncate(path, int(share * path.stat().st_size))
    with pytest.raises(ValueError, match="truncated"):
        hcb.load(path)


def test_a_flipped_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    with pytest.raises(ValueError, match="damaged"):
        hcb.load(path)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("format_version", 3, "newer"),
        ("format_version", 1, "checksum"),
        ("method", "hartree-fock", "checksum"),
        ("format", "other", "not one written by"),
        ("model", "{", "damaged"),
        ("solver", "{}", "damaged"),
    ],
)
def test_a_newer_or_altered_file(path, name, value, message):
    with h5py.File(path, "r+") as file:
        file.attrs[name] = value
    with pytest.raises(ValueError, match=message):
        hcb.load(path)


@pytest.mark.parametrize(
    "target", [b'"J": 0.374', b'"cutoff": ', np.float64(9).tobytes(), b"energy transfer"]
)
def test_a_flipped_bit_in_a_scalar_or_an_attribute(path, target):
    content = bytearray(path.read_bytes())
    content[content.index(target) + len(target) - 1] ^= 1
    path.write_bytes(content)
    with pytest.raises(ValueError, match="damaged"):
        hcb.load(path)


def test_foreign_files(tmp_path):
    (tmp_path / "a.pkl").write_bytes(pickle.dumps({"density": 1}))
    with h5py.File(tmp_path / "b.h5", "w") as file:
        file["x"] = np.ones((2, 3))
    for name in ("a.pkl", "b.h5"):
        with pytest.raises(ValueError, match=r"not .* hcbnumba"):
            hcb.load(tmp_path / name)
    with pytest.raises(ValueError, match="result must be"):
        hcb.save(xr.Dataset(), tmp_path / "c.nc")


def test_version_2_files_open():
    ladder, clusters, sweep = (hcb.load(DATA / f"{name}_v2.nc") for name in ("solution", "clusters", "sweep"))
    assert ladder.model == clusters.model == hcb.models.alternating_chain()
    fresh = hcb.solve(ladder.model, ladder.T, ladder.B, kmesh=ladder.kmesh, tol=1e-2)
    np.testing.assert_allclose(ladder.site_density, fresh.site_density, rtol=1e-2)
    for sol in (ladder, clusters):
        np.testing.assert_allclose(sol.spectral_function(sol.k, sol.omega), sol.A, atol=1e-3 * sol.A.max())
    again = hcb.thermodynamics(ladder.model, sweep["T"], sweep.B, method="clusters")
    assert (abs(again.specific_heat - sweep.specific_heat) <= 2 * sweep.specific_heat_uncertainty).all()


def test_dates_and_durations_load_as_they_were(sweep, tmp_path):
    dated = sweep.assign_coords(
        taken=np.datetime64("2024-05-06T07:08:09", "ns"),
        cooled=("B", np.array(["2024-01-01", "NaT"], "datetime64[ns]")),
        waited=("B", np.array([90, 120], "timedelta64[s]").astype("timedelta64[ns]")),
        plain=("B", [1.5, 2.5], {"units": "seconds"}),
    )
    hcb.save(dated, tmp_path / "a.nc")
    xr.testing.assert_identical(hcb.load(tmp_path / "a.nc"), dated)


def test_a_foreseen_residual_is_marked_and_stored(cs2cucl4, tmp_path):
    sol = hcb.solve(cs2cucl4, 1, 9)
    sol.save(tmp_path / "a.nc", spectrum=False)
    marks = [record.foreseen for record in sol.history]
    assert (marks[0], marks[-1], len(sol.history[-1])) == (False, True, 5)
    assert [record.foreseen for record in hcb.load(tmp_path / "a.nc").history] == marks
