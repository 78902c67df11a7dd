"""Exact diagonalisation and Lanczos sampling on tori. docs/methods/clusters.md explains the method."""

from dataclasses import replace
from functools import partial

from ...interface.method import Method
from ...interface.spectra import SpectralMethod
from ..common.growth import NUMERICAL_ERROR
from .infinite import FINEST_TOL, check_size
from .points import DEFAULT_TOL, cluster_points
from .solve import load_spectra, solve_clusters

CLUSTERS = Method(
    "clusters",
    points=cluster_points,
    options=("tol",),
    default_tol=DEFAULT_TOL,
    check=check_size,
    states_uncertainty=True,
    noise=NUMERICAL_ERROR,
    spectra=SpectralMethod(solve_clusters, load_spectra, ("resolution", "tol", "executor")),
    style="C3-",
    finest_tol=FINEST_TOL,
)
#: The method without large tori, for models on which another method does better than those.
SMALL_TORI = replace(CLUSTERS, points=partial(cluster_points, only_if_frozen=True))
