"""Released kernels that the library itself does not call. They stay for the programs that embed them."""

import numpy as np
from numba import prange

from ._jit import Complex, Index, Real, kernel, scratch
from .lines import lorentz
from .matrices import invert_rows, pair_count
from .real_axis import step_rows


@kernel()
def lorentz_rows(
    omega: Real, level: Real, real_part: Real, damping: Real, weight: float, noise: Real
) -> None:
    """noise <- weight noise / [(omega - level - real_part)^2 + (damping noise)^2], in place.

    omega, damping: (m,). level: (rows,). real_part, noise: (rows, m).
    """
    if (
        noise.shape != (level.size, omega.size)
        or real_part.shape != noise.shape
        or damping.size != omega.size
    ):
        raise ValueError("lorentz_rows: real_part and noise must have shape (rows, m)")
    for row in range(level.size):
        for j in range(omega.size):
            noise[row, j] = weight * lorentz(
                omega[j] - level[row] - real_part[row, j], damping[j], noise[row, j]
            )


@kernel(parallel=True)
def weights_step(series: Complex, scale: float, old: Real, out: Real, workers: int) -> None:
    """Transform from times back to weights w, as a step from the old ones: out = scale w - old.

    series: (rows, times), the transforms of real functions. old, out: (rows, count).
    """
    length = 2 * (series.shape[1] - 1)
    if out.shape != old.shape or out.shape[0] != series.shape[0] or out.shape[1] > length:
        raise ValueError("weights_step: old and out must have shape (rows, count), count <= length")
    for worker in prange(workers):
        step_rows(series, length, scale, old, out, np.int64(worker), workers)


@kernel()
def invert_symmetric(matrix: Real, pair_index: Index, pivots: Real) -> None:
    """Replace complex symmetric matrices, or the components of others, by those of their inverses.

    matrix: (P, 2, n), the real and imaginary parts of n upper triangles; pair_index: (C, C) says
    where an element is. pivots: (C, 2, n) receives the pivots, whose product is the determinant.
    No pivoting is needed: off the real axis the pair propagator has no singular leading minor.
    """
    channels = pair_index.shape[0]
    if matrix.shape[:2] != (pair_count(pair_index), 2) or pivots.shape != (channels, 2, matrix.shape[2]):
        raise ValueError("invert_symmetric: matrix must have shape (P, 2, n) and pivots (C, 2, n)")
    if not (matrix.flags.c_contiguous and pivots.flags.c_contiguous):
        raise ValueError("invert_symmetric: the arrays must be C-contiguous")
    invert_rows(matrix, 0, matrix.shape[2], pair_index, pivots, 0, scratch(3 * pair_index.size))


@kernel()
def spread(values: Real, taps: Real, out: Real) -> None:
    """The spectral weights of a function F that is known above the real axis.

    out_j = int dx rho(x) K(j - x) = -Im sum_m K(m - i height) F(j - m + i height) / pi

    K is entire, so the integral moves up to the line where F is smooth. The sum is then exact to
    exp(-2 pi height), and every pole keeps its weight and its moments.
    values: (2, count + 2 margin), the real and imaginary part of F. out: (count,), a density.
    """
    margin = taps.shape[1] - 1
    if values.shape != (2, out.size + 2 * margin):
        raise ValueError("spread: values must have shape (2, count + 2 margin)")
    out[:] = taps[0, 0] * values[1, margin : margin + out.size]
    for m in range(1, margin + 1):
        below, above = values[:, margin - m :], values[:, margin + m :]
        for j in range(out.size):
            out[j] += taps[0, m] * (below[1, j] + above[1, j]) + taps[1, m] * (below[0, j] - above[0, j])
