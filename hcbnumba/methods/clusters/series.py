"""The virial expansion, from the sectors with few magnons. It serves dilute magnets at any temperature.

With x = n (1 - n), the free energy is F / T = n ln n + (1 - n) ln(1 - n) + sum_k g_k(T) x^k / k + n h / T.
g_k needs the sectors up to k, all from one torus, since large terms cancel.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from ...base.arrays import Complex, Index, Real, Shape
from ...base.numerics import logistic
from ...lattice.band import mesh_points
from ...lattice.growth import mesh_for_length, thermal_length
from ...lattice.network import Network
from ...lattice.tori import Torus, roomiest_torus
from .levels import BinnedLevels, Boltzmann, Job, Moments, band_spectrum

#: A fifth order would fit only on tori that the warm route covers whole.
ORDER = 4
#: The eigenvalues of a block of n states cost n^3 + _QUADRATIC_COST n^2.
_QUADRATIC_COST = 300
_MOST_SERIES_TORUS_SPINS = 400
#: Derivatives come from the values on a circle in the complex plane.
_CIRCLE_POINTS = 8
#: No exponent changes by more than this on it.
_CIRCLE_RADIUS = 0.1
#: The first root in ln(n / (1 - n)) is looked for on this grid, around that of the ideal gas.
_SCAN = np.linspace(-16, 8, 49)
_BISECTIONS = 12
_NEWTON_STEPS = 3
#: Large terms cancel, so one magnon must be far more exact than the result.
_MESH_ACCURACY = 1e-9


class Coefficients(NamedTuple):
    """The virial coefficients g_k and their derivatives, each with the shape (orders, temperatures)."""

    g: Real
    by_beta: Real
    by_beta_squared: Real
    by_potential: Real  #: (orders, temperatures, classes), with respect to beta times it


@lru_cache(maxsize=256)
def largest_torus(sites: int, order: int, work: float) -> int:
    """The most cells for which the sector with ``order`` magnons fits the ``work``, or 0 if none does."""

    def fits(cells: int) -> bool:
        block = math.comb(cells * sites, order) / cells
        return (
            cells * block**2 * (block + _QUADRATIC_COST) <= work and cells * sites <= _MOST_SERIES_TORUS_SPINS
        )

    cells = next(cells for cells in range(_MOST_SERIES_TORUS_SPINS + 1) if not fits(cells + 1))
    return cells if cells * sites >= 2 * order else 0


def series_jobs(network: Network, cells: Shape) -> list[list[Job]]:
    """The sectors that each order from 2 needs, on a torus with that order's number of cells."""
    tori = [roomiest_torus(network, count) for count in cells]
    return [[Job(torus, p) for p in range(1, order + 1)] for order, torus in enumerate(tori, 2)]


@lru_cache(maxsize=64)
def _lattice_band(network: Network, shape: Shape) -> BinnedLevels:
    ground, weights = band_spectrum(network, mesh_points(shape)[None] + 0.25 / np.array(shape))
    return BinnedLevels(ground, weights / (math.prod(shape) * network.site_count))


@lru_cache(maxsize=64)
def _torus_band(torus: Torus) -> BinnedLevels:
    ground, weights = band_spectrum(torus.network, torus.momenta(torus.quarter_twists()))
    return BinnedLevels(ground, weights / torus.spins)


def lattice_moments(network: Network, beta: Real, most_points: int) -> Moments:
    """The moments of one magnon on the infinite lattice at beta, 2 beta, ...

    They are per spin, and have the shape (temperatures, 1, ORDER).
    """
    doublings = (
        np.ceil(2 * np.log2([thermal_length(network, 1 / (ORDER * b), _MESH_ACCURACY) for b in beta])) / 2
    )
    parts = []
    for doubling in np.unique(doublings):
        length = 2.0**doubling
        while (
            math.prod(shape := mesh_for_length(network, length)) * network.site_count**2 > most_points
            and length > 1
        ):
            length /= 2**0.5
        parts.append(
            _multiples(
                _lattice_band(network, shape),
                Boltzmann(np.outer(beta[doublings == doubling], range(1, ORDER + 1)).ravel()),
            )
        )
    back = np.argsort(np.argsort(doublings, kind="stable"))
    return Moments(
        *(np.concatenate(values, axis=-3).take(back, axis=-3) for values in zip(*parts, strict=True))
    )


def _multiples(band: BinnedLevels, boltzmann: Boltzmann) -> Moments:
    """The moments of one magnon at k beta, as functions of beta and with k along the last axis."""
    k = np.arange(1, ORDER + 1)
    count = boltzmann.beta.size // ORDER
    values = (x.reshape(*x.shape[:-3], count, ORDER, x.shape[-2]).swapaxes(-1, -2) for x in boltzmann([band]))
    return Moments(*(x * factor for x, factor in zip(values, (1, k, k**2, k), strict=True)))


def coefficients(
    orders: list[list[Job]],
    spectra: dict[Job, BinnedLevels],
    lattice: Moments,
    boltzmann: Boltzmann,
    multiples: Boltzmann,
) -> tuple[Coefficients, Coefficients]:
    """The virial coefficients, and a second set for comparison that is corrected for the size of the tori.

    The correction is the error that free bosons have on the same tori. In more than one dimension a torus is
    soon smaller than a thermal wavelength. The correction is right for g_2, and too large beyond it.
    ``multiples`` has beta, 2 beta, ... for each beta of ``boltzmann``.
    """
    found = [[_coefficient(lattice, 1, None)] * 2]
    for order, jobs in enumerate(orders, 2):
        torus = jobs[0].torus
        plain = corrected = _coefficient(boltzmann([spectra[job] for job in jobs]), order, torus.spins)
        if torus.network.dim > 1:
            corrected = (
                plain
                + _coefficient(lattice, order, None)
                - _coefficient(_multiples(_torus_band(torus), multiples), order, None)
            )
        found.append([corrected if order == 2 else plain, corrected])
    best, other = (
        Coefficients(t[..., 0], t[..., 1], t[..., 2], t[..., 3:]) for t in np.swapaxes(found, 0, 1)
    )
    return best, other


def _coefficient(moments: Moments, order: int, spins: int | None) -> Real:
    """g_order and its derivatives (temperatures, 3 + classes), averaged over twists.

    ``moments`` belong to the sectors of a torus with this many ``spins``. Without spins they are the
    ``_multiples`` of free bosons.
    """
    k = np.arange(1, order + 1)
    log_sum, energy, variance, excess = (values[..., :order] for values in moments)
    # In powers of the one-magnon sum per spin, nothing overflows unless magnons bind.
    own = [log_sum[..., 0] - np.log(spins or 1), -energy[..., 0], variance[..., 0], *-excess[..., 0]]
    log_sum, slope, curvature, *tilts = (
        values - k * first[..., None]
        for values, first in zip([log_sum, -energy, variance, *-excess], own, strict=True)
    )
    circle = np.exp(2j * np.pi * np.arange(_CIRCLE_POINTS) / _CIRCLE_POINTS)[:, None, None, None]
    found = []
    for linear, quadratic, harmonics in [
        (slope, curvature, (0, 1, 2)),
        *((tilt, 0.0, (1,)) for tilt in tilts),
    ]:
        radius = _CIRCLE_RADIUS / (
            np.sqrt(linear**2 + np.abs(quadratic)).max(axis=-1, keepdims=True) + _CIRCLE_RADIUS * 1e-3
        )
        sums = np.exp(log_sum + radius * circle * (linear + radius * circle * quadratic / 2))
        clusters = sums / k if spins is None else _logarithm(sums) / spins
        taylor = np.fft.fft(_virial(clusters), axis=0).real / _CIRCLE_POINTS
        found += [taylor[j] * math.factorial(j) / radius[..., 0] ** j for j in harmonics]
    weights = _symmetrising(order)
    found[0] = found[0] - weights[1:] @ (1 / k[:-1])
    return np.stack(
        [value - weights[0] * first for value, first in zip(found, own, strict=True)], axis=-1
    ).mean(axis=1)


def _logarithm(series: Complex) -> Complex:
    """The power series of ln(1 + sum_k series[..., k - 1] z^k), in the same form."""
    out = np.zeros_like(series)
    for k in range(series.shape[-1]):
        out[..., k] = series[..., k] - sum(
            (j + 1) * out[..., j] * series[..., k - 1 - j] for j in range(k)
        ) / (k + 1)
    return out


def _virial(clusters: Complex) -> Complex:
    """The contribution to g_order from ln(z / n) = sum_j a_j n^j, where n = sum_k k clusters[..., k - 1] z^k.

    By Lagrange's inversion, j a_j is the coefficient of z^j in (n / z)^-j.
    """
    order = clusters.shape[-1]
    series = clusters[..., 1:] * np.arange(2, order + 1)
    total = np.zeros(clusters.shape[:-1], complex)
    for j, weight in enumerate(_symmetrising(order)[1:], 1):
        power: list[Complex | float] = [np.ones_like(total)]
        for m in range(1, j + 1):
            power.append(
                sum((-j * i - (m - i)) * series[..., i - 1] * power[m - i] for i in range(1, m + 1)) / m
            )
        total += weight * power[j] / j
    return total


@lru_cache(maxsize=ORDER)
def _symmetrising(order: int) -> Real:
    """The weights that give g_order from the coefficients of n^j in (1 - 2 n) g(x)."""
    terms = [
        np.pad(polynomial.polymul([1, -2], polynomial.polypow([0, 1, -1], k)), (0, order))[:order]
        for k in range(order)
    ]
    return np.linalg.inv(terms)[:, -1]


def series_sums(table: Coefficients, order: int, beta: Real, index: Index, h: Real) -> Real:
    """The rows of ``torus_sums`` from the virial series through x^order, for h >= 0.

    They are infinite or NaN where the series has no stable solution for the density.
    """
    g, by_beta, by_beta_squared, by_potential = (values[:order, index] for values in table)
    beta = beta[index]
    k = np.arange(1, order + 1)[:, None]

    def at(logit: Real) -> tuple[Real, Real, Real]:
        """x, 1 - 2 n, and d(F / T) / dn"""
        x = logistic(logit) * logistic(-logit)
        polarisation = -np.tanh(logit / 2)
        return x, polarisation, logit + beta * h + polarisation * polynomial.polyval(x, g, tensor=False)

    def curvature(x: Real, polarisation: Real) -> Real:
        """x d^2(F / T) / dn^2"""
        return 1 + (g * x ** (k - 1) * ((k - 1) * polarisation**2 - 2 * x)).sum(axis=0)

    grid = np.minimum(np.minimum(-beta * h - g[0], 0.0) + _SCAN[:, None], 0.0)
    rising = at(grid)[2] >= 0
    first = rising.argmax(axis=0)
    column = np.arange(h.size)
    low, high = np.where(first > 0, grid[first - 1, column], np.nan), grid[first, column]
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = np.where(at(middle)[2] >= 0, [low, middle], [middle, high])
    logit = (low + high) / 2
    for _ in range(_NEWTON_STEPS):
        x, polarisation, slope = at(logit)
        logit = np.clip(logit - slope / curvature(x, polarisation), low, high)
    x, polarisation, _ = at(logit)
    n = logistic(logit)
    powers = x**k / k
    response = x / curvature(x, polarisation)
    entropy = -n * logit - np.log1p(-n) + (powers * (beta * by_beta - g)).sum(axis=0)
    cost = h + polarisation * polynomial.polyval(x, by_beta, tensor=False)
    heat = beta**2 * (cost**2 * response - (powers * by_beta_squared).sum(axis=0))
    excess = np.einsum("kp,kpc->cp", powers, by_potential)
    return np.array([n, (powers * by_beta).sum(axis=0) + h * n, entropy, heat, beta * response, *excess])
