"""What interactions add to one point on one mesh, and how that changes with T and h."""

from typing import NamedTuple

import numpy as np

from ...base.arrays import Real
from ...interface.point import Point, Request, WarmStarts
from ...interface.quantities import DENSITY, DERIVATIVES, ENERGY, ENTROPY
from ...lattice.channels import Channels
from ..common.free_particles import free_sums
from .bound_states import binding_energy
from .equilibrium import Equilibrium, find_equilibrium
from .fixed_point import FixedPoint, Iterate, WarmStart

#: Above this gap / T the correction nears round-off: it is computed here and scaled as exp(-2 gap / T).
_VIRIAL_FROM = 8.5


class Split(NamedTuple):
    """The division of a point into free bosons, which are summed exactly, and the rest."""

    free: Point  #: free bosons if ``dilute``, else zero
    dilute: bool
    digits: float  #: the relative accuracy that the rest needs


class Correction:
    """The density, energy, entropy and site densities on one mesh.

    In a dilute gas, those of free bosons are subtracted.
    """

    def __init__(self, kind: type[Equilibrium], channels: Channels, request: Request, split: Split) -> None:
        self._kind = kind
        self._channels = channels
        self._dilute = split.dilute
        self._tol = min(2e-2 * split.digits, 1e-6)
        T, h, self.shape = request.at.T, request.at.h, channels.mesh.shape
        # A bound pair lowers the cost of the second magnon, and the reference field must allow for it.
        lowest = max(_VIRIAL_FROM * T, (_VIRIAL_FROM * T + binding_energy(channels)) / 2)
        self._lowering = max(0.0, channels.mesh.energies.min() + h - lowest) if split.dilute else 0.0
        self._centre = kind(channels, T, h - self._lowering)
        start = request.warm.get(self.shape)
        usable = start is not None and len(start.table) == channels.mesh.entries
        found = find_equilibrium(
            self._centre, self._tol, self._centre.adopt(start) if start and usable else None
        )
        self._found = found
        self.warm = self._centre.export(found.state)
        entropy = (found.iterate.energy - self._centre.grand_potential(found)) / T
        rest = self._rest(self._centre, found.iterate, entropy)
        fugacity = np.exp(-self._lowering / T)
        self.values = self._raised(rest, T)
        third_order = abs(rest[DENSITY] / found.iterate.density) * (1 - fugacity) if split.dilute else 0.0
        self._relative_error = self._distance(found) + third_order
        self._round_off = fugacity**2 * self._centre.entropy_round_off
        #: This correction on a coarser mesh, and the error that it adds to a derivative, if that error is
        #: small.
        self.coarser: tuple[Correction, float] | None = None

    def _rest(self, problem: Equilibrium, iterate: Iterate, entropy: float) -> Real:
        values = np.concatenate([[iterate.density, iterate.energy, entropy], iterate.site_density])
        if self._dilute:
            values -= np.delete(free_sums(self._channels.mesh, problem.T, problem.h), DERIVATIVES)
        return values

    def _raised(self, rest: Real, T: float) -> Real:
        """Scale the correction from the lowered field back to the true one.

        In a field that is higher by d, every term of second order in the fugacity is smaller by exp(-2 d /
        T).
        """
        values = rest.copy()
        values[ENERGY] += self._lowering * rest[DENSITY]
        values[ENTROPY] += self._lowering * rest[DENSITY] / T
        return values * np.exp(-2 * self._lowering / T)

    def _distance(self, found: FixedPoint) -> float:
        """An estimate of the relative distance from the fixed point."""
        # Without couplings the state is zero, and only its absolute change means something.
        residual = found.residual if self._dilute else min(found.residual, found.change / self._centre.T)
        return residual * self._centre.slowness

    def error(self, point: Point) -> float:
        """The relative error of ``point`` that no finer mesh would remove."""
        if not (point.density > 0 and point.entropy > 0):
            return 0.0
        return float(
            abs(self.values[DENSITY]) * self._relative_error / point.density + self._round_off / point.entropy
        )

    def difference(self, variable: str, step: float, earlier: WarmStarts) -> tuple[Real, float]:
        """Half the change of the density and the energy across a central difference.

        The ends of that difference are at 1/T (1 +- step), or at h +- step T. The last result is the relative
        error that the iteration leaves in each end.
        """
        centre = self._centre
        found = self._found
        ends = []
        distance = self._tol
        responses = self._responses(earlier.get(self.shape), variable)
        # Apart from the curvature, the second end lies opposite to the first.
        origin = self._found.state
        for sign, response in zip((1, -1), responses, strict=True):
            T = centre.T / (1 + sign * step * (variable == "T"))
            nearby = self._kind(self._channels, T, centre.h + sign * step * T * (variable == "h"), centre)
            found = find_equilibrium(nearby, self._tol, origin + step * response, found.rate)
            response[:] = (found.state - origin) / step
            origin = 2 * origin - found.state
            ends.append(self._raised(self._rest(nearby, found.iterate, np.nan), T)[[DENSITY, ENERGY]])
            distance = max(distance, self._distance(found))
        self.warm = self.warm._replace(responses={**self.warm.responses, variable: responses})
        return (ends[0] - ends[1]) / 2, distance

    def _responses(self, start: WarmStart | None, variable: str) -> Real:
        """How the state of a similar point changed with this variable, or zeros if that is not known."""
        if (
            start
            and (start.basis, start.table.shape) == (self.warm.basis, self.warm.table.shape)
            and variable in start.responses
        ):
            return start.responses[variable].copy()
        return np.zeros((2, self._found.state.size))
