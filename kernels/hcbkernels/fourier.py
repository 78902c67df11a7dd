"""Fourier transforms of the elements of a scratch array, in all lanes at once.

Library transforms work on two or four rows at once, and copy each row in and out. These transforms keep the
data in the layout in which the products and inverses between them are computed. Only the forward direction
exists, so callers conjugate or reverse. A prime factor p above 5 costs p operations for each point.
"""

import numpy as np

from ._jit import Complex, Real, kernel
from ._lanes import load, store, times_i, zero

_SIN_60 = np.sin(np.pi / 3)
_COS_72 = np.cos(0.4 * np.pi)
_SIN_72 = np.sin(0.4 * np.pi)
_COS_144 = np.cos(0.8 * np.pi)
_SIN_144 = np.sin(0.8 * np.pi)
#: A longer line is transformed as a matrix, by strips.
_LONGEST_CACHED_LINE = 40000
_STRIP_COLUMNS = 8


@kernel(inner=True, allocates=True)
def roots_of_unity(length: int) -> Complex:
    """exp(-2 pi i j / length)"""
    roots = np.empty(length, np.complex128)
    for j in range(length):
        angle = 2 * np.pi * j / length
        roots[j] = (
            complex(np.cos(angle), -np.sin(angle)) if 2 * j <= length else roots[length - j].conjugate()
        )
    return roots


@kernel(inner=True)
def _stage(
    x: Real,
    roots: Complex,
    radix: int,
    rest: int,
    done: int,
    lines: int,
    source: tuple[int, int, int],
    target: tuple[int, int, int],
) -> None:
    """One stage of Stockham's algorithm, for lines of radix * rest * done elements.

    ``source`` and ``target`` are the first element, the step within a line, and that to the next line.
    """
    (a, da, next_a), (b, db, next_b) = source, target
    far = da * done * rest
    near = db * done
    p = -1
    spin = roots.size // (radix * rest)
    for _ in range(lines * rest):
        p += 1
        if p == rest:
            p = 0
            a = a + next_a
            b = b + next_b
        i = a + da * done * p
        o = b + near * radix * p
        turn = np.uint64(p * spin)
        if radix == 4:
            w1 = roots[turn]
            w2 = roots[turn + turn]
            w3 = roots[turn + turn + turn]
            for _ in range(done):
                x0 = load(x, i)
                x1 = load(x, i + far)
                x2 = load(x, i + 2 * far)
                x3 = load(x, i + 3 * far)
                even = x0 + x2
                odd = x1 + x3
                across = x0 - x2
                turned = times_i(x3 - x1)
                store(x, o, even + odd)
                store(x, o + near, (across + turned) * w1)
                store(x, o + 2 * near, (even - odd) * w2)
                store(x, o + 3 * near, (across - turned) * w3)
                i, o = i + da, o + db
        elif radix == 2:
            w1 = roots[turn]
            for _ in range(done):
                x0 = load(x, i)
                x1 = load(x, i + far)
                store(x, o, x0 + x1)
                store(x, o + near, (x0 - x1) * w1)
                i, o = i + da, o + db
        elif radix == 3:
            w1 = roots[turn]
            w2 = roots[turn + turn]
            for _ in range(done):
                x0 = load(x, i)
                x1 = load(x, i + far)
                x2 = load(x, i + 2 * far)
                even = x0 - (x1 + x2) * 0.5
                turned = times_i(x2 - x1) * _SIN_60
                store(x, o, x0 + (x1 + x2))
                store(x, o + near, (even + turned) * w1)
                store(x, o + 2 * near, (even - turned) * w2)
                i, o = i + da, o + db
        elif radix == 5:
            w1 = roots[turn]
            w2 = roots[turn + turn]
            w3 = roots[3 * p * spin]
            w4 = roots[4 * p * spin]
            for _ in range(done):
                x0 = load(x, i)
                x1 = load(x, i + far)
                x2 = load(x, i + 2 * far)
                x3 = load(x, i + 3 * far)
                x4 = load(x, i + 4 * far)
                s1 = x1 + x4
                s2 = x2 + x3
                d1 = times_i(x4 - x1)
                d2 = times_i(x3 - x2)
                store(x, o, x0 + s1 + s2)
                even = x0 + s1 * _COS_72 + s2 * _COS_144
                turned = d1 * _SIN_72 + d2 * _SIN_144
                store(x, o + near, (even + turned) * w1)
                store(x, o + 4 * near, (even - turned) * w4)
                even = x0 + s1 * _COS_144 + s2 * _COS_72
                turned = d1 * _SIN_144 - d2 * _SIN_72
                store(x, o + 2 * near, (even + turned) * w2)
                store(x, o + 3 * near, (even - turned) * w3)
                i, o = i + da, o + db
        else:
            for _ in range(done):
                for k in range(radix // 2 + 1):
                    even = load(x, i)
                    odd = zero(x)
                    at = 0
                    for j in range(1, radix // 2 + 1):
                        at += k * spin * rest
                        at -= roots.size * (at >= roots.size)
                        x1 = load(x, i + j * far)
                        x2 = load(x, i + (radix - j) * far)
                        even, odd = even + (x1 + x2) * roots[at].real, odd + (x1 - x2) * roots[at].imag
                    other = radix - k if k else 0
                    store(x, o + k * near, (even + times_i(odd)) * roots[k * p * spin])
                    store(x, o + other * near, (even - times_i(odd)) * roots[other * p * spin])
                i, o = i + da, o + db


@kernel(inner=True)
def transform_lines(
    space: Real, roots: Complex, length: int, at: int, stride: int, lines: int, apart: int, spare: int
) -> None:
    """x_m <- sum_j x_j exp(-2 pi i j m / length) for the elements at + j stride, and for further lines.

    ``roots`` are those of a multiple of the length. From ``spare`` it needs room for all their elements,
    and for twice as many unless the stride is 1.
    """
    rest = length
    done = 1
    home = (at, stride, apart)
    first = (spare, 1, length)
    source = home
    second = home if stride == 1 else (spare + lines * length, 1, length)
    while rest > 1 or source[0] != at:
        radix = 4 if rest % 4 == 0 else 2 if rest % 2 == 0 else 3 if rest % 3 == 0 else min(5, rest)
        while rest % radix:
            radix += 2
        rest //= radix
        # The last stage may work in place, unless it is a long one; a stage of radix 1 then copies.
        target = home if rest == 1 and radix <= 5 else second if source[0] == spare else first
        _stage(space, roots, radix, rest, done, lines, source, target)
        done = done * radix
        source = target


@kernel(inner=True)
def _short_side(length: int) -> int:
    """The shorter side of the matrix into which a long line is folded, or 1 if it is transformed whole."""
    side = int(np.sqrt(length)) if length > _LONGEST_CACHED_LINE else 1
    while length % side:
        side -= 1
    return side if side > 2 * _STRIP_COLUMNS else 1


@kernel(inner=True)
def spare_room(length: int) -> int:
    """The elements that ``transform`` needs from ``spare``."""
    side = _short_side(length)
    return length + (2 * _STRIP_COLUMNS * length // side if side > 1 else 0)


@kernel(inner=True)
def transform(space: Real, roots: Complex, at: int, spare: int) -> None:
    """x_m <- sum_j x_j roots[j m] for the elements from ``at``. A long line passes through memory twice."""
    side = _short_side(roots.size)
    strip = spare + roots.size
    if side == 1:
        transform_lines(space, roots, roots.size, at, 1, 1, 0, spare)
        return
    for second in range(2):
        length = roots.size // side if second else side
        count = roots.size // length
        source = spare if second else at
        for first in range(0, count, _STRIP_COLUMNS):
            lines = min(_STRIP_COLUMNS, count - first)
            for j in range(length):
                for line in range(lines):
                    store(space, strip + line * length + j, load(space, source + j * count + first + line))
            transform_lines(space, roots, length, strip, 1, lines, length, strip + lines * length)
            for j in range(length):
                for line in range(lines):
                    value = load(space, strip + line * length + j)
                    column = first + line
                    if second:
                        store(space, at + j * count + column, value)
                    else:
                        store(space, spare + column * length + j, value * roots[np.uint64(column * j)])
