"""Infinite chains and ladders as matrix products. docs/theory.md explains the method."""

from ...interface.method import Method
from .levels import DEFAULT_TOL
from .points import NOISE, check_chains, matrix_product_points

MATRIX_PRODUCT = Method(
    "matrix-product",
    points=matrix_product_points,
    options=("tol",),
    default_tol=DEFAULT_TOL,
    check=check_chains,
    states_uncertainty=True,
    noise=NOISE,
    style="C5-",
)
