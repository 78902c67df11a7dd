"""The frequency-independent part of the ladder equations, the same on both axes.

Both solvers write G = Z / (z - level_k - M_k(z)), with M -> 0 at large z. The weight Z is fixed in
every iteration by <b b+> + <b+ b> = 1, which removes the false fixed point G = 0.
"""

from typing import NamedTuple

import numpy as np

from hcbkernels import close_vertex, pair_bubble

from ..base.arrays import Real
from ..base.machine import run
from ..lattice.channels import Channels
from ..model import SpinModel
from .fixed_point import Iterate, Unphysical


class StaticStep(NamedTuple):
    iterate: Iterate
    moment: Real  #: (rows,) int w A nB dw
    residual: Real  #: (rows,) the step of level_k
    tail: Real  #: (P, rows) gamma, the constant part of the vertex


def require_gap(stiffness: Real) -> None:
    if not (stiffness > 0).all():
        raise Unphysical("the renormalised gap closes, so A does not have the sign of omega")


def require_stable_pairs(channels: Channels, origin_pivots: Real) -> None:
    if not channels.are_stable(origin_pivots):
        raise Unphysical("a two-magnon bound state reaches zero energy")


def static_step(channels: Channels, h: float, shift: Real, occupation: Real, moment: Real) -> StaticStep:
    """From int A nB and int w A nB of G / Z, where level_k = xi_k + shift_k, to the next level_k."""
    mesh = channels.mesh
    normalisation = 1 + 2 * mesh.average(occupation)
    if not 0.5 < normalisation < np.inf:
        raise Unphysical("the density is negative")
    weight = 1 / normalisation
    occupation, moment, bare = weight * occupation, weight * moment, mesh.band + h
    density = mesh.average(occupation)
    tail = _vertex_tail(channels, weight, bare + shift, occupation, moment)

    closed = np.empty((mesh.rows, 1), complex)
    run(
        close_vertex,
        tail[None, ..., None] + 0j,
        occupation[None, :, None] + 0j,
        channels.tables,
        0,
        1,
        closed,
    )
    static = closed[:, 0].real + (0.0 if channels.full else mesh.hartree_fock(occupation))
    # Z (xi + static - 2 <moment> / Z) - xi, arranged to keep its relative precision as n -> 0.
    residual = weight * static - 2 * density * bare - 2 * mesh.average(moment) - shift
    # A uniform shift relaxes at the rate Z, which is slow for T >> J: take its Newton step.
    residual += mesh.average(residual) * (normalisation - 1)
    energy = mesh.average(bare * occupation + moment) / 2
    return StaticStep(Iterate(occupation, density, energy, weight), moment, residual, tail)


def diffusion_constant(model: SpinModel, full: bool) -> float:
    """D: one iteration smears the tails of M over a frequency range of about sqrt(2 D)."""
    return float(sum(bond.J**2 + bond.D**2 + full * bond.Jz**2 for bond in model.bonds))


def local_gain(channels: Channels, weight: float, time_squared: Real, passed: Real | float = 1.0) -> Real:
    """What to add to the residual of <M_k(t)>, in multiples of it, to take a Newton step.

    An iteration multiplies that average by about (1 - Z^2) exp(-D t^2), which tends to 1 for T >> J,
    and by the share ``passed`` that the grid keeps.
    """
    rate = (
        passed
        * (1 - weight**2)
        * np.exp(-diffusion_constant(channels.mesh.model, channels.full) * time_squared)
    )
    return rate / (1 - rate)


def _vertex_tail(channels: Channels, weight: float, level: Real, occupation: Real, moment: Real) -> Real:
    """gamma, from the moments r0 and r1 of the pair propagator."""
    unit = np.abs(level).max()
    # The bubble B is real and quadratic, so Im B(g + i m) = 2 B(g, m) gives the first moment.
    greater, lesser = weight + occupation, occupation
    columns = [greater, lesser, greater + 1j * (weight * level + moment) / unit, lesser + 1j * moment / unit]
    bubble = np.empty((channels.pairs, channels.mesh.rows, 4), complex)
    run(pair_bubble, np.stack(columns, axis=-1)[None], channels.tables, 0, 4, bubble)
    core = slice(1, channels.count)  # the pairs (0, a)
    r0 = (bubble[core, :, 1] - bubble[core, :, 0]).real
    r1 = (bubble[0, :, 3] - bubble[0, :, 2]).imag * unit
    couplings = channels.couplings[:, None]
    tail = np.zeros((channels.pairs, channels.mesh.rows))
    tail[0] = ((couplings * r0**2).sum(axis=0) - r1) / weight**2
    tail[core] = couplings * r0 / weight
    tail[np.diag(channels.tables.pair_index)[1:]] = couplings
    return tail
