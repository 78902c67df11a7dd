"""One connected part at one level of work: both expansions, their uncertainties, and their blend."""

from functools import lru_cache

import numpy as np

from ...base.arrays import Real
from ...interface.quantities import BULK_COUNT, DENSITY, JUDGED, Estimate, aims, scales
from ...lattice.network import Network
from ..common.growth import blend
from ..common.molecules import molecule_estimate
from ..common.ordering import ordering_temperature
from .resummation import from_series
from .series import high_temperature_series, series_size
from .singlet_clusters import singlet_count, usable_singlets
from .singlet_sums import may_order, singlet_sums

#: The spins of the largest molecule that is diagonalised.
_SMALL_MOLECULE = 12
#: Two orders can agree by chance, so they are also compared at these multiples of T.
_PROBES = np.array([1.0, 0.87, 1.15])
#: The lowest T of the series, over the root of the sum of a spin's squared couplings.
_COLDEST = 0.15
#: The round-off of the sums, relative to the aims.
_ROUND_OFF = 1e-8

# The factors of the uncertainty follow. They were set on the family "set" of validation/families.py, on
# dimerised chains and spin ladders against matrix products, and on random lattices against a higher order.
# A relative difference of this size means that convergence has not set in. Beyond it, errors grow faster.
_UNCONVERGED = 0.1
#: Every quantity has at least this fraction of the relative error of the worst.
_OF_WORST = 0.01
#: For the series, the factors on the scatter of its approximants, and on their changes with the last two
#: orders.
_OF_SCATTER = 0.9
_OF_LAST_ORDER = 0.5
_OF_EARLIER_ORDER = 0.2
#: At the ordering temperature, the share of each quantity that the approximants may miss.
_SINGULAR_SHARE = 0.25
#: That share falls with this power of T for each spin of the clusters.
_SINGULAR_POWER = 1.5
#: For singlets: the ratio of the last two changes counts as at most this.
_SLOWEST_RATIO = 0.5
#: The factor on the error of the ideal gas of triplons.
_OF_GAS = 2.0


@lru_cache(maxsize=64)
def lowest_temperature(network: Network) -> float:
    """The lowest temperature at which the high-temperature series is used."""
    squares = (2 * network.hopping_strengths**2 + network.interactions**2) / 3
    return float(_COLDEST * np.sqrt(2 * network.per_site(squares).max()))


@np.errstate(all="ignore")
def part_estimate(network: Network, work: float, T: Real, h: Real) -> tuple[Estimate, int]:
    """The estimate of one part at h >= 0, and the spins of its largest cluster. Couplings are of order 1."""
    if not network.dim and network.site_count <= _SMALL_MOLECULE:
        return molecule_estimate(network, T, h), network.site_count
    routes = [Estimate(*np.full((2, BULK_COUNT + network.site_count, T.size), np.nan))]
    spins = 0
    if (is_warm := lowest_temperature(network) < T).any():
        spins = series_size(network, work)
        routes[0].values[:, is_warm], routes[0].uncertainties[:, is_warm] = of_spins(
            network, spins, T[is_warm], h[is_warm]
        )
    if singlets := usable_singlets(network):
        units = singlet_count(network, work)
        routes.append(of_singlets(network, units, T, h))
        spins = max(spins, units * singlets.units[0].sites.size)
    return blend(routes, T, lambda route, T: route.uncertainties / aims(route.values, T)), spins


def _probed(T: Real, h: Real) -> tuple[Real, Real]:
    return np.outer(_PROBES, T).ravel(), np.tile(h, _PROBES.size)


def _over_probes(changes: Real, best: Real, T: Real) -> Real:
    """The root mean square over the probes of ``changes`` (rows, probes * points), relative to the aims."""
    relative = (changes / aims(best, T)).reshape(len(best), _PROBES.size, -1)
    is_known = np.isfinite(relative)
    return np.asarray(np.sqrt((relative**2).sum(axis=1, where=is_known) / is_known.sum(axis=1)))


def _widened(values: Real, relative: Real, T: Real) -> Estimate:
    """The estimate with absolute uncertainties. Large differences are enlarged, as they understate errors."""
    worst = np.linalg.norm(relative[JUDGED], axis=0)
    widths = (relative * (1 + worst / _UNCONVERGED) + _ROUND_OFF) * aims(values, T)
    return Estimate(values, np.hypot(widths, _OF_WORST * worst * scales(values, T)))


def of_spins(network: Network, size: int, T: Real, h: Real) -> Estimate:
    series = high_temperature_series(network, size)
    probed_T, probed_h = _probed(T, h)
    best, last, earlier = (from_series(series, max(size - less, 1), probed_T, probed_h) for less in (1, 2, 3))
    changes = [
        _OF_SCATTER * best.uncertainties,
        _OF_LAST_ORDER * (best.values - last.values),
        _OF_EARLIER_ORDER * (last.values - earlier.values),
    ]
    relative = _over_probes(np.linalg.norm(changes, axis=0), best.values, probed_T)
    values = best.values[:, : T.size]
    # Approximants can agree on the continuation of the warm phase below a transition.
    singular = _SINGULAR_SHARE * scales(values, T)
    singular *= (ordering_temperature(network, values[DENSITY]) / T) ** (_SINGULAR_POWER * size)
    return _widened(values, np.hypot(relative, singular / aims(values, T)), T)


def of_singlets(network: Network, size: int, T: Real, h: Real) -> Estimate:
    probed_T, probed_h = _probed(T, h)
    (best, *smaller), beyond = singlet_sums(network, size, probed_T, probed_h)
    last, earlier, of_gas = (
        _over_probes(changes, best, probed_T)
        for changes in (best - smaller[0], smaller[0] - smaller[1], _OF_GAS * beyond)
    )
    # A change can vanish by chance, but hardly in all quantities at once.
    ratio = np.linalg.norm(last[JUDGED], axis=0) / (np.linalg.norm(earlier[JUDGED], axis=0) + _ROUND_OFF)
    relative = np.linalg.norm([last, np.minimum(2 * ratio, _SLOWEST_RATIO) * earlier, of_gas], axis=0)
    relative[:, may_order(network, size, T, h)] = np.nan
    return _widened(best[:, : T.size], relative, T)
