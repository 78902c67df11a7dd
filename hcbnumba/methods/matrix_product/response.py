"""The static susceptibility of a chain at every momentum, as it is cooled by factors of two.

It is chi(k) = int_0^beta <b_k(tau) b+_k> dtau, or the same for n. Energies are in units of the largest
coupling.
"""

import itertools

import numpy as np

from ...base.arrays import Complex, Real
from ...lattice.network import Network
from .blocks import blocks_of
from .chain import Chain
from .imaginary_time import Overlap

#: The first inverse temperature.
WARMEST = 0.5
#: The tau / beta of the quadrature, which also has their mirror images and both ends.
NODES = (1 / 16, 1 / 4, 1 / 2)
#: The longest step of imaginary time, for a Heisenberg chain.
_LONGEST_STEP = 0.4
_CUTOFF = 1e-11


class Octaves:
    """Cools one chain, and keeps the matrix products that chi needs at each beta that is a power of two."""

    def __init__(self, network: Network, h: float, states: int, shares: tuple[float, ...] = NODES) -> None:
        self._network = network
        self._chain = Chain(blocks_of(network, may_rotate=False), h, states, _CUTOFF)
        self._step = _LONGEST_STEP / max(network.coupling_sum / 2, 1.0) ** 0.5
        self._stops = (
            2.0**power * factor
            for power in itertools.count(round(np.log2(2 * min(shares) * WARMEST)))
            for factor in sorted({2 * (1 - share) for share in shares})
        )
        self._kept: dict[float, Chain] = {}
        self._overlaps: dict[tuple[float, float], Overlap] = {}
        #: The largest weight that truncation has dropped on the way to each of them.
        self._dropped: dict[float, float] = {}

    def _at(self, beta: float) -> Chain:
        """The matrix product exp(-beta H / 2)."""
        while self._chain.beta < beta:
            stop = next(self._stops)
            self._dropped[stop] = self._chain.cool_to(stop, min(self._step, max(stop, WARMEST) / 16))
            self._kept[stop] = self._chain.copy()
        return self._kept[beta]

    def truncation(self, beta: float) -> float:
        """The size (beta^2 w)^(1/4) of the truncation, where w is the largest weight dropped last.

        Truncation cuts correlations short. It lowers their peak by a fraction that is roughly half of this
        number.
        """
        self._at(beta)
        return float((beta**2 * self._dropped[beta]) ** 0.25)

    def overlap(self, beta: float, share: float = 0.5) -> Overlap:
        """The overlap that gives the correlations at tau = ``share`` beta."""
        if (beta, share) not in self._overlaps:
            bra = self._at(2 * (1 - share) * beta)
            ket = self._at(2 * share * beta)
            self._overlaps[beta, share] = Overlap(bra, ket, self._network.site_count)
        return self._overlaps[beta, share]

    def susceptibilities(self, beta: float, charges: list[int]) -> list[Complex]:
        """The static susceptibility (cells, i, j) for each charge, arranged as in ``Overlap.correlation``."""
        at_end, *weights = beta * _quadrature(beta * (2 * self._network.coupling_sum + self._chain.h))
        terms: list[list[Complex]] = [[] for _ in charges]
        for node, weight in zip(NODES, weights, strict=True):
            for share in (shares := sorted({node, 1 - node})):
                overlap = self.overlap(beta, share)
                for charge, own in zip(charges, terms, strict=True):
                    own.append(weight / len(shares) * overlap.correlation(charge))
        for charge, own in zip(charges, terms, strict=True):
            own.append(at_end * symmetrised(overlap.correlation(charge, is_equal_time=True), charge))
        half = max(len(term) for own in terms for term in own) // 2
        return [
            np.sum([np.pad(term, [(half - len(term) // 2,) * 2, (0, 0), (0, 0)]) for term in own], axis=0)
            for own in terms
        ]


def on_momenta(table: Complex, count: int) -> Complex:
    """Transform a table (cells, i, j) around cell 0 to the momenta 0, 1 / count, ... reciprocal vectors."""
    folded = np.zeros((count, *table.shape[1:]), complex)
    np.add.at(folded, (np.arange(len(table)) - len(table) // 2) % count, table)
    return np.fft.fft(folded, axis=0)


def symmetrised(equal_time: Complex, charge: int) -> Complex:
    """The mean of the correlations at tau = 0 and beta. They differ only on a spin, where b b+ + b+ b = 1."""
    table = equal_time.copy()
    if charge:
        np.fill_diagonal(table[len(table) // 2], 0.5)
    return table


def _quadrature(widest: float) -> Real:
    """The weights of the ends and of the ``NODES``, for an integral over tau.

    They are fitted to integrate a line at any beta omega up to ``widest``. Each line counts with its relative
    error. High lines count less, since they add little to chi.
    """
    x = np.geomspace(0.02, max(widest, 8.0), 60)[:, None]
    nodes = np.r_[0.0, NODES]
    decays = (np.exp(-x * nodes) + np.exp(-x * (1 - nodes))) / 2
    importance = 1 / np.sqrt(1 + x / 10)
    return np.asarray(np.linalg.lstsq(importance * decays * x / -np.expm1(-x), importance[:, 0])[0])
