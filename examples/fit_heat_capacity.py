"""From a file to fitted couplings and a plot. The data are SYNTHETIC: this script makes them up first."""

import sys
from pathlib import Path

import numpy as np

import hcbnumba as hcb

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "output")
folder.mkdir(parents=True, exist_ok=True)
path = folder / "synthetic_heat_capacity.csv"

# Made-up data for Cs2CuCl4 (J = 0.374 meV, J'/J = 0.34), with a phonon term and 1 % of noise.
truth = hcb.thermodynamics(
    hcb.models.cs2cucl4(), np.linspace(1, 6, 9), [9, 11.5], method="full-ladder", tol=1e-4
)
table = hcb.to_lab_units(truth).specific_heat.to_dataframe().reset_index()
heat = table["specific_heat"] + 0.002 * table["T"] ** 3
noisy = heat * np.random.default_rng(1).normal(1, 0.01, len(heat))
heading = "SYNTHETIC data, not a measurement\nT (K),B (T),C (J/mol K),C err (J/mol K)"
np.savetxt(path, np.c_[table["T"], table["B"], noisy, 0.01 * heat], "%.5g", ",", header=heading)

data = hcb.read_measurement(path)
best = hcb.fit(
    hcb.models.cs2cucl4,
    data,
    start={"J": 0.3, "J_prime_ratio": 0.45},
    phonon=True,
    method="full-ladder",
    tol=1e-5,
)
print(best)
ax = best.plot()
ax.set_title("Fit to synthetic data")
ax.figure.savefig(folder / "fit.png", dpi=120)
