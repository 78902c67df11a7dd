"""Seeded families of cold magnets, on which the large tori of "clusters" are judged.

The truth for frustrated spin ladders comes from the matrix product, and that for unfrustrated planes and
crystals from Monte Carlo. Run this file to compute tests/data/cold_families.json again, in about ten minutes.
"""

import json
import warnings
from pathlib import Path

import numpy as np

import hcbnumba as hcb
from families import LATTICES, NAMES

FILE = Path(__file__).parent.parent / "tests" / "data" / "cold_families.json"
LEGS = [((0, 0), (1,)), ((1, 1), (1,))]
#: The number of sites, and groups of bonds (sites, offset) that share a coupling.
LADDERS = [
    (1, [[((0, 0), (1,))], [((0, 0), (2,))]]),
    (2, [[((0, 1), (0,))], LEGS, [((0, 1), (1,)), ((1, 0), (1,))]]),
    (2, [[((0, 1), (0,)), ((1, 0), (1,))], [((0, 0), (1,))]]),
    (2, [[((0, 1), (0,))], [((1, 0), (1,))], LEGS]),
    (3, [[((0, 1), (0,)), ((0, 2), (0,))], [((1, 2), (0,))], [((1, 0), (1,)), ((2, 0), (1,))]]),
]
BILAYER = [[((0, 1), (0, 0))], [((site, site), axis) for site in (0, 1) for axis in [(1, 0), (0, 1)]]]
UNFRUSTRATED = [(len(sites), [[link] for link in links]) for sites, links in [*LATTICES[2], LATTICES[3][0]]]
TEMPERATURES = {1: [0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4], 2: [0.1, 0.15, 0.2, 0.3, 0.4], 3: [0.3, 0.45, 0.6]}


def random_model(rng, sites, groups):
    dim = len(groups[0][0][1])
    anisotropy = rng.choice([1.0, 1.0, rng.uniform(0, 1), rng.uniform(1, 1.6)])
    strengths = np.r_[1, rng.uniform(0.25, 1.0, len(groups) - 1)].round(2) / max(anisotropy, 1)
    bonds = [
        hcb.Bond(offset, J, J * anisotropy, sites=ends)
        for group, J in zip(groups, strengths, strict=True)
        for ends, offset in group
    ]
    return hcb.SpinModel(np.eye(dim), bonds, sites=np.outer(np.arange(sites) / sites, np.eye(dim)[0]))


def family(seed):
    rng = np.random.default_rng([33, seed])
    for sites, groups in [*LADDERS, *UNFRUSTRATED, (2, BILAYER)]:
        model = random_model(rng, sites, groups)
        count = 5 if model.dim == 1 else 2
        shares = (np.arange(count) + rng.uniform(0.1, 1, count)) / count
        B = [0, *(shares * model.saturation_field).round(2).tolist()]
        T = TEMPERATURES[model.dim]
        method = "matrix-product" if model.dim == 1 else "monte-carlo"
        with warnings.catch_warnings(action="ignore", category=hcb.AccuracyWarning):
            found = hcb.thermodynamics(model, T, B, method=method, tol=0.04)
        values, uncertainties = (
            [[[float(f"{x:.6g}") for x in row] for row in found[name + suffix].values] for name in NAMES]
            for suffix in ("", "_uncertainty")
        )
        yield {"model": model.to_dict(), "T": T, "B": B, "values": values, "uncertainties": uncertainties}


def load(name):
    """The cases of "set" or "judged", with their models built."""
    cases = json.loads(FILE.read_text())[name]
    return [{**case, "model": hcb.SpinModel.from_dict(case["model"])} for case in cases]


if __name__ == "__main__":
    about = "From validation/cold_families.py. Values are (quantity, B, T): n, E, S, C and chi."
    FILE.write_text(json.dumps({"about": about, "set": list(family(0)), "judged": list(family(1))}) + "\n")
