"""All eigenvalues of a Hermitian matrix, on one thread, so that many matrices can be shared among threads.

A matrix is held as rows of lanes. One element holds 8 complex entries, or 16 real ones. Householder's
reduction reads only the lower triangle, up to the end of the element that holds the diagonal.
"""

import numpy as np

from ._jit import ROWS, Real, kernel
from ._lanes import WIDTH, conjugate, lane_sum, load, multiply_add, multiply_parts, store, zero

#: Vectors that the reduction keeps behind the matrix.
SPARE_ROWS = 4
_EPSILON = 2.0**-52
_NEGLIGIBLE = 1e-280
_MOST_ITERATIONS = 200


@kernel(inner=True)
def place(start: int, column: int, real: bool) -> int:
    """Where the real part of an entry lies in the row from element ``start``.

    Its imaginary part lies 8 places further.
    """
    return ROWS * start + (column if real else column + (column & -WIDTH))


@kernel(inner=True)
def _entry(a: Real, start: int, column: int, real: bool) -> complex:
    at = place(start, column, real)
    return complex(a[at], 0.0 if real else a[at + WIDTH])


@kernel(inner=True)
def add_entry(a: Real, start: int, column: int, real: bool, value: complex) -> None:
    at = place(start, column, real)
    a[at] += value.real
    if not real:
        a[at + WIDTH] += value.imag


@kernel(inner=True)
def _sweep_real(a: Real, size: int, stride: int, v: int, w: int, u: int, p: int) -> None:
    """A -= v w^T + w v^T and then p += A u, in one pass over four rows at a time."""
    for r in range(0, size, 4):
        i = np.uint64(ROWS * v + r)
        j = np.uint64(ROWS * w + r)
        k = np.uint64(ROWS * u + r)
        one = np.uint64(1)
        two = np.uint64(2)
        three = np.uint64(3)
        v0 = a[i]
        v1 = a[i + one]
        v2 = a[i + two]
        v3 = a[i + three]
        w0 = a[j]
        w1 = a[j + one]
        w2 = a[j + two]
        w3 = a[j + three]
        u0 = a[k]
        u1 = a[k + one]
        u2 = a[k + two]
        u3 = a[k + three]
        s0 = s1 = s2 = s3 = zero(a)
        for c in range(r // ROWS + 1):
            at = r * stride + c
            vc = load(a, v + c)
            wc = load(a, w + c)
            uc = load(a, u + c)
            x0 = load(a, at) - wc * v0 - vc * w0
            x1 = load(a, at + stride) - wc * v1 - vc * w1
            x2 = load(a, at + 2 * stride) - wc * v2 - vc * w2
            x3 = load(a, at + 3 * stride) - wc * v3 - vc * w3
            store(a, at, x0)
            store(a, at + stride, x1)
            store(a, at + 2 * stride, x2)
            store(a, at + 3 * stride, x3)
            s0, s1 = s0 + multiply_parts(x0, uc), s1 + multiply_parts(x1, uc)
            s2, s3 = s2 + multiply_parts(x2, uc), s3 + multiply_parts(x3, uc)
            if c < r // ROWS:
                store(a, p + c, load(a, p + c) + x0 * u0 + x1 * u1 + x2 * u2 + x3 * u3)
        for row, total in enumerate((lane_sum(s0), lane_sum(s1), lane_sum(s2), lane_sum(s3))):
            a[ROWS * p + r + row] += total.real + total.imag


@kernel(inner=True)
def _sweep_complex(a: Real, size: int, stride: int, v: int, w: int, u: int, p: int) -> None:
    """A -= v w^+ + w v^+ and then p += A u, two rows at a time. The vectors are stored conjugated."""
    for r in range(0, size, 2):
        v0 = -_entry(a, v, r, False).conjugate()
        v1 = -_entry(a, v, r + 1, False).conjugate()
        w0 = -_entry(a, w, r, False).conjugate()
        w1 = -_entry(a, w, r + 1, False).conjugate()
        u0 = _entry(a, u, r, False)
        u1 = _entry(a, u, r + 1, False)
        s0 = s1 = zero(a)
        for c in range(r // WIDTH + 1):
            at = r * stride + c
            vc = load(a, v + c)
            wc = load(a, w + c)
            uc = conjugate(load(a, u + c))
            x0 = multiply_add(wc, v0, multiply_add(vc, w0, load(a, at)))
            x1 = multiply_add(wc, v1, multiply_add(vc, w1, load(a, at + stride)))
            store(a, at, x0)
            store(a, at + stride, x1)
            s0 = multiply_add(x0, uc, s0)
            s1 = multiply_add(x1, uc, s1)
            if c < r // WIDTH:
                store(a, p + c, multiply_add(x0, u0, multiply_add(x1, u1, load(a, p + c))))
        add_entry(a, p, r, False, lane_sum(s0).conjugate())
        add_entry(a, p, r + 1, False, lane_sum(s1).conjugate())


@kernel(inner=True)
def _overlap(a: Real, one: int, other: int, elements: int) -> float:
    """The real part of one^+ other."""
    total = zero(a)
    for c in range(elements):
        total += multiply_parts(load(a, one + c), load(a, other + c))
    parts = lane_sum(total)
    return parts.real + parts.imag


@kernel(inner=True)
def tridiagonalise(a: Real, size: int, stride: int, real: bool, diagonal: Real, squares: Real) -> None:
    """Reduce a matrix to a tridiagonal T, given by its ``diagonal`` and squares[i] = |T_i,i+1|^2.

    Rows are ``stride`` elements long, and the matrix is padded with rows of zeros to a square. The update by
    each reflection is delayed until the product for the next one passes over the matrix.
    """
    each = ROWS if real else WIDTH
    v = each * stride * stride
    w = v + stride
    u = v + 2 * stride
    p = v + 3 * stride
    for c in range(SPARE_ROWS * stride):
        store(a, v + c, zero(a))
    for i in range(size - 1, -1, -1):
        elements = i // each + 1
        vi = _entry(a, v, i, real).conjugate()
        wi = _entry(a, w, i, real).conjugate()
        for c in range(elements):
            store(a, u + c, load(a, i * stride + c) - load(a, w + c) * vi - load(a, v + c) * wi)
            store(a, p + c, zero(a))
        diagonal[i] = _entry(a, u, i, real).real
        for column in range(i, each * elements):
            add_entry(a, u, column, real, -_entry(a, u, column, real))
        if i == 0:
            break
        squares[i - 1] = _overlap(a, u, u, elements)
        norm = np.sqrt(squares[i - 1])
        last = _entry(a, u, i - 1, real)
        add_entry(a, u, i - 1, real, last * (norm / abs(last)) if abs(last) > _NEGLIGIBLE else complex(norm))
        scale = 1 / np.sqrt(norm * (norm + abs(last))) if squares[i - 1] > _NEGLIGIBLE else 0.0
        for c in range(elements):
            store(a, u + c, load(a, u + c) * scale)
        if real:
            _sweep_real(a, i, stride, v, w, u, p)
        else:
            _sweep_complex(a, i, stride, v, w, u, p)
        half = _overlap(a, u, p, elements) / 2
        for c in range(elements):
            store(a, p + c, load(a, p + c) - load(a, u + c) * half)
        v, w, u, p = u, p, v, w


@kernel(inner=True)
def tridiagonal_eigenvalues(d: Real, squares: Real, size: int) -> None:
    """Replace d[:size] by the eigenvalues, unsorted: the QL iteration without square roots."""
    small = _NEGLIGIBLE
    for i in range(size - 1):
        small = max(small, _EPSILON**2 * (d[i] ** 2 + squares[i]))
    for low in range(size - 1):
        for _ in range(_MOST_ITERATIONS):
            high = low
            while high < size - 1 and squares[high] > small:
                high += 1
            if high == low:
                break
            half = (d[low + 1] - d[low]) / 2
            shift = d[low] - squares[low] / (half + np.copysign(np.sqrt(half * half + squares[low]), half))
            cosine = 1.0
            sine = 0.0
            gamma = d[high] - shift
            p = gamma * gamma
            for step in range(high - low):
                at = np.uint64(high - 1 - step)
                below = np.uint64(high - step)
                r = p + squares[at]
                previous = cosine
                before = gamma
                kept = p
                squares[below] = sine * r
                cosine = p / r
                sine = squares[at] / r
                gamma = cosine * (d[at] - shift) - sine * before
                d[below] = before + (d[at] - gamma)
                p = gamma * gamma * (r / kept) if kept > _NEGLIGIBLE else previous * squares[at]
            squares[low] = sine * p
            d[low] = shift + gamma
