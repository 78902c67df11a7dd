"""The exact spectra of small molecules.

Each line is a transition between two levels, so it is positive and in detailed balance.
"""

from abc import abstractmethod
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from hcbkernels import bin_transitions

from ...base.arrays import Complex, Real
from ...base.interrupts import report_step
from ...base.numerics import FWHM_PER_SIGMA
from ...base.threads import interruptible, run
from ...interface.line_spectra import LineSpectra, Transverse
from ...interface.point import Point
from ...interface.quantities import BULK_COUNT
from ...lattice.network import Network
from ...lattice.parts import Part
from ...model import Conditions, SpinModel
from .molecules import molecule_estimate, molecule_levels, occupations
from .parts import add_part
from .time_series import coupling_scale, in_part, scaled_parts

#: Twelve spins have 2.5 million transitions, and take a few seconds when warm.
MOST_SPINS_WITH_LINES = 12
#: Transitions are shared between the nodes of a grid with this spacing, in standard deviations of the
#: resolution. That changes a line by spacing^2 / 8 at most.
_SPACING = 0.02
GRID_ERROR = _SPACING**2 / 5
#: Levels this close, in units of the couplings, are degenerate. A lower T counts as zero.
COLDEST = 1e-9
#: States with less than this chance start no transition.
_NEVER = 1e-12


class _Lines(NamedTuple):
    energies: Real  #: (x,)
    weights: Complex  #: (kinds, x, i, j)


def is_molecule(part: Part) -> bool:
    return not part.network.dim and part.network.site_count <= MOST_SPINS_WITH_LINES


def _chances(network: Network, T: float, h: float) -> list[Real]:
    levels = [sector.energies + h * magnons for magnons, sector in enumerate(molecule_levels(network))]
    lowest = min(own.min() for own in levels)
    weights = [np.exp(-(own - lowest) * (own - lowest > COLDEST) / max(T, COLDEST / 50)) for own in levels]
    return [own / sum(map(np.sum, weights)) for own in weights]


def _binned(
    transitions: Iterator[tuple[Real, Complex, Real]], kinds: int, sites: int, spacing: float
) -> _Lines:
    """Bin transitions, given as energies (n,), amplitudes (n, sites) and probabilities (kinds, n)."""
    found = [(np.zeros(1), np.zeros((kinds, 1, sites, sites)))]
    for energies, amplitudes, chances in transitions:
        report_step()
        squares = np.einsum("ti,ti->t", amplitudes.conj(), amplitudes).real
        kept = np.flatnonzero(chances.max(axis=0) * squares > _NEVER**1.5)
        kept = kept[np.argsort(energies[kept])]
        positions = energies[kept] / spacing
        below = np.unique(np.floor(positions))
        nodes = np.union1d(below, below + 1)
        ranges = np.searchsorted(positions, [nodes - 1, nodes + 1])
        weights = np.zeros((kinds, nodes.size, sites, sites), amplitudes.dtype)
        amplitudes, chances = map(np.ascontiguousarray, (amplitudes[kept], chances[:, kept]))
        run(bin_transitions, positions, amplitudes, chances, nodes, ranges, weights)
        found.append((nodes, weights))
    nodes = np.unique(np.concatenate([own for own, _ in found]))
    total = np.zeros((kinds, nodes.size, sites, sites), np.result_type(*(own for _, own in found)))
    for own, weights in found:
        total[:, np.searchsorted(nodes, own)] += weights
    return _Lines(nodes * spacing, total)


@lru_cache(maxsize=16)
@interruptible
def _transverse_lines(network: Network, T: float, h: float, spacing: float) -> _Lines:
    """The lines of <b_i(t) b+_j> and of <b+_j b_i(t)>."""
    sectors, chances, spins = molecule_levels(network), _chances(network, T, h), network.site_count

    def transitions() -> Iterator[tuple[Real, Complex, Real]]:
        for fewer, more, before, after in zip(sectors, sectors[1:], chances, chances[1:], strict=False):
            if max(before.max(), after.max()) > _NEVER:
                empty, filled = occupations(fewer.states, spins) == 0, occupations(more.states, spins) == 1
                created = [
                    more.vectors[filled[:, j]].conj().T @ fewer.vectors[empty[:, j]] for j in range(spins)
                ]
                yield (
                    np.subtract.outer(more.energies + h, fewer.energies).ravel(),
                    np.reshape(created, (spins, -1)).T,
                    np.reshape(np.broadcast_arrays(before, after[:, None]), (2, -1)),
                )

    return _binned(transitions(), 2, spins, spacing)


@lru_cache(maxsize=16)
@interruptible
def _longitudinal_lines(network: Network, T: float, h: float, spacing: float) -> _Lines:
    """The lines of <n_i(t) n_j> - <n_i> <n_j>. The product of the means would be a Bragg peak."""
    sectors, chances, spins = molecule_levels(network), _chances(network, T, h), network.site_count
    means = sum(
        occupations(one.states, spins).T @ np.abs(one.vectors) ** 2 @ own
        for one, own in zip(sectors, chances, strict=True)
    )

    def transitions() -> Iterator[tuple[Real, Complex, Real]]:
        for sector, own in zip(sectors, chances, strict=True):
            likely = own > _NEVER
            excess = occupations(sector.states, spins) - means
            changed = [sector.vectors.conj().T @ (n[:, None] * sector.vectors[:, likely]) for n in excess.T]
            energies = np.subtract.outer(sector.energies, sector.energies[likely]).ravel()
            yield energies, np.reshape(changed, (spins, energies.size)).T, np.tile(own[likely], (1, own.size))

    return _binned(transitions(), 1, spins, spacing)


class Molecules(NamedTuple):
    """The exact lines of a model's small molecules, whose couplings are in units of ``unit``."""

    parts: Sequence[Part]
    at: Conditions
    unit: float
    resolution: float

    def _seen(
        self, lines_of: Callable[..., _Lines], fractional: Real, probes: Complex
    ) -> Iterator[tuple[Real, Real]]:
        spacing = _SPACING * self.resolution / FWHM_PER_SIGMA / self.unit
        for part in self.parts:
            lines = lines_of(part.network, self.at.T / self.unit, self.at.h / self.unit, spacing)
            _, own = in_part(part, fractional, probes)
            pairs = (own.conj()[:, :, None] * own[:, None]).reshape(len(own), -1)
            if np.isrealobj(lines.weights):  # then they are symmetric, and the imaginary part cancels
                pairs = pairs.real
            weights = pairs @ lines.weights.reshape(*lines.weights.shape[:2], -1).swapaxes(1, 2)
            yield lines.energies * self.unit, weights.real

    def transverse(self, fractional: Real, probes: Complex, others: Sequence[Transverse]) -> Transverse:
        own = [
            Transverse(energies, *pair)
            for energies, pair in self._seen(_transverse_lines, fractional, probes)
        ]
        return Transverse(*(np.concatenate(arrays, axis=-1) for arrays in zip(*own, *others, strict=True)))

    def longitudinal(
        self, fractional: Real, probes: Complex, others: Sequence[tuple[Real, Real]]
    ) -> tuple[Real, Real]:
        own = [(energies, one[0]) for energies, one in self._seen(_longitudinal_lines, fractional, probes)]
        energies, weights = (np.concatenate(arrays, axis=-1) for arrays in zip(*own, *others, strict=True))
        return energies, weights


class LinesOfParts(LineSpectra):
    """Spectra that are a sum over the connected parts of a model.

    A subclass gives the lines of the parts that it has measured. The other parts are small molecules, and
    exact.
    """

    @property
    @abstractmethod
    def measured_parts(self) -> Collection[int]:
        """The indices in ``parts`` of those that the method has measured."""

    @cached_property
    def parts(self) -> list[Part]:
        return scaled_parts(self.model, self.at)

    @cached_property
    def molecules(self) -> Molecules:
        parts = [part for number, part in enumerate(self.parts) if number not in self.measured_parts]
        return Molecules(parts, self.at, coupling_scale(self.model, self.at), self.resolution)


def point_of_molecules(model: SpinModel, at: Conditions) -> Point:
    """The exact thermodynamics of a model that consists of small molecules. T may be 0."""
    unit = coupling_scale(model, at)
    T, h = np.array([[max(at.T / unit, COLDEST)], [at.h / unit]])
    total = np.zeros((BULK_COUNT + model.site_count, 1))
    for part in scaled_parts(model, at):
        add_part(total, part, unit, molecule_estimate(part.network, T, h).values)
    point = Point.from_sums(total[:, 0], np.inf)
    point.uncertainties = np.zeros(len(total))
    return point
