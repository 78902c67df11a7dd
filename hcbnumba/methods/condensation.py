"""The choice among the routes to the ordering temperature."""

import numpy as np

from ..base.blas import serial_blas
from ..interface.transition import NO_ORDER, Transition
from ..lattice.band import lowest_point
from ..lattice.channels import channels_on
from ..lattice.gauge import has_sign, is_isotropic, rotated
from ..lattice.growth import mesh_for_length
from ..lattice.network import Network
from .common.parts import normalised_parts
from .ladder.bound_states import binding_energy
from .ladder.dilute import transition_of_dilute_gas
from .monte_carlo.points import check_lattice
from .monte_carlo.winding import DEFAULT_TOL, transition_by_windings
from .weak_bonds.hierarchy import hierarchies
from .weak_bonds.transition import transition_of_units

__all__ = ["DEFAULT_TOL", "check_lattice", "transition"]

#: A gap this close to zero is the saturation field itself.
_ROUND_OFF = 1e-9
#: Up to this ratio of weak to strong bonds, the units are tried before Monte Carlo of the crystal.
#: Below the next ratio, the lattices of that Monte Carlo are beyond its limit of work.
_WEAK_ENOUGH = 0.1
_WEAKEST_FOR_A_CRYSTAL = 0.01
#: The relative uncertainty at which the units' answer stands, unless ``tol`` is below its default.
_GOOD_ENOUGH = 0.15


def transition(model: Network, tol: float, seed: int, h: float) -> Transition:
    """The ordering temperature in a field h >= 0, which is the highest among the connected parts."""
    known: dict[tuple[Network, float], Transition] = {}
    found = []
    with serial_blas():
        for part, unit in normalised_parts(model):
            if (part.network, unit) not in known:
                known[part.network, unit] = _of_part(part.network, h / unit, tol, seed)
            own = known[part.network, unit]
            if own.T > 0 or own.wavevector:
                q = np.array(own.wavevector) if own.wavevector else lowest_point(part.network)[0]
                own = own._replace(wavevector=tuple((np.linalg.pinv(part.basis) @ q).tolist()))
            found.append(own._replace(T=own.T * unit, uncertainty=own.uncertainty * unit))
    return max(found, key=lambda own: (bool(own.failure), np.nan_to_num(own.T), own.along_z))


def _of_part(network: Network, h: float, tol: float, seed: int) -> Transition:
    # The theorem of Mermin and Wagner.
    if network.dim < 2 or (network.dim == 2 and h == 0 and is_isotropic(network)):
        return NO_ORDER
    gap = h + lowest_point(network)[1]
    if h == 0 and gap > _ROUND_OFF:
        return NO_ORDER._replace(along_z=True)
    is_isotropic_ferromagnet = h == 0 and gap > -_ROUND_OFF
    if gap > -_ROUND_OFF and not is_isotropic_ferromagnet:
        binding = binding_energy(channels_on(network, mesh_for_length(network, 8), True))
        if binding <= 2 * gap + _ROUND_OFF:
            return NO_ORDER
    return _best_route(network, h, tol, seed)


def _relative_uncertainty(found: Transition) -> float:
    return np.inf if found.failure else found.uncertainty / (found.T or 1.0)


def _best_route(network: Network, h: float, tol: float, seed: int) -> Transition:
    """The most certain transition among the routes that apply.

    "weak-bonds" goes first where Monte Carlo of the crystal is expensive, and last where the model is
    frustrated.
    """
    is_frustrated = has_sign(network)
    found = [_of_crystal(network, h, tol, seed)] if is_frustrated else []
    weak = [one for one in hierarchies(network) if is_frustrated or one.ratio <= _WEAK_ENOUGH]
    for hierarchy in weak:
        if min(map(_relative_uncertainty, found), default=np.inf) > _GOOD_ENOUGH:
            own = transition_of_units(hierarchy, h, tol, seed)
            found.append(own._replace(method=f"weak bonds between {hierarchy.kind}") if own.T > 0 else own)
    best = min(map(_relative_uncertainty, found), default=np.inf)
    is_affordable = all(one.ratio >= _WEAKEST_FOR_A_CRYSTAL for one in weak)
    wants_more = best > (_GOOD_ENOUGH if tol >= DEFAULT_TOL else tol)
    if not is_frustrated and (np.isinf(best) or (wants_more and is_affordable)):
        found.append(_of_crystal(network, h, tol, seed))
    if all(one.failure for one in found):
        return Transition.unknown(", and ".join(dict.fromkeys(one.failure for one in found)))
    return min(found, key=_relative_uncertainty)


def _of_crystal(network: Network, h: float, tol: float, seed: int) -> Transition:
    """The transition by a route that treats strong and weak bonds alike."""
    if not has_sign(network):
        found = transition_by_windings(rotated(network), h, tol, seed)
        if found.failure and network.dim == 3 and h:
            dilute = transition_of_dilute_gas(network, h)
            return found if dilute.failure else dilute
        return found
    if network.dim == 2:
        return Transition.unknown(
            "frustration rules out Monte Carlo, and the dilute gas needs three dimensions; add the coupling "
            "between the layers"
        )
    if h == 0:
        return Transition.unknown("frustration rules out Monte Carlo, and at zero field no gas is dilute")
    return transition_of_dilute_gas(network, h)
