"""Hartree-Fock for Jz, without the hard core."""

import numpy as np
from scipy.optimize import brentq

from ..base.arrays import Real
from ..lattice.channels import Channels
from .fixed_point import FixedPoint, Iterate, Mixing, WarmStart
from .ideal_gas import bose, bose_free_energy
from .static_ladder import require_gap


class HartreeFock:
    """A state is the shift of the band, one number per row."""

    round_off = entropy_round_off = 0.0
    slowness = 1.0
    mixing = Mixing(depth=6)

    def __init__(self, channels: Channels, T: float, h: float, like: "HartreeFock | None" = None) -> None:
        self.channels, self.mesh, self.T, self.h = channels, channels.mesh, T, h
        self._bare = self.mesh.band + h

    def first_state(self) -> Real:
        """The uniform shift that is self-consistent at the bottom of the band, if repulsion gives one."""
        bottom = int(self._bare.argmin())

        def excess(shift: float) -> float:
            return float(self.mesh.hartree_fock(bose(self._bare + shift, self.T))[bottom] - shift)

        low = max(0.0, 1e-9 * self.T - self._bare[bottom])
        high = low + self.T + 8 * self.mesh.model.coupling_sum
        return np.full(self.mesh.rows, brentq(excess, low, high) if excess(low) > 0 > excess(high) else 0.0)

    def export(self, state: Real) -> WarmStart:
        return WarmStart(0, state[:, None].copy())

    def adopt(self, start: WarmStart) -> Real:
        return start.table[:, 0].copy()

    def evaluate(self, state: Real, residual: Real) -> Iterate:
        require_gap(self._bare + state)
        occupation = bose(self._bare + state, self.T)
        residual[:] = self.mesh.hartree_fock(occupation) - state
        energy = self.mesh.average(self._bare * occupation) + self.mesh.hartree_fock_energy(occupation)
        return Iterate(occupation, self.mesh.average(occupation), energy, weight=1.0)

    def defect(self, found: FixedPoint) -> str:
        return ""

    def grand_potential(self, found: FixedPoint) -> float:
        free = self.mesh.average(bose_free_energy(self._bare + found.state, self.T))
        return free - self.mesh.hartree_fock_energy(found.iterate.occupation)
