"""The spectra of chains, from their correlations in space and time."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...base.arrays import Complex, Real, from_parts, to_parts
from ...base.units import labels
from ...interface.line_spectra import LineSpectra, Transverse
from ...interface.spectra import Channel, Stored
from ...lattice.parts import Part
from ...model import Conditions, SpinModel
from ..common.molecule_lines import GRID_ERROR, Molecules
from ..common.time_series import (
    TRUNCATION,
    RealSpace,
    coupling_scale,
    distance,
    in_part,
    scaled_parts,
    spectrum_of,
)

#: The rows of a table: <b(t) b+>, <b+ b(t)> and <n(t) n>, without the phase that the field turns.
GREATER, LESSER, LONGITUDINAL = range(3)
#: The error of the better of two runs over their distance, and what no distance shows: steps and the window.
#: Set on the XY chain at h = 0 and 0.6 J; the tests judge them on random chains.
_OVER_DISTANCE, _UNSEEN = 1.2, 0.01

#: For each chain, by its number among the parts: (3, cells, times, i, j), with the cells evenly around 0.
Tables = Mapping[int, Complex]


@dataclass(frozen=True, eq=False)
class ChainLines(LineSpectra):
    step: float  #: of time, in the inverse of ``coupling_scale``
    best: Tables
    rough: Tables  #: from a run with fewer states
    states: int
    plan: Any = None  #: what a similar problem is to repeat

    @cached_property
    def _parts(self) -> list[Part]:
        return scaled_parts(self.model, self.at)

    @cached_property
    def _molecules(self) -> Molecules:
        parts = [part for number, part in enumerate(self._parts) if number not in self.best]
        return Molecules(parts, self.at, coupling_scale(self.model, self.at), self.resolution)

    def _spectrum(self, rows: list[int], fractional: Real, probes: Complex) -> tuple[Real, Real]:
        series = np.zeros((len(rows), 1, 1), complex)
        for number, table in self.best.items():
            cells = np.arange(table.shape[1])[:, None] - table.shape[1] // 2
            own = in_part(self._parts[number], fractional, probes)
            series = series + [RealSpace(cells, table[row]).at(*own) for row in rows]
        return spectrum_of(series, self.step / coupling_scale(self.model, self.at), 0.0)

    def transverse(self, fractional: Real, probes: Complex) -> Transverse:
        others = []
        if self.best:
            energies, weights = self._spectrum([GREATER, LESSER], fractional, probes)
            others = [Transverse(energies + self.at.h, *weights)]
        return self._molecules.transverse(fractional, probes, others)

    def longitudinal(self, fractional: Real, probes: Complex) -> tuple[Real, Real]:
        others = []
        if self.best:
            energies, weights = self._spectrum([LONGITUDINAL], fractional, probes)
            others = [(energies, weights[0])]
        return self._molecules.longitudinal(fractional, probes, others)

    def with_band_of(self, model: SpinModel, at: Conditions) -> "ChainLines":
        """The same shapes on the new scale of energy."""
        return replace(self, model=model, at=at)

    def uncertainty(self, fractional: Real, longitudinal: bool) -> Real:
        if not self.best:
            return np.full(fractional.shape[:-1], GRID_ERROR)
        channels = [Channel.LONGITUDINAL] if longitudinal else [Channel.CREATION, Channel.REMOVAL]
        best, rough = (
            one.whole_shapes(channels, fractional) for one in (self, replace(self, best=self.rough))
        )
        ringing = distance(np.minimum(best, 0.0), np.abs(best))
        change = _OVER_DISTANCE * distance(rough - best, np.abs(best)) + 2 * ringing
        return self.bounded(np.sqrt(change**2 + _UNSEEN**2 + TRUNCATION**2))

    def summary(self, solved: Any) -> dict[str, str]:
        return super().summary(solved) | ({"states kept": str(self.states)} if self.best else {})

    def store(self) -> Stored:
        variables = {}
        for name, tables in (("best", self.best), ("rough", self.rough)):
            for number, table in tables.items():
                axes = ["row", *(f"{axis}_{name}_{number}" for axis in ("cell", "time", "i", "j")), "part"]
                variables[f"{name}_{number}"] = axes, to_parts(table), labels("1", "correlations")
        solver = {"resolution": self.resolution, "step": self.step, "states": self.states}
        return variables, solver | {"chains": list(self.best)}


def load_lines(
    model: SpinModel, at: Conditions, stored: dict[str, Any], solver: dict[str, Any]
) -> ChainLines:
    best, rough = (
        {number: from_parts(stored[f"{name}_{number}"]) for number in solver["chains"]}
        for name in ("best", "rough")
    )
    return ChainLines(
        model, at, float(solver["resolution"]), float(solver["step"]), best, rough, int(solver["states"])
    )
