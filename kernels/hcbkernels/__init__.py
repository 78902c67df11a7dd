"""The compiled kernels of hcbnumba: arrays in, arrays out, callable from any ``@njit`` function.

Arrays are C-contiguous float64 or complex128. A threaded kernel takes ``workers`` last, the number
of shares into which it splits its work; its result is the same, bit for bit, for any number.
"""

from .frequency import cauchy_spectrum, cauchy_transform, spread, spreading_taps
from .imaginary_axis import change_basis, dress_matsubara_lines, sum_matsubara_ladder
from .lines import bin_matrix_weights, bin_weights, interpolate_rows, lorentz_rows
from .matrices import invert_symmetric
from .mixing import advance, combine
from .momentum import PairTables, close_vertex, pair_bubble
from .real_axis import Window, dress_lines, early_weights_step, sum_ladder, weights_step

__all__ = [
    "PairTables",
    "Window",
    "advance",
    "bin_matrix_weights",
    "bin_weights",
    "cauchy_spectrum",
    "cauchy_transform",
    "change_basis",
    "close_vertex",
    "combine",
    "dress_lines",
    "dress_matsubara_lines",
    "early_weights_step",
    "interpolate_rows",
    "invert_symmetric",
    "lorentz_rows",
    "pair_bubble",
    "spread",
    "spreading_taps",
    "sum_ladder",
    "sum_matsubara_ladder",
    "weights_step",
]
