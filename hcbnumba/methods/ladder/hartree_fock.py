"""Hartree-Fock for Jz, without the hard core: Eqs. (3.12) to (3.15)."""

import numpy as np

from ...base.arrays import Real
from ...base.numerics import find_root
from ...lattice.channels import Channels
from ..common.ideal_gas import bose, bose_free_energy
from .fixed_point import FixedPoint, Iterate, Mixing, WarmStart
from .static_ladder import require_gap


class HartreeFock:
    """The Hartree-Fock equations as a fixed-point problem. A state is the shift of each entry of the band."""

    round_off = entropy_round_off = 0.0
    slowness = 1.0
    mixing = Mixing(depth=6)

    def __init__(self, channels: Channels, T: float, h: float, like: "HartreeFock | None" = None) -> None:
        self.channels = channels
        self.mesh = channels.mesh
        self.T = T
        self.h = h
        self._bare = self.mesh.band + h * self.mesh.identity

    def first_state(self) -> Real:
        """The uniform shift that is self-consistent at the bottom of the band, if repulsion gives one."""
        mesh = self.mesh
        bottom = self.mesh.energies.min()

        def excess(shift: float) -> float:
            field = mesh.hartree_fock(self._occupation(shift * mesh.identity))
            return float(
                mesh.eigenvalues(mesh.band + field)[mesh.energies[:, 0].argmin(), 0] - bottom - shift
            )

        low = max(0.0, 1e-9 * self.T - bottom - self.h)
        high = low + self.T + 8 * mesh.model.coupling_sum
        return mesh.identity * (find_root(excess, low, high) if excess(low) > 0 > excess(high) else 0.0)

    def _occupation(self, state: Real) -> Real:
        return self.mesh.apply(lambda level: bose(level, self.T), self._bare + state)

    def export(self, state: Real) -> WarmStart:
        return WarmStart(0, state[:, None].copy())

    def adopt(self, start: WarmStart) -> Real:
        return start.table[:, 0].copy()

    def evaluate(self, state: Real, residual: Real) -> Iterate:
        require_gap(self.mesh, self._bare + state)
        occupation = self._occupation(state)
        residual[:] = self.mesh.hartree_fock(occupation) - state
        energy = self.mesh.overlap(self._bare, occupation) + self.mesh.hartree_fock_energy(occupation)
        return Iterate(occupation, self.mesh.site_average(occupation), energy, np.ones(self.mesh.sites))

    def observe(self, state: Real) -> Iterate:
        return self.evaluate(state, np.empty_like(state))

    def defect(self, found: FixedPoint) -> str:
        return ""

    def grand_potential(self, found: FixedPoint) -> float:
        free = self.mesh.row_average(
            bose_free_energy(self.mesh.eigenvalues(self._bare + found.state), self.T)
        )
        return free - self.mesh.hartree_fock_energy(found.iterate.occupation)
