"""Each method against the exact 18-site cluster of Cs2CuCl4 at 9 T. The exact part takes minutes."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import hcbnumba as hcb

target = Path(sys.argv[1] if len(sys.argv) > 1 else "output/accuracy.png")
result = hcb.compare_methods(hcb.models.cs2cucl4(), np.geomspace(0.2, 40, 40), B=9, kmesh=(6, 3))
figure, panels = plt.subplots(1, 3, figsize=(11, 3.4), sharey=True, layout="constrained")
for ax, quantity in zip(panels, ("density", "specific_heat", "susceptibility"), strict=True):
    hcb.plot.methods(100 * result.drop_sel(theory="exact"), f"{quantity}_deviation", ax=ax)
    ax.axhline(0, color="k", linewidth=0.5)
    ax.set(xscale="log", ylim=(-45, 45), ylabel="", title=quantity.replace("_", " "))
    ax.get_legend().set_visible(quantity == "density")
panels[0].set_ylabel("deviation from exact (%)")
target.parent.mkdir(parents=True, exist_ok=True)
figure.savefig(target, dpi=110)
