"""Infinite chains and spin ladders as matrix products. See docs/methods/matrix-product.md."""

from ...interface.method import Method
from ...interface.spectra import SpectralMethod
from .levels import DEFAULT_TOL, FINEST_TOL
from .lines import load_lines
from .points import NOISE, check_chains, matrix_product_points
from .solve import solve_chains

MATRIX_PRODUCT = Method(
    "matrix-product",
    points=matrix_product_points,
    options=("tol",),
    default_tol=DEFAULT_TOL,
    check=check_chains,
    states_uncertainty=True,
    noise=NOISE,
    spectra=SpectralMethod(solve_chains, load_lines, ("resolution", "tol", "executor")),
    style="C5-",
    finest_tol=FINEST_TOL,
)
