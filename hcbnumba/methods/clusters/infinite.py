"""The infinite lattice: clusters grow, point by point, until the uncertainty meets ``tol``."""

from collections.abc import Iterator

import numpy as np

from ...base.arrays import Flags, Index, Real, Shape
from ...base.executors import Map
from ...interface.quantities import (
    BULK_COUNT,
    DENSITY,
    ON_SITES,
    Estimate,
)
from ...lattice.network import Network
from ..common.growth import Finished, Level, grow, relative_uncertainties
from ..common.parts import add_part, normalised_parts
from .levels import spectra_of
from .stages import MOST_SPINS, Stage

#: The last level that any ``tol`` may reach, and the ``tol`` below which each further one is allowed.
_USUAL_LIMIT, _FURTHER_BELOW = 3, (0.015, 0.0075, 0.003)
FINEST_TOL = 0.99 * _FURTHER_BELOW[-1]
#: The points and the temperatures that are summed at once.
_BATCH, _TEMPERATURES = 2000, 128
#: Below this density on the level before, the fullest sectors may be empty.
_DILUTE = 0.12


def check_size(network: Network, kmesh: Shape | None = None) -> None:
    for part, _ in normalised_parts(network):
        if part.network.site_count > MOST_SPINS:
            raise ValueError(
                f'method="clusters" takes at most {MOST_SPINS} coupled spins in a cell, and this model has '
                f'{part.network.site_count}; use a smaller cell, or method="full-ladder"'
            )


def grow_clusters(network: Network, T: Real, h: Real, tol: float, mapper: Map = map) -> Iterator[Finished]:
    """The points, with h >= 0, as they are done. The result at a point does not depend on the others."""
    last = _USUAL_LIMIT + sum(tol < bound for bound in _FURTHER_BELOW)
    density = np.ones(T.size)

    def at_level(level: int, active: Index) -> Level:
        estimate, spins = _estimate(network, level, T[active], h[active], density[active] < _DILUTE, mapper)
        density[active] = estimate.values[DENSITY]
        return Level(estimate, relative_uncertainties(estimate, T[active]), spins)

    return grow(at_level, range(1, last + 1), BULK_COUNT + network.site_count, T, h, tol)


def _estimate(
    network: Network, level: int, T: Real, h: Real, is_dilute: Flags, mapper: Map
) -> tuple[Estimate, int]:
    parts = [(part, unit, Stage(part.network, level)) for part, unit in normalised_parts(network)]
    for _, unit, stage in parts:
        stage.drop_empty_sectors(T / unit, h / unit, is_dilute, mapper)
    spectra = spectra_of((job for _, _, stage in parts for job in stage.jobs), mapper)
    # Points of one temperature share their sums over the levels.
    order = np.argsort(T, kind="stable")
    batches = np.split(order, np.flatnonzero(np.diff(_batch_numbers(T[order]))) + 1)
    total = np.zeros((2, BULK_COUNT + network.site_count, T.size))
    for part, unit, stage in parts:
        own = np.concatenate(
            [stage.estimate(spectra, T[i] / unit, h[i] / unit, is_dilute[i]) for i in batches], axis=-1
        )
        own = own[..., np.argsort(order)]
        own[:, ON_SITES] += own[:, [DENSITY]]
        add_part(total, part, unit, own)
    return Estimate(*total), max(stage.spins for _, _, stage in parts)


def _batch_numbers(ascending: Real) -> Index:
    distinct = np.r_[0, np.cumsum(np.diff(ascending) > 0)]
    return distinct // _TEMPERATURES + np.arange(ascending.size) // _BATCH
