"""The spectra of chains, from their correlations in space and time."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...base.arrays import Complex, Real, from_parts, to_parts
from ...base.units import labels
from ...interface.line_spectra import Transverse
from ...interface.spectra import Channel, Stored
from ...model import Conditions, SpinModel
from ..common.measured_lines import MeasuredLines, loaded_settings
from ..common.time_series import (
    RealSpace,
    coupling_scale,
    distance,
    in_part,
    spectrum_of,
    working_temperature,
)
from .uncertainty import is_bundle

#: The rows of a table: <b(t) b+>, <b+ b(t)> and <n(t) n>, without the phase that the field turns.
GREATER, LESSER, LONGITUDINAL = range(3)
#: The error of the better of two runs, in units of their distance. This and the next constant were set on the
#: XY chain at h = 0 and 0.6 J, and the tests judge them on random chains.
_ERROR_OVER_DISTANCE = 1.2
#: The error from the time steps and the window, which no distance between runs shows.
_UNSEEN_ERROR = 0.01
#: That error for chains that only weak bonds join, which truncation correlates, is this divided by the root
#: of the bond dimension. It was read from two Heisenberg chains with almost no bond between them.
_OF_BUNDLE = 0.6
#: The width of a peak in k at T = J, in radians for each spin.
_PEAK_WIDTH = 2.5

#: For each chain, by its number among the parts: (3, cells, times, i, j), with the cells evenly around 0.
Tables = Mapping[int, Complex]


@dataclass(frozen=True, eq=False, repr=False)
class ChainLines(MeasuredLines):
    best: Tables
    rough: Tables  #: from a run with fewer states
    states: int
    plan: Any = None  #: what a similar problem is to repeat

    @property
    def measured_parts(self) -> Collection[int]:
        return self.best.keys()

    def measured(self, fractional: Real, probes: Complex, longitudinal: bool) -> Transverse:
        series = np.zeros((2, 1, 1), complex)
        for number, table in self.best.items():
            cells = np.arange(table.shape[1])[:, None] - table.shape[1] // 2
            own = in_part(self.parts[number], fractional, probes)
            sides = (
                (table[LONGITUDINAL], table[LONGITUDINAL].conj()) if longitudinal else table[:LONGITUDINAL]
            )
            series = series + [RealSpace(cells, side).at(*own) for side in sides]
        energies, weights = spectrum_of(series, self.step / coupling_scale(self.model, self.at), 0.0)
        return Transverse(energies + self.at.h * (not longitudinal), *weights)

    def with_band_of(self, model: SpinModel, at: Conditions) -> "ChainLines":
        """The same line shapes, scaled to the largest coupling of a similar model."""
        return replace(self, model=model, at=at)

    def method_error(self, channels: list[Channel], fractional: Real, best: Real) -> Real:
        rough = replace(self, best=self.rough)

        def change(k: Real, own: Real) -> Real:
            return distance(self.whole_shapes(channels, k, rough) - own, np.abs(own))

        nearby = [fractional + shift for shift in self._thermal_shifts()]
        changes = [change(fractional, best), *(change(k, self.whole_shapes(channels, k)) for k in nearby)]
        has_bundle = any(is_bundle(self.parts[number].network) for number in self.best)
        unseen = _OF_BUNDLE / np.sqrt(self.states) if has_bundle else _UNSEEN_ERROR
        return np.hypot(_ERROR_OVER_DISTANCE * np.max(changes, axis=0), unseen)

    def _thermal_shifts(self) -> list[Real]:
        """Small shifts of the momentum, over which to average the uncertainty if a warmer T stands in.

        Without them, the peaks of the two temperatures would agree by chance wherever their flanks cross.
        """
        warmer = working_temperature(self.at._replace(T=0.0), self.resolution)
        if warmer <= self.at.T:
            return []
        width = _PEAK_WIDTH * warmer / coupling_scale(self.model, self.at) / (2 * np.pi)
        chains = [self.parts[number] for number in self.best]
        along = np.unique([part.sites.size * np.linalg.pinv(part.basis)[:, 0] for part in chains], axis=0)
        return [sign * width * axis for axis in along for sign in (1, -1)]

    def summary(self, solved: Any) -> dict[str, str]:
        return super().summary(solved) | ({"states kept": str(self.states)} if self.best else {})

    def store(self) -> Stored:
        variables = {}
        for name, tables in (("best", self.best), ("rough", self.rough)):
            for number, table in tables.items():
                axes = ["row", *(f"{axis}_{name}_{number}" for axis in ("cell", "time", "i", "j")), "part"]
                variables[f"{name}_{number}"] = axes, to_parts(table), labels("1", "correlations")
        return variables, self.stored_settings | {"states": self.states, "chains": list(self.best)}


def load_lines(
    model: SpinModel, at: Conditions, stored: dict[str, Any], solver: dict[str, Any]
) -> ChainLines:
    best, rough = (
        {number: from_parts(stored[f"{name}_{number}"]) for number in solver["chains"]}
        for name in ("best", "rough")
    )
    return ChainLines(
        model, at, best=best, rough=rough, states=int(solver["states"]), **loaded_settings(solver)
    )
