"""The error bar of the better of two runs.

Runs converge in steps, as whole multiplets of states enter, so two runs can agree by chance. The weight w
that truncation drops gives a second estimate, through the variance beta^2 w of the energy that it leaves. The
constants were set against runs with a bond dimension of 200, on XY, Heisenberg and zigzag chains and a spin
ladder, and on the random chains of tests/exact_chains.py with the seeds 0 and 1. The tests judge them on
other seeds.
"""

import numpy as np

from ...base.arrays import Real
from ...interface.quantities import DENSITY, ENERGY, ENTROPY, HEAT, ON_SITES, SUSCEPTIBILITY, scales
from ...lattice.network import Network
from ...lattice.parts import bond_strengths, parts_joined_by
from . import measure
from .cooling import Cooling

#: The error of C is about this factor, times the following power of beta^2 w.
_HEAT_ERROR = 0.5
_HEAT_ERROR_POWER = 0.6
#: The error of S over that of C.
_OF_ENTROPY = 0.5
#: The same for n.
_OF_DENSITY = 0.04
#: The same for T chi.
_OF_SUSCEPTIBILITY = 0.14
#: The error of E over T times that of S.
_OF_ENERGY = 0.7
#: What further runs would add, over the last change, lies within these limits.
_TAILS = (0.3, 2.0)
#: The relative error of the time step is this times its square.
#: The step shrinks too slowly for runs to show it.
_STEP_ERROR = 0.012
#: The factor on the change that a lower degree of the interpolating polynomial makes.
_INTERPOLATION_MARGIN = 2.0
#: The share of the largest error of a warmer entropy that is left at the end.
_KEPT_IN_ENTROPY = 0.7
_ROUND_OFF = 1e-9
#: A bond is weak below this fraction of the largest coupling.
_WEAK_BOND = 0.1
#: The error of a bundle's entropy over the dropped amplitude, read from two chains with next to no bond.
_ENTROPY_OF_BUNDLE = 4.5
#: That error grows with about this power of beta, and so C has this multiple of it.
_HEAT_OF_BUNDLE = 3.0
#: A fixed point of the transfer matrix with a larger residual says nothing about chi.
_WORST_MISFIT = 1e-3
#: Neither does one with a longer correlation length.
_LONGEST_CORRELATION = 1e7


def uncertainties(rough: Cooling, best: Cooling, beta: Real, speed: float) -> Real:
    """The uncertainties (rows, points). ``speed`` is that of this chain relative to a Heisenberg chain."""
    warm = np.union1d(best.betas[1:], (best.betas[1:] + best.betas[:-1]) / 2)
    warm = warm[warm < beta.max()]
    probes = np.r_[warm, beta]
    values = best.at(probes)
    rate = np.minimum(best.dropped_at(probes) / rough.dropped_at(probes), 0.9) ** 0.5
    change = np.abs(values - rough.at(probes)) * np.clip(rate / (1 - rate), *_TAILS)
    discrete = _INTERPOLATION_MARGIN * best.interpolation_error(probes)
    discrete += _STEP_ERROR * (speed * best.steps(probes)) ** 2 * scales(values, 1 / probes)
    truncation = _truncation_error(values, probes, best.dropped_at(probes))
    errors = np.hypot(change, truncation) + discrete

    # Warmer errors count too, fading with T and with the value itself.
    ratio = np.where(warm <= beta[:, None], warm / beta[:, None], 0.0)
    sizes = np.abs(values) + _ROUND_OFF
    widths = errors[:, warm.size :]
    for row, (error, size) in enumerate(zip(errors, sizes, strict=True)):
        carried = ratio**2 * np.minimum(size[warm.size :, None] / size[: warm.size], 1.0) * error[: warm.size]
        widths[row] = np.maximum(widths[row], carried.max(axis=1, initial=0)) + _ROUND_OFF
    # The entropy is an integral, and keeps its errors where it has itself become small.
    widths[ENTROPY] += _KEPT_IN_ENTROPY * ((ratio > 0) * discrete[ENTROPY, : warm.size]).max(
        axis=1, initial=0
    )
    node = np.minimum(np.searchsorted(best.betas, beta) + 1, len(best.table) - 1)
    misfit = best.table[node, measure.MISFIT]
    variance = np.maximum.accumulate(np.abs(best.table[:, measure.VARIANCE]))[node]
    widths[SUSCEPTIBILITY, ~((misfit < _WORST_MISFIT) & (variance < _LONGEST_CORRELATION))] = np.inf
    return widths


def is_bundle(network: Network) -> bool:
    """Whether it consists of several chains that only weak bonds join."""
    parts = parts_joined_by(network, bond_strengths(network) > _WEAK_BOND * network.largest_coupling)
    return sum(abs(part.basis.item()) for part in parts if part.network.dim) > 1


def bundle_error(best: Cooling, beta: Real) -> Real:
    """A further error (rows, points) of nearly independent chains, which truncation correlates.

    That error is of first order in the dropped amplitude, so it falls too slowly for two runs to show it.
    """
    amplitude = np.sqrt(best.dropped_at(beta))
    values = best.at(beta)
    errors = np.empty_like(values)
    errors[ENTROPY] = np.minimum(_ENTROPY_OF_BUNDLE * amplitude, np.abs(values[ENTROPY]))
    errors[HEAT] = _HEAT_OF_BUNDLE * errors[ENTROPY]
    errors[ENERGY] = errors[ENTROPY] / beta
    errors[SUSCEPTIBILITY] = errors[ENTROPY] * beta
    errors[DENSITY] = errors[ON_SITES] = errors[ENTROPY] * np.abs(0.5 - values[DENSITY])
    return errors


def _truncation_error(values: Real, beta: Real, dropped: Real) -> Real:
    """The error from the dropped weight. Truncation freezes excitations, so it can cost at most their S."""
    lost = _HEAT_ERROR * (beta**2 * dropped) ** _HEAT_ERROR_POWER
    frozen = np.abs(values[ENTROPY])
    errors = np.empty_like(values)
    errors[HEAT] = np.minimum(lost, frozen)
    errors[ENTROPY] = np.minimum(_OF_ENTROPY * lost, frozen)
    errors[SUSCEPTIBILITY] = _OF_SUSCEPTIBILITY * beta * np.minimum(lost, 2 * frozen)
    errors[ENERGY] = _OF_ENERGY * errors[ENTROPY] / beta
    errors[DENSITY] = errors[ON_SITES] = _OF_DENSITY * errors[HEAT]
    # A weak field leaves a small moment, whose error is that of its slope.
    moment = np.abs(0.5 - values[DENSITY])
    errors[DENSITY] = np.minimum(
        errors[DENSITY], moment * errors[SUSCEPTIBILITY] / np.abs(values[SUSCEPTIBILITY] + 1e-30)
    )
    return errors


def field_interpolation_error(values: Real) -> Real:
    """The error of interpolating values (fields, ...) on Chebyshev points: their highest coefficient."""
    signs = (-1.0) ** np.arange(len(values))
    signs[[0, -1]] /= 2
    return np.abs(np.tensordot(signs, values, 1)) / (len(values) - 1)
