"""Linked clusters of up to three spins: rough, but it takes any cell and any frustration when warm.

See Rigol, Bryant and Singh, Phys. Rev. Lett. 97, 187202 (2006).
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cache

import numpy as np

from ...base.arrays import Real
from ...base.executors import Map
from ...interface.point import Point, Request
from ...interface.quantities import BULK, BULK_COUNT, DENSITY, JUDGED, ON_SITES, aims, scales, unit_factors
from ...lattice.network import Network
from ..common.molecules import molecule_estimate

#: In largest couplings.
LOWEST_T = 1.0
#: Terms are taken to fall by the couplings of a site over so many T, and by no less than the second.
_PER_ORDER, _SLOWEST = 2.5, 0.65

Spin = tuple[int, ...]  #: its site, and its cell


def _orders(network: Network, T: Real, h: Real) -> Real:
    """(3, rows, points): what clusters of one, two and three spins add, per spin."""
    links: dict[int, dict[Spin, tuple[float, ...]]] = defaultdict(dict)
    for (i, j), offset, (J, Jz, D) in zip(
        network.ends.tolist(), network.offsets, network.couplings, strict=True
    ):
        if J or Jz or D:
            links[i][j, *offset.tolist()] = J, Jz, D
            links[j][i, *(-offset).tolist()] = J, Jz, -D

    def bond(first: Spin, second: Spin) -> tuple[float, ...]:
        return links[first[0]].get((second[0], *np.subtract(second[1:], first[1:]).tolist()), (0.0,) * 3)

    @cache
    def added(size: int, bonds: tuple[tuple[float, ...], ...]) -> Real:
        """By this cluster beyond its parts: the bulk in all, and then each of its spins."""
        pairs = list(itertools.combinations(range(size), 2))
        ends = np.array(pairs, np.int64).reshape(-1, 2)
        sums = molecule_estimate(Network(size, ends, ends[:, :0], np.reshape(bonds, (-1, 3))), T, h).values
        sums[BULK] *= size
        for members in (
            own for count in range(1, size) for own in itertools.combinations(range(size), count)
        ):
            inner = tuple(bonds[pairs.index(pair)] for pair in itertools.combinations(members, 2))
            sums[[*range(BULK_COUNT), *(BULK_COUNT + np.array(members))]] -= added(len(members), inner)
        return sums

    total = np.zeros((3, BULK_COUNT + network.site_count, T.size))
    for site, size in itertools.product(range(network.site_count), range(3)):
        for others in itertools.combinations(list(links[site]), size):
            spins = [(site, *[0] * network.dim), *others]
            bonds = tuple(bond(*pair) for pair in itertools.combinations(spins, 2))
            # A pair or a triangle is found from each of its spins, and a path only from its middle.
            sums = added(size + 1, bonds) / (size + 1 if all(map(any, bonds)) else 1)
            total[size, BULK] += sums[BULK] / network.site_count
            np.add.at(total[size, ON_SITES], [spin[0] for spin in spins], sums[ON_SITES])
    return total


def high_temperature_points(requests: Mapping[int, Request], mapper: Map) -> Iterator[tuple[int, Point]]:
    model = next(iter(requests.values())).model
    unit = model.largest_coupling or 1.0
    warm = [index for index, request in requests.items() if LOWEST_T * model.largest_coupling <= request.at.T]
    for index in requests.keys() - set(warm):
        yield index, Point.unknown(f"T is below {LOWEST_T:g} of the largest coupling", model.site_count)
    if not warm:
        return
    T, h = np.array([requests[index].at[:2] for index in warm]).T / unit
    terms = _orders(Network(model.site_count, model.ends, model.offsets, model.couplings / unit), T, h)
    values = terms.sum(axis=0)
    ratio = np.minimum(model.coupling_sum / unit / (_PER_ORDER * T), _SLOWEST)
    # A term can vanish by chance, so the one before it counts too.
    widths = np.hypot(terms[2], ratio * terms[1]) * ratio / (1 - ratio) + 1e-9 * scales(values, T)
    relative = (widths / aims(values, T))[JUDGED].max(axis=0)
    values[BULK] *= unit_factors(unit)
    widths[BULK] *= unit_factors(unit)
    values[DENSITY, h == 0] = values[ON_SITES, h == 0] = 0.5
    for index, sums, own, share in zip(warm, values.T, widths.T, relative.tolist(), strict=True):
        point = Point.from_sums(sums, 3)
        point.uncertainties = own
        point.relative_uncertainty = share
        yield index, point
