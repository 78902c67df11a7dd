"""A solution as an instrument sees it: at some energies, through its resolution."""

from ..base.arrays import Real
from ..interface.spectra import Channel, Spectra
from .resolution import Resolution, full_widths


class View:
    """Spectra (n, energies) at Cartesian momenta (n, dim)."""

    def __init__(self, spectra: Spectra, energies: Real, resolution: Resolution | None) -> None:
        if resolution is None:
            resolution = spectra.resolution
        if resolution is None:
            raise ValueError("a solution of a boson method needs resolution=, the FWHM of a Gaussian")
        self.model = spectra.model
        self.has_longitudinal = spectra.has_longitudinal
        self._seen = spectra.broaden(energies, full_widths(resolution, energies))

    def transverse(self, k: Real) -> Real:
        """S^xx"""
        fractional = self.model.fractional(k)
        return (self._seen(Channel.CREATION, fractional) + self._seen(Channel.REMOVAL, fractional)) / 4

    def longitudinal(self, k: Real) -> Real:
        """S^zz, if the solution ``has_longitudinal``."""
        return self._seen(Channel.LONGITUDINAL, self.model.fractional(k))
