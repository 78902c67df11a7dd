"""The errors of Monte Carlo that more sweeps do not lower. They come from the size and from the grid of T."""

import numpy as np

from ...base.arrays import Flags, Real
from ...base.numerics import smooth_step
from ...interface.quantities import DENSITY, ENERGY, ENTROPY, HEAT, ON_SITES, SUSCEPTIBILITY
from .curve import CENTRE, Curve, Fitted

#: Below this variance of the number of magnons, the steps between whole numbers show in chi.
_FROZEN_NUMBER = 0.4
#: What noise alone can make of the difference between the logarithms of two such variances.
_NOISE_OF_NUMBER = 0.2
#: T chi of a ferromagnet is above this, and grows with more than this power of the spins.
_OF_FOUR_FREE_SPINS = 1.0
_DIVERGING_POWER = 0.3
#: The effect of the size falls at least like 1 / spins. This is the margin on that.
_SIZE_MARGIN = 1.3
#: A difference is taken as noise up to this many standard deviations.
_NOISE_OF_DIFFERENCE = 2.0
#: The error of C beside a peak, over the peak's second difference. It was set on Onsager's solution.
_UNRESOLVED_SHARE = 0.25


def of_size(curves: list[Curve], fits: list[Fitted]) -> Real:
    """How far the larger lattice may be from the infinite one.

    Near a phase transition the peak of C sharpens as the lattice grows. The two curves then cross, and agree
    by chance at one temperature. There the effect of the size falls only like 1 / length.
    """
    if len(fits) < 2:
        return np.zeros_like(fits[-1].values)
    growth = curves[-1].spins / curves[-2].spins
    growth_of_length = growth ** (1 / curves[-1].network.dim)
    regular = np.abs(fits[1].values - fits[0].values) / (growth - 1)
    critical = crossing(*fits) / (growth_of_length - 1)
    return _SIZE_MARGIN * np.maximum(regular, critical)


def crossing(small: Fitted, large: Fitted) -> Real:
    """How far the curves of two lattices part, beyond their noise, on both sides of a point where they cross.

    The result is zero unless they cross within one node of the point.
    """
    sides = [CENTRE - 1, CENTRE + 1]
    differences = (large.nearby_values - small.nearby_values)[..., sides]
    noise = _NOISE_OF_DIFFERENCE * np.sqrt(large.nearby_variances + small.nearby_variances)[..., sides]
    above = (differences - noise).max(axis=-1)
    below = (-differences - noise).max(axis=-1)
    return np.maximum(np.minimum(above, below), 0.0)


def of_unresolved_peak(fit: Fitted) -> Real:
    """The error of C within one node of a peak that is sharper than the grid, and that the spline rounds."""
    heat, variances = fit.nearby_values[HEAT], fit.nearby_variances[HEAT]
    sharpness = -np.diff(heat, 2)
    noise = np.sqrt(variances[:, :-2] + 4 * variances[:, 1:-1] + variances[:, 2:])
    return _UNRESOLVED_SHARE * np.maximum((sharpness - noise).max(axis=-1), 0.0)


def hidden_by_gap(small: Curve, large: Curve, susceptibility: Real, T: Real) -> Real:
    """The error of chi where the number of magnons has frozen on both lattices, so that they agree.

    Either the model has a gap, or only these lattices have one. With a true gap they also agree at the
    coldest node at which the larger one is not yet frozen. Otherwise the true chi stays about what it is at
    that node.
    """
    of_small, of_large = small.number_variances(), large.number_variances()
    thawed = [node for node in of_small if of_large.get(node, 0.0) * large.spins > _FROZEN_NUMBER]
    if not thawed:
        return np.zeros(T.size)
    node = max(thawed)
    disagreement = abs(np.log(max(of_small[node], 1e-9) / of_large[node]))
    last_known = of_large[node] * large.beta_of(np.array(node))
    is_frozen = susceptibility * T * large.spins < _FROZEN_NUMBER
    error = _SIZE_MARGIN * np.abs(last_known - susceptibility) * smooth_step(disagreement - _NOISE_OF_NUMBER)
    return np.where(is_frozen, error, 0.0)


def diverges(curves: list[Curve], fits: list[Fitted], T: Real) -> Flags:
    """Whether chi grows with the lattice, which is then a single ferromagnetic domain."""
    small, large = (fit.values[SUSCEPTIBILITY] for fit in fits)
    growth = curves[-1].spins / curves[-2].spins
    return np.asarray((large * T > _OF_FOUR_FREE_SPINS) & (large > small * growth**_DIVERGING_POWER))


def of_missing_walls(ring: Curve, T: Real, rows: int) -> Real:
    """The error of a ring that has ordered, and so is too short to hold the domain walls of the chain.

    The chain may have about one wall in the length N of the ring, and such a wall costs about T ln N.
    """
    density = ring.is_ordered_along_z / ring.spins
    cost = np.log(ring.spins)
    errors = np.zeros((rows, T.size))
    errors[ENERGY] = density * cost * T
    errors[ENTROPY] = density * (cost + 1)
    errors[HEAT] = density * cost**2
    errors[SUSCEPTIBILITY] = density / T
    errors[DENSITY] = errors[ON_SITES] = density * np.minimum(ring.h / T, 1.0)
    return errors
