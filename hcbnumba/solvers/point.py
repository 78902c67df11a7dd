"""What every method is asked for at one temperature and field, and what it returns."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..base.arrays import Real, Shape
from ..model import Conditions, SpinModel
from .fixed_point import WarmStart

WarmStarts = dict[Shape, WarmStart]


class Request(NamedTuple):
    model: SpinModel
    at: Conditions
    kmesh: Shape | None
    tol: float
    warm: WarmStarts
    #: The derivatives that are needed: "T" gives the specific heat and "h" the susceptibility.
    derivatives: str = "Th"
    #: Without it a mesh of ``warm`` is kept, so that the result is a smooth function of the model.
    refine: bool = True


@dataclass
class Point:
    """Per site. The susceptibility is dm/dh; errors are relative."""

    density: float = np.nan
    energy: float = np.nan
    entropy: float = np.nan
    specific_heat: float = np.nan
    susceptibility: float = np.nan
    error: float = 0.0  #: of density, energy and entropy
    derivative_error: float = 0.0  #: of specific heat and susceptibility
    sites: float = np.inf  #: the spins of the mesh or cluster
    failure: str = ""  #: why some or all values are NaN
    site_density: Real = field(default_factory=lambda: np.full(1, np.nan))
    #: The distance of each of ``sums`` from the exact infinite lattice; empty if the method does not know it.
    uncertainties: Real = field(default_factory=lambda: np.empty(0))
    doubt: float = 0.0  #: the largest relative one
    warm: WarmStarts = field(default_factory=dict, repr=False)

    @classmethod
    def failed(cls, cause: str) -> "Point":
        return cls(error=np.nan, derivative_error=np.nan, sites=np.nan, failure=cause)

    @classmethod
    def from_sums(cls, sums: Real, sites: float) -> "Point":
        """From the first five fields, followed by the density of each site."""
        density, energy, entropy, specific_heat, susceptibility = map(float, sums[:5])
        return cls(
            density, energy, entropy, specific_heat, susceptibility, sites=sites, site_density=sums[5:]
        )

    def time_reversed(self, h: float) -> "Point":
        """From the Zeeman energy h to -h."""
        return replace(
            self, density=1 - self.density, energy=self.energy - h, site_density=1 - self.site_density
        )

    @property
    def sums(self) -> Real:
        return np.r_[
            self.density,
            self.energy,
            self.entropy,
            self.specific_heat,
            self.susceptibility,
            self.site_density,
        ]
