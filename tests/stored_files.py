"""Writes a file of each kind, and what it evaluates to. Run it to record a release:

python tests/stored_files.py tests/data/stored/<commit>
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np

import hcbnumba as hcb

CHAIN = hcb.SpinModel([[1]], [hcb.Bond((1,), 1, D=0.3)])
DIMER = hcb.SpinModel([[2]], [hcb.Bond((0,), 1, 0.7, sites=(0, 1))], sites=[0, 0.4])
SQUARE = hcb.SpinModel(np.eye(2), [hcb.Bond(axis, 1) for axis in np.eye(2)])
CUBIC = hcb.SpinModel(np.eye(3), [hcb.Bond(axis, 1, 0) for axis in np.eye(3)])
K, OMEGA = [[0.4], [2.5]], np.linspace(-3, 4, 15)
COARSE = {"resolution": 1.5, "tol": 0.3}

SOLUTIONS = {
    "ladder_reversed": (CHAIN, 1, -3, {"kmesh": 6, "tol": 1e-2}),
    "full_ladder": (CHAIN, 1, 3, {"method": "full-ladder", "kmesh": 6, "tol": 1e-2}),
    "hartree_fock": (CHAIN, 1, 3, {"method": "hartree-fock", "kmesh": 6, "tol": 1e-2}),
    "clusters_dilute": (CHAIN, 0.5, 3, {"method": "clusters", **COARSE}),
    "clusters_balanced": (CHAIN, 1, 0.5, {"method": "clusters", **COARSE}),
    "clusters_direct": (hcb.models.alternating_chain(1, 0.23), 0, 0, {"method": "clusters", **COARSE}),
    "molecule": (DIMER, 0.3, 0.2, {"method": "auto", "resolution": 0.5}),
    "matrix_product": (CHAIN, 1, -1, {"method": "matrix-product", **COARSE}),
}
#: The arguments of the sweep whose checkpoint is kept.
SWEEP = {"model": SQUARE, "T": [0.35, 3], "B": 0, "method": "auto", "tol": 0.1}


def spectra(solution):
    components = ["xx", "zz"] if solution.resolution else ["xx"]
    return {name: solution.structure_factor(K, OMEGA, name).tolist() for name in components}


def sweeps(folder):
    return {
        "auto": hcb.thermodynamics(**SWEEP, checkpoint=folder / "auto.jsonl"),
        "monte_carlo": hcb.thermodynamics(SQUARE, 1, 1, method="monte-carlo", kmesh=(4, 4), tol=0.2, seed=3),
        "comparison": hcb.compare_methods(CHAIN, 1, 3, kmesh=6, methods=["ladder", "clusters"]),
        "condensation": hcb.condensation_temperature(CUBIC, [0, 4], tol=0.1),
        "isentrope": hcb.isentrope(DIMER, 1, [3, 2]),
    }


def write(folder):
    expected = {}
    for name, (model, T, B, options) in SOLUTIONS.items():
        solution = hcb.solve(model, T, B, **options)
        solution.save(folder / f"{name}.nc", spectrum=False)
        expected[name] = {"density": solution.density, **spectra(solution)}
    for name, sweep in sweeps(folder).items():
        hcb.save(sweep, folder / f"{name}.nc")
        expected[name] = {key: values.values.tolist() for key, values in sweep.variables.items()}
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore", category=hcb.AccuracyWarning):
        write(Path(sys.argv[1]))
