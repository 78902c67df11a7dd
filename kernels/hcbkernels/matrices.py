"""Many small symmetric matrices at once, vectorised over frequency."""

import numpy as np

from ._jit import Index, Real, kernel

_CHUNK = 128


@kernel()
def invert_symmetric(matrix: Real, pair_index: Index, pivots: Real) -> None:
    """Replace complex symmetric matrices by their inverses.

    matrix: (P, 2, n), the real and imaginary parts of n upper triangles; pair_index: (C, C) says
    where an element is. pivots: (C, 2, n) receives the pivots, whose product is the determinant.
    No pivoting is needed: off the real axis the pair propagator has no singular leading minor.
    """
    channels = pair_index.shape[0]
    column = np.empty((channels, 2, _CHUNK))
    for start in range(0, matrix.shape[2], _CHUNK):
        stop = min(start + _CHUNK, matrix.shape[2])
        count = stop - start
        for c in range(channels):
            pivot_re, pivot_im = (
                matrix[pair_index[c, c], 0, start:stop],
                matrix[pair_index[c, c], 1, start:stop],
            )
            kept_re, kept_im = pivots[c, 0, start:stop], pivots[c, 1, start:stop]
            for j in range(count):
                kept_re[j], kept_im[j] = pivot_re[j], pivot_im[j]
            for j in range(count):
                norm = 1.0 / (pivot_re[j] ** 2 + pivot_im[j] ** 2)
                pivot_re[j] *= -norm
                pivot_im[j] *= norm
            for a in range(channels):
                if a == c:
                    continue
                re, im = matrix[pair_index[a, c], 0, start:stop], matrix[pair_index[a, c], 1, start:stop]
                old_re, old_im = column[a, 0], column[a, 1]
                for j in range(count):
                    old_re[j], old_im[j] = re[j], im[j]
                for j in range(count):
                    re[j] = old_im[j] * pivot_im[j] - old_re[j] * pivot_re[j]
                    im[j] = -old_re[j] * pivot_im[j] - old_im[j] * pivot_re[j]
            for a in range(channels):
                for b in range(a, channels):
                    if a == c or b == c:
                        continue
                    re, im = matrix[pair_index[a, b], 0, start:stop], matrix[pair_index[a, b], 1, start:stop]
                    new_re = matrix[pair_index[b, c], 0, start:stop]
                    new_im = matrix[pair_index[b, c], 1, start:stop]
                    old_re, old_im = column[a, 0], column[a, 1]
                    for j in range(count):
                        re[j] -= old_re[j] * new_re[j] - old_im[j] * new_im[j]
                        im[j] -= old_re[j] * new_im[j] + old_im[j] * new_re[j]
    # A full sweep leaves minus the inverse.
    flat = matrix.reshape(matrix.size)
    for j in range(flat.size):
        flat[j] = -flat[j]
