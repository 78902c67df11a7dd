"""The connected parts of a model, each solved by itself in units of its own largest coupling."""

from functools import lru_cache

from ...base.arrays import Real, Shape
from ...interface.quantities import BULK, BULK_COUNT, ON_SITES, unit_factors
from ...lattice.network import Network
from ...lattice.parts import Part, connected_parts

#: Couplings that agree to this number of digits count as equal, and share what is cached.
_DIGITS = 12


@lru_cache(maxsize=64)
def normalised_parts(network: Network) -> list[tuple[Part, float]]:
    """Each connected part, scaled so that its largest coupling is 1, together with that coupling."""
    found = []
    for part in connected_parts(network):
        own = part.network
        unit = own.largest_coupling or network.largest_coupling or 1.0
        scaled = Network(own.site_count, own.ends, own.offsets, (own.couplings / unit).round(_DIGITS))
        found.append((part._replace(network=scaled), unit))
    return found


def add_part(total: Real, part: Part, unit: float, own: Real) -> None:
    """Add the rows of ``quantities`` of one part to those of the whole model, (..., rows, points)."""
    share = part.sites.size / (total.shape[-2] - BULK_COUNT)
    total[..., BULK, :] += own[..., BULK, :] * unit_factors(unit) * share
    total[..., BULK_COUNT + part.sites, :] = own[..., ON_SITES, :]


def require_no_self_bond(network: Network, kmesh: Shape) -> None:
    for (i, j), offset in zip(network.ends, network.offsets, strict=True):
        if i == j and not (offset % kmesh).any():
            raise ValueError(
                f"kmesh={kmesh} is too small: the bond {tuple(offset.tolist())} would join a site to itself"
            )
