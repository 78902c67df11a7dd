"""The equations of the ladder approximation at real frequencies.

Spectral densities are spread onto a grid by a kernel that is flat in time, so an iteration is exact
up to times of about 2 / step however narrow the lines are. docs/methods/ladder.md has the derivation.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

import hcbkernels
from hcbkernels import Window, close_vertex, dress_lines, early_weights_step, pair_bubble, sum_ladder

from ...base.arrays import Complex, Real, Shape
from ...base.threads import as_python, run
from ...lattice.channels import Channels, pair_count
from ...lattice.growth import smooth_size
from ...lattice.network import Network, eigensystem, to_components
from ..common.ideal_gas import bose
from .fixed_point import Iterate, history_floats
from .memory import expected_rows, ladder_memory
from .static_ladder import StaticStep, local_decay, local_gain, require_gap, require_stable_pairs

#: Above this Z no mode converges slowly, and accelerating the iteration would only add round-off.
_SLOW_WEIGHT = 0.9
_PROBED_EVERY = 8
#: Lines with more floats are first computed for their early times alone, which often is enough.
_LARGE_LINES = 2**22
_TIMES_OVER_EARLY_TIMES = 8
#: A vertex of up to this many floats, which is a gibibyte, is held whole.
_SMALL_VERTEX = 2**27
#: The time, in units of 1 / step, at which three spreading kernels in a row have fallen to about 1 / e.
_KERNEL_EDGE = 2.7


@dataclass(frozen=True)
class FrequencyGrid:
    """The frequencies (first + j) step of one magnon, and (first_pair + j) step of a pair, for j < count."""

    step: float
    first: int
    first_pair: int
    count: int

    @property
    def frequencies(self) -> Real:
        return (self.first + np.arange(self.count)) * self.step

    @property
    def pair_offset(self) -> int:
        """Where the pair window starts in the convolution of two one-magnon windows."""
        return self.first_pair - 2 * self.first

    @property
    def length(self) -> int:
        """The shortest transform in which nothing wraps around into either window."""
        return smooth_size(self.count + max(self.pair_offset, self.count - self.pair_offset))


def block_rows(rows: int, pairs: int, grid: FrequencyGrid) -> int:
    """How many momenta of the vertex to hold at once, so that memory grows like C channels and not C^2.

    Each further block repeats the transforms in momentum, so a small vertex is held whole.
    """
    blocks = min(pairs / (2.5 * int(np.sqrt(2 * pairs))), 2 * rows * pairs * grid.length / _SMALL_VERTEX)
    return -(-rows // int(np.ceil(blocks)))


def memory_needed(model: Network, kmesh: Shape, full: bool, grid: FrequencyGrid, depth: int) -> float:
    """The bytes that a run needs in the worst case, in which the lines last through all times."""
    rows = expected_rows(model, kmesh)
    held = block_rows(rows, pair_count(model, full), grid) / rows
    per_entry = (2 + (held < 1)) * grid.length + grid.count * history_floats(
        rows * model.site_count**2 * grid.count, depth
    )
    return ladder_memory(model, kmesh, full, per_entry, 2 * held * grid.length)


def tanh_ratio(x: Real, T: float) -> Real:
    """tanh(x / 2T) / x, with its limit at x = 0."""
    safe = np.where(x == 0, 1.0, x)
    return np.where(x == 0, 0.5 / T, np.tanh(safe / (2 * T)) / safe)


def _bose_times_energy(x: Real, T: float) -> Real:
    """x nB(x), with its limit at x = 0."""
    size = np.where(x == 0, T, np.abs(x))
    return np.where(x == 0, T, size * (bose(size, T) + (x < 0)))


def make_window(grid: FrequencyGrid, T: float | None, tol: float, pairs: bool, unit: float = 1.0) -> Window:
    """The tables of one frequency window, for noise weights that are stored in multiples of ``unit``.

    T = None means the dilute limit. Lines then have equal greater and lesser weights, and pairs have no
    lesser weight.
    """
    # Aliasing is exp(-2 pi height), and round-off grows like exp(pi height).
    height = float(np.clip(np.log(200 / tol) / (2 * np.pi), 2.3, 3.0))
    # Then the kernel dies out below round-off, in time by one period and in frequency within the margin.
    width = float(np.sqrt(2 * (2 * np.pi * height + 33)) / np.pi)
    margin = int(width * np.sqrt(2 * (np.pi * height + 32))) + 1
    step = grid.step
    first = grid.first_pair if pairs else grid.first
    x = (first + np.arange(grid.count)) * step
    z = (first - margin + np.arange(grid.count + 2 * margin) + 1j * height) * step
    if T is None:
        ones: Real = np.ones(grid.count)
        divisor = np.ones_like(z)
        to_density = ones
        to_origin = -1 / np.maximum(x, step)
        greater = ones
        lesser = ones * (not pairs)
        density = ones
    else:
        divisor = 1 / z
        to_density = np.tanh(x / (2 * T))
        to_origin = -tanh_ratio(x, T)
        greater = _bose_times_energy(-x, T)
        lesser = _bose_times_energy(x, T)
        density = x
    return Window(
        z=np.array([z.real, z.imag]),
        divisor=np.array([divisor.real, divisor.imag]),
        thermal=T is not None,
        to_density=to_density * unit / step,
        to_origin=to_origin * unit,
        branches=np.array([greater, lesser]) * step,
        moments=np.array([density, lesser, x * lesser]) * step,
        taps=as_python(hcbkernels.spreading_taps)(height, width, margin),
        cauchy=as_python(hcbkernels.cauchy_spectrum)(grid.count, margin, height),
        length=grid.length,
        offset=grid.pair_offset if pairs else 0,
    )


class RealAxis:
    """The ladder approximation as a fixed-point problem on the real axis.

    A state holds level_k - xi_k for each entry, and then the noise weights of M (entries, count) in multiples
    of ``unit``.

    With ``dilute`` the lines inside the diagrams are bare. That is exact to first order in the density,
    keeps its relative precision at any gap / T, and needs no step below T.
    """

    def __init__(
        self, channels: Channels, T: float, h: float, grid: FrequencyGrid, tol: float, dilute: bool
    ) -> None:
        self.channels = channels
        self.mesh = channels.mesh
        self.T = T
        self.h = h
        self.grid, self.dilute = grid, dilute
        #: This unit makes the norm of a row its root-mean-square line width, which is comparable to the
        #: shift.
        self.unit = grid.step * np.sqrt(grid.count) / np.pi
        self.round_off = 0.0 if dilute else 1e-12 * (self.mesh.model.coupling_sum + abs(h))
        self._window = make_window(grid, None if dilute else T, tol, False, self.unit)
        self._pair_window = make_window(grid, None if dilute else T, tol, True)
        rows = self.mesh.rows
        entries = self.mesh.entries
        self._all_times = grid.length // 2 + 1
        self._bare = self.mesh.band + h * self.mesh.identity
        self._held = block_rows(rows, channels.pairs, grid)
        # Pages that no time reaches are never touched, and take no memory.
        self._line_room = np.empty((2 + (self._held < rows)) * entries * self._all_times, complex)
        self._vertex_room = np.empty(2 * channels.pairs * self._held * self._all_times, complex)
        self._sums = np.empty((4, entries))
        # Sigma(t) is a product of at least two decaying factors, so this leaves tol / 100 of it.
        self._dead = np.sqrt(tol) / 10
        is_large = entries * grid.length > _LARGE_LINES and not dilute
        self._times = 1 + (self._all_times - 1) // (_TIMES_OVER_EARLY_TIMES if is_large else 1)

    def empty_state(self) -> Real:
        return np.zeros(self.mesh.entries * (1 + self.grid.count))

    def split(self, state: Real) -> tuple[Real, Real]:
        entries = self.mesh.entries
        return state[:entries], state[entries:].reshape(entries, -1)

    def set_static_level(self, state: Real, static_level: Real) -> None:
        """Shift the levels so that level_k + M_k(0) has the given values."""
        shift, noise = self.split(state)
        shift[:] = static_level - self._bare - np.einsum("rj,j->r", noise, self._window.to_origin)

    def observe(self, state: Real) -> Iterate:
        return self._with_sum_rule(self._dressed_step(state)[1])

    def _dressed_step(self, state: Real) -> tuple[Complex, StaticStep]:
        shift, noise = self.split(state)
        lines = self._dress(self._bare + shift, noise)
        require_gap(self.mesh, self._sums[3])
        return lines, StaticStep(self.channels, self._bare, shift, self._sums[1], self._sums[2])

    def _with_sum_rule(self, static: StaticStep) -> Iterate:
        iterate = static.iterate
        iterate.sum_rule_error = iterate.weight * float(np.abs(self._sums[0] - self.mesh.identity).max())
        return iterate

    def evaluate(self, state: Real, residual: Real) -> Iterate:
        """One iteration: A by Eq. (3.29), the pairs (3.36), the vertex (3.40) and the self-energy (3.48)."""
        shift, noise = self.split(state)
        shift_step, noise_step = self.split(residual)
        mesh = self.mesh
        if self.dilute:
            lines, occupation, moment = self._bare_lines(noise_step)
            static = StaticStep(self.channels, self._bare, np.zeros_like(shift), occupation, moment)
        else:
            lines, static = self._dressed_step(state)
        iterate = self._with_sum_rule(static)
        weight = static.iterate.weight
        # The kernels take the Z that all sites share as a factor.
        uneven = static.scaling[:, None] / weight
        if mesh.sites > 1:
            lines *= uneven
        closed = self._close_ladder(lines, weight)
        if mesh.sites > 1:
            closed *= uneven
        run(early_weights_step, closed, self.grid.length, weight**2 / self.unit, noise, noise_step)
        shift_step[:] = static.residual_alone() - shift * self.dilute
        if iterate.weights.min() < _SLOW_WEIGHT:
            length = 2 * self.grid.count
            local = np.fft.rfft(mesh.site_average(noise_step), length)
            times = 2 * np.pi * np.fft.rfftfreq(length, self.grid.step)
            # Near the last time of the grid the spreading kernel damps M, however narrow the band is.
            passed = np.exp(-((times * self.grid.step / _KERNEL_EDGE) ** 12))
            gain = local_gain(iterate.weights, passed * local_decay(self.channels, times**2))
            mesh.add_to_sites(noise_step, np.fft.irfft(local * gain)[:, : length // 2])
        return iterate

    def _dress(self, level: Real, noise: Real) -> Complex:
        """The dressed lines (2, entries, times), up to the time at which all have died out.

        On a grid that is finer than the lines need, that is before the last time.
        """
        while True:
            lines = self._line_room[: 2 * level.size * self._times].reshape(2, level.size, -1)
            run(dress_lines, level.reshape(self.mesh.rows, -1), noise, self._window, lines, self._sums)
            sizes = np.abs(lines[0, :, ::_PROBED_EVERY]).max(axis=0)
            self._alive = int(np.flatnonzero(~(sizes < self._dead)).max(initial=0) + 2) * _PROBED_EVERY
            complete = self._times == self._all_times or self._alive < self._times
            # The longest-lived line decays about exponentially.
            longer = max(2.0, 1.25 * np.log(self._dead) / np.log(np.fmin(sizes[-1] + 1e-300, 0.999)))
            self._times = min(
                self._all_times, self._alive * 5 // 4 if complete else int(longer * self._times)
            )
            if complete:
                return lines

    def _bare_lines(self, scratch: Real) -> tuple[Complex, Real, Real]:
        """The bare lines in time, and their integrals int A nB and int w A nB.

        Each level is spread by itself, which keeps the relative precision of nB.
        """
        mesh = self.mesh
        levels, states = eigensystem(mesh.matrices(self._bare))
        lines = self._line_room[: 2 * mesh.entries * self._times].reshape(2, mesh.entries, -1)
        bands = np.empty((2, levels.size, self._times), complex)
        sums = np.empty((4, levels.size))
        scratch.fill(0.0)
        run(
            dress_lines,
            np.ascontiguousarray(levels).reshape(-1, 1),
            scratch[: levels.size],
            self._window,
            bands,
            sums,
        )
        occupation = bose(levels, self.T).ravel()
        bands[1] *= occupation[:, None]
        projectors = to_components(np.einsum("ria,rja->raij", states, states.conj())).reshape(
            *levels.shape, -1
        )

        def combined(values: Any, out: Any = None) -> Any:
            shaped = values.reshape(*levels.shape, -1)
            return np.einsum("rae,rat->ret", projectors, shaped, out=out).reshape(mesh.entries, -1)

        for branch in (0, 1):
            combined(bands[branch], lines[branch].reshape(mesh.rows, -1, self._times))
        self._sums[0] = combined(sums[0])[:, 0]
        self._alive = self._times
        return lines, combined(occupation)[:, 0], combined(occupation * levels.ravel())[:, 0]

    def _close_ladder(self, lines: Complex, weight: float) -> Complex:
        channels = self.channels
        tables = self.channels.tables
        rows = self.mesh.rows
        times = lines.shape[2]
        alive = min(self._alive, times)
        spare = self._line_room[lines.size :]
        closed = lines[0] if self._held == rows else spare[: lines[0].size].reshape(-1, times)
        for first in range(0, rows, self._held):
            held = min(self._held, rows - first)
            vertex = self._vertex_room[: 2 * channels.pairs * held * times].reshape(2, -1, held, times)
            pivots = np.empty((held, channels.count))
            run(pair_bubble, lines, tables, first, alive, vertex[0])
            vertex[0, ..., alive:] = 0.0
            run(
                sum_ladder,
                vertex,
                weight**2,
                channels.inverse_couplings,
                tables.pair_index,
                self._pair_window,
                pivots,
            )
            if not self.dilute:
                require_stable_pairs(channels, pivots)
            run(close_vertex, vertex, lines, tables, first, alive, closed)
        closed[:, alive:] = 0.0
        return closed
