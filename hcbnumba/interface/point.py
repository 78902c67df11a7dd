"""What every method is asked for at one temperature and field, and what it returns."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Real, Shape
from ..model import Conditions, SpinModel
from .quantities import BULK, BULK_COUNT, DENSITY, HEAT, JUDGED, ON_SITES, SUSCEPTIBILITY

#: Whatever a method keeps of one point in order to start a similar one.
WarmStarts = dict[Any, Any]


class Shortcuts(NamedTuple):
    """The accuracy that a caller gives up for speed, as a fit does. By default it gives up nothing."""

    #: A further method is tried only for a relative uncertainty above this, even if ``tol`` is smaller.
    good_enough: float = 0.0
    #: A series gets only the work that this multiple of ``tol`` would allow.
    series_tol_factor: float = 1.0
    #: Whether to do without large tori, and without Monte Carlo that has a sign.
    skips_slow_routes: bool = False
    #: Whether the value only steers a search, so that the last of the small tori are left out too.
    is_sketch: bool = False


class Request(NamedTuple):
    model: SpinModel
    at: Conditions  #: a method only ever sees h >= 0
    kmesh: Shape | None
    tol: float
    warm: WarmStarts
    #: The derivatives that are needed: "T" gives the specific heat and "h" the susceptibility.
    derivatives: str = "Th"
    #: If this is false, the sizes in ``warm`` are kept, so that the result is a smooth function of the model.
    refine: bool = True
    seed: int = 0
    #: Whether even a mean field that has settled must follow the couplings, as a derivative by them needs.
    is_smooth: bool = False
    shortcuts: Shortcuts = Shortcuts()


def judged_rows(requests: Iterable[Request]) -> list[int]:
    """The rows of ``quantities`` that ``tol`` is about."""
    asked = {name for request in requests for name in request.derivatives}
    if asked == {"T", "h"}:
        return JUDGED
    return [DENSITY, *(row for variable, row in (("T", HEAT), ("h", SUSCEPTIBILITY)) if variable in asked)]


@dataclass
class Point:
    """The thermodynamics per site at one T and h. The susceptibility is dm/dh, and errors are relative."""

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
    relative_uncertainty: float = 0.0  #: the largest one, which ``tol`` is about
    warm: WarmStarts = field(default_factory=dict, repr=False)
    method_used: str = ""  #: set by a method that chooses among others
    #: Whether no other method is worth trying, if its own method can tell that better than ``tol`` does.
    is_best: bool | None = None

    @classmethod
    def failed(cls, cause: str) -> "Point":
        return cls(error=np.nan, derivative_error=np.nan, sites=np.nan, failure=cause)

    @classmethod
    def unknown(cls, cause: str, sites: int) -> "Point":
        """A failed point of a method that states uncertainties. All its values are NaN."""
        nothing = np.full(BULK_COUNT + sites, np.nan)
        return replace(cls.failed(cause), uncertainties=nothing, site_density=np.full(sites, np.nan))

    @classmethod
    def from_sums(cls, sums: Real, sites: float) -> "Point":
        """Build a point from an array with the rows of ``quantities``."""
        density, energy, entropy, heat, susceptibility = map(float, sums[BULK])
        return cls(density, energy, entropy, heat, susceptibility, sites=sites, site_density=sums[ON_SITES])

    @property
    def sums(self) -> Real:
        """The values as an array with the rows of ``quantities``."""
        bulk = self.density, self.energy, self.entropy, self.specific_heat, self.susceptibility
        return np.concatenate([bulk, self.site_density])
