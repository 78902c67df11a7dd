"""Linked-cluster expansions of the infinite lattice, with spins or with singlets as their sites."""

from dataclasses import replace

from ...interface.method import Method
from ...interface.spectra import SpectralMethod
from ..common.growth import NUMERICAL_ERROR
from .lines import load_lines
from .points import DEFAULT_TOL, FINEST_TOL, check_neighbours, linked_points
from .solve import solve_linked

LINKED_CLUSTERS = Method(
    "linked-clusters",
    points=linked_points,
    options=("tol",),
    default_tol=DEFAULT_TOL,
    check=check_neighbours,
    states_uncertainty=True,
    noise=NUMERICAL_ERROR,
    spectra=SpectralMethod(solve_linked, load_lines, ("resolution", "tol", "executor")),
    style="C8-",
    finest_tol=FINEST_TOL,
)
#: Its name in earlier releases.
HIGH_TEMPERATURE = replace(LINKED_CLUSTERS, name="high-temperature", spectra=None, style="C8:")
