"""The base class for spectra that come from correlation functions in time."""

import copy
from abc import abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...base.arrays import Complex, Real
from ...interface.line_spectra import LineSpectra, Transverse
from ...interface.point import Point
from ...interface.quantities import SUSCEPTIBILITY
from ...interface.spectra import Channel, Solved
from .balance import FIT_ERROR, balanced
from .molecule_lines import GRID_ERROR, LinesOfParts
from .time_series import (
    TRUNCATION,
    distance,
    has_spin_symmetry,
    working_temperature,
)

#: Below this weight a relative error means nothing. The whole weight of a spin is 1/4.
_NO_WEIGHT = 1e-4


@dataclass(frozen=True, eq=False, repr=False)
class MeasuredLines(LinesOfParts):
    """Spectra from correlations in time, made to obey positivity and detailed balance.

    How much the measurement violated those laws enters the uncertainty.
    """

    step: float  #: of time, in the inverse of ``coupling_scale``
    #: Whether ``balanced`` lines stand for the measured ones.
    is_balanced: bool = field(default=False, kw_only=True)
    #: By how much the weight of S^zz at k = 0 is known to differ from T chi.
    uniform_error: float = field(default=0.0, kw_only=True)

    @abstractmethod
    def measured(self, fractional: Real, probes: Complex, longitudinal: bool) -> Transverse:
        """The lines as measured, with ringing and noise. For S^zz, the lesser side is <n+_k n_k(t)>."""

    @abstractmethod
    def method_error(self, channels: list[Channel], fractional: Real, best: Real) -> Real:
        """The method's own estimate of the relative error of ``best``, which are the ``whole_shapes``."""

    @property
    def is_frozen(self) -> bool:
        """Whether a ground state stands in for the thermal one."""
        return False

    @property
    def as_measured(self) -> Self:
        """A copy whose lines are not balanced. It shares the tables of this one."""
        plain = copy.copy(self)
        vars(plain)["is_balanced"] = False
        return plain

    def _of_measured_parts(self, fractional: Real, probes: Complex, longitudinal: bool) -> list[Transverse]:
        if not self.measured_parts:
            return []
        lines = self.measured(fractional, probes, longitudinal)
        return [balanced(lines, self.at.T, self.resolution) if self.is_balanced else lines]

    def transverse(self, fractional: Real, probes: Complex) -> Transverse:
        return self.molecules.transverse(
            fractional, probes, self._of_measured_parts(fractional, probes, False)
        )

    def longitudinal(self, fractional: Real, probes: Complex) -> tuple[Real, Real]:
        others = [(one.energies, one.greater) for one in self._of_measured_parts(fractional, probes, True)]
        return self.molecules.longitudinal(fractional, probes, others)

    def uncertainty(self, fractional: Real, longitudinal: bool) -> Real:
        if not self.measured_parts:
            return np.full(fractional.shape[:-1], GRID_ERROR)
        channels = [Channel.LONGITUDINAL] if longitudinal else [Channel.CREATION, Channel.REMOVAL]
        best = self.whole_shapes(channels, fractional)
        if self.is_balanced:
            # Errors that break no law are taken to be as large as those that do.
            misfit = distance(self.whole_shapes(channels, fractional, self.as_measured) - best, best)
            unphysical = np.hypot(misfit, FIT_ERROR)
        else:
            unphysical = np.hypot(2 * distance(np.minimum(best, 0.0), np.abs(best)), TRUNCATION)
        errors = (
            self.method_error(channels, fractional, best),
            unphysical,
            longitudinal * self._excess_of_magnons,
            self._shown_at_zero_momentum(best, longitudinal),
        )
        return self.bounded(np.sqrt(sum(error**2 for error in errors)))

    @cached_property
    def _uniform_weight(self) -> float:
        return float(self.weights(Channel.LONGITUDINAL, np.zeros((1, self.model.dim)))[1].sum())

    def _shown_at_zero_momentum(self, best: Real, longitudinal: bool) -> Real | float:
        """The relative error that the check against T chi at k = 0 implies for other momenta.

        ``uniform_error`` is taken to hold wherever the weight is about the same as at k = 0.
        """
        weight = np.abs(best.sum(axis=-1)) * self.energy_step / (1 if longitudinal else 4) + _NO_WEIGHT
        if self.is_frozen:  # thermal excitations scatter at every k and in every component
            return np.asarray(self.uniform_error / weight)
        if not (longitudinal or has_spin_symmetry(self.model, self.at.h)):
            return 0.0
        uniform = abs(self._uniform_weight) + _NO_WEIGHT
        likeness = np.minimum(weight / uniform, uniform / weight)
        return np.asarray(self.uniform_error / uniform * likeness**2)

    @property
    def _excess_of_magnons(self) -> float:
        """The relative excess of magnons just below saturation, when a warmer T stands in for the true one.

        S^zz is proportional to their density. The excess is Sommerfeld's term for a chain whose Fermi energy
        is the distance from saturation.
        """
        T, gap = self.at.T, self.at.gap
        excess = working_temperature(self.at, self.resolution) ** 2 - T**2
        return np.pi**2 / 24 * excess / (gap**2 + T**2 + 1e-30 * excess) if excess and gap <= 0 else 0.0

    def solved(self, point: Point, spectrum_error: float = 0.0, **settings: Any) -> Solved:
        """Combine the spectra with their thermodynamic ``point``, which also checks S^zz at k = 0.

        The sum rule is checked on the lines as measured, since balanced ones obey it by construction.
        """
        checked = copy.copy(self)
        if self.measured_parts:
            uniform = self.at.T * point.susceptibility
            error = np.hypot(self._uniform_weight - uniform, self.at.T * point.uncertainties[SUSCEPTIBILITY])
            vars(checked)["uniform_error"] = float(np.nan_to_num(error, nan=abs(self._uniform_weight)))
            vars(checked).pop("sampled_uncertainty", None)
        solved = LineSpectra.solved(self.as_measured, point, spectrum_error, **settings)
        return replace(solved, spectra=checked)

    @property
    def stored_settings(self) -> dict[str, Any]:
        return {
            "resolution": self.resolution,
            "step": self.step,
            "balanced": self.is_balanced,
            "uniform_error": self.uniform_error,
        }


def loaded_settings(solver: dict[str, Any]) -> dict[str, Any]:
    """The arguments of ``MeasuredLines`` from its ``stored_settings``. Older files lack the last two."""
    return {
        "resolution": float(solver["resolution"]),
        "step": float(solver["step"]),
        "is_balanced": bool(solver.get("balanced")),
        "uniform_error": float(solver.get("uniform_error", 0.0)),
    }
