"""A solved self-energy on its mesh and grid, and its values between them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base.arrays import Complex, Index, Real, Shape
from ...base.threads import for_each
from ...lattice.folding import Folding
from ...lattice.growth import smooth_size
from ...lattice.network import to_matrices
from ...model import Conditions, SpinModel
from .line_shapes import LineShapes, Shapes
from .matrix_line_shapes import MatrixLineShapes
from .real_axis import FrequencyGrid

#: The solver is exact up to this time, in units of 1 / step.
EXACT_TIME = 2.2
#: Points per step between which the self-energy is taken as linear.
OVERSAMPLING = 4
#: The error of a line shape is estimated by cutting time off at this fraction of its range.
_EARLIER = 0.7
#: When cold, the error falls like 1 / time. What is left is then this multiple of the change since that cut.
_SLOWEST_TAIL = _EARLIER / (1 - _EARLIER)
_BATCH = 2**18


@dataclass(frozen=True, eq=False)
class SelfEnergy:
    """G(k, w) = sqrt(Z) [w - xi_k - shift_k - M_k(w)]^-1 sqrt(Z), a matrix over sites.

    M has the spectral density tanh(w / 2T) noise_k(w). That comes from the weights ``noise`` on ``grid``, cut
    off smoothly at the time ``cutoff``. At later times the step or the mesh would show.
    """

    model: SpinModel
    at: Conditions
    folding: Folding
    grid: FrequencyGrid
    cutoff: float
    weights: Real  #: (sites,) Z
    shift: Real  #: (entries,)
    noise: Real  #: (entries, count)

    @property
    def kmesh(self) -> Shape:
        return self.folding.shape

    @property
    def weight(self) -> float:
        return float(self.weights.mean())

    @property
    def fine_frequencies(self) -> Real:
        grid = self.grid
        return (OVERSAMPLING * grid.first + np.arange(OVERSAMPLING * grid.count)) * (grid.step / OVERSAMPLING)

    def smooth_noise(self, noise: Real, cutoff: float) -> Real:
        """Convert weights (m, count) to a smooth density on ``fine_frequencies``."""
        from scipy import fft
        from scipy.special import erfc

        count, step = self.grid.count, self.grid.step
        length = smooth_size(count + min(count, int(40 / (cutoff * step))))
        times = 2 * np.pi * fft.rfftfreq(length, step)
        window = erfc((times / cutoff - 1) / (0.18 * np.sqrt(2))) * (OVERSAMPLING / (2 * step))
        return np.asarray(
            fft.irfft(fft.rfft(noise, length) * window, OVERSAMPLING * length)[:, : OVERSAMPLING * count]
        )

    def shapes(
        self, fractional: Real, rough: int = 0, probes: Complex | None = None
    ) -> LineShapes | MatrixLineShapes:
        """The line shapes at momenta (m, dim).

        Each unit of ``rough`` cuts time off earlier, to show errors.
        """
        values = self.folding.interpolate(self._table, fractional)
        shift = values[:, 0]
        sites = self.model.site_count
        density = self.smooth_noise(values[:, 1:], self.cutoff * _EARLIER**rough)
        grid = self.fine_frequencies
        bare = self.model.band_matrix(fractional) + self.at.h * np.eye(sites)
        if sites == 1:
            return LineShapes(grid, self.at.T, self.weight, bare[:, 0, 0].real, shift, density)
        if probes is None:
            probes = np.exp(2j * np.pi * fractional @ self.model.sites.T) / np.sqrt(sites)
        matrices = to_matrices(shift.reshape(bare.shape))
        return MatrixLineShapes(grid, self.at.T, self.weights, bare, matrices, density, probes)

    @cached_property
    def _table(self) -> Real:
        return np.column_stack([self.shift, self.noise])

    def apply(
        self,
        fractional: Real,
        function: Callable[[Shapes], NDArray[Any]],
        size: int,
        kind: type = float,
        rough: bool = False,
        scratch: int = 0,
        copies: Index | None = None,
        probes: Complex | None = None,
    ) -> NDArray[Any]:
        """Apply ``function`` to the line shapes at momenta (..., dim) in batches, which gives (..., size).

        The function returns ``size`` values for each line, and needs ``scratch`` floats on the way. With
        ``copies``, the result is that at ``fractional[copies]``.
        """
        flat = fractional.reshape(-1, fractional.shape[-1])
        values: NDArray[Any] = np.empty((len(flat if copies is None else copies), size), kind)

        def fill(part: slice) -> None:
            shapes = self.shapes(flat[part], rough, None if probes is None else probes[part])
            found = function(shapes).reshape(-1, size)
            if copies is None:
                values[part] = found
                return
            for target in np.flatnonzero((copies >= part.start) & (copies < part.stop)).tolist():
                values[target] = found[copies[target] - part.start]

        for_each(fill, list(self.batches(len(flat), max(size, scratch), self.model.site_count**2)))
        return values.reshape(*fractional.shape[:-1], size) if copies is None else values

    def batches(self, momenta: int, values_each: int = 0, lines_each: int = 1) -> Iterator[slice]:
        """Ranges of momenta whose lines take little memory at once."""
        size = max(1, _BATCH // lines_each // max(OVERSAMPLING * self.grid.count, values_each))
        return (slice(start, start + size) for start in range(0, momenta, size))

    def sample(self) -> Real:
        """A few mesh momenta that span the band, denser at its bottom."""
        momenta = self.folding.row_momenta
        order = np.argsort(self.model.bands(momenta)[:, 0], kind="stable")
        return momenta[order[np.unique((np.linspace(0, 1, 16) ** 2 * (order.size - 1)).astype(int))]]

    @cached_property
    def _sampled_lines(self) -> LineShapes:
        return self.shapes(self.sample()).bands

    def half_widths(self) -> Real:
        """|Im M| at the lines of ``sample``; 0 where the grid does not reach them."""
        return np.nan_to_num(self._sampled_lines.damping())

    def spectrum_error(self) -> float:
        """The uncertainty of A over its peak, on ``sample``."""
        return min(self.last_change * self.tail_factor, 1.0)

    @cached_property
    def last_change(self) -> float:
        """How much A changes, relative to its peak, when time is cut off earlier."""
        return self._change(self._sampled_lines, self._rough_lines)

    @cached_property
    def tail_factor(self) -> float:
        """The change that longer times would bring, in units of the last one, as a geometric series."""
        before = self._change(self._rough_lines, self.shapes(self.sample(), rough=2).bands)
        ratio = min(self.last_change / (before or 1.0), _EARLIER)
        return float(np.clip(ratio / (1 - ratio), 1.0, _SLOWEST_TAIL))

    @cached_property
    def _rough_lines(self) -> LineShapes:
        return self.shapes(self.sample(), rough=1).bands

    def _change(self, lines: LineShapes, other: LineShapes) -> float:
        # Symmetry can take the width of a line to zero, and its relative error then says nothing.
        blur = max(
            0.1 * float(np.median(self.half_widths())),
            1e-3 * (1 - self.weight) * (self.model.largest_coupling or self.at.T),
        )
        return float(lines.difference(other, blur).max())
