"""Measured heat capacities of the triangular magnet Na2BaCo(PO4)2, from zero field to near saturation.

The head of the data file gives its source and licence. docs/fitting.md discusses the result.
"""

import sys
from pathlib import Path

import hcbnumba as hcb

PUBLISHED = {"Jz": 0.1225, "ratio": 0.636, "g": 4.716}


def triangular(Jz, g, ratio=PUBLISHED["ratio"]):
    """These data do not determine the ratio J / Jz. To see that, add it to ``start``."""
    bonds = [hcb.Bond(offset, ratio * Jz, Jz) for offset in ((1, 0), (0, 1), (-1, -1))]
    return hcb.SpinModel([[1, 0], [-0.5, 0.75**0.5]], bonds, units="meV", g=g)


folder = Path(sys.argv[1] if len(sys.argv) > 1 else "output")
folder.mkdir(parents=True, exist_ok=True)
data = hcb.read_measurement(Path(__file__).with_name("nbcp_heat_capacity.csv"))
# The points are colder than the default 16 spins can do; this tol allows 18.
best = hcb.fit(triangular, data, start={"Jz": 0.11, "g": 4.3}, scale=True, method="clusters", tol=0.01)
print(best)
for name in ("Jz", "g"):
    print(f"{name}: fitted {best.values[name]:.4g} +- {best.errors[name]:.2g}, published {PUBLISHED[name]}")
best.plot().figure.savefig(folder / "na2bacopo42.png", dpi=120)
