"""Programs written against an earlier release keep working."""

import importlib
import json
import pickle
import shutil

import numpy as np
import pytest
import xarray as xr

import hcbnumba as hcb
from references import DATA, hypercubic, outside_validity
from released_names import listing
from stored_files import SWEEP, spectra

RELEASES = {path.stem: json.loads(path.read_text()) for path in sorted((DATA / "released").glob("*.json"))}


@pytest.mark.parametrize("release", RELEASES)
def test_every_name_and_argument_is_still_there(release):
    today, broken = listing(), []
    for name, before in RELEASES[release]["names"].items():
        if name not in today:
            broken.append(f"{name} is gone")
            continue
        old, new = ([text.split(" ", 2) for text in own] for own in (before, today[name]))
        defaults = {parameter: default for parameter, _, default in new}
        by_position = [parameter for parameter, kind, _ in old if kind.startswith("POSITIONAL")]
        if (
            by_position
            != [parameter for parameter, kind, _ in new if kind.startswith("POSITIONAL")][: len(by_position)]
        ):
            broken.append(f"{name} takes its arguments in another order")
        for parameter, _, default in old:
            # None may stand for the former default.
            if parameter not in defaults or not (
                default == "-" or defaults.pop(parameter) in (default, "None")
            ):
                broken.append(f"{name} has lost or changed {parameter}")
        added = {parameter for parameter, default in defaults.items() if default == "-"} - {
            one[0] for one in old
        }
        broken += [f"{name} now needs {parameter}" for parameter in added]
    assert broken == []


@pytest.mark.parametrize("release", RELEASES)
def test_every_import_path_is_still_there(release):
    assert all(importlib.import_module(name) for name in RELEASES[release]["modules"])


def test_former_paths_give_the_same_objects():
    from hcbnumba.solvers.equilibrium import settle
    from hcbnumba.solvers.fixed_point import Iteration
    from hcbnumba.spectra.cluster_solution import ClusterSolution

    from hcbnumba.methods.ladder.equilibrium import find_equilibrium

    assert (settle, Iteration, ClusterSolution) == (find_equilibrium, hcb.Iteration, hcb.Solution)
    assert hcb.solvers.real_axis is hcb.methods.ladder.real_axis
    assert hcb.errors.ConvergenceError is hcb.ConvergenceError


def test_offsets_are_the_callers_to_change():
    model = hypercubic(2)
    model.offsets[0] = 7
    np.testing.assert_array_equal(model.offsets, np.eye(2))


def test_a_solution_in_a_negative_field_can_be_pickled():
    sol = hcb.solve(hypercubic(1), 1.0, -3.0)
    assert (
        pickle.loads(pickle.dumps(sol)).spectral_function(0.0, -3.0) == sol.spectral_function(0.0, -3.0) < 0
    )


STORED = sorted((DATA / "stored").iterdir())


@pytest.mark.parametrize(
    "path", [path for folder in STORED for path in sorted(folder.glob("*.nc"))], ids=lambda path: path.stem
)
def test_a_stored_file_opens_whole(path):
    expected = json.loads(path.with_name("expected.json").read_text())[path.stem]
    loaded = hcb.load(path)
    if isinstance(loaded, hcb.Solution):
        assert loaded.density == expected.pop("density")
        for component, values in spectra(loaded).items():
            np.testing.assert_allclose(values, expected[component], rtol=1e-7, atol=1e-10)
    else:
        assert set(loaded.variables) == set(expected)
        for name, values in expected.items():
            np.testing.assert_array_equal(loaded[name], values)


@outside_validity
@pytest.mark.parametrize("folder", STORED, ids=lambda folder: folder.name)
def test_a_stored_checkpoint_resumes(folder, tmp_path):
    resumed = hcb.thermodynamics(**SWEEP, checkpoint=shutil.copy(folder / "auto.jsonl", tmp_path))
    xr.testing.assert_equal(resumed, hcb.load(folder / "auto.nc"))
