"""The spin gap of a model: for each part the cheapest route that meets ``tol``, or else the best."""

from collections.abc import Iterator

import numpy as np

from ..base.executors import Map
from ..lattice.network import Network
from .clusters.gaps import Gap, cluster_gap
from .clusters.infinite import allowed_sizes
from .clusters.whole_molecules import check_molecule
from .common.parts import normalised_parts
from .linked_clusters import points as linked
from .linked_clusters.singlet_clusters import singlet_count, usable_singlets
from .linked_clusters.triplons import band_bottom, branches

DEFAULT_TOL = 0.01


def _routes(network: Network, tol: float, mapper: Map) -> Iterator[tuple[Gap, str]]:
    """Yield estimates of the gap and the name of their method, from cheap to expensive."""
    if not network.dim:
        check_molecule(network)
    sizes = allowed_sizes(tol)
    if usable_singlets(network):
        # The triplons' band does not show whether they bind, as they may if a bond attracts them.
        on_tori = cluster_gap(network, sizes[0], mapper) if (network.interactions < 0).any() else None
        binding = on_tori.gap - on_tori.critical_field if on_tori else 0.0
        for level in linked.levels(tol):
            gap, uncertainty = band_bottom(branches(network, singlet_count(network, linked.WORK[level]))[0])
            if uncertainty < gap:
                yield Gap(gap, max(gap - binding, 0.0), uncertainty + binding / 2), "linked-clusters"
    for most_spins in sizes:
        if found := cluster_gap(network, most_spins, mapper):
            yield found, "clusters"


def _of_part(network: Network, tol: float, mapper: Map) -> tuple[Gap, str]:
    found = []
    for gap, method in _routes(network, tol, mapper):
        found.append((gap, method))
        if gap.uncertainty <= tol * gap.gap:
            break
    if not found:
        raise ValueError(
            f"spin_gap needs tori of several cells or weakly coupled singlets, and this model has "
            f"{network.site_count} coupled spins in a cell; use a smaller cell"
        )
    # Within a method only the last is judged, since a smaller size can be sure by chance.
    last = {method: gap for gap, method in found}
    method = min(last, key=lambda name: last[name].uncertainty)
    return last[method], method


def lowest_gap(model: Network, tol: float, mapper: Map) -> tuple[Gap, str]:
    """The lowest gap of any part, in the unit of the couplings, and the name of the method that found it."""
    parts = [(*_of_part(part.network, tol, mapper), unit) for part, unit in normalised_parts(model)]
    gaps, fields, widths = np.transpose([np.multiply(gap, unit) for gap, _, unit in parts])
    lowest = int(gaps.argmin())
    uncertainty = max(widths[lowest], gaps[lowest] - np.maximum(gaps - widths, 0.0).min())
    return Gap(float(gaps[lowest]), float(fields.min()), float(uncertainty)), parts[lowest][1]
