"""The result of ``solve(method="clusters")``."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..base import checks
from ..base.arrays import Complex, Real
from ..base.numerics import FWHM_PER_SIGMA
from ..base.units import unit_names, with_unit
from .cluster_lines import ClusterLines, Kernel, gaussians
from .solution import Solution
from .structure_factor import combine_branches


@dataclass(frozen=True, eq=False, repr=False)
class ClusterSolution(Solution):
    """Every spectrum is that of the infinite lattice, convolved with a Gaussian whose FWHM is
    ``resolution``.
    """

    sigma: ClusterLines  # type: ignore[assignment]

    @property
    def resolution(self) -> float:
        return self.sigma.resolution

    @cached_property
    def stored_spectrum(self) -> Real:
        return self.spectral_function(self.k, self.omega)

    def spectral_function(self, k: ArrayLike, omega: ArrayLike) -> Real:
        return self.sigma.transform(self.model.fractional(k), self._commutator(self._at_points(omega)))

    def spectral_matrix(self, k: ArrayLike, omega: ArrayLike) -> Complex:
        return self.sigma.transform(
            self.model.fractional(k), self._commutator(self._at_points(omega)), matrix=True
        )

    def binned_spectrum(self, k: ArrayLike, edges: ArrayLike) -> Real:
        return self.sigma.transform(self.model.fractional(k), self._commutator(self._in_bins(edges)))

    def structure_factor(self, k: ArrayLike, omega: ArrayLike, component: str = "xx") -> NDArray[Any]:
        """As for the ladders, and also "zz", which leaves out the Bragg peaks."""
        return self._component(k, self._at_points(omega), component)

    def binned_structure_factor(self, k: ArrayLike, edges: ArrayLike, component: str = "xx") -> NDArray[Any]:
        return self._component(k, self._in_bins(edges), component)

    def uncertainty(self, k: ArrayLike, component: str = "xx") -> Real:
        """The estimated distance int |S - S_exact| / int S_exact from the exact line shape,
        with shape (...).
        """
        return self.sigma.uncertainty(self.model.fractional(k), _is_longitudinal(component))

    def self_energy(self, k: ArrayLike, omega: ArrayLike) -> NoReturn:
        raise _no_bare_line("self_energy")

    def lines(self, k: ArrayLike) -> NoReturn:
        raise _no_bare_line("lines")

    @property
    def Sigma(self) -> NoReturn:
        raise _no_bare_line("Sigma")

    def _component(self, k: ArrayLike, kernel: Kernel, component: str) -> NDArray[Any]:
        fractional = self.model.fractional(k)
        if _is_longitudinal(component):
            return self.sigma.structure_factor(fractional, kernel, True)
        return combine_branches(component, lambda sign: self.sigma.branch(fractional, kernel, sign))

    def _at_points(self, omega: ArrayLike) -> Kernel:
        return gaussians(checks.real_axis("omega", omega), lambda _: self.resolution)

    def _in_bins(self, edges: ArrayLike) -> Kernel:
        from scipy.special import ndtr

        bins, sigma = checks.bin_edges("edges", edges), self.resolution / FWHM_PER_SIGMA
        return lambda x: np.diff(ndtr((bins - x[:, None]) / sigma)) / np.diff(bins)

    def _commutator(self, kernel: Kernel) -> Callable[[Real], Real]:
        return lambda x: np.tanh(x / (2 * self.sigma.at.T))[:, None] * kernel(x)

    def _numerics(self) -> dict[str, str]:
        spins = sorted({one.torus.spins for tori in self.sigma.tori for one in tori})
        return {
            "resolution": f"{with_unit(self.resolution, unit_names(self.model.units)['energy'])} (FWHM)",
            "line shapes": f"uncertain by {np.median(self.sigma.sampled_uncertainty):.1%}, at worst "
            "{self.sigma.sampled_uncertainty.max():.1%}",
            "tori": f"{', '.join(map(str, spins))} spins",
        }


def _is_longitudinal(component: Any) -> bool:
    return checks.one_of("component", component, ("xx", "yy", "xy", "yx", "zz")) == "zz"


def _no_bare_line(name: str) -> ValueError:
    return ValueError(
        f'method="clusters" knows line shapes only at its resolution; {name} needs method="full-ladder"'
    )
