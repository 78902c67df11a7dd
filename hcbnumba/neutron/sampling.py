"""The intensity that a solution gives at the points of a cut, averaged over their bins."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss

from ..base.arrays import Real
from ..interface.spectra import Spectra
from ..model import SpinModel
from .cross_section import channel_weights, direction_of_field, powder_average, weighted_channels
from .cut import Cut
from .powder import Meshes
from .resolution import full_widths
from .view import View

#: A bin gets one Gauss point, and this many more for each FWHM by which a line moves within it.
_POINTS_PER_WIDTH = 2.0
_MOST_POINTS = 12
#: With more distinct energies, a grid stands in.
_MOST_ENERGIES = 500
#: The points of that grid in one FWHM.
_GRID_POINTS = 40


class Sampler:
    """Computes the intensities of one cut.

    Its points of integration are fixed at the start, so that the result is smooth in the model and the
    resolution.
    """

    def __init__(self, cut: Cut, model: SpinModel, resolution: float | None) -> None:
        """If a ``resolution`` is given, it is in the model's unit and replaces that of the cut."""
        if cut.resolution is None and resolution is None:
            raise ValueError("a cut needs resolution=, or the fit a first value for it in start")
        direction_of_field(model, cut.cell, cut.field_direction, cut.powder)  # before any work is done
        self.cut = cut
        self._factor = cut.energy_factor(model.units)
        self.energies = cut.energy * self._factor
        self._own = None if cut.resolution is None else full_widths(cut.resolution, cut.energy)
        self.finest = float(self.widths(resolution)(self.energies).min())
        if not self.finest > 0:
            raise ValueError("the resolution of a cut must be positive at all its energies")
        self._centres, self.centre_of = np.unique(cut.Q.reshape(len(cut), -1), axis=0, return_inverse=True)
        self.centre_of = self.centre_of.ravel()
        rules = [_gauss_rule(self._travel(model, vector) / self.finest) for vector in cut.Q_bin]
        corners = list(itertools.product(*(zip(*rule, strict=True) for rule in rules)))
        self._shifts = np.array([[node for node, _ in corner] @ cut.Q_bin for corner in corners])
        self._shares = np.array([np.prod([share for _, share in corner]) for corner in corners])
        nodes, self._energy_shares = _gauss_rule(cut.energy_bin.max() * self._factor / self.finest)
        wanted = self.energies[:, None] + np.outer(cut.energy_bin * self._factor, nodes)
        self._grid = np.unique(wanted)
        if self._grid.size > max(
            _MOST_ENERGIES, count := int(np.ptp(wanted) / self.finest * _GRID_POINTS) + 2
        ):
            self._grid = np.linspace(wanted.min(), wanted.max(), count)
        self._positions = np.interp(wanted, self._grid, np.arange(self._grid.size))
        self._meshes: Meshes = {}

    def _travel(self, model: SpinModel, vector: Real) -> float:
        """How far a line may move in energy across one edge of a bin."""
        cell = self.cut.cell
        hkl = cell.rlu(vector * np.eye(3)) if self.cut.powder else vector[None]
        turns = np.abs(model.fractional(cell.model_momenta(model, hkl)) @ model.steps.T).max(axis=0)
        return float(model.per_site(model.hopping_strengths * 2 * np.pi * turns).max())

    def widths(self, resolution: float | None, extra: float = 0.0) -> Callable[[Real], Real]:
        """The FWHM in the model's unit as a function of the energy, with ``extra`` added in quadrature."""
        own, factor = self._own, self._factor
        if resolution is not None or own is None:
            return lambda energy: np.full(np.shape(energy), np.hypot(resolution or 0.0, extra))
        return lambda energy: np.copysign(np.hypot(width := own(energy / factor) * factor, extra), width)

    def __call__(self, spectra: Spectra, resolution: float | None, extra: float = 0.0) -> Real:
        """Sample this cut alone, as programs written for earlier releases do."""
        return sample_together([self], spectra, resolution, extra)[0]

    def view_key(self, resolution: float | None, extra: float) -> tuple[Any, ...]:
        """A key that is equal for cuts that can share one evaluation of a spectrum."""
        cut = self.cut
        of_powder = (repr(cut.cell), repr(cut.field_direction), repr(cut.form_factor)) if cut.powder else ()
        return (
            cut.T,
            cut.B,
            self._grid.tobytes(),
            self.widths(resolution, extra)(self._grid).tobytes(),
            *of_powder,
        )

    def _bin(self, extra: float) -> tuple[Real, Real]:
        """The points and weights in a bin. One point is enough for a line that a search has broadened."""
        return (0 * self._shifts[:1], np.ones(1)) if extra > self.finest else (self._shifts, self._shares)

    def _momenta(self, extra: float) -> Real:
        return (self._centres + self._bin(extra)[0][:, None]).reshape(-1, self._centres.shape[1])

    def _at_points(self, values: Real, extra: float) -> Real:
        shifts, shares = self._bin(extra)
        values = np.tensordot(shares, values.reshape(len(shifts), len(self._centres), -1), 1)
        below = self._positions.astype(int)
        rows = self.centre_of[:, None]
        part = self._positions - below
        above = np.minimum(below + 1, self._grid.size - 1)
        return (values[rows, below] * (1 - part) + values[rows, above] * part) @ self._energy_shares


def sample_together(
    samplers: list[Sampler], spectra: Spectra, resolution: float | None, extra: float
) -> list[Real]:
    """The intensities of several cuts whose samplers have one ``view_key``."""
    first = samplers[0]
    view = View(spectra, first._grid, first.widths(resolution, extra))
    model = view.model
    cuts = [sampler.cut for sampler in samplers]
    fields = [direction_of_field(model, cut.cell, cut.field_direction, cut.powder) for cut in cuts]
    momenta = [sampler._momenta(extra) for sampler in samplers]
    if first.cut.powder:
        sizes = np.abs(np.concatenate(momenta)[:, 0])
        meshes = {} if extra else first._meshes
        values = powder_average(view, first.cut.cell, sizes, fields[0], first.cut.form_factor, None, meshes)
    else:
        each = list(zip(cuts, momenta, fields, strict=True))
        k = np.concatenate([cut.cell.model_momenta(model, -Q) for cut, Q, _ in each])
        weights = [channel_weights(model, cut.cell, -Q, field, cut.form_factor) for cut, Q, field in each]
        values = weighted_channels(view, k, np.concatenate(weights, axis=1))
    pieces = np.split(values, np.cumsum([len(Q) for Q in momenta[:-1]]))
    return [sampler._at_points(own, extra) for sampler, own in zip(samplers, pieces, strict=True)]


def _gauss_rule(widths: float) -> tuple[Real, Real]:
    """Gauss-Legendre nodes within +-1/2 and their weights, for a bin that spans this many line widths."""
    nodes, weights = leggauss(min(_MOST_POINTS, 1 + int(_POINTS_PER_WIDTH * widths + 0.9)))
    return nodes / 2, weights / 2
