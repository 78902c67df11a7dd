"""The compiled kernels of hcbnumba: arrays in, arrays out, callable from any ``@njit`` function.

Arrays are C-contiguous float64 or complex128 unless a kernel says otherwise. The last argument of a threaded
kernel is ``workers``, the number of shares into which it splits its work. Its result is the same for any
number, bit for bit. The body of its ``prange`` loop is a single call, so that the loop can also run as
Python.

"The paper" is Streib and Kopietz, arXiv:1507.04957.
"""

from ._charge_blocks import CHARGES
from .arnoldi import extend_basis
from .connected_sets import PeriodicGraph, canonical_orders, count_clusters
from .contractions import pair_density, transfer
from .evolution import STATES, evolve, lanczos, lanczos_overlaps, site_overlaps
from .frequency import cauchy_spectrum, cauchy_transform, spreading_taps
from .imaginary_axis import change_basis, dress_matsubara_lines, sum_matsubara_ladder
from .lines import bin_matrix_weights, bin_weights, interpolate_rows, sample_lines
from .loop_clusters import BALANCES, Breakups, WorldLines, cluster_sweeps
from .matrix_product import update_edge, update_pair
from .mesh_fields import PairTables
from .mixing import advance, combine
from .momentum import close_vertex, pair_bubble
from .momentum_blocks import Orbits, bin_levels, block_spectra
from .positive_lines import fit_positive_lines
from .real_axis import Window, dress_lines, early_weights_step, sum_ladder
from .recurrences import STENCIL, continue_series, find_memory, resample_series
from .sectors import (
    Graph,
    Hops,
    diagonal_sums,
    find_hops,
    find_orbits,
    fold_hops,
    occupied_sites,
    permuted_ranks,
    sector_orbits,
)
from .series_expansion import (
    EMPTY,
    HOP_TO_FIRST,
    HOP_TO_SECOND,
    MEASURED,
    REPLICAS,
    Configuration,
    VertexModel,
    loop_susceptibility,
    sse_replica_sweeps,
    sse_sweeps,
)
from .standalone import invert_symmetric, lorentz_rows, spread, weights_step
from .thermal_sums import pade_sums, sum_levels
from .traces import add_traces
from .transitions import bin_transitions

__all__ = [
    "BALANCES",
    "CHARGES",
    "EMPTY",
    "HOP_TO_FIRST",
    "HOP_TO_SECOND",
    "MEASURED",
    "REPLICAS",
    "STATES",
    "STENCIL",
    "Breakups",
    "Configuration",
    "Graph",
    "Hops",
    "Orbits",
    "PairTables",
    "PeriodicGraph",
    "VertexModel",
    "Window",
    "WorldLines",
    "add_traces",
    "advance",
    "bin_levels",
    "bin_matrix_weights",
    "bin_transitions",
    "bin_weights",
    "block_spectra",
    "canonical_orders",
    "cauchy_spectrum",
    "cauchy_transform",
    "change_basis",
    "close_vertex",
    "cluster_sweeps",
    "combine",
    "continue_series",
    "count_clusters",
    "diagonal_sums",
    "dress_lines",
    "dress_matsubara_lines",
    "early_weights_step",
    "evolve",
    "extend_basis",
    "find_hops",
    "find_memory",
    "find_orbits",
    "fit_positive_lines",
    "fold_hops",
    "interpolate_rows",
    "invert_symmetric",
    "lanczos",
    "lanczos_overlaps",
    "loop_susceptibility",
    "lorentz_rows",
    "occupied_sites",
    "pade_sums",
    "pair_bubble",
    "pair_density",
    "permuted_ranks",
    "resample_series",
    "sample_lines",
    "sector_orbits",
    "site_overlaps",
    "spread",
    "spreading_taps",
    "sse_replica_sweeps",
    "sse_sweeps",
    "sum_ladder",
    "sum_levels",
    "sum_matsubara_ladder",
    "transfer",
    "update_edge",
    "update_pair",
    "weights_step",
]
