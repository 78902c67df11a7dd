"""Which atoms of a structure carry the spins."""

import re
from typing import Any

import numpy as np

from ..base.arrays import Real
from .cif import SAME_PLACE, Site, parse_charge, separations
from .cif_text import require_extra

_LEAST_OCCUPANCY = 0.999
#: The shortest bond, over the sum of the covalent radii. A quintuple Cr-Cr bond has 0.62.
_SHORTEST_BOND = 0.55


def magnetic_sites(sites: list[Site], magnetic: Any, vectors: Real) -> list[bool]:
    """For each site, whether ``magnetic`` names it."""
    names = [magnetic] if isinstance(magnetic, str) or not np.iterable(magnetic) else list(magnetic)
    named = [_named(sites, str(name)) for name in names or [""]]
    if not all(map(any, named)):
        ions = dict.fromkeys(site.element + _written(site.charge) for site in sites)
        raise ValueError(
            f"magnetic={magnetic!r} is not among its elements ({', '.join(ions)}) or sites "
            f"({', '.join(site.label for site in sites)})"
        )
    chosen: list[bool] = np.any(named, axis=0).tolist()
    ions_chosen = [site for site, is_magnetic in zip(sites, chosen, strict=True) if is_magnetic]
    for site in ions_chosen:
        _require_ordered(site, sites, vectors)
        _require_apart(site, ions_chosen, vectors)
    return chosen


def _written(charge: int | None) -> str:
    return "" if charge is None else f"{abs(charge)}{'+' if charge > 0 else '-'}"


def _named(sites: list[Site], name: str) -> list[bool]:
    """Flag the sites that a name matches. "Cu" is an element, "Cu2" a label and "Cu2+" an ion."""
    plainly = [name.lower() in (site.label.lower(), site.element.lower()) for site in sites]
    charge = parse_charge(name)
    if any(plainly) or charge is None:
        return plainly
    of_element = [site.element.lower() == re.sub(r"[\d+-]", "", name.lower()) for site in sites]
    own = [site for site, is_own in zip(sites, of_element, strict=True) if is_own]
    unstated = [site.label for site in own if site.charge is None]
    if unstated and len(unstated) < len(own):
        raise ValueError(f"it does not state the charge of {', '.join(unstated)}; give magnetic= the labels")
    return [is_own and site.charge in (None, charge) for site, is_own in zip(sites, of_element, strict=True)]


def _require_ordered(site: Site, sites: list[Site], vectors: Real) -> None:
    shared = [
        other.label
        for other in sites
        if other.element != site.element
        and other.occupancy > 0
        and separations(site.positions[:1], other.positions, vectors).min() < SAME_PLACE
    ]
    if site.occupancy < _LEAST_OCCUPANCY or shared:
        cause = f"it shares its place with {shared[0]}" if shared else f"its occupancy is {site.occupancy:g}"
        raise ValueError(f"the site {site.label} is partly occupied ({cause}), and a model has no disorder")


def _require_apart(site: Site, ions: list[Site], vectors: Real) -> None:
    """Refuse ions that are too close to be real. An atom that is listed twice at one place is one atom."""
    element = require_extra("gemmi").Element
    for other in ions:
        distances = separations(site.positions[:1], other.positions, vectors)
        nearest = distances[distances > SAME_PLACE].min(initial=np.linalg.norm(vectors, axis=1).min())
        if nearest < _SHORTEST_BOND * (element(site.element).covalent_r + element(other.element).covalent_r):
            raise ValueError(
                f"ions {site.label} and {other.label} are {nearest:.2g} angstrom apart, closer than any "
                "bond: the site is split, or its position needs more digits"
            )
