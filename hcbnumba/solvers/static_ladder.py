"""The frequency-independent part of the ladder equations, the same on both axes.

Both solvers write G = sqrt(Z) [z - level_k - M_k(z)]^-1 sqrt(Z), with M -> 0 at large z. The weight Z of
each site is fixed in every iteration by <b b+> + <b+ b> = 1, which removes the false fixed point G = 0.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hcbkernels import close_vertex, pair_bubble

from ..base.arrays import Real
from ..base.threads import run_alone
from ..lattice.channels import Channels
from ..lattice.mesh import Mesh
from ..lattice.network import Network, to_components, to_matrices
from .fixed_point import Iterate, Unphysical


class StaticStep(NamedTuple):
    iterate: Iterate
    scaling: Real  #: (entries,) sqrt(Z_i Z_j)
    residual: Real  #: (entries,) the step of level_k
    tail: Real  #: (P, rows) gamma, the constant part of the vertex


def require_gap(mesh: Mesh, stiffness: Real) -> None:
    if not (np.isfinite(stiffness).all() and (mesh.eigenvalues(stiffness) > 0).all()):
        raise Unphysical("the renormalised gap closes, so A does not have the sign of omega")


def require_stable_pairs(channels: Channels, origin_pivots: Real) -> None:
    if not channels.are_stable(origin_pivots):
        attractive = (channels.couplings < 0).any()
        raise Unphysical(
            "a two-magnon bound state reaches zero energy"
            if attractive
            else "the pair propagator is not positive"
        )


def static_step(channels: Channels, h: float, shift: Real, occupation: Real, moment: Real) -> StaticStep:
    """From int A nB and int w A nB of G without its Z, where level_k = xi_k + shift_k, to the
    next level_k.
    """
    mesh = channels.mesh
    excess = 2 * mesh.site_average(occupation)
    if not ((excess > -0.5) & (excess < np.inf)).all():
        raise Unphysical("the density is negative")
    weights = 1 / (1 + excess)
    # sqrt(Z_i Z_j) - 1, with its relative precision as n -> 0
    loss, scaling = np.expm1(mesh.between(-np.log1p(excess) / 2)), mesh.scaling(weights)
    occupation, moment, bare = scaling * occupation, scaling * moment, mesh.band + h * mesh.identity
    tail = _vertex_tail(channels, weights, scaling, bare + shift, occupation, moment)

    closed = np.empty((mesh.entries, 1), complex)
    run_alone(
        close_vertex,
        tail[None, ..., None] + 0j,
        occupation[None, :, None] + 0j,
        channels.tables,
        0,
        1,
        closed,
    )
    static = closed[:, 0].real + (0.0 if channels.full else mesh.hartree_fock(occupation))
    residual = scaling * static + loss * bare - shift
    mesh.add_to_sites(residual, -2 * mesh.site_average(moment))
    # The level of a site relaxes at the rate Z, which is slow for T >> J: take its Newton step.
    mesh.add_to_sites(residual, mesh.site_average(residual) * excess)
    energy = (mesh.overlap(bare, occupation) + mesh.average(moment)) / 2
    return StaticStep(Iterate(occupation, weights * excess / 2, energy, weights), scaling, residual, tail)


@lru_cache(maxsize=8)
def diffusion_constants(model: Network, full: bool) -> Real:
    """D of each site: one iteration smears the tails of M over a frequency range of about sqrt(2 D)."""
    return model.per_site(model.hopping_strengths**2 + full * model.interactions**2)


def local_gain(channels: Channels, weights: Real, time_squared: Real, passed: Real | float = 1.0) -> Real:
    """What to add to the residual of <M_ii(t)>, in multiples of it, to take a Newton step: (sites, times).

    An iteration multiplies that average by about (1 - Z^2) exp(-D t^2), which tends to 1 for T >> J,
    and by the share ``passed`` that the grid keeps.
    """
    decay = np.exp(-np.outer(diffusion_constants(channels.mesh.model, channels.full), time_squared))
    rate = passed * (1 - weights[:, None] ** 2) * decay
    return rate / (1 - rate)


def _vertex_tail(
    channels: Channels, weights: Real, scaling: Real, level: Real, occupation: Real, moment: Real
) -> Real:
    """gamma, from the moments r0 and r1 of the pair propagator."""
    mesh, index, unit = channels.mesh, channels.tables.pair_index, np.abs(level).max()
    # The bubble B is real and quadratic, so Im B(g + i m) = 2 B(g, m) gives the first moment.
    greater, lesser = scaling * mesh.identity + occupation, occupation
    columns, bubble = np.zeros((mesh.entries, 4), complex), np.empty((channels.pairs, mesh.rows, 4), complex)
    columns.real[:, ::2], columns.real[:, 1::2] = greater[:, None], lesser[:, None]
    columns.imag[:, 2], columns.imag[:, 3] = (scaling * level + moment) / unit, moment / unit
    run_alone(pair_bubble, columns[None], channels.tables, 0, 4, bubble)
    if channels.count == 1:
        return (bubble[..., 2].imag - bubble[..., 3].imag) * (unit / weights[0] ** 2)
    hard, soft = slice(mesh.sites), slice(mesh.sites, None)
    zeroth = (bubble[..., 1] - bubble[..., 0]).real.T
    r0 = zeroth[:, index[hard, soft]] * (0.5 + 0.5j) + zeroth[:, index[soft, hard].T] * (0.5 - 0.5j)
    r1 = to_matrices((bubble[..., 3] - bubble[..., 2]).imag.T[:, index[hard, hard]] * unit)
    mixed = r0 * channels.couplings / weights[:, None]
    core = np.einsum("ria,rja->rij", mixed, r0.conj()) / weights - r1 / np.outer(weights, weights)
    tail = np.zeros((mesh.rows, channels.pairs))
    tail[:, index[hard, hard]], tail[:, np.diag(index)[soft]] = to_components(core), channels.couplings
    tail[:, index[hard, soft]], tail[:, index[soft, hard].T] = (
        to_components(mixed),
        to_components(mixed.conj()),
    )
    return np.ascontiguousarray(tail.T)
