"""Correlations of a chain in imaginary time, from the mixed transfer matrix of two matrix products.

With A = exp(-(beta - tau) H) and B = exp(-tau H), Z <b_x(tau) b+_0> is the overlap of b+_x A with B b+_0.
"""

from typing import NamedTuple

import numpy as np

from hcbkernels import transfer

from ...base.arrays import Complex, Index, Real
from .chain import Chain
from .krylov import fixed_points, powers
from .window import with_operator

#: The precision of the fixed points.
_PRECISION = 1e-5
#: A correlation is followed until it has fallen by this factor.
_FAINT = 1e-3
_MOST_PERIODS = 1024


class _Pair(NamedTuple):
    """One block of both matrix products, in the order of the first arguments of ``transfer``."""

    bra: Complex
    ket: Complex
    bra_sizes: Index
    ket_sizes: Index
    weights: Real


def _across(pairs: list[_Pair], environment: Complex) -> Complex:
    for pair in pairs:
        environment = transfer(*pair, environment, True)
    return environment


def _back(pairs: list[_Pair], environment: Complex) -> Complex:
    for pair in pairs[::-1]:
        environment = transfer(*pair, environment, False)
    return environment


def _with_probe(pair: _Pair, spin: int, charge: int, mean: float) -> _Pair:
    return pair._replace(
        bra=with_operator(pair.bra, spin, charge, mean), bra_sizes=_with_charge(pair.bra_sizes, charge)
    )


def _with_charge(sizes: Index, charge: int) -> Index:
    """The sector sizes of the two bonds of a tensor on which an operator has added this ``charge``."""
    return np.array([sizes[0], np.roll(sizes[1], charge)])


def _times_operator(tensor: Complex, spin: int, charge: int, mean: float) -> Complex:
    """Like ``with_operator``, but with the operator to the right of the tensor."""
    kets = round(len(tensor) ** 0.5)

    def transposed(own: Complex) -> Complex:
        return own.reshape(kets, kets, -1).swapaxes(0, 1).reshape(tensor.shape)

    return transposed(with_operator(transposed(tensor), spin, -charge, mean))


class Overlap:
    """The mixed transfer matrix of two infinite matrix products: the bra A and the ket B."""

    def __init__(self, bra: Chain, ket: Chain, sites: int) -> None:
        self._bra = bra
        self._ket = ket
        self._sites = sites
        self._blocks = bra.blocks
        self._period = range(len(bra.tensors))
        self._plain = [self._pair(block, 0) for block in self._period]
        shapes = zip(bra.sizes[0], ket.sizes[0], strict=True)
        start = np.concatenate([np.eye(*shape).ravel() for shape in shapes]).astype(bra.tensors[0].dtype)
        self._eigenvalue, left, self._right, _ = fixed_points(
            lambda block, one: _across([self._plain[block]], one),
            lambda block, one: _back([self._plain[block]], one),
            len(self._plain),
            (start, start),
            _PRECISION,
        )
        self._left = [one / self._eigenvalue for one in left]  # so that the whole trace is 1

    def _pair(self, block: int, charge: int) -> _Pair:
        """The tensors of a block, given that the ket has gained ``charge`` further to the left."""
        ket = np.roll(self._ket.tensors[block], charge, axis=1) if charge else self._ket.tensors[block]
        ket_sizes = np.roll(self._ket.sizes_around(block, 1), charge, axis=1)
        ones = np.ones(2 ** self._blocks.sites[block].size)
        return _Pair(self._bra.tensors[block], ket, self._bra.sizes_around(block, 1), ket_sizes, ones)

    def _spins(self) -> list[tuple[int, int, int]]:
        """For each spin of a period: its block, its place in that block, and its site in the cell."""
        return [
            (block, spin, site)
            for block, own in enumerate(self._blocks.sites)
            for spin, site in enumerate(own.tolist())
        ]

    def _densities(self) -> Real:
        """The density of each site.

        An order that truncation has frozen in averages out here, and so counts as a correlation.
        """
        if not self._bra.h:
            return np.full(self._sites, 0.5)
        densities = np.zeros(self._sites)
        for block, spin, site in self._spins():
            counted = _across([_with_probe(self._plain[block], spin, 0, 0.0)], self._left[block])
            densities[site] += np.vdot(self._right[block], counted).real
        return densities * self._sites / self._blocks.spins

    def correlation(self, charge: int, is_equal_time: bool = False) -> Complex:
        """<b_(R,i)(tau) b+_(0,j)> for the ``charge`` 1, or the same of n - <n> for 0, as (cells, i, j).

        The cells R lie symmetrically around 0. With ``is_equal_time``, tau is 0 and both A and B are
        exp(-beta H / 2).
        """
        means = np.zeros(self._sites) if charge else self._densities()
        spins = self._spins()
        moved = [self._pair(block, charge) for block in self._period]
        # What closes the trace with a probe on each spin: at the left of its block, and of its period.
        closings = [
            _back([_with_probe(moved[block], spin, charge, means[site])], self._right[block])
            for block, spin, site in spins
        ]
        from_start = np.array(
            [_back(moved[:block], one) for (block, _, _), one in zip(spins, closings, strict=True)]
        )
        rows = []
        for origin, (block, spin, site) in enumerate(spins[: self._sites]):
            plain = self._plain[block]
            disturb = with_operator if is_equal_time else _times_operator
            source = plain._replace(
                ket=disturb(plain.ket, spin, charge, means[site]),
                ket_sizes=_with_charge(plain.ket_sizes, charge),
            )
            near = np.zeros(len(spins), complex)
            for number, (other, place, kind) in list(enumerate(spins))[origin:]:
                if other == block:
                    both = _with_probe(source, place, charge, means[kind])
                    near[number] = np.vdot(self._right[block], _across([both], self._left[block]))
                else:
                    between = _across([source, *moved[block + 1 : other]], self._left[block])
                    near[number] = np.vdot(closings[number], between)
            near[origin] /= 2  # the mirror image has the other half
            leaving = _across([source, *moved[block + 1 :]], self._left[block]) / self._eigenvalue
            far = powers(
                lambda one: _across(moved, one) / self._eigenvalue,
                leaving,
                from_start,
                _FAINT,
                _MOST_PERIODS,
            )
            rows.append(np.vstack([near, far]))
        return self._tabulated(rows)

    def _tabulated(self, rows: list[Complex]) -> Complex:
        """The table (cells, i, j), from the correlations of each spin with those to its right."""
        cells, sites = self._blocks.places(self._period, self._sites)
        per_period = self._blocks.spins // self._sites
        half = per_period * max(map(len, rows)) + int(np.ptp(cells))
        table = np.zeros((2 * half + 1, self._sites, self._sites), complex)
        for origin, values in enumerate(rows):
            distances = cells - cells[origin] + per_period * np.arange(len(values))[:, None]
            table[half + distances, sites, sites[origin]] = values
        return table + table[::-1].conj().swapaxes(1, 2)
