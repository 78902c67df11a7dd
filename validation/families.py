"""Seeded families of models, with values from the methods that share no code with "clusters".

Run this file to compute tests/data/families.json again, which takes about a quarter of an hour.
"""

import json
import warnings
from pathlib import Path

import numpy as np

import hcbnumba as hcb

FILE = Path(__file__).parent.parent / "tests" / "data" / "families.json"
NAMES = ["density", "energy", "entropy", "specific_heat", "susceptibility"]
#: By dimension: the sites, and the bonds as (sites, offset). Planes and crystals are bipartite.
LATTICES = {
    1: [
        ([[0]], [((0, 0), (1,))]),
        ([[0]], [((0, 0), (1,)), ((0, 0), (2,))]),
        ([[0], [0.5]], [((0, 1), (0,)), ((1, 0), (1,))]),
        ([[0], [0]], [((0, 1), (0,)), ((0, 0), (1,)), ((1, 1), (1,))]),
    ],
    2: [
        ([[0, 0]], [((0, 0), (1, 0)), ((0, 0), (0, 1))]),
        ([[0, 0], [0.3, 0.3]], [((0, 1), (0, 0)), ((0, 1), (-1, 0)), ((0, 1), (0, -1))]),
        ([[0, 0]], [((0, 0), (1, 0)), ((0, 0), (0, 1))]),
    ],
    3: [
        ([[0, 0, 0]], [((0, 0), axis) for axis in [(1, 0, 0), (0, 1, 0), (0, 0, 1)]]),
        (
            [[0, 0, 0], [0.25] * 3],
            [((0, 1), axis) for axis in [(0, 0, 0), (-1, 0, 0), (0, -1, 0), (0, 0, -1)]],
        ),
    ],
}
ISING_PLANES = {"set": [(-1, -0.7), (1, 0.8)], "judged": [(-1, -1), (1, 0.5)]}
MODELS = {1: 8, 2: 6, 3: 4}


def random_model(rng, dim, number):
    sites, links = LATTICES[dim][number % len(LATTICES[dim])]
    sign = rng.choice([-1, 1, 1])
    anisotropy = rng.choice([1.0, 1.0, rng.uniform(-1, 1), rng.uniform(1.5, 5)])
    strengths = np.r_[1, rng.uniform(0.25, 1.3, len(links) - 1).clip(0, 1)] / max(anisotropy, 1)
    bonds = [
        hcb.Bond(offset, sign * J, sign * J * anisotropy, sites=ends)
        for (ends, offset), J in zip(links, strengths.round(2), strict=True)
    ]
    return hcb.SpinModel(np.eye(dim), bonds, sites=sites)


def family(seed):
    rng = np.random.default_rng(seed)
    for dim, count in MODELS.items():
        for number in range(count):
            model = random_model(rng, dim, number)
            T = np.geomspace(0.15 * dim, 2.5, 10).round(3)
            B = [0, round(rng.uniform(0.2, 1) * max(model.saturation_field, 0.5), 2)]
            method = "matrix-product" if dim == 1 else "monte-carlo"
            with warnings.catch_warnings(action="ignore", category=hcb.AccuracyWarning):
                found = hcb.thermodynamics(model, T, B, method=method, tol=0.01 if dim == 1 else 0.035)
            values, uncertainties = (
                [[[float(f"{x:.7g}") for x in row] for row in found[name + suffix].values] for name in NAMES]
                for suffix in ("", "_uncertainty")
            )
            yield {
                "model": model.to_dict(),
                "T": T.tolist(),
                "B": B,
                "values": values,
                "uncertainties": uncertainties,
            }


def ising_plane(Jx, Jy):
    """Onsager's E, S and C, where Monte Carlo would be too noisy to test a small error bar."""
    T = np.geomspace(0.5, 1.6, 10) * abs(Jx * Jy) ** 0.5
    cosines = np.cos(np.pi * (np.arange(600) + 0.5) / 600)

    def logarithm(beta):
        x, y = (abs(J) * beta[:, None, None] / 2 for J in (Jx, Jy))
        inner = np.cosh(x) * np.cosh(y) - np.sinh(x) * cosines - np.sinh(y) * cosines[:, None]
        return np.log(2) + np.log(inner).mean(axis=(1, 2)) / 2 + beta * (Jx + Jy) / 4

    low, middle, high = (logarithm(1 / T + step) for step in (-1e-3, 0, 1e-3))
    energy, unknown = (low - high) / 2e-3, np.nan * T
    values = np.array(
        [unknown, energy, middle + energy / T, (low - 2 * middle + high) / (1e-3 * T) ** 2, unknown]
    )
    model = hcb.SpinModel(np.eye(2), [hcb.Bond((1, 0), 0, Jx), hcb.Bond((0, 1), 0, Jy)])
    return {
        "model": model,
        "T": T,
        "B": [0],
        "values": values[:, None],
        "uncertainties": 1e-5 + 0 * values[:, None],
    }


def load(name):
    """The cases of "set" or "judged", with their models built."""
    cases = json.loads(FILE.read_text())[name]
    exact = [ising_plane(*couplings) for couplings in ISING_PLANES[name]]
    return [{**case, "model": hcb.SpinModel.from_dict(case["model"])} for case in cases] + exact


if __name__ == "__main__":
    about = "From validation/families.py. Values are (quantity, B, T): n, E, S, C and chi."
    FILE.write_text(json.dumps({"about": about, "set": list(family(0)), "judged": list(family(1))}) + "\n")
