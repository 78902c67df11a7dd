"""The result of ``solve``."""

import html
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..base import checks
from ..base.arrays import Complex, Real, Shape
from ..base.errors import LineShapeWarning, warn_accuracy
from ..base.units import percent, unit_names, with_unit
from ..interface.point import Request
from ..interface.quantities import DENSITY, ENERGY
from ..interface.spectra import Channel, Energies, Iteration, Lines, Quasiparticles, Solved, Spectra
from ..lattice.band import mesh_points
from ..methods.table import BEST, METHODS, WITH_SELF_ENERGY, WITH_UNCERTAIN_LINES
from ..model import SpinModel

_COMPONENTS = ("xx", "yy", "xy", "yx", "zz")


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The result of ``solve``, per spin and in the model's units.

    Momenta are Cartesian, in the inverse of the lattice's unit of length, with shape (..., dim). Spectra are
    densities per unit of energy. With a ``resolution`` they are convolved with a Gaussian of that FWHM.

    Attributes
    ----------
    method : str
        The method that was used.
    T, B : float
        As given to ``solve``.
    density, energy : float
        n, and the energy above the polarised state.
    occupation : array
        n_k on the mesh, as the mean over the sites of a cell.
    omega : array
        The ascending, uniform grid of ``A`` and ``Sigma``.
    sum_rule_error : float
        The largest |int A dw - (1 - 2 n)| on the mesh.
    error : float
        The relative numerical error of density and energy.
    spectrum_error : float
        The numerical error of A, relative to the peak of its line.
    converged : bool
        False only for the last iterate of a ConvergenceError.
    history : tuple of Iteration
        Empty for a method that does not iterate.
    settings : dict
        The options that ``solve`` was given.
    sigma : Spectra
        The method's own form, from which all spectra derive.
    site_density : array
        n of each site.
    density_uncertainty, energy_uncertainty : float
        The estimated distance from the exact values, absolute. They are NaN for the ladder
        approximations, whose printed form has a rough estimate instead.

    Examples
    --------
    >>> sol = hcb.solve(hcb.models.xy_chain(), T=1, B=2)
    >>> sol.spectral_function([[0.0], [3.1]], [1.0, 2.0, 3.0]).shape
    (2, 3)
    """

    method: str
    T: float
    B: float
    density: float
    energy: float
    occupation: Real
    omega: Real
    sum_rule_error: float
    error: float
    spectrum_error: float
    converged: bool
    history: tuple[Iteration, ...]
    settings: dict[str, Any]
    sigma: Spectra
    site_density: Real = field(default_factory=lambda: np.empty(0))
    density_uncertainty: float = np.nan
    energy_uncertainty: float = np.nan

    def __post_init__(self) -> None:
        if not self.site_density.size:
            object.__setattr__(self, "site_density", np.full(self.model.site_count, self.density))

    @classmethod
    def _of(cls, method: str, T: float, B: float, solved: Solved) -> "Solution":
        of_point = {
            name: getattr(solved.point, name) for name in ("density", "energy", "error", "site_density")
        }
        if (widths := solved.point.uncertainties).size:
            of_point |= {
                "density_uncertainty": float(widths[DENSITY]),
                "energy_uncertainty": float(widths[ENERGY]),
            }
        own = {name: value for name, value in vars(solved).items() if name not in ("spectra", "point")}
        return cls(method, T, B, sigma=solved.spectra, **of_point, **own)

    @property
    def model(self) -> SpinModel:
        """The model that was solved."""
        return self.sigma.model

    @property
    def kmesh(self) -> Shape:
        """The shape of the mesh of ``k``, ``occupation``, ``A`` and ``Sigma``."""
        return self.sigma.kmesh

    @property
    def resolution(self) -> float | None:
        """The FWHM of the Gaussian in all spectra. It is None for the ladder approximations."""
        return self.sigma.resolution

    @property
    def gap(self) -> float:
        """The lowest energy of a magnon at T = 0; negative below saturation."""
        return self.sigma.at.gap

    @property
    def magnetization(self) -> float:
        """<Sz> = 1/2 - n, Eq. (5.8) of the paper."""
        return 0.5 - self.density

    @property
    def iterations(self) -> int:
        """The length of ``history``."""
        return len(self.history)

    @property
    def k(self) -> Real:
        """The momenta of the mesh, with shape kmesh + (dim,)."""
        return (mesh_points(self.kmesh) @ self.model.reciprocal_lattice).reshape(*self.kmesh, -1)

    @property
    def A(self) -> Real:
        """The spectral function on the mesh, with the shape kmesh + (len(omega),).

        A line that is too narrow for ``omega`` keeps its weight and its mean position on that grid.
        """
        self.warn_about_line_shapes()
        return self.stored_spectrum

    @cached_property
    def stored_spectrum(self) -> Real:
        """``A`` without the warning about line shapes, for writing to a file."""
        return self.sigma.on_mesh(self.omega)

    @cached_property
    def Sigma(self) -> Complex:
        """``self_energy`` on the mesh: kmesh + (len(omega),), and the sites if there are several."""
        return self._without_single_site(self._quasiparticles("Sigma").self_energy_on_mesh(self.omega))

    def spectral_function(self, k: ArrayLike, omega: ArrayLike) -> Real:
        """A(k, omega) = -Im G / pi at exactly these energies.

        With several sites it is sum_ij exp(-i k.(r_i - r_j)) A_ij / sites, which a neutron sees.
        A line narrower than their spacing can fall between them: see ``binned_spectrum`` and ``lines``.
        The delta functions of "hartree-fock" are given the width of one step of ``self.omega``.

        Parameters
        ----------
        k : (..., dim) array
            The Cartesian momenta.
        omega : (n,) array
            The energies, in the unit of the model.

        Returns
        -------
        (..., n) array
        """
        return self.sigma.evaluate(Channel.SPECTRAL, self._fractional(k), _points(omega))

    def spectral_matrix(self, k: ArrayLike, omega: ArrayLike) -> Complex:
        """A_ij(k, omega) = sum_R exp(-i k.R) A_(R,i),(0,j), which is Hermitian.

        Parameters
        ----------
        k : (..., dim) array
            The Cartesian momenta.
        omega : (n,) array
            The energies, in the unit of the model.

        Returns
        -------
        (..., n, sites, sites) array
        """
        return self.sigma.matrix(self._fractional(k), _points(omega).values)

    def self_energy(self, k: ArrayLike, omega: ArrayLike) -> Complex:
        """The retarded self-energy of a ladder approximation, defined by 1 / G = omega - xi_k - Sigma.

        It includes the Hartree-Fock term.

        Parameters
        ----------
        k : (..., dim) array
            The Cartesian momenta.
        omega : (n,) array
            The energies, in the unit of the model.

        Returns
        -------
        (..., n) array
            In the unit of energy. With several sites it is a matrix like ``spectral_matrix``.
        """
        own = self._quasiparticles("self_energy")
        return self._without_single_site(own.self_energy(self._fractional(k), _points(omega).values))

    def structure_factor(self, k: ArrayLike, omega: ArrayLike, component: str = "xx") -> NDArray[Any]:
        """S^ab(k, omega), Eq. (5.3) of the paper, without g.

            S^xx = [A(-k, w) - A(k, -w)] / 4 (1 - exp(-w / T))
            S^xy = i [A(-k, w) + A(k, -w)] / 4 (1 - exp(-w / T))

        Parameters
        ----------
        k : (..., dim) array
            The Cartesian momenta.
        omega : (n,) array
            The energies, in the unit of the model.
        component : "xx", "yy", "xy", "yx" or "zz"
            "zz" leaves out the Bragg peaks. The ladder approximations do not have it.

        Returns
        -------
        (..., n) array
            Real, but imaginary for "xy" and "yx".
        """
        return self._component(k, _points(omega), component)

    def equal_time(self, k: ArrayLike, component: str = "xx") -> NDArray[Any]:
        """``structure_factor`` integrated over all energies, without the Bragg peaks of Sz.

        Parameters
        ----------
        k : (..., dim) array
            The Cartesian momenta.
        component : str
            As for ``structure_factor``.

        Returns
        -------
        (...) array
            Per spin; its mean over all momenta is 1/4 for "xx".
        """
        reach = 2 * np.abs(self.omega).max() + 10 * (self.resolution or 0.0)
        edges = np.linspace(-reach, reach, 3)
        return (self._component(k, _bins(edges), component) * reach).sum(axis=-1)

    def binned_spectrum(self, k: ArrayLike, edges: ArrayLike) -> Real:
        """The spectral function averaged over bins, which catches a line however narrow it is.

        Parameters
        ----------
        k : (..., dim) array
            The Cartesian momenta.
        edges : (n + 1,) array
            Ascending energies.

        Returns
        -------
        (..., n) array
        """
        return self.sigma.evaluate(Channel.SPECTRAL, self._fractional(k), _bins(edges))

    def binned_structure_factor(self, k: ArrayLike, edges: ArrayLike, component: str = "xx") -> NDArray[Any]:
        """``structure_factor`` averaged over bins.

        Parameters
        ----------
        k : (..., dim) array
            The Cartesian momenta.
        edges : (n + 1,) array
            Ascending energies.
        component : str
            As for ``structure_factor``.

        Returns
        -------
        (..., n) array
        """
        return self._component(k, _bins(edges), component)

    def lines(self, k: ArrayLike) -> Lines:
        """The position, width and weight of the magnon in a ladder approximation, however narrow it is.

        They describe A while the width is small against the bandwidth.

        Parameters
        ----------
        k : (..., dim) array
            The Cartesian momenta.

        Returns
        -------
        Lines
            Each of shape (...); with several sites (..., sites), for the bands in ascending order.
        """
        return self._quasiparticles("lines").lines(self._fractional(k))

    def uncertainty(self, k: ArrayLike, component: str = "xx") -> Real:
        """The estimated distance int |S - S_exact| / int S_exact from the exact line shape.

        Parameters
        ----------
        k : (..., dim) array
            The Cartesian momenta.
        component : str
            As for ``structure_factor``.

        Returns
        -------
        (...) array
            It is relative, so 0.05 means 5 %. All attributes and variables named ``*_uncertainty`` are
            absolute instead.
        """
        is_longitudinal = checks.one_of("component", component, _COMPONENTS) == "zz"
        values = self.sigma.uncertainty(self.model.fractional(k), is_longitudinal)
        if values is None:
            raise ValueError(
                f"method={self.method!r} does not know its distance from the truth; "
                f"{WITH_UNCERTAIN_LINES} does"
            )
        return values

    def warn_about_line_shapes(self, for_neutrons: bool = False) -> None:
        """Warn, once, if the method's line shapes are known to be poor here.

        Parameters
        ----------
        for_neutrons : bool
            Whether they are about to be compared with data.
        """
        route = METHODS[self.method].spectra
        if route and "_warned" not in vars(self) and (text := route.caveat(self.density, for_neutrons)):
            warn_accuracy(text, LineShapeWarning)
            vars(self)["_warned"] = True

    def save(self, path: str | os.PathLike[str], spectrum: bool = True) -> None:
        """Write a netCDF4 file for ``hcbnumba.load``.

        Parameters
        ----------
        path : str or path
            It is replaced in one step.
        spectrum : bool
            False leaves out the large ``A``.
        """
        from ..storage.results import save

        save(self, path, spectrum=spectrum)

    def _fractional(self, k: ArrayLike) -> Real:
        self.warn_about_line_shapes()
        return self.model.fractional(k)

    def _component(self, k: ArrayLike, energies: Energies, component: str) -> NDArray[Any]:
        fractional = self._fractional(k)
        if checks.one_of("component", component, _COMPONENTS) == "zz":
            if not self.sigma.has_longitudinal:
                raise ValueError(
                    f'method={self.method!r} has no component="zz"; solve with {WITH_UNCERTAIN_LINES} for it'
                )
            return self.sigma.evaluate(Channel.LONGITUDINAL, fractional, energies)
        channels = {1: Channel.CREATION, -1: Channel.REMOVAL}
        return combine_branches(
            component, lambda sign: self.sigma.evaluate(channels[sign], fractional, energies)
        )

    def _quasiparticles(self, name: str) -> Quasiparticles:
        if self.sigma.quasiparticles is None:
            raise ValueError(
                f'method="{self.method}" knows line shapes only at its resolution; '
                f"{name} needs {WITH_SELF_ENERGY}"
            )
        return self.sigma.quasiparticles

    def _without_single_site(self, matrices: Complex) -> Complex:
        return matrices[..., 0, 0] if self.model.site_count == 1 else matrices

    def __repr__(self) -> str:
        note = " (an approximation; print it for its error)" if METHODS[self.method].approximation else ""
        return f"<Solution {self.method!r} at T={self.T:g}, B={self.B:g}: density={self.density:.6g}{note}>"

    @cached_property
    def _approximation(self) -> dict[str, str]:
        """The rows of the printed form that say how far an approximate method is from the truth."""
        route = METHODS[self.method].spectra
        if route is None or route.approximation is None:
            return {}
        kmesh = self.settings.get("kmesh")
        request = Request(self.model, self.sigma.at, tuple(kmesh) if kmesh else None, 0.0, {})
        found = route.approximation(request, 1 - self.density if self.sigma.reversed else self.density)
        if np.isnan(found.density_error):
            figure = "tens of per cent or more"
        elif found.density_error < 0.01 and not found.is_lower_bound:
            figure = "1 % or less"
        else:
            figure = f"about {percent(float(f'{found.density_error:.1g}'))}"
            figure += " or more" if found.is_lower_bound else ""
        lines = ", and line shapes by 10 % or far more" if found.has_poor_lines else ""
        return {
            "approximation": f"{'1 - n' if self.sigma.reversed else 'n'} is off by {figure}{lines}",
            "for true values": f'use method="{BEST}", which has error bars (in solve, with resolution=)',
        }

    def __str__(self) -> str:
        names = unit_names(self.model.units)
        rows = {
            "density n": f"{self.density:.6g}{_error_bar(self.density_uncertainty)}",
            "magnetisation <Sz>": f"{self.magnetization:.6g}{_error_bar(self.density_uncertainty)}",
            "energy": with_unit(self.energy, names["energy"]) + _error_bar(self.energy_uncertainty),
            **self._approximation,
            **self.sigma.summary(self),
        }
        title = (
            f"{self.method} solution at T = {with_unit(self.T, names['T'])}, B = "
            f"{with_unit(self.B, names['B'])} (gap {with_unit(self.gap, names['energy'])}), per spin"
        )
        return "\n".join([title, *(f"  {name:<20}{value}" for name, value in rows.items())])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


def combine_branches(component: str, branch: Callable[[int], Real]) -> NDArray[Any]:
    """A transverse component of the structure factor, from the creation (+1) and removal (-1) of a magnon."""
    if component in ("xx", "yy"):
        return (branch(1) + branch(-1)) / 4
    return (branch(1) - branch(-1)) * (0.25j if component == "xy" else -0.25j)


def _error_bar(uncertainty: float) -> str:
    return f" +- {uncertainty:.2g}" if uncertainty > 0 else ""


def _points(omega: ArrayLike) -> Energies:
    return Energies(checks.real_axis("omega", omega))


def _bins(edges: ArrayLike) -> Energies:
    return Energies(checks.bin_edges("edges", edges), are_edges=True)


def require_solution(name: str, value: Any) -> Solution:
    if not isinstance(value, Solution):
        raise ValueError(f"{name} must be a Solution, got {type(value).__name__}")
    return value
