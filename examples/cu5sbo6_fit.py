"""Fit the triplons of Cu5SbO6 to its measured powder map.

    python examples/cu5sbo6_fit.py cu5sbo6_map.csv

The file has one header line, and the columns Q (1/angstrom), energy (meV), intensity and error. The data are
those of Piyakulworawat et al., Phys. Rev. Research 8, 013247, and are not part of this project.
"""

import sys

import numpy as np

import hcbnumba as hcb

#: The lattice of the dimers, in angstrom.
VECTORS = np.array([[9.0, 0.0], [3.0748, 5.7828]])
#: The published couplings, from first-order theory, and a guess at the resolution. All are in meV.
START = {"J1": 16.5, "J2": -6.0, "J4": 3.0, "resolution": 1.5}


def cu5sbo6(J1, J2, J4):
    bonds = [
        hcb.Bond((0, 0), J1, sites=(0, 1)),
        hcb.Bond((1, 0), J2, sites=(1, 0)),
        hcb.Bond((1, -1), J4, sites=(1, 0)),
    ]
    return hcb.SpinModel(VECTORS, bonds, units="meV", sites=[[0, 0], [2 / 3, 0]])


def fit_map(path):
    Q, energy, intensity, error = np.loadtxt(path, delimiter=",", skiprows=1, unpack=True)
    a, c = np.linalg.norm(VECTORS, axis=1)
    beta = np.degrees(np.arccos(VECTORS[0] @ VECTORS[1] / (a * c)))
    # The planes are not coupled, so the length of b plays no part.
    cell = hcb.neutron.Cell((a, 5.0, c), primitive=[[1, 0, 0], [0, 0, 1]], angles=(90, beta, 90))
    cut = hcb.neutron.Cut(Q, energy, intensity, error, cell=cell, T=5, B=0, form_factor="Cu2+")
    return hcb.fit(cu5sbo6, cut, START, background="sloping")


if __name__ == "__main__":
    print(fit_map(sys.argv[1]))
