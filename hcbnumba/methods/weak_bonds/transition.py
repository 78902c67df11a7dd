"""The ordering temperature of weakly coupled units, where k |J'(Q)| chi_0(Q, T) reaches 1.

Mean-field theory has k = 1. Monte Carlo gives 0.695 for isotropic chains with four neighbours, and 0.65 for
planes with two, however weak the bonds (Yasuda et al., cond-mat/0312392). Energies are in units of the
largest coupling.
"""

from collections.abc import Callable

import numpy as np

from ...base.arrays import Real
from ...base.threads import interruptible
from ...interface.point import Request
from ...interface.transition import NO_ORDER, Transition
from ...lattice.gauge import has_sign, is_isotropic
from ...model import Conditions
from ..common.mean_field import Units, in_mean_field
from ..monte_carlo.winding import DEFAULT_TOL
from .cooling import SATURATED, Sample, cool_chains, cool_planes, instability_of_planes
from .hierarchy import ACROSS, ALONG, EASY_AXIS, Hierarchy, model_of
from .instability import Instability, axes_of
from .units import UnitSolver

#: k of chains whose order has three components, two, and one. Our own Monte Carlo bears out the second.
_K_ISOTROPIC = 0.695
_K_ACROSS = 0.74
_K_ALONG = 0.8
_K_OF_PLANES = 0.65
#: The error of ln k at best.
_OF_K = 0.05
#: What is added to it for each factor e by which other neighbours change k.
_OF_OTHER_K = 0.6
#: The same for each unit of frustration.
_OF_FRUSTRATION = 0.12
#: The same where chi_0 has stopped growing.
_OF_SATURATION = 0.1
#: The same for planes that are not isotropic, whose k has not been measured.
_OF_EASY_PLANE = 0.15
#: With more frustration, the bonds that the second order generates decide instead.
_MOST_FRUSTRATION = 4.0
#: The relative error of the power of T with which chi_0 of a chain is extrapolated.
_OF_POWER = 0.04
#: The same for the exponent of an isotropic plane.
_OF_EXPONENT = 0.08
#: Any other plane has a transition of its own, towards which that exponent grows.
_OF_VORTICES = 0.7
#: A larger relative uncertainty is no answer.
_USELESS = 0.7
#: Without an easy axis, order along z counts only if its temperature is higher by this factor.
_CLEARLY = 1.15
#: Up to this beta, a susceptibility that has stopped growing may start again.
_GAP_SHOWS = 32.0
#: The mean field is found at a T that equals the sum of the weak bonds, as T_c about does, but above this.
_COLDEST_FIELD = 0.005


def _k(regular: float, found: Instability, power: float) -> tuple[float, float]:
    """ln k and its error. Fluctuations lower k in proportion to the ``power`` of beta in chi_0, up to 1."""
    thermal = float(np.clip(power, 0.0, 1.0))
    error = _OF_K + _OF_OTHER_K * abs(np.log(regular) * (found.softness - 1))
    error += _OF_FRUSTRATION * (found.frustration - 1) + _OF_SATURATION * (1 - thermal)
    return thermal * found.softness * np.log(regular), error


def _excess(samples: list[Sample], regular: float) -> tuple[Real, Real]:
    """ln(k strength) of each sample, which passes through zero at the transition, and its error."""
    strengths = np.log([one.instability.strength for one in samples])
    powers = np.gradient(strengths, np.log([one.beta for one in samples]))
    log_k, errors = np.transpose(
        [_k(regular, one.instability, p) for one, p in zip(samples, powers, strict=True)]
    )
    return strengths + log_k, np.hypot(errors, [one.error for one in samples])


def _has_ordered(samples: list[Sample], regular: float) -> bool:
    return len(samples) > 1 and _excess(samples, regular)[0][-1] > 0


def _has_saturated(samples: list[Sample]) -> bool:
    if len(samples) < 3:
        return False
    before, last = samples[-2:]
    return bool(
        np.log(last.instability.strength / before.instability.strength)
        < SATURATED * np.log2(last.beta / before.beta)
    )


def _crossing(
    samples: list[Sample], regular: float, scale: Callable[[Real], Real], doubt: float
) -> Transition:
    """The transition at which ln(k strength) passes through zero.

    ln chi_0 is about linear in the function ``scale`` of beta. Beyond the last sample, its slope has the
    relative uncertainty ``doubt``.
    """
    excess, errors = _excess(samples, regular)
    last = max(int(np.argmax(excess > 0)) if (excess > 0).any() else len(samples) - 1, 1)
    before, after = samples[last - 1], samples[last]
    if excess[last] <= 0 and _has_saturated(samples) and excess[last] < -errors[last]:
        return NO_ORDER
    if after.instability.frustration > _MOST_FRUSTRATION:
        return Transition.unknown(
            "the weak bonds are frustrated, so that their higher orders decide the order"
        )
    betas = np.geomspace(1e-2, 1e12, 2000)
    start, end = scale(np.array([before.beta, after.beta]))
    if excess[last] > 0:
        slope = (excess[last] - excess[last - 1]) / (end - start)
    else:  # k has settled, and must not lend its last change to the extrapolation
        slope = np.log(after.instability.strength / before.instability.strength) / (end - start)
    if not slope > 0:
        return Transition.unknown("the units alone do not tell whether the weak bonds order them")
    step = -excess[last] / slope
    if doubt < _OF_VORTICES:  # which is far above any noise
        doubt += np.hypot(before.error, after.error) / (slope * (end - start))
    width = np.hypot(errors[last] / slope, doubt * max(step, 0.0))
    warm, T, cold = 1 / np.interp(end + step + np.array([-width, 0.0, width]), scale(betas), betas)
    if (uncertainty := (warm - cold) / 2) > _USELESS * T:
        return Transition.unknown(
            "the susceptibility of the units is not known well enough at so low a temperature"
        )
    return Transition(
        float(T), float(uncertainty), "weak-bonds", wavevector=tuple(after.instability.wavevector.tolist())
    )


def _mean_fields(hierarchy: Hierarchy, h: float) -> Real:
    """The self-consistent field on each unit."""
    if not h or not hierarchy.weak.interactions.any():
        return np.full(len(hierarchy.units), h)
    T = max(*map(hierarchy.coupling_sum, (ACROSS, ALONG)), _COLDEST_FIELD)
    request = Request(model_of(hierarchy.network), Conditions(T, h, 0.0), None, 0.1, {}, "h")
    solver = UnitSolver(hierarchy, [request], map)
    units = Units(solver.sums, None, hierarchy.unit_couplings())
    guess = np.zeros((len(hierarchy.units), 1))
    found = in_mean_field(units, solver.T, np.array([h]), guess, 0.02, False)
    return np.asarray(np.maximum(found.fields[:, 0], 0.0).round(12))


def _of_chains(hierarchy: Hierarchy, h: float, effort: float) -> Transition:
    network = hierarchy.network
    is_symmetric = is_isotropic(network)
    regular = {ACROSS: _K_ACROSS, ALONG: _K_ALONG}
    if is_symmetric:  # a field tells the components apart once it exceeds the weak bonds
        regular[ACROSS] = float(
            np.interp(h, [0.0, 4 * hierarchy.coupling_sum(ACROSS)], [_K_ISOTROPIC, _K_ACROSS])
        )
    if is_symmetric and not h:
        del regular[ALONG]
    channels = [channel for channel in regular if hierarchy.coupling_sum(channel)]
    samples: dict[int, list[Sample]] = {channel: [] for channel in channels}
    for octave in cool_chains(hierarchy, _mean_fields(hierarchy, h).tolist(), channels, effort):
        for channel, sample in zip(channels, octave, strict=True):
            # Behind a gap, truncation has removed the states that chi_0 comes from.
            if not (_has_saturated(samples[channel]) and sample.beta > _GAP_SHOWS):
                samples[channel].append(sample)
        if any(_has_ordered(samples[one], regular[one]) for one in channels):
            break
        if all(samples[one][-1].beta < octave[0].beta for one in channels):
            break
    found = {one: _crossing(samples[one], regular[one], np.log, _OF_POWER) for one in channels}
    has_easy_axis = bool((np.abs(network.interactions) > EASY_AXIS * network.hopping_strengths).any())
    across, along = (found.get(one, NO_ORDER) for one in (ACROSS, ALONG))
    if along.failure and ACROSS in samples:
        strengths = {one: max(sample.instability.strength for sample in own) for one, own in samples.items()}
        return along if strengths[ALONG] > _CLEARLY * strengths[ACROSS] else across
    return _earlier_of(across, along, has_easy_axis, h)


def _earlier_of(across: Transition, along: Transition, has_easy_axis: bool, h: float) -> Transition:
    """The transition of whichever order comes first. If that is along z, there is none across the field."""
    along_z = NO_ORDER._replace(along_z=True, wavevector=along.wavevector)
    if has_easy_axis and not h and np.nan_to_num(across.T) < along.T:
        return along_z
    if across.failure or not across.T * (1.0 if has_easy_axis else _CLEARLY) < along.T:
        return across
    if along.T - along.uncertainty > across.T + across.uncertainty:
        return along_z
    return Transition.unknown("order along the field and across it set in at nearly the same temperature")


def _of_planes(hierarchy: Hierarchy, h: float, effort: float, seed: int) -> Transition:
    planes = [unit.network for unit in hierarchy.units]
    kinds = {
        (one.site_count, *sorted(np.c_[one.hopping_strengths, one.interactions].round(9).ravel()))
        for one in planes
    }
    if len(kinds) > 1 or any(map(has_sign, planes)) or not (per_chi := instability_of_planes(hierarchy)):
        return Transition.unknown("the planes are frustrated or unequal")
    is_symmetric = is_isotropic(planes[0]) and not h
    samples: list[Sample] = []
    for sample in cool_planes(hierarchy, per_chi, h, effort, seed):
        samples.append(
            sample if is_symmetric else sample._replace(error=np.hypot(sample.error, _OF_EASY_PLANE))
        )
        if _has_ordered(samples, _K_OF_PLANES):
            break
        if _has_saturated(samples):  # only a crystal can tell a true gap from that of a small lattice
            return Transition.unknown("the planes have a gap")
    if len(samples) < 3:
        return Transition.unknown("the planes are beyond the limit of work")
    return _crossing(samples, _K_OF_PLANES, np.asarray, _OF_EXPONENT if is_symmetric else _OF_VORTICES)


@interruptible
def transition_of_units(hierarchy: Hierarchy, h: float, tol: float, seed: int) -> Transition:
    """The ordering temperature of a connected network in two or three dimensions, at h >= 0."""
    if axes_of(hierarchy) is None:
        return Transition.unknown("its chains are not parallel")
    effort = float(np.clip(DEFAULT_TOL / tol, 0.7, 2.0))
    if hierarchy.dim == 1:
        return _of_chains(hierarchy, h, effort**0.5)
    return _of_planes(hierarchy, h, effort, seed)
