"""Everything that follows from the self-energy at a few momenta."""

from functools import cached_property
from typing import Protocol

import numpy as np

from hcbkernels import bin_weights, cauchy_transform, interpolate_rows, sample_lines

from ...base.arrays import Complex, Index, Real
from ...base.threads import run

#: Im 1/G keeps at least this size and the sign of w, so that a line of zero width keeps its weight.
_TINY = 1e-150


class Shapes(Protocol):
    """The line shapes at m momenta, as a Solution reads them. Matrices are (m, n, sites, sites)."""

    def spectral_function(self, omega: Real) -> Real: ...
    def fluctuations(self, omega: Real) -> Real: ...
    def spectral_matrix(self, omega: Real) -> Complex: ...
    def self_energy(self, omega: Real) -> Complex: ...
    def weights_in_bins(self, edges: Real) -> tuple[Real, Real]: ...
    def main_line(self) -> tuple[Real, Real, Real]: ...
    def sharp_lines(self) -> tuple[Real, Complex, Real]: ...

    @property
    def bare(self) -> Complex: ...


class LineShapes:
    """G(w) = weight / D(w) with D = w - bare - shift - M(w), for m momenta.

    ``noise`` (m, n) is given on the uniform ``grid`` (n,), and defines Im M = -pi tanh(w / 2T) noise. The
    line shapes use ``clipped`` in its place, which by default is its positive part.
    """

    def __init__(
        self,
        grid: Real,
        T: float,
        weight: float,
        bare: Real,
        shift: Real,
        noise: Real,
        clipped: Real | None = None,
    ) -> None:
        self._grid, self._T, self._weight = grid, T, weight
        self._step = float(grid[-1] - grid[0]) / (grid.size - 1)
        self.level = bare + shift
        # The cut in time rings around sharp features, which must not turn A negative.
        self._noise = np.maximum(noise, 0.0) if clipped is None else clipped
        thermal = np.tanh(grid / (2 * T))
        self._density = self._noise * thermal
        transform = np.empty((len(noise), 2, grid.size))
        run(cauchy_transform, self._density, 0.0, transform)
        self._real_part = transform[:, 0].copy()
        # What clipping adds would move the line, so its Re M there is taken out of the level.
        changed = np.flatnonzero((self._noise != noise).any(axis=0))
        distance = (self.level[:, None] - grid[changed]) / self._step
        added = (self._noise[:, changed] - noise[:, changed]) * thermal[changed]
        moved = (added * distance / (distance**2 + 1)).sum(axis=1)
        self._bare = bare[:, None]
        self._shift = (shift - moved)[:, None]

    @property
    def bands(self) -> "LineShapes":
        return self

    @property
    def bare(self) -> Complex:
        return self._bare[..., None, None]

    def _locate(self, omega: Real) -> tuple[Real, Index]:
        """The positions of the frequencies on the grid, and the indices of those that lie beyond it."""
        position = np.clip((omega - self._grid[0]) / self._step, 0, self._grid.size - 1)
        return position, np.flatnonzero(
            (omega < self._grid[0] - self._step) | (omega > self._grid[-1] + self._step)
        )

    def memory(self, omega: Real) -> tuple[Real, Real]:
        """shift + Re M and the noise at these frequencies, each with the shape (m, len(omega))."""
        position, outside = self._locate(omega)
        real_part, noise = np.empty((2, len(self._noise), omega.size))
        interpolate_rows(self._real_part, position, real_part)
        interpolate_rows(self._noise, position, noise)
        noise[:, outside] = 0.0
        for part in np.array_split(outside, 1 + outside.size * self._grid.size // 2**21):
            real_part[:, part] = self._density @ (self._step / (omega[part] - self._grid[:, None]))
        return self._shift + real_part, noise

    def self_energy(self, omega: Real) -> Complex:
        """Sigma = w - bare - 1 / G, as 1 x 1 matrices."""
        real_part, noise = self.memory(omega)
        rest = real_part - 1j * np.pi * np.tanh(omega / (2 * self._T)) * noise
        return ((rest + (self._weight - 1) * (omega - self._bare)) / self._weight)[..., None, None]

    def fluctuations(self, omega: Real) -> Real:
        """A(w) coth(w / 2T), which is finite at w = 0."""
        return self._sampled(omega, False)

    def spectral_function(self, omega: Real) -> Real:
        return self._sampled(omega, True)

    def _sampled(self, omega: Real, with_tanh: bool) -> Real:
        position, outside = self._locate(omega)
        thermal = np.tanh(omega / (2 * self._T))
        weight = self._weight * (thermal if with_tanh else np.ones(omega.size))
        weight[outside] = 0.0
        level = (self._bare + self._shift)[:, 0]
        values = np.empty((len(self._noise), omega.size))
        sample_lines(omega, position, level, self._real_part, self._noise, np.pi * thermal, weight, values)
        return values

    def spectral_matrix(self, omega: Real) -> Complex:
        return self.spectral_function(omega)[..., None, None] + 0j

    def sharp_lines(self) -> tuple[Real, Complex, Real]:
        """The lines without M: their levels (m, bands), states (m, sites, bands) and weights in A."""
        return self.level[:, None], np.ones((self.level.size, 1, 1)), np.ones((self.level.size, 1))

    @cached_property
    def _inverse(self) -> Real:
        """The real and the imaginary part of D on the grid, with the shape (m, 2, n)."""
        size = np.maximum(np.pi * np.abs(self._density), _TINY)
        real_part = self._grid - self._bare - self._shift - self._real_part
        return np.stack([real_part, np.where(self._grid < 0, -size, size)], axis=1)

    def weights_in_bins(self, edges: Real) -> tuple[Real, Real]:
        """int A dw over each bin, and the centre of that weight as a fraction of the bin's width."""
        sums = np.empty((len(self._noise), 2, edges.size - 1))
        run(bin_weights, self._grid, self._inverse, np.ascontiguousarray(edges), sums)
        return self._weight * sums[:, 0], centres(sums, edges)

    @cached_property
    def _root(self) -> tuple[Index, Real]:
        """The grid cell in which Re D rises through zero at the main line, and the position within it."""
        real_part = self._inverse[:, 0]
        size = np.abs(self._inverse[:, 1])
        rise = np.diff(real_part, axis=1)
        crossing = (real_part[:, :-1] <= 0) & (real_part[:, 1:] > 0)
        # Of several roots the one with the highest peak at a resolution of a few steps.
        cell = np.where(crossing, size[:, :-1] + 16 * rise, np.inf).argmin(axis=1)
        rows = np.arange(cell.size)
        part = np.divide(
            -real_part[rows, cell],
            rise[rows, cell],
            out=np.full(cell.size, np.nan),
            where=crossing[rows, cell],
        )
        return cell, part

    def _at_root(self, values: Real) -> Real:
        cell, part = self._root
        rows = np.arange(cell.size)
        return values[rows, cell] * (1 - part) + values[rows, cell + 1] * part

    def damping(self) -> Real:
        """|Im D| at the main line."""
        return self._at_root(np.pi * np.abs(self._density))

    def main_line(self) -> tuple[Real, Real, Real]:
        """Position, full width at half maximum and weight; NaN if the grid does not reach the line."""
        cell, part = self._root
        slope = 1 - self._at_root(np.gradient(self._real_part, self._step, axis=1))
        slope = np.where(slope > 0, slope, np.nan)
        return self._grid[cell] + part * self._step, 2 * self.damping() / slope, self._weight / slope

    def difference(self, other: "LineShapes", blur: float) -> Real:
        """max |G - G_other| / max |G|, with ``blur`` added to the half widths."""
        # From M, because D has no digits left for the changes of a very narrow line.
        change = np.hypot(
            self._shift - other._shift + self._real_part - other._real_part,
            np.pi * (self._density - other._density),
        )
        distance = np.hypot(self._inverse[:, 0], np.abs(self._inverse[:, 1]) + blur)
        width = self.damping() + blur + _TINY
        closest = np.fmin(distance.min(axis=1), width)
        return np.minimum(
            np.fmax((change / distance**2).max(axis=1), self._at_root(change) / width / width) * closest, 1.0
        )


def resolved_values(shapes: Shapes, omega: Real, weight: float) -> Real:
    """A on a uniform grid. If the grid does not resolve a line, the first value of that line is NaN."""
    step = float(omega[-1] - omega[0]) / (omega.size - 1)
    values = shapes.spectral_function(omega)
    peak = np.maximum(values.max(axis=1), -values.min(axis=1))
    total = np.abs(values.sum(axis=1))
    # The sum rule finds lines that fall between the points.
    values[~((peak * step < 0.2 * weight) & (np.abs(total * step / weight - 1) < 3e-4)), 0] = np.nan
    return values


def hat_averages(shapes: Shapes, omega: Real) -> Real:
    """A averaged onto a uniform grid, so that even the narrowest line keeps its weight and mean position."""
    return onto_edges(*shapes.weights_in_bins(omega)) * ((omega.size - 1) / float(omega[-1] - omega[0]))


def centres(sums: Real, edges: Real) -> Real:
    """The centre of weight in each bin, from 0 to 1, given a kernel's weights and moments (m, 2, bins)."""
    scale = sums[:, 0] * np.diff(edges)
    return np.clip(np.divide(sums[:, 1], scale, out=np.full_like(scale, 0.5), where=scale != 0), 0.0, 1.0)


def onto_edges(weight: Real, centre: Real) -> Real:
    """Share the weight of each bin (m, bins) between its two edges so that its centre is kept."""
    shared = np.zeros((len(weight), weight.shape[1] + 1))
    shared[:, :-1] = weight * (1 - centre)
    shared[:, 1:] += weight * centre
    return shared
