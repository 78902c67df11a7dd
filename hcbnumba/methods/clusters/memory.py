"""Interpolating a correlation from the momenta of a torus to any momentum, through its memory function.

On a grid of times, the memory function is the sequence M with C_n = sum_m M_m C_(n - m). Unlike C, it is
smooth in k and soon dies out. It also continues C to any later time.
"""

from functools import cached_property

import numpy as np

from hcbkernels import STENCIL, continue_series, find_memory, resample_series

from ...base.arrays import Complex, Real
from ...base.numerics import smooth_step
from ...lattice.band import neighbour_cells
from ...lattice.network import Network, eigensystem, inverse_metric
from ..common.time_series import RealSpace
from .correlations import Correlations

#: Beyond an ellipsoid, the memory function is noise.
#: Its radius is the root of the sum of three squared lengths.
_RADIUS_IN_BONDS = 3.0
_RADIUS_IN_THERMAL_LENGTHS = 2.5
#: A flight is the distance that the fastest magnon has gone.
_RADIUS_IN_FLIGHTS = 1.2
#: The memory function fades out over this fraction of that radius.
_FADING_FRACTION = 0.5
#: If the measured times end too soon, the memory function fades out from this fraction of them on.
_FADING_FROM = 0.55
#: The step of the scaled time of S^zz, in units of its root-mean-square frequency.
_SCALED_STEP = 0.35
#: The standard deviation of a Gaussian that has nearly vanished at the supercell's edge, in supercells.
_SMOOTHED_OVER = 0.16


def memory_of(correlation: Complex) -> Complex:
    """The memory function M (..., times, n, n) of a correlation C with C_0 = 1. M_0 is zero."""
    flat = np.ascontiguousarray(correlation, complex).reshape(-1, *correlation.shape[-3:])
    memory = np.empty_like(flat)
    find_memory(flat, memory)
    return memory.reshape(correlation.shape)


def continued(memory: Complex, start: Complex, times: int) -> Complex:
    """The correlation C (m, times, n, j) that follows from the memory (m, known, n, n) and C_0 (m, n, j)."""
    count, size, columns = start.shape
    series = np.empty((count, columns, times, size), complex)
    series[:, :, 0] = start.swapaxes(1, 2)
    rows = np.ascontiguousarray(memory[:, :0:-1].swapaxes(1, 2), complex)
    continue_series(rows.reshape(count, size, -1), series.reshape(count, columns, -1))
    return series.transpose(0, 2, 3, 1)


def resampled(values: Complex, positions: Real) -> Complex:
    """Interpolate rows (m, n) of a function with f(-t) = conj f(t) to positions (m, j), counted in steps."""
    out = np.empty(positions.shape, complex)
    resample_series(np.ascontiguousarray(values, complex), np.ascontiguousarray(positions), out)
    return out


class Interpolated:
    """The correlations of one connected part at any momenta (m, dim), in units of its reciprocal vectors."""

    def __init__(
        self, measured: Correlations, T: float, step: float, needed: int, share: float = 1.0
    ) -> None:
        """``needed`` is the number of times wanted.

        If fewer were measured, only a ``share`` of them is used.
        """
        self._cut = measured.transverse.shape[2] < needed
        self._share = share if self._cut else 1.0
        self.measured, self._T, self._step = measured, T, step
        self._network = measured.torus.network
        self._apart = self._network.embedding[:, None] - self._network.embedding

    def _nearest_cells(self, periods: Real) -> tuple[Real, Real]:
        """The cells (R, dim) of a Wigner-Seitz supercell, and their weights (R, sites, sites)."""
        dim = self._network.dim
        metric = inverse_metric(self._network.spread(self._network.bond_weights))
        reach = (
            np.ceil(np.abs(periods).sum(axis=0) / 2 + np.abs(self._apart).max(axis=(0, 1), initial=0)).astype(
                int
            )
            + 1
        )
        cells = np.array(list(np.ndindex(*(2 * reach + 1))), float) - reach
        others = neighbour_cells(dim) @ periods
        vectors = cells[:, None, None] + self._apart
        gain = 2 * vectors @ metric @ others.T + ((others @ metric) * others).sum(axis=1)
        shares = (gain > -1e-6).all(axis=-1) / (np.abs(gain) <= 1e-6).sum(axis=-1)
        kept = shares.any(axis=(1, 2))
        return cells[kept], shares[kept]

    def _half_steps(self, network: Network, k: Real, sign: int) -> Complex:
        """The free motion exp(-i sign xi_k step / 2) over half a step, as (m, 1, sites, sites)."""
        energies, states = eigensystem(network.band_matrix(k))
        return np.einsum(
            "mia,ma,mja->mij", states, np.exp(-0.5j * sign * self._step * energies), states.conj()
        )[:, None]

    @cached_property
    def _transverse_table(self) -> tuple[Real, Complex]:
        """The memory in real space: the cells, and for each C_0 followed by M without the free motion."""
        measured, network = self.measured, self._network
        k = measured.torus.momenta(measured.twists).reshape(
            len(measured.twists) * measured.torus.cells, network.dim
        )
        values = measured.transverse.reshape(len(k), *measured.transverse.shape[2:])
        back = self._half_steps(network, k, -1)
        first = values[:, :1]
        table = back @ memory_of(values @ np.linalg.inv(first)) @ back
        table[:, :1] = (first + first.conj().swapaxes(-1, -2)) / 2
        cells, shares = self._nearest_cells(measured.periods)
        table = np.tensordot(np.exp(2j * np.pi * cells @ k.T) / len(k), table, 1) * shares[:, None]
        if network.dim:
            table *= (
                self._window(cells, table.shape[1]) * self._fading(np.arange(table.shape[1]))[:, None, None]
            )
        if (network.couplings[:, 0] == network.interactions).all() and not network.couplings[:, 2].any():
            # Larmor's theorem holds on the torus, and the window must not spoil it.
            missing = -table[:, 1:].sum(axis=(0, 2))
            missing[0] += 1
            table[np.abs(cells).sum(axis=1).argmin(), 1:] += missing[:, None] / network.site_count
        return cells, table

    @cached_property
    def direct(self) -> tuple[RealSpace, RealSpace]:
        """The measured <b(t) b+> and <b+ b(t)> in real space, on the large supercell that the twists span."""
        measured = self.measured
        assert measured.lesser is not None
        k = measured.torus.momenta(measured.twists).reshape(measured.transverse[:, :, 0, 0, 0].size, -1)
        cells, shares = self._nearest_cells(measured.periods)
        phases = np.exp(2j * np.pi * cells @ k.T) / len(k)
        if not measured.is_frozen:
            # Twists then change the state itself.
            # A Gaussian in space is a mean over them with positive weights.
            turns = (cells[:, None, None] + self._apart) @ np.linalg.inv(measured.periods)
            shares = shares * np.exp(-0.5 * ((turns / _SMOOTHED_OVER) ** 2).sum(axis=-1))
        greater, lesser = (
            RealSpace(cells, np.tensordot(phases, own.reshape(len(k), *own.shape[2:]), 1) * shares[:, None])
            for own in (measured.transverse - measured.lesser, measured.lesser)
        )
        return greater, lesser

    def _window(self, cells: Real, times: int) -> Real:
        network = self._network
        time = self._step * np.arange(times)
        speeds = network.spread(network.hopping_strengths**2)
        near = _RADIUS_IN_BONDS**2 * network.spread(
            np.ones(len(network.ends))
        ) + _RADIUS_IN_THERMAL_LENGTHS**2 / self._T * network.spread(network.hopping_strengths)
        vectors = cells[:, None, None] + self._apart
        metrics = np.linalg.inv(near + (_RADIUS_IN_FLIGHTS * time[:, None, None]) ** 2 * speeds)
        radius = np.sqrt(np.einsum("rija,tab,rijb->rtij", vectors, metrics, vectors, optimize=True))
        return 1 - smooth_step((radius - 1) / _FADING_FRACTION)

    def _fading(self, positions: Real) -> Real:
        """The factor by which the memory fades out at these times, which are counted in steps."""
        end = self._share * (self.measured.transverse.shape[2] - 1)
        return (
            1 - smooth_step((positions / end - _FADING_FROM) / (1 - _FADING_FROM))
            if self._cut
            else 1.0 * (positions <= end)
        )

    def transverse(self, k: Real, vectors: Complex, times: int, band: Network) -> Complex:
        """v+ <{b_k(t), b+_k}> v for the columns v of ``vectors`` (m, sites, j), as (m, times, j, j).

        ``band`` gives the free motion.
        """
        cells, table = self._transverse_table
        values = np.tensordot(np.exp(-2j * np.pi * k @ cells.T), table, 1)
        ahead = self._half_steps(band, k, 1)
        memory = ahead @ values @ ahead if values.shape[-1] > 1 else values * ahead**2
        return np.einsum("mia,mtib->mtab", vectors.conj(), continued(memory, values[:, 0] @ vectors, times))

    def longitudinal(self, k: Real, vectors: Complex, times: int) -> Complex:
        """The correlation (m, times) of the density, for one column of ``vectors``.

        A twist does not move the momenta of the density, so only those of the torus itself are known. The
        lines narrow towards k = 0, and are therefore interpolated in a time that is scaled by their width.
        """
        measured, network = self.measured, self._network
        own = measured.torus.momenta(np.zeros((1, network.dim)))[0]
        cells, shares = self._nearest_cells(measured.torus.loops())
        early = (
            np.tensordot(np.exp(2j * np.pi * cells @ own.T) / len(own), measured.longitudinal[:, :2], 1)
            * shares[:, None]
        )
        weight, width = self._size_and_width(
            _projected(np.tensordot(np.exp(-2j * np.pi * k @ cells.T), early, 1), vectors)
        )
        index, offsets, shares = self._neighbours(k, own)
        known = _projected(
            measured.longitudinal[index],
            vectors[:, None] * np.exp(2j * np.pi * offsets @ network.embedding.T),
        )
        sizes, widths = self._size_and_width(known)
        # A line that is much narrower, as the conserved one at k = 0, has not been followed long enough.
        shares = (
            shares
            * np.minimum(widths / (width[:, None] + 1e-30), 1.0) ** 4
            * (widths * known.shape[-1] * self._step > 3 * _SCALED_STEP)
            + 1e-30
        )
        if measured.lesser is not None:
            shares = shares * np.minimum(sizes / (weight[:, None] + 1e-30), 1.0) ** 2 + 1e-300
            return weight[:, None] * self._stretched(
                known / (sizes[..., None] + 1e-30), widths, width, shares, times
            )
        last = known.shape[-1] - 1
        count, remembered = (
            int(x.max() * n * self._step / _SCALED_STEP) + STENCIL
            for x, n in ((width, times), (widths, last))
        )
        positions = np.arange(remembered) * _SCALED_STEP / (widths[..., None] * self._step + 1e-30)
        scaled = resampled(
            (known / (sizes[..., None] + 1e-30)).reshape(-1, last + 1),
            np.minimum(positions, last).reshape(-1, remembered),
        )
        memory = memory_of(scaled[..., None, None]).reshape(positions.shape) * self._fading(positions)
        mixed = (memory * shares[..., None]).sum(axis=1) / shares.sum(axis=1)[:, None]
        shape = continued(mixed[..., None, None], np.ones((len(k), 1, 1)), count)[..., 0, 0]
        return weight[:, None] * resampled(
            shape, np.outer(width, np.arange(times)) * self._step / _SCALED_STEP
        )

    def _stretched(self, known: Complex, widths: Real, width: Real, shares: Real, times: int) -> Complex:
        """A mean of the series (m, n, times) at neighbouring momenta, each stretched to the wanted width.

        This serves the direct route. Its weights are positive, so the result cannot diverge.
        """
        own, wanted = (np.arcsin(np.minimum(x * self._step / 2, 1.0)) + 1e-9 for x in (widths, width))
        positions = (wanted[:, None] / own)[..., None] * np.arange(times)
        last = known.shape[-1] - 1
        values = resampled(known.reshape(-1, last + 1), np.minimum(positions, last).reshape(-1, times))
        values = values.reshape(positions.shape) * (1 - smooth_step((positions - last) / STENCIL * 4 + 1))
        return np.asarray((values * shares[..., None]).sum(axis=1) / shares.sum(axis=1)[:, None])

    def _size_and_width(self, values: Complex) -> tuple[Real, Real]:
        size = np.maximum(values[..., 0].real, 0.0)
        return size, np.sqrt(2 * np.clip(1 - values[..., 1].real / (size + 1e-30), 0.0, 2.0)) * (
            size > 1e-30
        ) / self._step

    def _neighbours(self, k: Real, own: Real) -> tuple[Real, Real, Real]:
        """The nearest known momenta: their indices (m, n), offsets (m, n, dim) and continuous weights."""
        dim = self._network.dim
        if not dim:
            return np.zeros((len(k), 1), int), np.zeros((len(k), 1, 0)), np.ones((len(k), 1))
        offsets = own - k[:, None]
        offsets = ((offsets - np.round(offsets))[:, :, None] + neighbour_cells(dim)).reshape(len(k), -1, dim)
        distance = (
            np.sqrt(((offsets @ self._network.spread(self._network.bond_weights)) * offsets).sum(axis=-1))
            + 1e-9
        )
        order = np.argsort(distance, axis=1)[:, : 2 * dim + 1]
        nearest = np.take_along_axis(distance, order, axis=1)
        weights = (1 / nearest[:, :-1] - 1 / nearest[:, -1:]) ** 1.5 + 1e-9
        return order[:, :-1] // 3**dim, np.take_along_axis(offsets, order[:, :-1, None], axis=1), weights


def _projected(matrices: Complex, vectors: Complex) -> Complex:
    return np.einsum("...i,...tij,...j->...t", vectors.conj(), matrices, vectors)
