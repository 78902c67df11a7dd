"""Which route gives the temperature of transverse order."""

import numpy as np

from ..base.blas import serial_blas
from ..interface.transition import NO_ORDER, Transition
from ..lattice.band import lowest_point
from ..lattice.channels import channels_on
from ..lattice.gauge import has_sign, is_isotropic
from ..lattice.growth import mesh_for_length
from ..lattice.network import Network
from .common.parts import normalised_parts
from .ladder.bound_states import binding_energy
from .ladder.dilute import transition_of_dilute_gas
from .monte_carlo.points import check_lattice
from .monte_carlo.vertices import rotated
from .monte_carlo.winding import DEFAULT_TOL, transition_by_windings

__all__ = ["DEFAULT_TOL", "check_lattice", "transition"]

#: A gap this close to zero is the saturation field itself.
_ROUND_OFF = 1e-9


def transition(model: Network, tol: float, seed: int, h: float) -> Transition:
    """In a field h >= 0: the highest of the connected parts."""
    found = []
    with serial_blas():
        for network, unit in dict.fromkeys((part.network, unit) for part, unit in normalised_parts(model)):
            own = _of_part(network, h / unit, tol, seed)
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
