"""Time reversal, which reverses the field.

Methods see only h >= 0, and this module converts their results to negative fields. It takes n to 1 - n, A(k,
w) to -A(k, -w), and every structure factor from k to -k.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..base.arrays import Complex, Real, Shape
from ..model import Conditions, SpinModel
from .point import Point
from .spectra import Broadened, Channel, Energies, Lines, Quasiparticles, Solved, Spectra, Stored, Widths

_OPPOSITE = {
    Channel.CREATION: Channel.REMOVAL,
    Channel.REMOVAL: Channel.CREATION,
    Channel.LONGITUDINAL: Channel.LONGITUDINAL,
}


def upright(model: SpinModel, at: Conditions) -> Conditions:
    return model.time_reversed(at) if at.h < 0 else at


def point_in(at: Conditions, point: Point) -> Point:
    """Convert a point that was computed in the field |h| to the field h."""
    return reversed_point(point, -at.h) if at.h < 0 else point


def reversed_point(point: Point, h: float) -> Point:
    """Convert a point from the field h to -h. Energies count from the state polarised along +z."""
    return replace(
        point, density=1 - point.density, energy=point.energy - h, site_density=1 - point.site_density
    )


def solved_in(at: Conditions, solved: Solved) -> Solved:
    """Convert spectra that were computed in the field |h| to the field h."""
    if at.h >= 0:
        return solved
    return replace(
        solved,
        spectra=Reversed(solved.spectra),
        point=point_in(at, solved.point),
        occupation=solved.occupation + 1 - 2 * solved.point.density,
        omega=-solved.omega[::-1],
    )


def as_solved(spectra: Spectra) -> Spectra:
    """The spectra as their method computed them, before any reversal of the field."""
    return spectra.original if isinstance(spectra, Reversed) else spectra


@dataclass(eq=False)
class Reversed:
    """The ``Spectra`` in the opposite field."""

    original: Spectra
    reversed = True

    def __post_init__(self) -> None:
        self.model = self.original.model
        self.at = self.original.at
        self.kmesh: Shape = self.original.kmesh
        self.resolution = self.original.resolution
        self.has_longitudinal = self.original.has_longitudinal

    def __getattr__(self, name: str) -> Any:
        """Pass on the method's own attributes, which programs written for earlier releases read."""
        if name.startswith("_") or name == "original":
            raise AttributeError(name)
        return getattr(self.original, name)

    @property
    def quasiparticles(self) -> Quasiparticles | None:
        own = self.original.quasiparticles
        return own and _ReversedQuasiparticles(own, self.original)

    def evaluate(self, channel: Channel, fractional: Real, energies: Energies) -> Real:
        if channel is not Channel.SPECTRAL:
            return self.original.evaluate(_OPPOSITE[channel], -fractional, energies)
        mirrored = energies._replace(values=-energies.values[::-1])
        return -self.original.evaluate(channel, fractional, mirrored)[..., ::-1]

    def broaden(self, energies: Real, widths: Widths) -> Broadened:
        seen = self.original.broaden(energies, widths)

        def opposite(channel: Channel, fractional: Real, probes: Complex | None = None) -> Real:
            if channel is Channel.BOTH_BRANCHES:
                return seen(channel, fractional, probes)
            flipped = probes.conj() if probes is not None and channel is Channel.LONGITUDINAL else probes
            return seen(_OPPOSITE[channel], -fractional, flipped)

        return opposite

    def uncertainty(self, fractional: Real, longitudinal: bool) -> Real | None:
        return self.original.uncertainty(-fractional, longitudinal)

    def store(self) -> Stored:
        return self.original.store()

    def matrix(self, fractional: Real, omega: Real) -> Complex:
        return -self.original.matrix(fractional, -omega)

    def on_mesh(self, omega: Real) -> Real:
        values = self.original.on_mesh(-omega[::-1])
        return np.negative(values, out=values)[..., ::-1]

    def with_band_of(self, model: SpinModel, at: Conditions) -> Spectra:
        return Reversed(self.original.with_band_of(model, model.time_reversed(at)))

    def spread(self, density: float) -> tuple[float, float]:
        return self.original.spread(1 - density)

    def summary(self, solved: Any) -> dict[str, str]:
        return self.original.summary(solved)


@dataclass
class _ReversedQuasiparticles:
    original: Quasiparticles
    spectra: Spectra

    def _mirrored(self, self_energy: Complex, omega: Real) -> Complex:
        """The self-energy in the reversed field.

        G(w) is the adjoint of G(-w) in the original field, whose bare band is higher by 2 h.
        """
        diagonal = 2 * (omega + self.spectra.at.h)[:, None, None] * np.eye(self.spectra.model.site_count)
        return self_energy.conj().swapaxes(-1, -2) + diagonal

    def self_energy(self, fractional: Real, omega: Real) -> Complex:
        return self._mirrored(self.original.self_energy(fractional, -omega), omega)

    def self_energy_on_mesh(self, omega: Real) -> Complex:
        return self._mirrored(self.original.self_energy_on_mesh(-omega), omega)

    def lines(self, fractional: Real) -> Lines:
        lines = self.original.lines(fractional)
        return lines._replace(position=-lines.position, weight=-lines.weight)
