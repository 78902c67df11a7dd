"""The frequency-independent part of the ladder approximation, which is the same on both axes.

Both solvers write G = sqrt(Z) [z - level_k - M_k(z)]^-1 sqrt(Z), with M -> 0 at large z. The weight Z of
each site is fixed in every iteration by <b b+> + <b+ b> = 1, which removes the false fixed point G = 0.
That is the sum rule, Eq. (3.31). Z and level_k are the first term of Eq. (3.48a).
"""

from functools import lru_cache

import numpy as np

from hcbkernels import close_vertex, pair_bubble

from ...base.arrays import Complex, Real
from ...base.threads import run_alone
from ...lattice.channels import Channels
from ...lattice.mesh import Mesh
from ...lattice.network import Network
from .fixed_point import Iterate, Unphysical

#: The columns of ``pair_bubble`` that the static step needs; ``close_vertex`` needs one.
STATIC_COLUMNS = 2


def require_gap(mesh: Mesh, static_level: Real) -> None:
    """Reject a state whose gap has closed. This is Eq. (A.2), applied to the pole of G at z = 0."""
    if not (np.isfinite(static_level).all() and mesh.eigenvalues(static_level).min() > 0):
        raise Unphysical("the renormalised gap closes, so A does not have the sign of omega")


def require_stable_pairs(channels: Channels, origin_pivots: Real) -> None:
    if not channels.are_stable(origin_pivots):
        attractive = (channels.couplings < 0).any()
        raise Unphysical(
            "a two-magnon bound state reaches zero energy"
            if attractive
            else "the pair propagator is not positive"
        )


class StaticStep:
    """One update of level_k = xi_k + shift_k, from int A nB and int w A nB of G without its Z.

    It also finds the density, Eq. (3.32), and the energy, which equals Eq. (5.13) in the paper's
    approximation. It needs a few columns of each momentum kernel, which a caller may append to its own times.
    """

    def __init__(self, channels: Channels, bare: Real, shift: Real, occupation: Real, moment: Real) -> None:
        self._channels = channels
        self._bare = bare
        self._shift = shift
        mesh = channels.mesh
        self._excess = excess = 2 * mesh.site_average(occupation)
        if not all(-0.5 < value < np.inf for value in excess.tolist()):
            raise Unphysical("the density is negative")
        weights = 1 / (1 + excess)
        logarithm = mesh.between(np.log1p(excess) * -0.5)
        #: sqrt(Z_i Z_j) of each entry. ``_loss`` is the same minus 1, and keeps its precision as n -> 0.
        self.scaling = np.exp(logarithm)
        self._loss = np.expm1(logarithm)
        occupation, self._moment = self.scaling * occupation, self.scaling * moment
        self._site_moment = mesh.site_average(self._moment)
        energy = (mesh.overlap(bare, occupation) + sum(self._site_moment.tolist()) / mesh.sites) / 2
        self.iterate = Iterate(occupation, weights * excess / 2, energy, weights)
        self._level = bare + shift
        self._unit = float(np.abs(self._level).max())

    def write_lines(self, lines: Complex) -> None:
        """Fill lines (2, entries, STATIC_COLUMNS), whose bubble holds the moments r0 and r1, Eq. (3.42).

        The bubble B is real and quadratic: B(i g) = -B(g), and Im B(g + i m) = 2 B(g, m).
        """
        lesser = self.iterate.occupation
        moment = self._moment / self._unit
        greater = self.scaling * self._channels.mesh.identity + lesser
        lines[0] = lesser[:, None]
        lines[1] = greater[:, None] * 1j
        lines.imag[0, :, 1] = moment
        lines.real[1, :, 1] = self.scaling * self._level / -self._unit - moment

    def tail(self, bubble: Complex) -> Real:
        """The constant part gamma (P, rows) of the vertex, from the bubble of ``write_lines``."""
        channels = self._channels
        weights = self.iterate.weights
        if channels.count == 1:  # without the matrices, which would be a third of a small iteration
            return bubble[..., 1].imag * (-self._unit / weights[0] ** 2)
        index, sites = channels.tables.pair_index, channels.mesh.sites
        hard, soft = slice(sites), slice(sites, None)
        zeroth = bubble[..., 0].real
        first = bubble[index[hard, hard], :, 1].imag * self._unit
        upper, lower = zeroth[index[hard, soft]], zeroth[index[soft, hard].T]
        factors = (channels.couplings / weights[:, None])[..., None]
        # With r0 = (1 + i) upper / 2 + (1 - i) lower / 2, these are the components of r0 V r0+.
        even, odd = (upper + lower) / 2, (upper - lower) / 2
        core = np.einsum("iar,jar->ijr", upper * factors, even) - np.einsum(
            "iar,jar->ijr", lower * factors, odd
        )
        tail = np.zeros(zeroth.shape)
        tail[index[hard, hard]] = (core - first / weights[:, None, None]) / weights[:, None]
        tail[index.diagonal()[soft]] = channels.couplings[:, None]
        tail[index[hard, soft]], tail[index[soft, hard].T] = upper * factors, lower * factors
        return tail

    def residual(self, closed: Real) -> Real:
        """The change of level_k for each entry, given the ``tail`` contracted with the occupation."""
        mesh = self._channels.mesh
        static = closed if self._channels.full else closed + mesh.hartree_fock(self.iterate.occupation)
        residual = self.scaling * static + self._loss * self._bare - self._shift
        # The level of a site relaxes at the rate Z, which is slow for T >> J: take its Newton step.
        own = -2 * self._site_moment
        mesh.add_to_sites(residual, own + (mesh.site_average(residual) + own) * self._excess)
        return residual

    def residual_alone(self) -> Real:
        """The ``residual``, computed by calling the kernels for the static columns alone."""
        channels = self._channels
        mesh = self._channels.mesh
        lines = np.empty((2, mesh.entries, STATIC_COLUMNS), complex)
        bubble = np.empty((channels.pairs, mesh.rows, STATIC_COLUMNS), complex)
        self.write_lines(lines)
        run_alone(pair_bubble, lines, channels.tables, 0, STATIC_COLUMNS, bubble)
        bubble[..., 0] = self.tail(bubble)
        lines[0, :, 0] = self.iterate.occupation
        run_alone(close_vertex, bubble[None], lines[:1], channels.tables, 0, 1, lines[0])
        return self.residual(lines[0, :, 0].real)


@lru_cache(maxsize=8)
def diffusion_constants(model: Network, full: bool) -> Real:
    """A constant D for each site.

    One iteration spreads the tails of M over frequencies of about sqrt(2 D).
    """
    return model.per_site(model.hopping_strengths**2 + full * model.interactions**2)


def local_decay(channels: Channels, time_squared: Real) -> Real:
    """exp(-D t^2), as (sites, times). An iteration multiplies <M_ii(t)> by about 1 - Z^2 times this."""
    return np.exp(-np.outer(diffusion_constants(channels.mesh.model, channels.full), time_squared))


def local_gain(weights: Real, decay: Real) -> Real:
    """The multiple (sites, times) of the residual of <M_ii(t)> to add to it, which makes a Newton step."""
    rate = (1 - weights * weights)[:, None] * decay
    return rate / (1 - rate)
