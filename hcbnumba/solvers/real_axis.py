"""The ladder equations at real frequencies.

Spectral densities are spread onto a grid by a kernel that is flat in time, so an iteration is exact
up to times of about 2 / step however narrow the lines are. docs/theory.md has the derivation.
"""

from dataclasses import dataclass

import numpy as np

import hcbkernels
from hcbkernels import Window, close_vertex, dress_lines, pair_bubble, sum_ladder, weights_step

from ..base.arrays import Real
from ..base.machine import run
from ..lattice.channels import Channels
from ..lattice.mesh import smooth_size
from .fixed_point import Iterate
from .ideal_gas import bose
from .static_ladder import local_gain, require_gap, require_stable_pairs, static_step

#: Above this Z no mode is slow, and the round-off of speeding it up would be all that is added.
_SLOW_WEIGHT = 0.9
_PROBED_EVERY = 32
#: The time, in units of 1 / step, at which three spreading kernels in a row have fallen to about 1 / e.
_KERNEL_EDGE = 2.7


@dataclass(frozen=True)
class FrequencyGrid:
    """Single magnons live on (first + j) step and pairs on (first_pair + j) step, j < count."""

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


def block_rows(rows: int, pairs: int) -> int:
    """How many momenta of the vertex are held at once: its memory then grows like C, not like C^2."""
    channels = int(np.sqrt(2 * pairs))
    return -(-rows // int(np.ceil(pairs / (2.5 * channels))))


def memory_needed(points: int, rows: int, pairs: int, grid: FrequencyGrid, depth: int) -> float:
    held = block_rows(rows, pairs)
    series = 2 * rows + 2 * pairs * held + (rows if held < rows else 0)
    return 8.0 * (series * grid.length + (2 * depth + 1) * rows * grid.count) + points * (1200 + 100 * pairs)


def tanh_ratio(x: Real, T: float) -> Real:
    """tanh(x / 2T) / x, with its limit at x = 0."""
    safe = np.where(x == 0, 1.0, x)
    return np.where(x == 0, 0.5 / T, np.tanh(safe / (2 * T)) / safe)


def _bose_times_energy(x: Real, T: float) -> Real:
    """x nB(x), with its limit at x = 0."""
    size = np.where(x == 0, T, np.abs(x))
    return np.where(x == 0, T, size * (bose(size, T) + (x < 0)))


def make_window(grid: FrequencyGrid, T: float | None, tol: float, pairs: bool, unit: float = 1.0) -> Window:
    """The tables of one window, for noise weights stored in multiples of ``unit``.

    T = None is the dilute limit: lines have equal greater and lesser weights, pairs no lesser one.
    """
    # Aliasing is exp(-2 pi height), and round-off grows like exp(pi height).
    height = float(np.clip(np.log(200 / tol) / (2 * np.pi), 2.3, 3.0))
    # Then the kernel dies out below round-off, in time by one period and in frequency within the margin.
    width = float(np.sqrt(2 * (2 * np.pi * height + 33)) / np.pi)
    margin = int(width * np.sqrt(2 * (np.pi * height + 32))) + 1
    step, first = grid.step, grid.first_pair if pairs else grid.first
    x = (first + np.arange(grid.count)) * step
    z = (first - margin + np.arange(grid.count + 2 * margin) + 1j * height) * step
    if T is None:
        ones: Real = np.ones(grid.count)
        divisor, to_density, to_origin = np.ones_like(z), ones, -1 / np.maximum(x, step)
        greater, lesser, density = ones, ones * (not pairs), ones
    else:
        divisor, to_density, to_origin = 1 / z, np.tanh(x / (2 * T)), -tanh_ratio(x, T)
        greater, lesser, density = _bose_times_energy(-x, T), _bose_times_energy(x, T), x
    return Window(
        z=np.array([z.real, z.imag]),
        divisor=np.array([divisor.real, divisor.imag]),
        thermal=T is not None,
        to_density=to_density * unit / step,
        to_origin=to_origin * unit,
        branches=np.array([greater, lesser]) * step,
        moments=np.array([density, lesser, x * lesser]) * step,
        taps=hcbkernels.spreading_taps(height, width, margin),
        cauchy=hcbkernels.cauchy_spectrum(grid.count, margin, height),
        length=grid.length,
        offset=grid.pair_offset if pairs else 0,
    )


class RealAxis:
    """A state is level_k - xi_k for each row, then the noise weights of M (rows, count) over ``unit``.

    With ``dilute`` the lines inside the diagrams are bare. That is exact to first order in the density,
    keeps its relative precision at any gap / T, and needs no step below T.
    """

    def __init__(
        self, channels: Channels, T: float, h: float, grid: FrequencyGrid, tol: float, dilute: bool
    ) -> None:
        self.channels, self.mesh, self.T, self.h = channels, channels.mesh, T, h
        self.grid, self.dilute = grid, dilute
        #: Makes the norm of a row its root-mean-square line width, comparable to the shift.
        self.unit = grid.step * np.sqrt(grid.count) / np.pi
        self.round_off = 0.0 if dilute else 1e-12 * (self.mesh.model.coupling_sum + abs(h))
        self._window = make_window(grid, None if dilute else T, tol, False, self.unit)
        self._pair_window = make_window(grid, None if dilute else T, tol, True)
        rows, times = self.mesh.rows, grid.length // 2 + 1
        self._held = block_rows(rows, channels.pairs)
        self._lines = np.empty((2, rows, times), complex)
        self._vertex = np.empty(2 * channels.pairs * self._held * times, complex)
        self._closed = self._lines[0] if self._held == rows else np.empty((rows, times), complex)
        self._sums = np.empty((4, rows))
        # Sigma(t) is a product of at least two decaying factors, so this leaves tol / 100 of it.
        self._dead = np.sqrt(tol) / 10

    def empty_state(self) -> Real:
        return np.zeros(self.mesh.rows * (1 + self.grid.count))

    def split(self, state: Real) -> tuple[Real, Real]:
        rows = self.mesh.rows
        return state[:rows], state[rows:].reshape(rows, -1)

    def set_stiffness(self, state: Real, stiffness: Real) -> None:
        """Shift the levels so that -Z / G_k(0) has the given values."""
        shift, noise = self.split(state)
        shift[:] = stiffness - self.mesh.band - self.h - np.einsum("rj,j->r", noise, self._window.to_origin)

    def evaluate(self, state: Real, residual: Real) -> Iterate:
        (shift, noise), (shift_step, noise_step) = self.split(state), self.split(residual)
        bare = self.mesh.band + self.h
        if self.dilute:
            noise_step.fill(0.0)
            run(dress_lines, bare, noise_step, self._window, self._lines, self._sums)
            occupation = bose(bare, self.T)
            self._lines[1] *= occupation[:, None]
            static = static_step(self.channels, self.h, np.zeros_like(shift), occupation, bare * occupation)
        else:
            run(dress_lines, bare + shift, noise, self._window, self._lines, self._sums)
            require_gap(self._sums[3])
            static = static_step(self.channels, self.h, shift, self._sums[1], self._sums[2])
        iterate = static.iterate
        iterate.sum_rule_error = iterate.weight * float(np.abs(self._sums[0] - 1).max())
        self._close_ladder(iterate.weight)
        run(weights_step, self._closed, iterate.weight**2 / self.unit, noise, noise_step)
        shift_step[:] = static.residual - shift if self.dilute else static.residual
        if iterate.weight < _SLOW_WEIGHT:
            length = 2 * self.grid.count
            local = np.fft.rfft(np.einsum("r,rj->j", self.mesh.weights, noise_step), length)
            times = 2 * np.pi * np.fft.rfftfreq(length, self.grid.step)
            # Near the last time of the grid the spreading kernel damps M, however narrow the band is.
            passed = np.exp(-((times * self.grid.step / _KERNEL_EDGE) ** 12))
            gain = local_gain(self.channels, iterate.weight, times**2, passed)
            noise_step += np.fft.irfft(local * gain)[: length // 2]
        return iterate

    def _close_ladder(self, weight: float) -> None:
        channels, tables, rows = self.channels, self.channels.tables, self.mesh.rows
        times, alive = self._lines.shape[2], self._times_alive()
        for first in range(0, rows, self._held):
            held = min(self._held, rows - first)
            vertex = self._vertex[: 2 * channels.pairs * held * times].reshape(2, channels.pairs, held, times)
            pivots = np.empty((held, channels.count))
            run(pair_bubble, self._lines, tables, first, alive, vertex[0])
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
            run(close_vertex, vertex, self._lines, tables, first, alive, self._closed)
        self._closed[:, alive:] = 0.0

    def _times_alive(self) -> int:
        """After this many times every line has died out. That happens on a grid finer than the lines need."""
        heights = np.abs(self._lines[0, :, ::_PROBED_EVERY]).max(axis=0)
        last = np.flatnonzero(~(heights < self._dead)).max(initial=0)
        return min(self._lines.shape[2], int(last + 2) * _PROBED_EVERY)
