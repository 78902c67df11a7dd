"""Two magnons in the polarised state: their propagator, and their bound states."""

from functools import lru_cache, partial

import numpy as np

from hcbkernels import pair_bubble

from ...base.arrays import Complex, Real
from ...base.threads import run
from ...lattice.channels import Channels
from ...lattice.network import to_matrices

#: The step of the trapezoid rule in ln tau, whose error is about exp(-pi^2 / step).
_STEP = 0.8
_TIMES_AT_ONCE = 4
#: The number of energies at which a bound state is looked for.
_TRIED = 12


def _decay(bottom: float, tau: Real, xi: Real) -> Real:
    return np.exp((bottom - xi[..., None]) * tau)


def pair_propagator(channels: Channels, below: Real) -> Real:
    """Pi(p, -B) = int dtau exp(-B tau) Pi(p, tau), with the shape (pairs, rows, n).

    The energies B (n,) are measured downwards from the bottom of the two-magnon continuum.
    """
    mesh = channels.mesh
    shortest = 1e-3 / (mesh.model.coupling_sum + below.max())
    tau = np.exp(np.arange(np.log(shortest), np.log(15 / below.min()), _STEP))
    weights = _STEP * tau[:, None] * np.exp(-np.outer(tau, below))
    weights[0] /= 1 - np.exp(-_STEP)  # all shorter times
    total = np.zeros((channels.pairs, mesh.rows, below.size))
    for part in np.array_split(np.arange(tau.size), -(-tau.size // _TIMES_AT_ONCE)):
        lines = mesh.apply(partial(_decay, mesh.energies.min(), tau[part]), mesh.band)
        bubble = np.empty((channels.pairs, mesh.rows, part.size), complex)
        run(pair_bubble, np.ascontiguousarray(lines[None], complex), channels.tables, 0, part.size, bubble)
        total += bubble.real @ weights[part]
    return total


def inverse_vertex(channels: Channels, propagator: Real) -> Complex:
    """The matrices 1/V + Pi, (rows, C, C), from the propagator Pi (pairs, rows)."""
    return to_matrices(propagator.T[:, channels.tables.pair_index]) + np.diag(channels.inverse_couplings)


@lru_cache(maxsize=6)
def binding_energy(channels: Channels) -> float:
    """How far the lowest pair lies below two magnons at the bottom of the band; 0 if none does.

    Below every bound state, 1/V + Pi(p, E) has as many negative eigenvalues as there are negative V.
    """
    attractive = int((channels.couplings < 0).sum())
    if not attractive:
        return 0.0
    strongest = -channels.couplings.min()
    low, high = 1e-5 * strongest, 2 * strongest * attractive
    for _ in range(6):
        tried = np.geomspace(low, high, _TRIED + 1)
        propagators = np.moveaxis(pair_propagator(channels, tried), -1, 0)
        is_below_all = [
            ((np.linalg.eigvalsh(inverse_vertex(channels, own)) < 0).sum(axis=1) == attractive).all()
            for own in propagators
        ]
        if not (first := int(np.argmax([*is_below_all[:-1], True]))):
            return 0.0
        low, high = tried[first - 1], tried[first]
    return float(high)
