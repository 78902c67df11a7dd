"""Two-magnon bound states at T = 0."""

from functools import lru_cache

import numpy as np

from hcbkernels import pair_bubble

from ...base.threads import run
from ...lattice.channels import Channels
from ...lattice.network import to_matrices


@lru_cache(maxsize=6)
def binding_energy(channels: Channels) -> float:
    """How far the lowest pair lies below two magnons at the bottom of the band; 0 if none does.

    Below every bound state, 1/V + Pi(p, E) has as many negative eigenvalues as there are negative V.
    """
    attractive = channels.couplings < 0
    if not attractive.any():
        return 0.0
    mesh = channels.mesh
    strongest = -channels.couplings.min()
    low, high = 1e-5 * strongest, 2 * strongest * attractive.sum()
    # Pi(p, -B) = int dtau exp(-B tau) Pi(p, tau), by the trapezoid rule in log tau.
    step = 0.4
    tau = np.exp(np.arange(np.log(1e-8 / mesh.model.coupling_sum), np.log(30 / low), step))
    lines = np.ascontiguousarray(
        mesh.apply(lambda xi: np.exp((mesh.energies.min() - xi[..., None]) * tau), mesh.band)[None], complex
    )
    bubble = np.empty((channels.pairs, mesh.rows, tau.size), complex)
    run(pair_bubble, lines, channels.tables, 0, tau.size, bubble)

    def is_below_all(binding: float) -> bool:
        pairs = np.einsum("prt,t->rp", bubble.real, step * tau * np.exp(-binding * tau))
        matrices = to_matrices(pairs[:, channels.tables.pair_index]) + np.diag(channels.inverse_couplings)
        return bool(((np.linalg.eigvalsh(matrices) < 0).sum(axis=1) == attractive.sum()).all())

    if is_below_all(low):
        return 0.0
    for _ in range(18):
        middle = (low + high) / 2
        low, high = (low, middle) if is_below_all(middle) else (middle, high)
    return float(high)
