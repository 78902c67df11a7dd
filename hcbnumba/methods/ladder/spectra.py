"""A solved self-energy as ``Spectra``."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base.arrays import Complex, Index, Real
from ...base.machine import require_memory
from ...base.numerics import logistic
from ...base.units import unit_names, with_unit
from ...interface.spectra import Broadened, Channel, Energies, Lines, Stored, Widths, checked, short_repr
from ...lattice.band import mesh_points
from ...model import Conditions, SpinModel
from .blur import make_blur
from .line_shapes import Shapes, hat_averages, onto_edges, resolved_values
from .self_energy import SelfEnergy
from .storage import load_self_energy, store_self_energy
from .structure_factor import thermal_bin_weights

#: A branch of the structure factor at k and w reads A at -sign k and sign w.
_SIGNS = {Channel.CREATION: 1, Channel.REMOVAL: -1}


@dataclass(frozen=True, eq=False, repr=False)
class LadderSpectra(SelfEnergy):
    """A is Eq. (3.29). The structure factor is Eq. (5.5), with the correction of docs/conventions.md."""

    #: Whether its lines are the delta functions of Eq. (5.2). At points they get the width of one step.
    is_sharp: bool = False

    reversed = False
    resolution = None
    has_longitudinal = False

    def __repr__(self) -> str:
        return short_repr(self)

    @classmethod
    def of(cls, sigma: SelfEnergy, is_sharp: bool) -> "LadderSpectra":
        spectra = object.__new__(cls)
        vars(spectra).update(vars(sigma), is_sharp=is_sharp)  # with what it has cached
        return spectra

    @property
    def quasiparticles(self) -> "LadderSpectra":
        return self

    def evaluate(self, channel: Channel, fractional: Real, energies: Energies) -> Real:
        omega = energies.values
        sign = _SIGNS.get(channel, 0)

        def values(shapes: Shapes) -> Real:
            if energies.are_edges:
                weights = (
                    thermal_bin_weights(shapes, omega, sign, self) if sign else shapes.weights_in_bins(omega)
                )
                return weights[0] / np.diff(omega)
            if sign:
                return logistic(omega / self.at.T) * self._fluctuations(shapes, sign * omega)
            return self._spectrum(shapes, omega)

        return checked(self.apply(-sign * fractional if sign else fractional, values, energies.size), channel)

    def broaden(self, energies: Real, widths: Widths) -> Broadened:
        blur = make_blur(widths, energies, float(np.abs(self.fine_frequencies).max()))

        def seen(channel: Channel, fractional: Real, probes: Complex | None = None) -> Real:
            signs = [1, -1] if channel is Channel.BOTH_BRANCHES else [_SIGNS[channel]]

            def blurred(shapes: Shapes) -> Real:
                weights = sum(
                    onto_edges(*thermal_bin_weights(shapes, blur.nodes, sign, self)) for sign in signs
                )
                return np.asarray(weights @ blur.matrix)

            k = -fractional if channel is Channel.CREATION else fractional
            return checked(
                self.apply(k, blurred, energies.size, scratch=blur.nodes.size, probes=probes), channel
            )

        return seen

    def uncertainty(self, fractional: Real, longitudinal: bool) -> None:
        return None

    def store(self) -> Stored:
        return store_self_energy(self)

    def matrix(self, fractional: Real, omega: Real) -> Complex:
        def matrices(shapes: Shapes) -> Complex:
            if not self.is_sharp:
                return shapes.spectral_matrix(omega)
            levels, states, _ = shapes.sharp_lines()
            hats = self._hats(levels, omega) * np.sign(levels)[..., None]
            return np.einsum("mia,man,mja->mnij", states, hats, states.conj())

        return self._as_matrices(
            self.apply(fractional, matrices, omega.size * self.model.site_count**2, complex)
        )

    def on_mesh(self, omega: Real) -> Real:
        """A on the whole mesh. A line that is too narrow for ``omega`` keeps its weight and mean position."""
        momenta, copies = self._distinct_momenta
        A = self._on_mesh("A", lambda shapes: resolved_values(shapes, omega, self.weight), omega.size, float)
        lines = A.reshape(-1, omega.size)
        narrow = np.flatnonzero(np.isnan(lines[:, 0]))
        distinct, place = np.unique(copies[narrow], return_inverse=True)
        averages = self.apply(momenta[distinct], lambda shapes: hat_averages(shapes, omega), omega.size)
        for point, row in zip(narrow.tolist(), place.tolist(), strict=True):
            lines[point] = averages[row]
        return A

    def self_energy(self, fractional: Real, omega: Real) -> Complex:
        size = omega.size * self.model.site_count**2
        return self._as_matrices(
            self.apply(fractional, lambda shapes: shapes.self_energy(omega), size, complex)
        )

    def self_energy_on_mesh(self, omega: Real) -> Complex:
        size = omega.size * self.model.site_count**2
        return self._as_matrices(
            self._on_mesh("Sigma", lambda shapes: shapes.self_energy(omega), size, complex)
        )

    def lines(self, fractional: Real) -> Lines:
        sites = self.model.site_count

        def described(rough: bool) -> Real:
            values = self.apply(
                fractional, lambda shapes: np.stack(shapes.main_line(), axis=-1), 3 * sites, rough=rough
            )
            return np.moveaxis(values.reshape(*values.shape[:-1], sites, 3) if sites > 1 else values, -1, 0)

        position, width, weight = described(False)
        rough_width = described(True)[1]
        return Lines(position, width, weight, np.abs(rough_width - width) * self.tail_factor)

    def with_band_of(self, model: SpinModel, at: Conditions) -> "LadderSpectra":
        return replace(self, model=model, at=at)

    def spread(self, density: float) -> tuple[float, float]:
        return 2 * self.half_widths().max(), float(self.shift.mean()) * self.model.site_count

    def summary(self, solved: Any) -> dict[str, str]:
        step = with_unit(self.grid.step, unit_names(self.model.units)["energy"])
        return {
            "numerical error": f"{solved.error:.0e} in n and E, {solved.spectrum_error:.0e} in line shapes",
            "sum rule error": f"{solved.sum_rule_error:.0e}",
            "grids": f"kmesh={self.kmesh}, {self.grid.count} steps of {step}",
            "iterations": f"{len(solved.history)}{'' if solved.converged else ', NOT CONVERGED'}",
        }

    def _hats(self, levels: Real, omega: Real) -> Real:
        step = self.grid.step
        return np.maximum(1 - np.abs(omega - levels[..., None]) / step, 0.0) / step

    def _spectrum(self, shapes: Shapes, omega: Real) -> Real:
        if not self.is_sharp:
            return shapes.spectral_function(omega)
        levels, _, weights = shapes.sharp_lines()
        return np.einsum("ma,man->mn", weights, self._hats(levels, omega))

    def _fluctuations(self, shapes: Shapes, omega: Real) -> Real:
        if not self.is_sharp:
            return shapes.fluctuations(omega)
        levels, _, weights = shapes.sharp_lines()
        return np.einsum("ma,man->mn", weights / np.tanh(levels / (2 * self.at.T)), self._hats(levels, omega))

    def _as_matrices(self, values: Complex) -> Complex:
        return values.reshape(*values.shape[:-1], -1, self.model.site_count, self.model.site_count)

    def _on_mesh(
        self, name: str, function: Callable[[Shapes], NDArray[Any]], size: int, kind: type
    ) -> NDArray[Any]:
        momenta, copies = self._distinct_momenta
        needed = float(np.dtype(kind).itemsize * size * (len(copies) + len(momenta)))
        require_memory(needed, f"{name} on the whole mesh", "Evaluate it at the momenta you need.")
        return self.apply(momenta, function, size, kind, copies=copies).reshape(*self.kmesh, size)

    @property
    def _distinct_momenta(self) -> tuple[Real, Index]:
        """The momenta whose lines differ, and the index among them of each point of the mesh."""
        if self.model.site_count > 1:  # the phases of the sites differ between the points of a row
            return mesh_points(self.kmesh), np.arange(self.folding.row_of_point.size)
        return self.folding.row_momenta, self.folding.row_of_point


def load_spectra(is_sharp: bool, *contents: Any) -> LadderSpectra:
    return LadderSpectra.of(load_self_energy(*contents), is_sharp)
