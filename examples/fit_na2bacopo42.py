"""Fit a whole file of heat capacities of the triangular magnet Na2BaCo(PO4)2, with the field along c.

    python examples/fit_na2bacopo42.py heat_capacity.csv [output folder]

The measurements are not part of this project. They are tabulated in results/heat_capacity_comparison.csv of
github.com/lyullee/nbcp-magnetocaloric-quantum-spectral-flow (CC BY 4.0). Save the measured points with the
headings "B (T),T (K),C/T (J/mol K^2)". docs/fitting.md discusses the result.
"""

import sys
from pathlib import Path

import numpy as np

import hcbnumba as hcb

PUBLISHED = {"Jz": 0.1225, "ratio": 0.636, "g": 4.716}


def triangular(Jz, g, ratio=PUBLISHED["ratio"]):
    """These data do not determine the ratio J / Jz. To see that, add it to ``start``."""
    bonds = [hcb.Bond(offset, ratio * Jz, Jz) for offset in ((1, 0), (0, 1), (-1, -1))]
    return hcb.SpinModel([[1, 0], [-0.5, 0.75**0.5]], bonds, units="meV", g=g)


if len(sys.argv) < 2:
    sys.exit(__doc__)
folder = Path(sys.argv[2] if len(sys.argv) > 2 else "output")
folder.mkdir(parents=True, exist_ok=True)
data = hcb.read_measurement(sys.argv[1])
best = hcb.fit(triangular, data, start={"Jz": 0.11, "g": 4.3}, scale=True)
print(best)
for name in ("Jz", "g"):
    print(f"{name}: fitted {best.values[name]:.4g} +- {best.errors[name]:.2g}, published {PUBLISHED[name]}")

print("Which points counted:")
for B, points in best.data[0].groupby("B"):
    counted = points["T"].values[np.isfinite(points.fitted.values)]
    span = f", from {counted.min():.2f} to {counted.max():.2f} K" if counted.size else ""
    print(f"  {B:.2f} T: {counted.size} of {points['T'].size}{span}")
best.plot().figure.savefig(folder / "na2bacopo42.png", dpi=120)
