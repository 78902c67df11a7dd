"""From files of cuts to couplings and a plot. The data are SYNTHETIC: this script makes them up first."""

import sys
from pathlib import Path

import numpy as np

import hcbnumba as hcb
from hcbnumba import neutron

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "output")
folder.mkdir(parents=True, exist_ok=True)
cell = neutron.Cell((9.65, 7.48, 12.26), primitive=[[0, 1, 0], [0, -0.5, 0.5]])
instrument = {"field_direction": (1, 0, 0), "resolution": 0.06, "form_factor": "Cu2+"}
momenta = [(0, 1, 0), (0, 1.25, 0), (0, 1.45, 0), (0, 0.55, 0), (0, 0, 1), (0, 0, 2)]
paths = [folder / f"synthetic_cut_{number}.txt" for number in range(len(momenta))]

# Made-up data for Cs2CuCl4 (J = 0.374 meV, J'/J = 0.34, D/J = 0.053), with a background and counting noise.
truth, energies = (
    hcb.solve(hcb.models.cs2cucl4(), 1, 11, method="full-ladder", tol=1e-2),
    np.arange(0.18, 1.68, 0.02),
)
expected = (
    10 + 200 * neutron.intensity(truth, cell, momenta, energies, convention="ki-kf", **instrument).values
)
for path, counts in zip(paths, np.random.default_rng(1).poisson(expected), strict=True):
    np.savetxt(path, np.c_[energies, counts], "%.4g", "\t", header="SYNTHETIC data\nEnergy (meV)\tCounts")

cuts = [
    neutron.read_cut(path, Q=Q, cell=cell, T=1, B=11, **instrument)
    for path, Q in zip(paths, momenta, strict=True)
]
best = hcb.fit(hcb.models.cs2cucl4, cuts, start={"J": 0.3, "J_prime_ratio": 0.41, "D_ratio": 0.03})
print(best)
figure = best.plot().figure
figure.suptitle("Fit to synthetic data")
figure.savefig(folder / "cuts.png", dpi=110)
