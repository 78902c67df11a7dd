"""The ladder equations at Matsubara frequencies."""

import math

import numpy as np

from hcbkernels import change_basis, close_vertex, dress_matsubara_lines, pair_bubble, sum_matsubara_ladder

from ..base.arrays import Complex, Real, Shape
from ..base.machine import require_memory, run
from ..lattice.channels import Channels
from ..lattice.symmetry import mesh_operations
from ..model import SpinModel
from .fixed_point import FixedPoint, Iterate, Mixing, WarmStart
from .ideal_gas import bose, bose_free_energy, spin_wave_weight
from .lehmann import LehmannBasis, basis_covering, resampling
from .static_ladder import diffusion_constant, local_gain, require_gap, require_stable_pairs, static_step

#: The absolute error of densities that round-off leaves on this axis.
DENSITY_ROUND_OFF = 1e-14
#: A larger gain on the slow modes would amplify their round-off and the transients of the fast ones.
_LARGEST_GAIN = 500.0


def check_mesh_fits(model: SpinModel, kmesh: Shape | None) -> None:
    """Refuse a mesh that is too large for even the smallest basis, without building it."""
    if kmesh is not None:
        _require_memory(kmesh, math.prod(kmesh) // len(mesh_operations(model, kmesh)), 25, 10, 1)


def _require_memory(kmesh: Shape, rows: int, times: int, depth: int, pairs: int) -> None:
    require_memory(
        8.0 * times * rows * (3 * depth + 30 + 3 * pairs) + (1200 + 100 * pairs) * math.prod(kmesh),
        f"kmesh={kmesh} on the imaginary axis",
        "Use a smaller kmesh or a larger tol.",
    )


class ImaginaryAxis:
    """A state has one row per momentum: level_k - xi_k, then M_k at the frequencies of the basis.

    High frequencies are scaled down in it: they hold most of the round-off and hardly affect G.
    """

    def __init__(self, channels: Channels, T: float, h: float, like: "ImaginaryAxis | None" = None) -> None:
        """``like`` is a problem at close conditions, whose states then serve here unchanged."""
        self.channels, self.mesh, self.T, self.h = channels, channels.mesh, T, h
        model = self.mesh.model
        self._weight: float = like._weight if like else spin_wave_weight(self.mesh, T, h)
        # The tails of M reach out to about sqrt(D) / Z.
        tails = 2 * np.sqrt(diffusion_constant(model, channels.full)) / self._weight
        reach = 2 * abs(h) + 4 * model.coupling_sum + tails
        self.basis: LehmannBasis = like.basis if like else basis_covering(reach / T)
        self.frequencies = self.basis.frequencies * T
        self._emphasis: Real = (
            like._emphasis
            if like
            else np.tile(1 / (1 + (self.frequencies / max(6 * T, model.coupling_sum + abs(h))) ** 2), 2)
        )
        self.round_off = (model.coupling_sum + abs(h)) * (2e-12 / self._weight**2 + 1e-14 * reach / T)
        #: The absolute round-off of the entropy, whose sum rests on the highest frequencies.
        self.entropy_round_off = DENSITY_ROUND_OFF * (100 + reach / T)
        #: How much larger the distance to the fixed point may be than the residual.
        self.slowness = 1 + 1 / (_LARGEST_GAIN * self._weight**2)
        self.mixing = Mixing(depth=10 if self._weight > 0.4 else 30)
        self._to_frequency, self._to_time = self.basis.to_frequency / T, self.basis.to_time * T
        self._to_memory = self.basis.to_smooth_frequency / T
        rows, times = self.mesh.rows, self.basis.times.size
        _require_memory(self.mesh.shape, rows, times, self.mixing.depth, channels.pairs)
        self._vertex = np.empty((1, channels.pairs, rows, times), complex)
        self._lines, self._series = np.zeros((1, rows, times), complex), np.empty((rows, times))
        self._memory, self._green, self._steps = np.empty((3, rows, self._emphasis.size))
        self._pivots = np.empty((rows, channels.count, 2, self.frequencies.size))

    def first_state(self) -> Real:
        state = np.zeros((self.mesh.rows, 1 + 2 * self.frequencies.size))
        state[:, 0] = (self._weight - 1) * self.mesh.band
        return state.ravel()

    def export(self, state: Real) -> WarmStart:
        return WarmStart(self.basis.doublings, state.reshape(self.mesh.rows, -1) / np.r_[1, self._emphasis])

    def adopt(self, start: WarmStart) -> Real:
        """Carry M over at equal Matsubara index, by which it varies least with T."""
        memory = start.table[:, 1:].copy()
        if start.basis != self.basis.doublings:
            old, memory = memory, np.empty((self.mesh.rows, self._emphasis.size))
            run(change_basis, old, resampling(start.basis, self.basis.doublings), memory)
        return np.hstack([start.table[:, :1], memory * self._emphasis]).ravel()

    def _self_energy(self, state: Real) -> tuple[Real, Complex]:
        """The pole E_k = -Z / G_k(0) (rows, 1), and what level_k + M_k(i nu) exceeds it by (rows, n)."""
        table, count = state.reshape(self.mesh.rows, -1), self.frequencies.size
        memory = table[:, 1:] / self._emphasis
        pole = (self.mesh.band + self.h + table[:, 0] + memory[:, 0])[:, None]
        return pole, memory[:, :count] - memory[:, :1] + 1j * memory[:, count:]

    def _trace(self, values: Complex) -> Real:
        """T sum_nu exp(i nu 0+) values, for functions that decay."""
        real_part, imaginary_part = self.basis.to_trace.reshape(2, -1) * self.T
        return np.einsum("rj,j->r", values.real, real_part) + np.einsum(
            "rj,j->r", values.imag, imaginary_part
        )

    def stiffness(self, state: Real) -> Real:
        """-Z / G_k(0)"""
        return self._self_energy(state)[0][:, 0]

    def evaluate(self, state: Real, residual: Real) -> Iterate:
        channels, tables, rows = self.channels, self.channels.tables, self.mesh.rows
        table, sums, times = state.reshape(rows, -1), np.empty((3, rows)), self.basis.times.size
        np.divide(table[:, 1:], self._emphasis, out=self._memory)
        level, to_trace = self.mesh.band + self.h + table[:, 0], self.basis.to_trace * self.T
        dress_matsubara_lines(level, self._memory, self.frequencies, to_trace, self._green, sums)
        require_gap(sums[0])
        # The single pole is summed exactly, so that a small density is not a difference of large terms.
        thermal = bose(sums[0], self.T)
        occupation, moment = thermal - sums[1], thermal * sums[0] - sums[2]
        static = static_step(channels, self.h, table[:, 0], occupation, moment)
        weight = static.iterate.weight

        run(pair_bubble, self._lines_at(self.basis.to_time, weight), tables, 0, times, self._vertex[0])
        run(
            sum_matsubara_ladder,
            self._vertex[0],
            static.tail,
            -1 / weight,
            self.frequencies,
            self._to_frequency,
            self._to_time,
            channels.inverse_couplings,
            tables.pair_index,
            self._pivots,
        )
        require_stable_pairs(channels, self._pivots[:, :, 0, 0])
        backward, steps = self._lines_at(self.basis.to_reversed_time, weight), self._steps
        run(close_vertex, self._vertex, backward, tables, 0, times, backward[0])
        self._series[:] = backward[0].real
        run(change_basis, self._series, weight * self._to_memory, steps)

        steps -= self._memory
        tau = self.basis.times
        gain = local_gain(channels, weight, tau * (1 - tau) / self.T**2)
        local = np.einsum("j,jt->t", np.einsum("r,rj->j", self.mesh.weights, steps), self._to_time)
        steps += np.einsum("t,tj->j", local * gain / (1 + gain / _LARGEST_GAIN), self._to_memory)
        residual.reshape(rows, -1)[:, 0] = static.residual
        np.multiply(steps, self._emphasis, out=residual.reshape(rows, -1)[:, 1:])
        return static.iterate

    def _lines_at(self, to_time: Real, weight: float) -> Complex:
        """g = -G, which is positive, in the complex form that the momentum kernels take."""
        run(change_basis, self._green, -self.T * weight * to_time, self._series)
        self._lines[0] = self._series
        return self._lines

    def defect(self, found: FixedPoint) -> str:
        """Why the state just evaluated must be rejected, or "".

        The equations at finitely many frequencies have false solutions, which no spectral function
        generates. The basis holds a true one to round-off, and a false one only to about 1e-7.
        """
        if (found.iterate.occupation < -self.round_off / self.T).any():
            return "an occupation is negative"
        run(change_basis, self._green, self.basis.to_time, self._series)
        run(change_basis, self._series, self.basis.to_frequency, self._steps)
        misfit = np.abs(self._steps - self._green).max() / np.abs(self._green).max()
        return "it has no spectral representation" if misfit > 1e-9 + 1e-3 * found.residual else ""

    def grand_potential(self, found: FixedPoint) -> float:
        """Luttinger and Ward's Tr ln(-1/G) + Tr Sigma G + Tr ln(1 + V Pi), of the state just evaluated.

        The hard core sends one pole of each logarithm to infinity, where it has no thermal weight.
        What is left is compared with a single pole of the same weight and static value.
        """
        mesh, T, z = self.mesh, self.T, 1j * self.frequencies
        iterate, (pole, rest) = found.iterate, self._self_energy(found.state)
        single = bose_free_energy(pole[:, 0], T) + self._trace(_log1p(rest / (pole - z)))

        pivots = self._pivots[:, :, 0] + 1j * self._pivots[:, :, 1]
        pair_pole = iterate.weight / pivots[:, 0, :1].real
        logarithm = _log1p(pivots[:, 0] * (pair_pole - z) / iterate.weight - 1)
        logarithm += _log1p(pivots[:, 1:] * self.channels.couplings[:, None] - 1).sum(axis=1)
        pair = self._trace(logarithm) - bose_free_energy(pair_pole[:, 0], T)

        interaction = iterate.energy - mesh.average((mesh.band + self.h) * iterate.occupation)
        mean_field = 0.0 if self.channels.full else mesh.hartree_fock_energy(iterate.occupation)
        return mesh.average(single + pair) - 2 * interaction + mean_field


def _log1p(z: Complex) -> Complex:
    """ln(1 + z), several times faster than NumPy's and precise at small z."""
    x, y = z.real, z.imag
    return np.log1p(x * (2 + x) + y * y) / 2 + 1j * np.arctan2(y, 1 + x)
