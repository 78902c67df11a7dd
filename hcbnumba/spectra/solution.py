"""The result of ``solve``."""

import html
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..base import checks
from ..base.arrays import Complex, Index, Real, Shape
from ..base.errors import ValidityWarning, warn_accuracy
from ..base.machine import require_memory
from ..base.numerics import logistic
from ..base.units import unit_names, with_unit
from ..lattice.band import mesh_points
from ..methods.validity import doubt_about_line_shapes
from ..model import SpinModel
from ..solvers.fixed_point import Iteration
from .line_shapes import Shapes, hat_averages, resolved_values
from .self_energy import SelfEnergy
from .structure_factor import combine_branches, thermal_masses


class Lines(NamedTuple):
    """The main line at each k, as a Lorentzian around the root of Re 1/G."""

    position: Real
    width: Real  #: full width at half maximum
    weight: Real
    width_error: Real  #: the numerical uncertainty of ``width``, absolute


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """Results are per spin and in the model's units. Momenta are Cartesian, with shape (..., dim)."""

    method: str
    T: float
    B: float
    density: float
    energy: float
    occupation: Real  #: n_k, the mean over the sites of a cell; shape kmesh
    omega: Real  #: the ascending, uniform grid of ``A`` and ``Sigma``
    sum_rule_error: float  #: the largest |int A dw - (1 - 2 n)| on the mesh
    error: float  #: of density and energy, relative; from the imaginary axis and a finer mesh
    spectrum_error: float  #: of A, relative to the peak of its line
    converged: bool  #: False only for the last iterate of a ConvergenceError
    history: tuple[Iteration, ...]
    settings: dict[str, Any]  #: the options that ``solve`` was given
    sigma: SelfEnergy  #: the solver's own form, from which everything else derives
    site_density: Real = field(default_factory=lambda: np.empty(0))  #: (sites,)

    def __post_init__(self) -> None:
        if not self.site_density.size:
            object.__setattr__(self, "site_density", np.full(self.model.site_count, self.density))

    @property
    def model(self) -> SpinModel:
        return self.sigma.model

    @property
    def kmesh(self) -> Shape:
        return self.sigma.kmesh

    @property
    def gap(self) -> float:
        """The gap at T = 0."""
        return self.sigma.at.gap

    @property
    def magnetization(self) -> float:
        """<Sz> = 1/2 - n"""
        return 0.5 - self.density

    @property
    def iterations(self) -> int:
        return len(self.history)

    @property
    def k(self) -> Real:
        """kmesh + (dim,)"""
        return (mesh_points(self.kmesh) @ self.model.reciprocal_lattice).reshape(*self.kmesh, -1)

    @property
    def A(self) -> Real:
        """kmesh + (len(omega),). A line too narrow for ``omega`` keeps its weight and mean position on it."""
        self.warn_about_line_shapes()
        return self.stored_spectrum

    @cached_property
    def stored_spectrum(self) -> Real:
        """``A`` for a file, where nobody looks at it yet."""
        omega, (momenta, copies) = self.omega, self._distinct_momenta
        A = self._on_mesh("A", lambda shapes: resolved_values(shapes, omega, self.sigma.weight), float)
        lines = A.reshape(-1, omega.size)
        narrow = np.flatnonzero(np.isnan(lines[:, 0]))
        distinct, place = np.unique(copies[narrow], return_inverse=True)
        averages = self.sigma.evaluate(
            momenta[distinct], lambda shapes: hat_averages(shapes, omega), omega.size
        )
        for point, row in zip(narrow.tolist(), place.tolist(), strict=True):
            lines[point] = averages[row]
        return A

    @cached_property
    def Sigma(self) -> Complex:
        """``self_energy`` on the mesh: kmesh + (len(omega),), and the sites if there are several."""
        return self._as_matrices(
            self._on_mesh("Sigma", lambda shapes: shapes.self_energy(self.omega), complex, True)
        )

    def spectral_function(self, k: ArrayLike, omega: ArrayLike) -> Real:
        """A(k, omega) = -Im G / pi at exactly these frequencies (n,), with shape (..., n).

        With several sites it is sum_ij exp(-i k.(r_i - r_j)) A_ij / sites, which a neutron sees.
        A line narrower than their spacing can fall between them: see ``binned_spectrum`` and ``lines``.
        The delta functions of "hartree-fock" are given the width of one step of ``self.omega``.
        """
        frequencies = checks.real_axis("omega", omega)
        return self._at(k, lambda shapes: self._spectrum(shapes, frequencies), frequencies.size)

    def spectral_matrix(self, k: ArrayLike, omega: ArrayLike) -> Complex:
        """A_ij(k, omega) = sum_R exp(-i k.R) A_(R,i),(0,j): Hermitian, with shape (..., n, sites, sites)."""
        frequencies, sites = checks.real_axis("omega", omega), self.model.site_count

        def matrices(shapes: Shapes) -> Complex:
            if self.method != "hartree-fock":
                return shapes.spectral_matrix(frequencies)
            levels, states, _ = shapes.sharp_lines()
            return np.einsum(
                "mia,man,mja->mnij",
                states,
                self._hats(levels, frequencies) * np.sign(levels)[..., None],
                states.conj(),
            )

        values = self._at(k, matrices, frequencies.size * sites**2, complex)
        return values.reshape(*values.shape[:-1], -1, sites, sites)

    def self_energy(self, k: ArrayLike, omega: ArrayLike) -> Complex:
        """The retarded Sigma, with shape (..., n). It includes Hartree-Fock: 1 / G = omega - xi_k - Sigma.

        With several sites it is a matrix like ``spectral_matrix``.
        """
        frequencies = checks.real_axis("omega", omega)
        size = frequencies.size * self.model.site_count**2
        return self._as_matrices(self._at(k, lambda shapes: shapes.self_energy(frequencies), size, complex))

    def structure_factor(self, k: ArrayLike, omega: ArrayLike, component: str = "xx") -> NDArray[Any]:
        """S^ab(k, omega) for ab = "xx", "yy" (real) or "xy", "yx" (imaginary), with shape (..., n).

        S^xx = [A(-k, w) - A(k, -w)] / 4 (1 - exp(-w / T))
        S^xy = i [A(-k, w) + A(k, -w)] / 4 (1 - exp(-w / T))
        """
        frequencies, momenta = checks.real_axis("omega", omega), checks.momenta("k", k, self.model.dim)
        thermal = logistic(frequencies / self.sigma.at.T)

        def branch(sign: int) -> Real:
            values = self._at(
                -sign * momenta, lambda shapes: self._fluctuations(shapes, sign * frequencies), thermal.size
            )
            return thermal * values

        return combine_branches(component, branch)

    def binned_spectrum(self, k: ArrayLike, edges: ArrayLike) -> Real:
        """A averaged between ascending ``edges`` (n + 1,), with shape (..., n). No line is too narrow."""
        bins = checks.bin_edges("edges", edges)
        return self._at(k, lambda shapes: shapes.masses(bins)[0] / np.diff(bins), bins.size - 1)

    def binned_structure_factor(self, k: ArrayLike, edges: ArrayLike, component: str = "xx") -> NDArray[Any]:
        """``structure_factor`` averaged between ascending ``edges`` (n + 1,), with shape (..., n)."""
        bins, momenta = checks.bin_edges("edges", edges), checks.momenta("k", k, self.model.dim)

        def branch(sign: int) -> Real:
            def averages(shapes: Shapes) -> Real:
                return thermal_masses(shapes, bins, sign, self.sigma)[0] / np.diff(bins)

            return self._at(-sign * momenta, averages, bins.size - 1)

        return combine_branches(component, branch)

    def lines(self, k: ArrayLike) -> Lines:
        """Position, width and weight of the magnon at each k, however narrow it is; each of shape (...).

        They describe A while the width is small against the bandwidth. With several sites each is
        (..., sites), for the bands in ascending order, and the weights are those in A.
        """

        def described(rough: bool) -> Real:
            sites = self.model.site_count
            values = self._at(k, lambda shapes: np.stack(shapes.main_line(), axis=-1), 3 * sites, rough=rough)
            return np.moveaxis(values.reshape(*values.shape[:-1], sites, 3) if sites > 1 else values, -1, 0)

        position, width, weight = described(False)
        return Lines(position, width, weight, np.abs(described(True)[1] - width))

    def uncertainty(self, k: ArrayLike, component: str = "xx") -> Real:
        """The distance from the exact line shape, which only method="clusters" knows."""
        raise ValueError(
            f'method={self.method!r} does not know its distance from the truth; method="clusters" does'
        )

    def warn_about_line_shapes(self, for_neutrons: bool = False) -> None:
        """Once. The paper's own curves are what its method is for, so they do not count unless they meet
        data.
        """
        doubt = doubt_about_line_shapes(self.method, self.density)
        if doubt and (for_neutrons or self.method == "full-ladder") and "_warned" not in vars(self):
            warn_accuracy(doubt, ValidityWarning)
            vars(self)["_warned"] = True

    def save(self, path: str | os.PathLike[str], spectrum: bool = True) -> None:
        """Write a netCDF4 file for ``hcbnumba.load``. ``spectrum=False`` leaves out the large ``A``."""
        from ..storage.results import save

        save(self, path, spectrum=spectrum)

    def _hats(self, levels: Real, omega: Real) -> Real:
        step = self.sigma.grid.step
        return np.maximum(1 - np.abs(omega - levels[..., None]) / step, 0.0) / step

    def _spectrum(self, shapes: Shapes, omega: Real) -> Real:
        if self.method != "hartree-fock":
            return shapes.spectral_function(omega)
        levels, _, weights = shapes.sharp_lines()
        return np.einsum("ma,man->mn", weights, self._hats(levels, omega))

    def _fluctuations(self, shapes: Shapes, omega: Real) -> Real:
        if self.method != "hartree-fock":
            return shapes.fluctuations(omega)
        levels, _, weights = shapes.sharp_lines()
        return np.einsum(
            "ma,man->mn", weights / np.tanh(levels / (2 * self.sigma.at.T)), self._hats(levels, omega)
        )

    def _as_matrices(self, values: Complex) -> Complex:
        sites = self.model.site_count
        return values if sites == 1 else values.reshape(*values.shape[:-1], -1, sites, sites)

    def _at(
        self,
        k: ArrayLike,
        function: Callable[[Shapes], NDArray[Any]],
        size: int,
        kind: type = float,
        rough: bool = False,
    ) -> NDArray[Any]:
        self.warn_about_line_shapes()
        return self.sigma.evaluate(self.model.fractional(k), function, size, kind, rough)

    def _on_mesh(
        self, name: str, function: Callable[[Shapes], NDArray[Any]], kind: type, matrix: bool = False
    ) -> NDArray[Any]:
        momenta, copies = self._distinct_momenta
        size = self.omega.size * (self.model.site_count**2 if matrix else 1)
        require_memory(
            float(np.dtype(kind).itemsize * size * (len(copies) + len(momenta))),
            f"{name} on the whole mesh",
            "Evaluate it at the momenta you need.",
        )
        return self.sigma.evaluate(momenta, function, size, kind, copies=copies).reshape(*self.kmesh, size)

    @property
    def _distinct_momenta(self) -> tuple[Real, Index]:
        """Those with different lines, and which of them each point of the mesh has."""
        folding = self.sigma.folding
        if self.model.site_count > 1:  # the phases of the sites differ between the points of a row
            return mesh_points(self.kmesh), np.arange(folding.row_of_point.size)
        return folding.row_momenta, folding.row_of_point

    def _numerics(self) -> dict[str, str]:
        grid, unit = self.sigma.grid, unit_names(self.model.units)["energy"]
        return {
            "numerical error": f"{self.error:.0e} in n and E, {self.spectrum_error:.0e} in line shapes",
            "sum rule error": f"{self.sum_rule_error:.0e}",
            "grids": f"kmesh={self.kmesh}, {grid.count} steps of {with_unit(grid.step, unit)}",
            "iterations": f"{self.iterations}{'' if self.converged else ', NOT CONVERGED'}",
        }

    def __repr__(self) -> str:
        return f"<Solution {self.method!r} at T={self.T:g}, B={self.B:g}: density={self.density:.6g}>"

    def __str__(self) -> str:
        names = unit_names(self.model.units)
        rows = {
            "density n": f"{self.density:.6g}",
            "magnetisation <Sz>": f"{self.magnetization:.6g}",
            "energy": with_unit(self.energy, names["energy"]),
            **self._numerics(),
        }
        title = (
            f"{self.method} solution at T = {with_unit(self.T, names['T'])}, B = "
            f"{with_unit(self.B, names['B'])} "
            f"(gap {with_unit(self.gap, names['energy'])}), per spin"
        )
        return "\n".join([title, *(f"  {name:<20}{value}" for name, value in rows.items())])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


def require_solution(name: str, value: Any) -> Solution:
    if not isinstance(value, Solution):
        raise ValueError(f"{name} must be a Solution, got {type(value).__name__}")
    return value
