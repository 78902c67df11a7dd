"""The temperature at which correlations outgrow the clusters. No series can see beyond a phase transition."""

from functools import lru_cache

import numpy as np

from ...base.arrays import Real
from ...lattice.band import mesh_points
from ...lattice.network import Network

#: The inverse susceptibility at its peak, over its mean, when correlations reach about three bonds.
_NEAR_ORDER = 0.03
#: The size of the mesh, as momenta times sites squared.
_MESH = 4000


@lru_cache(maxsize=64)
def _exchanges(network: Network) -> list[Real]:
    """The eigenvalues of J(k) on a mesh, across the field and along it."""
    side = 2 * max(1, round((_MESH / network.site_count**2) ** (1 / max(network.dim, 2)) / 2))
    mesh = mesh_points((side,) * network.dim) if network.dim else np.zeros((1, 0))
    return [
        network.exchange(couplings, mesh).ravel()
        for couplings in (2 * network.hoppings, network.interactions)
    ]


@lru_cache(maxsize=64)
def _at_zero_field(network: Network) -> tuple[float, float]:
    """The ordering temperatures across the field and along it, at h = 0 in the spherical model.

    That model fixes lambda by mean_k T / (lambda + J(k)) = 1/4.
    """

    def temperature(exchange: Real) -> float:
        if not exchange.any():
            return 0.0
        return float(1 / (4 * np.mean(1 / (exchange - (1 + _NEAR_ORDER) * exchange.min()))))

    across, along = map(temperature, _exchanges(network))
    return across, along


def squared_correlations(network: Network, T: Real) -> Real:
    """mean_k S(k)^2 of Sx and of Sz in the spherical model, (2, points). A quantum magnet has less."""
    multipliers = network.largest_coupling * np.geomspace(1e-8, 1e3, 100)[:, None]
    found = []
    for exchange in _exchanges(network):
        shapes = 1 / (multipliers + exchange - exchange.min())
        temperatures = 1 / (4 * shapes.mean(axis=1))
        squares = temperatures**2 * (shapes**2).mean(axis=1)
        found.append(np.exp(np.interp(np.log(T), np.log(temperatures), np.log(squares))))
    return np.array(found)


def ordering_temperature(network: Network, density: Real) -> Real:
    """An estimate of the ordering temperature at this density.

    A field lowers it by the same factor as it lowers the susceptibilities of a free spin.
    """
    polarisation = np.clip(1 - 2 * density, 1e-6, 1 - 1e-16)
    across, along = _at_zero_field(network)
    return np.maximum(across * polarisation / np.arctanh(polarisation), along * (1 - polarisation**2))
