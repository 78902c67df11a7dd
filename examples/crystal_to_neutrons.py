"""From a structure file to a neutron map: a made-up kagome ferromagnet, whose D opens gaps
between its bands.
"""

import sys
from pathlib import Path

import numpy as np

import hcbnumba as hcb
from hcbnumba import neutron

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "output")
folder.mkdir(parents=True, exist_ok=True)

crystal = hcb.Crystal.from_cif(Path(__file__).with_name("kagome.cif"), magnetic="Cu")
print(crystal.bonds(max_distance=7.6))
along_c = (0, 0, 1)
model = crystal.model({"J1": {"J": -0.6, "D": 0.09}}, units="meV", g=2.2, field_direction=along_c)
hcb.plot.bonds(model).figure.savefig(folder / "kagome_bonds.png", dpi=120)

sol = hcb.solve(model, T=2, B=7, method="full-ladder", tol=1e-2)
print(sol)

corners = {"Γ": (1, 0, 0), "K": (4 / 3, 1 / 3, 0), "M": (1.5, 0, 0), "Γ'": (2, 0, 0)}
route = neutron.path(corners, count=90, cell=crystal.cell)
instrument = {"resolution": 0.1, "form_factor": "Cu2+", "convention": "ki-kf"}
seen = neutron.intensity(
    sol, crystal.cell, route, np.linspace(0.5, 3.2, 140), field_direction=along_c, **instrument
)
hcb.plot.intensity(seen).figure.savefig(folder / "kagome_map.png", dpi=120)
