"""A solution as an instrument sees it: at some energies, through its resolution."""

from ..base.arrays import Complex, Real
from ..interface.spectra import Channel, Spectra
from .resolution import Resolution, full_widths


class View:
    """Gives the broadened spectra (n, energies) at Cartesian momenta (n, dim)."""

    def __init__(self, spectra: Spectra, energies: Real, resolution: Resolution | None) -> None:
        if resolution is None:
            resolution = spectra.resolution
        if resolution is None:
            raise ValueError("a solution of a boson method needs resolution=, the FWHM of a Gaussian")
        self.model = spectra.model
        self.has_longitudinal = spectra.has_longitudinal
        widths = full_widths(resolution, energies)
        self._seen = spectra.broaden(energies, widths)
        self.finest = float(widths(energies).min())

    def created(self, fractional: Real, probes: Complex, longitudinal: bool) -> Real:
        """S^zz or S^xx for the operator of ``probes``, with each branch at the momentum of its own magnon.

        In a sum over k and -k, as in a powder, that equals the structure factor at the neutron's momentum.
        """
        if longitudinal:
            return self._seen(Channel.LONGITUDINAL, -fractional, probes)
        return self._seen(Channel.BOTH_BRANCHES, fractional, probes) / 4

    def transverse(self, k: Real) -> Real:
        """S^xx"""
        fractional = self.model.fractional(k)
        return (self._seen(Channel.CREATION, fractional) + self._seen(Channel.REMOVAL, fractional)) / 4

    def longitudinal(self, k: Real) -> Real:
        """S^zz, if the solution ``has_longitudinal``."""
        return self._seen(Channel.LONGITUDINAL, self.model.fractional(k))
