"""The random-phase approximation on lines: chi = (chi_0^-1 + J')^-1 (Scalapino, Imry and Pincus 1975).

A line at the energy e adds kappa = weight tanh(e / 2T) / e to the static susceptibility, and chi(z) = chi(0)
+ z sum kappa / (e - z). The new kappa come from an integral just above the real axis.
"""

from typing import NamedTuple

import numpy as np

from ...base.arrays import Complex, Real

#: The height of that path above the real axis, in steps of the energies.
_HEIGHT = 1.25
#: The width to which it resolves a new line, in the same unit.
_WIDTH = 1.2
#: The steps to either side over which a new line is spread.
_REACH = 7
#: Where the coupling times the static susceptibility exceeds this, the coupling is reduced to keep it there.
STRONGEST = 0.75


class Change(NamedTuple):
    weights: Real  #: (m, energies), of creation and removal together
    nearness: Real  #: (m,) the coupling times the static susceptibility, before any reduction


def _convolved(values: Complex, kernel: Complex) -> Complex:
    """Convolve along the last axis, with a kernel whose centre is its middle entry."""
    from scipy import fft

    count, size = values.shape[-1], fft.next_fast_len(values.shape[-1] + kernel.size)
    whole = fft.ifft(fft.fft(values, size) * fft.fft(kernel, size))
    return np.asarray(whole[..., kernel.size // 2 :][..., :count])


def attraction(couplings: Complex, susceptibilities: Real) -> Real:
    """The largest eigenvalue (m,) of -J' chi, for couplings (m, n, n) and a diagonal chi (m, n)."""
    roots = np.sqrt(np.maximum(susceptibilities, 0.0))
    return -np.linalg.eigvalsh(roots[:, :, None] * couplings * roots[:, None])[:, 0]


def change_of_lines(energies: Real, weights: Real, couplings: Complex, probes: Complex, T: float) -> Change:
    """How the weak bonds change the lines of n modes, at T > 0.

    The ``weights`` (m, n, energies) must not be negative, and the ``energies`` must be evenly spaced. The
    ``couplings`` (m, n, n) and the ``probes`` (m, n) refer to the modes.
    """
    step = energies[1] - energies[0]
    half = np.where(energies == 0, 1e-9, energies / (2 * T))
    static_share = np.tanh(half) / half / (2 * T)
    kappa = weights * static_share
    static = kappa.sum(axis=-1)
    nearness = attraction(couplings, static)
    couplings = couplings * (STRONGEST / np.maximum(nearness, STRONGEST))[:, None, None]

    z = energies + 1j * _HEIGHT * step
    distances = step * (np.arange(1 - energies.size, energies.size) + 1j * _HEIGHT)
    dynamic = static[..., None] + z * _convolved(kappa, -1 / distances)
    bare = np.concatenate([static[:, None], dynamic.swapaxes(1, 2)], axis=1)

    # chi - chi_0 = -chi_0 (1 + J' chi_0)^-1 J' chi_0
    source = np.einsum("mab,mxb->mxa", couplings, bare * probes[:, None])
    denominator = np.eye(probes.shape[1]) + couplings[:, None] * bare[:, :, None]
    if probes.shape[1] == 1:  # LAPACK would spend a microsecond on each
        scattered = source / denominator[..., 0]
    else:
        scattered = np.linalg.solve(denominator, source[..., None])[..., 0]
    change = -(probes.conj()[:, None] * bare * scattered).sum(axis=-1)
    relaxation = (change[:, 1:] - change[:, :1].real) / z

    # A Gaussian with this polynomial has no second moment, and so leaves a line as wide as it was.
    x = (1j * _HEIGHT - np.arange(-_REACH, _REACH + 1)) / _WIDTH
    spread = np.exp(-(x**2) / 2) * (3 - x**2) / (2 * np.sqrt(2 * np.pi) * _WIDTH)
    return Change(_convolved(relaxation, spread).imag * step / np.pi / static_share, nearness)
