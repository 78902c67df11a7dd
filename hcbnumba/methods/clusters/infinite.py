"""The thermodynamics of the infinite lattice, from clusters that grow until each point meets ``tol``."""

from collections.abc import Callable, Iterator

import numpy as np

from ...base.arrays import Flags, Index, Real, Shape
from ...base.executors import Map
from ...base.numerics import smooth_step
from ...interface.quantities import BULK_COUNT, DENSITY, ON_SITES, Estimate, aims
from ...lattice.network import Network
from ..common.growth import Finished, Level, grow, relative_uncertainties
from ..common.parts import add_part, normalised_parts
from .large_tori import LARGEST, LargeTori, has_large_tori
from .levels import spectra_of
from .merging import FROZEN_T, each_from_the_better, frozen_share, thawed_share, with_gapless_limit
from .stages import MOST_CELL_SPINS, Stage
from .whole_molecules import Molecule, check_molecule

#: The last level that any ``tol`` may reach.
_USUAL_LAST_LEVEL = 3
#: The ``tol`` below which each further level is allowed.
_FURTHER_BELOW = (0.015, 0.0075, 0.003)
FINEST_TOL = 0.99 * _FURTHER_BELOW[-1]
#: The ``tol`` below which each of the ``LARGEST`` tori is allowed.
_LARGE_BELOW = (np.inf, 0.1, _FURTHER_BELOW[-1])
_POINTS_AT_ONCE = 2000
_TEMPERATURES_AT_ONCE = 128
#: Below this density on the level before, the fullest sectors may be empty.
_DILUTE = 0.12
#: Large tori are expensive. They are mixed in from ``tol`` on, and not from half of it as other levels are.
_LATER = 2.0
#: They seldom improve on the virial series, so the most dilute points wait for this further factor.
_LATER_IF_DILUTE = 10.0


def check_size(network: Network, kmesh: Shape | None = None) -> None:
    for part, _ in normalised_parts(network):
        if not part.network.dim:
            check_molecule(part.network)
        elif part.network.site_count > MOST_CELL_SPINS:
            raise ValueError(
                f'method="clusters" takes at most {MOST_CELL_SPINS} coupled spins in a cell, and this model '
                f'has {part.network.site_count}; use a smaller cell, or method="full-ladder"'
            )


def allowed_sizes(tol: float) -> list[int]:
    """The sizes of large tori, in spins, that this ``tol`` allows."""
    return [most for most, bound in zip(LARGEST, _LARGE_BELOW, strict=True) if tol < bound]


def large_sizes(network: Network, tol: float) -> list[int]:
    """The allowed sizes of large tori that every extended part of the model can use."""
    parts = [part.network for part, _ in normalised_parts(network) if part.network.dim]
    return [most for most in allowed_sizes(tol) if parts and all(has_large_tori(one, most) for one in parts)]


def grow_clusters(
    network: Network,
    T: Real,
    h: Real,
    tol: float,
    mapper: Map = map,
    sizes: list[int] | None = None,
    only_if_frozen: bool = False,
    is_sketch: bool = False,
) -> Iterator[Finished]:
    """Yield the points, which have h >= 0, as they finish. No point's result depends on the others.

    Large tori of these ``sizes`` follow the small ones. With ``only_if_frozen``, they are used only at points
    where the small tori are frozen into their ground state. A sketch ends one size earlier, which takes a
    tenth of the time.
    """
    sizes = sizes or []
    last_small = (
        _USUAL_LAST_LEVEL - 1 if is_sketch else _USUAL_LAST_LEVEL + sum(tol < one for one in _FURTHER_BELOW)
    )
    last = last_small + len(sizes)
    small = np.ones((2, BULK_COUNT + network.site_count, T.size))

    @np.errstate(all="ignore")
    def at_level(level: int, active: Index) -> Level:
        own_T, own_h = T[active], h[active]
        if level <= last_small:
            is_dilute = small[0, DENSITY, active] < _DILUTE
            estimate, spins = _from_small_tori(network, level, own_T, own_h, is_dilute, mapper)
            if not sizes:
                estimate = _doubted_if_frozen(network, level, estimate, own_T, own_h, mapper)
            small[..., active] = estimate
        else:
            large, spins = from_large_tori(network, sizes[level - last_small - 1], own_T, own_h, mapper)
            estimate = each_from_the_better(network, Estimate(*small[..., active]), large, own_T, own_h)
        if level < last_small or not sizes:
            relative = relative_uncertainties(estimate, own_T)
        else:
            relative = estimate.uncertainties / aims(estimate.values, own_T, network.largest_coupling)
            dense = smooth_step(estimate.values[DENSITY] / _DILUTE)
            relative /= _LATER * _LATER_IF_DILUTE ** (1 - dense)
        if sizes and level <= last_small:
            frozen = frozen_share(network, estimate, own_T, own_h)
            if only_if_frozen and level == last_small:
                relative = np.zeros_like(relative)
            relative = relative + frozen
        return Level(estimate, relative, spins)

    return grow(at_level, range(1, last + 1), BULK_COUNT + network.site_count, T, h, tol)


def _from_small_tori(
    network: Network, level: int, T: Real, h: Real, is_dilute: Flags, mapper: Map
) -> tuple[Estimate, int]:
    def of_lattice(part: Network, unit: float) -> tuple[Callable[[Index], Estimate], int]:
        stage = Stage(part, level)
        stage.drop_empty_sectors(T / unit, h / unit, is_dilute, mapper)
        spectra = spectra_of(stage.jobs, mapper)
        return lambda i: stage.estimate(spectra, T[i] / unit, h[i] / unit, is_dilute[i]), stage.spins

    return _of_parts(network, of_lattice, T, h, mapper)


def _doubted_if_frozen(
    network: Network, level: int, small: Estimate, T: Real, h: Real, mapper: Map
) -> Estimate:
    """Widen the uncertainty of small rings that are frozen, where no large ones will check them.

    Only chains need this, since the uncertainty of a plane already has a floor near its ordering temperature.
    """
    if not any(part.network.dim == 1 for part, _ in normalised_parts(network)):
        return small
    if not (frozen := frozen_share(network, small, T, h)).any():
        return small
    thawing_T = np.array([FROZEN_T * network.largest_coupling])
    warmer, _ = _from_small_tori(network, level, thawing_T, np.zeros(1), np.zeros(1, bool), mapper)
    frozen *= thawed_share(network, warmer)
    return with_gapless_limit(small, warmer, frozen, T / thawing_T, T, h)


def from_large_tori(network: Network, most_spins: int, T: Real, h: Real, mapper: Map) -> tuple[Estimate, int]:
    """The estimate from large tori, and the number of spins in the largest."""

    def of_lattice(part: Network, unit: float) -> tuple[Callable[[Index], Estimate], int]:
        return _at_points(LargeTori(part, most_spins, mapper), T / unit, h / unit)

    return _of_parts(network, of_lattice, T, h, mapper)


def _at_points(solver: LargeTori | Molecule, T: Real, h: Real) -> tuple[Callable[[Index], Estimate], int]:
    return lambda i: solver.estimate(T[i], h[i]), solver.spins


def _of_parts(
    network: Network,
    of_lattice: Callable[[Network, float], tuple[Callable[[Index], Estimate], int]],
    T: Real,
    h: Real,
    mapper: Map,
) -> tuple[Estimate, int]:
    """Sum the estimates of the model's connected parts.

    ``of_lattice`` takes an extended part and its unit of energy. It returns a function that gives the
    estimate at some of the points, and the number of spins behind it.
    """
    # Points of one temperature share their sums over the levels.
    order = np.argsort(T, kind="stable")
    batches = np.split(order, np.flatnonzero(np.diff(_batch_numbers(T[order]))) + 1)
    total = np.zeros((2, BULK_COUNT + network.site_count, T.size))
    largest = 0
    for part, unit in normalised_parts(network):
        if part.network.dim:
            estimate, spins = of_lattice(part.network, unit)
        else:
            estimate, spins = _at_points(Molecule(part.network, mapper), T / unit, h / unit)
        own = np.concatenate([estimate(batch) for batch in batches], axis=-1)[..., np.argsort(order)]
        own[:, ON_SITES] += own[:, [DENSITY]]
        add_part(total, part, unit, own)
        largest = max(largest, spins)
    return Estimate(*total), largest


def _batch_numbers(ascending: Real) -> Index:
    distinct = np.r_[0, np.cumsum(np.diff(ascending) > 0)]
    return distinct // _TEMPERATURES_AT_ONCE + np.arange(ascending.size) // _POINTS_AT_ONCE
