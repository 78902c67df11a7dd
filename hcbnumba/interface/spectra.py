"""What a method is asked for a spectrum, and the one protocol behind every ``Solution``."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..base.arrays import Complex, Real, Shape
from ..base.errors import ConvergenceError
from ..base.executors import Map
from ..model import Conditions, SpinModel
from ..model.spin_model import describe
from .point import Point, Request

#: Variables of a file as (dimensions, values, attributes), and the entries of its attribute "solver".
Stored = tuple[dict[str, Any], dict[str, Any]]
#: A function from true energies to the FWHM of an instrument's Gaussian there.
Widths = Callable[[Real], Real]


class Channel(Enum):
    """Which correlation function a spectrum is.

    S^xx is a quarter of the sum of CREATION and REMOVAL, and S^xy is i/4 times their difference.
    """

    SPECTRAL = "A(k, w)"
    CREATION = "A(-k, w) / (1 - exp(-w / T))"
    REMOVAL = "-A(k, -w) / (1 - exp(-w / T))"
    LONGITUDINAL = "S^zz(k, w)"
    #: Only ``Broadened`` takes this one.
    #: Both branches come from the lines at k, which are then computed once.
    BOTH_BRANCHES = "CREATION at -k plus REMOVAL at k"


class Broadened(Protocol):
    def __call__(self, channel: Channel, fractional: Real, probes: Complex | None = None) -> Real:
        """The intensities (m, energies) at momenta (m, dim), for the operator sum_i conj(probes_i) b_i.

        By default that is the operator which a neutron sees.
        """


class Energies(NamedTuple):
    values: Real
    are_edges: bool = False  #: of bins, over which to average

    @property
    def size(self) -> int:
        return self.values.size - self.are_edges


class Iteration(NamedTuple):
    """One step of a self-consistent ``solve``, as ``callback`` receives it and ``history`` keeps it.

    Attributes
    ----------
    iteration : int
        Counted from 1.
    residual : float
        The relative change of the self-energy.
    density, energy : float
        Per spin; the energy is in the model's unit.
    sum_rule_error : float
        The largest |int A dw - (1 - 2 n)| on the mesh.

    Examples
    --------
    >>> hcb.solve(hcb.models.xy_chain(), T=1, B=2).history[0].foreseen
    False
    """

    iteration: int
    residual: float
    density: float
    energy: float
    sum_rule_error: float

    @property
    def foreseen(self) -> bool:
        """Whether ``residual`` was extrapolated from the rate of convergence, and not computed."""
        return False


class ForeseenIteration(Iteration):
    """An iteration whose residual was extrapolated.

    This is a subclass and not a sixth field, so that programs can go on unpacking five fields.
    """

    __slots__ = ()

    @property
    def foreseen(self) -> bool:
        return True


class Lines(NamedTuple):
    """The main line at each k, as a Lorentzian around the root of Re 1/G.

    Attributes
    ----------
    position, width : array
        In the model's unit of energy. The width is the full one at half maximum.
    weight : array
        The part of the integral of A that lies in this line.
    width_error : array
        The numerical uncertainty of ``width``, absolute.

    Examples
    --------
    >>> hcb.solve(hcb.models.xy_chain(), T=0.5, B=3).lines([0.0]).position.round(1)
    np.float64(4.0)
    """

    position: Real
    width: Real
    weight: Real
    width_error: Real


class Quasiparticles(Protocol):
    """The self-energy and the lines that follow from it, for the methods that have one."""

    def self_energy(self, fractional: Real, omega: Real) -> Complex:
        """The self-energy, with the shape (..., n, sites, sites)."""

    def self_energy_on_mesh(self, omega: Real) -> Complex:
        """The self-energy on the whole mesh, with the shape kmesh + (n, sites, sites)."""

    def lines(self, fractional: Real) -> Lines: ...


class Spectra(Protocol):
    """A solved spectrum. Momenta (..., dim) are in reciprocal vectors, and results have shape (..., n)."""

    @property
    def model(self) -> SpinModel: ...

    @property
    def at(self) -> Conditions:
        """The conditions at which it was solved, with h >= 0."""

    @property
    def reversed(self) -> bool:
        """Whether the user's field is -h."""

    @property
    def kmesh(self) -> Shape: ...

    @property
    def resolution(self) -> float | None:
        """The FWHM of the Gaussian that all its spectra are convolved with."""

    @property
    def has_longitudinal(self) -> bool: ...

    @property
    def quasiparticles(self) -> Quasiparticles | None: ...

    def evaluate(self, channel: Channel, fractional: Real, energies: Energies) -> Real: ...

    def broaden(self, energies: Real, widths: Widths) -> Broadened:
        """The spectra as an instrument sees them. Weights are integrated, so no line is too narrow."""

    def uncertainty(self, fractional: Real, longitudinal: bool) -> Real | None:
        """The distance from the exact line shape at each momentum, if it is known."""

    def store(self) -> Stored: ...

    def matrix(self, fractional: Real, omega: Real) -> Complex:
        """The spectral function A_ij between the sites, with the shape (..., n, sites, sites)."""

    def on_mesh(self, omega: Real) -> Real:
        """The spectral function A on the whole mesh, with the shape kmesh + (n,)."""

    def with_band_of(self, model: SpinModel, at: Conditions) -> "Spectra":
        """A cheap guess at the spectra of a similar model, for the search of a fit."""

    def spread(self, density: float) -> tuple[float, float]:
        """An estimate of how wide the lines are, and how far they lie from the bare band."""

    def summary(self, solved: Any) -> dict[str, str]:
        """The lines that a printed solution ends with."""


def short_repr(spectra: Spectra) -> str:
    """A repr of one line, since the tables of the spectra would fill pages."""
    return f"<{type(spectra).__name__} at {describe(spectra.model, spectra.at)}>"


class SpectraRequest(NamedTuple):
    model: SpinModel
    at: Conditions  #: a method only ever sees h >= 0
    options: Mapping[str, Any]  #: the arguments of ``solve`` that were given, among those that it takes
    mapper: Map = map
    progress: bool | None = False
    earlier: Spectra | None = None  #: of a similar problem: a start, which also lends its sizes
    needs_point: bool = True  #: whether the density and the energy are needed beside the spectra
    prefers_speed: bool = False  #: then the cheapest route that will do is taken, with a looser default tol
    seen_at: float = 0.0  #: the finest FWHM of the instrument that the spectra will be compared with


@dataclass
class Solved:
    """What a method returns to ``solve``. The fields are those of ``Solution``."""

    spectra: Spectra
    point: Point = field(default_factory=Point)
    occupation: Real = field(default_factory=lambda: np.empty(0))
    omega: Real = field(default_factory=lambda: np.empty(0))
    sum_rule_error: float = 0.0
    spectrum_error: float = 0.0
    settings: dict[str, Any] = field(default_factory=dict)
    history: tuple[Iteration, ...] = ()
    converged: bool = True


class Approximation(NamedTuple):
    """How far a solution that states no uncertainty is thought to be from the truth."""

    density_error: float  #: relative; NaN if it cannot be estimated
    is_lower_bound: bool
    has_poor_lines: bool


def _no_caveat(density: float, meets_data: bool) -> str:
    return ""


@dataclass(frozen=True)
class SpectralMethod:
    """The part of a ``Method`` that ``solve`` uses."""

    solve: Callable[[SpectraRequest], Solved]
    #: Rebuilds spectra from the model, its conditions, and what ``store`` gave.
    #: It is None for a method that only chooses among others.
    load: Callable[[SpinModel, Conditions, dict[str, Any], dict[str, Any]], Spectra] | None
    #: The arguments of ``solve`` that it takes. It needs "resolution" if that is among them.
    options: tuple[str, ...] = ("resolution",)
    #: Says why its line shapes are poor, given the density and whether they are compared with data; or "".
    caveat: Callable[[float, bool], str] = _no_caveat
    #: Estimates its error from the conditions and the density at h >= 0.
    #: It is None if the method has error bars.
    approximation: Callable[[Request, float], Approximation] | None = None


#: Truncated series ring, so a structure factor may dip below zero by this fraction of its peak.
_RINGING = 0.25


def unphysical(flaw: str) -> ConvergenceError:
    return ConvergenceError(f"the computed spectrum is unphysical, and is not returned: {flaw}")


def site_entries(form: Callable[[Complex], Real], sites: int) -> Iterator[tuple[int, int, Complex]]:
    """Yield (i, j, S_ij) for i <= j, given only the quadratic ``form`` v+ S v of a Hermitian matrix S."""
    unit = np.eye(sites, dtype=complex)
    diagonal = [form(probe) for probe in unit]
    for i, j in itertools.combinations_with_replacement(range(sites), 2):
        if i == j:
            yield i, i, diagonal[i]
        else:
            both = diagonal[i] + diagonal[j]
            yield i, j, (form(unit[i] + unit[j]) - both + 1j * (both - form(unit[i] + 1j * unit[j]))) / 2


def checked(values: Real, channel: Channel, floor: float = 0.0) -> Real:
    """Refuse spectra that are not finite or, except for A, are clearly negative.

    Values within ``floor`` of zero are noise, and negative noise is set to zero.
    """
    if not np.isfinite(values).all():
        raise unphysical("it is not finite")
    if channel is Channel.SPECTRAL or values.min(initial=0.0) >= 0:
        return values
    if (values.min(axis=-1) < -_RINGING * values.max(axis=-1) - floor).any():
        raise unphysical("it is clearly negative")
    return np.maximum(values, 0.0)
