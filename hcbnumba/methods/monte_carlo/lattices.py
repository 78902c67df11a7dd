"""The periodic lattices on which a network is simulated, from small to large."""

from collections.abc import Iterator

import numpy as np

from ...base.arrays import Real, Shape
from ...lattice.network import Network

#: By dimension: the spins of the first lattice.
_FIRST_SPINS = (0, 24, 64, 200)
#: By dimension: the factor from each lattice to the next.
_GROWTH = (0, 3.0, 4.0, 3.5)
#: The same with a sign, whose mean falls exponentially with the size.
_FIRST_SPINS_WITH_SIGN = (0, 12, 16, 27)
_GROWTH_WITH_SIGN = 2.3
MOST_LATTICE_SPINS = 2**18
#: However weak a bond is, the first lattice is no more than this many times as long as wide.
_LARGEST_ASPECT = 20.0


def proportions(network: Network) -> Real:
    """The relative lengths (dim,) over which correlations spread along the axes."""
    lengths = np.sqrt(np.diag(network.spread(np.hypot(network.hopping_strengths, network.interactions))))
    return np.maximum(lengths, lengths.max() / _LARGEST_ASPECT)


def shape_with(network: Network, spins: float, sides: Real, even: bool = True) -> Shape:
    """A lattice of about this many ``spins`` with ``sides`` in proportion, on which no bond meets itself."""
    shortest = np.maximum(np.floor(2 * np.abs(network.steps).max(axis=0)) + 1, 2)
    lengths = np.maximum(sides * (spins / network.site_count / sides.prod()) ** (1 / network.dim), shortest)
    # Antiferromagnets need even lengths.
    rounded = np.maximum(2 * np.round(lengths / 2), shortest + shortest % 2) if even else np.round(lengths)
    return tuple(int(length) for length in rounded)


def growing_lattices(network: Network, has_sign: bool, share: float = 1.0) -> Iterator[Shape]:
    """Yield growing lattices, of which the first has this ``share`` of the usual spins.

    Every axis grows, so that none can hide its error.
    """
    spins = share * float((_FIRST_SPINS_WITH_SIGN if has_sign else _FIRST_SPINS)[network.dim])
    shape = shape_with(network, spins, proportions(network), not has_sign)
    while (spins := float(np.prod(shape)) * network.site_count) <= MOST_LATTICE_SPINS:
        yield shape
        spins *= _GROWTH_WITH_SIGN if has_sign else _GROWTH[network.dim]
        larger = shape_with(network, spins, proportions(network), not has_sign)
        shape = tuple(max(new, old + 2 - has_sign) for new, old in zip(larger, shape, strict=True))
