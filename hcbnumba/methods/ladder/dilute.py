"""The dilute limit of the full ladder approximation, and its condensation in three dimensions.

Thermal magnons of density n lift the bottom of the band by Gamma n, where Gamma is the T-matrix of two
magnons in the polarised state. They condense when that just cancels the negative gap, as in Nikuni, Oshikawa,
Oosawa and Tanaka, Phys. Rev. Lett. 84, 5868 (2000). Energies are in units of the largest coupling.
"""

import math
from functools import lru_cache

import numpy as np

from hcbkernels import close_vertex

from ...base.arrays import Real, Shape
from ...base.numerics import find_root
from ...base.threads import run
from ...interface.transition import Transition
from ...lattice.band import lowest_point, mesh_points
from ...lattice.channels import channels_on, pair_count
from ...lattice.growth import mesh_for_length, thermal_length
from ...lattice.network import Network, to_components
from ..common.ideal_gas import bose
from .bound_states import binding_energy, inverse_vertex, pair_propagator

#: Two thermal magnons scatter as if they were this many T below the bottom of the band.
_BELOW_THE_BAND = 0.3
#: Critical fluctuations raise T_c by the fraction A y ln(y0 / y), with y = -gap / T_c: Arnold and Tomasik,
#: Phys. Rev. A 64, 053609 (2001). A and y0 were set on Monte Carlo of the cubic and a layered Heisenberg
#: antiferromagnet. tests/methods/test_condensation.py judges them on other lattices.
_SHIFT_AMPLITUDE = 0.19
_SHIFT_Y0 = 2.8
#: The relative uncertainty: the largest error found there, 5 %, plus a third of that fraction.
#: A frustrated band may have several minima, and then fluctuates less.
UNCERTAINTY = 0.08
#: Those comparisons reach up to this density, and up to the following y.
MOST_DENSITY = 0.12
_MOST_Y = 2.8
#: The points of a mesh, times the entries of the band's matrix.
_BAND_POINTS = 6e5
#: The points of a mesh, times the components of the vertex.
_VERTEX_POINTS = 1.5e6
#: The density of states counts as that of isolated minima if its Laplace transform falls with this power.
_LEAST_POWER = 1.3
#: Gamma is logarithmic in T, and is computed only where T is a power of this number.
_LADDER_OF_T = 2.0
#: The terms of the Bose sum that are added one by one. The rest is an integral.
_TERMS = 200


def _mesh_within(network: Network, length: float, points: float) -> Shape:
    while math.prod(shape := mesh_for_length(network, length)) > points and length > 4:
        length *= 0.9
    return shape


@lru_cache(maxsize=8)
def _free_propagator(network: Network) -> tuple[Real, Real]:
    """ln tau, and ln <exp(-tau (xi - xi_min))> up to the longest time that the mesh resolves."""
    shape = _mesh_within(network, 200, _BAND_POINTS / network.site_count**2)
    point, bottom = lowest_point(network)
    levels = network.bands(mesh_points(shape) + point).ravel() - bottom
    longest = (np.square(shape) / np.diag(network.spread(network.hopping_strengths))).min() / 12
    tau = np.geomspace(0.1, longest, 40)
    return np.log(tau), np.log([np.exp(-time * levels).mean() for time in tau])


def critical_density(network: Network, T: float) -> float:
    """The density at which free bosons condense, which is the sum of that propagator over tau = m / T."""
    log_tau, logarithm = _free_propagator(network)
    times = np.log(np.arange(1, _TERMS + 1) / T)
    terms = np.exp(np.interp(times, log_tau, logarithm) - 1.5 * np.maximum(times - log_tau[-1], 0.0))
    return float(terms.sum() + terms[-1] * (2 * _TERMS - 0.5))


@lru_cache(maxsize=256)
def _repulsion_at(network: Network, T: float) -> float:
    """Gamma: the self-energy at the bottom of the band, over the density of the thermal magnons."""
    below = _BELOW_THE_BAND * T
    shape = _mesh_within(
        network, thermal_length(network, below, 0.3), _VERTEX_POINTS / pair_count(network, True)
    )
    channels = channels_on(network, shape, True)
    mesh = channels.mesh
    bottom = mesh.energies.min()
    vertex = np.linalg.inv(inverse_vertex(channels, pair_propagator(channels, np.array([below]))[..., 0]))
    packed = np.empty((1, channels.pairs, mesh.rows, 1), complex)
    packed[0, channels.tables.pair_index, :, 0] = np.moveaxis(to_components(vertex), 0, -1)
    occupation = mesh.apply(lambda xi: bose(xi - bottom + below / 2, T), mesh.band)
    lines = np.ascontiguousarray(occupation[None, :, None], complex)
    run(close_vertex, packed, lines, channels.tables, 0, 1, lines[0])
    small = 1e-6 / mesh.site_average(occupation).mean()
    lifted = mesh.eigenvalues(mesh.band + small * lines[0, :, 0].real)
    return float((lifted.min() - bottom) / 1e-6)


def _repulsion(network: Network, T: float) -> float:
    rung, part = divmod(math.log(T, _LADDER_OF_T), 1)
    low, high = (_repulsion_at(network, _LADDER_OF_T ** (rung + step)) for step in (0, 1))
    return low + part * (high - low)


def transition_of_dilute_gas(network: Network, h: float) -> Transition:
    """The condensation temperature of a connected three-dimensional network below saturation."""
    log_tau, logarithm = _free_propagator(network)
    if (logarithm[-2] - logarithm[-1]) / (log_tau[-1] - log_tau[-2]) < _LEAST_POWER:
        return Transition.unknown(
            "the band is nearly flat along some direction, so free magnons do not condense"
        )
    if binding_energy(channels_on(network, mesh_for_length(network, 12), True)):
        return Transition.unknown("magnons bind in pairs, and are no dilute gas of single ones")
    depth = -(h + lowest_point(network)[1])

    def with_density(density: float) -> float:
        return math.exp(
            find_root(lambda x: math.log(critical_density(network, math.exp(x)) / density), -40, 10)
        )

    T = with_density(MOST_DENSITY / 10)
    for _ in range(6):
        if not (repulsion := _repulsion(network, T)) > 0:
            return Transition.unknown("magnons attract each other, so the transition is of first order")
        density = depth / repulsion
        T = with_density(min(density, MOST_DENSITY))
    mean_field = T
    for _ in range(20):
        y = min(depth / T, 2 * _MOST_Y)
        T = mean_field / (1 - _SHIFT_AMPLITUDE * y * math.log(_SHIFT_Y0 / y))
    if density > MOST_DENSITY or y > _MOST_Y:
        return Transition.unknown(
            "frustration rules out Monte Carlo, and the field is too far below saturation for a dilute gas"
        )
    return Transition(T, UNCERTAINTY * T, "dilute gas")
