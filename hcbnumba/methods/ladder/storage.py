"""A self-energy in a file. docs/files.md describes the format."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...base.arrays import from_parts, to_parts
from ...base.units import labels, unit_names
from ...interface.spectra import Stored
from ...lattice.folding import Folding
from ...model import Conditions, SpinModel
from .real_axis import FrequencyGrid
from .self_energy import SelfEnergy


def store_self_energy(sigma: SelfEnergy) -> Stored:
    folding = sigma.folding
    energy = unit_names(sigma.model.units)["energy"]
    mesh = tuple(f"k{axis + 1}" for axis in range(sigma.model.dim))
    variables = {
        "row": (mesh, folding.row_of_point.reshape(sigma.kmesh), labels("1", "row of the self-energy")),
        "shift": ("rows", sigma.shift, labels(energy, "static shift of the band")),
        "noise": (("rows", "grid"), sigma.noise, labels(f"{energy}^2", "weights of the self-energy")),
    }
    if sigma.model.site_count > 1:
        shape = (*sigma.kmesh, -1)
        variables |= {
            "source": ((*mesh, "site"), folding.source.reshape(shape), labels("1", "site of the row")),
            "phase": (
                (*mesh, "site", "part"),
                to_parts(folding.phase.reshape(shape)),
                labels("1", "phase of the site"),
            ),
            "transposed": (mesh, folding.transposed.reshape(sigma.kmesh), labels("1", "row is transposed")),
        }
    weights = {"weight": sigma.weight, "weights": sigma.weights.tolist()}
    return variables, {**vars(sigma.grid), "cutoff": sigma.cutoff, **weights}


def load_self_energy(
    model: SpinModel, at: Conditions, stored: dict[str, Any], solver: dict[str, Any]
) -> SelfEnergy:
    grid = FrequencyGrid(
        float(solver["step"]), *(int(solver[key]) for key in ("first", "first_pair", "count"))
    )
    row, shift, noise = (stored[name] for name in ("row", "shift", "noise"))
    sites = model.site_count
    consistent = (
        row.ndim == model.dim
        and row.dtype.kind == "i"
        and stored["occupation"].shape == row.shape
        and noise.shape == (shift.size, grid.count)
        and np.array_equal(np.unique(row), np.arange(shift.size // sites**2))
        and math.isfinite(grid.step)
        and grid.step > 0
    )
    if not consistent:
        raise ValueError("its arrays do not fit together")
    folding = Folding.of_one_site(model, row.shape, row.ravel())
    if sites > 1:
        folding = replace(
            folding,
            source=stored["source"].reshape(row.size, sites),
            phase=from_parts(stored["phase"]).reshape(row.size, sites),
            transposed=stored["transposed"].ravel(),
        )
    weights = np.array(solver.get("weights", [solver["weight"]]), float)
    return SelfEnergy(model, at, folding, grid, float(solver["cutoff"]), weights, shift, noise)
