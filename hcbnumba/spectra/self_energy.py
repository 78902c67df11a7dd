"""A solved self-energy on its mesh and grid, and its values between them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.special import erfc

from ..base.arrays import Index, Real, Shape
from ..base.machine import one_thread
from ..lattice.band import mesh_points
from ..lattice.interpolation import Interpolator
from ..model import Conditions, SpinModel
from ..solvers.real_axis import FrequencyGrid
from .line_shapes import LineShapes

#: The solver is exact up to this time, in units of 1 / step.
EXACT_TIME = 2.2
#: Points per step between which the self-energy is taken as linear.
OVERSAMPLING = 4
#: Errors of line shapes are estimated by cutting time off this much earlier.
_EARLIER = 0.7
_BATCH = 2**19


@dataclass(frozen=True, eq=False)
class SelfEnergy:
    """G(k, w) = weight / (w - xi_k - shift_k - M_k(w)).

    M has the spectral density tanh(w / 2T) noise_k(w). It is read from the weights ``noise`` on
    ``grid`` after a smooth cut at the time ``cutoff``, beyond which step or mesh would show.
    """

    model: SpinModel
    at: Conditions
    kmesh: Shape
    row_of_point: Index  #: (N,) the row that each mesh point is equivalent to
    grid: FrequencyGrid
    cutoff: float
    weight: float
    shift: Real  #: (rows,)
    noise: Real  #: (rows, count)

    @cached_property
    def row_momenta(self) -> Real:
        """(rows, dim) in units of the reciprocal vectors"""
        return mesh_points(self.kmesh)[np.unique(self.row_of_point, return_index=True)[1]]

    @cached_property
    def _interpolate(self) -> Interpolator:
        return Interpolator(self.model, self.kmesh, self.row_of_point)

    @property
    def mesh_limited(self) -> bool:
        """Whether the mesh, not the step, sets the cutoff."""
        return self.cutoff * self.grid.step < 0.99 * EXACT_TIME

    @property
    def fine_frequencies(self) -> Real:
        grid = self.grid
        return (OVERSAMPLING * grid.first + np.arange(OVERSAMPLING * grid.count)) * (grid.step / OVERSAMPLING)

    def smooth_noise(self, noise: Real, cutoff: float) -> Real:
        """From weights (m, count) to a density on ``fine_frequencies``."""
        count, step = self.grid.count, self.grid.step
        length = fft.next_fast_len(count + min(count, int(40 / (cutoff * step))), real=True)
        times = 2 * np.pi * fft.rfftfreq(length, step)
        window = erfc((times / cutoff - 1) / (0.18 * np.sqrt(2))) * (OVERSAMPLING / (2 * step))
        return np.asarray(
            fft.irfft(fft.rfft(noise, length) * window, OVERSAMPLING * length)[:, : OVERSAMPLING * count]
        )

    def shapes(self, fractional: Real, rough: bool = False) -> LineShapes:
        """The lines at momenta (m, dim). ``rough`` cuts time off earlier, to estimate errors."""
        noise = self._interpolate(self.noise, fractional)
        density = self.smooth_noise(noise, self.cutoff * (_EARLIER if rough else 1.0))
        shift = self._interpolate(self.shift[:, None], fractional)[:, 0]
        bare = self.model.band(fractional) + self.at.h
        return LineShapes(self.fine_frequencies, self.at.T, self.weight, bare, shift, density)

    def evaluate(
        self,
        fractional: Real,
        function: Callable[[LineShapes], NDArray[Any]],
        size: int,
        kind: type = float,
        rough: bool = False,
        scratch: int = 0,
    ) -> NDArray[Any]:
        """Apply ``function`` at momenta (..., dim), in batches: (..., size).

        For each line it returns ``size`` values, and holds ``scratch`` on the way.
        """
        flat = fractional.reshape(-1, fractional.shape[-1])
        values: NDArray[Any] = np.empty((len(flat), size), kind)
        for part in self.batches(len(flat), max(size, scratch)):
            values[part] = function(self.shapes(flat[part], rough))
        return values.reshape(*fractional.shape[:-1], size)

    def batches(self, momenta: int, values_each: int = 0) -> Iterator[slice]:
        """Ranges of momenta whose lines take little memory at once."""
        size = max(1, _BATCH // max(OVERSAMPLING * self.grid.count, values_each))
        return (slice(start, start + size) for start in range(0, momenta, size))

    def sample(self) -> Real:
        """A few mesh momenta that span the band, denser at its bottom."""
        order = np.argsort(self.model.band(self.row_momenta), kind="stable")
        return self.row_momenta[order[np.unique((np.linspace(0, 1, 16) ** 2 * (order.size - 1)).astype(int))]]

    @one_thread()
    def half_widths(self) -> Real:
        """|Im M| at the lines of ``sample``; 0 where the grid does not reach them."""
        return np.nan_to_num(self.shapes(self.sample()).damping())

    @one_thread()
    def spectrum_error(self) -> float:
        """The uncertainty of A over its peak, on ``sample``."""
        sample = self.sample()
        shapes = self.shapes(sample)
        # Symmetry can take the width of a line to zero, and its relative error then says nothing.
        blur = max(
            0.1 * float(np.median(np.nan_to_num(shapes.damping()))),
            1e-3 * (1 - self.weight) * (self.model.largest_coupling or self.at.T),
        )
        return float(shapes.difference(self.shapes(sample, rough=True), blur).max())
