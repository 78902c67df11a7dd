"""Solve Cs2CuCl4 at 9 T and 1 K, and plot A(k, omega) along the chains."""

import sys
from pathlib import Path

import numpy as np

import hcbnumba as hcb

target = Path(sys.argv[1] if len(sys.argv) > 1 else "output/spectrum.png")
model = hcb.models.cs2cucl4()
print(model, "\n\nSolving. The first call compiles the kernels, which takes up to a minute.\n", flush=True)
solution = hcb.solve(model, T=1, B=9)
print(solution)

ax = hcb.plot.spectrum(solution, {"0": (0, 0), "Q": model.band_minimum.k, "2π/b": (2 * np.pi, 0)})
target.parent.mkdir(parents=True, exist_ok=True)
ax.figure.savefig(target, dpi=150)
print(f"\nWrote {target}")
