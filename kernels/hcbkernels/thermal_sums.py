"""Thermodynamics from a list of levels, and from a power series."""

import math

import numpy as np
from numba import prange

from ._jit import Index, Real, Worker, kernel, share

#: Boltzmann factors beyond this exponent are zero, and subnormal numbers are slow.
_UNDERFLOW = 700.0


@kernel(borrows=True)
def _sum_share(
    energies: Real,
    magnons: Real,
    copies: Real,
    on_sites: Real,
    T: Real,
    h: Real,
    out: Real,
    worker: Worker,
    workers: int,
) -> None:
    first, last = share(T.size, worker, workers)
    for point in range(first, last):
        ground = 0
        lowest = np.inf
        for level in range(energies.size):
            if energies[level] + h[point] * magnons[level] < lowest:
                ground = level
                lowest = energies[level] + h[point] * magnons[level]
        for site in range(len(on_sites)):
            out[5 + site, point] = copies[ground] * on_sites[site, ground]
        # Everything counts from the ground state, so that a tiny entropy or variance keeps its digits.
        excited = mean = square = added = added_square = 0.0
        for level in range(energies.size):
            excitation = (energies[level] + h[point] * magnons[level] - lowest) / T[point]
            if level != ground and excitation < _UNDERFLOW:
                weight = copies[level] * math.exp(-excitation)
                more = magnons[level] - magnons[ground]
                excited += weight
                mean += weight * excitation
                square += weight * excitation**2
                added += weight * more
                added_square += weight * more**2
                for site in range(len(on_sites)):
                    out[5 + site, point] += weight * on_sites[site, level]
        total = copies[ground] + excited
        mean /= total
        added /= total
        out[0, point] = magnons[ground] + added
        out[1, point] = lowest + T[point] * mean
        out[2, point] = mean + math.log(copies[ground]) + math.log1p(excited / copies[ground])
        out[3, point] = square / total - mean**2
        out[4, point] = (added_square / total - added**2) / T[point]
        for site in range(len(on_sites)):
            out[5 + site, point] /= total


@kernel(parallel=True)
def sum_levels(
    energies: Real, magnons: Real, copies: Real, on_sites: Real, T: Real, h: Real, out: Real, workers: int
) -> None:
    """N, E, S, C, -dN/dh and the means of ``on_sites`` in the grand canonical ensemble.

    energies (at h = 0), magnons, copies: (levels,). on_sites: (sites, levels). T, h: (points,).
    out: (5 + sites, points).
    """
    if not energies.size == magnons.size == copies.size == on_sites.shape[1] > 0:
        raise ValueError("sum_levels: energies, magnons, copies and on_sites must have the same levels")
    if h.size != T.size or out.shape != (5 + len(on_sites), T.size):
        raise ValueError("sum_levels: T and h must have shape (points,), and out (5 + sites, points)")
    for worker in prange(workers):
        _sum_share(energies, magnons, copies, on_sites, T, h, out, np.int64(worker), workers)


@kernel()
def pade_sums(terms: Real, degrees: Index, values: Real, weights: Real) -> None:
    """The Pade approximants P / Q of the sums of ``terms`` (points, n), and how far each is from a pole.

    degrees: (approximants, 2), those of P and of Q, which add up to less than n. values, weights: (points,
    approximants). An approximant is a mean of the partial sums, with the coefficients q_j of Q as shares.
    Its weight Q^2 / sum q_j^2 vanishes at a pole, so that a weighted mean of several has none.
    """
    points, length = terms.shape
    if values.shape != (points, len(degrees)) or weights.shape != values.shape:
        raise ValueError("pade_sums: values and weights must have shape (points, approximants)")
    equations = np.zeros((length, length + 1))
    q = np.zeros(length + 1)
    for number in range(len(degrees)):
        above, below = degrees[number, 0], degrees[number, 1]
        if above < 0 or below < 0 or above + below >= length:
            raise ValueError("pade_sums: the degrees must add up to less than the number of terms")
        for point in range(points):
            # sum_j q_j terms[above + i - j] = 0 for i = 1 to below, by Gauss's elimination with q_0 = 1.
            for i in range(below):
                for j in range(below + 1):
                    equations[i, j] = terms[point, above + 1 + i - j] if above + 1 + i >= j else 0.0
            for i in range(below):
                pivot = i
                for other in range(i + 1, below):
                    if abs(equations[other, i + 1]) > abs(equations[pivot, i + 1]):
                        pivot = other
                for j in range(below + 1):
                    equations[i, j], equations[pivot, j] = equations[pivot, j], equations[i, j]
                for other in range(i + 1, below if equations[i, i + 1] else 0):
                    factor = equations[other, i + 1] / equations[i, i + 1]
                    for j in range(below + 1):
                        equations[other, j] -= factor * equations[i, j]
            q[0] = 1.0
            for i in range(below - 1, -1, -1):
                total = equations[i, 0]
                for j in range(i + 2, below + 1):
                    total += equations[i, j] * q[j]
                q[i + 1] = -total / equations[i, i + 1] if equations[i, i + 1] else 0.0
            numerator = denominator = norm = partial = 0.0
            for j in range(above + 1):
                partial += terms[point, j]
                numerator += q[above - j] * partial if above - j <= below else 0.0
            for j in range(below + 1):
                denominator += q[j]
                norm += q[j] ** 2
            values[point, number] = numerator / denominator if denominator else 0.0
            weights[point, number] = denominator**2 / norm
