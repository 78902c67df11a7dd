"""Combining the estimates of small tori with those of large ones."""

from functools import lru_cache

import numpy as np

from ...base.arrays import Real
from ...base.numerics import smooth_step
from ...interface.quantities import (
    DENSITY,
    DERIVATIVES,
    ENERGY,
    ENTROPY,
    HEAT,
    ON_SITES,
    SUSCEPTIBILITY,
    Estimate,
)
from ...lattice.band import lowest_point
from ...lattice.network import Network
from ..common.growth import relative_uncertainties
from .stages import ising_shares

#: Below this chi and the next T, in largest couplings, a small torus may be frozen by its size.
_FROZEN_CHI = 0.02
FROZEN_T = 0.1
#: At that T a small ring has about half the chi and the entropy of the gapless chain.
_HALF_THAWED = 2.0
#: The bars of large tori were set and judged up to these shares of Ising and of attractive couplings.
_JUDGED_ISING = 0.3
_JUDGED_ATTRACTION = 0.15
#: Beyond those limits by this amount, S, C and chi get the wider bars of small tori, which were judged there.
_BEYOND_JUDGED = 0.25
#: The largest uncertainty of S and chi that is taken over in that way, for a largest coupling of 1.
_WIDEST = 0.2


@lru_cache(maxsize=64)
def _saturation_field(network: Network) -> float:
    return -lowest_point(network)[1]


def thawed_share(network: Network, warmer: Estimate) -> Real:
    """From 0 to 1, how much susceptibility small tori have at ``FROZEN_T``. A large, true gap gives 0."""
    return smooth_step(warmer.values[SUSCEPTIBILITY] * network.largest_coupling / _FROZEN_CHI - 1)


def frozen_share(network: Network, small: Estimate, T: Real, h: Real) -> Real:
    """From 0 to 1, how far the small tori are frozen into their ground state.

    Below their own finite-size gap all small tori agree, whether or not the lattice has a gap.
    """
    unit = network.largest_coupling
    is_stiff = 1 - smooth_step(small.values[SUSCEPTIBILITY] * unit / _FROZEN_CHI)
    is_cold = 1 - smooth_step(T / unit / FROZEN_T)
    return np.nan_to_num(is_stiff * is_cold * (h < _saturation_field(network)))


def with_gapless_limit(
    small: Estimate, warmer: Estimate, share: Real, cooling: Real, T: Real, h: Real
) -> Estimate:
    """Add to the uncertainty a ``share`` of what a Luttinger liquid would keep of the ``warmer`` values.

    Its chi stays constant, while its S and C fall in proportion to T, which is by the factor ``cooling``.
    """
    kept = np.zeros_like(small.values)
    kept[SUSCEPTIBILITY] = warmer.values[SUSCEPTIBILITY]
    kept[DENSITY] = kept[ON_SITES] = np.minimum(h * kept[SUSCEPTIBILITY], 0.5)
    kept[ENTROPY] = kept[HEAT] = cooling * warmer.values[ENTROPY]
    kept[ENERGY] = T * kept[ENTROPY] + h * kept[DENSITY]
    return Estimate(small.values, np.hypot(small.uncertainties, np.nan_to_num(_HALF_THAWED * share * kept)))


def _with_domain_walls(network: Network, small: Estimate, large: Estimate, T: Real) -> Estimate:
    """Widen the uncertainty of large tori for Ising-like magnets and ferromagnets.

    Their domains are larger than any torus, so all tori agree although they are wrong.
    """
    ising, attraction = ising_shares(network)
    share = smooth_step(max(ising - _JUDGED_ISING, attraction - _JUDGED_ATTRACTION) / _BEYOND_JUDGED)
    if not share:
        return large
    taken = np.zeros_like(large.values)
    taken[ENTROPY] = np.fmin(small.uncertainties[ENTROPY], _WIDEST)
    taken[ENERGY] = T * taken[ENTROPY]
    taken[HEAT] = np.fmin(small.uncertainties[HEAT], 1.0)
    widest = _WIDEST / network.largest_coupling + large.values[SUSCEPTIBILITY]
    taken[SUSCEPTIBILITY] = np.fmin(small.uncertainties[SUSCEPTIBILITY], widest)
    return Estimate(large.values, np.hypot(large.uncertainties, share * taken))


@np.errstate(all="ignore")
def each_from_the_better(network: Network, small: Estimate, large: Estimate, T: Real, h: Real) -> Estimate:
    """Blend the estimates of small and large tori, separately for each quantity.

    Small tori that know neither C nor chi are not trusted, since they agree on the rest only by chance.
    """
    large = _with_domain_walls(network, small, large, T)
    of_derivatives = np.nan_to_num(relative_uncertainties(small, T)[DERIVATIVES].min(axis=0), nan=1.0)
    doubt = np.maximum(smooth_step(2 * of_derivatives - 1), frozen_share(network, small, T, h))
    distance = small.values - large.values
    width = np.hypot(small.uncertainties, 2 * doubt * np.hypot(distance, large.uncertainties))
    share = np.nan_to_num(1 / (1 + (width / large.uncertainties) ** 3))
    values = large.values + np.where(share > 0, share * distance, 0.0)
    mean_width = large.uncertainties + np.where(share > 0, share * (width - large.uncertainties), 0.0)
    disagreement = np.where(share > 0, np.sqrt(2) * share * (1 - share) * distance, 0.0)
    return Estimate(values, np.hypot(mean_width, disagreement))
