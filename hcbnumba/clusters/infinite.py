"""The infinite lattice: clusters grow, point by point, until the uncertainty meets ``tol``."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..base.arrays import Index, Real
from ..base.executors import Map
from ..base.numerics import smooth_step
from ..lattice.network import Network
from ..lattice.parts import Part, connected_parts
from .spectra import spectra_of
from .stages import EFFORTS, JUDGED, MOST_SPINS, Estimate, Stage, scales

#: The next level is mixed in from this share of ``tol`` on, so that there is no seam.
_BLEND_FROM = 0.5
#: The last level that any ``tol`` may reach, and the ``tol`` below which each further one is allowed.
_USUAL_LIMIT, _FURTHER_BELOW = 3, (0.015, 0.0075, 0.003)
#: Smaller values are zero for every purpose, and their relative uncertainty asks for no work.
_NEGLIGIBLE = 1e-9
#: Couplings that agree to so many digits share their spectra.
_DIGITS = 12
_BATCH = 2000


class Settled(NamedTuple):
    points: Index
    estimate: Estimate  #: with the density of each site in its last rows
    doubt: Real  #: the relative uncertainties
    spins: int  #: of the largest torus


@lru_cache(maxsize=64)
def normalised_parts(network: Network) -> list[tuple[Part, float]]:
    """Each with its largest coupling set to 1, and that coupling."""
    found = []
    for part in connected_parts(network):
        own, unit = part.network, part.network.largest_coupling or network.largest_coupling or 1.0
        scaled = Network(own.site_count, own.ends, own.offsets, (own.couplings / unit).round(_DIGITS))
        found.append((part._replace(network=scaled), unit))
    return found


def check_size(network: Network) -> None:
    for part, _ in normalised_parts(network):
        if part.network.site_count > MOST_SPINS:
            raise ValueError(
                f'method="clusters" takes at most {MOST_SPINS} coupled spins in a cell, and this model has '
                f'{part.network.site_count}; use a smaller cell, or method="full-ladder"'
            )


def doubt_of(estimate: Estimate, T: Real) -> Real:
    """(rows, points) relative uncertainties."""
    return estimate.uncertainties / (scales(estimate.values, T) + _NEGLIGIBLE)


def settle(network: Network, T: Real, h: Real, tol: float, mapper: Map = map) -> Iterator[Settled]:
    """The points as they are done. The result at a point does not depend on the others."""
    last = _USUAL_LIMIT + sum(tol < bound for bound in _FURTHER_BELOW)
    total, left = np.zeros((2, 5 + network.site_count, T.size)), np.ones(T.size)
    for level in range(1, min(last, len(EFFORTS) - 1) + 1):
        active = np.flatnonzero(left)
        estimate, spins = _estimate(network, level, T[active], np.abs(h[active]), mapper)
        doubt = np.nan_to_num(
            np.linalg.norm(doubt_of(estimate, T[active])[JUDGED], ord=8, axis=0), nan=np.inf
        )
        onward = smooth_step(1 - np.log(np.maximum(doubt, 1e-30) / tol) / np.log(_BLEND_FROM)) * (
            level < last
        )
        total[..., active] += np.where(onward < 1, estimate, 0.0) * (left[active] * (1 - onward))
        left[active] *= onward
        if (done := active[left[active] == 0]).size:
            yield _finished(Estimate(*total[..., done]), done, T[done], h[done], spins)
        if not left.any():
            return


def _estimate(network: Network, level: int, T: Real, h: Real, mapper: Map) -> tuple[Estimate, int]:
    parts = [(part, unit, Stage(part.network, level)) for part, unit in normalised_parts(network)]
    spectra = spectra_of((job for _, _, stage in parts for job in stage.jobs), mapper)
    total = np.zeros((2, 5 + network.site_count, T.size))
    for part, unit, stage in parts:
        batches = np.array_split(np.arange(T.size), 1 + T.size // _BATCH)
        own = np.concatenate([stage.estimate(spectra, T[i] / unit, h[i] / unit) for i in batches], axis=-1)
        total[:, :5] += (
            own[:, :5] * np.array([1, unit, 1, 1, 1 / unit])[:, None] * (part.sites.size / network.site_count)
        )
        total[:, 5 + part.sites] = own[:, :1] + own[:, 5:]
    return Estimate(*total), max(stage.spins for _, _, stage in parts)


def _finished(estimate: Estimate, points: Index, T: Real, h: Real, spins: int) -> Settled:
    """Reverse time where h < 0. By symmetry, h = 0 has no moment."""
    doubt, values, densities = doubt_of(estimate, T), estimate.values, [0, *range(5, len(estimate.values))]
    values[densities] = np.where(h == 0, 0.5, np.where(h < 0, 1 - values[densities], values[densities]))
    values[1] += np.minimum(h, 0.0)
    return Settled(points, estimate, doubt, spins)
