"""The equations of the ladder approximation at Matsubara frequencies."""

from typing import Any

import numpy as np

from hcbkernels import change_basis, close_vertex, dress_matsubara_lines, pair_bubble, sum_matsubara_ladder

from ...base.arrays import Complex, Real, Shape
from ...base.machine import require_memory
from ...base.threads import run
from ...lattice.channels import Channels
from ...lattice.network import Network, eigensystem
from ..common.ideal_gas import bose, bose_free_energy, spin_wave_weight
from .fixed_point import FixedPoint, Iterate, Mixing, WarmStart
from .lehmann import LehmannBasis, basis_covering, resampling
from .memory import ladder_memory
from .static_ladder import (
    STATIC_COLUMNS,
    StaticStep,
    diffusion_constants,
    local_decay,
    local_gain,
    require_gap,
    require_stable_pairs,
)

#: The absolute error of densities that round-off leaves on this axis.
DENSITY_ROUND_OFF = 1e-14
#: The round-off of the residual is this times the couplings, divided by Z^2.
_RESIDUAL_ROUND_OFF = 2e-12
#: The round-off of the entropy, in units of that of the density.
_ENTROPY_ROUND_OFF = 100
#: A larger gain on the slow modes would amplify their round-off and the transients of the fast ones.
_LARGEST_GAIN = 500.0
#: Below this quasiparticle weight Z, many modes converge slowly.
_SLOW_WEIGHT = 0.4
#: The iterates that Anderson mixing keeps above that weight.
_SHORT_MEMORY = 10
#: The same below it.
_LONG_MEMORY = 30
#: Frequencies count fully up to the couplings, and at least up to this many T.
_FIRST_FREQUENCY = 6
#: The relative misfit of G that a true solution stays below: a floor, and a share of the residual.
_TRUE_MISFIT = (1e-9, 1e-3)
_FEWEST_TIMES = 25
_CACHED_FLOATS = 2**14
#: For each time: the floats of a line, without the history of mixing.
_LINE_FLOATS = 30
#: Those of one iterate in that history.
_HISTORY_FLOATS = 3
#: Those of the vertex.
_VERTEX_FLOATS = 3
#: The bubble of the second branch is then imaginary.
_BRANCH_PHASE = np.sqrt(1j)


def check_mesh_fits(model: Network, kmesh: Shape | None) -> None:
    """Refuse a mesh that is too large for even the smallest basis, without building it."""
    if kmesh is not None:
        _require_memory(model, kmesh, False, _FEWEST_TIMES, _SHORT_MEMORY)


def _require_memory(model: Network, kmesh: Shape, full: bool, times: int, depth: int) -> None:
    needed = ladder_memory(
        model, kmesh, full, times * (_LINE_FLOATS + _HISTORY_FLOATS * depth), times * _VERTEX_FLOATS
    )
    require_memory(needed, f"kmesh={kmesh} on the imaginary axis", "Use a smaller kmesh or a larger tol.")


class ImaginaryAxis:
    """The ladder approximation as a fixed-point problem on the imaginary axis.

    A state has one row for each entry, which holds level_k - xi_k and then M_k at the frequencies of the
    basis. High frequencies are scaled down, since they hold most of the round-off and hardly affect G.
    """

    def __init__(self, channels: Channels, T: float, h: float, like: "ImaginaryAxis | None" = None) -> None:
        """``like`` is a problem at similar conditions, whose states can be used here unchanged.

        The two share their work arrays, so ``like`` loses its last evaluation.
        """
        self.channels = channels
        self.mesh = channels.mesh
        self.T = T
        self.h = h
        model = self.mesh.model
        self._weight: float = like._weight if like else spin_wave_weight(self.mesh, T, h)
        # The tails of M reach out to about sqrt(D) / Z.
        tails = 2 * np.sqrt(diffusion_constants(model, channels.full).max()) / self._weight
        reach = 2 * abs(h) + 4 * model.coupling_sum + tails
        self.basis: LehmannBasis = like.basis if like else basis_covering(reach / T)
        self.frequencies = self.basis.frequencies * T
        tau = self.basis.times
        self._emphasis: Real = (
            like._emphasis
            if like
            else np.tile(
                1 / (1 + (self.frequencies / max(_FIRST_FREQUENCY * T, model.coupling_sum + abs(h))) ** 2), 2
            )
        )
        self.round_off = (model.coupling_sum + abs(h)) * (
            _RESIDUAL_ROUND_OFF / self._weight**2 + DENSITY_ROUND_OFF * reach / T
        )
        #: The absolute round-off of the entropy, whose sum rests on the highest frequencies.
        self.entropy_round_off = DENSITY_ROUND_OFF * (_ENTROPY_ROUND_OFF + reach / T)
        #: How much larger the distance to the fixed point may be than the residual.
        self.slowness = 1 + 1 / (_LARGEST_GAIN * self._weight**2)
        self.mixing = Mixing(depth=_SHORT_MEMORY if self._weight > _SLOW_WEIGHT else _LONG_MEMORY)
        self._to_frequency = self.basis.to_frequency / T
        self._to_time = self.basis.to_time * T
        self._to_memory = self.basis.to_smooth_frequency / T
        self._to_trace = self.basis.to_trace * T
        self._to_lines = self.basis.to_paired_times * -T
        self._bare = self.mesh.band + h * self.mesh.identity
        self._decay = local_decay(channels, tau * (1 - tau) / T**2)
        self._scratch: tuple[Any, ...] = like._scratch if like else self._new_scratch()
        self._vertex, self._lines, self._paired, self._series, self._pivots, in_frequency = self._scratch
        self._memory, self._green, self._steps = in_frequency

    def _new_scratch(self) -> tuple[Any, ...]:
        channels = self.channels
        mesh = self.mesh
        times = self.basis.times.size
        _require_memory(mesh.model, mesh.shape, channels.full, times, self.mixing.depth)
        # All is real on this axis, so a complex column of the momentum kernels holds two times.
        columns = (times + 1) // 2 + STATIC_COLUMNS
        return (
            np.empty((1, channels.pairs, mesh.rows, columns), complex),
            np.empty((2, mesh.entries, columns), complex),
            np.empty((mesh.entries, self._to_lines.shape[1])),
            np.empty((mesh.entries, times)),
            np.empty((mesh.rows, channels.count, 2, self.frequencies.size)),
            np.empty((3, mesh.entries, self._emphasis.size)),
        )

    def first_state(self) -> Real:
        state = np.zeros((self.mesh.entries, 1 + 2 * self.frequencies.size))
        state[:, 0] = (self._weight - 1) * self.mesh.band
        return state.ravel()

    def export(self, state: Real) -> WarmStart:
        return WarmStart(
            self.basis.doublings,
            state.reshape(self.mesh.entries, -1) / np.append(1.0, self._emphasis),
            self.h,
        )

    def adopt(self, start: WarmStart) -> Real:
        """Convert a warm start. M is kept at equal Matsubara index, at which it varies least with T."""
        memory = start.table[:, 1:].copy()
        if start.basis != self.basis.doublings:
            old = memory
            memory = np.empty((self.mesh.entries, self._emphasis.size))
            run(change_basis, old, resampling(start.basis, self.basis.doublings), memory)
        return np.hstack([start.table[:, :1], memory * self._emphasis]).ravel()

    def _trace(self, values: Complex) -> Real:
        """T sum_nu exp(i nu 0+) values, over the last axis, for functions that decay."""
        real_part, imaginary_part = self._to_trace.reshape(2, -1)
        return np.einsum("...j,j", values.real, real_part) + np.einsum("...j,j", values.imag, imaginary_part)

    def static_level(self, state: Real) -> Real:
        """The static pole E_k = level_k + M_k(0) of each entry."""
        table = state.reshape(self.mesh.entries, -1)
        return self._bare + table[:, 0] + table[:, 1] / self._emphasis[0]

    def evaluate(self, state: Real, residual: Real) -> Iterate:
        """One iteration: G by Eq. (3.20), the pairs (3.26), the vertex (3.25) and the self-energy (3.27)."""
        mesh, steps = self.mesh, self._steps
        table = state.reshape(mesh.entries, -1)
        residual = residual.reshape(mesh.entries, -1)
        static = self._dress(table)
        level_step = self._close_ladder(static)
        run(change_basis, self._series, self._to_memory, steps)
        steps -= self._memory
        gain = local_gain(static.iterate.weights, self._decay)
        local = mesh.site_average(steps) @ self._to_time
        mesh.add_to_sites(steps, (local * gain / (1 + gain / _LARGEST_GAIN)) @ self._to_memory)
        residual[:, 0] = level_step
        np.multiply(steps, self._emphasis, out=residual[:, 1:])
        return static.iterate

    def observe(self, state: Real) -> Iterate:
        return self._dress(state.reshape(self.mesh.entries, -1)).iterate

    def _dress(self, table: Real) -> StaticStep:
        mesh = self.mesh
        sums = np.empty((3, len(table)))
        shift = table[:, 0]
        np.divide(table[:, 1:], self._emphasis, out=self._memory)
        level = (self._bare + shift).reshape(mesh.rows, -1)
        dress_matsubara_lines(level, self._memory, self.frequencies, self._to_trace, self._green, sums)
        require_gap(mesh, sums[0])
        # The single pole is summed exactly, so that a small density is not a difference of large terms.
        thermal = mesh.apply(self._pole_sums, sums[0])
        return StaticStep(self.channels, self._bare, shift, thermal[:, 0] - sums[1], thermal[:, 1] - sums[2])

    def _pole_sums(self, energy: Real) -> Real:
        sums = np.empty((*energy.shape, 2))
        sums[..., 0] = occupation = bose(energy, self.T)
        sums[..., 1] = occupation * energy
        return sums

    def _close_ladder(self, static: StaticStep) -> Real:
        """Write M(tau) to ``_series``, and return the step of the levels."""
        channels = self.channels
        tables = self.channels.tables
        lines = self._lines
        vertex = self._vertex[0]
        entries = len(self._series)
        times = self._series.shape[1]
        scaling = static.scaling[:, None]
        pairs = lines.shape[2] - STATIC_COLUMNS
        # g = -G, which is positive
        run(change_basis, self._green, self._to_lines, self._paired)
        forward, backward = self._paired.reshape(entries, 2, 2, pairs).transpose(1, 2, 0, 3)
        self._paired *= scaling
        lines[..., :pairs], lines[1, :, pairs:] = forward, 0.0
        lines[1] *= _BRANCH_PHASE
        static.write_lines(lines[..., pairs:])
        run(pair_bubble, lines, tables, 0, lines.shape[2], vertex)
        tail = static.tail(vertex[..., pairs:])
        run(
            sum_matsubara_ladder,
            vertex.view(float),
            tail,
            -1 / static.iterate.weights,
            self.frequencies,
            self._to_frequency,
            self._to_time,
            channels.inverse_couplings,
            tables.pair_index,
            self._pivots,
        )
        require_stable_pairs(channels, self._pivots[:, :, 0, 0])
        lines[..., :pairs] = backward
        vertex[..., pairs] = tail
        lines[0, :, pairs] = static.iterate.occupation
        run(close_vertex, self._vertex, lines, tables, 0, pairs + 1, lines.reshape(2 * entries, -1))
        lines[0].imag = lines[1].imag
        np.multiply(lines[0].view(float)[:, :times], scaling, out=self._series)
        return static.residual(lines[0, :, pairs].real)

    def defect(self, found: FixedPoint) -> str:
        """The reason to reject the state that was just evaluated, or "" if there is none.

        At finitely many frequencies the equations have false solutions, which no spectral function generates.
        The basis represents a true solution to round-off, and a false one only to about 1e-7.
        """
        if (self.mesh.eigenvalues(found.iterate.occupation) < -self.round_off / self.T).any():
            return "an occupation is negative"
        run(change_basis, self._green, self.basis.to_time, self._series)
        run(change_basis, self._series, self.basis.to_frequency, self._steps)
        misfit = np.abs(self._steps - self._green).max() / np.abs(self._green).max()
        return (
            "it has no spectral representation"
            if misfit > _TRUE_MISFIT[0] + _TRUE_MISFIT[1] * found.residual
            else ""
        )

    def grand_potential(self, found: FixedPoint) -> float:
        """Luttinger and Ward's Tr ln(-1/G) + Tr Sigma G + Tr ln(1 + V Pi), of the state just evaluated.

        The functional is that of Phys. Rev. 118, 1417 (1960).
        The hard core sends one pole of each logarithm to infinity, where it has no thermal weight.
        What is left is compared with a single pole of the same weight and static value.
        """
        mesh = self.mesh
        T = self.T
        z = 1j * self.frequencies
        count = self.frequencies.size
        iterate, memory = found.iterate, self._memory
        poles, states = eigensystem(mesh.matrices(self.static_level(found.state)))
        rest = mesh.matrices(memory[:, :count] - memory[:, :1] + 1j * memory[:, count:])
        if mesh.sites > 1:
            rest = states.conj().swapaxes(1, 2)[:, None] @ rest @ states[:, None]
        ratio = rest / (poles[:, None] - z[:, None])[..., None]
        single = bose_free_energy(poles, T).sum(axis=1) + self._trace(_log_determinant(ratio))

        weights = iterate.weights[:, None]
        sites = mesh.sites
        pair_poles = weights / self._pivots[:, :sites, 0, :1]
        pair = -bose_free_energy(pair_poles[..., 0], T).sum(axis=1)
        for start in range(0, mesh.rows, batch := max(1, _CACHED_FLOATS // self._pivots[0].size)):
            rows = slice(start, start + batch)
            pivots = self._pivots[rows, :, 0] + 1j * self._pivots[rows, :, 1]
            pivots[:, :sites] *= (pair_poles[rows] - z) / weights
            pivots[:, sites:] *= self.channels.couplings[:, None]
            pair[rows] += self._trace(_log1p(pivots - 1).sum(axis=1))

        interaction = iterate.energy - mesh.overlap(self._bare, iterate.occupation)
        mean_field = 0.0 if self.channels.full else mesh.hartree_fock_energy(iterate.occupation)
        return mesh.row_average((single + pair)[:, None]) - 2 * interaction + mean_field


def _log_determinant(excess: Complex) -> Complex:
    """ln det(1 + excess) over the last two axes, pivot by pivot, so that it is precise for a small excess."""
    pivot = excess[..., :1, :1]
    if excess.shape[-1] == 1:
        return _log1p(pivot[..., 0, 0])
    rest = excess[..., 1:, 1:] - excess[..., 1:, :1] * excess[..., :1, 1:] / (1 + pivot)
    return _log1p(pivot[..., 0, 0]) + _log_determinant(rest)


def _log1p(z: Complex) -> Complex:
    """ln(1 + z), several times faster than NumPy's and precise at small z."""
    x = z.real.copy()
    y = z.imag.copy()
    result = np.empty_like(z)
    result.real = np.log1p(x * (2 + x) + y * y) / 2
    result.imag = np.arctan2(y, 1 + x)
    return result
