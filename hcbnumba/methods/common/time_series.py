"""Spectra from correlations in time, and the units and temperatures in which those are measured."""

from typing import NamedTuple

import numpy as np

from ...base.arrays import Complex, Real
from ...base.numerics import FWHM_PER_SIGMA
from ...lattice.growth import smooth_size
from ...lattice.network import Network
from ...lattice.parts import Part, connected_parts
from ...model import Conditions, SpinModel

#: A Gaussian of standard deviation sigma needs times up to this over sigma.
LONGEST_TIME = 3.4
TRUNCATION = float(np.exp(-(LONGEST_TIME**2) / 2))
#: However coarse the resolution, so that the grid of energies stays fine against the band.
FEWEST_TIMES = 24
MOST_TIMES = 2000
#: A lower T would not show at that resolution, so cooling stops there.
_RESOLUTION_OVER_LOWEST_T = 12.0
#: It stops sooner if the gap of the polarised state has frozen all magnons out.
_GAP_OVER_LOWEST_T = 30.0


def coupling_scale(model: SpinModel, at: Conditions) -> float:
    return model.largest_coupling or at.T or at.h or 1.0


def scaled_parts(model: SpinModel, at: Conditions) -> list[Part]:
    """The connected parts of a model, with their couplings in units of ``coupling_scale``."""
    unit = coupling_scale(model, at)
    return [
        part._replace(
            network=Network(
                part.sites.size, part.network.ends, part.network.offsets, part.network.couplings / unit
            )
        )
        for part in connected_parts(model)
    ]


def working_temperature(at: Conditions, resolution: float) -> float:
    """The temperature at which to compute: T, or a floor below which the resolution hides any change."""
    lowest = resolution / _RESOLUTION_OVER_LOWEST_T
    return max(
        at.T, float(np.clip(at.gap / _GAP_OVER_LOWEST_T, lowest / 100, lowest)) if at.gap > 0 else lowest
    )


def needed_times(resolution: float, step: float) -> int:
    """The number of time steps that a resolution (FWHM) needs. The step is in units of 1 / energy."""
    return max(FEWEST_TIMES, int(LONGEST_TIME * FWHM_PER_SIGMA / (resolution * step)) + 2)


def require_few_times(method: str, resolution: float, times: int) -> None:
    if times > MOST_TIMES:
        raise ValueError(
            f'resolution={resolution:g} is beyond the limit of work of method="{method}"; '
            f"resolution={1.02 * resolution * times / MOST_TIMES:.3g} would fit"
        )


def in_part(part: Part, fractional: Real, probes: Complex) -> tuple[Real, Complex]:
    """Convert momenta and probes of the whole model to those for the cell of one part."""
    return fractional @ part.basis.T, probes[:, part.sites] * np.exp(2j * np.pi * fractional @ part.shifts.T)


def spectrum_of(series: Complex, step: float, centre: float) -> tuple[Real, Real]:
    """Transform series (..., times) with C(-t) = conj C(t) to energies (x,) and weights (..., x).

    The energies lie around ``centre``. The weights ring, because the series ends. Their sum with a Gaussian
    is nevertheless exactly the windowed Fourier transform.
    """
    from scipy import fft

    times = series.shape[-1]
    count = smooth_size(2.5 * times)
    factors = np.r_[1.0, np.full(times - 1, 2.0)] * np.exp(1j * centre * step * np.arange(times))
    turns = np.arange(-(count // 2), count // 2 + 1)
    # A line that is at both ends of the period is shared, so that a mirrored series has mirrored lines.
    shares = np.where(2 * np.abs(turns) == count, 0.5, 1.0)
    weights = fft.ifft(series * factors, count).real[..., turns] * shares
    return centre + 2 * np.pi * turns / (count * step), weights


class RealSpace(NamedTuple):
    """A correlation between site i of each cell and site j of cell 0."""

    cells: Real  #: (R, dim)
    values: Complex  #: (R, times, i, j)

    def at(self, k: Real, probes: Complex) -> Complex:
        """The Fourier transform v+ sum_R exp(-2 pi i k.R) C_R v, with the shape (m, times)."""
        matrices = np.tensordot(np.exp(-2j * np.pi * k @ self.cells.T), self.values, 1)
        return np.einsum("mtij,mij->mt", matrices, probes.conj()[:, :, None] * probes[:, None])


def has_spin_symmetry(network: Network, h: float) -> bool:
    """Whether S^zz equals S^xx, as it does for Heisenberg bonds at zero field."""
    return (
        not h
        and bool((network.couplings[:, 0] == network.interactions).all())
        and not network.couplings[:, 2].any()
    )


def distance(change: Real, spectrum: Real) -> Real:
    """int |change| / int spectrum, over the last axis. It stays finite where the spectrum has no weight."""
    size = np.abs(change).sum(axis=-1)
    return np.asarray(size / (spectrum.sum(axis=-1) + 1e-30 * size + 1e-300))
