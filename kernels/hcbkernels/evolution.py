"""Functions of a sector's Hamiltonian, applied to 16 states at once in single precision.

An array of states has the shape (dimension, 2, 16): the real and imaginary part of each. Every state may
feel its own hopping amplitudes, which have the shape (kinds, 2, 16).
"""

from typing import Any

import numpy as np
from numba import prange
from numpy.typing import NDArray

from ._jit import Complex, Real, Worker, kernel, share
from ._lanes import WIDTH, conjugate, load, multiply_add, multiply_parts, prefetch, store, zero
from .sectors import Hops, binomials

STATES = 2 * WIDTH
States = NDArray[np.float32]
#: The rows whose products are summed in single precision. It is fixed, so threads do not change the result.
_CHUNK = 512
_CACHED_ROWS = 50_000
_AHEAD = 2


@kernel(inline=True)
def _applied(hops: Hops, amplitudes: States, x: States, at: int, row: Any, shift: float) -> Any:
    """Row ``row`` of (H - shift) x, for the states from element ``at``."""
    total = load(x, at + np.int64(row)) * (hops.diagonal[row] - shift)
    other = zero(x)
    count = np.uint64(hops.counts[row])
    one = np.uint64(1)
    two = np.uint64(2)
    # Two sums, because one would wait for each addition.
    for pair in range(count // two):
        h = pair * two
        total = multiply_add(load(amplitudes, hops.kinds[row, h]), load(x, at + hops.targets[row, h]), total)
        other = multiply_add(
            load(amplitudes, hops.kinds[row, h + one]), load(x, at + hops.targets[row, h + one]), other
        )
    if count % two:
        h = count - one
        total = multiply_add(load(amplitudes, hops.kinds[row, h]), load(x, at + hops.targets[row, h]), total)
    return total + other


@kernel(inline=True)
def _prefetch_row(hops: Hops, x: States, at: int, row: Any) -> None:
    """Start to load the targets of a row's hops, which are too scattered for the processor to predict."""
    if hops.diagonal.size > _CACHED_ROWS:
        for h in range(np.uint64(hops.counts[row])):
            prefetch(x, at + hops.targets[row, h])


@kernel(borrows=True)
def _chebyshev_rows(
    hops: Hops,
    amplitudes: States,
    centre: float,
    half_width: float,
    coefficients: Complex,
    term: int,
    work: States,
    out: States,
    worker: Worker,
    workers: Worker,
) -> None:
    size = hops.diagonal.size
    old = (term - 1) % 2 * size
    new = term % 2 * size
    needed = 0
    # Three terms are at hand here. Adding them at once saves two of three passes over ``out``.
    pending = term % 3 + 1 if term % 3 == 2 or term == coefficients.shape[1] - 1 else 0
    while needed < len(out) and (term > 2 or not pending):
        is_empty = True
        for back in range(pending):
            is_empty = is_empty and coefficients[needed, term - back] == 0
        if not is_empty:
            break
        needed += 1
    first, last = share(size, worker, workers)
    for row in range(first, last):
        _prefetch_row(hops, work, old, np.uint64(min(row + _AHEAD, last - 1)))
        before = load(work, new + row) if term > 1 else zero(work)
        value = (
            _applied(hops, amplitudes, work, old, np.uint64(row), centre) * (min(term, 2) / half_width)
            - before
        )
        store(work, new + row, value)
        for j in range(needed, len(out)):
            total = multiply_add(
                value, coefficients[j, term], load(out, j * size + row) if term > 2 else zero(work)
            )
            if pending > 1:
                total = multiply_add(load(work, old + row), coefficients[j, term - 1], total)
            if pending > 2:
                total = multiply_add(before, coefficients[j, term - 2], total)
            store(out, j * size + row, total)


@kernel(borrows=True)
def _evolve_alone(
    hops: Hops,
    amplitudes: States,
    centre: float,
    half_width: float,
    coefficients: Complex,
    work: States,
    out: States,
) -> None:
    """The whole series in one compiled call, so that ``evolve`` in Python needs no call for each term."""
    for term in range(1, coefficients.shape[1]):
        _chebyshev_rows(
            hops, amplitudes, centre, half_width, coefficients, term, work, out, np.int64(0), np.int64(1)
        )


@kernel(parallel=True)
def evolve(
    hops: Hops,
    amplitudes: States,
    centre: float,
    half_width: float,
    coefficients: Complex,
    work: States,
    out: States,
    workers: int,
) -> None:
    """out[j] = sum_n coefficients[j, n] T_n((H - centre) / half_width) work[0], with Chebyshev's T_n.

    That is exp(-i H t) or exp(-H tau) at several times at once. The spectrum must lie within the half width.
    coefficients: (times, n >= 2); list short series first, and pad them with zeros.
    work: (2, dimension, 2, 16), which is overwritten. out: (times, dimension, 2, 16).
    """
    shape = (hops.diagonal.size, 2, STATES)
    if (
        work.shape[0] != 2
        or work.shape[1:] != shape
        or out.shape[1:] != shape
        or amplitudes.shape[1:] != shape[1:]
    ):
        raise ValueError("evolve: work, out and amplitudes must hold states of shape (n, 2, 16)")
    if len(coefficients) != len(out) or coefficients.shape[1] < 2:
        raise ValueError("evolve: coefficients must have shape (times, n), n >= 2")
    if workers == 1:
        _evolve_alone(hops, amplitudes, centre, half_width, coefficients, work, out)
        return
    for term in range(1, coefficients.shape[1]):
        for worker in prange(workers):
            _chebyshev_rows(
                hops, amplitudes, centre, half_width, coefficients, term, work, out, np.int64(worker), workers
            )


@kernel(borrows=True)
def _lanczos_rows(
    hops: Hops,
    amplitudes: States,
    work: States,
    factors: States,
    half_step: int,
    partial: States,
    worker: Worker,
    workers: int,
) -> None:
    """First y <- f0 H x - f1 y with its overlap with x, then y <- y - f0 x with its norm."""
    size = hops.diagonal.size
    x, y = half_step // 2 % 2 * size, (half_step // 2 + 1) % 2 * size
    first, last = share(len(partial), worker, workers)
    for chunk in range(first, last):
        total = zero(work)
        for row in range(chunk * _CHUNK, min(size, (chunk + 1) * _CHUNK)):
            if half_step % 2:
                value = other = load(work, y + row) - multiply_parts(load(work, x + row), load(factors, 0))
            else:
                _prefetch_row(hops, work, x, np.uint64(min(row + _AHEAD, size - 1)))
                value = multiply_parts(
                    _applied(hops, amplitudes, work, x, np.uint64(row), 0.0), load(factors, 0)
                )
                value = value - multiply_parts(load(work, y + row), load(factors, 1))
                other = load(work, x + row)
            store(work, y + row, value)
            total += multiply_parts(value, other)
        store(partial, chunk, total)


@kernel()
def _lanczos_factors(partial: States, half_step: int, out: Real, factors: States) -> None:
    step = half_step // 2
    for state in range(STATES):
        total = 0.0
        norm = out[step - 1, 1, state] if step else 1.0
        for chunk in range(len(partial)):
            total += np.float64(partial[chunk, 0, state]) + partial[chunk, 1, state]
        # Vectors are stored with their norms. Once a Krylov space is spent, the rest has no weight.
        value = out[step, half_step % 2, state] = (
            max(np.sqrt(total), 1e-15) if half_step % 2 else total / norm
        )
        for part in range(2):
            factors[0, part, state] = 1 / value if half_step % 2 else value / norm
            factors[1, part, state] = value / norm


@kernel(parallel=True)
def lanczos(hops: Hops, amplitudes: States, work: States, out: Real, workers: int) -> None:
    """The tridiagonal form of H in the Krylov space of each normalised state of work[0].

    work: (2, dimension, 2, 16), which is overwritten; work[1] must be zero. out: (steps, 2, 16) receives the
    diagonal and the entries below it.
    """
    if (
        work.shape != (2, hops.diagonal.size, 2, STATES)
        or out.shape[1:] != (2, STATES)
        or amplitudes.shape[1:] != (2, STATES)
    ):
        raise ValueError("lanczos: work must have shape (2, dimension, 2, 16), and out (steps, 2, 16)")
    partial, factors = _lanczos_scratch(hops.diagonal.size)
    for half_step in range(2 * len(out)):
        for worker in prange(workers):
            _lanczos_rows(hops, amplitudes, work, factors, half_step, partial, np.int64(worker), workers)
        _lanczos_factors(partial, half_step, out, factors)


@kernel(borrows=True)
def _operator_rows(
    operators: States, start: States, work: States, step: int, partial: States, worker: Worker, workers: int
) -> None:
    size, count = operators.shape
    first, last = share(len(partial), worker, workers)
    for chunk in range(first, last):
        for column in range(count):
            total = zero(work)
            for row in range(chunk * _CHUNK, min(size, (chunk + 1) * _CHUNK)):
                product = multiply_parts(load(start, row), load(work, step % 2 * size + row))
                total += product * operators[row, column]
            store(partial, chunk * count + column, total)


@kernel(parallel=True)
def lanczos_overlaps(
    hops: Hops,
    amplitudes: States,
    operators: States,
    start: States,
    work: States,
    out: Real,
    overlaps: Real,
    workers: int,
) -> None:
    """``lanczos``, and Re <start| O |v_j> for each of its vectors v_j and each diagonal operator O.

    They give <start| O f(H) |v_0>, as in Jaklic and Prelovsek, Phys. Rev. B 49, 5065 (1994).
    operators: (dimension, count) in single precision. start: (dimension, 2, 16).
    overlaps: (steps, count, 16).
    """
    size, count = operators.shape
    if (
        work.shape != (2, hops.diagonal.size, 2, STATES)
        or start.shape != (size, 2, STATES)
        or size != hops.diagonal.size
        or out.shape[1:] != (2, STATES)
        or overlaps.shape != (len(out), count, STATES)
        or amplitudes.shape[1:] != (2, STATES)
    ):
        raise ValueError("lanczos_overlaps: the arrays do not fit the sector, the steps or the operators")
    partial, factors = _lanczos_scratch(size)
    products = np.empty((len(partial), count, 2, STATES), np.float32)
    for half_step in range(2 * len(out)):
        step = half_step // 2
        if half_step % 2 == 0:
            for worker in prange(workers):
                _operator_rows(operators, start, work, step, products, np.int64(worker), workers)
            _add_chunks(products, factors, overlaps[step])
        for worker in prange(workers):
            _lanczos_rows(hops, amplitudes, work, factors, half_step, partial, np.int64(worker), workers)
        _lanczos_factors(partial, half_step, out, factors)


@kernel()
def _add_chunks(products: States, factors: States, out: Real) -> None:
    """Sum the overlaps of all chunks, and multiply by factors[0], which normalises the stored vector."""
    for column in range(len(out)):
        for state in range(STATES):
            total = 0.0
            for chunk in range(len(products)):
                total += np.float64(products[chunk, column, 0, state]) + products[chunk, column, 1, state]
            out[column, state] = total * factors[0, 0, state]


@kernel()
def _lanczos_scratch(size: int) -> tuple[States, States]:
    return np.empty(((size + _CHUNK - 1) // _CHUNK, 2, STATES), np.float32), np.ones(
        (2, 2, STATES), np.float32
    )


@kernel()
def _overlap_chunks(
    occupied: Any, remove: bool, bra: States, ket: States, partial: States, worker: Worker, workers: int
) -> None:
    size, particles = occupied.shape
    chunks, sites = partial.shape[:2]
    table = binomials(sites, particles)
    first, last = share(chunks, worker, workers)
    for chunk in range(first, last):
        for row in range(size * chunk // chunks, size * (chunk + 1) // chunks):
            value = load(ket, row)
            below = 0
            above = 0
            for i in range(1, particles):
                above += table[occupied[row, i], i]
            for i in range(particles):
                at = chunk * sites + occupied[row, i]
                other = below + above if remove else row
                store(partial, at, multiply_add(conjugate(load(bra, other)), value, load(partial, at)))
                below += table[occupied[row, i], i + 1]
                above -= table[occupied[row, i + 1], i + 1] if i + 1 < particles else 0


@kernel(parallel=True)
def site_overlaps(
    occupied: Any, remove: bool, bra: States, ket: States, partial: States, workers: int
) -> None:
    """<bra| b_x |ket> if ``remove``, and else <bra| n_x |ket>, for every site x.

    occupied: from ``occupied_sites``, for the sector of ``ket``. partial: (chunks, sites, 2, 16), which is
    added to; its sum over the first axis is the result.
    """
    size, particles = occupied.shape
    expected = size * particles // (partial.shape[1] - particles + 1) if remove else size
    if (
        ket.shape != (size, 2, STATES)
        or bra.shape != (expected, 2, STATES)
        or partial.shape[2:] != (2, STATES)
    ):
        raise ValueError("site_overlaps: bra and ket do not fit their sectors")
    for worker in prange(workers):
        _overlap_chunks(occupied, remove, bra, ket, partial, np.int64(worker), workers)
