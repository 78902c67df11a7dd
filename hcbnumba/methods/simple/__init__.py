"""Methods of one file each: mean-field theory, and the exact spectrum of a small cluster."""

from ...interface.method import Method
from .exact import check_exact, exact_point
from .mean_field import mean_field_point

MEAN_FIELD = Method(
    "mean-field",
    mean_field_point,
    options=(),
    style="C4:",
    approximation='wrong for T below the couplings; use method="auto"',
)
EXACT = Method("exact", exact_point, options=("kmesh",), check=check_exact, style="ko")
