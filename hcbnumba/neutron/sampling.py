"""The intensity that a solution gives at the points of a cut, averaged over their bins."""

import itertools
from collections.abc import Callable

import numpy as np
from numpy.polynomial.legendre import leggauss

from ..base.arrays import Real
from ..interface.spectra import Spectra
from ..model import SpinModel
from .cross_section import crystal_intensity, direction_of_field, powder_average
from .cut import Cut
from .resolution import full_widths
from .view import View

#: Gauss points across a bin: one, and this many more for each FWHM by which a line moves within it.
_POINTS_PER_WIDTH, _MOST_POINTS = 2.0, 12
#: Beyond so many distinct energies a grid stands in, with so many points in a FWHM.
_MOST_ENERGIES, _GRID_POINTS = 500, 40
#: Directions of a powder average: so many for each FWHM in the bandwidth, within these limits.
_DIRECTIONS_PER_WIDTH, _DIRECTIONS = 12, (100, 400)


class Sampler:
    """It fixes its points of integration for one model and resolution, so that it is smooth in both."""

    def __init__(self, cut: Cut, model: SpinModel, resolution: float | None) -> None:
        """``resolution``, in the model's unit, replaces that of the cut."""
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
        self._directions = int(
            np.clip(_DIRECTIONS_PER_WIDTH * model.coupling_sum / self.finest, *_DIRECTIONS)
        )

    def _travel(self, model: SpinModel, vector: Real) -> float:
        """How far a line may move in energy across one edge of a bin."""
        cell = self.cut.cell
        hkl = cell.rlu(vector * np.eye(3)) if self.cut.powder else vector[None]
        turns = np.abs(model.fractional(cell.model_momenta(model, hkl)) @ model.steps.T).max(axis=0)
        return float(model.per_site(model.hopping_strengths * 2 * np.pi * turns).max())

    def widths(self, resolution: float | None, extra: float = 0.0) -> Callable[[Real], Real]:
        """The FWHM in the model's unit, with ``extra`` added in squares."""
        own, factor = self._own, self._factor
        if resolution is not None or own is None:
            return lambda energy: np.full(np.shape(energy), np.hypot(resolution or 0.0, extra))
        return lambda energy: np.copysign(np.hypot(width := own(energy / factor) * factor, extra), width)

    def __call__(self, spectra: Spectra, resolution: float | None, extra: float = 0.0) -> Real:
        cut = self.cut
        view = View(spectra, self._grid, self.widths(resolution, extra))
        # A line that is broadened for a search hardly changes across a bin.
        shifts, shares = (
            (0 * self._shifts[:1], np.ones(1)) if extra > self.finest else (self._shifts, self._shares)
        )
        Q = (self._centres + shifts[:, None]).reshape(-1, self._centres.shape[1])
        field = direction_of_field(view.model, cut.cell, cut.field_direction, cut.powder)
        if cut.powder:
            values = powder_average(view, cut.cell, np.abs(Q[:, 0]), field, cut.form_factor, self._directions)
        else:
            values = crystal_intensity(view, cut.cell, -Q, field, cut.form_factor)
        values = np.tensordot(shares, values.reshape(len(shifts), len(self._centres), -1), 1)
        below = self._positions.astype(int)
        rows = self.centre_of[:, None]
        part = self._positions - below
        above = np.minimum(below + 1, self._grid.size - 1)
        return (values[rows, below] * (1 - part) + values[rows, above] * part) @ self._energy_shares


def _gauss_rule(widths: float) -> tuple[Real, Real]:
    """Nodes within +-1/2, and shares."""
    nodes, weights = leggauss(min(_MOST_POINTS, 1 + int(_POINTS_PER_WIDTH * widths + 0.9)))
    return nodes / 2, weights / 2
